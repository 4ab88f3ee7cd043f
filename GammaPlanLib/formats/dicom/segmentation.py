"""Reads a DICOM segmentation (PS3.3 C.8.20): binary, fractional or a label map. Empty frames may be left out."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom.dataset import Dataset

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.registration import Move
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.formats.dicom.files import (
    DicomFile,
    bit_planes,
    items,
    name_in,
    numbers,
    pixels,
    read_dataset,
    text,
    whole_number,
)
from GammaPlanLib.formats.dicom.frame_lattice import Lattice, lattice_of
from GammaPlanLib.formats.dicom.frames import Frame, frames_of
from GammaPlanLib.formats.dicom.series import Series
from GammaPlanLib.formats.images.label_values import background_warnings
from GammaPlanLib.formats.input_files import Malformed, reading
from GammaPlanLib.support.arrays import Integers, Mask
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_EXTENT_MM, check_voxel_count

_ALL_UNDER_HALF = "holds only fractions under one half. Threshold it, and export it as a binary segmentation."
_XYZ_TO_RGB = np.array([[3.1339, -1.6169, -0.4906], [-0.9788, 1.9161, 0.0335], [0.0719, -0.2290, 1.4052]])  # D50
_WHITE = np.array([0.9642, 1.0, 0.8249])


@dataclass(frozen=True, eq=False)
class _Patch:
    """A segment's pixels in one frame, cropped."""

    mask: Mask
    low: Integers  # layer, row and column in the lattice
    layers: int

    @property
    def size(self) -> Integers:
        return np.array([self.layers, *self.mask.shape])


@dataclass(frozen=True)
class _Fractions:
    """The stored values of one fractional segment."""

    whole: int  # the value of a voxel that lies wholly inside
    levels: set[int]  # those above 0

    @classmethod
    def of(cls, dataset: Dataset, frames: Sequence[Frame], planes: NDArray[Any]) -> dict[int, "_Fractions"]:
        whole = whole_number(dataset, "MaximumFractionalValue", 255)
        found: dict[int, _Fractions] = {}
        for frame, plane in zip(frames, planes, strict=True):
            found.setdefault(_segment_in(frame), cls(whole, set())).levels.update(np.unique(plane[plane > 0]).tolist())
        return found

    @property
    def least(self) -> float:
        """That a voxel needs to count. With only one value besides 0, the segment is a plain mask."""
        return min(self.levels) if len(self.levels) == 1 else max(self.whole / 2, 0.5)

    def warnings(self, name: str) -> list[str]:
        if all(level >= self.whole for level in self.levels):
            return []
        if len(self.levels) == 1:
            return [
                f"'{name}' holds only 0 and {self.least}, where a whole voxel is {self.whole}. It was read as a mask."
            ]
        return [f"'{name}' holds fractions. It was taken as the voxels of one half or more."]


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
    lattice, patches = lattice_of(frames, series, path), defaultdict(list)
    planes = bit_planes(dataset, path) if whole_number(dataset, "BitsAllocated") == 1 else pixels(dataset, path)
    fractions = (
        _Fractions.of(dataset, frames, planes) if kind == "FRACTIONAL" and isinstance(planes, np.ndarray) else {}
    )
    for frame, number, mask in _masks(dataset, frames, planes, fractions):
        rows, columns = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
        if rows.size:
            cropped = mask[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].copy()
            low = lattice.first[frame.index] + (0, rows[0], columns[0])
            patches[number].append(_Patch(cropped, low, int(lattice.layers[frame.index])))
    _check_sizes([_box(own)[1] for own in patches.values()], lattice, path)
    structures = []
    for number in sorted({*described, *patches} - {_background(dataset)}):
        item = described.get(number, Dataset())
        name, warnings = _name(item, number, dataset), list(lattice.warnings)
        if number in fractions:
            warnings += fractions[number].warnings(name)
        if number not in described:
            warnings.append(f"'{name}' has voxels, but '{path.name}' does not list it.")
        shape = _shape(patches[number], lattice, move) if number in patches else None
        flaw = _ALL_UNDER_HALF if shape is None and number in fractions and fractions[number].levels else ""
        structures.append(Structure(name, shape, number, _colour(item), tuple(warnings), flaw))
    return structures


def read_whole(file: DicomFile) -> Dataset:
    check_voxel_count(file.voxel_shape, f"'{file.path}'")
    return read_dataset(file.path)


def names_in(file: DicomFile) -> list[str]:
    """Without reading its pixels."""
    with reading(file.path):
        dataset = read_dataset(file.path, with_pixels=False)
        return [_name(item, whole_number(item, "SegmentNumber"), dataset) for item in items(dataset, "SegmentSequence")]


def background_warnings_of(dataset: Dataset, path: Path) -> tuple[str, ...]:
    for item in items(dataset, "SegmentSequence"):
        if (number := whole_number(item, "SegmentNumber")) == _background(dataset):
            return background_warnings(name_in(item, "SegmentLabel", dataset), number, path)
    return ()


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


def _name(item: Dataset, number: int, dataset: Dataset) -> str:
    return name_in(item, "SegmentLabel", dataset) or f"Segment {number}"


def _background(dataset: Dataset) -> int | None:
    """The label that stands for no segment. Only a label map has one."""
    is_label_map = text(dataset, "SegmentationType").upper() == "LABELMAP"
    return whole_number(dataset, "PixelPaddingValue", 0) if is_label_map else None


def _segment_in(frame: Frame) -> int:
    first, *others = items(frame.dataset, "SegmentSequence")
    only = None if others else whole_number(first, "SegmentNumber")
    return whole_number(frame.group("SegmentIdentificationSequence"), "ReferencedSegmentNumber", only)


def _masks(
    dataset: Dataset, frames: Sequence[Frame], planes: Iterable[NDArray[Any]], fractions: Mapping[int, _Fractions]
) -> Iterator[tuple[Frame, int, Mask]]:
    """For each segment in each frame: its number and its pixels."""
    background = _background(dataset)
    for frame, plane in zip(frames, planes, strict=True):
        if background is not None:
            for number in np.unique(plane[plane != background]).tolist():
                yield frame, number, plane == number
        else:
            number = _segment_in(frame)
            yield frame, number, plane >= fractions[number].least if fractions else plane > 0


def _box(patches: Sequence[_Patch]) -> tuple[Integers, Integers]:
    """The first layer, row and column of a segment, and how many of each it spans."""
    low = np.min([patch.low for patch in patches], axis=0)
    high = np.max([patch.low + patch.size for patch in patches], axis=0)
    return low, high - low


def _check_sizes(sizes: Sequence[Integers], lattice: Lattice, path: Path) -> None:
    """A few frames far apart span many voxels, so all segments are counted before any is built."""
    if any((size * np.linalg.norm(lattice.axes_mm, axis=1)).max() > MAX_EXTENT_MM for size in sizes):
        raise Malformed(f"a segment is over {MAX_EXTENT_MM:.0f} mm long")
    check_voxel_count([sum(math.prod(size.tolist()) for size in sizes)], f"'{path}', over all its segments,")


def _shape(patches: Sequence[_Patch], lattice: Lattice, move: Move | None) -> VoxelShape:
    low, size = _box(patches)
    mask = np.zeros(size.tolist(), bool)
    for patch in patches:
        start = patch.low - low
        mask[tuple(map(slice, start, start + patch.size))] |= patch.mask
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
