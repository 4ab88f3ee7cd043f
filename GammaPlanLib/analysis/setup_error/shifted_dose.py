"""The dose that a structure gathers over a course while the head moves in a dose that stays put."""

from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.grid import bounds_of
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.extremes import COLDEST, HOTTEST, NEIGHBOURS
from GammaPlanLib.evaluation.fields import Dose
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.evaluation.refinement import highest
from GammaPlanLib.evaluation.samples import DoseSamples
from GammaPlanLib.support.arrays import Floats

CLIMBERS, CLIMB_MM = 4, (0.8, 0.4, 0.2, 0.1, 0.05)  # from the extreme samples to the extreme points


class MovingShape:
    """A few samples of a shape, to be read under many shifts. Only the new dose is shifted."""

    def __init__(
        self, judgement: Judgement, shape: Shape, dose: Dose, is_coverage: bool, count: int, ends: set[int]
    ) -> None:
        """`dose` is the new one, perhaps with the earlier. `ends` holds HOTTEST or COLDEST if that point is wanted."""
        new, sampler = judgement.dose, judgement.judge.sampler
        self._shape, self._ends = shape, ends
        self._new = replace(new, alpha_beta_gy=dose.alpha_beta_gy)
        self._earlier = replace(dose, shots=dose.shots[len(new.shots) :], grids=dose.grids[len(new.grids) :])
        self._head = sampler.head if is_coverage and new.shots and sampler.outside_head(shape) else None
        self._all = judgement.sampled(shape, dose, in_head=is_coverage)
        self.points_mm, self._mm3 = _telling_samples(self._all, count, hot_end=not is_coverage)
        self._earlier_gy = self._read(self._earlier, self.points_mm, np.zeros((1, 3)))

    def stays_known(self, shifts_mm: Floats) -> bool:
        """Whether no shift takes it off a given grid."""
        if self._all.unknown_percent:
            return False
        for grid in (field.grid for field in self._new.grids):
            steps = shifts_mm.reshape(-1, 3) @ np.linalg.inv(grid.axes_mm)
            if not grid.covers(
                grid.positions_mm(bounds_of(grid.index_of(self._all.points_mm)) + bounds_of(steps))
            ).all():
                return False
        return True

    def course(self, shifts_mm: Floats) -> Dvh:
        """Of the mean of the total dose over the fractions' shifts."""
        dose_gy = self._read(self._new, self.points_mm, shifts_mm) + self._earlier_gy
        ends_gy = [self._end_gy(dose_gy, shifts_mm, sign) for sign in (HOTTEST, COLDEST) if sign in self._ends]
        return Dvh.of(np.append(dose_gy, ends_gy), np.append(self._mm3, np.zeros(len(ends_gy))))

    def _end_gy(self, dose_gy: Floats, shifts_mm: Floats, sign: int) -> float:
        points_mm = self.points_mm
        for step_mm in CLIMB_MM:
            near_mm = (points_mm[highest(sign * dose_gy, CLIMBERS), None] + step_mm * NEIGHBOURS).reshape(-1, 3)
            if (inside := self._shape.contains(near_mm)).any():
                points_mm = near_mm[inside]
                earlier_gy = self._read(self._earlier, points_mm, np.zeros((1, 3)))
                dose_gy = self._read(self._new, points_mm, shifts_mm) + earlier_gy
        return float(sign * (sign * dose_gy).max())

    def _read(self, dose: Dose, points_mm: Floats, shifts_mm: Floats) -> Floats:
        """The skin moves with the head, so what lies outside it stays outside."""
        moved_mm = (shifts_mm[:, None] + points_mm).reshape(-1, 3)
        mean_gy = dose.read(moved_mm).dose_gy.reshape(len(shifts_mm), -1).mean(axis=0, dtype=float)
        return np.asarray(mean_gy.clip(0) * (self._head.contains(points_mm) if self._head else 1))


def _telling_samples(samples: DoseSamples, count: int, hot_end: bool) -> tuple[Floats, Floats]:
    """About `count` points and their volumes: half spread over the DVH, half crowded at its critical end."""
    held = np.flatnonzero(samples.mm3)
    total = len(held)
    if total <= count:
        return samples.points_mm[held], samples.mm3[held]
    ranked = held[np.argsort(samples.dose_gy[held] * (-1 if hot_end else 1))]
    up_to_mm3 = np.append(0, np.cumsum(samples.mm3[ranked]))
    knee = count / 16  # up to this rank, every sample is kept
    crowded = (np.geomspace(knee, total + knee, count // 2) - knee).round().astype(int)
    even = np.searchsorted(up_to_mm3, np.linspace(0, up_to_mm3[-1], count // 2, endpoint=False))
    edges_mm3 = up_to_mm3[np.union1d(crowded, even)]
    chosen = ranked[np.searchsorted(up_to_mm3, (edges_mm3[:-1] + edges_mm3[1:]) / 2).clip(1) - 1]
    in_space = np.argsort(chosen)  # neighbours are looked up faster
    return samples.points_mm[chosen[in_space]], np.diff(edges_mm3)[in_space]
