"""A shape as the optimiser sees it: points on its smoothed surface, and points inside."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid, Volume, bounds_of
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.planning.direct.model.points import curve_order
from GammaPlanLib.support.arrays import Floats, Mask

CELLS_ACROSS = 44
SMOOTHING_MM = 0.5  # no dose can follow the steps of voxels and slabs
_PARTS = (2, 2, 3)  # of a cell, for its filled share; contours' slabs mostly end along z
_CROSSINGS_PER_FACE = 1.5  # a surface at a random slant cuts this many cell edges for each cell face of its area


@dataclass(frozen=True, eq=False)
class SmoothShape:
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

    @cached_property
    def bounds_mm(self) -> Floats:
        return bounds_of(self.surface_mm)

    def holds(self, points_mm: Floats) -> Mask:
        return self.filled.at(points_mm) > 0.5


def smoothed(shape: Shape) -> SmoothShape:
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
    return SmoothShape(
        filled=Volume(filled, grid),
        surface_mm=grid.positions_mm(crossings),
        normals=-slope / np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1e-9),
        inside_mm=grid.positions_mm(inside[curve_order(inside)]),
        area_mm2=len(crossings) * cell_mm**2 / _CROSSINGS_PER_FACE,
        volume_mm3=shape.volume_mm3,
    )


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
