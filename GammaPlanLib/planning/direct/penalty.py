"""What a dose costs: at each point, a penalty below one level and another above a second.

Doses are shares of the prescription. A penalty is Huber's: quadratic over its width, then linear.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.support.arrays import Floats

NEAR_LEVEL = 0.015  # a point this far on the good side of a level is half counted as pressing on it
_SIDES = ("below", "above")
_SIGNS = np.array([[-1.0], [1.0]], np.float32)


@dataclass(frozen=True, eq=False)
class Side:
    """`weight` is the cost, at one point, of each unit of dose in the linear part."""

    level: float | Floats = 0.0
    weight: float | Floats = 0.0
    width: float = 1.0


@dataclass(frozen=True, eq=False)
class Term:
    points_mm: Floats
    below: Side = Side()
    above: Side = Side()
    on_mean: bool = False  # the penalty is on the points' mean dose

    @property
    def rows(self) -> int:
        return 1 if self.on_mean else len(self.points_mm)


@dataclass(frozen=True)
class Sampling:
    detail: float  # scales the number of points
    phase: float  # picks another sample of them


class Penalty:
    """Its arrays are [below or above, row]."""

    def __init__(self, terms: Sequence[Term]) -> None:
        def stacked(field: str) -> Floats:
            sides = [[np.broadcast_to(getattr(getattr(t, side), field), t.rows) for t in terms] for side in _SIDES]
            return np.array([np.concatenate(side) for side in sides], np.float32)

        self._signed_level = _SIGNS * stacked("level")
        self._width = stacked("width")
        self._stiffness = stacked("weight") / self._width
        self._zero = np.zeros_like(self._width)  # comparing with an array is faster than with a number

    def cost(self, dose: Floats) -> Floats:
        """Of one dose, or of each row of several."""
        excess = _SIGNS * dose[..., None, :] - self._signed_level
        bent = np.minimum(np.maximum(excess, self._zero), self._width)
        excess -= 0.5 * bent
        excess *= bent
        return np.asarray(excess.reshape(*dose.shape[:-1], -1) @ self._stiffness.ravel())

    def gradient(self, dose: Floats) -> Floats:
        pull = np.minimum(np.maximum(_SIGNS * dose - self._signed_level, self._zero), self._width) * self._stiffness
        return np.asarray(pull[1] - pull[0])

    def curvature(self, dose: Floats, near: float = NEAR_LEVEL) -> Floats:
        """Not the second derivative but its average over a step of usual size, which a step may cross levels by."""
        excess = _SIGNS * dose - self._signed_level
        good_side = np.minimum(excess, self._zero) / np.float32(near)
        good_side *= good_side
        share = self._width / np.maximum(excess, self._width) / (1 + good_side * good_side)
        return np.asarray((share * self._stiffness).max(axis=0))
