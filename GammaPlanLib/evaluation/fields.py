"""A dose that can be read at any point: that of shots, or the trilinear interpolation of a given grid."""

import copy
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid, Volume, bounds_of, box_corners, in_box, widened
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.physics.beams import Beams
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.far_sum import far_sum
from GammaPlanLib.physics.nested_dose import NestedDose
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.threads import each

POINTS_AT_ONCE = 12_000  # their temporaries stay in the processor's cache
BEYOND_SKIN_MM = 4.0  # the centre of a cell that the skin cuts may lie outside
NEAR_SHARE = 0.25  # of the head's box. A larger box saves too little
FAR_SHARE = 0.15  # of the highest dose. Under it, the error of the coarse tables can pass 1 %
KINK_BLOCK_MM = 3.0  # half the size of the largest cell


class Reading(NamedTuple):
    """The dose in cells, as far as their centres tell."""

    dose_gy: Floats  # the mean in the cell
    gradient: Floats  # [axis, cell], in Gy/mm
    bend_gy: Floats  # by how much the dose in the cell may depart from that plane


class ShotField:
    """The dose of shots, continued beyond the skin.

    `near_mm` is a box that will do for most questions. It is quickly summed, and the whole head only when it must be.
    """

    def __init__(
        self,
        engine: DoseEngine,
        plan: Plan,
        weight: float = 1.0,
        beyond_skin_mm: float = BEYOND_SKIN_MM,
        near_mm: Floats | None = None,
        rough: bool = False,
    ) -> None:
        self.engine, self.plan, self._weight, self.is_rough = engine, plan, weight, rough
        self._head_mm = widened(self._in_machine_axes(engine.outline.bounds_mm), beyond_skin_mm)
        self._whole: NestedDose | None = None
        self._lock = threading.Lock()
        box_mm = self._head_mm if near_mm is None else self._in_machine_axes(near_mm).clip(*self._head_mm)
        is_small = np.ptp(box_mm, axis=0).prod() < NEAR_SHARE * np.ptp(self._head_mm, axis=0).prod()
        self._near = engine.nested(plan, box_mm, weight, rough) if is_small else None
        self.max_gy = (self._near or self.nested).max_gy

    @property
    def nested(self) -> NestedDose:
        """Over the whole head."""
        with self._lock:
            self._whole = self._whole or self.engine.nested(self.plan, self._head_mm, self._weight, self.is_rough)
            return self._whole

    def read(self, points_mm: Floats, cell_mm: float) -> Reading:
        in_axes_mm = self.engine.axes @ points_mm.T
        dose_gy, gradient, curvature = self._holding(in_axes_mm).quadratic(in_axes_mm)
        mean_gy = dose_gy + curvature.sum(axis=0) * (cell_mm**2 / 24)
        bend_gy = np.abs(curvature).sum(axis=0) * (cell_mm**2 / 8)
        return Reading(mean_gy, self.engine.axes.T.astype(np.float32) @ gradient, bend_gy)

    def at(self, points_mm: Floats) -> Floats:
        in_axes_mm = self.engine.axes @ points_mm.T
        return self._holding(in_axes_mm).cubic(in_axes_mm)

    def quickly(self, points_mm: Floats) -> Floats:
        return self.read(points_mm, 0.0).dose_gy

    def exactly(self, points_mm: Floats) -> Floats:
        return self.beams.at(points_mm)

    def sharpened(self, points_mm: Floats, reach_mm: float) -> "ShotField":
        """A field from the plain sum, which holds only within a reach of some points."""
        sharp = copy.copy(self)
        in_axes_mm = self.engine.in_machine_axes(points_mm)
        sharp._near = sharp._whole = far_sum(self.beams, self.engine.axes, in_axes_mm, reach_mm)
        return sharp

    @cached_property
    def beams(self) -> Beams:
        return self.engine.beams(self.plan, self._weight)

    def _holding(self, in_axes_mm: Floats) -> NestedDose:
        if self._near is None or not in_axes_mm.size:
            return self._near or self.nested
        ends_mm = bounds_of(in_axes_mm.T).clip(*self._head_mm)
        return self._near if in_box(ends_mm, self._near.bounds_mm).all() else self.nested

    def _in_machine_axes(self, box_mm: Floats) -> Floats:
        return bounds_of(self.engine.in_machine_axes(box_corners(box_mm)))


class GridField:
    """A given dose. In the outer half of an edge voxel, and beyond, it is that of the edge."""

    def __init__(self, dose: Volume) -> None:
        if not np.isfinite(dose.values).all():
            raise InputError("The dose holds values that are no numbers. Export it again.")
        self.grid = dose.grid
        self._values = np.ascontiguousarray(np.pad(np.asarray(dose.values, np.float32), 1, "edge"))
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

    def quickly(self, points_mm: Floats) -> Floats:
        return self.at(points_mm)

    def exactly(self, points_mm: Floats) -> Floats:
        return self.at(points_mm)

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


@dataclass(frozen=True)
class Dose:
    """The sum of some doses. Those of shots are zero outside the head; a grid's is unknown beyond its box."""

    shots: tuple[ShotField, ...] = ()
    grids: tuple[GridField, ...] = ()

    def __add__(self, other: "Dose") -> "Dose":
        return Dose(self.shots + other.shots, self.grids + other.grids)

    @property
    def max_gy(self) -> float:
        """Roughly: a scale for what is negligible."""
        return max((field.max_gy for field in self._fields), default=0.0)

    @property
    def is_rough(self) -> bool:
        return any(field.is_rough for field in self.shots)

    @property
    def outside_head(self) -> "Dose":
        return Dose((), self.grids)

    def read(self, points_mm: Floats, cell_mm: float) -> Reading:
        """For cells in the head."""

        def summed(part_mm: Floats) -> Floats:
            total = np.zeros((5, len(part_mm)), np.float32)
            for field in self._fields:
                total += np.vstack(field.read(part_mm, cell_mm))
            return total

        total = _in_parts(summed, points_mm)
        return Reading(total[0], total[1:4], total[4])

    def quickly(self, points_mm: Floats) -> Floats:
        """For points in the head, as are the next two, each slower and closer than the one before."""
        return _summed([field.quickly for field in self._fields], points_mm)

    def at(self, points_mm: Floats) -> Floats:
        return _summed([field.at for field in self._fields], points_mm)

    def exactly(self, points_mm: Floats) -> Floats:
        """The sum over every beam."""
        return _summed([field.exactly for field in self._fields], points_mm)

    def sharpened(self, points_mm: Floats, reach_mm: float) -> "Dose":
        """With single beams resolved, but only for use within a reach of some points."""
        return Dose(tuple(field.sharpened(points_mm, reach_mm) for field in self.shots), self.grids)

    def sum_whole_head(self) -> None:
        """Now, on all cores, and not later within one thread's work."""
        for field in self.shots:
            _ = field.nested

    def is_far(self, dose_gy: float) -> bool:
        """Whether a dose is so low that it takes `exactly` to read it to a percent."""
        return bool(self.shots) and not self.is_rough and dose_gy < FAR_SHARE * self.max_gy

    def anywhere(self, points_mm: Floats) -> Floats:
        """Beyond its box a grid adds nothing."""
        points_mm = np.asarray(points_mm, float).reshape(-1, 3)
        dose_gy = np.zeros(len(points_mm))
        if self.shots:
            dose_gy += Dose(self.shots).at(points_mm) * self.shots[0].engine.outline.contains(points_mm)
        for field in self.grids:
            dose_gy += _in_parts(field.at, points_mm) * field.grid.covers(points_mm)
        return dose_gy

    @property
    def _fields(self) -> tuple[ShotField | GridField, ...]:
        return (*self.shots, *self.grids)


def _summed(readers: list[Callable[[Floats], Floats]], points_mm: Floats) -> Floats:
    return _in_parts(lambda part_mm: sum((read(part_mm) for read in readers), np.zeros(len(part_mm))), points_mm)


def _in_parts(read: Callable[[Floats], Floats], points_mm: Floats) -> Floats:
    parts_mm = np.array_split(points_mm, 1 + len(points_mm) // POINTS_AT_ONCE)
    return np.concatenate(each(read, parts_mm), axis=-1)
