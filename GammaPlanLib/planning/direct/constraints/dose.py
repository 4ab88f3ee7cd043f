"""A goal on dose as the optimiser follows it between two checks.

Doses here are signed, positive for an upper limit and negative for a lower one, so that higher is always worse.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.planning.direct.constraints.base import Constraint, Rank
from GammaPlanLib.planning.direct.model.penalty import TOO_COLD, TOO_HOT, Hinges
from GammaPlanLib.planning.direct.model.points import curve_order, spread_by_weight
from GammaPlanLib.planning.direct.model.rates import MeanRow
from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.planning.direct.parameters import Parameters
from GammaPlanLib.support.arrays import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Samples:
    """The judge's samples of a goal's structure. The dose includes that of earlier treatments where it counts."""

    points_mm: Floats
    mm3: Floats
    dose_gy: Floats
    dvh: Dvh
    share: float  # of the goal's structure that lies inside the head, where it can be dosed


class _Link(NamedTuple):
    """Where a subproblem holds some of a constraint's watched doses."""

    watched: Integers
    rows: Integers


class DoseConstraint(Constraint):
    def __init__(
        self,
        goal: Goal,
        rank: Rank,
        subproblems: Sequence[Subproblem],
        parameters: Parameters,
        part: Callable[[Floats], Mask] | None = None,
    ) -> None:
        """`part` says which points of the goal's structure it answers for, if not for all."""
        super().__init__(goal, rank, subproblems, parameters, parameters.hinge)
        self.sign, self._part = TOO_HOT if goal.relation == "<=" else TOO_COLD, part
        self.margin = parameters.organ_margin if goal.scope is Scope.ORGAN else parameters.target_margin
        self.level_gy = max(goal.curve_point.level_gy if goal.curve_point else goal.limit, 1e-3)
        self._checked_gy: float | None = None  # the signed dose that the goal limits, at the last check
        self._samples: Samples | None = None
        self._forget()

    @abstractmethod
    def watch(self, judgement: Judgement | None) -> None:
        """Choose, from the check that was last noted, the doses that stand for the goal until the next."""

    @abstractmethod
    def _limited_gy(self, samples: Samples) -> float:
        """The dose that the goal limits."""

    @abstractmethod
    def _estimate_gy(self, signed_gy: Floats) -> float:
        """The same with its sign, from the watched doses."""

    def note(self, judgement: Judgement, rough: bool) -> None:
        self._forget()
        self._samples = self._samples_of(judgement, rough)
        self._checked_gy = self.sign * self._limited_gy(self._samples) if self._samples else None

    def violation(self, subproblem: Subproblem | None = None, factor: float = 1.0) -> float:
        if self._checked_gy is None:
            return -self.aim
        if not len(self._dose_gy):
            return self._checked_gy / self.level_gy - self.sign
        dose_gy = self._dose_gy + self._earlier_gy
        if subproblem and (link := self._links.get(subproblem)):
            own_gy = subproblem.shots.dose_gy - subproblem.shots.background_gy
            dose_gy[link.watched] += (factor - 1) * own_gy[link.rows]
        return self._estimate_gy(self.sign * dose_gy) / self.level_gy - self.sign

    def drop_samples(self) -> None:
        self._samples = None

    def is_linked_to(self, subproblem: Subproblem) -> bool:
        return subproblem in self._links

    def update_multiplier(self) -> None:
        if len(self._dose_gy):
            super().update_multiplier()

    def enter(self, subproblem: Subproblem) -> list[Hinges]:
        if not (link := self._links.get(subproblem)):
            return []
        if self._checked_gy is not None:
            subproblem.shots.match(link.rows, self._dose_gy[link.watched])
        start_gy = self.level_gy * (1 - self.sign * (self.aim + self.hinge)) - self._earlier_gy[link.watched]
        # A limit that has given way is far exceeded, and must not press the harder for that.
        widths = 1.0 if self.has_yielded and self.sign == TOO_HOT else self.parameters.hinge_width
        cc_per_gy = self.multiplier * widths * self._cc_per_dose[link.watched] / self.level_gy
        return [Hinges(link.rows, self.sign, start_gy, widths * self.hinge * self.level_gy, cc_per_gy)]

    def leave(self, subproblem: Subproblem) -> None:
        if link := self._links.get(subproblem):
            self._dose_gy[link.watched] = subproblem.shots.dose_gy[link.rows]

    def _samples_of(self, judgement: Judgement, rough: bool) -> Samples | None:
        if rough and self.goal.scope is Scope.AROUND_TARGET and self.goal.shape:  # a peak is nearly always inside
            found = judgement.sampled(self.goal.shape)
        else:
            found = judgement.samples(self.goal)
        own = (found.dose_gy > 0) | (self.sign == TOO_HOT)  # outside the head there is no dose, whatever the shots
        share = 1 - float(found.mm3[~own].sum() / max(found.mm3.sum(), 1e-12))
        if self._part:
            own &= self._part(found.points_mm)
        if not own.any():
            return None
        dvh = found.dvh if own.all() else found.dvh_of(own)
        return Samples(found.points_mm[own], found.mm3[own], found.dose_gy[own], dvh, share) if dvh else None

    def _forget(self) -> None:
        self._dose_gy: Floats = np.zeros(0)  # the new dose at each watched point
        self._earlier_gy: Floats = np.zeros(0)
        self._cc_per_dose: Floats = np.zeros(0)
        self._links: dict[Subproblem, _Link] = {}

    def _add(self, dose_gy: Floats, earlier_gy: Floats, cc_per_dose: Floats) -> Integers:
        watched = len(self._dose_gy) + np.arange(len(dose_gy))
        self._dose_gy = np.append(self._dose_gy, dose_gy)
        self._earlier_gy = np.append(self._earlier_gy, earlier_gy)
        self._cc_per_dose = np.append(self._cc_per_dose, cc_per_dose)
        return watched

    def _link(self, subproblem: Subproblem, watched: Integers, rows: Integers) -> None:
        old = self._links.get(subproblem, _Link(watched[:0], rows[:0]))
        self._links[subproblem] = _Link(np.append(old.watched, watched), np.append(old.rows, rows))


class MeanConstraint(DoseConstraint):
    """It watches one number, to which every subproblem adds its part."""

    _rows: dict[Subproblem, MeanRow] | None = None  # kept, so that each check mends the error of the same points

    def watch(self, judgement: Judgement | None) -> None:
        if not self._samples or self.violation() < -self.parameters.band:
            return
        self._rows = self._rows or dict(self._drawn_rows(self._samples))
        swept_cc = sum(subproblem.objective.surface_cc_per_dose for subproblem in self.subproblems)
        watched = self._add(np.array([self._limited_gy(self._samples)]), np.zeros(1), np.array([swept_cc]))
        for subproblem, row in self._rows.items():
            self._link(subproblem, watched, subproblem.watch_mean(row))

    def _drawn_rows(self, samples: Samples) -> Iterator[tuple[Subproblem, MeanRow]]:
        """A subproblem's dose falls as about the square of the distance, and its points are drawn likewise."""
        order = curve_order(samples.points_mm)
        points_mm, shares = samples.points_mm[order], samples.share * samples.mm3[order] / samples.mm3.sum()
        for subproblem in self.subproblems:
            bounds_mm = subproblem.cluster.bounds_mm
            core_mm2 = np.square(np.ptp(bounds_mm, axis=0) / 2).mean()
            nearness = 1 / (np.square(points_mm - bounds_mm.mean(axis=0)).sum(axis=1) + core_mm2)
            chosen = spread_by_weight(shares * nearness, self.parameters.mean_points)
            yield subproblem, MeanRow(points_mm[chosen], shares @ nearness / len(chosen) / nearness[chosen])

    def _limited_gy(self, samples: Samples) -> float:
        return samples.share * samples.dvh.mean_gy

    def _estimate_gy(self, signed_gy: Floats) -> float:
        return float(signed_gy[0])
