"""The artificial regions of Algorithm II, for any number of targets and organs."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from GammaPlanLib.anatomy.grid import Grid, widened
from GammaPlanLib.anatomy.region import Region, RegionKind
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.surface import depth_mm, distance_mm, has_square_voxels, lattice_of
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.support.arrays import Mask
from GammaPlanLib.support.errors import InputError

CROPPING_FROM_MM3 = 10_000.0
_COARSEST_OWN_VOXEL_MM = 1.0
_MOST_CONTOUR_VOXELS = 8_000_000


def artificial_regions(
    targets: Sequence[Structure], organs: Sequence[Structure], ring_mm: float, boundary_mm: float
) -> tuple[Region, ...]:
    """Each target's regions in the order OT, Ring, then T' or CV and BR. They partition it; none is empty.

    Where organs overlap one another, the earlier one has the overlap. `ring_mm` is r_o and `boundary_mm` is r_t.
    """
    regions = []
    for target in targets:
        mask, grid = _voxels(target)
        for kind, organ, part in _parts(mask, grid, organs, ring_mm, boundary_mm):
            if shape := VoxelShape.from_mask(part, grid):
                regions.append(Region(kind, target.name, organ, shape))
    for name, count in Counter(region.name for region in regions).items():
        if count > 1:
            raise InputError(f"Two regions would both be named '{name}'. Rename the target or the organ.")
    return tuple(regions)


def _voxels(target: Structure) -> tuple[Mask, Grid]:
    """A labelmap keeps its voxels, cut up if they are coarse. Contours get voxels to suit their size."""
    shape = target.solid
    if has_square_voxels(shape):
        spacing_mm = _COARSEST_OWN_VOXEL_MM
    else:
        box_mm3 = np.prod(shape.bounds_mm[1] - shape.bounds_mm[0])
        spacing_mm = float(np.clip((shape.volume_mm3 / 60_000) ** (1 / 3), 0.25, 0.75))
        spacing_mm = max(spacing_mm, float(box_mm3 / _MOST_CONTOUR_VOXELS) ** (1 / 3))
    grid = lattice_of(shape, spacing_mm)
    mask = shape.mask_on(grid)
    if not mask.any():
        raise InputError(f"The target '{target.name}' is thinner than {spacing_mm:.2g} mm. Draw it thicker.")
    return mask, grid


def _parts(
    target: Mask, grid: Grid, organs: Sequence[Structure], ring_mm: float, boundary_mm: float
) -> Iterator[tuple[RegionKind, str | None, Mask]]:
    pure, overlaps = target.copy(), []
    for organ in organs:
        overlap = VoxelShape.from_mask(pure & organ.solid.mask_on(grid), grid)
        if overlap:
            overlaps.append((organ.name, overlap))
            pure &= ~overlap.mask_on(grid)
            yield "OT", organ.name, overlap.mask_on(grid)
    for (name, _), ring in zip(overlaps, _rings([shape for _, shape in overlaps], pure, grid, ring_mm), strict=True):
        pure &= ~ring
        yield "Ring", name, ring
    if np.count_nonzero(pure) * grid.voxel_mm3 < CROPPING_FROM_MM3:
        yield "T'", None, pure
    else:
        cropped = pure & (depth_mm(pure, grid.spacing_mm) > boundary_mm)
        yield "CV", None, cropped
        yield "BR", None, pure & ~cropped


def _rings(overlaps: list[VoxelShape], rest: Mask, grid: Grid, ring_mm: float) -> list[Mask]:
    """The rest of the target within r_o of an overlap; each voxel goes to the nearest one."""
    if not overlaps:
        return []
    nearest_mm, owner = np.full(grid.shape, np.inf, np.float32), np.full(grid.shape, -1, np.int16)
    for number, overlap in enumerate(overlaps):
        window = grid.window(widened(overlap.bounds_mm, ring_mm + grid.spacing_mm.max()))
        from_overlap_mm = distance_mm(overlap.mask_on(grid.cropped(window)), grid.spacing_mm)
        won = (from_overlap_mm < nearest_mm[window]) & (from_overlap_mm < ring_mm)
        nearest_mm[window][won], owner[window][won] = from_overlap_mm[won], number
    return [rest & (owner == number) for number in range(len(overlaps))]
