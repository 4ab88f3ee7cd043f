"""Dose-volume histograms."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from GammaPlanLib.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Dvh:
    """A structure's samples, hottest first, with the volume up to and including each."""

    dose_gy: Floats
    cumulative_mm3: Floats

    @classmethod
    def of(cls, dose_gy: Floats, mm3: Floats) -> "Dvh":
        if mm3.min() == mm3.max():  # sorting values is several times faster than sorting indices
            return cls(np.sort(dose_gy)[::-1], mm3[0] * np.arange(1, len(mm3) + 1))
        order = np.argsort(dose_gy)[::-1]
        return cls(dose_gy[order], np.cumsum(mm3[order]))

    @property
    def volume_mm3(self) -> float:
        return float(self.cumulative_mm3[-1])

    @property
    def min_gy(self) -> float:
        return float(self.dose_gy[-1])

    @property
    def max_gy(self) -> float:
        return float(self.dose_gy[0])

    @property
    def mean_gy(self) -> float:
        return float(self.dose_gy @ np.diff(self.cumulative_mm3, prepend=0) / self.volume_mm3)

    def dose_to_mm3(self, volume_mm3: float) -> float:
        """The lowest dose in the hottest part of this size, or the minimum of a smaller structure."""
        index = int(np.searchsorted(self.cumulative_mm3, volume_mm3))
        if index == len(self.dose_gy):
            return self.min_gy
        if index and volume_mm3 - self.cumulative_mm3[index - 1] < self.cumulative_mm3[index] - volume_mm3:
            index -= 1  # the nearest whole number of samples
        return float(self.dose_gy[index])

    def dose_to_percent(self, percent: float) -> float:
        return self.dose_to_mm3(self.volume_mm3 * percent / 100)

    def percent_at(self, dose_gy: float) -> float:
        """The share of the volume that gets this dose or more."""
        return float(self.curve_percent([dose_gy])[0])

    def curve_percent(self, levels_gy: ArrayLike) -> Floats:
        count = len(self.dose_gy) - np.searchsorted(self.dose_gy[::-1], np.asarray(levels_gy, float))
        return np.where(count > 0, 100 * self.cumulative_mm3[count - 1] / self.volume_mm3, 0.0)

    def thinned(self, steps: int = 2000) -> "Dvh":
        """The same curve in little memory, for plots and tables."""
        ranks = np.unique(np.linspace(0, len(self.dose_gy) - 1, steps).round().astype(int))
        by_dose = np.searchsorted(-self.dose_gy, -np.linspace(self.max_gy, self.min_gy, steps), side="right") - 1
        keep = np.union1d(ranks, by_dose.clip(0))
        return Dvh(self.dose_gy[keep], self.cumulative_mm3[keep])
