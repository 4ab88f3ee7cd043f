"""Plan one case of a cohort, and remember what it was planned from."""

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.cohort.clinic import clinic_cells, compared_with, export_in, prescribed_protocol
from GammaPlanLib.cohort.earlier import EarlierFiles, check_unused
from GammaPlanLib.cohort.folders import PROTOCOL_NAME, RECORDS_NAME, CaseFiles, quoted
from GammaPlanLib.cohort.outcome import CaseOutcome, outcome_of
from GammaPlanLib.formats.earlier_file import FoundEarlier
from GammaPlanLib.formats.file_kinds import kind_of
from GammaPlanLib.formats.input_files import checksum
from GammaPlanLib.formats.inputs import find_structures
from GammaPlanLib.formats.text.protocol_file import protocol_to_dict, read_protocol
from GammaPlanLib.formats.text.stored_plan import with_records_in
from GammaPlanLib.formats.whole_files import write_text_whole
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.planning.planner import plan_case
from GammaPlanLib.recovery.vendor_plan import VendorExport
from GammaPlanLib.report.outputs import check_folder, plan_files_in, write_outputs
from GammaPlanLib.report.sections.clinic_sections import clinic_section
from GammaPlanLib.support.errors import InputError


@dataclass(frozen=True)
class Task:
    """All that a worker needs. The paths are absolute, since its working folder may be another."""

    folder: Path
    out: Path  # the case's own
    protocol: Protocol | None  # None: the folder's own
    machine: Machine | None
    method: str
    run_id: str  # so that an executor that remembers results, as Dask does, never answers with an old one
    compare: bool = False  # with the clinic's plan, if the folder holds one

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def record(self) -> Path:
        return self.out.parent / RECORDS_NAME / f"{self.name}.json"


def run_task(task: Task) -> CaseOutcome:
    """Whatever goes wrong in one case is that case's outcome."""
    try:
        return _planned(task)
    except Exception as error:
        return failure(task, error)


def failure(task: Task, error: BaseException) -> CaseOutcome:
    if isinstance(error, InputError):
        cause = str(error)
    elif isinstance(error, MemoryError):
        cause = "There is not enough memory. Plan fewer cases at once, or crop the input to the head."
    else:
        cause = f"Planning broke off with {type(error).__name__}: {error}"
    stale = f"The files in '{task.out}' are those of an earlier run, and do not count."
    has_files = bool(plan_files_in(task.out))
    return CaseOutcome(task.name, "failed", cause, (stale,) if has_files else ())


def kept_outcome(task: Task) -> CaseOutcome | None:
    """That of an earlier run, if its inputs were the present ones and its files are as it wrote them."""
    try:
        record = json.loads(task.record.read_bytes())
        if record["inputs"] != _fingerprint(task, CaseFiles.read(task.folder)) or record["outputs"] != _written(task):
            return None
        stored = CaseOutcome(**record["outcome"])
    except (OSError, ValueError, KeyError, TypeError):  # a record that cannot be read only costs a plan
        return None
    return replace(stored, warnings=tuple(stored.warnings), targets=tuple(stored.targets), kept=True)


def _planned(task: Task) -> CaseOutcome:
    check_folder(task.out)
    files = CaseFiles.read(task.folder)  # first, so that a file which changes from now on has its case planned again
    case, export, warnings = _case_of(task, files)
    clinic, clinic_warnings = compared_with(export, case) if export else (None, [])
    result = plan_case(case, task.method)
    outcome = outcome_of(task.name, result, [*warnings, *clinic_warnings])
    if clinic:
        both = zip(outcome.targets, clinic_cells(clinic), strict=True)
        outcome = replace(outcome, targets=tuple(ours | theirs for ours, theirs in both))
        write_outputs(result, task.out, compared=clinic.result, sections=[clinic_section(clinic)])
    else:
        write_outputs(result, task.out)
    record = {"inputs": _fingerprint(task, files), "outputs": _written(task), "outcome": asdict(outcome)}
    write_text_whole(task.record, json.dumps(record, indent=1))
    return outcome


def _case_of(task: Task, files: CaseFiles) -> tuple[Case, VendorExport | None, list[str]]:
    """The case, the clinic's plan if that is wanted, and warnings, as of the files that are not used."""
    earlier_files = EarlierFiles(files)
    structure_set = find_structures(task.folder, earlier_files.is_present)
    export, warnings = export_in(task.folder, structure_set, earlier_files.is_present) if task.compare else (None, [])
    if task.protocol or files.protocol:
        names = [structure.name for structure in structure_set.structures]
        protocol = task.protocol or read_protocol(task.folder / str(files.protocol), names)
    elif export:
        protocol, warnings = prescribed_protocol(export.plan, structure_set)
    else:
        remedy = f"Put a {PROTOCOL_NAME} into '{task.folder}', or give one for all."
        raise InputError(" ".join(["There is no protocol.", remedy, *warnings]))
    earlier = earlier_files.read(structure_set)
    unused = _unused(files, structure_set, earlier, export)
    check_unused(unused, files, earlier)
    if task.protocol and files.protocol:
        warnings.append(f"The protocol for all cases was used, and not the folder's own {files.protocol}.")
    if "Passed over" in structure_set.image_note:
        warnings.append(structure_set.image_note)
    if unused:
        warnings.append(f"Not used: {quoted(unused)}.")
    case = build_case(structure_set, protocol, task.machine, earlier=[one.treatment for one in earlier])
    own_protocol = task.folder / files.protocol if files.protocol and not task.protocol else None
    return with_records_in(own_protocol, case), export, warnings


def _unused(
    files: CaseFiles, structure_set: StructureSet, earlier: list[FoundEarlier], export: VendorExport | None
) -> list[str]:
    """A copy of a file that was read counts as used."""
    digests = {*structure_set.checksums.values(), *(export.checksums.values() if export else ())}
    used = [files.folder / name for name, digest in files.sha256.items() if digest in digests or name == files.protocol]
    used += [voxels for header in used for voxels in files.voxels.get(header, ())]
    used += [path for one in earlier for file in one.files for path in (file, *file.parents)]  # or its archive
    real = {path.resolve() for path in used}
    unused = [name for name in files.sha256 if (files.folder / name).resolve() not in real]
    if structure_set.image is None:
        return unused
    slices = _dicom_images(files.folder, [name for name in unused if files.sha256[name]])  # they share one checksum
    return [name for name in unused if files.folder / name not in slices]


def _dicom_images(folder: Path, names: list[str]) -> set[Path]:
    from GammaPlanLib.formats.dicom.selection import dicom_files

    files, _ = dicom_files([folder / name for name in names if kind_of(folder / name) == "dicom"])
    return {file.path for file in files if file.role == "image"}


def _fingerprint(task: Task, files: CaseFiles) -> str:
    protocol = protocol_to_dict(task.protocol, draft=True) if task.protocol else None
    machine = task.machine.checksum if task.machine else None
    inputs = [files.sha256, files.linked_sha256, protocol, machine, task.method, task.compare, _software_sha256()]
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()


def _written(task: Task) -> dict[str, str]:
    return {name: checksum(task.out / name) for name in plan_files_in(task.out)}


@cache
def _software_sha256() -> str:
    """Of the code and the bundled machine. A version number would miss a checkout that was edited or updated."""
    library = Path(__file__).parents[1]
    paths = [path for path in library.rglob("*") if path.suffix in (".py", ".json")]
    return checksum(*sorted(paths, key=Path.as_posix))
