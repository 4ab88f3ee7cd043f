"""The figures by which the plans of a family are told apart, for the panel's curve and table."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from GammaPlanLib.evaluation.figures import Verdict
from GammaPlanLib.scene.storage.stored import Family, PlanRecord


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
        return [worst("Overlap covered (%)", 1, "coverage_in_overlap", min), *_organ_doses(family), paddick, beam_on]
    shots = delivery("Shots", 0, "shots")
    if family.along == "low-dose":
        return [beam_on, worst("Gradient", 2, "gradient_index", max), paddick, *_v12(family), shots]
    if family.inputs.protocol.style == "radiosurgery":
        return [beam_on, paddick, worst("Gradient", 2, "gradient_index", max), *_v12(family), shots]
    return [beam_on, paddick, worst("Homogeneity", 3, "homogeneity_index", max), shots]


def _v12(family: Family) -> list[Measure]:
    """Outside the targets; there is none in several fractions."""
    values = [plan.summary.healthy.v12gy_cc if plan.summary.healthy else None for plan in family.plans]
    known = tuple(value for value in values if value is not None)
    return [Measure("V12 (cc)", 2, known)] if len(known) == len(values) else []


def _organ_doses(family: Family) -> list[Measure]:
    """The one organ limit that is under the most strain, if there is any."""
    by_plan = [_organ_limits(plan) for plan in family.plans]
    by_limit = list(zip(*by_plan, strict=True))  # every plan has the same ones, in the same order
    if not by_limit:
        return []
    tightest = max(by_limit, key=lambda goals: max((goal.value or 0) / (goal.limit or 1) for goal in goals))
    title = f"{tightest[0].structure} {tightest[0].measure} (Gy)"
    return [Measure(title, 2, tuple(math.nan if goal.value is None else goal.value for goal in tightest))]


def _organ_limits(plan: PlanRecord) -> list[Verdict]:
    organs = {organ.name.strip().casefold() for organ in plan.inputs.protocol.organs}
    of_organs = (goal for goal in plan.summary.goals if goal.structure.strip().casefold() in organs)
    return [goal for goal in of_organs if (goal.unit, goal.relation) == ("Gy", "<=")]
