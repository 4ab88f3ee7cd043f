"""A shape made of voxels, each a solid box."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.shape import MAX_SAMPLES, Shape, ShapeSamples
from GammaPlanLib.support.arrays import Floats, Mask

SAMPLE_STEP_MM = 0.5
FEWEST_SAMPLES = 2000
_TIE_BREAK = 1e-6  # of a voxel, so that rounding noise cannot decide for a point on a face


@dataclass(frozen=True, eq=False)
class VoxelShape(Shape):
    mask: Mask
    grid: Grid

    @classmethod
    def from_mask(cls, mask: Mask, grid: Grid) -> "VoxelShape | None":
        """The shape of a mask, cropped to it, or None if the mask is empty."""
        window = []
        for axis in range(3):
            used = np.flatnonzero(mask.any(axis=tuple(other for other in range(3) if other != axis)))
            if not used.size:
                return None
            window.append(slice(int(used[0]), int(used[-1]) + 1))
        return cls(np.array(mask[tuple(window)], bool, order="C"), grid.cropped(tuple(window)))

    @cached_property
    def volume_mm3(self) -> float:
        return int(np.count_nonzero(self.mask)) * self.grid.voxel_mm3

    @cached_property
    def bounds_mm(self) -> Floats:
        if np.count_nonzero(self.grid.axes_mm) == 3:
            return self.grid.bounds_mm
        # On a tilted grid the array's corners lie far outside the shape; the ends of its rows do not.
        a, b = np.nonzero(self.mask.any(axis=2))
        first, last = self.mask.argmax(axis=2), self.mask.shape[2] - 1 - self.mask[..., ::-1].argmax(axis=2)
        ends_mm = self.grid.positions_mm(np.vstack([np.column_stack([a, b, c[a, b]]) for c in (first, last)]))
        half_voxel_mm = np.abs(self.grid.axes_mm).sum(axis=0) / 2
        return np.array([ends_mm.min(axis=0) - half_voxel_mm, ends_mm.max(axis=0) + half_voxel_mm])

    def contains(self, points_mm: Floats) -> Mask:
        index = self.grid.index_of(points_mm) + (1.5 + _TIE_BREAK)
        a, b, c = (np.clip(index[..., n], 0, size + 1).astype(np.intp) for n, size in enumerate(self.mask.shape))
        _, rows, columns = self._padded.shape
        return np.asarray(self._padded.take((a * rows + b) * columns + c))

    def mask_on(self, grid: Grid) -> Mask:
        to_own = grid.axes_mm @ np.linalg.inv(self.grid.axes_mm)
        steps = np.abs(to_own) > 1e-9
        if np.count_nonzero(steps) != 3:
            return super().mask_on(grid)
        # Parallel grids need one look-up an axis instead of one a voxel.
        start = self.grid.index_of(grid.origin_mm) + (1.5 + _TIE_BREAK)
        order = steps.argmax(axis=1)
        mask = self._padded
        for axis in np.argsort(np.array(grid.shape) / np.array(mask.shape)[order]):  # what shrinks most comes first
            own = order[axis]
            index = start[own] + to_own[axis, own] * np.arange(grid.shape[axis])
            mask = mask.take(np.clip(index, 0, self.mask.shape[own] + 1).astype(np.intp), axis=own)
        return np.ascontiguousarray(mask.transpose(order))

    def samples(self, limit: int = MAX_SAMPLES, within_mm: Floats | None = None) -> ShapeSamples:
        window = tuple(slice(0, n) for n in self.mask.shape) if within_mm is None else self.grid.window(within_mm)
        mask, grid = self.mask[window], self.grid.cropped(window)
        count = int(np.count_nonzero(mask))
        if count > limit:
            return _merged_samples(mask, grid, int(np.ceil((count / limit) ** (1 / 3))))
        parts = np.maximum(np.ceil(grid.spacing_mm / SAMPLE_STEP_MM - 0.01).astype(int), 2)
        while 0 < count * parts.prod() < FEWEST_SAMPLES and within_mm is None:
            parts *= 2
        while count * parts.prod() > limit:
            parts[np.where(parts > 1, parts / grid.spacing_mm, 0).argmax()] -= 1
        offsets = np.stack(np.meshgrid(*[(np.arange(n) + 0.5) / n - 0.5 for n in parts]), -1).reshape(-1, 3)
        points_mm = (grid.positions_mm(np.argwhere(mask))[:, None] + offsets @ grid.axes_mm).reshape(-1, 3)
        return ShapeSamples(points_mm, np.full(len(points_mm), grid.voxel_mm3 / len(offsets)))

    def islands(self) -> list[Shape]:
        labels, _ = ndimage.label(self.mask, np.ones((3, 3, 3)))
        return [
            VoxelShape(labels[window] == number, self.grid.cropped(window))
            for number, window in enumerate(ndimage.find_objects(labels), 1)
        ]

    @cached_property
    def _padded(self) -> Mask:
        return np.ascontiguousarray(np.pad(self.mask, 1))


def _merged_samples(mask: Mask, grid: Grid, block: int) -> ShapeSamples:
    """One voxel of the shape from each block, standing for all that the block holds."""
    padded = np.pad(mask, [(0, -size % block) for size in mask.shape])
    na, nb, nc = (size // block for size in padded.shape)
    blocks = padded.reshape(na, block, nb, block, nc, block)
    counts = blocks.sum(axis=1, dtype=np.int32).sum(axis=2).sum(axis=3)
    index = np.argwhere(counts)
    counts = counts[counts > 0]
    offset = np.full(index.shape, (block - 1) / 2)
    offsets = np.argwhere(np.ones((block,) * 3))
    nearest_first = np.argsort(-np.abs(offsets - (block - 1) / 2).sum(axis=1), kind="stable")[::-1]
    a, b, c = index[cut := counts < block**3].T
    offset[cut] = offsets[nearest_first[blocks[a, :, b, :, c].reshape(-1, block**3)[:, nearest_first].argmax(axis=1)]]
    return ShapeSamples(grid.positions_mm(index * block + offset), counts * grid.voxel_mm3)
