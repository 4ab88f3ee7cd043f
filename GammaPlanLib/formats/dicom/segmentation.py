"""Reads a DICOM segmentation (PS3.3 C.8.20): binary, fractional or a label map. Empty frames may be left out."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.registration import Move
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.formats.dicom.files import bit_planes, items, name_in, numbers, pixels, text, whole_number
from GammaPlanLib.formats.dicom.frame_lattice import Lattice, lattice_of
from GammaPlanLib.formats.dicom.frames import Frame, frames_of
from GammaPlanLib.formats.dicom.series import Series
from GammaPlanLib.formats.input_files import Malformed
from GammaPlanLib.support.arrays import Integers, Mask
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_EXTENT_MM, check_voxel_count

_XYZ_TO_RGB = np.array([[3.1339, -1.6169, -0.4906], [-0.9788, 1.9161, 0.0335], [0.0719, -0.2290, 1.4052]])  # D50
_WHITE = np.array([0.9642, 1.0, 0.8249])


@dataclass(frozen=True, eq=False)
class _Patch:
    """A segment's pixels in one frame, cropped."""

    mask: Mask
    low: Integers  # layer, row and column in the lattice
    layers: int


def segments_of(dataset: Dataset, path: Path, series: Series | None, move: Move | None = None) -> list[Structure]:
    """`series` holds the images on which it was drawn, if they are there."""
    kind = text(dataset, "SegmentationType").upper()
    described = {whole_number(item, "SegmentNumber"): item for item in items(dataset, "SegmentSequence")}
    if kind not in ("BINARY", "FRACTIONAL", "LABELMAP"):
        raise InputError(f"'{path}' is a segmentation of type {kind or 'unknown'}. Export a binary one, or RTSTRUCT.")
    if not described or len(described) < len(items(dataset, "SegmentSequence")) or not dataset.get("PixelData"):
        raise Malformed("it lacks its pixels, or a list of segments each with a number of its own")
    frames = frames_of(dataset)
    if "ImagePositionPatient" not in frames[0].group("PlanePositionSequence"):
        raise InputError(f"'{path}' does not say where its frames lie in the patient. Export it with their positions.")
    lattice, patches, has_fractions = lattice_of(frames, series, path), defaultdict(list), set()
    for frame, number, mask, is_fractional in _masks(dataset, frames, kind, path):
        rows, columns = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
        has_fractions |= {number} if is_fractional else set()
        if rows.size:
            cropped = mask[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].copy()
            low = lattice.first[frame.index] + (0, rows[0], columns[0])
            patches[number].append(_Patch(cropped, low, int(lattice.layers[frame.index])))
    structures = []
    for number in sorted({*described, *patches} - ({_background(dataset)} if kind == "LABELMAP" else set())):
        item = described.get(number, Dataset())
        name = name_in(item, "SegmentLabel", dataset) or f"Segment {number}"
        warnings = [f"'{name}' holds fractions. It was taken as the voxels of one half or more."] * (
            number in has_fractions
        )
        warnings += [f"'{name}' has voxels, but '{path.name}' does not list it."] * (number not in described)
        shape = _shape(patches[number], lattice, move, path) if patches[number] else None
        structures.append(Structure(name, shape, number, _colour(item), (*lattice.warnings, *warnings)))
    return structures


def referenced_images(dataset: Dataset) -> dict[str, str]:
    """As `StructureSet.dicom` holds them."""
    for series in items(dataset, "ReferencedSeriesSequence"):
        images = items(series, "ReferencedInstanceSequence")
        references = {
            "ImageSeriesUID": text(series, "SeriesInstanceUID"),
            "ImageClassUID": text(images[0], "ReferencedSOPClassUID") if images else "",
            "ImageUIDs": "\\".join(filter(None, (text(image, "ReferencedSOPInstanceUID") for image in images))),
        }
        return {key: value for key, value in references.items() if value}
    return {}


def _background(dataset: Dataset) -> int:
    return whole_number(dataset, "PixelPaddingValue", 0)


def _masks(dataset: Dataset, frames: Sequence[Frame], kind: str, path: Path) -> Iterator[tuple[Frame, int, Mask, bool]]:
    """For each segment in each frame: its number, its pixels, and whether any are neither in nor out."""
    planes = bit_planes(dataset, path) if whole_number(dataset, "BitsAllocated") == 1 else pixels(dataset, path)
    whole = whole_number(dataset, "MaximumFractionalValue", 255) if kind == "FRACTIONAL" else 1
    first, *others = items(dataset, "SegmentSequence")
    only = None if others else whole_number(first, "SegmentNumber")
    background = _background(dataset)
    for frame, plane in zip(frames, planes, strict=True):
        if kind == "LABELMAP":
            for number in np.unique(plane[plane != background]).tolist():
                yield frame, number, plane == number, False
            continue
        identified = frame.group("SegmentIdentificationSequence")
        number = whole_number(identified, "ReferencedSegmentNumber", only)
        yield frame, number, plane >= whole / 2, whole > 1 and bool(((plane > 0) & (plane < whole)).any())


def _shape(patches: Sequence[_Patch], lattice: Lattice, move: Move | None, path: Path) -> VoxelShape:
    lows = np.array([patch.low for patch in patches])
    highs = lows + [(patch.layers, *patch.mask.shape) for patch in patches]
    low, size = lows.min(axis=0), highs.max(axis=0) - lows.min(axis=0)
    if (size * np.linalg.norm(lattice.axes_mm, axis=1)).max() > MAX_EXTENT_MM:
        raise Malformed(f"a segment is over {MAX_EXTENT_MM:.0f} mm long")
    check_voxel_count(size.tolist(), f"A segment of '{path}'")
    mask = np.zeros(size, bool)
    for patch, start, stop in zip(patches, lows - low, highs - low, strict=True):
        mask[tuple(map(slice, start, stop))] |= patch.mask
    layers, rows, columns = mask.shape
    grid = Grid((layers, rows, columns), lattice.origin_mm + low @ lattice.axes_mm, lattice.axes_mm)
    return VoxelShape(mask, move.grid(grid) if move else grid)


def _colour(segment: Dataset) -> tuple[float, float, float] | None:
    """From CIELab in 16 bits (PS3.3 C.10.7.1.1) to sRGB."""
    try:
        stored = numbers(segment, "RecommendedDisplayCIELabValue", 3) / 65535
    except Malformed:
        return None
    lightness, a, b = stored * (100, 255, 255) - (0, 128, 128)
    roots = (lightness + 16) / 116 + np.array([a / 500, 0, -b / 200])
    xyz = _WHITE * np.where(roots > 6 / 29, roots**3, 3 * (6 / 29) ** 2 * (roots - 4 / 29))
    linear = (_XYZ_TO_RGB @ xyz).clip(0, 1)
    red, green, blue = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear).tolist()
    return red, green, blue
