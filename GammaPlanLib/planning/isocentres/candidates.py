"""The voxels among which GSP chooses, with the geometry that scores them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import bounds_of
from GammaPlanLib.anatomy.region import Region
from GammaPlanLib.anatomy.surface import depth_mm, extended
from GammaPlanLib.support.arrays import Floats, Integers, Mask

_MOST_CANDIDATES = 6000


@dataclass(frozen=True, eq=False)
class Candidates:
    """The voxels of one region within one connected piece of its target, one a row."""

    region: Region
    volume_mm3: float
    layer_mm: float  # the thickness of one grassfire layer
    points_mm: Floats
    depth_mm: Floats  # under the region's surface
    boundary_mm: Floats  # under the target's surface
    irregularity: Floats  # 0 where the target is equally wide along all axes, towards 1 in a spur or sheet


def candidates_of(regions: Sequence[Region]) -> Iterator[Candidates]:
    """Of the regions of one target, lesion by lesion."""
    grid = extended(regions[0].shape.grid, bounds_of(np.vstack([region.shape.bounds_mm for region in regions])))
    masks = [region.shape.mask_on(grid) for region in regions]
    lesions, _ = ndimage.label(np.logical_or.reduce(masks), np.ones((3, 3, 3)))
    for number, window in enumerate(ndimage.find_objects(lesions), 1):
        lesion, part = lesions[window] == number, grid.cropped(window)
        boundary_mm = depth_mm(lesion, grid.spacing_mm)
        widths_mm = [np.count_nonzero(lesion, axis=axis) * grid.spacing_mm[axis] for axis in range(3)]
        for region, mask in zip(regions, masks, strict=True):
            own = mask[window] & lesion
            if own.any():
                depths_mm = boundary_mm if len(regions) == 1 else depth_mm(own, grid.spacing_mm)
                index = _thinned(own, depths_mm)
                a, b, c = index.T
                across_mm = np.array([widths_mm[0][b, c], widths_mm[1][a, c], widths_mm[2][a, b]])
                yield Candidates(
                    region,
                    np.count_nonzero(own) * grid.voxel_mm3,
                    grid.voxel_mm3 ** (1 / 3),
                    part.positions_mm(index),
                    depths_mm[a, b, c],
                    boundary_mm[a, b, c],
                    1 - across_mm.min(axis=0) / across_mm.max(axis=0),
                )


def _thinned(mask: Mask, depths_mm: Floats) -> Integers:
    """The indices of all voxels, or of the deepest one and an even scatter of the others."""
    flat = np.flatnonzero(mask)
    if len(flat) > _MOST_CANDIDATES:
        edges = np.linspace(0, len(flat), _MOST_CANDIDATES + 1)
        golden = np.arange(_MOST_CANDIDATES) * (np.sqrt(5) - 1) / 2 % 1
        flat = np.union1d(flat[(edges[:-1] + golden * np.diff(edges)).astype(int)], [depths_mm.argmax()])
    return np.column_stack(np.unravel_index(flat, mask.shape))
