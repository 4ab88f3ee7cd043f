"""The figures by which the plans of a family are told apart, for the panel's curve and table."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from GammaPlanLib.evaluation.verdicts import TARGET_MAX
from GammaPlanLib.scene.stored import Family, Summary


@dataclass(frozen=True)
class Measure:
    title: str
    decimals: int
    values: tuple[float, ...]  # one a plan; NaN where there is none


def curves_of(family: Family) -> list[Measure]:
    """What is traded, then what it is traded for, then the rest. Of several targets, the worst is given."""
    summaries = [plan.summary for plan in family.plans]

    def worst(title: str, decimals: int, field: str, pick: Callable[..., float]) -> Measure:
        rows = [[getattr(target, field) for target in summary.targets] for summary in summaries]
        return Measure(
            title, decimals, tuple(pick((v for v in row if v is not None), default=math.nan) for row in rows)
        )

    def delivery(title: str, decimals: int, field: str) -> Measure:
        return Measure(title, decimals, tuple(getattr(summary.delivery, field) for summary in summaries))

    beam_on, paddick = delivery("Beam-on (min)", 1, "beam_on_min"), worst("Paddick", 3, "paddick_index", min)
    if family.along == "overlap":
        return [worst("Overlap covered (%)", 1, "coverage_in_overlap", min), *_organ_doses(summaries), paddick, beam_on]
    if family.inputs.protocol.style == "radiosurgery":
        return [beam_on, paddick, worst("Gradient", 2, "gradient_index", max), delivery("Shots", 0, "shots")]
    return [beam_on, paddick, worst("Homogeneity", 3, "homogeneity_index", max), delivery("Shots", 0, "shots")]


def _organ_doses(summaries: list[Summary]) -> list[Measure]:
    """The one organ limit that is under the most strain, if there is any."""
    limits = [
        goal for summary in summaries for goal in summary.goals if goal.unit == "Gy" and goal.measure != TARGET_MAX
    ]
    if not limits:
        return []
    tightest = max(limits, key=lambda goal: (goal.value or 0) / goal.limit)
    by_plan = [{(goal.structure, goal.measure): goal.value for goal in summary.goals} for summary in summaries]
    values = (doses.get((tightest.structure, tightest.measure)) for doses in by_plan)
    title = f"{tightest.structure} {tightest.measure} (Gy)"
    return [Measure(title, 2, tuple(math.nan if value is None else value for value in values))]
