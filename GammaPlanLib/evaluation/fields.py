"""The dose field: a sum of shots and of given grids, which knows where it is known."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from GammaPlanLib.evaluation.grid_field import GridField
from GammaPlanLib.evaluation.reading import Reading
from GammaPlanLib.evaluation.shot_field import ShotField
from GammaPlanLib.physics.eqd2 import eqd2_terms
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.threads import each

POINTS_AT_ONCE = 12_000  # their temporaries stay in the processor's cache
FAR_SHARE = 0.15  # of the highest dose. Under it, the error of the coarse tables can pass 1 %


@dataclass(frozen=True)
class Dose:
    """The sum of some doses. That of shots is known everywhere, and a grid's within its box."""

    shots: tuple[ShotField, ...] = ()
    grids: tuple[GridField, ...] = ()
    alpha_beta_gy: float | None = None  # set by `in_eqd2`

    def __add__(self, other: "Dose") -> "Dose":
        return Dose(self.shots + other.shots, self.grids + other.grids)

    @property
    def max_gy(self) -> float:
        """Roughly: a scale for what is negligible."""
        return max((self._converted(field, field.max_gy) for field in self._fields), default=0.0)

    @property
    def is_rough(self) -> bool:
        return any(field.is_rough for field in self.shots)

    @property
    def knows_its_fractions(self) -> bool:
        return all(field.fractions is not None for field in self._fields)

    def in_eqd2(self, alpha_beta_gy: float) -> "Dose":
        """Each fraction of each treatment is converted at each point, and then they are added."""
        return Dose(tuple(part for field in self.shots for part in field.by_kind_of_day), self.grids, alpha_beta_gy)

    def read(self, centres_mm: Floats, cell_mm: float = 0.0) -> Reading:
        """Quickly, for the cells of a shape in which the dose is known. Their centres may lie just beyond it."""

        def summed(part_mm: Floats) -> Floats:
            total = np.zeros((5, len(part_mm)), np.float32)
            for field in self._fields:
                total += np.vstack(self._converted_reading(field, field.read(part_mm, cell_mm), cell_mm))
            return total

        total = _in_parts(summed, centres_mm)
        return Reading(total[0], total[1:4], total[4])

    def at(self, points_mm: ArrayLike, *, exactly: bool = False, unknown_gy: float = np.nan) -> Floats:
        """Closely, or `exactly` by the sum over every beam. Beyond its box a grid adds `unknown_gy`."""

        def summed(part_mm: Floats) -> Floats:
            total_gy = np.zeros(len(part_mm))
            for shots in self.shots:
                total_gy += self._converted(shots, shots.exactly(part_mm) if exactly else shots.at(part_mm))
            for given in self.grids:
                total_gy += np.where(given.grid.covers(part_mm), self._converted(given, given.at(part_mm)), unknown_gy)
            return total_gy

        return _in_parts(summed, np.asarray(points_mm, float).reshape(-1, 3))

    def sharpened(self, points_mm: Floats, reach_mm: float) -> "Dose":
        """With single beams resolved, but only for use within a reach of some points."""
        return replace(self, shots=tuple(field.sharpened(points_mm, reach_mm) for field in self.shots))

    def is_far(self, dose_gy: float) -> bool:
        """Whether a dose is so low that it takes `exactly` to read it to a percent."""
        return bool(self.shots) and not self.is_rough and dose_gy < FAR_SHARE * self.max_gy

    @property
    def _fields(self) -> tuple[ShotField | GridField, ...]:
        return (*self.shots, *self.grids)

    def _converted(self, field: ShotField | GridField, dose_gy: Any) -> Any:
        if self.alpha_beta_gy is None:
            return dose_gy
        linear, quadratic = self._eqd2_terms(field)
        return dose_gy * (linear + quadratic * dose_gy)

    def _converted_reading(self, field: ShotField | GridField, physical: Reading, cell_mm: float) -> Reading:
        if self.alpha_beta_gy is None:
            return physical
        linear, quadratic = self._eqd2_terms(field)
        slope = linear + 2 * quadratic * physical.dose_gy
        variance_gy2 = (physical.gradient**2).sum(axis=0) * cell_mm**2 / 12  # of the dose within a cell
        mean_gy = self._converted(field, physical.dose_gy) + quadratic * variance_gy2
        return Reading(mean_gy, slope * physical.gradient, slope * physical.bend_gy + 3 * quadratic * variance_gy2)

    def _eqd2_terms(self, field: ShotField | GridField) -> tuple[float, float]:
        """The field holds weight x dose, and the weight is to scale the EQD2 of the whole dose."""
        if field.fractions is None or self.alpha_beta_gy is None:
            raise ValueError("EQD2 needs the number of fractions, and alpha/beta")
        linear, quadratic = eqd2_terms(field.fractions, self.alpha_beta_gy)
        return linear, quadratic / field.weight


def _in_parts(read: Callable[[Floats], Floats], points_mm: Floats) -> Floats:
    parts_mm = np.array_split(points_mm, 1 + len(points_mm) // POINTS_AT_ONCE)
    return np.concatenate(each(read, parts_mm), axis=-1)
