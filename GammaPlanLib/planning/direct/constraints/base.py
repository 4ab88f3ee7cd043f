"""Every goal enters the cost in one way: as a hinge just inside its limit, times a multiplier.

The multiplier grows while the goal is missed and shrinks while it has room: a method of multipliers.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum

import numpy as np

from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.planning.direct.model.penalty import Hinges
from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.planning.direct.parameters import Parameters

_ROUNDING = 1e-10


class Rank(IntEnum):
    """In a conflict the lower rank gives way."""

    WISH = 0  # the planner's own, and any goal that has given way
    MAXIMUM = 1  # an upper limit on a target
    COVERAGE = 2
    LIMIT = 3  # on an organ or on beam-on time
    FIRST = 4  # coverage that the protocol keeps inside organs, and a goal that a second search puts first


def rank_of(goal: Goal) -> Rank:
    if goal.scope is Scope.OVERLAP:
        return Rank.FIRST
    if goal.scope is Scope.SHOTS or (goal.scope is Scope.ORGAN and goal.relation == "<="):
        return Rank.LIMIT
    return Rank.COVERAGE if goal.relation == ">=" else Rank.MAXIMUM


class Constraint(ABC):
    def __init__(
        self, goal: Goal, rank: Rank, subproblems: Sequence[Subproblem], parameters: Parameters, hinge: float
    ) -> None:
        self.goal, self.rank, self.subproblems, self.parameters, self.hinge = goal, rank, subproblems, parameters, hinge
        self.multiplier, self.cap = parameters.first_multiplier, parameters.caps[rank]
        self.margin = 0.0  # the goal counts as reached this far inside its limit
        self.caution = 0.0  # added to its aim by checks that it has failed
        self.has_yielded = False

    @abstractmethod
    def violation(self, subproblem: Subproblem | None = None, factor: float = 1.0) -> float:
        """The share by which the limit is passed, or would be with one subproblem's times scaled. Negative: room."""

    @abstractmethod
    def enter(self, subproblem: Subproblem) -> list[Hinges]:
        """Before a subproblem's turn: tell it what the others have done, and give the hinges on its dose."""

    def leave(self, subproblem: Subproblem) -> None:  # noqa: B027 (not every kind keeps anything)
        """After a subproblem's turn: note what it has done."""

    @property
    def aim(self) -> float:
        return self.parameters.aim * self.margin + self.caution

    def shortfall(self) -> float:
        """Positive while the goal is not inside its margin."""
        return self.violation() + self.margin - _ROUNDING

    def update_multiplier(self) -> None:
        """The factor is that at which the same force would act with the goal just at its aim."""
        past_aim = self.violation() + self.aim
        factor = np.clip(1 + past_aim / self.hinge, *self.parameters.multiplier_factors)
        self.multiplier = float(np.clip(self.multiplier * factor, self.parameters.least_multiplier, self.cap))

    def note_miss(self) -> None:
        """What the optimiser got wrong by once, it may get wrong by again."""
        self.caution = min(self.caution + (self.violation() + self.aim) / 2, self.parameters.hinge)

    def give_way(self) -> None:
        self.rank, self.has_yielded = Rank.WISH, True
        self.multiplier = self.cap = self.parameters.caps[Rank.WISH]


class TimeConstraint(Constraint):
    """Its multiplier is a surcharge on the price of time, which is the same for all lesions."""

    def __init__(self, goal: Goal, rank: Rank, subproblems: Sequence[Subproblem], parameters: Parameters) -> None:
        super().__init__(goal, rank, subproblems, parameters, parameters.time_hinge)
        self._shares_min: dict[Subproblem, float] = {}

    @property
    def aim(self) -> float:
        return self.parameters.time_aim + self.caution

    def violation(self, subproblem: Subproblem | None = None, factor: float = 1.0) -> float:
        added_min = (factor - 1) * _charged_min(subproblem) if subproblem else 0.0
        return (sum(map(_charged_min, self.subproblems)) + added_min) / self.goal.limit - 1

    def update_multiplier(self) -> None:
        super().update_multiplier()
        self._share_out()

    def _share_out(self) -> None:
        """Each subproblem answers for a share of the limit that is as large as its share of the time."""
        to_aim = (1 - self.aim) / max(1 + self.violation(), 1e-3)
        self._shares_min = {subproblem: to_aim * _charged_min(subproblem) for subproblem in self.subproblems}

    def enter(self, subproblem: Subproblem) -> list[Hinges]:
        shots = subproblem.shots
        if not self._shares_min:
            self._share_out()
        if share_min := self._shares_min.get(subproblem):
            stiffness = self.multiplier * shots.prices.minute_cc / (self.hinge * share_min)
            own = replace(shots.prices, overtime_from_min=(1 - self.hinge) * share_min, overtime_stiffness=stiffness)
            shots.prices = max(own, shots.prices, key=lambda prices: prices.slope(shots.minutes))  # of two limits
        return []


def _charged_min(subproblem: Subproblem) -> float:
    return float(subproblem.shots.prices.charged_min(subproblem.shots.minutes))
