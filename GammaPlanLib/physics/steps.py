"""Positions and times as they can be entered in the unit's own system. A machine without steps changes none."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from GammaPlanLib.physics.frame import leksell_mm
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS
from GammaPlanLib.support.arrays import Floats, Matrix

Rounding = Literal["nearest", "down", "up"]
_WHOLE = {"nearest": np.rint, "down": np.floor, "up": np.ceil}
_DECIMALS = 9  # beyond them lies only the noise of binary fractions


def on_position_steps(positions_lps_mm: ArrayLike, machine: Machine, image_to_leksell: Matrix | None) -> Floats:
    """The nearest positions, in LPS, whose Leksell coordinates are whole steps; without a frame, whose LPS ones are."""
    positions_mm = np.asarray(positions_lps_mm, float)
    if machine.steps is None:
        return positions_mm
    if image_to_leksell is None:
        return _in_steps(positions_mm, machine.steps.position_mm, "nearest")
    entered_mm = _in_steps(leksell_mm(positions_mm, image_to_leksell), machine.steps.position_mm, "nearest")
    matrix = np.array(image_to_leksell)
    return np.asarray((entered_mm - matrix[:3, 3]) @ np.linalg.inv(matrix[:3, :3]).T)


def shortest_shot_s(machine: Machine) -> float:
    """The shortest time that can be both entered and delivered."""
    if machine.steps is None:
        return MIN_SHOT_SECONDS
    return float(_in_steps(np.array(MIN_SHOT_SECONDS), machine.steps.time_s, "up"))


def on_time_steps(seconds: ArrayLike, machine: Machine, rounding: Rounding = "nearest") -> Floats:
    """Shot times in whole steps, none under the shortest shot. A time of 0 stays 0: it is no shot."""
    times_s = np.asarray(seconds, float)
    if machine.steps is None:
        return times_s
    stepped_s = np.maximum(_in_steps(times_s, machine.steps.time_s, rounding), shortest_shot_s(machine))
    return np.where(times_s > 0, stepped_s, 0.0)


def _in_steps(values: Floats, step: float, rounding: Rounding) -> Floats:
    count = _WHOLE[rounding](np.round(values / step, _DECIMALS))
    return np.asarray(np.round(count * step, _DECIMALS) + 0.0)  # never -0.0
