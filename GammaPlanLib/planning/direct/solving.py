"""From one search to an answer: search again before a goal counts as missed, and find what would let it be met."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.goals import Goal
from GammaPlanLib.case.limit_change import LimitChange, with_limit
from GammaPlanLib.case.shot_metrics import ShotCount
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.planning.direct.model.lesions import clusters_of
from GammaPlanLib.planning.direct.parameters import PARAMETERS
from GammaPlanLib.planning.direct.search.problem import Groundwork, Steering
from GammaPlanLib.planning.direct.search.search import Attempt, search_plan
from GammaPlanLib.planning.isocentres.gsp import place_isocentres
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part


@dataclass(frozen=True, eq=False)
class Task:
    """All that decides a plan. The same task gives the same plan."""

    case: Case
    regions: tuple[Region, ...]
    isocentres: Sequence[Isocentre] | None = None  # if given, shots lie on exactly these
    start: Plan | None = None
    wished_min: float | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    attempt: Attempt
    witness: Attempt | None = None  # meets the goals that the attempt misses, and misses others for it


def solve(task: Task, progress: Progress, patiently: bool = True) -> Solution:
    """Without `patiently`, the first search is the last."""
    groundwork, usual = _groundwork_of(task), Steering(task.wished_min)
    attempt = search_plan(groundwork, usual, task.start, part(progress, 0.0, 0.75))
    if not (attempt.missed and attempt.can_be_helped and patiently):
        return Solution(attempt)

    turned = Steering(first=attempt.missed, phase=0.9)
    witness = search_plan(groundwork, turned, None, part(progress, 0.75, 0.85))
    if _misses_any(witness, attempt.missed) and any(isinstance(goal.metric, ShotCount) for goal in task.case.goals):
        witness = search_plan(groundwork, replace(turned, keeps_shot_limits=False), None, part(progress, 0.85, 0.9))
    if not witness.missed:
        return Solution(witness)
    if witness.worst_miss < groundwork.parameters.near_miss:  # so come to the limits from the other side
        again = search_plan(groundwork, Steering(phase=0.9), witness.plan, part(progress, 0.9, 1.0))
        attempt = min(attempt, again, key=lambda one: one.shortfall)
    return Solution(attempt, witness if attempt.missed and not _misses_any(witness, attempt.missed) else None)


def remedies_of(task: Task, witness: Attempt, progress: Progress) -> tuple[LimitChange, ...]:
    """New limits for the goals that the witness misses, with which the task has been planned and meets every goal."""
    verdicts = dict(zip(task.case.goals, witness.judgement.verdicts, strict=True))
    if any(goal.setting is None for goal in witness.missed):
        return ()
    rooms = PARAMETERS[task.case.protocol.style].remedy_rooms
    for number, room in enumerate(rooms):
        limits = {goal: _loosened(goal, verdicts[goal].value or 0.0, room) for goal in witness.missed}
        case, changes = task.case, {}
        try:
            for goal in sorted(limits, key=lambda goal: abs(limits[goal] - goal.limit)):  # the loosest of an entry last
                case, changes[goal.setting] = with_limit(case, goal, limits[goal]), LimitChange.of(goal, limits[goal])
        except InputError:  # no protocol may have such a limit
            return ()
        report = part(progress, number / len(rooms), (number + 1) / len(rooms))
        if not solve(replace(task, case=case), report, patiently=False).attempt.missed:
            return tuple(changes.values())
    return ()


def time_to_keep_min(case: Case, start: Plan) -> float | None:
    """The beam-on time of a plan that covers its targets, about: someone chose it. None for a spoilt plan."""
    judgement = Judge(case, engine_of(case)).judged(case.plan_of(start.shots))
    parameters = PARAMETERS[case.protocol.style]
    for target in case.targets:
        dvh = judgement.sampled(target.ptv.solid).dvh
        usual_gy = dvh.dose_to_mm3(dvh.volume_mm3 * parameters.nearly_all) if dvh else 0.0
        level_gy = case.protocol.coverage_level * target.prescription_gy
        if not target.is_prescribed_to_maximum and abs(usual_gy / level_gy - 1) > 2 * parameters.band:
            return None
    return start.beam_on_min


def _groundwork_of(task: Task) -> Groundwork:
    case, parameters = task.case, PARAMETERS[task.case.protocol.style]
    isocentres = place_isocentres(task.regions, case.protocol.regions) if task.isocentres is None else task.isocentres
    engine, clusters = engine_of(case), clusters_of(case, parameters)
    return Groundwork(case, parameters, engine, Judge(case, engine), clusters, isocentres, task.isocentres is not None)


def _misses_any(attempt: Attempt, goals: Sequence[Goal]) -> bool:
    return any(goal in attempt.missed for goal in goals)


def _loosened(goal: Goal, value: float, room: float) -> float:
    """A limit that leaves this share of room round a value, rounded outwards to three digits, or to whole shots."""
    is_upper = goal.relation == "<="
    limit = value * (1 + room if is_upper else 1 - room)
    digits = 0 if isinstance(goal.metric, ShotCount) else 2 - math.floor(np.log10(max(limit, 0.01)))
    limit = round((math.ceil if is_upper else math.floor)(limit * 10**digits) / 10**digits, max(digits, 0))
    return min(limit, 100.0) if goal.metric.unit == "%" else limit
