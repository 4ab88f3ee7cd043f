"""A plan's figures as rows of text."""

from collections.abc import Sequence

from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.evaluation.figures import Delivery
from GammaPlanLib.panel.text import figure, verdict
from GammaPlanLib.report.verdict import shown, wording
from GammaPlanLib.scene.stored import Summary

Rows = list[list[str]]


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
    return [[goal.structure, wording(goal), shown(goal.value, goal), verdict(goal.met)] for goal in summary.goals]


def notes(summary: Summary) -> str:
    unknown = [f"{goal.structure} {goal.measure}: {goal.note}" for goal in summary.goals if goal.note]
    return "\n".join([*summary.conflicts, *unknown, *(f"Warning: {warning}" for warning in summary.warnings)])


def target_rows(summary: Summary, protocol: Protocol) -> Rows:
    """One row a figure, and one column a target."""
    level = round(100 * protocol.coverage_level)
    rows = []
    for title, field, decimals in (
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
    ):
        values = [getattr(target, field) for target in summary.targets]
        if any(value is not None for value in values):
            rows.append([title, *(figure(value, decimals) for value in values)])
    return rows


def compared_rows(summaries: Sequence[Summary], protocol: Protocol) -> Rows:
    """One column a plan: its goals, each target's figures, and its times."""
    columns = [_by_title(summary, protocol) for summary in summaries]
    return [[title, *(column.get(title, "–") for column in columns)] for title in columns[0]]


def _by_title(summary: Summary, protocol: Protocol) -> dict[str, str]:
    cells = {f"{name} {goal}": f"{value} {met}" for name, goal, value, met in goal_rows(summary)}
    for title, *values in target_rows(summary, protocol):
        for target, value in zip(summary.targets, values, strict=True):
            cells[f"{target.name}: {title}" if len(values) > 1 else title] = value
    if delivery := summary.delivery:
        cells |= {"Shots": str(delivery.shots), "Beam-on (min)": figure(delivery.beam_on_min)}
        cells["With the moves (min)"] = figure(delivery.treatment_min)
    return cells
