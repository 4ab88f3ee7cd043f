"""BED with fast and slow repair during the treatment (Millar and Canney 1993; Hopewell et al. 2013).

For a point with dose rate r(t) and dose D in one fraction:

    Q(mu) = double integral of r(t) r(s) exp(-mu |t - s|) dt ds
    BED   = D + (Q(mu_fast) + c Q(mu_slow)) / ((1 + c) alpha_beta)

The dose rate is constant within a shot, so each integral has a closed form. Below, Q with no argument is the
weighted mean (Q(mu_fast) + c Q(mu_slow)) / (1 + c).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields, Range, settle

HALF_TIME = Range(0.01, 1e9, "min")
RANGES = {
    "alpha_beta_gy": Range(0.1, 1000, "Gy"),
    "fast_half_time_min": HALF_TIME,
    "slow_half_time_min": HALF_TIME,
    "slow_weight": Range(0, 100),
}
_TINY = 1e-6  # of mu x time. Below it the closed forms lose their digits, and are 1 to as many


class Repair(NamedTuple):
    """One of the two kinds of repair, and what it does during a shot of constant dose rate."""

    mu_per_min: float
    share: float

    def left_after(self, minutes: Floats | float) -> Floats:
        return np.exp(-self.mu_per_min * np.asarray(minutes))

    def left_at_end(self, minutes: Floats | float) -> Floats:
        """The share of a shot's damage that is unrepaired when the shot ends."""
        x = np.maximum(self.mu_per_min * np.asarray(minutes), _TINY)
        return np.asarray(-np.expm1(-x) / x)

    def within_shot(self, minutes: Floats | float) -> Floats:
        """Q(mu) of one shot, over the square of its dose."""
        x = np.maximum(self.mu_per_min * np.asarray(minutes), _TINY)
        return np.asarray(2 * (x + np.expm1(-x)) / x**2)


@dataclass(frozen=True)
class BedParameters:
    """The tissue's response. The defaults are those usual in Gamma Knife studies.

    Args:
        alpha_beta_gy: alpha/beta of the linear-quadratic model.
        fast_half_time_min: the half-time of fast repair.
        slow_half_time_min: the half-time of slow repair.
        slow_weight: c, the weight of slow repair beside a weight of 1 for fast repair.
    """

    alpha_beta_gy: float = 2.47
    fast_half_time_min: float = 11.4
    slow_half_time_min: float = 129.6
    slow_weight: float = 0.98

    def __post_init__(self) -> None:
        given = Fields(vars(self), "the BED parameters", None)
        settle(self, {key: given.number(key, allowed) for key, allowed in RANGES.items()})
        if self.fast_half_time_min > self.slow_half_time_min:
            raise InputError(
                f"The half-time of fast repair, {self.fast_half_time_min:g} min, is longer than that of slow repair, "
                f"{self.slow_half_time_min:g} min. Swap them, or give both."
            )

    @property
    def repairs(self) -> tuple[Repair, Repair]:
        fast_share = 1 / (1 + self.slow_weight)
        return (
            Repair(math.log(2) / self.fast_half_time_min, fast_share),
            Repair(math.log(2) / self.slow_half_time_min, 1 - fast_share),
        )

    def __str__(self) -> str:
        return (
            f"alpha/beta {self.alpha_beta_gy:g} Gy, repair half-times {self.fast_half_time_min:g} and "
            f"{self.slow_half_time_min:g} min, c {self.slow_weight:g}"
        )


def coupling(minutes: Floats, move_min: float, parameters: BedParameters) -> Floats:
    """The matrix K for which Q = d K d, where d holds the doses of shots that last `minutes`, in that order."""
    ends_min = np.cumsum(minutes + move_min) - move_min
    starts_min = ends_min - minutes
    pauses_min = np.maximum(starts_min - ends_min[:, None], 0)  # [earlier shot, later shot]
    matrix = np.zeros(pauses_min.shape)
    for repair in parameters.repairs:
        left = repair.left_at_end(minutes)
        pairs = np.triu(np.outer(left, left) * repair.left_after(pauses_min), 1)
        matrix += repair.share * (pairs + pairs.T + np.diag(repair.within_shot(minutes)))
    return matrix


class RunningQ:
    """Q at many points, as one shot follows another. Its memory does not grow with the number of shots."""

    def __init__(self, shape: tuple[int, ...], move_min: float, parameters: BedParameters) -> None:
        self._move_min, self._repairs = move_min, parameters.repairs
        self._unrepaired_gy = np.zeros((len(self._repairs), *shape), np.float32)
        self.gy2 = np.zeros(shape, np.float32)

    def add(self, dose_gy: Floats, minutes: float) -> None:
        for repair, unrepaired_gy in zip(self._repairs, self._unrepaired_gy, strict=True):
            left, within = float(repair.left_at_end(minutes)), float(repair.within_shot(minutes))
            self.gy2 += dose_gy * (repair.share * within * dose_gy + 2 * repair.share * left * unrepaired_gy)
            unrepaired_gy *= float(repair.left_after(minutes))
            unrepaired_gy += left * dose_gy
            unrepaired_gy *= float(repair.left_after(self._move_min))
