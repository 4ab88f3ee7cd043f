"""A shape as the optimiser sees it: points on its smoothed surface, and points inside."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid, Volume, bounds_of
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.support.arrays import Floats, Integers

CELLS_ACROSS = 44
SMOOTHING_MM = 0.5  # no dose can follow the steps of voxels and slabs
_PARTS = (2, 2, 3)  # of a cell, for its filled share; contours' slabs mostly end along z
_CROSSINGS_PER_FACE = 1.5  # a surface at a random slant cuts this many cell edges for each cell face of its area


@dataclass(frozen=True, eq=False)
class Sketch:
    """Points are in the order of a space-filling curve, so that `spread` picks an even sample."""

    filled: Volume  # 0.5 on the surface, 1 deep inside
    surface_mm: Floats
    normals: Floats  # outwards
    inside_mm: Floats
    area_mm2: float
    volume_mm3: float

    @property
    def radius_mm(self) -> float:
        """Of a ball with the same volume."""
        return float((3 * self.volume_mm3 / (4 * np.pi)) ** (1 / 3))

    @property
    def bounds_mm(self) -> Floats:
        return bounds_of(self.surface_mm)


def sketch_of(shape: Shape) -> Sketch:
    cell_mm = max(float((np.ptp(shape.bounds_mm, axis=0) + 2).prod() ** (1 / 3)) / CELLS_ACROSS, 0.2)
    smoothing_mm = min(SMOOTHING_MM, 0.1 * shape.volume_mm3 ** (1 / 3))
    grid = Grid.around(shape.bounds_mm, cell_mm, 2 * cell_mm + 2 * smoothing_mm)
    share = _filled_share(shape, grid)
    if not share.any():  # a sliver between the sample points
        share[tuple(np.rint(grid.index_of(shape.samples(100).points_mm)).astype(int).T)] = 1
    smooth = ndimage.gaussian_filter(share, smoothing_mm / cell_mm)
    # Smoothing shrinks a convex shape. The level that keeps its volume undoes that.
    cells = max(round(float(share.sum())), 1)
    level = min(float(np.partition(smooth.ravel(), -cells)[-cells]) * 0.9999, 0.55)
    filled = np.interp(smooth, [0, level, 1], [0, 0.5, 1]).astype(np.float32)
    crossings = _crossings(smooth - np.float32(level))
    crossings = crossings[curve_order(crossings)]
    slope = np.stack([ndimage.map_coordinates(part, crossings.T, order=1) for part in np.gradient(smooth)], axis=1)
    inside = np.argwhere(smooth > level)
    return Sketch(
        filled=Volume(filled, grid),
        surface_mm=grid.positions_mm(crossings),
        normals=-slope / np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1e-9),
        inside_mm=grid.positions_mm(inside[curve_order(inside)]),
        area_mm2=len(crossings) * cell_mm**2 / _CROSSINGS_PER_FACE,
        volume_mm3=shape.volume_mm3,
    )


def spread(available: int, wanted: float, phase: float = 0.5) -> Integers:
    """Indices of about `wanted` items, evenly through a list."""
    count = min(available, max(int(wanted), 1))
    return ((np.arange(count) + phase % 1) * (available / max(count, 1))).astype(int)


def curve_order(points: Floats | Integers) -> Integers:
    """The order of points along Morton's curve."""
    if not len(points):
        return np.zeros(0, int)
    from_corner = points - points.min(axis=0)
    cells = (from_corner * (255 / max(float(from_corner.max()), 1e-9))).astype(np.intp)
    byte = np.arange(256)
    spaced_bits = sum((byte >> bit & 1) << 3 * bit for bit in range(8))
    return np.argsort(np.asarray(spaced_bits)[cells] @ [4, 2, 1], kind="stable")


def evenly_mm(points_mm: Floats, wanted: float) -> Floats:
    """About `wanted` of the points, evenly through the space that they fill."""
    return points_mm[curve_order(points_mm)][spread(len(points_mm), wanted)]


def peaks_mm(points_mm: Floats, heights: Floats | Integers, cell_mm: float) -> Floats:
    """The highest point in each cell of a grid, highest first."""
    points_mm = points_mm[np.argsort(-heights, kind="stable")]
    cells = np.floor(points_mm / cell_mm).astype(np.int64) @ np.array([1 << 40, 1 << 20, 1])
    return points_mm[np.sort(np.unique(cells, return_index=True)[1])]


def distances_mm(points_mm: Floats, others_mm: Floats) -> Floats:
    """From each point to the nearest of the others."""
    rows = max(500_000 // len(others_mm), 1)
    nearest = [
        squared_distances_mm2(points_mm[n : n + rows], others_mm).min(axis=1) for n in range(0, len(points_mm), rows)
    ]
    return np.sqrt(np.abs(np.concatenate([np.zeros(0), *nearest])))


def squared_distances_mm2(points_mm: Floats, others_mm: Floats) -> Floats:
    """[point, other], as one matrix product. Rounding can leave a zero slightly negative."""
    centre_mm = others_mm.mean(axis=0)
    points, others = points_mm - centre_mm, others_mm - centre_mm
    left = np.column_stack([points, np.square(points).sum(axis=1), np.ones(len(points))])
    right = np.column_stack([-2 * others, np.ones(len(others)), np.square(others).sum(axis=1)])
    return np.asarray(left.astype(np.float32) @ right.astype(np.float32).T)


def _filled_share(shape: Shape, grid: Grid) -> Floats:
    parts = np.array(_PARTS)
    nx, ny, nz = (int(size) for size in parts * grid.shape)
    fine = Grid((nx, ny, nz), grid.positions_mm(0.5 / parts - 0.5), grid.axes_mm / parts[:, None])
    counts = shape.mask_on(fine).view(np.uint8)
    for axis, count in enumerate(_PARTS):
        counts = np.asarray(sum(counts[(slice(None),) * axis + (slice(n, None, count),)] for n in range(count)))
    return np.asarray(counts / np.float32(parts.prod()), np.float32)


def _crossings(field: Floats) -> Floats:
    """Fractional indices at which a field changes sign along the edges between its nodes."""
    found = []
    for axis, step in enumerate(np.eye(3, dtype=int)):
        nodes = np.argwhere(np.diff(field > 0, axis=axis))
        here, there = field[tuple(nodes.T)], field[tuple((nodes + step).T)]
        found.append(nodes + (here / (here - there))[:, None] * step)
    return np.vstack(found)
