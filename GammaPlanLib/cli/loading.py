"""From the options to a checked case, and to the plans and doses that go with it.

Slicer's script uses this too, so it imports nothing that needs rich.
"""

from argparse import Namespace
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from GammaPlanLib.analysis.gamma import GammaCriteria, GammaIndex, gamma_index
from GammaPlanLib.analysis.setup_error.simulation import SetupError, SetupErrorResult, simulate
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.case import Case, warned
from GammaPlanLib.case.given import with_fractions_of_dose
from GammaPlanLib.case.machines import case_for_compared, case_for_plan
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.cli.bed import BedRequest
from GammaPlanLib.cli.frame_option import frame_of
from GammaPlanLib.cli.protocol_options import protocol_of
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.earlier_file import read_earlier
from GammaPlanLib.formats.file_kinds import RASTER_KINDS, kind_of
from GammaPlanLib.formats.folders import files_under
from GammaPlanLib.formats.input_files import NothingThere, checksum, reading
from GammaPlanLib.formats.inputs import find_dose, find_structures
from GammaPlanLib.formats.text.json_text import is_json
from GammaPlanLib.formats.text.machine_file import read_machine
from GammaPlanLib.formats.text.stored_plan import StoredPlan, with_records_in
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress

if TYPE_CHECKING:
    from GammaPlanLib.recovery.comparison import ClinicPlan
    from GammaPlanLib.report.drawing.markup import Html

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
    clinic: "ClinicPlan | None" = None  # if what is compared is the vendor's export

    @property
    def sections(self) -> "list[Html]":
        if self.clinic is None:
            return []
        from GammaPlanLib.report.sections.clinic_sections import clinic_section

        return [clinic_section(self.clinic)]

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
    frame, structure_set = frame_of(options.frame, load_structures(options))
    protocol = protocol_of(options, [structure.name for structure in structure_set.structures], frame)
    earlier = [read_earlier(structure_set=structure_set, **given) for given in earlier_options(options)]
    case = build_case(structure_set, protocol, machine, need_outline=need_outline, earlier=earlier)
    return with_records_in(options.protocol, case)


def load_structures(options: Namespace) -> StructureSet:
    """In a cohort, a case's files named earlier* are earlier treatments. Here they must not be passed over."""
    folder: Path = options.input
    with reading(folder):
        files = [path.relative_to(folder) for path in files_under(folder, {})] if folder.is_dir() else []
    named = [name for name in files if any(part.lower().startswith("earlier") for part in name.parts)]
    if named and hasattr(options, "earlier") and not options.earlier:
        raise InputError(
            f"'{folder}' holds '{named[0].as_posix()}', which is named as an earlier treatment. To add its dose, give "
            "it as --earlier. To leave it out, move it away, or give the file of the structures as the input."
        )
    earlier = {folder / name for name in named}
    return find_structures(folder, lambda path: path not in earlier)


def earlier_options(options: Namespace) -> list[dict[str, Any]]:
    return getattr(options, "earlier", None) or []


def load_plan(options: Namespace) -> tuple[Case, Plan, tuple[str, ...]]:
    """The case, the plan as it stands, and the ways in which the two differ."""
    stored = StoredPlan.read(options.plan)
    case = case_for_plan(load_case(options), stored.machine)
    return case, *stored.as_stored(case)


def load_review(options: Namespace, case: Case) -> Review:
    criteria, bed = criteria_of(options), BedRequest.of(options)
    setup_error = setup_error_of(options)
    compared, clinic = _compared(options.compare, case) if options.compare else (None, None)
    return Review(compared, setup_error, criteria, bed, clinic)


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

    dose = find_dose(path, case.structure_set)
    case = with_fractions_of_dose(case, dose.fractions)
    return result_of_dose(warned(traced_to(case, dose.checksums), dose.warnings), dose.volume)


def traced_to(case: Case, checksums: Mapping[str, str], role: str = "judged") -> Case:
    return replace(case, structure_set=with_checksums(case.structure_set, checksums, role))


def with_checksums(structure_set: StructureSet, checksums: Mapping[str, str], role: str = "judged") -> StructureSet:
    """So that a report names the files of the dose or plan that it judges."""
    named = {f"{name} ({role})": digest for name, digest in checksums.items()}
    return replace(structure_set, checksums={**structure_set.checksums, **named})


def with_settings(case: Case, options: Namespace) -> Case:
    """For a report that has no plan.json beside it to record them.

    Do this last: a plan is known to be this patient's by any checksum that it shares, and patients share settings.
    """
    files = [(role, getattr(options, role)) for role in ("protocol", "frame", "machine")]
    files += [("earlier", given.get(key)) for given in earlier_options(options) for key in ("path", "transform")]
    for role, path in files:
        if path and path.is_file():
            case = traced_to(case, {path.name: checksum(path)}, role)
    return case


def refuse_to_overwrite(outputs: Iterable[Path], inputs: Iterable[Path | None]) -> None:
    existing = [path for path in outputs if path.is_file()]
    for path in inputs:
        if path and path.is_file() and any(path.samefile(output) for output in existing):
            raise InputError(f"The output would overwrite the input '{path}'. Choose another --out.")


def _compared(path: Path, case: Case) -> "tuple[Result, ClinicPlan | None]":
    if is_json(path):
        return _compared_plan(path, case), None
    if kind_of(path) in RASTER_KINDS:
        return judge_dose(path, case), None
    from GammaPlanLib.formats.export_input import export_on
    from GammaPlanLib.recovery.comparison import clinic_plan

    try:
        export = export_on(path, case.structure_set)
    except NothingThere:  # no plan of the vendor's, so a dose alone
        return judge_dose(path, case), None
    except InputError as error:
        with suppress(InputError):
            return judge_dose(path, warned(case, [f"Only the dose is compared. {error}"])), None
        raise
    if not export.doses:
        with suppress(InputError):  # its dose may lie there in another format
            dose = find_dose(path, case.structure_set)
            checksums, warnings = {**export.checksums, **dose.checksums}, (*export.warnings, *dose.warnings)
            export = replace(export, doses=(dose.volume,), checksums=checksums, warnings=warnings)
    clinic = clinic_plan(export, case)
    return clinic.result, clinic


def _compared_plan(path: Path, case: Case) -> Result:
    from GammaPlanLib.planning.planner import result_of_plan

    stored = StoredPlan.read(path)
    case = case_for_compared(case, stored.machine)
    plan, warnings = stored.as_stored(case)
    return result_of_plan(warned(traced_to(case, {path.name: checksum(path)}), warnings), plan)
