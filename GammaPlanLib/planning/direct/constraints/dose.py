"""A goal on dose. Doses times the goal's sign are called signed: of those, higher is always worse."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.planning.direct.constraints.active_set import ActiveSet
from GammaPlanLib.planning.direct.constraints.base import Constraint, Rank
from GammaPlanLib.planning.direct.model.penalty import TOO_COLD, TOO_HOT, Hinges
from GammaPlanLib.planning.direct.model.points import curve_order, spread_by_weight
from GammaPlanLib.planning.direct.model.rates import MeanRow
from GammaPlanLib.planning.direct.model.subproblem import Cost, Subproblem
from GammaPlanLib.planning.direct.parameters import Parameters
from GammaPlanLib.planning.goal_dose import DoseScale, earlier_gy
from GammaPlanLib.support.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Measurement:
    """A check's samples of a goal's structure. The dose includes that of earlier treatments where it counts."""

    points_mm: Floats
    mm3: Floats
    dose_gy: Floats
    limited_gy: float  # the one dose that the goal limits: the mean, or that at the goal's volume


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
        super().__init__(goal, rank, subproblems, parameters)
        self.margin = parameters.organ_margin if goal.scope is Scope.ORGAN else parameters.target_margin
        self.aim = parameters.aim * self.margin
        self.level_gy = max(goal.curve_point.level_gy if goal.curve_point else goal.limit, 1e-3)
        self.scale = DoseScale(subproblems[0].cluster.case.eqd2_fractions, goal.alpha_beta_gy)
        if goal.curve_point and goal.shape and not goal.is_upper_limit:
            # The less that coverage lets go, the fewer points carry its force. The caps are for 2 %.
            let_go = 1 - goal.curve_point.hot_mm3 / goal.shape.volume_mm3
            self.cap *= max(0.02 / max(let_go, 0.001), 1.0)
        self._part = part
        self._checked_gy: float | None = None

    @abstractmethod
    def _limited_gy(self, dvh: Dvh, dosed_share: float) -> float:
        """The dose that the goal limits, from the histogram of that share of the structure which can be dosed."""

    @abstractmethod
    def _activate(self, measured: Measurement, check: Judgement) -> None:
        """Fill the active set."""

    @abstractmethod
    def _estimate_gy(self, active_gy: Floats) -> float:
        """The dose that the goal limits, from those of the active set."""

    @property
    def active_scale(self) -> DoseScale:
        return self.scale

    def measured(self, check: Judgement) -> Measurement | None:
        """None if no shot can dose any of it."""
        if check.dose.is_rough and self.goal.scope is Scope.AROUND_TARGET and self.goal.shape:
            samples = check.sampled(self.goal.shape)  # a peak is nearly always inside
        else:
            samples = check.samples(self.goal)
        own = (samples.dose_gy > 0) | (self.sign == TOO_HOT)  # outside the head a target gets no dose
        dosed_share = 1 - float(samples.mm3[~own].sum() / max(samples.mm3.sum(), 1e-12))
        if self._part:
            own &= self._part(samples.points_mm)
        if not own.any() or not (dvh := samples.dvh if own.all() else samples.dvh_of(own)):
            return None
        limited_gy = self._limited_gy(dvh, dosed_share)
        return Measurement(samples.points_mm[own], samples.mm3[own], samples.dose_gy[own], limited_gy)

    def true_violation(self, check: Judgement) -> float:
        measured = self.measured(check)
        return self._violation_at(measured.limited_gy if measured else None)

    def linearise(self, check: Judgement) -> None:
        measured = self.measured(check)
        self.active, self._checked_gy = ActiveSet(), measured.limited_gy if measured else None
        if measured:
            self._activate(measured, check)

    def violation(self, scaled: Subproblem | None = None, factor: float = 1.0) -> float:
        if not len(self.active):
            return self._violation_at(self._checked_gy)
        judged_gy = self.active_scale.judged_gy(self.active.scaled_gy(scaled, factor))
        return self._violation_at(self._estimate_gy(judged_gy + self.active.earlier_gy))

    def update_multiplier(self) -> None:
        if len(self.active) and not (self.has_given_way and self.sign == TOO_COLD):
            super().update_multiplier()

    def add_to(self, cost: Cost, subproblem: Subproblem) -> None:
        if not (link := self.active.links.get(subproblem)):
            return
        begins_gy = self.level_gy * (1 - self.sign * (self.aim + self.hinge))
        start_gy = self.active_scale.physical_gy(begins_gy - self.active.earlier_gy[link.members])
        unit_gy = self.level_gy / self.active_scale.slope(start_gy)  # the level, in new physical dose
        # A limit that has given way is far exceeded, and must not press the harder for that.
        widths = 1.0 if self.has_given_way and self.sign == TOO_HOT else self.parameters.band / self.parameters.hinge
        cc_per_gy = self.multiplier * widths * self.active.cc_per_dose[link.members] / unit_gy
        cost.hinges[self] = Hinges(link.rows, self.sign, start_gy, widths * self.hinge * unit_gy, cc_per_gy)

    def earlier_at(self, points_mm: Floats, check: Judgement) -> Floats:
        return earlier_gy(check.judge, self.goal, points_mm)

    def _violation_at(self, limited_gy: float | None) -> float:
        return -self.aim if limited_gy is None else self.sign * (limited_gy / self.level_gy - 1)


class MeanConstraint(DoseConstraint):
    """Its active set is one number, to which every subproblem adds its part."""

    _rows: dict[Subproblem, MeanRow] | None = None  # kept, so that each check mends the error of the same points

    @property
    def active_scale(self) -> DoseScale:
        """The rows' weights hold the slope of the goal's own scale."""
        return DoseScale()

    def _limited_gy(self, dvh: Dvh, dosed_share: float) -> float:
        return dosed_share * dvh.mean_gy

    def _activate(self, measured: Measurement, check: Judgement) -> None:
        if self._violation_at(measured.limited_gy) < -5 * self.parameters.band:
            return
        self._rows = self._rows or dict(self._drawn_rows(measured))
        swept_cc = sum(subproblem.objective.surface_cc_per_dose for subproblem in self.subproblems)
        member = self.active.add(np.array([measured.limited_gy]), np.zeros(1), np.array([swept_cc]))
        for subproblem, row in self._rows.items():
            slope = self.scale.slope(check.dose_at(row.points_mm)) if self.goal.alpha_beta_gy else 1.0
            self.active.link(subproblem, member, subproblem.add_mean(replace(row, weights=slope * row.weights)))

    def _estimate_gy(self, active_gy: Floats) -> float:
        return float(active_gy[0])

    def _drawn_rows(self, measured: Measurement) -> Iterator[tuple[Subproblem, MeanRow]]:
        """A subproblem's dose falls as about the square of the distance, and its points are drawn likewise."""
        order = curve_order(measured.points_mm)
        points_mm, shares = measured.points_mm[order], measured.mm3[order] / measured.mm3.sum()
        for subproblem in self.subproblems:
            bounds_mm = subproblem.cluster.bounds_mm
            core_mm2 = np.square(np.ptp(bounds_mm, axis=0) / 2).mean()
            nearness = 1 / (np.square(points_mm - bounds_mm.mean(axis=0)).sum(axis=1) + core_mm2)
            chosen = spread_by_weight(shares * nearness, self.parameters.surface_points)
            yield subproblem, MeanRow(points_mm[chosen], shares @ nearness / len(chosen) / nearness[chosen])
