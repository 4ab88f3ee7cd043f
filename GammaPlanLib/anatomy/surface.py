"""Distances from the surface of a shape."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid, Volume, bounds_of, box_corners
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.support.arrays import Floats, Mask

_MOST_TRANSFORM_VOXELS = 500_000
_SMOOTHING_VOXELS = 0.6
_BISECTIONS = 4


def has_square_voxels(shape: Shape) -> bool:
    """Whether a shape is made of voxels with right angles, as a distance transform assumes."""
    if not isinstance(shape, VoxelShape):
        return False
    directions = shape.grid.axes_mm / shape.grid.spacing_mm[:, None]
    return bool(np.allclose(directions @ directions.T, np.eye(3), atol=1e-3))


def divided(grid: Grid, parts: Floats) -> Grid:
    """The same boxes, each cut into a whole number of parts along each axis."""
    na, nb, nc = (int(size) for size in np.array(grid.shape) * parts)
    return Grid((na, nb, nc), grid.positions_mm(0.5 / parts - 0.5), grid.axes_mm / parts[:, None])


def extended(grid: Grid, bounds_mm: Floats) -> Grid:
    """The part of a grid's endless lattice that holds a box."""
    index = bounds_of(grid.index_of(box_corners(bounds_mm)))
    low, high = np.floor(index[0] + 0.501), np.ceil(index[1] - 0.501)
    na, nb, nc = (int(size) for size in np.maximum(high - low + 1, 1))
    return Grid((na, nb, nc), grid.positions_mm(low), grid.axes_mm)


def padded(grid: Grid, margin_mm: float) -> Grid:
    """The grid with at least this margin, and one voxel more, on every side."""
    extra = np.ceil(margin_mm / grid.spacing_mm) + 1
    na, nb, nc = (int(size) for size in np.array(grid.shape) + 2 * extra)
    return Grid((na, nb, nc), grid.positions_mm(-extra), grid.axes_mm)


def lattice_of(shape: Shape, spacing_mm: float) -> Grid:
    """A grid that holds a shape, at this spacing or finer: the shape's own voxels, cut up if need be."""
    if isinstance(shape, VoxelShape) and has_square_voxels(shape):
        return divided(shape.grid, np.ceil(shape.grid.spacing_mm / spacing_mm - 0.01).clip(1))
    # Voxel faces lie on the shape's bounds, so that the flat ends of a contour stack are met exactly.
    size_mm = shape.bounds_mm[1] - shape.bounds_mm[0]
    counts = np.ceil(size_mm / spacing_mm - 0.01).clip(1)
    return divided(Grid((1, 1, 1), shape.bounds_mm.mean(axis=0), np.diag(size_mm)), counts)


def depth_mm(mask: Mask, spacing_mm: Floats) -> Floats:
    """The grassfire depth of each voxel, to within half a voxel; zero outside the mask."""
    depths_mm = np.zeros(mask.shape, np.float32)
    labels, count = ndimage.label(mask)
    for number, window in enumerate(ndimage.find_objects(labels), 1):
        piece = labels[window] == number if count > 1 else mask[window]
        inner = distance_mm(np.pad(~piece, 1, constant_values=True), spacing_mm)[1:-1, 1:-1, 1:-1]
        depths_mm[window][piece] = np.maximum(inner[piece], spacing_mm.min() / 2)
    return depths_mm


def distance_mm(mask: Mask, spacing_mm: Floats) -> Floats:
    """How far each voxel lies from a mask that is not empty. A very fine mask is measured on larger blocks."""
    block_mm = (mask.size * spacing_mm.prod() / _MOST_TRANSFORM_VOXELS) ** (1 / 3)
    steps = np.floor(min(block_mm, 1.0) / spacing_mm + 0.25).clip(1).astype(int)
    blocks = mask
    for axis in np.flatnonzero(steps > 1):
        blocks = np.logical_or.reduceat(blocks, np.arange(0, mask.shape[axis], steps[axis]), axis=axis)
    between_centres_mm = ndimage.distance_transform_edt(~blocks, sampling=spacing_mm * steps)
    distances_mm = np.maximum(between_centres_mm - spacing_mm.min() / 2, 0).astype(np.float32)
    for axis in np.flatnonzero(steps > 1):
        distances_mm = distances_mm.take(np.arange(mask.shape[axis]) // steps[axis], axis)
    return np.asarray(distances_mm)


def surface_points_mm(shape: Shape, spacing_mm: float) -> Floats:
    """Points on the surface, about this far apart.

    The steps of a labelmap are smoothed, or a margin would be measured from their outer corners.
    """
    grid = padded(lattice_of(shape, spacing_mm), 0)
    mask = shape.mask_on(grid)
    inside: Callable[[Floats], Mask] = shape.contains
    if isinstance(shape, VoxelShape):
        grid, inside = padded(grid, shape.grid.spacing_mm.max() / 2), _smooth_solid(shape)
        mask = shape.mask_on(grid)
        reach = 2 * int(np.ceil(shape.grid.spacing_mm.max() / grid.spacing_mm.min() / 2)) + 1
        doubtful = ndimage.maximum_filter(mask, reach) & ~ndimage.minimum_filter(mask, reach)
        smooth = mask.copy()
        smooth[doubtful] = inside(grid.positions_mm(np.argwhere(doubtful)))
        mask, inside = (smooth, inside) if smooth.any() else (mask, shape.contains)
    return np.vstack([_crossings_mm(mask, grid, axis, inside) for axis in range(3)])


def _smooth_solid(shape: VoxelShape) -> Callable[[Floats], Mask]:
    """A solid with a smooth surface that holds exactly the voxel centres of the shape."""
    mask = np.pad(shape.mask, 4)
    once = ndimage.gaussian_filter(mask.astype(np.float32), _SMOOTHING_VOXELS)
    level = 2 * once - ndimage.gaussian_filter(once, _SMOOTHING_VOXELS) - 0.5  # blurring alone would shrink it
    level = np.where(mask, np.maximum(level, 0.02), np.minimum(level, -0.02))
    grid = Grid(mask.shape, shape.grid.positions_mm([-4] * 3), shape.grid.axes_mm)
    field, thin = Volume(level, grid), VoxelShape.from_mask(_thin(mask), grid)
    if thin is None:
        return lambda points_mm: field.at(points_mm) > 0
    return lambda points_mm: (field.at(points_mm) > 0) | thin.contains(points_mm)  # smoothing would wear these away


def _thin(mask: Mask) -> Mask:
    """The voxels of spurs and sheets that are one voxel thick. The mask must have an empty border."""
    alone = [~np.roll(mask, 1, axis) & ~np.roll(mask, -1, axis) for axis in range(3)]
    return np.asarray(mask & np.logical_or.reduce(alone) & ~ndimage.binary_opening(mask))


def _crossings_mm(mask: Mask, grid: Grid, axis: int, inside: Callable[[Floats], Mask]) -> Floats:
    """Where the surface cuts the lines between neighbouring voxel centres along one axis."""
    index = np.argwhere(np.diff(mask, axis=axis))
    step_mm = np.where(mask[tuple(index.T)], 0.25, -0.25)[:, None] * grid.axes_mm[axis]
    points_mm = grid.positions_mm(index) + grid.axes_mm[axis] / 2
    for _ in range(_BISECTIONS):
        points_mm += np.where(inside(points_mm)[:, None], step_mm, -step_mm)
        step_mm /= 2
    return points_mm
