"""A plan's BED at any point, from each shot's dose at each node of the grids that hold the physical dose."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from GammaPlanLib.analysis.bed.formula import BedParameters, RunningQ
from GammaPlanLib.anatomy.grid import Volume, bounds_of, widened
from GammaPlanLib.evaluation.fields import Reading, ShotField
from GammaPlanLib.physics.beams import Beams
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.nested_dose import APRON, BLOCK_MM, NestedDose
from GammaPlanLib.physics.resampling import Box
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.progress import Progress, silent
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
        q, dose_gy = RunningQ((len(points_mm),), self._move_min, self._parameters), np.zeros(len(points_mm))
        for shot, beams in zip(self.plan.shots, self._shot_beams, strict=True):
            shot_gy = beams.at(points_mm)
            q.add(shot_gy, shot.seconds / 60)
            dose_gy += shot_gy
        return np.asarray(self.plan.fractions * (dose_gy + q.gy2 / self._parameters.alpha_beta_gy))

    def on_grid_of(self, dose: Volume) -> Volume:
        """`dose` is the plan's physical dose."""
        root = self.engine.on_grid(self.plan, dose.grid, self._root)
        return Volume(dose.values + root.values**2, dose.grid)

    @cached_property
    def _shot_beams(self) -> list[Beams]:
        return [self.engine.beams(_alone(shot, self.plan)) for shot in self.plan.shots]

    def _fill_with_root(self, boxes: list[Box], progress: Progress) -> None:
        """One shot's dose is held at a time."""
        plan, bounds_mm = self.plan, bounds_of(np.vstack([box.bounds_mm for box in boxes]))
        slabs = [slab for box in boxes for slab in _slabs(box)]
        sums = {slab: RunningQ(slab.values.shape, self._move_min, self._parameters) for slab in slabs}

        def add(dose: NestedDose, minutes: float, slab: Box) -> None:
            dose.paint(slab)
            sums[slab].add(slab.values, minutes)

        for number, shot in enumerate(plan.shots):
            progress(number / len(plan.shots), "Biologically effective dose")
            each(partial(add, shot_dose(self.engine, plan, shot, bounds_mm), shot.seconds / 60), slabs)
        for slab, q in sums.items():
            slab.values[...] = np.sqrt(plan.fractions * q.gy2 / self._parameters.alpha_beta_gy)


def shot_dose(engine: DoseEngine, plan: Plan, shot: Shot, bounds_mm: Floats) -> NestedDose:
    """Of one shot in one fraction, within a box in machine axes."""
    return engine.nested(_alone(shot, plan), bounds_mm)


def _alone(shot: Shot, plan: Plan) -> Plan:
    return replace(plan, shots=(shot,), fractions=1)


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
