"""What a dose costs, in cubic centimetres: a sum of hinges, each on the dose at one point.

A hinge is zero up to its start, quadratic over its width, and linear beyond (Huber's function).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.support.arrays import Floats, Integers

TOO_HOT, TOO_COLD = 1, -1
STEP_DOSE = 0.008  # of the prescription: the usual change of dose in one step


@dataclass(frozen=True, eq=False)
class Hinges:
    rows: Integers  # of the dose vector; negative ones count from its end
    sign: int  # TOO_HOT or TOO_COLD
    start_gy: float | Floats
    width_gy: float | Floats
    cc_per_gy: float | Floats  # the slope of the linear part

    def no_higher_than(self, most_gy: Floats) -> "Hinges":
        """The same, but asking no row for more dose than its entry in `most_gy`."""
        return replace(self, start_gy=np.minimum(self.start_gy, most_gy[self.rows])) if self.sign == TOO_COLD else self


class Penalty:
    def __init__(self, hinges: Sequence[Hinges], row_count: int) -> None:
        def joined(field: str) -> Floats:
            parts = [np.broadcast_to(getattr(part, field), len(part.rows)) for part in hinges]
            return np.concatenate(parts, dtype=np.float32)

        self._row_count = row_count
        self._rows = np.concatenate([part.rows for part in hinges]) % row_count
        self._sign = joined("sign")
        self._signed_start_gy = self._sign * joined("start_gy")
        self._width_gy = joined("width_gy")
        self._stiffness = joined("cc_per_gy") / self._width_gy
        self._signed_stiffness = self._sign * self._stiffness
        self._rows_by_side = self._rows + row_count * (self._sign > 0)
        self._zero = np.zeros_like(self._sign)  # comparing with an array is faster than with a number

    def cost_cc(self, dose_gy: Floats) -> Floats:
        """Of one dose, or of each row of several."""
        excess_gy = self._excess_gy(dose_gy)
        bent_gy = self._bent_gy(excess_gy)
        excess_gy -= 0.5 * bent_gy
        excess_gy *= bent_gy
        return np.asarray(excess_gy @ self._stiffness)

    def gradient(self, dose_gy: Floats) -> Floats:
        pull = self._bent_gy(self._excess_gy(dose_gy)) * self._signed_stiffness
        return np.bincount(self._rows, pull, self._row_count).astype(np.float32)

    def curvature(self, dose_gy: Floats, step_gy: float) -> Floats:
        """The second derivative's average over a step of this size, which may cross a hinge's start."""
        excess_gy = self._excess_gy(dose_gy)
        squared_steps_away = np.square(np.minimum(excess_gy, self._zero) / np.float32(step_gy))
        within_reach = 1 / (1 + np.square(squared_steps_away))
        still_bent = self._width_gy / np.maximum(excess_gy, self._width_gy)
        by_side = np.bincount(self._rows_by_side, within_reach * still_bent * self._stiffness, 2 * self._row_count)
        return np.asarray(by_side.reshape(2, -1).max(axis=0), np.float32)

    def _excess_gy(self, dose_gy: Floats) -> Floats:
        excess_gy = dose_gy.take(self._rows, axis=-1)
        excess_gy *= self._sign
        excess_gy -= self._signed_start_gy
        return np.asarray(excess_gy)

    def _bent_gy(self, excess_gy: Floats) -> Floats:
        return np.asarray(np.minimum(np.maximum(excess_gy, self._zero), self._width_gy))
