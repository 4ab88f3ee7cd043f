"""For each missed goal, the other demands that the plan is pressed against."""

import numpy as np

from GammaPlanLib.anatomy.grid import boxes_meet, widened
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.evaluation.figures import Evaluation, Verdict
from GammaPlanLib.evaluation.verdicts import OVERLAP_COVERAGE, PLAN, TARGET_MAX
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS, Plan

PRESSED = 0.95  # a limit that is used this far is holding the plan back
NEAR_MM = 15.0


def conflicts_of(case: Case, plan: Plan, evaluation: Evaluation, fixed_isocentres: bool) -> tuple[str, ...]:
    lines = []
    for goal in evaluation.goals:
        if not goal.met:
            causes = _outline_causes(case, goal) + _causes(case, goal, evaluation.goals)
            causes += _machine_causes(plan, fixed_isocentres)
            reason = f"conflicts with {' and with '.join(causes)}" if causes else "was not reached by the optimiser"
            lines.append(f"{_described(goal)} {reason}.")
    return tuple(lines)


def _causes(case: Case, missed: Verdict, goals: tuple[Verdict, ...]) -> list[str]:
    if missed.relation == "<=":  # what pushes the dose up
        organ_names = {organ.name for organ in case.organs}
        if missed.structure in organ_names and missed.measure != TARGET_MAX:
            return [_described(goal) for goal in goals if goal.measure == OVERLAP_COVERAGE]
        own = {
            structure.name for t in _targets_named(case, missed.structure) for structure in (t.ptv, t.gtv) if structure
        }
        pressed = [g for g in goals if (g.structure in own and g.relation == ">=") or (_is_beam_on(g) and _pressed(g))]
        return [_described(goal) for goal in pressed if goal is not missed]
    targets = _targets_named(case, missed.structure)
    limits = [goal for goal in goals if goal.relation == "<=" and _pressed(goal)]
    near = [goal for goal in limits if _is_beam_on(goal) or any(_is_near(case, goal.structure, t) for t in targets)]
    return [_described(goal) for goal in near or limits]


def _outline_causes(case: Case, missed: Verdict) -> list[str]:
    if missed.relation == ">=" and case.outline:
        for target in _targets_named(case, missed.structure):
            if not case.outline.solid.contains(target.ptv.solid.samples(5000).points_mm).all():
                return [f"the part of {target.name} outside the head outline, where the dose is zero"]
    return []


def _machine_causes(plan: Plan, fixed_isocentres: bool) -> list[str]:
    causes = ["the isocentres that were given"] if fixed_isocentres else []
    if np.median([shot.seconds for shot in plan.shots]) < 1.02 * MIN_SHOT_SECONDS:
        causes.append(f"the shortest shot of {MIN_SHOT_SECONDS:g} s, which is a large step at this dose a fraction")
    return causes


def _targets_named(case: Case, name: str) -> list[Target]:
    return [target for target in case.targets if name in (target.name, target.gtv and target.gtv.name)]


def _is_beam_on(goal: Verdict) -> bool:
    return goal.structure == PLAN and goal.unit == "min"


def _pressed(goal: Verdict) -> bool:
    room = 2 * MIN_SHOT_SECONDS / 60 if _is_beam_on(goal) else 0.0  # time comes in whole shots
    return goal.value is not None and goal.value >= min(PRESSED * goal.limit, goal.limit - room)


def _is_near(case: Case, name: str, target: Target) -> bool:
    near_mm = widened(target.ptv.solid.bounds_mm, NEAR_MM)
    structures = [*(organ.structure for organ in case.organs), *(other.ptv for other in case.targets)]
    return any(boxes_meet(structure.solid.bounds_mm, near_mm) for structure in structures if structure.name == name)


def _described(goal: Verdict) -> str:
    return f"{goal.structure} {goal.measure} {goal.relation} {goal.limit:g} {goal.unit}"
