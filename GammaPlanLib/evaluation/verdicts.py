"""Each goal of a protocol, met or missed. A goal that cannot be judged is never met."""

from collections.abc import Iterator
from typing import Literal

from GammaPlanLib.case.case import Case, Organ, Target
from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.case.metrics import DoseMetric
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.figures import Delivery, TargetFigures, Verdict
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS, Plan

PLAN = "Plan"
TARGET_MAX, ORGAN_MAX, OVERLAP_COVERAGE = "Dmax", "D1mm³", "Overlap coverage"  # measures that other code asks for
_ROUNDING = 1e-9


def verdict_of(case: Case, goal: Goal, value: float | None, unknown_percent: float = 0.0) -> Verdict:
    met, note = value is not None and goal.holds(value), ""
    is_summed = goal.scope is Scope.ORGAN and bool(case.earlier)
    if unknown_percent:
        grid = "the grid of a dose" if is_summed else "the dose grid"
        met, note = False, f"Cannot be judged: {shown_share(unknown_percent)} % lies beyond {grid}."
    elif isinstance(goal.metric, DoseMetric) and goal.shape:
        reason = goal.metric.why_meaningless(goal.shape.volume_mm3)
        note = reason and f"{reason} Its lowest dose stands in for {goal.measure}."
    is_cut = any(organ.without_targets and organ.without_targets.shape is goal.shape for organ in case.organs)
    basis = ", ".join(["without the targets"] * is_cut + ["with the earlier dose"] * is_summed)
    return Verdict(goal.structure, goal.measure, goal.relation, goal.limit, value, goal.metric.unit, met, note, basis)


def shown_share(percent: float) -> str:
    return f"{percent:.2g}" if percent < 10 else f"{percent:.0f}"


def judged(
    structure: str,
    measure: str,
    relation: Literal[">=", "<="],
    limit: float,
    value: float | None,
    unit: str,
    unknown_percent: float = 0.0,
) -> Verdict:
    met = value is not None and (value >= limit - _ROUNDING if relation == ">=" else value <= limit + _ROUNDING)
    if unknown_percent:
        note = f"Cannot be judged: {unknown_percent:.2g} % lies beyond the dose grid."
        return Verdict(structure, measure, relation, limit, value, unit, False, note)
    return Verdict(structure, measure, relation, limit, value, unit, met)


def organ_goals(organ: Organ, dvh: Dvh | None, hottest: Dvh | None, unknown_percent: float) -> Iterator[Verdict]:
    limits = organ.limits
    if limits.max_gy is not None:
        value = hottest.dose_to_mm3(1.0) if hottest else None
        yield judged(organ.name, ORGAN_MAX, "<=", limits.max_gy, value, "Gy", unknown_percent)
    if limits.mean_gy is not None:
        yield judged(organ.name, "Dmean", "<=", limits.mean_gy, dvh.mean_gy if dvh else None, "Gy", unknown_percent)
    for limit in limits.dose_to_volume:
        source = hottest if limit.volume_cc <= 0.03 else dvh
        value = source.dose_to_mm3(1000 * limit.volume_cc) if source else None
        yield judged(organ.name, f"D{limit.volume_cc:g}cc", "<=", limit.max_gy, value, "Gy", unknown_percent)
