"""The default planner's result, with its conflicts, their remedies, and what a limit on time has cost."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.evaluation.evaluate import evaluate
from GammaPlanLib.evaluation.figures import Evaluation
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.planning.conflicts import likely_causes, shown_conflict
from GammaPlanLib.planning.direct.parameters import PARAMETERS
from GammaPlanLib.planning.direct.solving import Solution, Task, remedies_of, solve
from GammaPlanLib.planning.figures_of_merit import mean_paddick_index, total_v12_cc
from GammaPlanLib.support.progress import Progress, part

_REGION_POINTS = 1000


def explained_result(task: Task, progress: Progress) -> Result:
    solution = solve(task, part(progress, 0.02, 0.85))
    result = result_of(task, solution)
    if solution.witness:
        remedies = remedies_of(task, solution.witness, part(progress, 0.85, 0.97))
        conflicts = shown_conflict(task.case, solution.attempt.missed, solution.witness.missed, remedies)
        return replace(result, conflicts=conflicts, remedies=remedies)
    if result.evaluation.met and solution.attempt.time_surcharge > PARAMETERS[task.case.protocol.style].dear_time:
        warnings = (*result.evaluation.warnings, *_cost_of_time_limit(task, result, part(progress, 0.85, 0.97)))
        return replace(result, evaluation=replace(result.evaluation, warnings=warnings))
    return result


def result_of(task: Task, solution: Solution) -> Result:
    """With its conflicts, but no remedy."""
    case, attempt, fixed = task.case, solution.attempt, task.isocentres is not None
    dose = attempt.judgement.dose_grid()
    evaluation = evaluate(case, dose, attempt.plan, judgement=attempt.judgement)
    if solution.witness:
        conflicts = shown_conflict(case, attempt.missed, solution.witness.missed, ())
    else:
        conflicts = likely_causes(case, attempt.plan, evaluation, "the planner", fixed)
    isocentres = tuple(task.isocentres or _isocentres_of(attempt.plan, task.regions))
    return Result(case, attempt.plan, dose, evaluation, "goals", task.regions, isocentres, conflicts)


def _cost_of_time_limit(task: Task, limited: Result, progress: Progress) -> tuple[str, ...]:
    """Found by planning without the limit."""
    protocol = task.case.protocol
    unlimited = Task(
        replace(task.case, protocol=replace(protocol, max_beam_on_min=None)), task.regions, task.isocentres
    )
    solution = solve(unlimited, progress, patiently=False)
    with_it, without = limited.evaluation, result_of(unlimited, solution).evaluation
    paddick_with, paddick_without = mean_paddick_index(with_it), mean_paddick_index(without)
    if paddick_with is None or paddick_without is None:
        return ()
    if paddick_without - paddick_with < PARAMETERS[protocol.style].costly_paddick:
        return ()
    index = "a mean Paddick index" if len(with_it.targets) > 1 else "a Paddick index"
    sentence = (
        f"The limit of {protocol.max_beam_on_min:g} min costs conformity. "
        f"Without it the plan takes {solution.attempt.plan.beam_on_min:.3g} min, "
        f"and has {index} of {paddick_without:.2f} instead of {paddick_with:.2f}"
    )
    return (f"{sentence}{_v12_clause(with_it, without)}.",)


def _v12_clause(with_it: Evaluation, without: Evaluation) -> str:
    cc_with, cc_without = total_v12_cc(with_it), total_v12_cc(without)
    return f", and a V12 of {cc_without:.3g} cc instead of {cc_with:.3g} cc" if cc_with and cc_without else ""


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
