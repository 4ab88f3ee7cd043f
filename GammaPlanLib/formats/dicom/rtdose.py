"""Reads a DICOM RT dose."""

from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.formats.dicom.files import number, numbers, pixels, plane_axes_mm, read_dataset, text
from GammaPlanLib.formats.dicom.slice_stack import stacked
from GammaPlanLib.formats.input_files import damaged, reading
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError

_TOTALS = ("PLAN", "MULTI_PLAN", "PLAN_OVERVIEW", "RECORD", "")
_SAME_POSITION_MM = 0.05


def read_rtdose(path: Path, frame_of_reference: str = "") -> tuple[Volume, tuple[str, ...]]:
    """Gy from the grid; a DVH stored in the file is not looked at."""
    with reading(path):
        dataset = read_dataset(path)
        gy_per_unit = _gy_per_unit(dataset, path)
        stored = pixels(dataset, path)
        if len(stored) < 2:
            raise InputError(f"'{path}' holds the dose on one plane only. Export the whole dose grid.")
        axes_mm, normal = plane_axes_mm(dataset)
        corner_mm = numbers(dataset, "ImagePositionPatient", 3)
        offsets_mm = _along_normal(numbers(dataset, "GridFrameOffsetVector", len(stored)), corner_mm, normal, path)
        dose_gy = np.multiply(stored, gy_per_unit, dtype=np.float32)
        dose = stacked(dose_gy, corner_mm + offsets_mm[:, None] * normal, axes_mm, path, exact=True)
        return dose, _warnings(dataset, path, frame_of_reference)


def _gy_per_unit(dataset: Dataset, path: Path) -> float:
    units, scaling = text(dataset, "DoseUnits").upper(), number(dataset, "DoseGridScaling")
    if not dataset.get("PixelData"):
        raise InputError(f"'{path}' holds no dose grid (no PixelData). Export the dose with its grid.")
    if units != "GY":
        raise InputError(f"'{path}' is not in gray: DoseUnits is {units or 'missing'}. Export it as absolute dose.")
    if scaling is None or scaling <= 0:
        raise InputError(f"'{path}' has no usable DoseGridScaling, so its gray are unknown. Export it again.")
    if text(dataset, "DoseType").upper() == "ERROR":
        raise InputError(f"'{path}' is a difference of doses (DoseType ERROR). Export the plan's own dose.")
    return scaling


def _along_normal(offsets_mm: Floats, corner_mm: Floats, normal: Floats, path: Path) -> Floats:
    """DICOM PS3.3 C.8.8.3.2: distances from the first frame, or the z of each axial frame."""
    if abs(offsets_mm[0]) < 1e-3:
        return offsets_mm
    if abs(normal[2]) > 0.9999 and abs(offsets_mm[0] - corner_mm[2]) < _SAME_POSITION_MM:
        return np.asarray((offsets_mm - offsets_mm[0]) / normal[2])
    raise damaged(path, "GridFrameOffsetVector starts neither at 0 nor at the z of ImagePositionPatient")


def _warnings(dataset: Dataset, path: Path, frame_of_reference: str) -> tuple[str, ...]:
    warnings = []
    if (summation := text(dataset, "DoseSummationType").upper()) not in _TOTALS:
        warnings.append(f"'{path.name}' has DoseSummationType {summation}: it may be one part, and not the total.")
    if text(dataset, "DoseType").upper() == "EFFECTIVE":
        warnings.append(f"'{path.name}' holds biologically effective dose, not physical dose.")
    if frame_of_reference and text(dataset, "FrameOfReferenceUID") not in ("", frame_of_reference):
        warnings.append(
            f"'{path.name}' is in another frame of reference than the structures. "
            "Their coordinates were taken to agree; check that they belong together."
        )
    return tuple(warnings)
