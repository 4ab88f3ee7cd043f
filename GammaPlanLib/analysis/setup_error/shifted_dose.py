"""The dose that a structure gathers over a course while the head moves in a dose that stays put."""

from typing import NamedTuple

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


class DoseKind(NamedTuple):
    """The dose on which some goals are judged."""

    is_coverage: bool = False
    is_summed: bool = False  # with the earlier treatments
    alpha_beta_gy: float | None = None

    def converted(self, dose: Dose) -> Dose:
        return dose.in_eqd2(self.alpha_beta_gy) if self.alpha_beta_gy else dose


class MovingShape:
    """A few samples of a shape, to be read under many shifts. Only the new dose is shifted."""

    def __init__(self, judgement: Judgement, shape: Shape, kind: DoseKind, count: int, ends: set[int]) -> None:
        """`ends` holds HOTTEST or COLDEST if that point of the closed shape is wanted."""
        new, sampler = judgement.dose, judgement.judge.sampler
        earlier = judgement.judge.earlier if kind.is_summed else Dose()
        self._shape, self._ends, self._grids = shape, ends, [field.grid for field in new.grids]
        self._by_days = [(days, kind.converted(dose)) for days, dose in _by_days(new)]
        self._earlier = kind.converted(earlier)
        self._head = sampler.head if kind.is_coverage and new.shots and sampler.outside_head(shape) else None
        self._all = judgement.sampled(shape, kind.converted(new + earlier), in_head=kind.is_coverage)
        self.points_mm, self._mm3 = _thinned_samples(self._all, count, hot_end=not kind.is_coverage)
        self._earlier_gy = self._earlier.read(self.points_mm).dose_gy.clip(0)

    def stays_known(self, shifts_mm: Floats) -> bool:
        """Whether no shift takes it off a given grid."""
        if self._all.unknown_percent:
            return False
        for grid in self._grids:
            steps = shifts_mm.reshape(-1, 3) @ np.linalg.inv(grid.axes_mm)
            farthest = bounds_of(grid.index_of(self._all.points_mm)) + bounds_of(steps)
            if not grid.covers(grid.positions_mm(farthest)).all():
                return False
        return True

    def course(self, shifts_mm: Floats) -> Dvh:
        """Of the total dose, given a shift for each day, or one for all."""
        dose_gy = self._new_gy(self.points_mm, shifts_mm) + self._earlier_gy
        ends_gy = [self._end_gy(dose_gy, shifts_mm, sign) for sign in (HOTTEST, COLDEST) if sign in self._ends]
        return Dvh.of(np.append(dose_gy, ends_gy), np.append(self._mm3, np.zeros(len(ends_gy))))

    def _end_gy(self, dose_gy: Floats, shifts_mm: Floats, sign: int) -> float:
        points_mm = self.points_mm
        for step_mm in CLIMB_MM:
            near_mm = (points_mm[highest(sign * dose_gy, CLIMBERS), None] + step_mm * NEIGHBOURS).reshape(-1, 3)
            if (inside := self._shape.contains(near_mm)).any():
                points_mm = near_mm[inside]
                dose_gy = self._new_gy(points_mm, shifts_mm) + self._earlier.read(points_mm).dose_gy.clip(0)
        return float(sign * (sign * dose_gy).max())

    def _new_gy(self, points_mm: Floats, shifts_mm: Floats) -> Floats:
        """The skin moves with the head, so what lies outside it stays outside."""
        total_gy = np.zeros(len(points_mm))
        for days, dose in self._by_days:
            own_mm = shifts_mm[days] if len(shifts_mm) > 1 else shifts_mm
            moved_gy = dose.read((own_mm[:, None] + points_mm).reshape(-1, 3)).dose_gy
            total_gy += moved_gy.reshape(len(own_mm), -1).mean(axis=0, dtype=float)
        return np.asarray(total_gy.clip(0) * (self._head.contains(points_mm) if self._head else 1))


def _by_days(new: Dose) -> list[tuple[list[int] | slice, Dose]]:
    """The dose of each kind of day, with the rows of its days among the shifts."""
    if not new.shots:
        return [(slice(None), new)]
    (field,) = new.shots
    pairs = zip(field.plan.kinds_of_day, field.by_kind_of_day, strict=True)
    return [([day - 1 for day in kind.days], Dose(shots=(part,))) for kind, part in pairs]


def _thinned_samples(samples: DoseSamples, count: int, hot_end: bool) -> tuple[Floats, Floats]:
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
