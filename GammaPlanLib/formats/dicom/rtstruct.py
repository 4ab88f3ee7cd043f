"""Reads a DICOM RT structure set."""

import struct
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset
from pydicom.tag import Tag

from GammaPlanLib.anatomy.contours.assembly import Roi
from GammaPlanLib.anatomy.registration import Registration, move_between
from GammaPlanLib.formats.dicom.files import code, items, name_in, numbers, text, whole_number
from GammaPlanLib.formats.input_files import Malformed, damaged
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_POSITION_MM

_CONTOUR_DATA = Tag("ContourData")
_LINE_TYPES = ("OPEN_PLANAR", "OPEN_NONPLANAR")
_OPEN_TYPES = ("POINT", *_LINE_TYPES)
_ROI_CONTOUR_TAG, _CONTOUR_DATA_TAG, _OBSERVATIONS_TAG = (struct.pack("<HH", 0x3006, n) for n in (0x39, 0x50, 0x80))


def rois_of(dataset: Dataset, path: Path, registrations: Sequence[Registration] = ()) -> list[Roi]:
    """Names and contours are joined by ROI number, never by position."""
    if "StructureSetROISequence" not in dataset or "ROIContourSequence" not in dataset:
        raise damaged(path, "it lacks its list of structures or of contours")
    drawings = _drawings(dataset)
    _check_none_lost(dataset, path)
    entries, frame, rois = items(dataset, "StructureSetROISequence"), frame_of_reference(dataset), []
    listed = [whole_number(item, "ROINumber") for item in entries]
    for number, item in zip(listed, entries, strict=True):
        name = name_in(item, "ROIName", dataset) or f"ROI {number}"
        if listed.count(number) > 1:
            flaw = f"shares its number, {number}, with another, so their contours are mixed. Export the set again."
            rois.append(Roi(name, number, (), flaw=flaw))
        else:
            own_frame = text(item, "ReferencedFrameOfReferenceUID") or frame
            rois.append(_in_frame(_roi(name, number, drawings[number]), own_frame, frame, registrations))
    return rois + [_roi(f"ROI {number}", number, drawings[number]) for number in _unlisted(dataset)]


def unlisted_warnings(dataset: Dataset, path: Path) -> tuple[str, ...]:
    return tuple(
        f"'{path.name}' has contours of ROI number {number}, which it does not list. They are given as 'ROI {number}'."
        for number in _unlisted(dataset)
    )


def _drawings(dataset: Dataset) -> dict[int, list[Dataset]]:
    drawings = defaultdict(list)
    for drawing in items(dataset, "ROIContourSequence"):
        drawings[whole_number(drawing, "ReferencedROINumber")].append(drawing)
    return drawings


def _unlisted(dataset: Dataset) -> list[int]:
    """The numbers of contours that have no name."""
    drawings = _drawings(dataset)
    listed = {whole_number(item, "ROINumber") for item in items(dataset, "StructureSetROISequence")}
    return sorted(n for n in drawings.keys() - listed if any(items(one, "ContourSequence") for one in drawings[n]))


def _in_frame(roi: Roi, own_frame: str, frame: str, registrations: Sequence[Registration]) -> Roi:
    if own_frame == frame:
        return roi
    try:
        move = move_between(own_frame, frame, registrations)
    except InputError as error:
        return replace(roi, loops_mm=(), point_mm=None, flaw=f"is in another frame of reference. {error}")
    if move is None:
        warning = f"'{roi.name}' is in another frame of reference than the other structures; check its position."
        return replace(roi, warnings=(*roi.warnings, warning))
    roi = replace(roi, warnings=(*roi.warnings, move.told(f"'{roi.name}'")))
    if roi.point_mm:
        return _marks(roi, move.points_mm(np.array([roi.point_mm])))
    return replace(roi, loops_mm=[move.points_mm(loop) for loop in roi.loops_mm])


def _check_none_lost(dataset: Dataset, path: Path) -> None:
    """One wrong byte in a length makes a contour swallow its neighbour, and pydicom does not notice."""
    content = path.read_bytes()
    start, end = content.find(_ROI_CONTOUR_TAG), content.rfind(_OBSERVATIONS_TAG)
    stored = content.count(_CONTOUR_DATA_TAG, max(start, 0), end if end > start else len(content))
    sequences = (items(drawing, "ContourSequence") for drawing in items(dataset, "ROIContourSequence"))
    parsed = sum(_CONTOUR_DATA in contour for sequence in sequences for contour in sequence)
    if parsed < stored:
        raise damaged(path, f"only {parsed} of its {stored} contours can be found")


def frames_of_rois(dataset: Dataset) -> list[str]:
    return [text(item, "ReferencedFrameOfReferenceUID") for item in items(dataset, "StructureSetROISequence")]


def frame_of_reference(dataset: Dataset) -> str:
    """That of most ROIs; a set may list those of other registered images too."""
    listed = [text(item, "FrameOfReferenceUID") for item in items(dataset, "ReferencedFrameOfReferenceSequence")]
    commonest = [frame for frame, _ in Counter(frames_of_rois(dataset)).most_common()]
    return next(filter(None, [*commonest, *listed, text(dataset, "FrameOfReferenceUID")]), "")


def image_references(dataset: Dataset) -> dict[str, str]:
    """The series on which the contours were drawn, its class, and its images' UIDs joined by backslashes."""
    frame = frame_of_reference(dataset)
    listed = [
        series
        for item in items(dataset, "ReferencedFrameOfReferenceSequence")
        if text(item, "FrameOfReferenceUID") in ("", frame)
        for study in items(item, "RTReferencedStudySequence")
        for series in items(study, "RTReferencedSeriesSequence")
    ]
    if not listed:
        return {}
    images = items(listed[0], "ContourImageSequence")
    references = {
        "ImageSeriesUID": text(listed[0], "SeriesInstanceUID"),
        "ImageClassUID": text(images[0], "ReferencedSOPClassUID") if images else "",
        "ImageUIDs": "\\".join(filter(None, (text(image, "ReferencedSOPInstanceUID") for image in images))),
    }
    return {key: value for key, value in references.items() if value}


def _roi(name: str, number: int, drawings: list[Dataset]) -> Roi:
    colour = _colour(drawings[0]) if drawings else None
    contours = [contour for drawing in drawings for contour in items(drawing, "ContourSequence")]
    typed = [(code(contour, "ContourGeometricType"), contour) for contour in contours]
    closed = [contour for kind, contour in typed if kind not in _OPEN_TYPES]
    try:
        loops_mm = [_points_mm(contour) for contour in closed]
        marks_mm = [] if closed else [_points_mm(contour) for contour in contours]
    except Malformed as error:
        return Roi(name, number, (), colour, f"is damaged: {error}. Export the structure set again.")
    if marks_mm:
        return _marks(Roi(name, number, (), colour), np.unique(np.vstack(marks_mm), axis=0))
    lines = sum(kind in _LINE_TYPES and _has_corner(contour) for kind, contour in typed)
    warnings = (f"'{name}' has {lines} open contours, which enclose nothing and were left out.",) if lines else ()
    even_odd = any(kind == "CLOSEDPLANAR_XOR" for kind, _ in typed)
    return Roi(name, number, loops_mm, colour, warnings=warnings, even_odd=even_odd)


def _points_mm(contour: Dataset) -> Floats:
    values, count = numbers(contour, "ContourData"), numbers(contour, "NumberOfContourPoints")
    # A count that is one out is common: writers differ on whether a repeated first point counts.
    if len(values) % 3 or (len(count) and abs(count[0] - len(values) // 3) > 1):
        raise Malformed("ContourData does not hold three numbers for each of NumberOfContourPoints")
    return values.reshape(-1, 3)


def _marks(roi: Roi, points_mm: Floats) -> Roi:
    """An ROI with no closed contour."""
    if len(points_mm) > 1:
        return replace(roi, flaw="is a line or several points, so has no volume. Draw it as closed contours.")
    if not len(points_mm):
        return roi
    if np.abs(points_mm).max() > MAX_POSITION_MM:
        return replace(roi, flaw="is a point far outside any patient. Export it again.")
    x, y, z = points_mm[0].tolist()
    return replace(roi, point_mm=(x, y, z))


def _has_corner(contour: Dataset) -> bool:
    return text(contour, "NumberOfContourPoints") not in ("1", "2")


def _colour(drawing: Dataset) -> tuple[float, float, float] | None:
    try:
        red, green, blue = np.clip(numbers(drawing, "ROIDisplayColor", 3) / 255, 0, 1).tolist()
    except Malformed:
        return None
    return red, green, blue
