"""Dose-volume histograms."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from GammaPlanLib.support.arrays import Floats

BINS = 16_384


@dataclass(frozen=True, eq=False)
class Dvh:
    """A structure's samples, hottest first, with the volume up to and including each."""

    dose_gy: Floats
    cumulative_mm3: Floats
    known_mean_gy: float | None = None  # of the cells, whose widths the curve cuts off at its ends

    @classmethod
    def of(cls, dose_gy: Floats, mm3: Floats) -> "Dvh":
        if mm3.min() == mm3.max():  # sorting values is several times faster than sorting indices
            return cls(np.sort(dose_gy)[::-1], mm3[0] * np.arange(1, len(mm3) + 1))
        order = np.argsort(dose_gy)[::-1]
        return cls(dose_gy[order], np.cumsum(mm3[order]))

    @classmethod
    def of_cells(cls, dose_gy: Floats, width_gy: Floats, mm3: Floats, min_gy: float, max_gy: float) -> "Dvh":
        """Each cell's volume is spread evenly over its width of dose, so that no row of cells makes a step."""
        bin_gy = max(max_gy - min_gy, 1e-9) / (BINS - 1)
        middle, half = (np.asarray(dose_gy, float) - min_gy) / bin_gy, width_gy / (2 * bin_gy)
        # A plateau is rounded up, so that one which lies exactly at a level counts as reaching it.
        middle += np.where(width_gy > 0, 0.5, 0.9999)
        low, high = ((middle + side * half).clip(0, BINS - 1).astype(np.intp) for side in (-1, 1))
        per_bin = mm3 / (high - low + 1)
        change = np.bincount(low, per_bin, BINS + 1) - np.bincount(high + 1, per_bin, BINS + 1)
        bins_mm3 = np.maximum(np.cumsum(change[:BINS]), 0)
        mean_gy = float(np.average(dose_gy, weights=mm3)) if mm3.any() else None
        return cls(np.linspace(max_gy, min_gy, BINS), np.cumsum(bins_mm3[::-1]), mean_gy)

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
        mean_gy = self.known_mean_gy or self.integral_gy_mm3(self.min_gy) / self.volume_mm3
        return min(max(mean_gy, self.min_gy), self.max_gy)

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

    def mm3_at(self, dose_gy: float) -> float:
        """The volume that gets this dose or more."""
        count = np.count_nonzero(self.dose_gy >= dose_gy)
        return float(self.cumulative_mm3[count - 1]) if count else 0.0

    def integral_gy_mm3(self, lowest_gy: float = 0.0) -> float:
        """Dose times volume, of the part that gets this dose or more."""
        hot = self.dose_gy >= lowest_gy
        return float(self.dose_gy[hot] @ np.diff(self.cumulative_mm3, prepend=0)[hot])

    def curve_percent(self, levels_gy: ArrayLike) -> Floats:
        count = len(self.dose_gy) - np.searchsorted(self.dose_gy[::-1], np.asarray(levels_gy, float))
        return np.where(count > 0, 100 * (self.cumulative_mm3[count - 1] / self.volume_mm3), 0.0)

    def __repr__(self) -> str:
        return f"<Histogram of {self.volume_mm3 / 1000:.3f} cc: {self.min_gy:.2f} to {self.max_gy:.2f} Gy>"
