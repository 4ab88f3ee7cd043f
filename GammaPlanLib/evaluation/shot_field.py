"""The dose of shots at any point."""

import copy
from functools import cached_property

import numpy as np

from GammaPlanLib.anatomy.grid import bounds_of, box_corners
from GammaPlanLib.evaluation.reading import Reading
from GammaPlanLib.physics.beams import Beams
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.far_sum import far_sum
from GammaPlanLib.physics.nested_dose import NestedDose
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.arrays import Floats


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
