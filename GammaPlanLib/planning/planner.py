"""The one planning function that the command, the script and the panel call."""

from collections.abc import Sequence
from dataclasses import replace

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.case import Case
from GammaPlanLib.errors import InputError
from GammaPlanLib.evaluation.evaluate import evaluate
from GammaPlanLib.evaluation.plan_dose import engine_of, plan_dose
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.planning.paper.gsp import place_isocentres, regions_of
from GammaPlanLib.planning.paper.method import paper_shots
from GammaPlanLib.progress import Progress, part, silent
from GammaPlanLib.result import Result

METHODS = ("goals", "paper")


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
    if isocentres is None and start is not None:
        isocentres = [Isocentre(position) for position in dict.fromkeys(s.position_lps_mm for s in start.shots)]
    if isocentres is None:
        isocentres = place_isocentres(regions, case.protocol.regions, part(progress, 0.02, 0.1))
    plan = paper_shots(case, regions, tuple(isocentres), part(progress, 0.1, 0.9))
    progress(0.9, "Final dose")
    result = replace(result_of_plan(case, plan), method=method, regions=regions, isocentres=tuple(isocentres))
    progress(1.0, "Done")
    return result


def result_of_plan(case: Case, plan: Plan) -> Result:
    """The dose and figures of given shots."""
    engine = engine_of(case, plan)
    dose = plan_dose(case, plan, engine=engine)
    return Result(case, plan, dose, evaluate(case, dose, plan, engine=engine))


def result_of_dose(case: Case, dose: Volume) -> Result:
    """The figures of another system's dose."""
    return Result(case, None, dose, evaluate(case, dose))
