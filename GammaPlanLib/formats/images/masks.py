"""Structures from voxels: Slicer segmentations, masks and label maps."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.formats.images.label_values import Content, as_labels, background_warnings
from GammaPlanLib.formats.images.raster import Colour, Raster, colour_in, is_segmentation, segment_names
from GammaPlanLib.formats.input_files import integers_in
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_EXTENT_MM

MAX_LABELS = 2000
_MAX_LISTED_LABEL = 65_535


@dataclass(frozen=True, eq=False)
class _Layer:
    values: NDArray[Any]
    grid: Grid

    def shape_of(self, label: int) -> VoxelShape | None:
        """Most rows of a shared layer are empty, and are not searched."""
        a, b = np.nonzero(self._highest >= label)
        found = (self.values[a, b] == label).any(axis=1)
        if not found.any():
            return None
        window = (
            *(slice(int(at[found].min()), int(at[found].max()) + 1) for at in (a, b)),
            slice(0, self.grid.shape[2]),
        )
        return VoxelShape.from_mask(self.values[window] == label, self.grid.cropped(window))

    @cached_property
    def _highest(self) -> NDArray[Any]:
        return np.asarray(self.values.max(axis=2, initial=0))


def content_of(raster: Raster) -> tuple[Content, Raster]:
    """What a file holds, and the raster to go on with."""
    if raster.layers > MAX_LABELS:
        raise InputError(f"'{raster.path}' has {raster.layers} layers, and the limit is {MAX_LABELS:,}. Save fewer.")
    if is_segmentation(raster):
        return "segmentation", raster
    if 0 in raster.labels:
        warnings = background_warnings(raster.labels[0].name, 0, raster.path)
        raster = replace(raster, warnings=raster.warnings + warnings)
    return as_labels(raster)


def structures_of(content: Content, raster: Raster) -> list[Structure]:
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
    return (
        re.sub(r"(\.seg)?\.(nrrd|nhdr|nii|hdr|mha|mhd)(\.gz|\.bz2)?$", "", path.name, flags=re.IGNORECASE) or path.name
    )


def _segments(raster: Raster) -> list[Structure]:
    """A segment is a layer and a label value. Its `_Extent` is never trusted: other tools leave it stale."""
    notes, names = raster.notes, segment_names(raster.notes)
    if "Fractional" in notes.get(
        "Segmentation_MasterRepresentation", notes.get("Segmentation_SourceRepresentation", "")
    ):
        raise InputError(f"'{raster.path}' holds fractional labelmaps. Save it in Slicer as a binary labelmap.")
    if raster.values.dtype.kind == "f":
        raster = replace(raster, values=np.nan_to_num(raster.values).round())
    layers, structures = _cropped_layers(raster), []
    places = [_place(notes, number, position, raster.layers) for position, number in enumerate(names)]
    for position, (number, (index, label)) in enumerate(zip(names, places, strict=True)):
        key, name = f"Segment{number}_", names[number]
        colour = colour_in(notes.get(key + "Color", notes.get(key + "DefaultColor", "")))
        if not 0 <= index < raster.layers:
            flaw = f"has no voxels: '{raster.path.name}' lacks its layer. Draw it, or save the file again in Slicer."
            structures.append(Structure(name, None, position + 1, colour, flaw=flaw))
            continue
        if label == 0:
            flaw = "has the label 0, which is the background. Give it another label, and save the file again."
            structures.append(Structure(name, None, position + 1, colour, flaw=flaw))
            continue
        values, grid, warnings = layers[index].values, layers[index].grid, []
        sharing = [other for other, place in enumerate(places) if place[0] == index]
        if label is None and len(sharing) > 1:
            stated = [places[other][1] for other in sharing]
            label = _label_by_order(values, stated, sharing.index(position), raster.path)
            warnings.append(f"'{name}' has no label value in its file. By its order it was given {label}; check it.")
        shape = VoxelShape.from_mask(values > 0, grid) if label is None else layers[index].shape_of(label)
        structures.append(replace(_structure(name, shape, position + 1, colour, raster), warnings=tuple(warnings)))
    return structures + _unlisted(raster, layers, places, structures)


def _place(notes: Mapping[str, str], number: int, position: int, layers: int) -> tuple[int, int | None]:
    """A segment's layer, and its label value if the header has one. Old files have a layer for each segment."""
    layer, label = (notes.get(f"Segment{number}_{key}", "").strip() for key in ("Layer", "LabelValue"))
    index = integers_in(layer, "Layer", 1)[0] if layer else 0 if layers == 1 else position
    return index, integers_in(label, "LabelValue", 1)[0] if label else None


def _label_by_order(values: NDArray[Any], stated: list[int | None], own: int, path: Path) -> int:
    """Segments that share a layer and do not say their labels get those that are left, if there is one for each."""
    free = [int(label) for label in np.unique(values[values > 0]) if label not in stated]
    if len(free) != stated.count(None):
        raise InputError(
            f"'{path}' has {stated.count(None)} segments with no label value, and {len(free)} labels to give them, "
            "so which is which is unknown. Add each SegmentN_LabelValue, or save it again in Slicer."
        )
    return free[stated[:own].count(None)]


def _unlisted(
    raster: Raster, layers: list[_Layer], places: list[tuple[int, int | None]], segments: list[Structure]
) -> list[Structure]:
    """Voxels that belong to no segment of the header, named as those of a label map are."""
    structures: list[Structure] = []
    for index, layer in enumerate(layers):
        shapes = {label: one.shape for (at, label), one in zip(places, segments, strict=True) if at == index}
        values, grid, labels = layer.values, layer.grid, list(shapes)
        listed_voxels = sum(round(shape.volume_mm3 / grid.voxel_mm3) for shape in shapes.values() if shape)
        if None in labels or np.count_nonzero(values) == listed_voxels:
            continue
        rest = np.where(np.isin(values, np.array(labels, np.int64)) | (values < 0), 0, values)
        for label, shape in _shapes_by_label(rest, grid, raster.path).items():
            name = f"{_layer_name(raster, index)}_{label}"
            structures.append(_structure(name, shape, len(segments) + len(structures) + 1, None, raster))
    return structures


def _layer_name(raster: Raster, index: int) -> str:
    return stem_of(raster.path) + (f"_layer{index + 1}" if raster.layers > 1 else "")


def _labels(raster: Raster) -> list[Structure]:
    """Named by the header; and always after the file, with the layer and the label value where there are several."""
    structures: list[Structure] = []
    for index, layer in enumerate(_cropped_layers(raster)):
        name, shapes = _layer_name(raster, index), _shapes_by_label(layer.values, layer.grid, raster.path)
        if not shapes:
            structures.append(Structure(name, None, index + 1))
        for label, shape in shapes.items():
            by_file, number = (f"{name}_{label}", label) if len(shapes) > 1 else (name, index + 1)
            structure = _structure(by_file, shape, number, None, raster)
            if raster.layers == 1 and (given := raster.labels.get(label)):
                structure = replace(structure, name=given.name, colour=given.colour, other_name=by_file)
            structures.append(structure)
    return structures


def _shapes_by_label(values: NDArray[Any], grid: Grid, path: Path) -> dict[int, VoxelShape]:
    if not values.size:
        return {}
    if values.max() > _MAX_LISTED_LABEL:  # some atlases count in millions
        names = np.union1d(values, [0]).astype(int)
        values = np.searchsorted(names, values)
    else:
        names = np.arange(_MAX_LISTED_LABEL + 1)
        values = values.astype(np.uint16, copy=False)
    windows = {label: window for label, window in enumerate(ndimage.find_objects(values), 1) if window}
    if len(windows) > MAX_LABELS:
        raise InputError(
            f"'{path}' has {len(windows):,} labels, and the limit is {MAX_LABELS:,}. Keep those that you need."
        )
    return {
        int(names[label]): VoxelShape(values[window] == label, grid.cropped(window))
        for label, window in windows.items()
    }


def _cropped_layers(raster: Raster) -> list[_Layer]:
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
        layers.append(_Layer(np.ascontiguousarray(values[..., index][window]), raster.grid.cropped(window)))
    return layers


def _structure(name: str, shape: VoxelShape | None, number: int, colour: Colour | None, raster: Raster) -> Structure:
    if shape and (shape.grid.spacing_mm * shape.grid.shape).max() > MAX_EXTENT_MM:
        flaw = f"is over {MAX_EXTENT_MM:.0f} mm long. Check the voxel size of '{raster.path.name}'."
        return Structure(name, None, number, colour, flaw=flaw)
    return Structure(name, shape, number, colour)
