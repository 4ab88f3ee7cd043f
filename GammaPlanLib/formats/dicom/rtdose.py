"""Reads a DICOM RT dose."""

from collections.abc import Sequence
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


def read_rtdose(paths: Sequence[Path]) -> tuple[Volume, tuple[str, ...]]:
    """Gy from the grid, of one file or of a file for each plane. A DVH stored in the file is not looked at."""
    planes_gy: list[Floats] = []
    corners, offsets = [], []
    for path in paths:
        with reading(path):
            dataset = read_dataset(path)
            gy_per_unit, stored = _gy_per_unit(dataset, path), pixels(dataset, path)
            axes_mm, normal = plane_axes_mm(dataset)
            corners.append(numbers(dataset, "ImagePositionPatient", 3))
            offsets.append(numbers(dataset, "GridFrameOffsetVector", len(stored) if len(stored) > 1 else None))
            planes_gy += list(np.multiply(stored, gy_per_unit, dtype=np.float32))
    path = paths[0]
    if len(planes_gy) < 2:
        raise InputError(f"'{path}' holds the dose on one plane only. Export the whole dose grid.")
    with reading(path):
        corners_mm: Floats
        if len(paths) == 1:
            corners_mm = corners[0] + _along_normal(offsets[0], corners[0], normal, path)[:, None] * normal
        else:
            corners_mm = _corners_of_files(np.array(corners), offsets, normal, path)
        dose = stacked(planes_gy, corners_mm, axes_mm, path, exact=True)
        return dose, _warnings(dataset, path) + (_lost_planes(corners_mm @ normal, path) if len(paths) > 1 else ())


def _corners_of_files(corners_mm: Floats, offsets: Sequence[Floats], normal: Floats, path: Path) -> Floats:
    """Each file has its own position; or all have that of the first plane, and an offset from it."""
    if np.ptp(corners_mm, axis=0).max() < _SAME_POSITION_MM and all(len(offset) == 1 for offset in offsets):
        offsets_mm = np.concatenate(offsets)
        absolute = abs(normal[2]) > 0.9999 and np.abs(offsets_mm - corners_mm[0, 2]).min() < _SAME_POSITION_MM
        at_an_end = min(abs(offsets_mm.min()), abs(offsets_mm.max())) < 1e-3
        along_mm = (offsets_mm - corners_mm[0, 2]) / normal[2] if absolute and not at_an_end else offsets_mm
        corners_mm = corners_mm + along_mm[:, None] * normal
    if np.diff(np.sort(corners_mm @ normal)).min() < _SAME_POSITION_MM:
        raise InputError(
            f"The files of one plane each in '{path.parent}' are of several doses, and cannot be told apart. "
            "Put each dose in a folder of its own, and give that folder."
        )
    return corners_mm


def _lost_planes(heights_mm: Floats, path: Path) -> tuple[str, ...]:
    heights_mm = np.sort(heights_mm)
    steps_mm = np.diff(heights_mm)
    if not (wide := np.flatnonzero(steps_mm > 1.5 * steps_mm.min())).size:
        return ()
    low_mm, high_mm = heights_mm[wide[0] : wide[0] + 2]
    more = f" and at {len(wide) - 1} more places" if len(wide) > 1 else ""
    return (
        f"The dose of '{path.name}' has no plane between {low_mm:.1f} and {high_mm:.1f} mm{more}. "
        "It was interpolated there; check that no file is missing.",
    )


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


def _warnings(dataset: Dataset, path: Path) -> tuple[str, ...]:
    warnings = []
    if (summation := text(dataset, "DoseSummationType").upper()) not in _TOTALS:
        warnings.append(f"'{path.name}' has DoseSummationType {summation}: it may be one part, and not the total.")
    if text(dataset, "DoseType").upper() == "EFFECTIVE":
        warnings.append(f"'{path.name}' holds biologically effective dose, not physical dose.")
    return tuple(warnings)
