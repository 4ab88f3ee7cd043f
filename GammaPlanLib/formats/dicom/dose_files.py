"""Which DICOM files make up one dose, and whether it goes with the structures."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.registration import move_between
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.formats.dicom.files import DicomFile, items, numbers, read_dataset, text, whole_number
from GammaPlanLib.formats.dicom.patient import identity_in, other_patient_warnings
from GammaPlanLib.formats.dicom.rtdose import read_rtdose
from GammaPlanLib.formats.dicom.selection import distinct, doses_beside, with_labels
from GammaPlanLib.formats.dicom.spatial_registration import registrations_among
from GammaPlanLib.formats.input_files import reading
from GammaPlanLib.support.errors import InputError

_SHARED_BY_PLANES = ("PatientID", "FrameOfReferenceUID", "DoseSummationType", "DoseType", "Rows", "Columns")


def only_dose(files: Sequence[DicomFile], folder: Path) -> list[DicomFile]:
    doses = _doses(files)
    if len(doses) > 1:
        choices = with_labels([planes[0] for planes in doses], "DoseSummationType")
        hint = " A file of one plane stands for its whole dose." * any(len(planes) > 1 for planes in doses)
        raise InputError(f"'{folder}' holds {len(doses)} doses, and they are not added up. Give one: {choices}.{hint}")
    return doses[0]


def with_other_planes(file: DicomFile) -> list[DicomFile]:
    if not _is_one_plane(file):
        return [file]
    return next(planes for planes in _doses([file, *doses_beside(file.path)]) if file in planes)


def read_paired(
    files: Sequence[DicomFile], structure_set: StructureSet | None, beside: Callable[[], Sequence[DicomFile]]
) -> tuple[Volume, tuple[str, ...]]:
    """In the structures' frame, by a registration that lay beside them or lies `beside` the dose."""
    dose, warnings = read_rtdose([file.path for file in files])
    if structure_set is None:
        return dose, warnings
    identity, name = identity_in(files[0].header), f"'{files[0].path.name}'"
    warnings += other_patient_warnings(f"The dose {name}", identity, structure_set.dicom)
    own, wanted = identity.get("FrameOfReferenceUID", ""), structure_set.dicom.get("FrameOfReferenceUID", "")
    if own in ("", wanted):
        return dose, warnings
    registrations = (*structure_set.registrations, *registrations_among(beside()))
    if move := move_between(own, wanted, registrations):
        return Volume(dose.values, move.grid(dose.grid)), (*warnings, move.told(f"the dose {name}"))
    unused = "".join(f" The registration '{one.name}' does not link the two." for one in registrations[:1])
    if wanted:
        warnings += (
            f"{name} is in another frame of reference than the structures. "
            f"Their coordinates were taken to agree; check that they belong together.{unused}",
        )
    elif moving := [one for one in registrations if own in (one.source, one.target) and one.source != one.target]:
        warnings += (
            f"The registration '{moving[0].name}' was not applied to {name}. "
            "It is applied only with DICOM structures, and where no other transform is given.",
        )
    return dose, warnings


def _is_one_plane(file: DicomFile) -> bool:
    with reading(file.path):
        return whole_number(file.header, "NumberOfFrames", 1) == 1 and "Rows" in file.header


def _doses(files: Sequence[DicomFile]) -> list[list[DicomFile]]:
    """The files of each dose. Some systems give every plane a series of its own, and others every dose."""
    stacks: dict[Hashable, list[DicomFile]] = defaultdict(list)
    for file in distinct(files):
        stacks[_stack_of(file) if _is_one_plane(file) else file].append(file)
    doses: list[list[DicomFile]] = []
    for planes in stacks.values():
        by_series, by_folder = defaultdict(list), defaultdict(list)
        for file in planes:
            by_series[text(file.header, "SeriesInstanceUID")].append(file)
            by_folder[file.path.parent].append(file)
        doses += by_series.values() if 1 < len(by_series) < len(planes) else by_folder.values()
    return doses


def _stack_of(file: DicomFile) -> Hashable:
    """What the planes of one dose have in common, with the plan and the beams that they name."""
    with reading(file.path):
        dataset = read_dataset(file.path, with_pixels=False)
        plans = items(dataset, "ReferencedRTPlanSequence")
        groups = [group for plan in plans for group in items(plan, "ReferencedFractionGroupSequence")]
        beams = [text(beam, "ReferencedBeamNumber") for one in groups for beam in items(one, "ReferencedBeamSequence")]
        axes = [tuple(numbers(dataset, key).round(3)) for key in ("ImageOrientationPatient", "PixelSpacing")]
        named = [text(plan, "ReferencedSOPInstanceUID") for plan in plans]
        return (*(text(dataset, key) for key in _SHARED_BY_PLANES), *axes, *named, *beams)
