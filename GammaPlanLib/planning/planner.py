"""The one planning function that the command, the script and the panel call."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.evaluate import evaluate
from GammaPlanLib.evaluation.plan_dose import engine_of, plan_dose
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.planning.conflicts import conflicts_of
from GammaPlanLib.planning.direct.finish import Candidate
from GammaPlanLib.planning.direct.method import ROUNDS, GoalPlanner
from GammaPlanLib.planning.direct.sketch import distances_mm
from GammaPlanLib.planning.isocentres.gsp import place_isocentres, regions_of
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part, silent
from GammaPlanLib.support.threads import one_blas_thread

METHODS = ("goals", "paper")


@one_blas_thread()
def plan_case(
    case: Case,
    method: str = "goals",
    *,
    isocentres: Sequence[Isocentre] | None = None,
    start: Plan | None = None,
    progress: Progress = silent,
) -> Result:
    """Plan a case. Given `isocentres`, shots lie on exactly those; given `start`, its shots are optimised again."""
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. Choose 'goals' or 'paper'.")
    progress(0.0, "Regions")
    regions = regions_of(case)
    if method == "paper":
        return _by_the_paper(case, regions, isocentres, start, progress)
    planner = goal_planner(case, regions, isocentres, start, part(progress, 0.02, 0.5))
    candidate = planner.refine(ROUNDS, part(progress, 0.5, 0.95))
    progress(0.95, "Final figures")
    result = result_of_candidate(planner, regions, candidate)
    progress(1.0, "Done")
    return result


def goal_planner(
    case: Case,
    regions: tuple[Region, ...],
    isocentres: Sequence[Isocentre] | None,
    start: Plan | None,
    progress: Progress,
) -> GoalPlanner:
    """The default planner with its first shots."""
    fixed = isocentres is not None
    if isocentres is None:
        isocentres = place_isocentres(regions, case.protocol.regions, part(progress, 0.0, 0.05))
    elif start is not None:
        isocentres = _with_those_of(start, isocentres)
    _check_isocentres(case, isocentres, fixed)
    planner = GoalPlanner(case, isocentres, fixed)
    planner.begin(start, part(progress, 0.05, 1.0))
    return planner


def result_of_candidate(planner: GoalPlanner, regions: tuple[Region, ...], candidate: Candidate) -> Result:
    case, plan = planner.case, candidate.plan
    evaluation = evaluate(case, candidate.dose, plan, engine=planner.engine)
    isocentres = planner.isocentres if planner.fixed else _isocentres_of(plan, regions)
    conflicts = conflicts_of(case, plan, evaluation, planner.fixed)
    return Result(case, plan, candidate.dose, evaluation, "goals", regions, isocentres, conflicts)


@one_blas_thread()
def result_of_plan(case: Case, plan: Plan) -> Result:
    """The dose and figures of given shots."""
    engine = engine_of(case, plan)
    dose = plan_dose(case, plan, engine=engine)
    return Result(case, plan, dose, evaluate(case, dose, plan, engine=engine))


def result_of_dose(case: Case, dose: Volume) -> Result:
    """The figures of another system's dose."""
    return Result(case, None, dose, evaluate(case, dose))


def _by_the_paper(
    case: Case,
    regions: tuple[Region, ...],
    isocentres: Sequence[Isocentre] | None,
    start: Plan | None,
    progress: Progress,
) -> Result:
    from GammaPlanLib.planning.paper.method import paper_shots  # its imports would slow every other plan

    fixed = isocentres is not None or start is not None
    if start is not None:
        isocentres = _with_those_of(start, isocentres or ())
    if isocentres is None:
        isocentres = place_isocentres(regions, case.protocol.regions, part(progress, 0.02, 0.1))
    _check_isocentres(case, isocentres, fixed)
    plan = paper_shots(case, regions, tuple(isocentres), part(progress, 0.1, 0.9))
    progress(0.9, "Final dose")
    result = result_of_plan(case, plan)
    conflicts = conflicts_of(case, plan, result.evaluation, fixed)
    progress(1.0, "Done")
    return replace(result, method="paper", regions=regions, isocentres=tuple(isocentres), conflicts=conflicts)


def _with_those_of(plan: Plan, isocentres: Sequence[Isocentre]) -> list[Isocentre]:
    known_mm = [isocentre.position_lps_mm for isocentre in isocentres]
    positions_mm = dict.fromkeys(shot.position_lps_mm for shot in plan.shots)
    return [*isocentres, *(Isocentre(p) for p in positions_mm if all(math.dist(p, k) > 1e-3 for k in known_mm))]


def _isocentres_of(plan: Plan, regions: Sequence[Region]) -> tuple[Isocentre, ...]:
    """Where the shots ended up, each under the region that holds it or lies nearest."""
    positions_mm = list(dict.fromkeys(shot.position_lps_mm for shot in plan.shots))
    points_mm = np.array(positions_mm)
    apart_mm = [
        np.where(region.shape.contains(points_mm), 0, distances_mm(points_mm, region.shape.samples(3000).points_mm))
        for region in regions
    ]
    return tuple(Isocentre(p, regions[n].name) for p, n in zip(positions_mm, np.argmin(apart_mm, axis=0), strict=True))


def _check_isocentres(case: Case, isocentres: Sequence[Isocentre], given: bool) -> None:
    if not given or case.outline is None:
        return
    if not isocentres:
        raise InputError("There are no isocentres to optimise on. Add some, or let the planner place them.")
    points_mm = np.array([isocentre.position_lps_mm for isocentre in isocentres], float)
    if not (np.isfinite(points_mm).all() and case.outline.solid.contains(points_mm).any()):
        raise InputError("The isocentres lie outside the head outline. Move them into the targets.")
