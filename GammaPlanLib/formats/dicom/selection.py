"""Finds DICOM files, and picks one from among copies and rivals."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from pathlib import Path

from GammaPlanLib.formats.dicom.files import DicomFile, read_dataset, text
from GammaPlanLib.formats.dicom.rtstruct import rois_of
from GammaPlanLib.formats.file_kinds import kind_of
from GammaPlanLib.formats.folders import MAX_FILES, bundle_of, contents_of
from GammaPlanLib.formats.input_files import checksum, reading
from GammaPlanLib.support.about import MANUFACTURER
from GammaPlanLib.support.errors import InputError

_DESCRIPTIONS = {
    "structures": "a structure set",
    "segmentation": "a segmentation",
    "surface": "a surface mesh",
    "dose": "a dose",
    "plan": "an RTPLAN, which holds neither contours nor a dose grid",
    "image": "an image",
    "registration": "a registration",
    "other": "of a kind that is not read here",
}
_SURFACE_REMEDY = "Export it as RTSTRUCT or as a segmentation of voxels."
# By the start of their class's UID, which is far faster than parsing a folder of them.
_RT_CLASSES, _DOSE_CLASS = b"1.2.840.10008.5.1.4.1.1.481.", b"1.2.840.10008.5.1.4.1.1.481.2"
_REGISTRATION_CLASSES, _PLAN_CLASS = b"1.2.840.10008.5.1.4.1.1.66.", b"1.2.840.10008.5.1.4.1.1.481.5"
_META_BYTES, _START_BYTES = 256, 2048  # the class stands in the file's meta data, and again among its first tags


def dicom_files(paths: Sequence[Path]) -> tuple[list[DicomFile], list[InputError]]:
    """The files whose first tags can be read, and what is wrong with the others."""
    files, errors = [], []
    for path in paths:
        try:
            files.append(DicomFile.at(path))
        except InputError as error:
            errors.append(error)
    return files, errors


def files_beside(path: Path) -> list[DicomFile]:
    """Where the images and registrations of structures are looked for when their file itself is given."""
    return _beside(path, lambda start: _RT_CLASSES not in start[:_META_BYTES])


def companions_of_dose(path: Path) -> list[DicomFile]:
    """The registrations and plans beside it."""
    return with_bundled(_beside(path, _is_registration_or_plan), path)


def with_bundled(files: Sequence[DicomFile], path: Path) -> list[DicomFile]:
    """If `path` lies in an archive, its registrations and plans count wherever they lie in it."""
    bundle, known = bundle_of(path), {file.path for file in files}
    others = [other for other in contents_of(bundle).dicom if other not in known] if bundle else []
    return [*files, *_starting_so(others, _is_registration_or_plan)]


def _is_registration_or_plan(start: bytes) -> bool:
    return _REGISTRATION_CLASSES in start or _PLAN_CLASS in start


def doses_beside(path: Path) -> list[DicomFile]:
    return [file for file in _beside(path, lambda start: _DOSE_CLASS in start) if file.role == "dose"]


def _beside(path: Path, is_wanted: Callable[[bytes], bool]) -> list[DicomFile]:
    with suppress(OSError):
        others = sorted(path.parent.iterdir())[:MAX_FILES]
        return _starting_so([other for other in others if other != path and not other.name.startswith(".")], is_wanted)
    return []


def _starting_so(paths: Sequence[Path], is_wanted: Callable[[bytes], bool]) -> list[DicomFile]:
    wanted = []
    for path in paths:
        with suppress(OSError):
            if kind_of(path) == "dicom":
                with path.open("rb") as file:
                    if is_wanted(file.read(_START_BYTES)):
                        wanted.append(path)
    return dicom_files(wanted)[0]


def wrong_kind(file: DicomFile, wanted: str) -> InputError:
    modality = f" ({text(file.header, 'Modality')})" if file.role == "other" and text(file.header, "Modality") else ""
    remedy = _SURFACE_REMEDY if file.role == "surface" else f"Give {wanted}."
    return InputError(f"'{file.path}' is DICOM, but {_DESCRIPTIONS[file.role]}{modality}. {remedy}")


def unread_structures(files: Sequence[DicomFile]) -> dict[Path, str]:
    cause = f"is a DICOM surface mesh, which is not read here. {_SURFACE_REMEDY}"
    return {file.path: cause for file in files if file.role == "surface"}


def is_own_export(file: DicomFile) -> bool:
    return text(file.header, "Manufacturer") == MANUFACTURER


def only_structure_set(files: Sequence[DicomFile], folder: Path) -> DicomFile:
    sets = distinct(files, _contours)
    if len(sets) > 1:
        choices = with_labels(sets, "StructureSetLabel")
        raise InputError(f"'{folder}' holds {len(sets)} structure sets. Give one of them as the input: {choices}.")
    return sets[0]


def distinct(files: Sequence[DicomFile], content: Callable[[Path], Hashable] = checksum) -> list[DicomFile]:
    """A copy has the same UID and the same content; an edited file may have kept its UID."""
    uids = [text(file.header, "SOPInstanceUID") for file in files]
    first: dict[Hashable, DicomFile] = {}
    for file, uid in zip(files, uids, strict=True):
        first.setdefault((uid, content(file.path) if uids.count(uid) > 1 else None), file)
    return list(first.values())


def _contours(path: Path) -> Hashable:
    with reading(path):
        rois = rois_of(read_dataset(path), path)
    return tuple((roi.name, roi.point_mm, *(loop.tobytes() for loop in roi.loops_mm)) for roi in rois)


def with_labels(files: Sequence[DicomFile], label: str) -> str:
    patients = [text(file.header, "PatientID") or text(file.header, "PatientName") for file in files]
    whose = [f" of patient '{patient}'" if len(set(patients)) > 1 else "" for patient in patients]
    return "; ".join(
        f"'{f.path}' ({text(f.header, label) or 'no label'}{of})" for f, of in zip(files, whose, strict=True)
    )
