"""The slow questions about a finished plan, on plain data: as the steps, they run in either process."""

from dataclasses import dataclass, replace
from pathlib import Path

from GammaPlanLib.analysis.bed.figures import StructureBed, bed_of
from GammaPlanLib.analysis.bed.formula import BedParameters
from GammaPlanLib.analysis.bed.order import reordered
from GammaPlanLib.analysis.gamma import GammaCriteria, GammaIndex, gamma_index
from GammaPlanLib.analysis.setup_error.simulation import SetupError, SetupErrorResult, simulate
from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.case.case import Case, warned
from GammaPlanLib.case.machines import case_for_compared
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.target_grids import target_grids
from GammaPlanLib.formats.text.stored_plan import StoredPlan
from GammaPlanLib.jobs.steps import Inputs, Outcome, Shots, prepare, with_result
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.planning.explore import Alternative, explore
from GammaPlanLib.planning.isocentres.gsp import regions_of
from GammaPlanLib.planning.planner import result_of_dose, result_of_plan
from GammaPlanLib.support.progress import Progress, part
from GammaPlanLib.support.threads import one_blas_thread


@dataclass(frozen=True, eq=False)
class Other:
    """What a plan is compared with."""

    label: str
    source: Plan | Path | Volume
    warnings: tuple[str, ...] = ()

    def result_in(self, case: Case) -> Result:
        """A plan keeps the machine that it was made for."""
        source, warnings = self.source, tuple[str, ...]()
        if isinstance(source, Path):
            stored = StoredPlan.read(source)
            case = case_for_compared(case, stored.machine)
            source, warnings = stored.as_stored(case)
        elif isinstance(source, Plan):
            case = case_for_compared(case, source.machine)
        case = warned(case, (*self.warnings, *warnings))
        return result_of_dose(case, source) if isinstance(source, Volume) else result_of_plan(case, source)


@one_blas_thread()
def day_dose(inputs: Inputs, shots: Shots, day: int, progress: Progress) -> list[Volume]:
    """On the targets' grids, and last on the whole one."""
    progress(0.0, f"The dose of day {day}")
    case = inputs.case()
    judgement = Judge(case).judged(shots.plan_in(case).one_day(day))
    whole = judgement.dose_grid()
    return [*target_grids(judgement, whole).values(), whole]


def trade_offs(inputs: Inputs, along: str, count: int, progress: Progress) -> tuple[Outcome, tuple[Alternative, ...]]:
    outcome = prepare(inputs, part(progress, 0, 0.05))
    family = explore(outcome.case, along, count, isocentres=inputs.isocentres, progress=part(progress, 0.05, 1))
    return outcome, family


def compare(
    inputs: Inputs, shots: Shots, other: Other, criteria: GammaCriteria, progress: Progress
) -> tuple[Result, Result, GammaIndex]:
    progress(0.0, "The other dose")
    theirs = other.result_in(case := inputs.case())
    progress(0.35, "This plan's dose")
    ours = shots.result_in(case)
    progress(0.7, "Gamma index")
    return ours, theirs, gamma_index(theirs, ours, criteria)


def setup_error(inputs: Inputs, shots: Shots, error: SetupError, progress: Progress) -> SetupErrorResult:
    progress(0.0, "Dose")
    return simulate(shots.result_in(inputs.case()), error, part(progress, 0.2, 1))


def bed(
    inputs: Inputs, shots: Shots, parameters: BedParameters, progress: Progress
) -> tuple[Volume, tuple[StructureBed, ...], str]:
    progress(0.0, "Dose")
    found = bed_of(shots.result_in(inputs.case()), parameters, part(progress, 0.3, 1))
    return found.volume, found.structures, found.conditions


def order_for_bed(inputs: Inputs, shots: Shots, parameters: BedParameters, progress: Progress) -> Outcome:
    progress(0.0, "Dose")
    result = reordered(shots.result_in(case := inputs.case()), parameters, part(progress, 0.5, 1)).result
    return with_result(Outcome(case, file_warnings=shots.file_warnings), result)


def export(
    inputs: Inputs,
    shots: Shots,
    other: Other | None,
    criteria: GammaCriteria,
    error: SetupError | None,
    repair: BedParameters | None,
    folder: Path,
    progress: Progress,
) -> None:
    """The scene keeps shots, not results, so a plan is exported alike before and after the scene is saved."""
    from GammaPlanLib.report.outputs import write_outputs

    progress(0.0, "Dose")
    result = replace(shots.result_in(case := inputs.case()), regions=regions_of(case))
    compared = other.result_in(case) if other else None
    gamma = gamma_index(compared, result, criteria) if compared else None
    robustness = simulate(result, error, part(progress, 0.3, 0.6)) if error else None
    effective = bed_of(result, repair) if repair else None
    progress(0.6, "Writing files")
    labels = ("This plan", other.label if other else "")
    write_outputs(result, folder, compared=compared, setup_error=robustness, labels=labels, gamma=gamma, bed=effective)
