"""The RTSTRUCT of a plan: the input's structures, those made from them, and the artificial regions."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pydicom.dataset import Dataset
from pydicom.uid import RTStructureSetStorage

from GammaPlanLib.anatomy.region import REGION_COLOURS
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.dicom.export.contours import contours_of, region_contours
from GammaPlanLib.formats.dicom.export.header import item, new_object, short_text
from GammaPlanLib.formats.dicom.references import images_under
from GammaPlanLib.support import about
from GammaPlanLib.support.arrays import Floats

_GREY = (0.6, 0.6, 0.6)
_STUDY_CLASS_UID = "1.2.840.10008.3.1.2.3.1"
_ITEM, _CONTOUR_SEQUENCE = 0xFFFEE000, 0x30060040
_GEOMETRIC_TYPE, _POINT_COUNT, _CONTOUR_DATA = 0x30060042, 0x30060046, 0x30060050
_CONTOUR_IMAGE_SEQUENCE, _CLASS_UID, _INSTANCE_UID = 0x30060016, 0x00081150, 0x00081155


@dataclass(frozen=True, eq=False)
class _Roi:
    name: str
    kind: str  # DICOM's interpreted type
    colour: tuple[float, float, float]
    loops_mm: Sequence[Floats]


def structure_set_object(result: Result, identity: Mapping[str, str]) -> Dataset:
    rois = dict(enumerate(_rois(result), 1))
    frame_uid, given = identity["FrameOfReferenceUID"], result.case.structure_set.dicom
    dataset = new_object(RTStructureSetStorage, "RTSTRUCT", identity)
    dataset.update(
        item(
            StructureSetLabel="Research only",
            StructureSetName=about.MANUFACTURER,
            StructureSetDescription=about.DISCLAIMER,
            StructureSetDate=dataset.InstanceCreationDate,
            StructureSetTime=dataset.InstanceCreationTime,
            ApprovalStatus="UNAPPROVED",
            ReferencedFrameOfReferenceSequence=[_frame_of_reference(identity, given)],
            StructureSetROISequence=[
                item(ROINumber=n, ReferencedFrameOfReferenceUID=frame_uid, ROIName=name, ROIGenerationAlgorithm="")
                for n, name in zip(rois, _distinct_names([roi.name for roi in rois.values()]), strict=True)
            ],
            ROIContourSequence=[_drawing(number, roi, given) for number, roi in rois.items()],
            RTROIObservationsSequence=[
                item(ObservationNumber=n, ReferencedROINumber=n, RTROIInterpretedType=roi.kind, ROIInterpreter="")
                for n, roi in rois.items()
            ],
        )
    )
    return dataset


def _rois(result: Result) -> Iterator[_Roi]:
    case = result.case
    kinds = {organ.name: "ORGAN" for organ in case.organs} | {t.gtv.name: "GTV" for t in case.targets if t.gtv}
    kinds |= {target.name: "PTV" for target in case.targets} | ({case.outline.name: "EXTERNAL"} if case.outline else {})
    for structure in case.structure_set.structures:
        if structure.shape:
            kind, colour = kinds.get(structure.name, ""), structure.colour or _GREY
            yield _Roi(structure.name, kind, colour, contours_of(structure.shape))
        elif structure.point_mm:
            yield _Roi(structure.name, "MARKER", structure.colour or _GREY, [np.array([structure.point_mm])])
    targets = {target.name: target.ptv.solid for target in case.targets}
    for region in result.regions:
        loops_mm = region_contours(region.shape, targets[region.target])
        yield _Roi(region.name, "CONTROL", REGION_COLOURS[region.kind], loops_mm)


def _distinct_names(names: Sequence[str]) -> Iterator[str]:
    """A name that is cut short, or a region's that an earlier export holds already, could be taken."""
    taken = set()
    for number, name in enumerate(map(short_text, names), 1):
        yield f"{short_text(name, 58)}#{number}" if name.strip() in taken else name
        taken.add(name.strip())


def _frame_of_reference(identity: Mapping[str, str], given: Mapping[str, str]) -> Dataset:
    """With the images on which the input was drawn, where they are known."""
    frame = item(FrameOfReferenceUID=identity["FrameOfReferenceUID"])
    if all(given.get(key) for key in ("ImageSeriesUID", "ImageClassUID", "ImageUIDs")):
        uids = given["ImageUIDs"].split("\\")
        images = [item(ReferencedSOPClassUID=given["ImageClassUID"], ReferencedSOPInstanceUID=uid) for uid in uids]
        study = item(ReferencedSOPClassUID=_STUDY_CLASS_UID, ReferencedSOPInstanceUID=identity["StudyInstanceUID"])
        study.RTReferencedSeriesSequence = [
            item(SeriesInstanceUID=given["ImageSeriesUID"], ContourImageSequence=images)
        ]
        frame.RTReferencedStudySequence = [study]
    return frame


def _drawing(number: int, roi: _Roi, given: Mapping[str, str]) -> Dataset:
    """pydicom would make an object of each of a head's million numbers, so the contours are encoded here.

    Implicit VR stores no type, so bytes that are handed over as OB are read back as the sequence that they are.
    """
    drawing = item(ReferencedROINumber=number, ROIDisplayColor=[round(255 * part) for part in roi.colour])
    if roi.loops_mm:
        images = images_under(roi.loops_mm, given)
        contours = (
            (_contour_image(given["ImageClassUID"], image) if image else b"")
            + _element(_GEOMETRIC_TYPE, b"POINT" if len(loop) == 1 else b"CLOSED_PLANAR")
            + _element(_POINT_COUNT, b"%d" % len(loop))
            + _element(_CONTOUR_DATA, numbers)
            for loop, image, numbers in zip(roi.loops_mm, images, _decimal_strings(roi.loops_mm), strict=True)
        )
        drawing.add_new(_CONTOUR_SEQUENCE, "OB", b"".join(_element(_ITEM, contour) for contour in contours))
    return drawing


def _contour_image(class_uid: str, image_uid: str) -> bytes:
    uids = _element(_CLASS_UID, class_uid.encode(), b"\0") + _element(_INSTANCE_UID, image_uid.encode(), b"\0")
    return _element(_CONTOUR_IMAGE_SEQUENCE, _element(_ITEM, uids))


def _decimal_strings(loops_mm: Sequence[Floats]) -> Iterator[bytes]:
    """To a micrometre. Coordinates repeat, so each is spelt only once."""
    values = np.vstack(loops_mm).ravel().round(3) + 0.0
    distinct = np.unique(values)
    spelling = np.array([b"%.10g" % value for value in distinct.tolist()], object)
    ends = np.cumsum([loop.size for loop in loops_mm])
    for words in np.split(spelling[np.searchsorted(distinct, values)], ends[:-1]):
        yield b"\\".join(words.tolist())


def _element(tag: int, value: bytes, padding: bytes = b" ") -> bytes:
    value += padding * (len(value) % 2)
    return struct.pack("<HHI", tag >> 16, tag & 0xFFFF, len(value)) + value
