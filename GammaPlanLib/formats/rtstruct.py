"""Reads a DICOM RT structure set."""

from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset

from GammaPlanLib.anatomy.contours import Roi
from GammaPlanLib.formats.dicom_files import numbers, text
from GammaPlanLib.formats.input_files import damaged

_LINE_TYPES = ("OPEN_PLANAR", "OPEN_NONPLANAR")
_OPEN_TYPES = ("POINT", *_LINE_TYPES)


def rois_of(dataset: Dataset, path: Path) -> list[Roi]:
    """Names and contours are joined by ROI number, never by position."""
    if "StructureSetROISequence" not in dataset or "ROIContourSequence" not in dataset:
        raise damaged(path, "it lacks its list of structures or of contours")
    drawings = defaultdict(list)
    for drawing in dataset.ROIContourSequence:
        drawings[int(drawing.ReferencedROINumber)].append(drawing)
    listed = [int(item.ROINumber) for item in dataset.StructureSetROISequence]
    if unnamed := set(drawings) - set(listed):
        raise damaged(path, f"it has contours of ROI number {min(unnamed)}, which it does not list")
    rois, frame = [], frame_of_reference(dataset)
    for number, item in zip(listed, dataset.StructureSetROISequence, strict=True):
        name = _name(item, dataset) or f"ROI {number}"
        if listed.count(number) > 1:
            flaw = f"shares its number, {number}, with another, so their contours are mixed. Export the set again."
            rois.append(Roi(name, number, (), flaw=flaw))
        elif text(item, "ReferencedFrameOfReferenceUID") not in ("", frame):
            roi = _roi(name, number, drawings[number])
            warning = f"'{name}' is in another frame of reference than the other structures; check its position."
            rois.append(replace(roi, warnings=(*roi.warnings, warning)))
        else:
            rois.append(_roi(name, number, drawings[number]))
    return rois


def frame_of_reference(dataset: Dataset) -> str:
    """That of most ROIs; a set may list those of other registered images too."""
    of_rois = [text(item, "ReferencedFrameOfReferenceUID") for item in dataset.StructureSetROISequence]
    listed = [text(item, "FrameOfReferenceUID") for item in dataset.get("ReferencedFrameOfReferenceSequence") or ()]
    commonest = [frame for frame, _ in Counter(of_rois).most_common()]
    return next(filter(None, [*commonest, *listed, text(dataset, "FrameOfReferenceUID")]), "")


def referenced_uids(dataset: Dataset) -> set[str]:
    """Of the series and the images on which the contours were drawn."""
    frame, uids = frame_of_reference(dataset), set()
    for item in dataset.get("ReferencedFrameOfReferenceSequence") or ():
        if text(item, "FrameOfReferenceUID") in ("", frame):
            for element in item.iterall():
                if element.keyword in ("SeriesInstanceUID", "ReferencedSOPInstanceUID") and element.value:
                    uids.add(str(element.value))
    return uids


def _name(item: Dataset, dataset: Dataset) -> str:
    """Scripts often write UTF-8 without declaring it; Latin-1 text is hardly ever valid as UTF-8."""
    name = text(item, "ROIName")
    if text(dataset, "SpecificCharacterSet") in ("", "ISO_IR 6", "ISO_IR 100"):
        try:
            return name.encode("latin-1").decode("utf-8")
        except UnicodeError:
            pass
    return name


def _roi(name: str, number: int, drawings: list[Dataset]) -> Roi:
    colour = _colour(drawings[0]) if drawings else None
    contours = [contour for drawing in drawings for contour in drawing.get("ContourSequence") or ()]
    closed = [contour for contour in contours if _type(contour) not in _OPEN_TYPES]
    if contours and not closed:
        return Roi(name, number, (), colour, "is a point or a line, so has no volume. Draw it as closed contours.")
    loops_mm = []
    try:
        for contour in closed:
            values, count = numbers(contour, "ContourData"), numbers(contour, "NumberOfContourPoints")
            # A count that is one out is common: writers differ on whether a repeated first point counts.
            if len(values) % 3 or (len(count) and abs(count[0] - len(values) // 3) > 1):
                raise ValueError("ContourData does not hold three numbers for each of NumberOfContourPoints")
            loops_mm.append(values.reshape(-1, 3))
    except ValueError as error:
        return Roi(name, number, (), colour, f"is damaged: {error}. Export the structure set again.")
    lines = sum(_type(contour) in _LINE_TYPES and _has_corner(contour) for contour in contours)
    warnings = (f"'{name}' has {lines} open contours, which enclose nothing and were left out.",) if lines else ()
    return Roi(name, number, loops_mm, colour, warnings=warnings)


def _type(contour: Dataset) -> str:
    return text(contour, "ContourGeometricType").upper()


def _has_corner(contour: Dataset) -> bool:
    return text(contour, "NumberOfContourPoints") not in ("1", "2")


def _colour(drawing: Dataset) -> tuple[float, float, float] | None:
    try:
        red, green, blue = np.clip(numbers(drawing, "ROIDisplayColor", 3) / 255, 0, 1).tolist()
    except ValueError:
        return None
    return red, green, blue
