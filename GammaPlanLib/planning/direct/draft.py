"""The shots of one group of lesions while they are being optimised.

A shot's time is in the unit in which an open 16 mm shot at the calibration depth gives the prescription.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.physics.shots import SECTORS
from GammaPlanLib.planning.direct.penalty import Penalty
from GammaPlanLib.planning.direct.rates import Rates
from GammaPlanLib.support.arrays import Floats, Integers, Mask

FIRST_DAMPING = 0.15
OVERTIME_STIFFNESS = 60.0  # running 1 % over a beam-on limit costs about as much as 0.003 of conformity


@dataclass(frozen=True)
class Prices:
    """In the unit of the penalty, which is about a loss of Paddick index."""

    time: float
    shot: float
    shortest: float  # a shorter shot is charged as if it were this long
    budget: float = np.inf  # of time

    def of(self, times: Floats) -> Floats:
        """Of the times along the last axis, where 0 is no shot."""
        used = times > 0
        total = (np.maximum(times, self.shortest) * used).sum(axis=-1)
        overtime = np.maximum(total / self.budget - 1, 0)
        return np.asarray(self.time * total + self.shot * used.sum(axis=-1) + OVERTIME_STIFFNESS / 2 * overtime**2)

    def slope(self, times: Floats) -> float:
        """The price of more time, which rises past the budget."""
        return self.time + OVERTIME_STIFFNESS * max(self._used(times) - 1, 0) / self.budget

    def curvature(self, times: Floats) -> float:
        return OVERTIME_STIFFNESS / self.budget**2 if self._used(times) > 0.99 else 0.0

    def _used(self, times: Floats) -> float:
        return float(np.maximum(times[times > 0], self.shortest).sum() / self.budget)


class Draft:
    """`dose` follows every change: exactly after `refresh`, and to first order in moves between."""

    rates: Rates
    penalty: Penalty
    background: Floats  # from other lesions' shots, and whatever else the full dose showed
    dose: Floats
    kernels: list[Floats]  # for each shot, [row, kernel]
    columns: Floats  # [shot, rate and its slopes, row]

    def __init__(self, prices: Prices, may_hold: Callable[[Floats], Mask] | None) -> None:
        """`may_hold` says where a shot may be moved to. Without it shots stay where they are."""
        self.prices, self.may_hold = prices, may_hold
        self.positions_mm: Floats = np.zeros((0, 3))
        self.settings: Integers = np.zeros((0, SECTORS), int)
        self.times: Floats = np.zeros(0)
        self.moved_mm: Floats = np.zeros((0, 3))  # since the last refresh
        self.floor = 0.0  # of the times; it rises to the shortest that the machine can deliver
        self.damping = FIRST_DAMPING  # of moves

    def __len__(self) -> int:
        return len(self.times)

    @property
    def cost(self) -> float:
        return float(self.penalty.cost(self.dose) + self.prices.of(self.times))

    def start_from(self, positions_mm: Floats, settings: Integers, times: Floats) -> None:
        self.positions_mm, self.settings, self.times = positions_mm, settings, times
        self.moved_mm, self.floor = np.zeros_like(positions_mm), self.prices.shortest

    def look_at(self, rates: Rates, penalty: Penalty) -> None:
        self.rates, self.penalty = rates, penalty
        self.background = np.zeros(rates.rows, np.float32)
        self.refresh()

    def match(self, true_dose: Floats) -> None:
        """Take as background whatever makes the dose equal to the true one."""
        self.background = (self.background + true_dose - self.dose).astype(np.float32)
        self.dose = true_dose.astype(np.float32)

    def refresh(self) -> None:
        self.positions_mm, self.moved_mm = self.positions_mm + self.moved_mm, np.zeros((len(self), 3))
        self.kernels, self.columns = self.rates.of_shots(self.positions_mm, self.settings)
        self.dose = self.background + self.times.astype(np.float32) @ self.columns[:, 0]

    def add(self, positions_mm: Floats, settings: Integers) -> None:
        """New shots start with no time."""
        kernels, columns = self.rates.of_shots(positions_mm, settings)
        self.kernels += kernels
        self.columns = np.concatenate([self.columns, columns])
        self.positions_mm = np.vstack([self.positions_mm, positions_mm])
        self.moved_mm = np.vstack([self.moved_mm, np.zeros_like(positions_mm)])
        self.settings = np.vstack([self.settings, settings])
        self.times = np.concatenate([self.times, np.zeros(len(settings))])

    def drop_idle(self) -> None:
        keep = self.times > 0
        if not keep.all():
            self.kernels = [kernels for kernels, kept in zip(self.kernels, keep, strict=True) if kept]
            self.columns, self.times, self.moved_mm = self.columns[keep], self.times[keep], self.moved_mm[keep]
            self.positions_mm, self.settings = self.positions_mm[keep], self.settings[keep]
