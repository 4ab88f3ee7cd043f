"""From the options to a checked case, and to the plans and doses that go with it.

Slicer's script uses this too, so it imports nothing that needs rich.
"""

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from GammaPlanLib.analysis.gamma import GammaCriteria, GammaIndex, gamma_index
from GammaPlanLib.analysis.setup_error.simulation import SetupError, SetupErrorResult, simulate
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.case import Case, warned
from GammaPlanLib.case.machines import case_for_compared, case_for_plan
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.cli.bed import BedRequest
from GammaPlanLib.cli.protocol_options import protocol_of
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.earlier_file import read_earlier
from GammaPlanLib.formats.input_files import checksum
from GammaPlanLib.formats.inputs import read_dose, read_structures
from GammaPlanLib.formats.text.json_text import is_json
from GammaPlanLib.formats.text.machine_file import read_machine
from GammaPlanLib.formats.text.stored_plan import StoredPlan
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress

GAMMA_FIELD_OF = {
    "gamma_dose": "dose_percent",
    "gamma_distance": "distance_mm",
    "gamma_threshold": "threshold_percent",
    "gamma_local": "local",
}
SETUP_ERROR_FIELD_OF = {
    "systematic_error": "systematic_mm",
    "daily_error": "daily_mm",
    "trials": "trials",
    "seed": "seed",
}


@dataclass(frozen=True, eq=False)
class Review:
    """What the report is to show besides the plan."""

    compared: Result | None = None
    setup_error: SetupError | None = None
    criteria: GammaCriteria = GammaCriteria()
    bed: BedRequest = BedRequest()

    def gamma(self, result: Result) -> GammaIndex | None:
        return gamma_index(self.compared, result, self.criteria) if self.compared else None

    def warnings(self, result: Result, simulated: SetupErrorResult | None, gamma: GammaIndex | None) -> tuple[str, ...]:
        compared = (
            [f"Compared: {w}" for w in self.compared.warnings if w not in result.warnings] if self.compared else []
        )
        return (
            *result.warnings,
            *compared,
            *(simulated.warnings if simulated else ()),
            *(gamma.warnings if gamma else ()),
        )

    def simulated(self, result: Result, progress: Progress) -> SetupErrorResult | None:
        return simulate(result, self.setup_error, progress) if self.setup_error else None


def load_case(options: Namespace, *, need_outline: bool = True) -> Case:
    machine = read_machine(options.machine) if options.machine else None
    structure_set = read_structures(options.input)
    protocol = protocol_of(options, [structure.name for structure in structure_set.structures])
    earlier = [read_earlier(structure_set=structure_set, **given) for given in earlier_options(options)]
    return build_case(structure_set, protocol, machine, need_outline=need_outline, earlier=earlier)


def earlier_options(options: Namespace) -> list[dict[str, Any]]:
    return getattr(options, "earlier", None) or []


def load_plan(options: Namespace) -> tuple[Case, Plan, tuple[str, ...]]:
    """The case, the plan as it stands, and the ways in which the two differ."""
    stored = StoredPlan.read(options.plan)
    case = case_for_plan(load_case(options), stored.machine)
    return case, *stored.as_stored(case)


def load_review(options: Namespace, case: Case) -> Review:
    criteria, bed = criteria_of(options), BedRequest.of(options)
    return Review(_compared(options.compare, case) if options.compare else None, setup_error_of(options), criteria, bed)


def criteria_of(options: Namespace) -> GammaCriteria:
    given = {field: getattr(options, name) for name, field in GAMMA_FIELD_OF.items()}
    given = {field: value for field, value in given.items() if value is not None}
    if given and not options.compare:
        raise InputError("The gamma index compares two doses. Add --compare FILE, or leave out the --gamma options.")
    return GammaCriteria(**given)


def setup_error_of(options: Namespace) -> SetupError | None:
    given = {field: getattr(options, name) for name, field in SETUP_ERROR_FIELD_OF.items()}
    given = {field: value for field, value in given.items() if value is not None}
    return SetupError(**given) if options.setup_error or given else None


def judge_dose(path: Path, case: Case) -> Result:
    from GammaPlanLib.planning.planner import result_of_dose

    dose, warnings = read_dose(path, case.structure_set)
    return result_of_dose(warned(traced_to(case, path), warnings), dose)


def traced_to(case: Case, judged: Path) -> Case:
    return replace(case, structure_set=with_checksum(case.structure_set, judged))


def with_checksum(structure_set: StructureSet, judged: Path) -> StructureSet:
    """So that a report names the dose or plan that it judges."""
    if not judged.is_file():
        return structure_set
    return replace(structure_set, checksums={**structure_set.checksums, f"{judged.name} (judged)": checksum(judged)})


def refuse_to_overwrite(outputs: Iterable[Path], inputs: Iterable[Path | None]) -> None:
    existing = [path for path in outputs if path.is_file()]
    for path in inputs:
        if path and path.is_file() and any(path.samefile(output) for output in existing):
            raise InputError(f"The output would overwrite the input '{path}'. Choose another --out.")


def _compared(path: Path, case: Case) -> Result:
    from GammaPlanLib.planning.planner import result_of_plan

    if not is_json(path):
        return judge_dose(path, case)
    stored = StoredPlan.read(path)
    case = case_for_compared(case, stored.machine)
    plan, warnings = stored.as_stored(case)
    return result_of_plan(warned(traced_to(case, path), warnings), plan)
