"""A goal on one point of a histogram. It lets some volume lie on the wrong side of its level, and holds the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.case.goals import Scope
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.planning.direct.constraints.dose import DoseConstraint, Samples
from GammaPlanLib.planning.direct.model.lesions import Nearest
from GammaPlanLib.planning.direct.model.penalty import TOO_COLD, TOO_HOT
from GammaPlanLib.planning.direct.model.points import peaks
from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.support.arrays import Floats, Mask


@dataclass(frozen=True)
class _Band:
    """Of signed doses."""

    lowest_gy: float
    highest_gy: float

    def holds(self, signed_gy: Floats) -> Mask:
        return (signed_gy > self.lowest_gy) & (signed_gy <= self.highest_gy)


class CurveConstraint(DoseConstraint):
    _worst_mm: Floats = np.zeros((0, 3))
    _excess = _offset_gy = 0.0  # what ties the watched doses to the true one

    @property
    def shape(self) -> Shape:
        assert self.goal.shape
        return self.goal.shape

    @property
    def _hot_share(self) -> float:
        assert self.goal.curve_point
        return self.goal.curve_point.hot_mm3 / self.shape.volume_mm3

    def watch(self, judgement: Judgement | None) -> None:
        if judgement is None:
            self._watch_all()
        elif self._samples and self._checked_gy is not None:
            self._watch_near(self._samples, self._checked_gy, judgement)

    def _watch_all(self) -> None:
        """Before there is a dose, a goal on nearly all of a target holds all its points."""
        parameters = self.parameters
        free_share = self._hot_share if self.sign == TOO_HOT else 1 - self._hot_share
        if self.goal.scope is Scope.ORGAN or 1 - free_share < parameters.nearly_all:
            return
        self.multiplier *= parameters.free_share / max(free_share, parameters.free_share)
        for subproblem in self.subproblems:
            in_targets = subproblem.objective.in_targets
            rows = np.flatnonzero(self.shape.contains(in_targets.within_mm))
            no_gy = np.zeros(len(rows))
            self._link(subproblem, self._add(no_gy, no_gy, in_targets.cc_per_dose[rows]), rows)

    def _watch_near(self, samples: Samples, checked_gy: float, judgement: Judgement) -> None:
        """Doses far on the good side need no watching. Those far on the wrong side are the part that is let go."""
        parameters, signed_gy, level_gy = self.parameters, self.sign * samples.dose_gy, self.sign * self.level_gy
        band_gy = parameters.band * self.level_gy
        held_range_gy = max(checked_gy - signed_gy.min(), 1e-6)
        highest_gy = checked_gy + min(band_gy, held_range_gy)
        if self.has_yielded and self.sign == TOO_COLD:  # it lets go of all that it has clearly lost
            highest_gy = level_gy + band_gy
        # The targets' points are there anyway, and a change of one shot can move them far.
        for subproblem in self.subproblems:
            self._watch_in_targets(subproblem, _Band(level_gy - 5 * band_gy, highest_gy), judgement)
        near_worst_gy = min(checked_gy, level_gy) - parameters.watched_hinges * self.hinge * self.level_gy
        self._watch_worst(samples, _Band(max(level_gy - band_gy, near_worst_gy), highest_gy), judgement)
        if len(self._dose_gy):
            watched_gy = self.sign * (self._dose_gy + self._earlier_gy)
            self._excess = float(np.maximum(watched_gy - checked_gy, 0) @ self._cc_per_dose)
            self._offset_gy = checked_gy - self._threshold_gy(watched_gy)

    def _watch_in_targets(self, subproblem: Subproblem, band: _Band, judgement: Judgement) -> None:
        in_targets = subproblem.objective.in_targets
        rows = np.flatnonzero(self.shape.contains(in_targets.within_mm))
        dose_gy, earlier_gy = subproblem.checked_gy[rows], self._earlier_at(in_targets.points_mm[rows], judgement)
        near = band.holds(self.sign * (dose_gy + earlier_gy))
        if near.any():
            watched = self._add(dose_gy[near], earlier_gy[near], in_targets.cc_per_dose[rows[near]])
            self._link(subproblem, watched, rows[near])

    def _watch_worst(self, samples: Samples, band: _Band, judgement: Judgement) -> None:
        """The worst sample of each neighbourhood, and those of earlier checks that still matter."""
        parameters, objectives = self.parameters, [subproblem.objective for subproblem in self.subproblems]
        counts = np.array([objective.surface_count for objective in objectives])
        wanted = int(parameters.watched_points * np.linalg.norm(counts)) + parameters.shared_points
        near = band.holds(self.sign * samples.dose_gy)
        near_mm, near_gy = samples.points_mm[near], self.sign * samples.dose_gy[near]
        new_mm = near_mm[peaks(near_mm, near_gy, wanted, parameters.watched_apart_mm)]
        points_mm = np.vstack([new_mm, self._worst_mm])
        if not len(points_mm):
            return

        dose_gy, earlier_gy = judgement.dose_at(points_mm), self._earlier_at(points_mm, judgement)
        signed_gy = self.sign * (dose_gy + earlier_gy)
        is_new = np.arange(len(points_mm)) < len(new_mm)
        kept = np.flatnonzero(is_new | band.holds(signed_gy))[: parameters.remembered_checks * wanted]
        self._worst_mm = points_mm[kept]

        # A point weighs as much as one on the surface of the nearest cluster.
        owners = self._nearest.to(self._worst_mm)
        cc_per_dose = np.array([objective.surface_cc_per_dose for objective in objectives]) / counts
        watched = self._add(dose_gy[kept], earlier_gy[kept], cc_per_dose[owners])
        is_shared = np.argsort(np.argsort(-signed_gy[kept])) < parameters.shared_points
        for number, subproblem in enumerate(self.subproblems):
            own = (owners == number) | is_shared
            self._link(subproblem, watched[own], subproblem.watch_points(self._worst_mm[own]))

    @cached_property
    def _nearest(self) -> Nearest:
        return Nearest([subproblem.cluster.lesions for subproblem in self.subproblems])

    def _earlier_at(self, points_mm: Floats, judgement: Judgement) -> Floats:
        return judgement.earlier_at(points_mm) if self.goal.scope is Scope.ORGAN else np.zeros(len(points_mm))

    def _limited_gy(self, samples: Samples) -> float:
        """The dose at the goal's volume. If too much lies outside the head, the rest is covered all the better."""
        is_within_reach = self._hot_share <= samples.share
        hot_share = self._hot_share / samples.share if is_within_reach else (1 + self._hot_share) / 2
        if hot_share in (0, 1):
            return samples.dvh.min_gy if hot_share else samples.dvh.max_gy
        return samples.dvh.dose_to_mm3(hot_share * samples.dvh.volume_mm3)

    def _estimate_gy(self, signed_gy: Floats) -> float:
        return self._threshold_gy(signed_gy) + self._offset_gy

    def _threshold_gy(self, signed_gy: Floats) -> float:
        """The dose beyond which the watched points hold as much excess as they did beyond the true one at the check."""
        order = np.argsort(-signed_gy)
        weights = self._cc_per_dose[order]
        thresholds_gy = (np.cumsum(weights * signed_gy[order]) - self._excess) / np.cumsum(weights)
        return float(thresholds_gy.max())


class PeakWish(CurveConstraint):
    """A maximum a little lower than the present one. A narrow peak has no volume to speak of, but sets the index."""

    @property
    def excess(self) -> float:
        """By which the maximum is above the highest that is wished for."""
        return (1 + self.violation()) * self.level_gy / self.goal.limit - 1 - self.hinge / 2

    def lower(self) -> None:
        if self._checked_gy is not None:
            range_gy = np.array(self.parameters.peak_range) * self.subproblems[0].cluster.prescription_gy
            self.level_gy = float(np.clip((1 - self.parameters.peak_cut) * self._checked_gy, *range_gy))

    def _watch_all(self) -> None:
        """Until the first check, the objective's ceiling does its work."""
