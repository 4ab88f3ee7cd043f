"""A plan's figures as rows of text."""

from collections.abc import Sequence
from dataclasses import replace

from GammaPlanLib.case.limit_change import LimitChange
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.evaluation import verdict_text
from GammaPlanLib.evaluation.figures import SUM_OF_DOSES, Course, TargetFigures, Verdict, reasons_for_dashes
from GammaPlanLib.evaluation.isodose_levels import Level
from GammaPlanLib.evaluation.preview import PreviewFigures
from GammaPlanLib.evaluation.verdict_text import SIGNS, WORDS, shown_value, shown_verdict
from GammaPlanLib.evaluation.verdicts import Status, status_of
from GammaPlanLib.panel.text import figure
from GammaPlanLib.physics.machine import earlier_machines
from GammaPlanLib.scene.storage.stored import PlanRecord, Summary

Rows = list[list[str]]
GOAL_HEADER = ("Structure", "Goal", "Result", "Verdict")
DAY_HEADER = ("Day", "Shots", "Beam-on (min)", "Targets")
_MOST_ORGANS_PREVIEWED = 3
_ONLY_WHERE_IT_APPLIES = ("coverage_in_overlap", "coverage_outside_overlap", "v12gy_cc", "shots", "beam_on_min")


def headline(verdicts: Sequence[Verdict], summary: Summary | None) -> tuple[str, Status]:
    """Without a summary, the verdicts have come before all else."""
    status = status_of(verdicts)
    goals = f"{SIGNS[status]} {verdict_text.headline(verdicts)}."
    return f"{goals} {times(summary) if summary else 'The dose and the other figures follow.'}".strip(), status


def outcome_of(summary: Summary, doubt: str) -> str:
    """Of all goals together."""
    status = status_of(as_it_stands(summary.goals, doubt))
    return f"{SIGNS[status]} {WORDS[status]}"


def as_it_stands(verdicts: Sequence[Verdict], doubt: str) -> list[Verdict]:
    """With a `doubt`, the figures are those of other shots, goals or anatomy, and say nothing."""
    return [replace(verdict, value=None, met=False) if doubt else verdict for verdict in verdicts]


def preview_line(preview: PreviewFigures | None, after_earlier: bool) -> str:
    unknown = "The verdict is unknown until the changed shots have been judged."
    if preview is None:
        return unknown
    parts = [f"maximum {preview.max_gy:.1f} Gy"]
    if preview.coverage_percent is not None:
        coverage = f"V{preview.level_percent:.0f} {preview.coverage_percent:.1f} %"
        parts = [coverage, f"Paddick {figure(preview.paddick_index, 2)}", *parts]
    organs = ", ".join(f"{name} {gy:.1f} Gy" for name, gy in preview.organs_max_gy[:_MOST_ORGANS_PREVIEWED])
    which = "Maxima near it, without the earlier dose" if after_earlier else "Maxima near it"
    lines = ["PREVIEW. The verdict is unknown until your hand rests.", f"{preview.target}: {', '.join(parts)}."]
    return "\n".join([*lines, f"{which}: {organs}."] if organs else lines)


def times(summary: Summary) -> str:
    if (delivery := summary.delivery) is None:
        return ""
    which = "A fraction has at most" if summary.course else "Each fraction:"
    shots = "1 shot" if delivery.shots == 1 else f"{delivery.shots} shots"
    return f"{which} {shots}, {delivery.beam_on_min:.1f} min of beam, {delivery.treatment_min:.1f} min with the moves."


def day_rows(course: Course) -> Rows:
    rows = []
    for day in course.days:
        targets = ", ".join(target.name for target in course.targets if day.day in target.days)
        rows.append([str(day.day), str(day.shots), figure(day.beam_on_min), targets])
    return rows


def goal_rows(summary: Summary, doubt: str) -> Rows:
    return [list(shown_verdict(verdict)) for verdict in as_it_stands(summary.goals, doubt)]


def missed_first(verdicts: Sequence[Verdict]) -> Rows:
    return [list(shown_verdict(verdict)) for verdict in sorted(verdicts, key=lambda verdict: verdict.met)]


def remedy_text(remedy: LimitChange) -> str:
    goal = Verdict(remedy.structure, remedy.measure, remedy.relation, remedy.limit, None, remedy.unit, False)
    return f"{goal.structure} {shown_verdict(goal).goal}"


def second_opinion_rows(summary: Summary, values: Sequence[float | None]) -> Rows:
    rows = []
    for goal, theirs in zip(summary.goals, values, strict=False):
        difference = f"{theirs - goal.value:+.2f} {goal.unit}" if theirs is not None and goal.value is not None else "–"
        ours = shown_verdict(goal)
        rows.append([ours.subject, ours.goal, ours.value, shown_value(theirs, goal), difference])
    return rows


def notes(summary: Summary) -> str:
    unknown = [f"{goal.structure} {goal.measure}: {goal.note}" for goal in summary.goals if goal.note]
    return "\n".join([*summary.conflicts, *unknown, *(f"Warning: {warning}" for warning in summary.warnings)])


def plan_notes(plan: PlanRecord) -> str:
    lines = [notes(plan.summary), SUM_OF_DOSES if plan.inputs.earlier else ""]
    if plan.inputs.protocol.gamma_angle_deg == "best":
        lines.append(f"The plan's gamma angle is {plan.plan.gamma_angle_deg}°.")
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


def compared_rows(summaries: Sequence[Summary], protocol: Protocol, doubt: str) -> Rows:
    """One column a plan: its goals, each target's figures, and its times."""
    columns = [_by_title(summary, protocol, doubt) for summary in summaries]
    return [[title, *(column.get(title, "–") for column in columns)] for title in columns[0]]


def _by_title(summary: Summary, protocol: Protocol, doubt: str) -> dict[str, str]:
    cells = {f"{name} {goal}": f"{value} {met}" for name, goal, value, met in goal_rows(summary, doubt)}
    for title, *values in target_rows(summary.targets, protocol):
        for target, value in zip(summary.targets, values, strict=True):
            cells[f"{target.name}: {title}" if len(values) > 1 else title] = value
    if delivery := summary.delivery:
        cells |= {"Shots": str(delivery.shots), "Beam-on (min)": figure(delivery.beam_on_min)}
        cells["With the moves (min)"] = figure(delivery.treatment_min)
    return cells
