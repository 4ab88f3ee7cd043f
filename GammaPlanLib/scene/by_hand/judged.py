"""The last result that the judge gave, from which previews start."""

from dataclasses import replace

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkPolyData

from GammaPlanLib.anatomy.grid import widened
from GammaPlanLib.case.case import Target
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.evaluation.preview import Preview
from GammaPlanLib.jobs.steps import Outcome
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS, Shot
from GammaPlanLib.scene.display.isodoses import shifted, surfaces_of
from GammaPlanLib.scene.storage.fingerprints import alike
from GammaPlanLib.scene.storage.stored import PlanRecord
from GammaPlanLib.support.arrays import Point

_STEPS_TO_REACH = 20  # of the small grid round one shot
_REACH_PER_COLLIMATOR = 1.25


class Judged:
    """A scene does not keep it: the case, with its margins and derived structures, is slow to make."""

    def __init__(self, outcome: Outcome, record: PlanRecord) -> None:
        assert outcome.result is not None
        self._case, self._plan, self._inputs = outcome.result.case, record.plan, record.inputs
        self._whole, self._target_grids = outcome.result.dose, outcome.target_grids
        self._previews: dict[str, Preview] = {}
        self._sizes: dict[tuple[int, ...], vtkPolyData] = {}

    def belongs_to(self, record: PlanRecord) -> bool:
        return self._plan == record.plan and alike(self._inputs, record.inputs)

    def target_at(self, position_mm: Point) -> Target:
        """The one to look at while a shot lies here: that with the nearest box, and of several the smallest."""

        def distance_mm_and_size(target: Target) -> tuple[float, float]:
            nearest_mm = np.clip(position_mm, *target.ptv.solid.bounds_mm)
            return float(np.linalg.norm(nearest_mm - position_mm)), target.ptv.volume_cc

        return min(self._case.targets, key=distance_mm_and_size)

    def preview(self, name: str) -> Preview:
        target = next((target for target in self._case.targets if target.name == name), self._case.targets[0])
        if target.name not in self._previews:
            true_dose = self._target_grids.get(target.name, self._whole)
            self._previews[target.name] = Preview(self._case, self._plan, target, true_dose)
        return self._previews[target.name]

    def size_of(self, shot: Shot) -> vtkPolyData:
        """Its own 50 % isodose. The shape hardly depends on the place, so it is computed once for each setting."""
        if shot.sectors_mm not in self._sizes:
            engine, focus_mm = engine_of(self._case, self._plan), np.array(shot.position_lps_mm)
            reach_mm = _REACH_PER_COLLIMATOR * max(shot.sectors_mm)
            grid = engine.grid_around(widened(np.array([focus_mm] * 2), reach_mm), reach_mm / _STEPS_TO_REACH)
            alone = replace(self._plan, shots=(Shot(shot.position_lps_mm, shot.sectors_mm, MIN_SHOT_SECONDS),))
            dose = engine.on_grid(alone, grid)
            if not dose.values.any():  # far outside the head
                return surfaces_of([dose], [])
            self._sizes[shot.sectors_mm] = shifted(surfaces_of([dose], [float(dose.values.max()) / 2]), -focus_mm)
        return shifted(self._sizes[shot.sectors_mm], np.array(shot.position_lps_mm))
