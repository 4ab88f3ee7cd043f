"""The plain sum at a few points, for one trial machine after another."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.physics.depth import depth_factors
from GammaPlanLib.physics.machine import Collimator, Machine
from GammaPlanLib.physics.plain_sum import beam_rates
from GammaPlanLib.physics.shots import COLLIMATORS_MM, Plan
from GammaPlanLib.support.arrays import Floats

_DEPTH_STEP_MM = 0.5


class TrialDose:
    """A trial changes one number at a time, so each collimator's share is remembered.

    Depths are traced once, for the machine given here: a degree more or less of elevation hardly changes them.
    """

    def __init__(self, plan: Plan, outline: Shape | None, points_mm: Floats, machine: Machine) -> None:
        self._machine, self._points_mm = machine, points_mm
        self._axes = machine.axes(plan.image_to_leksell, plan.gamma_angle_deg)
        self._open: list[list[tuple[Floats, Floats, Floats]]] = [[] for _ in COLLIMATORS_MM]
        directions = machine.source_directions() @ self._axes
        for shot in plan.shots:
            focus_mm = np.array(shot.position_lps_mm)
            gy = shot.seconds / 60 * plan.dose_rate_gy_per_min * len(plan.days_of(shot))
            for size, size_mm in enumerate(COLLIMATORS_MM):
                sectors = np.asarray(np.equal(shot.sectors_mm, size_mm))
                beams = directions[size, sectors]
                if len(beams):
                    passed = depth_factors(outline, focus_mm, beams, machine, _DEPTH_STEP_MM) if outline else 1.0
                    self._open[size].append((focus_mm, sectors, np.broadcast_to(gy * passed, beams.shape[:2])))
        self._share_gy = lru_cache(maxsize=16)(self._share_of)

    def gy(self, machine: Machine, shift_mm: Floats) -> Floats:
        """The dose at the points, if they are recorded `shift_mm` away from where they truly lie."""
        total_gy = np.zeros(len(self._points_mm))
        for size, collimator in enumerate(machine.collimators):
            if self._open[size]:
                total_gy += self._share_gy(size, collimator, machine.ring_elevation_deg, tuple(shift_mm))
        return total_gy

    def _share_of(
        self, size: int, collimator: Collimator, elevation_deg: tuple[float, ...], shift_mm: tuple[float, ...]
    ) -> Floats:
        collimators = (*self._machine.collimators[:size], collimator, *self._machine.collimators[size + 1 :])
        machine = replace(self._machine, collimators=collimators, ring_elevation_deg=elevation_deg)
        directions, outputs = machine.source_directions()[size] @ self._axes, machine.source_outputs()[size]
        share_gy = np.zeros(len(self._points_mm))
        for focus_mm, sectors, gy in self._open[size]:
            offsets_mm = self._points_mm - shift_mm - focus_mm
            rates = beam_rates(offsets_mm, directions[sectors].reshape(-1, 3), collimator.profile, machine)
            share_gy += rates @ (gy * outputs).ravel()
        return share_gy
