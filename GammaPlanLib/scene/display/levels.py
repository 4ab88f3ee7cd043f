"""Which isodoses the views show: those of the chosen target, or the user's own."""

from collections.abc import Sequence
from dataclasses import replace

from GammaPlanLib.anatomy.grid import boxes_meet
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.evaluation.isodose_levels import Level, default_levels, with_doses
from GammaPlanLib.evaluation.target_grids import box_round
from GammaPlanLib.scene.storage.stored import PlanRecord, Stored


def levels_of_target(case: Case, target: Target) -> tuple[Level, ...]:
    """As if it were the only target, and its neighbours the only organs."""
    near = tuple(organ for organ in case.organs if boxes_meet(organ.judged.solid.bounds_mm, box_round(target)))
    return tuple(default_levels(replace(case, targets=(target,), organs=near)))


def shown_target(plan: PlanRecord, name: str) -> int:
    """Its place among the plan's targets; the first, if none has this name."""
    return next((number for number, target in enumerate(plan.summary.targets) if target.name == name), 0)


def suitable_levels(plan: PlanRecord, target: str) -> Sequence[Level]:
    return plan.target_levels[shown_target(plan, target)] if plan.target_levels else plan.levels


def shown_levels(plan: PlanRecord, stored: Stored) -> Sequence[Level]:
    suitable = suitable_levels(plan, stored.shown_target)
    return with_doses(suitable, stored.isodoses_gy) if stored.isodoses_gy else suitable
