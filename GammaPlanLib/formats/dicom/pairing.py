"""Reads DICOM structures, and finds the images that go with them by their references, frame and patient."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from GammaPlanLib.anatomy.contours.assembly import Roi, structures_from_contours
from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.registration import Move, Registration, move_between
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.formats.dicom import rtstruct
from GammaPlanLib.formats.dicom.files import DicomFile, read_dataset, text
from GammaPlanLib.formats.dicom.patient import are_two_patients, identity_in, other_patient_warnings
from GammaPlanLib.formats.dicom.references import references_to_images
from GammaPlanLib.formats.dicom.selection import with_bundled, with_labels
from GammaPlanLib.formats.dicom.series import Series, series_among
from GammaPlanLib.formats.dicom.spatial_registration import files_of, registrations_among
from GammaPlanLib.formats.head_image import ImageSource
from GammaPlanLib.formats.input_files import by_name, checksum, reading
from GammaPlanLib.support.errors import InputError

_FRAME = "FrameOfReferenceUID"


def read_drawn(
    drawn: Sequence[DicomFile], beside: Sequence[DicomFile], *, whole_folder: bool
) -> tuple[StructureSet, list[ImageSource]]:
    """One structure set, or segmentations; and the images among which to choose.

    With `whole_folder` the user meant the files `beside` as input, and is told if they do not fit.
    """
    candidates = series_among(beside)
    registrations = registrations_among(with_bundled(beside, drawn[0].path))
    read = _structure_set if drawn[0].role == "structures" else _segmentations
    found, series = read(drawn, candidates, registrations, whole_folder)
    found = replace(found, registrations=registrations)
    images = _images_for(found, candidates, series)
    if series:
        found = replace(found, dicom={**identity_in(series.header), **found.dicom, **_references_to(series)})
    elif candidates and whole_folder and not images:
        warning = "The report must do without the images: none belongs to the structures."
        found = replace(found, warnings=(*found.warnings, warning))
    return found, images


def beside_masks(found: StructureSet, files: Sequence[DicomFile]) -> tuple[StructureSet, list[ImageSource]]:
    """Masks refer to nothing, so any series may be theirs, as long as all are of one patient."""
    candidates = series_among(files)
    if any(are_two_patients(identity_in(one.header), identity_in(candidates[0].header)) for one in candidates):
        warning = "The DICOM images beside the masks are of several patients, and were left out. Keep those of one."
        return replace(found, warnings=(*found.warnings, warning)), []
    images = [replace(_source(one), identity=identity_in(one.header) | _references_to(one)) for one in candidates]
    return replace(found, registrations=registrations_among(files)), images


def beside_plan(plan: DicomFile, files: Sequence[DicomFile]) -> tuple[StructureSet, list[ImageSource]]:
    """No structures, and the images in the frame of reference of a plan whose structure set is absent."""
    candidates, identity = series_among(files), identity_in(plan.header)
    found = StructureSet((), None, identity, registrations=registrations_among(files))
    return found, _images_for(found, candidates, _drawn_on(identity, candidates, found.registrations, True))


def with_position_warning(found: StructureSet) -> StructureSet:
    position = found.dicom.get("PatientPosition", "").upper()
    if position in ("", "HFS"):
        return found
    warning = f"The patient position is {position}. Planning assumes head first and supine (HFS)."
    return replace(found, warnings=(*found.warnings, warning))


def _structure_set(
    drawn: Sequence[DicomFile], candidates: Sequence[Series], registrations: Sequence[Registration], whole_folder: bool
) -> tuple[StructureSet, Series | None]:
    path = drawn[0].path
    with reading(path):
        dataset = read_dataset(path)
        rois = rtstruct.rois_of(dataset, path, registrations)
        identity = identity_in(dataset) | rtstruct.image_references(dataset)
        if frame := rtstruct.frame_of_reference(dataset):
            identity[_FRAME] = frame
        series = _drawn_on(identity, candidates, registrations, whole_folder)
        structures = structures_from_contours(rois, series.spacing_mm if series else None)
        flawed = [one for one, roi in zip(structures, rois, strict=True) if one.flaw and _has_a_loop(roi)]
        if flawed and not any(one.shape or one.point_mm for one in structures):
            raise InputError(f"'{path}' holds no usable structure. '{flawed[0].name}' {flawed[0].flaw}")
        warnings, used = rtstruct.unlisted_warnings(dataset, path), {path: checksum(path)}
        for own_frame in sorted(set(rtstruct.frames_of_rois(dataset))):
            with suppress(InputError):  # which is then the flaw of those ROIs
                used |= files_of(move_between(own_frame, frame, registrations), registrations)
        return StructureSet(structures, None, identity, by_name(used), warnings), series


def _has_a_loop(roi: Roi) -> bool:
    return any(len(loop) > 2 for loop in roi.loops_mm)


def _segmentations(
    drawn: Sequence[DicomFile], candidates: Sequence[Series], registrations: Sequence[Registration], whole_folder: bool
) -> tuple[StructureSet, Series | None]:
    """Tools often write one file for each organ, so those of one patient and frame are read together."""
    from GammaPlanLib.formats.dicom.segmentation import (
        background_warnings_of,
        read_whole,
        referenced_images,
        segments_of,
    )

    structures: list[Structure] = []
    used: dict[Path, str] = {}
    warnings: list[str] = []
    shared, first_series = {}, None
    for file in drawn:
        with reading(file.path):
            dataset = read_whole(file)
            identity = identity_in(dataset) | referenced_images(dataset)
            series = _drawn_on(identity, candidates, registrations, whole_folder)
            if file is drawn[0]:
                shared, first_series = identity, series
            move = move_between(identity.get(_FRAME, ""), shared.get(_FRAME, ""), registrations)
            if are_two_patients(identity, shared) or (identity.get(_FRAME) != shared.get(_FRAME) and not move):
                raise InputError(
                    "The segmentations are of several patients or frames of reference. "
                    f"Give one of them as the input: {with_labels(drawn, 'SeriesDescription')}."
                )
            moved, last = (move.told(f"'{file.path.name}'"),) if move else (), max([0, *(s.number for s in structures)])
            for one in segments_of(dataset, file.path, series, move):
                structures.append(replace(one, number=last + one.number, warnings=one.warnings + moved))
            used |= {file.path: checksum(file.path), **files_of(move, registrations)}
            warnings += background_warnings_of(dataset, file.path)
    return StructureSet(tuple(structures), None, shared, by_name(used), tuple(warnings)), first_series


def _is_named(series: Series, identity: Mapping[str, str]) -> tuple[bool, int]:
    """Whether the structures name the series, and how many of its images."""
    uids = {identity.get("ImageSeriesUID"), *identity.get("ImageUIDs", "").split("\\")} - {"", None}
    named_images = sum(text(file.header, "SOPInstanceUID") in uids for file in series.files)
    return text(series.header, "SeriesInstanceUID") in uids, named_images


def _is_same_patient(series: Series, identity: Mapping[str, str]) -> bool:
    return text(series.header, "PatientID") == identity.get("PatientID", "")


def _drawn_on(
    identity: Mapping[str, str], candidates: Sequence[Series], registrations: Sequence[Registration], whole_folder: bool
) -> Series | None:
    """The series that the structures name, else the one with most of their images, else the largest in their frame.

    An anonymiser may have changed every UID, so the patient's only series will do, unless it is registered to them.
    """

    def claim(series: Series) -> tuple[bool, int, bool]:
        in_frame = _is_same_patient(series, identity) and text(series.header, _FRAME) == identity.get(_FRAME)
        return (*_is_named(series, identity), in_frame)

    best = max(candidates, key=lambda series: (claim(series), len(series.files)), default=None)
    if best is None or any(claim(best)):
        return best
    registered = text(best.header, _FRAME) in {frame for one in registrations for frame in (one.source, one.target)}
    alone = whole_folder and len(candidates) == 1 and _is_same_patient(best, identity)
    return best if alone and not registered else None


def _images_for(found: StructureSet, candidates: Sequence[Series], drawn_on: Series | None) -> list[ImageSource]:
    """The series drawn on, and the patient's others that lie in the same frame or are registered to it."""
    identity, images = found.dicom, []
    for series in candidates:
        frame, named = text(series.header, _FRAME), any(_is_named(series, identity))
        if series is drawn_on:
            warnings = other_patient_warnings("The series of images", identity_in(series.header), identity)
            if not named and frame != identity.get(_FRAME):
                warnings += (
                    "The images are in another frame of reference than the structures. "
                    "Their coordinates were taken to agree; check that they belong together.",
                )
            images.append(replace(_source(series, None, warnings), referred_to=named))
        elif _is_same_patient(series, identity):
            with suppress(InputError):  # a plan never fails for its images
                move = move_between(frame, identity.get(_FRAME, ""), found.registrations)
                if (move or frame == identity.get(_FRAME)) and (len(series.files) > 1 or len(series.slices) > 1):
                    images.append(_source(series, move, moved_by=files_of(move, found.registrations)))
    return images


def _source(
    series: Series, move: Move | None = None, warnings: tuple[str, ...] = (), moved_by: Mapping[Path, str] | None = None
) -> ImageSource:
    modality, description = (text(series.header, key) for key in ("Modality", "SeriesDescription"))
    name = (
        f"the {modality} series " + (f"'{description}' " if description else "") + f"of '{series.files[0].path.name}'"
    )

    def read() -> tuple[Volume | None, tuple[str, ...]]:
        image, own = series.image()
        if image and move:
            return Volume(image.values, move.grid(image.grid)), (*warnings, *own, move.told(name))
        return image, warnings + own

    def checksums() -> dict[str, str]:
        paths = [file.path for file in series.used_files]
        return {f"{len(series.slices)} {modality} images, in order of position": checksum(*paths)} | by_name(
            moved_by or {}
        )

    return ImageSource(name, read, checksums)


def _references_to(series: Series) -> dict[str, str]:
    if not series.slices:
        return {}
    uids = [text(file.header, "SOPInstanceUID") for file in series.used_files]
    corners_mm = np.array([one.corner_mm for one in series.slices])
    series_uid, class_uid = (text(series.header, key) for key in ("SeriesInstanceUID", "SOPClassUID"))
    return references_to_images(series_uid, class_uid, uids, corners_mm, series.slices[0].normal)
