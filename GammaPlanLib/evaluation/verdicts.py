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


def target_goals(target: Target, figures: TargetFigures | None, unknown_percent: float) -> Iterator[Verdict]:
    goals, gtv = target.goals, (target.gtv or target.ptv).name
    for structure, measure, limit, field in (
        (gtv, "V100", goals.gtv_v100_percent, "gtv_v100"),
        (target.name, "V100", goals.ptv_v100_percent, "ptv_v100"),
        (target.name, "V95", goals.ptv_v95_percent, "ptv_v95"),
    ):
        if limit is not None:
            yield judged(structure, measure, ">=", limit, getattr(figures, field, None), "%", unknown_percent)
    if figures and goals.overlap_coverage_percent and figures.coverage_in_overlap is not None:
        limit = goals.overlap_coverage_percent
        yield judged(target.name, OVERLAP_COVERAGE, ">=", limit, figures.coverage_in_overlap, "%", unknown_percent)
    if goals.max_gy is not None:
        yield judged(
            target.name, TARGET_MAX, "<=", goals.max_gy, figures.max_gy if figures else None, "Gy", unknown_percent
        )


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


def delivery_of(case: Case, plan: Plan) -> Delivery:
    gy_per_fraction = max(target.prescription_gy for target in case.targets) / plan.fractions
    return Delivery(
        shots=len(plan.shots),
        shortest_s=min((shot.seconds for shot in plan.shots), default=0.0),
        beam_on_min=plan.beam_on_min,
        min_per_gy=plan.beam_on_min / gy_per_fraction,
        treatment_min=plan.treatment_min(case.protocol.move_seconds),
    )


def delivery_goals(case: Case, delivery: Delivery) -> Iterator[Verdict]:
    yield judged(PLAN, "Shortest shot", ">=", MIN_SHOT_SECONDS, delivery.shortest_s, "s")
    if case.protocol.max_beam_on_min is not None:
        yield judged(PLAN, "Beam-on time", "<=", case.protocol.max_beam_on_min, delivery.beam_on_min, "min")
