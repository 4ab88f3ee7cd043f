"""Finds the vendor's plan among a user's files, with its structures and doses."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from GammaPlanLib.anatomy.registration import move_between
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.formats.dicom.exports import PlanFiles, only_plan, plans_among
from GammaPlanLib.formats.dicom.files import DicomFile
from GammaPlanLib.formats.dicom.pairing import beside_plan
from GammaPlanLib.formats.dicom.patient import identity_in, other_patient_warnings
from GammaPlanLib.formats.dicom.rtplan import read_prescriptions, read_vendor_plan
from GammaPlanLib.formats.dicom.selection import dicom_files, is_own_export, wrong_kind
from GammaPlanLib.formats.dose_input import DoseReader, in_gy
from GammaPlanLib.formats.file_kinds import kind_of
from GammaPlanLib.formats.folders import Contents, contents_of
from GammaPlanLib.formats.head_image import with_image
from GammaPlanLib.formats.image_input import image_in
from GammaPlanLib.formats.input_files import NothingThere, checksum
from GammaPlanLib.formats.inputs import IsWanted, read_with
from GammaPlanLib.formats.structure_input import StructureReader
from GammaPlanLib.recovery.vendor_plan import VendorExport, VendorPlan
from GammaPlanLib.support.errors import InputError

if TYPE_CHECKING:
    from GammaPlanLib.formats.archives import Unpacked

_WANTED = "the folder or zip that the vendor's system exported, or the RTPLAN in it"
_FRAME = "FrameOfReferenceUID"


def read_export(path: str | Path) -> VendorExport:
    """Read a plan that Leksell GammaPlan exported as DICOM.

    Args:
        path: A folder or zip with the RTPLAN, its structure set, and if possible its dose and images. Of several
            different plans, give the RTPLAN's own file.

    Returns:
        What `recover` needs: the `plan` as the vendor states it, the `structure_set`, the `doses` and `warnings`.
    """
    return read_with(Path(path), _ExportReader(None))


def export_on(path: Path, structure_set: StructureSet, is_wanted: IsWanted = lambda path: True) -> VendorExport:
    """The plan that goes with these structures. Raises `NothingThere` where there is no RTPLAN."""
    return read_with(path, _ExportReader(structure_set), is_wanted)


def prescriptions_on(path: Path, structure_set: StructureSet) -> VendorExport:
    """As `export_on`, but of any system's RTPLAN, and without its doses. `path` may be the structure set's file."""
    reader = _ExportReader(structure_set, read_prescriptions, with_doses=False)
    if not (path.is_file() and kind_of(path) == "dicom"):
        return read_with(path, reader)
    drawn = DicomFile.at(path)
    beside = dicom_files([other for other in sorted(path.parent.iterdir()) if kind_of(other) == "dicom"])[0]
    own = [files for files in plans_among([drawn, *beside]) if drawn in files.structures]
    if not own:
        raise NothingThere(f"No RTPLAN beside '{path}' refers to it.")
    return reader.export(Contents(path.parent), only_plan(own, path.parent))


@dataclass(frozen=True, eq=False)
class _ExportReader:
    structure_set: StructureSet | None
    read_plan: Callable[[Path], VendorPlan] = read_vendor_plan
    with_doses: bool = True

    def of_file(self, path: Path) -> VendorExport:
        if kind_of(path) != "dicom":
            path.stat()
            raise NothingThere(f"'{path}' is not DICOM. Give {_WANTED}.")
        file = DicomFile.at(path)
        if file.role != "plan":
            raise NothingThere(str(wrong_kind(file, _WANTED)))
        self.read_plan(path)
        contents, files = _with_its_files(file, path.absolute().parent)
        if not files.structures:  # an archive keeps each series in a folder of its own
            with suppress(InputError):
                wider = _with_its_files(file, path.absolute().parent.parent)
                contents, files = wider if wider[1].structures else (contents, files)
        return self.export(contents, files)

    def of_folder(self, contents: Contents, in_archives: Sequence[VendorExport]) -> VendorExport:
        files, errors = dicom_files(contents.dicom)
        plans = plans_among(files)
        if len(plans) + len(in_archives) > 1 and in_archives:
            raise InputError(
                f"'{contents.folder}' holds a plan in an archive, and another. Give the one that you mean."
            )
        if not (plans or in_archives):
            raise errors[0] if errors else NothingThere(f"'{contents.folder}' holds no RTPLAN. Give {_WANTED}.")
        if in_archives:
            return in_archives[0]
        chosen = only_plan(plans, contents.folder, self.structure_set)
        if errors and self.with_doses and not chosen.doses:  # it may be the dose
            raise errors[0]
        return self.export(contents, chosen)

    def retold(self, found: VendorExport, opened: "Unpacked") -> VendorExport:
        structure_set = self.structure_set or StructureReader().retold(found.structure_set, opened)
        return replace(found, structure_set=structure_set, warnings=tuple(map(opened.retold, found.warnings)))

    def export(self, contents: Contents, files: PlanFiles) -> VendorExport:
        plan = self.read_plan(files.plan.path)
        structure_set = self.structure_set or _structures(contents, files)
        plan, placed = _in_frame_of(structure_set, plan, files.plan)
        doses = [DoseReader(structure_set).of_file(planes[0].path) for planes in files.doses if self.with_doses]
        checksums = {files.plan.path.name: checksum(files.plan.path)}
        for dose in doses:
            checksums |= dose.checksums
        warnings = (*files.warnings, *placed, *(warning for dose in doses for warning in dose.warnings))
        return VendorExport(plan, structure_set, tuple(map(in_gy, doses)), warnings, checksums)


def _with_its_files(plan: DicomFile, folder: Path) -> tuple[Contents, PlanFiles]:
    contents = contents_of(folder)
    others = [file for file in dicom_files(contents.dicom)[0] if not file.path.samefile(plan.path)]
    found = [own for own in plans_among([plan, *others]) if own.plan is plan]
    return contents, found[0] if found else PlanFiles(plan, (), (), False)


def _structures(contents: Contents, files: PlanFiles) -> StructureSet:
    """Those that the plan refers to, or else whatever the folder holds: an image at the least, for the outline."""
    if wanted := {file.path for file in files.structures}:
        sets = [file for file in dicom_files(contents.dicom)[0] if file.role == "structures" or is_own_export(file)]
        unwanted = {file.path for file in sets} - wanted
        contents = replace(contents, dicom=[path for path in contents.dicom if path not in unwanted])
    with suppress(NothingThere):
        return StructureReader().of_folder(contents, ())
    found = with_image(*beside_plan(files.plan, dicom_files(contents.dicom)[0]))
    if found.image is None:
        with suppress(NothingThere):
            image, warnings = image_in(replace(contents, dicom=[]))
            found = replace(found, image=image, warnings=(*found.warnings, *warnings))
    if found.image is None:
        absent = (
            f"'{contents.folder}' holds neither the plan's structure set nor its images, and the dose depends on the "
            "head's outline. Export the structure set too, with the skull."
        )
        raise InputError(" ".join([absent, *found.warnings]))
    return found


def _in_frame_of(structure_set: StructureSet, plan: VendorPlan, file: DicomFile) -> tuple[VendorPlan, tuple[str, ...]]:
    identity, name = identity_in(file.header), f"'{file.path.name}'"
    warnings = other_patient_warnings(f"The plan {name}", identity, structure_set.dicom)
    own, wanted = identity.get(_FRAME, ""), structure_set.dicom.get(_FRAME, "")
    if own == wanted or not (own and wanted):
        return plan, warnings
    if move := move_between(own, wanted, structure_set.registrations):
        return plan.moved(move), (*warnings, move.told(f"the plan {name}"))
    unmoved = f"{name} is in another frame of reference than the structures. Their coordinates were taken to agree."
    return plan, (*warnings, unmoved)
