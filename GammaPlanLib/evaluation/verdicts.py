"""Each goal of a protocol, met or missed. A goal that cannot be judged is never met."""

from GammaPlanLib.case.case import Case
from GammaPlanLib.case.earlier import left_out
from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.case.metrics import DoseMetric
from GammaPlanLib.evaluation.figures import Verdict
from GammaPlanLib.physics.shots import Plan


def verdict_of(
    case: Case, goal: Goal, value: float | None, unknown_percent: float = 0.0, plan: Plan | None = None
) -> Verdict:
    met, note = value is not None and goal.holds(value), ""
    is_summed = goal.scope is Scope.ORGAN and bool(case.earlier)
    if unknown_percent:
        grid = "the grid of a dose" if is_summed else "the dose grid"
        met, note = False, f"Cannot be judged: {shown_share(unknown_percent)} % lies beyond {grid}."
    elif goal.scope is Scope.ORGAN and left_out(plan, case.earlier):
        met, note = False, "Cannot be judged: an earlier treatment that the plan records is not counted."
    elif isinstance(goal.metric, DoseMetric) and goal.shape:
        reason = goal.metric.why_meaningless(goal.shape.volume_mm3)
        note = reason and f"{reason} Its lowest dose stands in for {goal.measure}."
    is_cut = any(organ.without_targets and organ.without_targets.shape is goal.shape for organ in case.organs)
    basis = ", ".join(["without the targets"] * is_cut + ["with the earlier dose"] * is_summed)
    return Verdict(goal.structure, goal.measure, goal.relation, goal.limit, value, goal.metric.unit, met, note, basis)


def shown_share(percent: float) -> str:
    return f"{percent:.2g}" if percent < 10 else f"{percent:.0f}"
