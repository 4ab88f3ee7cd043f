"""Picks the structure set, its images or the dose from among DICOM files, by following their references."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pydicom.dataset import Dataset

from GammaPlanLib.anatomy.contours.assembly import structures_from_contours
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.formats.dicom.files import DicomFile, read_dataset, text
from GammaPlanLib.formats.dicom.rtstruct import frame_of_reference, image_references, rois_of
from GammaPlanLib.formats.dicom.series import Series, series_among
from GammaPlanLib.formats.input_files import checksum, reading
from GammaPlanLib.support.about import MANUFACTURER
from GammaPlanLib.support.errors import InputError

IDENTITY_KEYWORDS = (
    "PatientName",
    "PatientID",
    "PatientBirthDate",
    "PatientSex",
    "StudyInstanceUID",
    "StudyID",
    "StudyDate",
    "StudyTime",
    "StudyDescription",
    "AccessionNumber",
    "ReferringPhysicianName",
    "FrameOfReferenceUID",
    "PositionReferenceIndicator",
    "PatientPosition",
)
_DESCRIPTIONS = {
    "structures": "a structure set",
    "dose": "a dose",
    "plan": "an RTPLAN, which holds neither contours nor a dose grid",
    "image": "an image",
    "other": "of a kind that is not read here",
}


def dicom_files(paths: Sequence[Path]) -> tuple[list[DicomFile], list[InputError]]:
    """The files whose first tags can be read, and what is wrong with the others."""
    files, errors = [], []
    for path in paths:
        try:
            files.append(DicomFile.at(path))
        except InputError as error:
            errors.append(error)
    return files, errors


def wrong_kind(file: DicomFile, wanted: str) -> InputError:
    return InputError(f"'{file.path}' is DICOM, but {_DESCRIPTIONS[file.role]}. Give {wanted}.")


def is_own_export(file: DicomFile) -> bool:
    return text(file.header, "Manufacturer") == MANUFACTURER


def only_structure_set(files: Sequence[DicomFile], folder: Path) -> DicomFile:
    distinct = _distinct(files, _contours)
    if len(distinct) > 1:
        listed = _listed(distinct, "StructureSetLabel")
        raise InputError(f"'{folder}' holds {len(distinct)} structure sets. Give one of them as the input: {listed}.")
    return distinct[0]


def only_dose(files: Sequence[DicomFile], folder: Path) -> DicomFile:
    distinct = _distinct(files, checksum)
    if len(distinct) > 1:
        listed = _listed(distinct, "DoseSummationType")
        raise InputError(f"'{folder}' holds {len(distinct)} doses, and they are not added up. Give one: {listed}.")
    return distinct[0]


def _distinct(files: Sequence[DicomFile], content: Callable[[Path], Hashable]) -> list[DicomFile]:
    """A copy has the same UID and the same content; an edited file may have kept its UID."""
    uids = [text(file.header, "SOPInstanceUID") for file in files]
    first: dict[Hashable, DicomFile] = {}
    for file, uid in zip(files, uids, strict=True):
        first.setdefault((uid, content(file.path) if uids.count(uid) > 1 else None), file)
    return list(first.values())


def _contours(path: Path) -> Hashable:
    with reading(path):
        rois = rois_of(read_dataset(path), path)
    return tuple((roi.name, *(loop.tobytes() for loop in roi.loops_mm)) for roi in rois)


def _listed(files: Sequence[DicomFile], label: str) -> str:
    patients = [text(file.header, "PatientID") or text(file.header, "PatientName") for file in files]
    whose = [f" of patient '{patient}'" if len(set(patients)) > 1 else "" for patient in patients]
    return "; ".join(
        f"'{f.path}' ({text(f.header, label) or 'no label'}{of})" for f, of in zip(files, whose, strict=True)
    )


def read_structure_set(path: Path, beside: Sequence[DicomFile], *, whole_folder: bool) -> StructureSet:
    """With `whole_folder` the user meant the files `beside` as input, and is told if they do not fit."""
    with reading(path):
        dataset = read_dataset(path)
        rois, identity = rois_of(dataset, path), _identity(dataset) | image_references(dataset)
        if frame := frame_of_reference(dataset):
            identity["FrameOfReferenceUID"] = frame
        candidates = series_among(beside)
        series = _referenced_series(identity, candidates)
        warnings = []
        if series is None and candidates and whole_folder:
            if len(candidates) == 1 and text(candidates[0].header, "PatientID") == text(dataset, "PatientID"):
                series = candidates[0]
                warnings.append(
                    "The images are in another frame of reference than the structure set. "
                    "Their coordinates were taken to agree; check that they belong together."
                )
            else:
                warnings.append("The report must do without the images: none belongs to the structure set.")
        structures = structures_from_contours(rois, series.spacing_mm if series else None)
        drawn = [structure for structure, roi in zip(structures, rois, strict=True) if roi.loops_mm]
        if drawn and not any(structure.shape for structure in structures):
            raise InputError(f"'{path}' holds no usable structure. '{drawn[0].name}' {drawn[0].flaw}")
        found = StructureSet(structures, None, identity, {path.name: checksum(path)}, tuple(warnings))
        return _with_position_warning(_with_series(found, series) if series else found)


def with_only_series(found: StructureSet, files: Sequence[DicomFile]) -> StructureSet:
    """Masks refer to nothing, so a series beside them is used only if there is no choice."""
    candidates = series_among(files)
    if len(candidates) == 1:
        return _with_position_warning(_with_series(found, candidates[0]))
    if candidates and found.image is None:
        warning = f"The report must do without the images: {len(candidates)} series lie beside the masks. Keep one."
        return replace(found, warnings=(*found.warnings, warning))
    return found


def _with_series(found: StructureSet, series: Series) -> StructureSet:
    image, warnings = series.image()
    paths = [file.path for _, file in series.slices]
    name = f"{len(paths)} {text(series.header, 'Modality')} images, in order of position"
    references = {
        "ImageSeriesUID": text(series.header, "SeriesInstanceUID"),
        "ImageClassUID": text(series.header, "SOPClassUID"),
        "ImageUIDs": "\\".join(text(file.header, "SOPInstanceUID") for _, file in series.slices),
    }
    return replace(
        found,
        image=image or found.image,
        dicom={**_identity(series.header), **found.dicom, **(references if all(references.values()) else {})},
        checksums={**found.checksums, **({name: checksum(*paths)} if image else {})},
        warnings=found.warnings + warnings,
    )


def _with_position_warning(found: StructureSet) -> StructureSet:
    position = found.dicom.get("PatientPosition", "").upper()
    if position in ("", "HFS"):
        return found
    warning = f"The patient position is {position}. Planning assumes head first and supine (HFS)."
    return replace(found, warnings=(*found.warnings, warning))


def _identity(dataset: Dataset) -> dict[str, str]:
    identity = {}
    for keyword in IDENTITY_KEYWORDS:
        with suppress(Exception):  # a garbled date is no reason to refuse the contours
            if value := text(dataset, keyword):
                identity[keyword] = value
    return identity


def _referenced_series(identity: dict[str, str], candidates: Sequence[Series]) -> Series | None:
    """The series that the set names, else the one with most of its images, else the largest in its frame."""
    if not candidates:
        return None
    uids = {identity.get("ImageSeriesUID"), *identity.get("ImageUIDs", "").split("\\")} - {"", None}
    frame = identity.get("FrameOfReferenceUID")

    def claim(series: Series) -> tuple[bool, int, bool]:
        same_patient = text(series.header, "PatientID") == identity.get("PatientID", "")
        return (
            text(series.header, "SeriesInstanceUID") in uids,
            sum(text(file.header, "SOPInstanceUID") in uids for file in series.files),
            same_patient and text(series.header, "FrameOfReferenceUID") == frame,
        )

    best = max(candidates, key=lambda series: (claim(series), len(series.files)))
    return best if any(claim(best)) else None
