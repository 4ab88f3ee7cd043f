"""The shots of one cluster of lesions while they are being optimised. Times are minutes a fraction."""

import numpy as np

from GammaPlanLib.physics.shots import SECTORS
from GammaPlanLib.planning.direct.model.lesions import Cluster
from GammaPlanLib.planning.direct.model.penalty import Penalty
from GammaPlanLib.planning.direct.model.prices import Prices
from GammaPlanLib.planning.direct.model.rates import Rates
from GammaPlanLib.planning.direct.parameters import Parameters
from GammaPlanLib.support.arrays import Floats, Integers, Mask


class ShotSet:
    """`dose_gy` follows every change: exactly after `refresh`, and to first order in the moves between."""

    rates: Rates
    penalty: Penalty
    background_gy: Floats  # from other clusters' shots, and whatever else the last check showed
    dose_gy: Floats
    kernels: list[Floats]  # for each shot, [row, kernel]
    columns: Floats  # [shot, rate and its slopes along x y z, row]

    def __init__(self, cluster: Cluster, parameters: Parameters, prices: Prices, may_move: bool) -> None:
        self.cluster, self.parameters, self.prices, self.may_move = cluster, parameters, prices, may_move
        self.positions_mm: Floats = np.zeros((0, 3))
        self.settings: Integers = np.zeros((0, SECTORS), int)
        self.minutes: Floats = np.zeros(0)
        self.moved_mm: Floats = np.zeros((0, 3))  # since the last refresh
        self.floor_min = 0.0  # of the times; it rises to the shortest that the machine can deliver
        self.damping = 0.15  # of moves; it adapts

    def __len__(self) -> int:
        return len(self.minutes)

    @property
    def charged_min(self) -> float:
        return float(self.prices.charged_min(self.minutes))

    @property
    def cost_cc(self) -> float:
        return float(self.penalty.cost_cc(self.dose_gy) + self.prices.cost_cc(self.minutes))

    def place(self, positions_mm: Floats, settings: Integers, minutes: Floats) -> None:
        """The dose is out of date until the next `refresh`."""
        self.positions_mm, self.settings, self.minutes = positions_mm.copy(), settings.copy(), minutes.copy()
        self.moved_mm = np.zeros_like(positions_mm)

    def use_rates(self, rates: Rates) -> None:
        self.rates, self.background_gy = rates, np.zeros(rates.row_count, np.float32)
        self.refresh()

    def match(self, rows: Integers, true_gy: Floats) -> None:
        """Take as background whatever makes the dose in these rows the true one."""
        self.background_gy[rows] += true_gy - self.dose_gy[rows]
        self.dose_gy[rows] = true_gy

    def refresh(self) -> None:
        if self.moved_mm.any():
            allowed = self.cluster.may_hold(self.positions_mm + self.moved_mm)
            self.positions_mm = self.positions_mm + self.moved_mm * allowed[:, None]
            self.moved_mm = np.zeros((len(self), 3))
        self.kernels, self.columns = self.rates.of_shots(self.positions_mm, self.settings)
        self.set_minutes(self.minutes)

    def set_minutes(self, minutes: Floats) -> None:
        """Only for shots that have not moved since the last `refresh`."""
        self.minutes = minutes
        self.dose_gy = self.background_gy + minutes.astype(np.float32) @ self.columns[:, 0]

    def add(self, positions_mm: Floats, settings: Integers) -> None:
        """New shots start with no time."""
        kernels, columns = self.rates.of_shots(positions_mm, settings)
        self.kernels = self.kernels + kernels
        self.columns = np.concatenate([self.columns, columns])
        self.positions_mm = np.vstack([self.positions_mm, positions_mm])
        self.moved_mm = np.vstack([self.moved_mm, np.zeros_like(positions_mm)])
        self.settings = np.vstack([self.settings, settings])
        self.minutes = np.concatenate([self.minutes, np.zeros(len(settings))])

    def keep(self, kept: Mask) -> None:
        if not kept.all():
            self.dose_gy = self.dose_gy - self.minutes[~kept].astype(np.float32) @ self.columns[~kept, 0]
            self.kernels = [kernels for kernels, is_kept in zip(self.kernels, kept, strict=True) if is_kept]
            self.columns, self.minutes, self.moved_mm = self.columns[kept], self.minutes[kept], self.moved_mm[kept]
            self.positions_mm, self.settings = self.positions_mm[kept], self.settings[kept]

    def drop_idle(self) -> None:
        self.keep(self.minutes > 0)
