"""A limit on beam-on time. Its multiplier is a surcharge on the price of time, which is the same for all lesions."""

from collections.abc import Sequence
from dataclasses import replace

from GammaPlanLib.case.goals import Goal
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.planning.direct.constraints.base import Constraint, Rank
from GammaPlanLib.planning.direct.model.subproblem import Cost, Subproblem
from GammaPlanLib.planning.direct.parameters import Parameters


class TimeConstraint(Constraint):
    def __init__(
        self, goal: Goal, rank: Rank, subproblems: Sequence[Subproblem], parameters: Parameters, locked_min: float
    ) -> None:
        super().__init__(goal, rank, subproblems, parameters)
        self.hinge, self.aim = parameters.time_hinge, parameters.aim * parameters.target_margin
        self._locked_min = locked_min
        self._shares_min: dict[Subproblem, float] = {}

    def true_violation(self, check: Judgement) -> float:
        assert check.plan
        return check.plan.beam_on_min / self.goal.limit - 1

    def violation(self, scaled: Subproblem | None = None, factor: float = 1.0) -> float:
        added_min = (factor - 1) * scaled.shots.charged_min if scaled else 0.0
        return (self._locked_min + self._free_min() + added_min) / self.goal.limit - 1

    def linearise(self, check: Judgement) -> None:
        self._share_out()

    def update_multiplier(self) -> None:
        super().update_multiplier()
        self._share_out()

    def _share_out(self) -> None:
        """Each subproblem answers for a share of the limit that is as large as its share of the time."""
        allowed_min = (1 - self.aim) * self.goal.limit - self._locked_min
        to_allowed = max(allowed_min, 1e-3) / max(self._free_min(), 1e-3)
        self._shares_min = {one: to_allowed * one.shots.charged_min for one in self.subproblems}

    def add_to(self, cost: Cost, subproblem: Subproblem) -> None:
        if share_min := self._shares_min.get(subproblem):
            stiffness = self.multiplier * cost.prices.minute_cc / (self.hinge * share_min)
            own = replace(cost.prices, overtime_from_min=(1 - self.hinge) * share_min, overtime_stiffness=stiffness)
            cost.prices = max(own, cost.prices, key=lambda prices: prices.slope(subproblem.shots.minutes))

    def _free_min(self) -> float:
        return sum(one.shots.charged_min for one in self.subproblems)
