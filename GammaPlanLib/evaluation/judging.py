"""The result of shots or a dose that are given."""

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.given import case_to_judge_dose, case_to_judge_plan
from GammaPlanLib.evaluation.evaluate import evaluate
from GammaPlanLib.evaluation.judge import Judge, Judgement
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.threads import one_blas_thread


@one_blas_thread()
def result_of_plan(case: Case, plan: Plan) -> Result:
    """Compute and judge the dose of given shots.

    Args:
        case: From `build_case`.
        plan: The shots. If it records a machine, that one is used, unless the case was given its own.

    Returns:
        The plan, with its dose and figures.
    """
    return result_of_judgement(judgement_of(case, plan))


def judgement_of(case: Case, plan: Plan) -> Judgement:
    return Judge(case_to_judge_plan(case, plan)).judged(plan)


def result_of_judgement(judgement: Judgement) -> Result:
    """For a judgement of shots."""
    case, plan, dose = judgement.case, judgement.plan, judgement.dose_grid()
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
