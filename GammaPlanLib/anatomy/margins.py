"""A shape grown by a margin, as a PTV is made from a GTV, or shrunk by one."""

import math

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.surface import divided, has_square_voxels, lattice_of, padded, surface_points_mm
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.support.arrays import Floats, Mask
from GammaPlanLib.support.errors import InputError

_VOXELS = 60_000  # in the grown shape, before rounding makes them finer
_MOST_GRID_VOXELS = 300_000_000


def grown(shape: Shape, margin_mm: float) -> VoxelShape:
    """Everything within a Euclidean margin of a shape."""
    if not 0 <= margin_mm < math.inf:
        raise InputError(f"A margin of {margin_mm} mm cannot be added. Give one of 0 mm or more.")
    if margin_mm == 0 and isinstance(shape, VoxelShape):
        return shape
    result = _offset(shape, margin_mm)
    if result is None:
        raise InputError("The structure is too thin to be grown by so small a margin. Draw it thicker.")
    return result


def shrunk(shape: Shape, margin_mm: float) -> VoxelShape | None:
    """All of a shape that lies deeper than a Euclidean margin, or None if nothing does."""
    return _offset(shape, -margin_mm)


def _offset(shape: Shape, outward_mm: float) -> VoxelShape | None:
    margin_mm = abs(outward_mm)
    radius_mm = (3 * shape.volume_mm3 / (4 * np.pi)) ** (1 / 3) + outward_mm
    spacing_mm = float(np.clip(radius_mm * (4 * np.pi / 3 / _VOXELS) ** (1 / 3), 0.25, 1.0))
    grid = padded(_lattice(shape, margin_mm, spacing_mm), max(outward_mm, 0))
    if math.prod(grid.shape) > _MOST_GRID_VOXELS:
        raise InputError(
            f"A margin of {margin_mm:g} mm around a structure that is spread so widely takes too much memory. "
            "Use a smaller margin, or give each lesion a structure of its own."
        )
    mask = shape.mask_on(grid)
    for piece in shape.islands():
        window = grid.window(piece.bounds_mm + np.array([[-1], [1]]) * (margin_mm + spacing_mm))
        near_surface = _within(piece, margin_mm, grid.cropped(window), min(spacing_mm, max(0.5, margin_mm / 2)))
        mask[window][near_surface] = outward_mm >= 0
    return VoxelShape.from_mask(mask, grid)


def _lattice(shape: Shape, margin_mm: float, spacing_mm: float) -> Grid:
    """Voxels of about this size, cut so that a flat face moves by the margin to within a quarter of that size."""
    grid = lattice_of(shape, math.inf if has_square_voxels(shape) else spacing_mm)
    parts = np.ceil(grid.spacing_mm / (1.25 * spacing_mm))
    while True:
        step_mm = grid.spacing_mm / parts
        off = np.abs(margin_mm - step_mm * np.round(margin_mm / step_mm)) > 0.251 * spacing_mm
        if not off.any():
            return divided(grid, parts)
        parts += off


def _within(shape: Shape, margin_mm: float, grid: Grid, spacing_mm: float) -> Mask:
    """A distance transform settles most voxels; those near the new surface are measured exactly."""
    from scipy.spatial import KDTree

    surface_mm: Floats = surface_points_mm(shape, spacing_mm)
    seeds = np.zeros(grid.shape, bool)
    seeds[tuple(grid.index_of(surface_mm).round().astype(int).clip(0, np.array(grid.shape) - 1).T)] = True
    if not seeds.any():  # a speck between the voxel centres
        return seeds
    rough_mm = ndimage.distance_transform_edt(~seeds, sampling=grid.spacing_mm)
    mask = rough_mm <= margin_mm
    doubtful = np.abs(rough_mm - margin_mm) <= np.linalg.norm(grid.spacing_mm) / 2
    tree = KDTree(surface_mm, leafsize=48, balanced_tree=False)
    exact_mm, _ = tree.query(grid.positions_mm(np.argwhere(doubtful)), distance_upper_bound=margin_mm)
    mask[doubtful] = exact_mm <= margin_mm
    return np.asarray(mask)
