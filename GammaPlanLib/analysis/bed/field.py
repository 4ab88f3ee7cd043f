"""A plan's BED at any point, from each shot's dose at each node of the grids that hold the physical dose."""

from dataclasses import replace
from functools import partial

import numpy as np

from GammaPlanLib.analysis.bed.formula import BedParameters, RunningQ
from GammaPlanLib.anatomy.grid import Volume, bounds_of, widened
from GammaPlanLib.evaluation.reading import Reading
from GammaPlanLib.evaluation.shot_field import ShotField
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.nested_dose import APRON, BLOCK_MM, NestedDose
from GammaPlanLib.physics.resampling import Box
from GammaPlanLib.physics.shots import Plan, alone
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.progress import Progress, part, silent
from GammaPlanLib.support.threads import each

NODES_AT_ONCE = 150_000  # their temporaries stay in the processor's cache


class BedField(ShotField):
    """BED = D + R², in total Gy, where R² is Q / alpha_beta of all fractions.

    D is the physical dose itself. R is interpolated in place of BED, since it is no steeper than the dose.
    """

    def __init__(
        self,
        engine: DoseEngine,
        plan: Plan,
        box_mm: Floats,
        move_seconds: float,
        parameters: BedParameters,
        progress: Progress = silent,
    ) -> None:
        super().__init__(engine, plan, box_mm)
        self._move_min, self._parameters = move_seconds / 60, parameters
        boxes = [replace(box, values=np.zeros_like(box.values)) for box in _needed(self.nested.boxes)]
        self._fill_with_root(boxes, progress)
        self._root = NestedDose(boxes, self.nested.bounds_mm)

    def read(self, points_mm: Floats, cell_mm: float) -> Reading:
        dose = super().read(points_mm, cell_mm)
        root, slope, curvature = self._root.quadratic(self.engine.axes @ points_mm.T)
        gradient = self.engine.axes.T.astype(np.float32) @ (2 * root * slope)
        curvature = 2 * (root * curvature + slope**2)
        mean_gy = root**2 + curvature.sum(axis=0) * (cell_mm**2 / 24)
        bend_gy = np.abs(curvature).sum(axis=0) * (cell_mm**2 / 8)
        return Reading(dose.dose_gy + mean_gy, dose.gradient + gradient, dose.bend_gy + bend_gy)

    def at(self, points_mm: Floats) -> Floats:
        return np.asarray(super().at(points_mm) + self._root.cubic(self.engine.axes @ points_mm.T) ** 2)

    def exactly(self, points_mm: Floats) -> Floats:
        bed_gy = np.zeros(len(points_mm))
        shots_gy = self.engine.shot_doses_gy(self.plan, points_mm)
        for days, _ in self.plan.kinds_of_day:
            q = RunningQ((len(points_mm),), self._move_min, self._parameters)
            is_given = self.plan.schedule[:, days[0] - 1]
            for shot, shot_gy in zip(self.plan.shots_in(days[0]), shots_gy[is_given], strict=True):
                q.add(shot_gy, shot.seconds / 60)
            bed_gy += len(days) * (shots_gy[is_given].sum(axis=0) + q.gy2 / self._parameters.alpha_beta_gy)
        return bed_gy

    def on_grid_of(self, dose: Volume) -> Volume:
        """`dose` is the plan's physical dose."""
        root = self.engine.on_grid(self.plan, dose.grid, self._root)
        return Volume(dose.values + root.values**2, dose.grid)

    def _fill_with_root(self, boxes: list[Box], progress: Progress) -> None:
        kinds, slabs = self.plan.kinds_of_day, [slab for box in boxes for slab in _slabs(box)]
        bounds_mm = bounds_of(np.vstack([box.bounds_mm for box in boxes]))
        totals_gy2 = [np.zeros_like(slab.values) for slab in slabs]
        for number, kind in enumerate(kinds):
            step = part(progress, number / len(kinds), (number + 1) / len(kinds))
            for total_gy2, q in zip(totals_gy2, self._q_of_a_day(kind.plan, slabs, bounds_mm, step), strict=True):
                total_gy2 += len(kind.days) * q.gy2
        for slab, total_gy2 in zip(slabs, totals_gy2, strict=True):
            slab.values[...] = np.sqrt(total_gy2 / self._parameters.alpha_beta_gy)

    def _q_of_a_day(self, plan: Plan, slabs: list[Box], bounds_mm: Floats, progress: Progress) -> list[RunningQ]:
        """One shot's dose is held at a time, in the slabs."""
        sums = {slab: RunningQ(slab.values.shape, self._move_min, self._parameters) for slab in slabs}

        def add(dose: NestedDose, minutes: float, slab: Box) -> None:
            dose.paint(slab)
            sums[slab].add(slab.values, minutes)

        for number, shot in enumerate(plan.shots):
            progress(number / len(plan.shots), "Biologically effective dose")
            each(partial(add, self.engine.nested(alone(shot, plan), bounds_mm), shot.seconds / 60), slabs)
        return list(sums.values())


def _needed(boxes: list[Box]) -> list[Box]:
    """The second finest grid spans all lesions, but between them it holds no detail that the next one lacks."""
    finest = [box for box in boxes if box.step_mm == boxes[-1].step_mm]
    if len(finest) < 2:
        return boxes
    *coarse, spanning = boxes[: -len(finest)]
    margin_mm = 2 * BLOCK_MM + APRON * (spanning.step_mm - finest[0].step_mm)
    parts = [spanning.part_in(widened(box.bounds_mm, margin_mm)) for box in finest]
    is_less = sum(part.values.size for part in parts) < spanning.values.size
    return [*coarse, *parts, *finest] if is_less else boxes


def _slabs(box: Box) -> list[Box]:
    """Views that together fill a box."""
    planes = max(NODES_AT_ONCE // box.values[0].size, 1)
    return [
        Box(box.values[first : first + planes], box.start_mm + np.array([first * box.step_mm, 0, 0]), box.step_mm)
        for first in range(0, len(box.values), planes)
    ]
