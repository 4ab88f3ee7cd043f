"""The one planning function that the command, the script and the panel call."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.given import case_to_judge_dose, case_to_judge_plan, case_to_plan
from GammaPlanLib.evaluation.evaluate import evaluate
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.planning.conflicts import likely_causes
from GammaPlanLib.planning.direct.outcome import explained_result
from GammaPlanLib.planning.direct.solving import Task, time_to_keep_min
from GammaPlanLib.planning.isocentres.gsp import regions_of
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part, silent
from GammaPlanLib.support.threads import one_blas_thread


@one_blas_thread()
def plan_case(
    case: Case,
    method: str = "goals",
    *,
    isocentres: Sequence[Isocentre] | None = None,
    start: Plan | None = None,
    progress: Progress = silent,
) -> Result:
    """Find shots that meet the goals of a case, or say which goals are in conflict.

    Args:
        case: From `build_case`.
        method: "goals" for the default planner, or "paper" for the published method.
        isocentres: If given, shots lie on exactly these.
        start: A plan whose shots are optimised again. If it covers its targets, its beam-on time is kept.
        progress: Called with the share done and a few words. It may raise `Cancelled`.

    Returns:
        The plan, with its dose and figures.
    """
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. Choose {' or '.join(map(repr, METHODS))}.")
    case = case_to_plan(case, start)
    progress(0.0, "Regions")
    if isocentres is not None and start is not None:
        isocentres = _with_those_of(start, isocentres)
    check_isocentres(case, isocentres)
    result = _PLANNERS[method](case, regions_of(case), isocentres, start, progress)
    progress(1.0, "Done")
    return result


@one_blas_thread()
def result_of_plan(case: Case, plan: Plan) -> Result:
    """Compute and judge the dose of given shots.

    Args:
        case: From `build_case`.
        plan: The shots. If it records a machine, that one is used, unless the case was given its own.

    Returns:
        The plan, with its dose and figures.
    """
    case = case_to_judge_plan(case, plan)
    judgement = Judge(case).judged(plan)
    dose = judgement.dose_grid()
    return Result(case, plan, dose, evaluate(case, dose, plan, judgement=judgement))


@one_blas_thread()
def result_of_dose(case: Case, dose: Volume) -> Result:
    """Judge another system's dose.

    Args:
        case: From `build_case`.
        dose: Total Gy, as from `read_dose`.

    Returns:
        The dose with its figures, and no plan.
    """
    case = case_to_judge_dose(case, dose)
    return Result(case, None, dose, evaluate(case, dose))


def check_isocentres(case: Case, isocentres: Sequence[Isocentre] | None) -> None:
    if isocentres is None or case.outline is None:
        return
    if not isocentres:
        raise InputError("There are no isocentres to optimise on. Add some, or let the planner place them.")
    if any(np.shape(isocentre.position_lps_mm) != (3,) for isocentre in isocentres):
        raise InputError("An isocentre's position must be three numbers. Give its x, y and z in LPS millimetres.")
    points_mm = np.array([isocentre.position_lps_mm for isocentre in isocentres], float)
    if not (np.isfinite(points_mm).all() and case.outline.solid.contains(points_mm).any()):
        raise InputError("The isocentres lie outside the head outline. Move them into the targets.")


def _directly(
    case: Case,
    regions: tuple[Region, ...],
    isocentres: Sequence[Isocentre] | None,
    start: Plan | None,
    progress: Progress,
) -> Result:
    wished_min = time_to_keep_min(case, start) if start and start.shots else None
    return explained_result(Task(case, regions, isocentres, start, wished_min), progress)


def _by_the_paper(
    case: Case,
    regions: tuple[Region, ...],
    isocentres: Sequence[Isocentre] | None,
    start: Plan | None,
    progress: Progress,
) -> Result:
    from GammaPlanLib.planning.paper.method import paper_shots, placed_isocentres  # slow to import

    if isocentres is None and start is not None:
        isocentres = _with_those_of(start, ())
        check_isocentres(case, isocentres)
    fixed = isocentres is not None
    if isocentres is None:
        isocentres = placed_isocentres(case, regions, part(progress, 0.02, 0.1))
    plan = paper_shots(case, regions, tuple(isocentres), part(progress, 0.1, 0.9))
    progress(0.9, "Final dose")
    result = result_of_plan(case, plan)
    conflicts = likely_causes(case, plan, result.evaluation, "the paper's method", fixed)
    return replace(result, method="paper", regions=regions, isocentres=tuple(isocentres), conflicts=conflicts)


_PLANNERS = {"goals": _directly, "paper": _by_the_paper}
METHODS = tuple(_PLANNERS)


def _with_those_of(plan: Plan, isocentres: Sequence[Isocentre]) -> list[Isocentre]:
    known_mm = [isocentre.position_lps_mm for isocentre in isocentres]
    positions_mm = dict.fromkeys(shot.position_lps_mm for shot in plan.shots)
    return [*isocentres, *(Isocentre(p) for p in positions_mm if all(math.dist(p, k) > 1e-3 for k in known_mm))]
