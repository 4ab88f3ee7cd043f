"""A goal on dose as the optimiser follows it between two checks: on a mean, or on one point of the histogram.

Doses here are signed, positive for an upper limit and negative for a lower one, so that higher is always worse.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.planning.direct.constraints import Constraint, Rank
from GammaPlanLib.planning.direct.lesions import Nearest
from GammaPlanLib.planning.direct.parameters import Parameters
from GammaPlanLib.planning.direct.penalty import TOO_COLD, TOO_HOT, Hinges
from GammaPlanLib.planning.direct.points import curve_order, peaks, spread_by_weight
from GammaPlanLib.planning.direct.rates import MeanRow
from GammaPlanLib.planning.direct.subproblem import Subproblem
from GammaPlanLib.support.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Samples:
    """The judge's samples of a goal's structure. The dose includes that of earlier treatments where it counts."""

    points_mm: Floats
    mm3: Floats
    dose_gy: Floats
    share: float  # of the goal's structure that they stand for


class _Link(NamedTuple):
    """Where a subproblem holds some of a constraint's watched doses."""

    watched: Integers
    rows: Integers


class DoseConstraint(Constraint):
    def __init__(self, goal: Goal, rank: Rank, subproblems: Sequence[Subproblem], parameters: Parameters) -> None:
        super().__init__(goal, rank, subproblems, parameters, parameters.hinge)
        self.sign = TOO_HOT if goal.relation == "<=" else TOO_COLD
        self.margin = parameters.organ_margin if goal.scope is Scope.ORGAN else parameters.target_margin
        level_gy = goal.curve_point.level_gy if goal.curve_point else goal.limit
        self.level_gy = max(level_gy, 1e-3)
        self._checked_gy: float | None = None  # the signed dose that the goal limits, at the last check
        self._dose_gy: Floats = np.zeros(0)  # new dose, at each watched point
        self._earlier_gy: Floats = np.zeros(0)
        self._cc_per_dose: Floats = np.zeros(0)
        self._links: dict[Subproblem, _Link] = {}

    @abstractmethod
    def watch(self, samples: Samples, judgement: Judgement) -> None:
        """Choose, from a check, the doses that stand for the goal until the next."""

    @abstractmethod
    def _estimate_gy(self, signed_gy: Floats) -> float:
        """The signed dose that the goal limits, from the watched ones."""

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

    def update_multiplier(self) -> None:
        if len(self._dose_gy):
            super().update_multiplier()

    def enter(self, subproblem: Subproblem) -> list[Hinges]:
        if not (link := self._links.get(subproblem)):
            return []
        if self._checked_gy is not None:
            subproblem.shots.match(link.rows, self._dose_gy[link.watched])
        start_gy = self.level_gy * (1 - self.sign * (self.aim + self.hinge)) - self._earlier_gy[link.watched]
        widths = self.parameters.hinge_width
        cc_per_gy = self.multiplier * widths * self._cc_per_dose[link.watched] / self.level_gy
        return [Hinges(link.rows, self.sign, start_gy, widths * self.hinge * self.level_gy, cc_per_gy)]

    def leave(self, subproblem: Subproblem) -> None:
        if link := self._links.get(subproblem):
            self._dose_gy[link.watched] = subproblem.shots.dose_gy[link.rows]

    def _forget(self) -> None:
        self._dose_gy, self._earlier_gy, self._cc_per_dose, self._links = np.zeros(0), np.zeros(0), np.zeros(0), {}

    def _add(self, dose_gy: Floats, earlier_gy: Floats, cc_per_dose: Floats) -> Integers:
        watched = len(self._dose_gy) + np.arange(len(dose_gy))
        self._dose_gy = np.append(self._dose_gy, dose_gy)
        self._earlier_gy = np.append(self._earlier_gy, earlier_gy)
        self._cc_per_dose = np.append(self._cc_per_dose, cc_per_dose)
        return watched

    def _link(self, subproblem: Subproblem, watched: Integers, rows: Integers) -> None:
        old = self._links.get(subproblem, _Link(watched[:0], rows[:0]))
        self._links[subproblem] = _Link(np.append(old.watched, watched), np.append(old.rows, rows))

    def _earlier_at(self, points_mm: Floats, judgement: Judgement) -> Floats:
        return judgement.earlier_at(points_mm) if self.goal.scope is Scope.ORGAN else np.zeros(len(points_mm))


class MeanConstraint(DoseConstraint):
    def watch(self, samples: Samples, judgement: Judgement) -> None:
        """A subproblem's dose falls as about the square of the distance, and its points are drawn likewise."""
        self._forget()
        mean_gy = samples.share * float(samples.dose_gy @ samples.mm3 / samples.mm3.sum())
        self._checked_gy = self.sign * mean_gy
        if self.violation() < -self.parameters.band:
            return
        swept_cc = sum(subproblem.objective.surface_cc_per_dose for subproblem in self.subproblems)
        watched = self._add(np.array([mean_gy]), np.zeros(1), np.array([swept_cc]))
        order = curve_order(samples.points_mm)
        points_mm, shares = samples.points_mm[order], samples.share * samples.mm3[order] / samples.mm3.sum()
        for subproblem in self.subproblems:
            bounds_mm = subproblem.cluster.bounds_mm
            core_mm2 = np.square(np.ptp(bounds_mm, axis=0) / 2).mean()
            nearness = 1 / (np.square(points_mm - bounds_mm.mean(axis=0)).sum(axis=1) + core_mm2)
            chosen = spread_by_weight(shares * nearness, int(subproblem.objective.surface_count) + 1)
            weights = shares @ nearness / len(chosen) / nearness[chosen]
            self._link(subproblem, watched, subproblem.watch_mean(MeanRow(points_mm[chosen], weights)))

    def _estimate_gy(self, signed_gy: Floats) -> float:
        return float(signed_gy[0])


class CurveConstraint(DoseConstraint):
    """A goal lets some volume lie on the wrong side of its level, or none. The rest is held."""

    def __init__(self, goal: Goal, rank: Rank, subproblems: Sequence[Subproblem], parameters: Parameters) -> None:
        super().__init__(goal, rank, subproblems, parameters)
        assert goal.shape
        assert goal.curve_point
        self.shape, hot_share = goal.shape, goal.curve_point.hot_mm3 / goal.shape.volume_mm3
        self.free_share = hot_share if self.sign == TOO_HOT else 1 - hot_share
        self._worst_mm: Floats = np.zeros((0, 3))
        self._tail = self._offset_gy = 0.0
        self._nearest = Nearest([subproblem.cluster.lesions for subproblem in subproblems])

    def watch_all(self) -> None:
        """Before there is a dose, a goal on nearly all of a target holds all its points."""
        self._forget()
        if self.goal.scope is not Scope.ORGAN and self.free_share <= self.parameters.nearly_all:
            for subproblem in self.subproblems:
                in_targets = subproblem.objective.in_targets
                rows = np.flatnonzero(self.shape.contains(in_targets.within_mm))
                no_gy = np.zeros(len(rows))
                self._link(subproblem, self._add(no_gy, no_gy, in_targets.cc_per_dose[rows]), rows)

    def watch(self, samples: Samples, judgement: Judgement) -> None:
        self._forget()
        signed_gy, band_gy = self.sign * samples.dose_gy, self.parameters.band * self.level_gy
        self._checked_gy = self._limited_gy(signed_gy, samples)
        # What lies far on the wrong side is the part that the goal lets go. One that has yielded lets all such go.
        pivot_gy = self.sign * self.level_gy if self.has_yielded and self.sign == TOO_COLD else self._checked_gy
        highest_gy = pivot_gy + min(band_gy, max(pivot_gy - signed_gy.min(), 1e-6))
        lowest_gy = self.sign * self.level_gy - band_gy
        for subproblem in self.subproblems:
            self._watch_in_targets(subproblem, judgement, lowest_gy - 4 * band_gy, highest_gy)
        near = np.flatnonzero((signed_gy > lowest_gy) & (signed_gy <= highest_gy))
        self._watch_worst(samples.points_mm[near], signed_gy[near], judgement, lowest_gy, highest_gy)
        if len(self._dose_gy):
            watched_gy = self.sign * (self._dose_gy + self._earlier_gy)
            self._tail = float(np.maximum(watched_gy - self._checked_gy, 0) @ self._cc_per_dose)
            self._offset_gy = 0.0
            self._offset_gy = self._checked_gy - self._estimate_gy(watched_gy)

    def _limited_gy(self, signed_gy: Floats, samples: Samples) -> float:
        """The worst dose in the part that is held."""
        free_share = self.free_share
        if self.sign == TOO_COLD and 1 - samples.share < free_share:  # what lies outside the head uses some of it
            free_share = 1 - (1 - free_share) / samples.share
        if free_share <= 0 or free_share >= 1:
            return float(signed_gy.max() if free_share <= 0 else signed_gy.min())
        order = np.argsort(-signed_gy)
        freed_mm3 = np.cumsum(samples.mm3[order])
        return float(signed_gy[order[np.searchsorted(freed_mm3, free_share * freed_mm3[-1], side="right")]])

    def _watch_in_targets(
        self, subproblem: Subproblem, judgement: Judgement, lowest_gy: float, highest_gy: float
    ) -> None:
        in_targets = subproblem.objective.in_targets
        rows = np.flatnonzero(self.shape.contains(in_targets.within_mm))
        dose_gy, earlier_gy = subproblem.checked_gy[rows], self._earlier_at(in_targets.points_mm[rows], judgement)
        signed_gy = self.sign * (dose_gy + earlier_gy)
        near = (signed_gy > lowest_gy) & (signed_gy <= highest_gy)
        if near.any():
            watched = self._add(dose_gy[near], earlier_gy[near], in_targets.cc_per_dose[rows[near]])
            self._link(subproblem, watched, rows[near])

    def _watch_worst(
        self,
        points_mm: Floats,
        signed_gy: Floats,
        judgement: Judgement,
        lowest_gy: float,
        highest_gy: float,
    ) -> None:
        """The worst sample of each neighbourhood, and those of earlier checks that still matter."""
        objectives = [subproblem.objective for subproblem in self.subproblems]
        counts = np.array([objective.surface_count for objective in objectives])
        wanted = int(self.parameters.watched_points * np.linalg.norm(counts)) + 10
        new_mm = points_mm[peaks(points_mm, signed_gy, wanted)]
        points_mm = np.vstack([new_mm, self._worst_mm])
        dose_gy, earlier_gy = judgement.dose_at(points_mm), self._earlier_at(points_mm, judgement)
        signed_gy = self.sign * (dose_gy + earlier_gy)
        still_matters = (signed_gy > lowest_gy) & (signed_gy <= highest_gy)
        kept = np.flatnonzero(still_matters | (np.arange(len(points_mm)) < len(new_mm)))
        kept = kept[: self.parameters.remembered_checks * wanted]
        self._worst_mm = points_mm[kept]
        if not len(kept):
            return
        owners = self._nearest.to(self._worst_mm)
        cc_per_dose = np.array([objective.surface_cc_per_dose for objective in objectives]) / counts
        watched = self._add(dose_gy[kept], earlier_gy[kept], cc_per_dose[owners])
        is_worst = np.argsort(np.argsort(-signed_gy[kept])) < self.parameters.shared_points
        for number, subproblem in enumerate(self.subproblems):
            own = (owners == number) | is_worst
            self._link(subproblem, watched[own], subproblem.watch_points(self._worst_mm[own]))

    def _estimate_gy(self, signed_gy: Floats) -> float:
        """The dose beyond which the watched points hold as much excess as they did beyond the true one at the check."""
        order = np.argsort(-signed_gy)
        weights = self._cc_per_dose[order]
        thresholds_gy = (np.cumsum(weights * signed_gy[order]) - self._tail) / np.cumsum(weights)
        return float(thresholds_gy.max()) + self._offset_gy
