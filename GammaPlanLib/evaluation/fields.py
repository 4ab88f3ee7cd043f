"""The dose field: a sum of shots and of given grids, which knows where it is known."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid, Volume, bounds_of, box_corners
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.physics.beams import Beams
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.eqd2 import eqd2_terms
from GammaPlanLib.physics.far_sum import far_sum
from GammaPlanLib.physics.nested_dose import NestedDose
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.threads import each

POINTS_AT_ONCE = 12_000  # their temporaries stay in the processor's cache
FAR_SHARE = 0.15  # of the highest dose. Under it, the error of the coarse tables can pass 1 %
FULL_SHARE, FEWEST_LEVELS = 0.9, 20  # of a box of dose amid zeros, and on its faces
KINK_BLOCK_MM = 3.0  # half the size of the largest cell


class Reading(NamedTuple):
    """The dose in cells, as far as their centres tell."""

    dose_gy: Floats  # the mean in the cell
    gradient: Floats  # [axis, cell], in Gy/mm
    bend_gy: Floats  # by how much the dose in the cell may depart from that plane


class _LatestSum:
    """A finished plan's dose is asked for again, by its files and its analyses. One sum is kept, and no more."""

    def __init__(self) -> None:
        self._kept: tuple[object, NestedDose] | None = None

    def of(self, engine: DoseEngine, plan: Plan, bounds_mm: Floats, weight: float, rough: bool) -> NestedDose:
        key = (engine.outline, engine.machine, engine.axes.tobytes(), plan, bounds_mm.tobytes(), weight, rough)
        if (kept := self._kept) and kept[0] == key:
            return kept[1]
        self._kept = kept = None  # so that two are never held for its sake
        nested = engine.nested(plan, bounds_mm, weight, rough)
        self._kept = key, nested
        return nested


_latest_sum = _LatestSum()


class ShotField:
    """The model's dose of shots within `box_mm`. It goes on beyond the skin."""

    def __init__(
        self, engine: DoseEngine, plan: Plan, box_mm: Floats, weight: float = 1.0, rough: bool = False
    ) -> None:
        self.engine, self.plan, self.weight, self.is_rough, self._box_mm = engine, plan, weight, rough, box_mm
        self.fractions: int | None = plan.fractions
        in_axes_mm = bounds_of(engine.in_machine_axes(box_corners(box_mm)))
        self.nested = _latest_sum.of(engine, plan, in_axes_mm, weight, rough)
        self.max_gy = self.nested.max_gy

    def read(self, points_mm: Floats, cell_mm: float) -> Reading:
        dose_gy, gradient, curvature = self.nested.quadratic(self.engine.axes @ points_mm.T)
        mean_gy = dose_gy + curvature.sum(axis=0) * (cell_mm**2 / 24)
        bend_gy = np.abs(curvature).sum(axis=0) * (cell_mm**2 / 8)
        return Reading(mean_gy, self.engine.axes.T.astype(np.float32) @ gradient, bend_gy)

    def at(self, points_mm: Floats) -> Floats:
        return self.nested.cubic(self.engine.axes @ points_mm.T)

    def exactly(self, points_mm: Floats) -> Floats:
        return self.beams.at(points_mm)

    def sharpened(self, points_mm: Floats, reach_mm: float) -> "ShotField":
        """A field from the plain sum, which holds only within a reach of some points."""
        sharp = copy.copy(self)
        in_axes_mm = self.engine.in_machine_axes(points_mm)
        sharp.nested = far_sum(self.beams, self.engine.axes, in_axes_mm, reach_mm)
        return sharp

    @cached_property
    def by_kind_of_day(self) -> "tuple[ShotField, ...]":
        """Fields of equal fractions that add up to this one, in the order of the plan's `kinds_of_day`."""
        if self.plan.is_uniform:
            return (self,)
        plans = [kind.plan for kind in self.plan.kinds_of_day]
        return tuple(ShotField(self.engine, plan, self._box_mm, self.weight, self.is_rough) for plan in plans)

    @cached_property
    def beams(self) -> Beams:
        return self.engine.beams(self.plan, self.weight)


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


@dataclass(frozen=True)
class Dose:
    """The sum of some doses. That of shots is known everywhere, and a grid's within its box."""

    shots: tuple[ShotField, ...] = ()
    grids: tuple[GridField, ...] = ()
    alpha_beta_gy: float | None = None  # set by `in_eqd2`

    def __add__(self, other: "Dose") -> "Dose":
        return Dose(self.shots + other.shots, self.grids + other.grids)

    @property
    def max_gy(self) -> float:
        """Roughly: a scale for what is negligible."""
        return max((self._converted(field, field.max_gy) for field in self._fields), default=0.0)

    @property
    def is_rough(self) -> bool:
        return any(field.is_rough for field in self.shots)

    @property
    def knows_its_fractions(self) -> bool:
        return all(field.fractions is not None for field in self._fields)

    def in_eqd2(self, alpha_beta_gy: float) -> "Dose":
        """Each fraction of each treatment is converted at each point, and then they are added."""
        return Dose(tuple(part for field in self.shots for part in field.by_kind_of_day), self.grids, alpha_beta_gy)

    def read(self, centres_mm: Floats, cell_mm: float = 0.0) -> Reading:
        """Quickly, for the cells of a shape in which the dose is known. Their centres may lie just beyond it."""

        def summed(part_mm: Floats) -> Floats:
            total = np.zeros((5, len(part_mm)), np.float32)
            for field in self._fields:
                total += np.vstack(self._converted_reading(field, field.read(part_mm, cell_mm), cell_mm))
            return total

        total = _in_parts(summed, centres_mm)
        return Reading(total[0], total[1:4], total[4])

    def at(self, points_mm: ArrayLike, *, exactly: bool = False, unknown_gy: float = np.nan) -> Floats:
        """Closely, or `exactly` by the sum over every beam. Beyond its box a grid adds `unknown_gy`."""

        def summed(part_mm: Floats) -> Floats:
            total_gy = np.zeros(len(part_mm))
            for shots in self.shots:
                total_gy += self._converted(shots, shots.exactly(part_mm) if exactly else shots.at(part_mm))
            for given in self.grids:
                total_gy += np.where(given.grid.covers(part_mm), self._converted(given, given.at(part_mm)), unknown_gy)
            return total_gy

        return _in_parts(summed, np.asarray(points_mm, float).reshape(-1, 3))

    def sharpened(self, points_mm: Floats, reach_mm: float) -> "Dose":
        """With single beams resolved, but only for use within a reach of some points."""
        return replace(self, shots=tuple(field.sharpened(points_mm, reach_mm) for field in self.shots))

    def is_far(self, dose_gy: float) -> bool:
        """Whether a dose is so low that it takes `exactly` to read it to a percent."""
        return bool(self.shots) and not self.is_rough and dose_gy < FAR_SHARE * self.max_gy

    @property
    def _fields(self) -> tuple[ShotField | GridField, ...]:
        return (*self.shots, *self.grids)

    def _converted(self, field: ShotField | GridField, dose_gy: Any) -> Any:
        if self.alpha_beta_gy is None:
            return dose_gy
        linear, quadratic = self._eqd2_terms(field)
        return dose_gy * (linear + quadratic * dose_gy)

    def _converted_reading(self, field: ShotField | GridField, physical: Reading, cell_mm: float) -> Reading:
        if self.alpha_beta_gy is None:
            return physical
        linear, quadratic = self._eqd2_terms(field)
        slope = linear + 2 * quadratic * physical.dose_gy
        variance_gy2 = (physical.gradient**2).sum(axis=0) * cell_mm**2 / 12  # of the dose within a cell
        mean_gy = self._converted(field, physical.dose_gy) + quadratic * variance_gy2
        return Reading(mean_gy, slope * physical.gradient, slope * physical.bend_gy + 3 * quadratic * variance_gy2)

    def _eqd2_terms(self, field: ShotField | GridField) -> tuple[float, float]:
        """The field holds weight x dose, and the weight is to scale the EQD2 of the whole dose."""
        if field.fractions is None or self.alpha_beta_gy is None:
            raise ValueError("EQD2 needs the number of fractions, and alpha/beta")
        linear, quadratic = eqd2_terms(field.fractions, self.alpha_beta_gy)
        return linear, quadratic / field.weight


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


def _in_parts(read: Callable[[Floats], Floats], points_mm: Floats) -> Floats:
    parts_mm = np.array_split(points_mm, 1 + len(points_mm) // POINTS_AT_ONCE)
    return np.concatenate(each(read, parts_mm), axis=-1)
