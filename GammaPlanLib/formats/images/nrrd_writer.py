"""Writes a dose as NRRD, and structures as a Slicer segmentation."""

import gzip
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from GammaPlanLib.anatomy.grid import Grid, Volume, bounds_of, box_corners
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.formats.whole_files import write_whole
from GammaPlanLib.support.about import DISCLAIMER, NAME, VERSION
from GammaPlanLib.support.limits import check_voxel_count

SEGMENTATION_SPACING_MM = 0.5
_MOST_RESAMPLED_VOXELS = 40_000_000


def write_dose_nrrd(path: str | Path, dose: Volume, notes: Mapping[str, str] | None = None) -> None:
    """Gy as 32-bit floats, not compressed: a dose packs poorly and slowly."""
    header = _header(dose.grid, "float", "raw", None, {"DoseUnits": "Gy", **(notes or {})})
    _write(path, header, np.ascontiguousarray(dose.values.T, "<f4").data)


def write_segmentation(path: str | Path, structures: Sequence[Structure]) -> None:
    """Structures that share a voxel lattice keep it; others are resampled. Overlaps go in separate layers."""
    grid = _common_grid([structure.shape for structure in structures if structure.shape])
    layers = [np.zeros(grid.shape, np.uint8)]
    notes = {
        "Segmentation_ContainedRepresentationNames": "Binary labelmap|",
        "Segmentation_MasterRepresentation": "Binary labelmap",
        "Segmentation_ReferenceImageExtentOffset": "0 0 0",
    }
    labels_used = [0]
    for number, structure in enumerate(structures):
        window = grid.window(structure.shape.bounds_mm) if structure.shape else (slice(0, 0),) * 3
        mask = structure.shape.mask_on(grid.cropped(window)) if structure.shape else np.zeros((0, 0, 0), bool)
        free = (n for n, layer in enumerate(layers) if labels_used[n] < 255 and not layer[window][mask].any())
        layer = next(free, len(layers))
        if layer == len(layers):
            check_voxel_count((layer + 1, *grid.shape), "The segmentation")
            layers.append(np.zeros(grid.shape, np.uint8))
            labels_used.append(0)
        labels_used[layer] += 1
        layers[layer][window][mask] = labels_used[layer]
        segment = {
            "ID": f"Segment_{number + 1}",
            "Name": structure.name,
            "Layer": str(layer),
            "LabelValue": str(labels_used[layer]),
            "Color": " ".join(f"{part:.4g}" for part in structure.colour or (0.5, 0.5, 0.5)),
            "Extent": " ".join(f"{part.start} {part.stop - 1}" for part in window),
        }
        notes.update({f"Segment{number}_{key}": value for key, value in segment.items()})
    header = _header(grid, "unsigned char", "gzip", len(layers) if len(layers) > 1 else None, notes)
    voxels: NDArray[Any] = np.stack([layer.T for layer in layers], axis=-1)
    _write(path, header, gzip.compress(voxels.tobytes(), compresslevel=1, mtime=0))


def _common_grid(shapes: Sequence[Shape]) -> Grid:
    if not shapes:
        return Grid((1, 1, 1), np.zeros(3), np.eye(3))
    grids = [shape.grid for shape in shapes if isinstance(shape, VoxelShape)]
    if len(grids) == len(shapes) and all(_same_lattice(grids[0], grid) for grid in grids):
        corners = [grid.positions_mm(box_corners(np.array([[0] * 3, np.array(grid.shape) - 1]))) for grid in grids]
        low, high = bounds_of(grids[0].index_of(np.vstack(corners))).round().astype(int).tolist()
        grid = grids[0].cropped(tuple(slice(start, end + 1) for start, end in zip(low, high, strict=True)))
        check_voxel_count(grid.shape, "The segmentation")
        return grid
    bounds_mm = bounds_of(np.vstack([shape.bounds_mm for shape in shapes]))
    fitting_mm = float(np.ptp(bounds_mm, axis=0).prod() / _MOST_RESAMPLED_VOXELS) ** (1 / 3)
    spacing_mm = max(SEGMENTATION_SPACING_MM, round(fitting_mm, 2))
    # Faces, not centres, lie on round coordinates, as those of contour slabs tend to.
    grid = Grid.around(bounds_mm - spacing_mm / 2, spacing_mm)
    return Grid(grid.shape, grid.origin_mm + spacing_mm / 2, grid.axes_mm)


def _same_lattice(grid: Grid, other: Grid) -> bool:
    shift = grid.index_of(other.origin_mm)
    return bool(np.allclose(grid.axes_mm, other.axes_mm, atol=1e-7) and np.allclose(shift, shift.round(), atol=1e-3))


def _header(grid: Grid, type_name: str, encoding: str, layers: int | None, notes: Mapping[str, str]) -> bytes:
    sizes, directions, kinds = list(grid.shape), [_vector(axis) for axis in grid.axes_mm], ["domain"] * 3
    if layers:
        sizes, directions, kinds = [layers, *sizes], ["none", *directions], ["list", *kinds]
    notes = {"Software": f"{NAME} {VERSION}", "Disclaimer": DISCLAIMER, **notes}
    lines = [
        "NRRD0004",
        f"type: {type_name}",
        f"dimension: {len(sizes)}",
        "space: left-posterior-superior",
        f"sizes: {' '.join(map(str, sizes))}",
        f"space directions: {' '.join(directions)}",
        f"kinds: {' '.join(kinds)}",
        "endian: little",
        f"encoding: {encoding}",
        f"space origin: {_vector(grid.origin_mm)}",
        *(f"{_escaped(key).replace(':', '_')}:={_escaped(value)}" for key, value in notes.items()),
    ]
    return "\n".join([*lines, "", ""]).encode("utf-8", "replace")


def _vector(numbers: Iterable[float]) -> str:
    return "(" + ",".join(f"{number + 0.0:.12g}" for number in numbers) + ")"


def _escaped(text: str) -> str:
    return "\\n".join(text.replace("\\", "\\\\").splitlines())


def _write(path: str | Path, header: bytes, voxels: bytes | memoryview) -> None:
    def write(scratch: Path) -> None:
        with scratch.open("wb") as file:
            file.write(header)
            file.write(voxels)

    write_whole(path, write)
