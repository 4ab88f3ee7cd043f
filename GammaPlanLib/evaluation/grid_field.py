"""A given dose at any point, and the box in which it is known."""

from functools import cached_property

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.evaluation.reading import Reading
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.errors import InputError

FULL_SHARE, FEWEST_LEVELS = 0.9, 20  # of a box of dose amid zeros, and on its faces
KINK_BLOCK_MM = 3.0  # half the size of the largest cell


class GridField:
    """A given dose. In the outer half of an edge voxel, and beyond, it is that of the edge."""

    def __init__(self, dose: Volume, fractions: int | None = None, weight: float = 1.0) -> None:
        if not np.isfinite(dose.values).all():
            raise InputError("The dose holds values that are no numbers. Export it again.")
        dose = _without_padding(dose)
        self.grid, self.fractions, self.weight = dose.grid, fractions, weight
        self._values = np.ascontiguousarray(np.pad(np.asarray(dose.values * weight, np.float32), 1, "edge"))
        self.max_gy = float(self._values.max())
        self._block = np.ceil(KINK_BLOCK_MM / self.grid.spacing_mm).astype(np.int32)
        self._step_mm = float(self.grid.spacing_mm.min())
        self._to_gradient = np.linalg.inv(self.grid.axes_mm).astype(np.float32)

    @cached_property
    def box(self) -> Shape:
        """Where the dose is known."""
        sizes = np.array(self.grid.shape)
        one_voxel = Grid((1, 1, 1), self.grid.positions_mm((sizes - 1) / 2), self.grid.axes_mm * sizes[:, None])
        return VoxelShape(np.ones((1, 1, 1), bool), one_voxel)

    def read(self, points_mm: Floats, cell_mm: float) -> Reading:
        corner, shares, dose_gy = self._corners(points_mm)
        slopes: list[Floats] = []
        for share in shares:
            slopes = [low + share * (high - low) for low, high in slopes] + [dose_gy[1] - dose_gy[0]]
            dose_gy = dose_gy[0] + share * slopes[-1]
        kinks_gy = self._kinks_gy[tuple(np.maximum(corner - 1, 0) // self._block[:, None])]
        voxels = cell_mm / self._step_mm
        return Reading(dose_gy, self._to_gradient @ np.array(slopes), kinks_gy * (voxels**2 / 8))

    def at(self, points_mm: Floats) -> Floats:
        _, shares, dose_gy = self._corners(points_mm)
        for share in shares:
            dose_gy = dose_gy[0] + share * (dose_gy[1] - dose_gy[0])
        return dose_gy

    def on_faces(self, lowest_gy: float) -> tuple[Floats, Floats]:
        """The outermost voxels that get this dose or more, and their doses. There the grid cuts an isodose."""
        values = self._values[1:-1, 1:-1, 1:-1]
        index = []
        for axis, size in enumerate(values.shape):
            for end in (0, size - 1):
                on_face = np.argwhere(np.moveaxis(values, axis, 0)[end] >= lowest_gy)
                index.append(np.insert(on_face, axis, end, axis=1))
        return self.grid.positions_mm(np.vstack(index)), values[tuple(np.vstack(index).T)]

    def _corners(self, points_mm: Floats) -> tuple[Integers, Floats, Floats]:
        """For each point the lowest of its eight nodes, how far beyond that it lies, and the nodes' doses."""
        index = np.asarray(self.grid.index_of(points_mm).T, np.float32) + 1
        np.minimum(np.maximum(index, 0.5, out=index), np.array(self.grid.shape, np.float32)[:, None] + 0.5, out=index)
        floor = np.floor(index)
        corner, (_, rows, columns) = floor.astype(np.int32), self._values.shape
        first = ((corner[0] * rows + corner[1]) * columns + corner[2]).astype(np.intp)
        steps = (a + b + c for a in (0, rows * columns) for b in (0, columns) for c in (0, 1))
        dose_gy = np.array([self._values.ravel()[step:].take(first) for step in steps])
        return corner, index - floor, dose_gy.reshape(2, 2, 2, len(first))

    @cached_property
    def _kinks_gy(self) -> Floats:
        """The largest second differences in and next to each block of voxels, so that no lone hot voxel is missed."""
        values = self._values[1:-1, 1:-1, 1:-1]
        kinks_gy = np.zeros(self.grid.shape, np.float32)
        for axis in range(3):
            np.moveaxis(kinks_gy, axis, 0)[1:-1] += np.abs(np.diff(np.moveaxis(values, axis, 0), 2, axis=0))
        for axis, block in enumerate(self._block):
            kinks_gy = np.maximum.reduceat(kinks_gy, np.arange(0, kinks_gy.shape[axis], block), axis)
        return np.asarray(ndimage.maximum_filter(kinks_gy, 3))


def _without_padding(dose: Volume) -> Volume:
    """A box of dose that was resampled on to a larger image is known only in that box, and not zero round it.

    Such a box is full, and its faces cut through a falling dose. A dose that fades to zero fills no box.
    """
    is_dosed = dose.values != 0
    spans = [np.flatnonzero(is_dosed.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    if is_dosed.all() or not len(spans[0]):
        return dose
    window = tuple(slice(int(span[0]), int(span[-1]) + 1) for span in spans)
    box_gy = dose.values[window]
    on_faces_gy = np.concatenate([box_gy.take([0, -1], axis).ravel() for axis in range(3)])
    is_padded = is_dosed[window].mean() > FULL_SHARE and len(np.unique(on_faces_gy)) > FEWEST_LEVELS
    return Volume(box_gy, dose.grid.cropped(window)) if is_padded else dose
