"""Which DICOM files make up one dose, and whether it goes with the structures."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.registration import Registration, move_between
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.formats.dicom.dose_plan import fractions_of
from GammaPlanLib.formats.dicom.files import DicomFile, items, numbers, read_dataset, text, whole_number
from GammaPlanLib.formats.dicom.patient import identity_in, other_patient_warnings
from GammaPlanLib.formats.dicom.rtdose import read_rtdose
from GammaPlanLib.formats.dicom.selection import distinct, doses_beside, is_own_export, with_labels
from GammaPlanLib.formats.dicom.spatial_registration import files_of, registrations_among
from GammaPlanLib.formats.dose_parts import PART_OF_DOSE
from GammaPlanLib.formats.found_dose import FoundDose
from GammaPlanLib.formats.input_files import checksum, reading
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_DOSE_VOXELS, check_voxel_count

_SHARED_BY_PLANES = ("PatientID", "FrameOfReferenceUID", "DoseSummationType", "DoseType", "Rows", "Columns")


def told(doses: Sequence[Sequence[DicomFile]]) -> str:
    """So that the user can choose one."""
    choices = with_labels([planes[0] for planes in doses], "DoseSummationType")
    return choices + (" (a file of one plane stands for its whole dose)" if any(len(own) > 1 for own in doses) else "")


def is_part(file: DicomFile) -> bool:
    """One of the fine grids that a plan's folder holds beside the whole dose."""
    return is_own_export(file) and text(file.header, "DoseComment").startswith(PART_OF_DOSE)


def with_other_planes(file: DicomFile) -> list[DicomFile]:
    if not _is_one_plane(file):
        return [file]
    return next(planes for planes in doses_among([file, *doses_beside(file.path)]) if file in planes)


def read_paired(
    files: Sequence[DicomFile],
    structure_set: StructureSet | None,
    beside: Sequence[DicomFile],
    transform: Path | None,
) -> FoundDose:
    """In the structures' frame, by a registration that lay beside them or lies `beside` the dose.

    The user's own `transform` takes the place of any such registration, and is left to the caller.
    """
    frames, *plane = files[0].voxel_shape
    check_voxel_count((frames * len(files), *plane), f"The dose '{files[0].path}'", MAX_DOSE_VOXELS)
    volume, warnings = read_rtdose([file.path for file in files])
    identity, name = identity_in(files[0].header), f"'{files[0].path.name}'"
    own = identity.get("FrameOfReferenceUID", "")
    digests, (fractions, plans) = {file.path: checksum(file.path) for file in files}, fractions_of(files[0], beside)
    dose = FoundDose(volume, warnings, digests, states_gy=True, frame=own, fractions=fractions, plans=plans)
    if structure_set is None:
        return dose
    warnings += other_patient_warnings(f"The dose {name}", identity, structure_set.dicom)
    wanted = structure_set.dicom.get("FrameOfReferenceUID", "")
    if own == wanted:
        return replace(dose, warnings=warnings)
    registrations = (*structure_set.registrations, *registrations_among(beside))
    if transform:
        overruled = [one for one in _of_frame(own, registrations) if one.name != transform.name]
        warnings += tuple(f"'{transform.name}' was applied to {name}, and not '{one.name}'." for one in overruled[:1])
    elif move := move_between(own, wanted, registrations):
        moved, warnings = Volume(volume.values, move.grid(volume.grid)), (*warnings, move.told(f"the dose {name}"))
        return replace(dose, volume=moved, warnings=warnings, placed_by=files_of(move, registrations))
    else:
        warnings += _unregistered(name, own, wanted, registrations)
    return replace(dose, warnings=warnings)


def _unregistered(name: str, own: str, wanted: str, registrations: Sequence[Registration]) -> tuple[str, ...]:
    """Warnings for a dose that stays where it is. A registration that may be meant for it is never passed over."""
    for one in _of_frame(own, registrations):
        why = "does not lead to that of the structures" if wanted else "the structures have none"
        why = why if own else "the dose names none"
        raise InputError(
            f"The registration '{one.name}' may be meant for the dose {name}, but it links frames of reference, and "
            f"{why}. Export the dose in the structures' coordinates, or give an earlier dose its transform. "
            "If the dose needs no registration, move that file away."
        )
    if not (own and wanted):
        return ()
    unused = "".join(f" The registration '{one.name}' does not link the two." for one in registrations[:1])
    return (
        f"{name} is in another frame of reference than the structures. "
        f"Their coordinates were taken to agree; check that they belong together.{unused}",
    )


def _of_frame(frame: str, registrations: Sequence[Registration]) -> list[Registration]:
    """Those that move this frame or move another into it, as far as is known: any may, if it or their own is not."""
    moving = [one for one in registrations if one.source != one.target or not one.source]
    return [one for one in moving if not (frame and one.source) or frame in (one.source, one.target)]


def _is_one_plane(file: DicomFile) -> bool:
    with reading(file.path):
        return whole_number(file.header, "NumberOfFrames", 1) == 1 and "Rows" in file.header


def doses_among(files: Sequence[DicomFile]) -> list[list[DicomFile]]:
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
