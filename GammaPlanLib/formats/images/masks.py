"""Structures from voxels: Slicer segmentations, masks and label maps."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.formats.images.raster import Raster
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_EXTENT_MM

Content = Literal["segmentation", "labels", "probabilities", "image"]
MAX_LABELS = 2000
_FEW_LABELS = 6
_WHOLE_WITHIN = 1e-3  # a scaled NIfTI gives 1 back as 0.99999994
_MAX_LISTED_LABEL = 65_535


def is_segmentation(raster: Raster) -> bool:
    return bool(_segment_numbers(raster.notes))


def content_of(raster: Raster) -> Content:
    if raster.layers > MAX_LABELS:
        raise InputError(f"'{raster.path}' has {raster.layers} layers, and the limit is {MAX_LABELS}. Save fewer.")
    if is_segmentation(raster):
        return "segmentation"
    values = raster.values
    low, high = values.min(), values.max()
    if not (low >= -_WHOLE_WITHIN and high < 2**31):  # NaN fails this too
        return "image"
    if values.dtype.kind == "f" and any(np.abs(plane - plane.round()).max() > _WHOLE_WITHIN for plane in values):
        return "probabilities" if high <= 1.001 else "image"
    return "labels" if high <= _FEW_LABELS or _is_patchwork(values[..., 0]) else "image"


def _is_patchwork(values: NDArray[Any]) -> bool:
    """Labels lie in solid patches, while an image's values change from voxel to voxel."""
    step = max(1, values.size // 2_000_000)
    last = len(values) - 1
    used = np.flatnonzero(values.any(axis=(1, 2)))
    planes = used[:: max(1, step * len(used) // len(values))]
    own = values[planes, :-1, :-1]
    clash = np.zeros(own.shape, bool)
    for neighbour in (values[np.minimum(planes + 1, last), :-1, :-1], values[planes, 1:, :-1], values[planes, :-1, 1:]):
        clash |= (neighbour != own) & (neighbour != 0)
    labels, which, counts = np.unique(own[own != 0], return_inverse=True, return_counts=True)
    if len(labels) <= _FEW_LABELS:
        return True
    return len(labels) <= MAX_LABELS and bool(np.median(np.bincount(which, clash[own != 0]) / counts) < 0.75)


def structures_of(raster: Raster, content: Content) -> list[Structure]:
    if content == "segmentation":
        return _segments(raster)
    if content == "labels":
        return _labels(raster)
    raise InputError(f"'{raster.path}' {not_a_mask(content)}")


def not_a_mask(content: Content) -> str:
    if content == "probabilities":
        return "is not a mask: it holds fractions, like probabilities. Threshold it to 0 and 1."
    return (
        "is not a mask: its values vary like those of an image or a dose. "
        "Give a segmentation, a label map, a structure set, or a folder of masks."
    )


def stem_of(path: Path) -> str:
    return re.sub(r"(\.seg)?\.(nrrd|nhdr|nii|nii\.gz)$", "", path.name, flags=re.IGNORECASE) or path.name


def _segment_numbers(notes: Mapping[str, str]) -> list[int]:
    matches = (re.fullmatch(r"Segment(\d+)_(ID|Name|LabelValue)", key) for key in notes)
    return sorted({int(match[1]) for match in matches if match})


def _segments(raster: Raster) -> list[Structure]:
    """A segment is a layer and a label value. Its `_Extent` is never trusted: other tools leave it stale."""
    notes, numbers = raster.notes, _segment_numbers(raster.notes)
    if "Fractional" in notes.get(
        "Segmentation_MasterRepresentation", notes.get("Segmentation_SourceRepresentation", "")
    ):
        raise InputError(f"'{raster.path}' holds fractional labelmaps. Save it in Slicer as a binary labelmap.")
    layers = _cropped_layers(raster)
    structures = []
    for position, number in enumerate(numbers):
        key = f"Segment{number}_"
        name = notes.get(key + "Name") or notes.get(key + "ID") or f"Segment_{number + 1}"
        label = notes.get(key + "LabelValue")
        index = int(notes.get(key + "Layer", 0 if label and raster.layers == 1 else position))
        colour = _colour(notes.get(key + "Color", notes.get(key + "DefaultColor", "")))
        if 0 <= index < raster.layers:
            values, grid = layers[index]
            shape = VoxelShape.from_mask(values == int(label) if label else values != 0, grid)
            structures.append(_structure(name, shape, position + 1, colour, raster))
        else:
            flaw = f"has no voxels: '{raster.path.name}' lacks its layer. Draw it, or save the file again in Slicer."
            structures.append(Structure(name, None, position + 1, colour, flaw=flaw))
    return structures


def _labels(raster: Raster) -> list[Structure]:
    """Named after the file, with the layer and the label value where there are several."""
    structures: list[Structure] = []
    for index, (values, grid) in enumerate(_cropped_layers(raster)):
        name = stem_of(raster.path) + (f"_layer{index + 1}" if raster.layers > 1 else "")
        shapes = _shapes_by_label(values, grid, raster.path)
        if len(shapes) > 1:
            structures += [_structure(f"{name}_{label}", shapes[label], label, None, raster) for label in shapes]
        else:
            structures.append(_structure(name, next(iter(shapes.values()), None), index + 1, None, raster))
    return structures


def _shapes_by_label(values: NDArray[Any], grid: Grid, path: Path) -> dict[int, VoxelShape]:
    if not values.size:
        return {}
    if values.dtype.kind == "f":
        values = values.round()
    if values.max() > _MAX_LISTED_LABEL:  # some atlases count in millions
        names = np.union1d(values, [0]).astype(int)
        values = np.searchsorted(names, values)
    else:
        names = np.arange(_MAX_LISTED_LABEL + 1)
        values = values.astype(np.uint16, copy=False)
    windows = {label: window for label, window in enumerate(ndimage.find_objects(values), 1) if window}
    if len(windows) > MAX_LABELS:
        raise InputError(f"'{path}' {not_a_mask('image')}")
    return {
        int(names[label]): VoxelShape(values[window] == label, grid.cropped(window))
        for label, window in windows.items()
    }


def _cropped_layers(raster: Raster) -> list[tuple[NDArray[Any], Grid]]:
    """Each layer, cut to its voxels in use. Layers are interleaved, so all are searched in one pass."""
    values = raster.values
    without_a, without_b = values.max(axis=0) != 0, values.max(axis=1) != 0
    if values.dtype.kind != "u":
        without_a, without_b = without_a | (values.min(axis=0) != 0), without_b | (values.min(axis=1) != 0)
    used = (without_b.any(axis=1), without_a.any(axis=1), without_a.any(axis=0))
    layers = []
    for index in range(raster.layers):
        along = [np.flatnonzero(axis[:, index]) for axis in used]
        window = tuple(slice(int(at[0]), int(at[-1]) + 1) if at.size else slice(0, 0) for at in along)
        layers.append((np.ascontiguousarray(values[..., index][window]), raster.grid.cropped(window)))
    return layers


def _structure(
    name: str, shape: VoxelShape | None, number: int, colour: tuple[float, float, float] | None, raster: Raster
) -> Structure:
    if shape and (shape.grid.spacing_mm * shape.grid.shape).max() > MAX_EXTENT_MM:
        flaw = f"is over {MAX_EXTENT_MM:.0f} mm long. Check the voxel size of '{raster.path.name}'."
        return Structure(name, None, number, colour, flaw=flaw)
    return Structure(name, shape, number, colour)


def _colour(text: str) -> tuple[float, float, float] | None:
    try:
        red, green, blue = (float(part) for part in text.split())
    except ValueError:
        return None
    return (red, green, blue) if all(0 <= part <= 1 for part in (red, green, blue)) else None
