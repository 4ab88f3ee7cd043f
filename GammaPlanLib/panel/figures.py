"""A plan's figures as rows of text."""

from collections.abc import Sequence

from GammaPlanLib.case.limit_change import LimitChange
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.evaluation.figures import SUM_OF_DOSES, Delivery, TargetFigures, Verdict, reasons_for_dashes
from GammaPlanLib.evaluation.isodose_levels import Level
from GammaPlanLib.panel.text import figure, verdict
from GammaPlanLib.physics.machine import earlier_machines
from GammaPlanLib.report.verdict import shown, wording
from GammaPlanLib.scene.storage.stored import PlanRecord, Summary

Rows = list[list[str]]
GOAL_HEADER = ("Structure", "Goal", "Result", "Verdict")
_ONLY_WHERE_IT_APPLIES = ("coverage_in_overlap", "coverage_outside_overlap", "v12gy_cc", "shots", "beam_on_min")


def headline(summary: Summary) -> str:
    missed = sum(not goal.met for goal in summary.goals)
    goals = f"✗ {missed} of {len(summary.goals)} goals MISSED." if missed else f"✓ All {len(summary.goals)} goals met."
    return f"{goals} {times(summary.delivery)}" if summary.delivery else goals


def times(delivery: Delivery) -> str:
    return (
        f"Each fraction: {delivery.shots} shot{'s' * (delivery.shots != 1)}, {delivery.beam_on_min:.1f} min of beam, "
        f"{delivery.treatment_min:.1f} min with the moves."
    )


def goal_rows(summary: Summary) -> Rows:
    return [[subject(goal), wording(goal), shown(goal.value, goal), verdict(goal.met)] for goal in summary.goals]


def subject(goal: Verdict) -> str:
    return f"{goal.structure}, {goal.basis}" if goal.basis else goal.structure


def missed_first(summary: Summary) -> Rows:
    rows = zip(summary.goals, goal_rows(summary), strict=True)
    return [row for _, row in sorted(rows, key=lambda pair: pair[0].met)]


def remedy_text(remedy: LimitChange) -> str:
    goal = Verdict(remedy.structure, remedy.measure, remedy.relation, remedy.limit, None, remedy.unit, True)
    return f"{goal.structure} {wording(goal)}"


def second_opinion_rows(summary: Summary, values: Sequence[float | None]) -> Rows:
    rows = []
    for goal, theirs in zip(summary.goals, values, strict=False):
        difference = f"{theirs - goal.value:+.2f} {goal.unit}" if theirs is not None and goal.value is not None else "–"
        rows.append([subject(goal), wording(goal), shown(goal.value, goal), shown(theirs, goal), difference])
    return rows


def notes(summary: Summary) -> str:
    unknown = [f"{goal.structure} {goal.measure}: {goal.note}" for goal in summary.goals if goal.note]
    return "\n".join([*summary.conflicts, *unknown, *(f"Warning: {warning}" for warning in summary.warnings)])


def plan_notes(plan: PlanRecord) -> str:
    lines = [notes(plan.summary), SUM_OF_DOSES if plan.inputs.earlier else ""]
    if plan.plan.machine in earlier_machines():
        lines.append("This plan keeps the dose model of an earlier release. Optimise to plan with the present one.")
    if plan.drawn_by:
        lines.append("An earlier release sampled these figures more coarsely. Recompute the dose to judge it anew.")
    return "\n".join(filter(None, lines))


def meanings_of(levels: Sequence[Level]) -> str:
    """The legend in the views has room for the doses alone."""
    doses: dict[str, list[str]] = {}
    for level in reversed(levels):
        doses.setdefault(level.meaning, []).insert(0, f"{level.gy:.4g}")
    return " ".join(f"{', '.join(gy)} Gy: {meaning}." for meaning, gy in doses.items() if meaning)


def target_notes(summary: Summary) -> str:
    """The dose outside the targets, and the reason for each dash."""
    lines, healthy = [], summary.healthy
    if healthy and healthy.v12gy_cc is not None:
        lines.append(f"Outside the targets, {healthy.v12gy_cc:.2f} cc get 12 Gy or more.")
    shown_fields = [field for _, field, _ in _target_figures(100)]
    return "\n".join([*lines, *reasons_for_dashes(summary.targets, shown_fields)])


def target_list(summary: Summary, protocol: Protocol) -> tuple[list[str], Rows]:
    """One row a target, with the figures by which the style is judged."""
    coverage = ("V100\n(%)", "ptv_v100", 1) if protocol.style == "radiosurgery" else ("V95\n(%)", "ptv_v95", 1)
    columns = [("Volume\n(cc)", "volume_cc", 2), ("Dose\n(Gy)", "prescription_gy", 1), coverage]
    columns += [("Max\n(Gy)", "max_gy", 1), ("Paddick", "paddick_index", 2), ("Gradient", "gradient_index", 2)]
    rows = [
        [target.name, *(figure(getattr(target, field), decimals) for _, field, decimals in columns)]
        for target in summary.targets
    ]
    return ["Target", *(title for title, _, _ in columns)], rows


def target_rows(targets: Sequence[TargetFigures], protocol: Protocol) -> Rows:
    """One row a figure, and one column a target."""
    rows = []
    for title, field, decimals in _target_figures(round(100 * protocol.coverage_level)):
        values = [getattr(target, field) for target in targets]
        if field not in _ONLY_WHERE_IT_APPLIES or any(value is not None for value in values):
            rows.append([title, *(figure(value, decimals) for value in values)])
    return rows


def _target_figures(level: int) -> tuple[tuple[str, str, int], ...]:
    """The title, the field and the decimals of each. `level` is the percent at which conformity is judged."""
    return (
        ("Volume (cc)", "volume_cc", 2),
        ("GTV V100 (%)", "gtv_v100", 1),
        ("PTV V100 (%)", "ptv_v100", 1),
        ("PTV V95 (%)", "ptv_v95", 1),
        (f"V{level} in the overlap (%)", "coverage_in_overlap", 1),
        (f"V{level} outside it (%)", "coverage_outside_overlap", 1),
        ("Maximum (Gy)", "max_gy", 2),
        ("Prescription isodose (%)", "isodose_percent", 0),
        ("Homogeneity index", "homogeneity_index", 2),
        (f"Paddick index at {level} %", "paddick_index", 2),
        (f"Gradient index at {level} %", "gradient_index", 2),
        ("V12Gy (cc)", "v12gy_cc", 2),
        ("Its shots", "shots", 0),
        ("Its beam-on time (min)", "beam_on_min", 1),
    )


def compared_rows(summaries: Sequence[Summary], protocol: Protocol) -> Rows:
    """One column a plan: its goals, each target's figures, and its times."""
    columns = [_by_title(summary, protocol) for summary in summaries]
    return [[title, *(column.get(title, "–") for column in columns)] for title in columns[0]]


def _by_title(summary: Summary, protocol: Protocol) -> dict[str, str]:
    cells = {f"{name} {goal}": f"{value} {met}" for name, goal, value, met in goal_rows(summary)}
    for title, *values in target_rows(summary.targets, protocol):
        for target, value in zip(summary.targets, values, strict=True):
            cells[f"{target.name}: {title}" if len(values) > 1 else title] = value
    if delivery := summary.delivery:
        cells |= {"Shots": str(delivery.shots), "Beam-on (min)": figure(delivery.beam_on_min)}
        cells["With the moves (min)"] = figure(delivery.treatment_min)
    return cells
