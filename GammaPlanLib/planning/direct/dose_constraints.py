"""A goal on dose as the optimiser follows it between two checks: on a mean, or on one point of the histogram.

Doses here are signed, positive for an upper limit and negative for a lower one, so that higher is always worse.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.evaluation.dvh import Dvh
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
    dvh: Dvh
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

    def look(self, samples: Samples | None, judgement: Judgement) -> None:
        """Choose, from a check, the doses that stand for the goal until the next."""
        self._forget()
        self._checked_gy = None
        if samples:
            self._watch(samples, judgement)

    @abstractmethod
    def _watch(self, samples: Samples, judgement: Judgement) -> None: ...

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
        widths = 1.0 if self.has_yielded and self.sign == TOO_HOT else self.parameters.hinge_width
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
    def __init__(self, goal: Goal, rank: Rank, subproblems: Sequence[Subproblem], parameters: Parameters) -> None:
        super().__init__(goal, rank, subproblems, parameters)
        self._rows: dict[Subproblem, MeanRow] = {}  # kept, so that each check mends the error of the same points

    def _watch(self, samples: Samples, judgement: Judgement) -> None:
        mean_gy = samples.share * samples.dvh.mean_gy
        self._checked_gy = self.sign * mean_gy
        if self.violation() < -self.parameters.band:
            return
        self._rows = self._rows or dict(self._drawn_rows(samples))
        swept_cc = sum(subproblem.objective.surface_cc_per_dose for subproblem in self.subproblems)
        watched = self._add(np.array([mean_gy]), np.zeros(1), np.array([swept_cc]))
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

    def _estimate_gy(self, signed_gy: Floats) -> float:
        return float(signed_gy[0])


class CurveConstraint(DoseConstraint):
    """A goal lets some volume lie on the wrong side of its level, or none. The rest is held."""

    def __init__(self, goal: Goal, rank: Rank, subproblems: Sequence[Subproblem], parameters: Parameters) -> None:
        super().__init__(goal, rank, subproblems, parameters)
        assert goal.shape
        assert goal.curve_point
        self.shape, self._hot_share = goal.shape, goal.curve_point.hot_mm3 / goal.shape.volume_mm3
        self._worst_mm: Floats = np.zeros((0, 3))
        self._tail = self._offset_gy = 0.0
        self._nearest = Nearest([subproblem.cluster.lesions for subproblem in subproblems])

    def watch_all(self) -> None:
        """Before there is a dose, a goal on nearly all of a target holds all its points."""
        self._forget()
        free_share = self._hot_share if self.sign == TOO_HOT else 1 - self._hot_share
        if self.goal.scope is not Scope.ORGAN and free_share <= self.parameters.nearly_all:
            self.multiplier *= self.parameters.strict_share / max(free_share, self.parameters.strict_share)
            for subproblem in self.subproblems:
                in_targets = subproblem.objective.in_targets
                rows = np.flatnonzero(self.shape.contains(in_targets.within_mm))
                no_gy = np.zeros(len(rows))
                self._link(subproblem, self._add(no_gy, no_gy, in_targets.cc_per_dose[rows]), rows)

    def _watch(self, samples: Samples, judgement: Judgement) -> None:
        signed_gy, band_gy = self.sign * samples.dose_gy, self.parameters.band * self.level_gy
        self._checked_gy = self.sign * self._limited_gy(samples)
        # What lies far on the wrong side is the part that the goal lets go. One that has yielded lets all such go.
        highest_gy = self._checked_gy + min(band_gy, max(self._checked_gy - signed_gy.min(), 1e-6))
        if self.has_yielded and self.sign == TOO_COLD:
            highest_gy = band_gy - self.level_gy
        lowest_gy = self.sign * self.level_gy - band_gy
        for subproblem in self.subproblems:
            self._watch_in_targets(subproblem, judgement, lowest_gy - 4 * band_gy, highest_gy)
        worst_gy = min(self._checked_gy, self.sign * self.level_gy)
        lowest_gy = max(lowest_gy, worst_gy - self.parameters.watch_hinges * self.hinge * self.level_gy)
        near = np.flatnonzero((signed_gy > lowest_gy) & (signed_gy <= highest_gy))
        self._watch_worst(samples.points_mm[near], signed_gy[near], judgement, lowest_gy, highest_gy)
        if len(self._dose_gy):
            watched_gy = self.sign * (self._dose_gy + self._earlier_gy)
            self._tail = float(np.maximum(watched_gy - self._checked_gy, 0) @ self._cc_per_dose)
            self._offset_gy = 0.0
            self._offset_gy = self._checked_gy - self._estimate_gy(watched_gy)

    def _limited_gy(self, samples: Samples) -> float:
        """The dose at the goal's volume. If too much lies outside the head for the goal, it is put to the rest."""
        hot_share = self._hot_share / samples.share if self._hot_share < samples.share else self._hot_share
        if hot_share in (0, 1):
            return samples.dvh.min_gy if hot_share else samples.dvh.max_gy
        return samples.dvh.dose_to_mm3(hot_share * samples.dvh.volume_mm3)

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
        new_mm = points_mm[peaks(points_mm, signed_gy, wanted, self.parameters.watch_cell_mm)]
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
