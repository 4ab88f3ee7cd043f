"""The default planner's result, with its conflicts, their remedies, and what its limits have cost."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.case.goals import Goal
from GammaPlanLib.case.limit_change import LimitChange
from GammaPlanLib.evaluation.evaluate import evaluate
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.planning.conflicts import likely_causes, shown_conflict
from GammaPlanLib.planning.direct.costs_of_limits import costs_of_limits
from GammaPlanLib.planning.direct.remedies import remedies_of
from GammaPlanLib.planning.direct.solving import Solution, Task, solve
from GammaPlanLib.support.progress import Progress, part

_REGION_POINTS = 1000


def explained_result(task: Task, progress: Progress) -> Result:
    solution = solve(task, part(progress, 0.02, 0.8))
    remedies = remedies_of(task, solution.rival.missed, part(progress, 0.8, 0.95)) if solution.rival else ()
    result = result_of(task, solution, remedies)
    warnings = (*result.evaluation.warnings, *costs_of_limits(task, solution.attempt, part(progress, 0.95, 0.99)))
    return replace(result, evaluation=replace(result.evaluation, warnings=warnings))


def result_of(task: Task, solution: Solution, remedies: tuple[LimitChange, ...] = ()) -> Result:
    case, attempt, fixed = task.case, solution.attempt, task.isocentres is not None
    dose = attempt.check.dose_grid()
    evaluation = evaluate(case, dose, attempt.plan, judgement=attempt.check)
    if solution.rival:
        in_the_way = [goal for goal in solution.rival.missed if not remedies or _is_changed(goal, remedies)]
        conflicts = shown_conflict(case, list(attempt.missed), in_the_way, remedies)
    else:
        conflicts = likely_causes(case, attempt.plan, evaluation, "the planner", fixed, bool(task.locked))
    isocentres = tuple(task.isocentres or _isocentres_of(attempt.plan, task.regions))
    return Result(case, attempt.plan, dose, evaluation, "goals", task.regions, isocentres, conflicts, remedies)


def _is_changed(goal: Goal, remedies: Sequence[LimitChange]) -> bool:
    return any(change.setting == goal.setting for change in remedies)


def _isocentres_of(plan: Plan, regions: Sequence[Region]) -> tuple[Isocentre, ...]:
    """Where the shots ended up, each under the region that holds it or lies nearest."""
    positions_mm = list(dict.fromkeys(shot.position_lps_mm for shot in plan.shots))
    points_mm = np.array(positions_mm)
    samples_mm = [region.shape.samples(_REGION_POINTS).points_mm for region in regions]
    numbers = np.repeat(np.arange(len(regions)), [len(own_mm) for own_mm in samples_mm])
    all_mm = np.vstack(samples_mm)
    homes = numbers[[np.square(all_mm - point_mm).sum(axis=1).argmin() for point_mm in points_mm]]
    for number, region in enumerate(regions):
        homes[region.shape.contains(points_mm)] = number
    return tuple(Isocentre(position_mm, regions[n].name) for position_mm, n in zip(positions_mm, homes, strict=True))
