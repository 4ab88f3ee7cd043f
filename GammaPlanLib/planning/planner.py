"""The one planning function that the command, the script and the panel call."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.given import case_to_plan, check_shots_in_head
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.evaluation.judging import result_of_dose, result_of_plan
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.physics.shots import Plan, Shot, in_equal_fractions
from GammaPlanLib.planning.conflicts import likely_causes
from GammaPlanLib.planning.course.method import plan_course
from GammaPlanLib.planning.direct.outcome import explained_result
from GammaPlanLib.planning.direct.parameters import USUAL_PRIORITY, parameters_of
from GammaPlanLib.planning.direct.solving import Task
from GammaPlanLib.planning.gamma_angle import at_the_best_angle
from GammaPlanLib.planning.isocentres.gsp import regions_of
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part, silent
from GammaPlanLib.support.threads import one_blas_thread

__all__ = ["METHODS", "check_isocentres", "plan_case", "result_of_dose", "result_of_plan"]


@one_blas_thread()
def plan_case(
    case: Case,
    method: str = "goals",
    *,
    isocentres: Sequence[Isocentre] | None = None,
    start: Plan | None = None,
    progress: Progress = silent,
    locked: Collection[int] = (),
) -> Result:
    """Find shots that meet the goals of a case, or say which goals are in conflict.

    Args:
        case: From `build_case`.
        method: "goals" for the default planner, or "paper" for the published method.
        isocentres: If given, shots lie on exactly these.
        start: A plan whose shots are optimised again. If it covers its targets, its beam-on time is kept,
            unless the protocol sets a priority.
        progress: Called with the share done and a few words. It may raise `Cancelled`.
        locked: The places in `start.shots`, from 0, of shots that stay exactly as they are.

    Returns:
        The plan, with its dose and figures.
    """
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. Choose {' or '.join(map(repr, METHODS))}.")
    case = case_to_plan(case, start)
    _check_locked(case, method, start, locked)
    progress(0.0, "Regions")
    if isocentres is not None and start is not None:
        isocentres = _with_those_of(start.shots, isocentres)
    check_isocentres(case, isocentres)
    regions = regions_of(case)

    def in_equal_days(case: Case, start: Plan | None, locked: Collection[int], progress: Progress) -> Result:
        return _PLANNERS[method](_task(case, regions, isocentres, start, locked), progress)

    def at_one_angle(case: Case, progress: Progress) -> Result:
        if case.protocol.has_unlike_fractions:
            return plan_course(case, start, locked, in_equal_days, progress)
        return in_equal_days(case, start, locked, progress)

    is_open = case.protocol.gamma_angle_deg == "best"
    result = at_the_best_angle(case, at_one_angle, progress) if is_open else at_one_angle(case, progress)
    progress(1.0, "Done")
    return result


def _task(
    case: Case,
    regions: tuple[Region, ...],
    isocentres: Sequence[Isocentre] | None,
    start: Plan | None,
    locked: Collection[int],
) -> Task:
    if start is None:
        return Task(case, regions, isocentres)
    free = replace(start, shots=tuple(shot for number, shot in enumerate(start.shots) if number not in locked))
    free = free if free.is_uniform else in_equal_fractions(free, case.protocol.fractions)
    return Task(case, regions, isocentres, free.shots, [start.shots[number] for number in sorted(set(locked))])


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


def _check_locked(case: Case, method: str, start: Plan | None, locked: Collection[int]) -> None:
    if not len(locked):
        return
    if start is None:
        raise InputError("Shots can only be locked in a plan to start from. Give it as 'start'.")
    if method == "paper":
        raise InputError("The paper's method cannot keep locked shots. Unlock them, or use the default planner.")
    for number in locked:
        if isinstance(number, bool) or not isinstance(number, Integral) or not 0 <= number < len(start.shots):
            raise InputError(f"There is no shot {number!r} to lock. Give numbers from 0 to {len(start.shots) - 1}.")
        if start.shots[number].in_fractions and not case.protocol.has_unlike_fractions:
            raise InputError(
                f"Locked shot {number + 1} is given on some days only, but the protocol asks for equal fractions. "
                "Unlock it, or set 'vary_fractions' or its target's 'fractions'."
            )
    check_shots_in_head(replace(start, shots=tuple(start.shots[number] for number in locked)), case)


def _directly(task: Task, progress: Progress) -> Result:
    return explained_result(replace(task, wished_min=_time_to_keep_min(task)), progress)


def _time_to_keep_min(task: Task) -> float | None:
    """The beam-on time of a start that about covers its targets: someone chose it. A priority chooses anew."""
    case, protocol = task.case, task.case.protocol
    if not task.start or (protocol.low_dose_priority, protocol.time_priority) != (USUAL_PRIORITY,) * 2:
        return None
    start = case.plan_of((*task.locked, *task.start))
    check, band = Judge(case).judged(start, rough=True), parameters_of(protocol).band
    for target in (target for target in case.targets if not target.is_prescribed_to_maximum):
        dvh = check.sampled(target.ptv.solid).dvh
        level_gy = protocol.coverage_level * target.prescription_gy
        if dvh is None or abs(dvh.dose_to_percent(90) / level_gy - 1) > 2 * band:
            return None
    return start.beam_on_min


def _by_the_paper(task: Task, progress: Progress) -> Result:
    from GammaPlanLib.planning.paper.method import paper_shots, placed_isocentres  # slow to import

    case, regions, isocentres = task.case, task.regions, task.isocentres
    if isocentres is None and task.start:
        isocentres = _with_those_of(task.start, ())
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


def _with_those_of(shots: Sequence[Shot], isocentres: Sequence[Isocentre]) -> list[Isocentre]:
    known_mm = [isocentre.position_lps_mm for isocentre in isocentres]
    positions_mm = dict.fromkeys(shot.position_lps_mm for shot in shots)
    return [*isocentres, *(Isocentre(p) for p in positions_mm if all(math.dist(p, k) > 1e-3 for k in known_mm))]
