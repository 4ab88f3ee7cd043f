"""A goal on one point of a histogram. It lets some volume lie on the wrong side of its level, and holds the rest."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.planning.direct.constraints.dose import DoseConstraint, Measurement
from GammaPlanLib.planning.direct.model.lesions import Nearest
from GammaPlanLib.planning.direct.model.penalty import TOO_COLD
from GammaPlanLib.planning.direct.model.points import FEWEST_POINTS, curve_order, peaks, spread_by_weight
from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.support.arrays import Floats, Mask

_DESCENT_MM = (0.4, 0.2, 0.1, 0.05)
_NEIGHBOURS = np.array(list(product((0, -1, 1), repeat=3)))


@dataclass(frozen=True)
class _Band:
    """Of signed doses."""

    lowest_gy: float
    highest_gy: float

    def holds(self, signed_gy: Floats) -> Mask:
        return (signed_gy > self.lowest_gy) & (signed_gy <= self.highest_gy)


class CurveConstraint(DoseConstraint):
    _worst_mm: Floats = np.zeros((0, 3))
    _excess = _offset_gy = 0.0  # what ties the active doses to the true one

    @property
    def shape(self) -> Shape:
        assert self.goal.shape
        return self.goal.shape

    @property
    def hot_share(self) -> float:
        """Of the structure: 0 for a maximum, and 1 for a minimum."""
        assert self.goal.curve_point
        return self.goal.curve_point.hot_mm3 / self.shape.volume_mm3

    def _limited_gy(self, dvh: Dvh, dosed_share: float) -> float:
        """If too much lies outside the head, the rest is covered all the better."""
        is_within_reach = self.hot_share <= dosed_share
        hot_share = self.hot_share / dosed_share if is_within_reach else (1 + self.hot_share) / 2
        if hot_share in (0, 1):
            return dvh.min_gy if hot_share else dvh.max_gy
        return dvh.dose_to_mm3(hot_share * dvh.volume_mm3)

    def _activate(self, measured: Measurement, check: Judgement) -> None:
        """Doses far on the good side are no concern. Those beyond the goal's own are the part that it lets go.

        If those pulled too, then two goals at one surface would fight over them, and flatten the dose there.
        """
        level_gy, checked_gy = self.sign * self.level_gy, self.sign * measured.limited_gy
        band_gy, hinge_gy = self.parameters.band * self.level_gy, self.hinge * self.level_gy
        if self.has_given_way and self.sign == TOO_COLD:
            self._activate_winnable(measured, check)
            return
        held_range_gy = max(checked_gy - (self.sign * measured.dose_gy).min(), 1e-6)
        highest_gy = checked_gy + min(1.5 * hinge_gy, held_range_gy)
        # The targets' points are there anyway, and a change of one shot can move them far.
        for subproblem in self.subproblems:
            self._activate_in_targets(subproblem, _Band(level_gy - 5 * band_gy, highest_gy), check)
        near_worst_gy = min(checked_gy, level_gy) - 2.5 * hinge_gy
        lowest_gy = level_gy - 2 * band_gy if self._is_minimum else max(level_gy - band_gy, near_worst_gy)
        self._activate_worst(measured, _Band(lowest_gy, highest_gy), check)
        if len(self.active):
            signed_gy = self._signed_gy(self.active.new_gy, self.active.earlier_gy)
            self._excess = float(np.maximum(signed_gy - checked_gy, 0) @ self.active.cc_per_dose)
            self._offset_gy = checked_gy - self._threshold_gy(signed_gy)

    def _activate_winnable(self, measured: Measurement, check: Judgement) -> None:
        """Coverage that has given way lets go of all that it has clearly lost, and counts the rest by its volume."""
        level_gy, reach_gy = -self.level_gy, 2 * self.hinge * self.level_gy
        for subproblem in self.subproblems:
            self._activate_in_targets(subproblem, _Band(-np.inf, level_gy), check)
        near = np.flatnonzero(_Band(level_gy - 2 * reach_gy, level_gy + reach_gy).holds(-measured.dose_gy))
        if measured.mm3[near].any():
            near = near[curve_order(measured.points_mm[near])]
            points_mm = measured.points_mm[near[spread_by_weight(measured.mm3[near], 3 * self._wanted)]]
            self._activate_points(points_mm, check.dose_at(points_mm), self.earlier_at(points_mm, check))

    def _activate_in_targets(self, subproblem: Subproblem, band: _Band, check: Judgement) -> None:
        in_targets = subproblem.objective.in_targets
        rows = np.flatnonzero(self.shape.contains(in_targets.within_mm))
        new_gy, earlier_gy = subproblem.checked_gy[rows], self.earlier_at(in_targets.points_mm[rows], check)
        near = band.holds(self._signed_gy(new_gy, earlier_gy))
        if near.any():
            members = self.active.add(new_gy[near], earlier_gy[near], in_targets.cc_per_dose[rows[near]])
            self.active.link(subproblem, members, rows[near])

    def _activate_worst(self, measured: Measurement, band: _Band, check: Judgement) -> None:
        """The worst sample of each neighbourhood, and those of the last few checks that still matter."""
        wanted = self._wanted
        near = band.holds(self.sign * measured.dose_gy)
        near_mm, near_gy = measured.points_mm[near], self.sign * measured.dose_gy[near]
        added_mm = near_mm[peaks(near_mm, near_gy, wanted)]
        if self._is_minimum and len(added_mm):
            added_mm = self._in_corners(added_mm, check)
        points_mm = np.vstack([added_mm, self._worst_mm])
        if not len(points_mm):
            return

        new_gy, earlier_gy = check.dose_at(points_mm), self.earlier_at(points_mm, check)
        signed_gy = self._signed_gy(new_gy, earlier_gy)
        is_added = np.arange(len(points_mm)) < len(added_mm)
        kept = np.flatnonzero(is_added | band.holds(signed_gy))[: 3 * wanted]
        self._worst_mm = points_mm[kept]
        self._activate_points(self._worst_mm, new_gy[kept], earlier_gy[kept])

    @property
    def _is_minimum(self) -> bool:
        return self.sign == TOO_COLD and self.hot_share == 1

    def _in_corners(self, points_mm: Floats, check: Judgement) -> Floats:
        """The coldest point near each. A minimum lies on a corner of the shape, which no sample is centred on."""
        for step_mm in _DESCENT_MM:
            near_mm = points_mm[:, None] + step_mm * _NEIGHBOURS
            near_gy = check.dose_at(near_mm.reshape(-1, 3)).reshape(len(points_mm), -1)
            coldest = np.where(self.shape.contains(near_mm), near_gy, np.inf).argmin(axis=1)
            points_mm = near_mm[np.arange(len(points_mm)), coldest]
        return points_mm

    def _activate_points(self, points_mm: Floats, new_gy: Floats, earlier_gy: Floats) -> None:
        """A point weighs as much as one on the surface of the nearest cluster. The very worst concern all clusters."""
        owners, objectives = self._nearest.to(points_mm), [subproblem.objective for subproblem in self.subproblems]
        cc_per_dose = np.array([objective.surface_cc_per_dose / objective.surface_count for objective in objectives])
        members = self.active.add(new_gy, earlier_gy, cc_per_dose[owners])
        is_shared = np.argsort(np.argsort(-self._signed_gy(new_gy, earlier_gy))) < FEWEST_POINTS
        for number, subproblem in enumerate(self.subproblems):
            own = (owners == number) | is_shared
            self.active.link(subproblem, members[own], subproblem.add_points(points_mm[own]))

    @property
    def _wanted(self) -> int:
        """The number of points that a check adds."""
        counts = [subproblem.objective.surface_count for subproblem in self.subproblems]
        return int(self.parameters.other_points * np.linalg.norm(counts)) + FEWEST_POINTS

    def _signed_gy(self, new_gy: Floats, earlier_gy: Floats) -> Floats:
        return self.sign * (self.scale.judged_gy(new_gy) + earlier_gy)

    @cached_property
    def _nearest(self) -> Nearest:
        return Nearest([subproblem.cluster.lesions for subproblem in self.subproblems])

    def _estimate_gy(self, active_gy: Floats) -> float:
        return self.sign * (self._threshold_gy(self.sign * active_gy) + self._offset_gy)

    def _threshold_gy(self, signed_gy: Floats) -> float:
        """The dose beyond which the active set holds as much excess as it did beyond the true one at the check."""
        order = np.argsort(-signed_gy)
        weights = self.active.cc_per_dose[order]
        thresholds_gy = (np.cumsum(weights * signed_gy[order]) - self._excess) / np.cumsum(weights)
        return float(thresholds_gy.max())


class SoftMaximum(CurveConstraint):
    """A maximum a little lower than the present one. A narrow peak has no volume to speak of, but sets the index."""

    def excess(self, violation: float) -> float:
        """By which the maximum is above the highest that is wished for, or 0."""
        return max((1 + violation) * self.level_gy / self.goal.limit - 1 - self.hinge / 2, 0.0)

    def _activate(self, measured: Measurement, check: Judgement) -> None:
        if check.dose.is_rough:  # later the shots are too settled to follow
            range_gy = np.array(self.parameters.peak_range) * self.subproblems[0].cluster.prescription_gy
            self.level_gy = float(np.clip((1 - 2 * self.hinge) * measured.limited_gy, *range_gy))
        super()._activate(measured, check)
