"""Every goal enters the cost in one way: as a penalty that begins just inside its limit, times a multiplier.

The multiplier grows while the goal is missed and shrinks while it has room: a method of multipliers.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import IntEnum

from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.planning.direct.constraints.active_set import ActiveSet
from GammaPlanLib.planning.direct.model.subproblem import Cost, Subproblem
from GammaPlanLib.planning.direct.parameters import Parameters


class Rank(IntEnum):
    """In a conflict the lower rank gives way."""

    SOFT = 0  # the planner's own preferences
    MAXIMUM = 1  # an upper limit on a target, or a goal on one of its indices
    COVERAGE = 2
    LIMIT = 3  # on an organ, on beam-on time or on shots
    FIRST = 4  # coverage that the protocol keeps inside organs, and a goal that a second search puts first


def rank_of(goal: Goal) -> Rank:
    if goal.scope is Scope.OVERLAP:
        return Rank.FIRST
    if goal.scope is Scope.SHOTS or (goal.scope is Scope.ORGAN and goal.is_upper_limit):
        return Rank.LIMIT
    return Rank.MAXIMUM if goal.is_upper_limit or goal.scope is Scope.INDEX else Rank.COVERAGE


class Constraint(ABC):
    """A violation is the share by which the goal's limit is passed. It is negative where there is room."""

    def __init__(self, goal: Goal, rank: Rank, subproblems: Sequence[Subproblem], parameters: Parameters) -> None:
        self.goal, self.rank, self.subproblems, self.parameters = goal, rank, subproblems, parameters
        self.sign = 1 if goal.is_upper_limit else -1
        self.multiplier, self.cap = 1.0, parameters.caps[rank]
        self.hinge = parameters.hinge  # the penalty begins this far inside the aim
        self.margin = 0.0  # the goal counts as reached this far inside its limit
        self.aim = 0.0  # the optimiser aims this far inside
        self.has_given_way = False
        self.active = ActiveSet()
        self._last_step, self._narrowings = 0.0, 0

    @abstractmethod
    def true_violation(self, check: Judgement) -> float:
        """In the true dose of a plan."""

    def linearise(self, check: Judgement) -> None:  # noqa: B027 (not every kind needs to)
        """Choose, from the true dose of the present shots, what stands for the goal until the next check."""

    @abstractmethod
    def violation(self, scaled: Subproblem | None = None, factor: float = 1.0) -> float:
        """As the optimiser estimates it now, or with the times of one subproblem scaled."""

    @abstractmethod
    def add_to(self, cost: Cost, subproblem: Subproblem) -> None:
        """Add the goal's penalty to a subproblem's cost."""

    @property
    def is_hard(self) -> bool:
        """Whether the search goes on while it is missed."""
        return self.rank > Rank.SOFT and not self.has_given_way

    def is_reached(self, violation: float) -> bool:
        return violation + self.margin < 1e-10

    def update_multiplier(self) -> None:
        """The factor is about that at which the same force would act with the goal just at its aim.

        Two goals that pull against each other would swing, and drive each other up. So a step back is a short one.
        """
        parameters, longest = self.parameters, math.log(self.parameters.multiplier_step)
        step = min(max((self.violation() + self.aim) / self.hinge, -longest), longest)
        if step * self._last_step < 0:
            step = math.copysign(min(abs(step), abs(self._last_step)) / 2, step)
        self._last_step = step
        self.multiplier = min(max(self.multiplier * math.exp(step), parameters.least_multiplier), self.cap)

    def aim_further_in(self, violation: float) -> None:
        """After a miss that only a check saw: what the optimiser got wrong by once, it may get wrong by again."""
        self.aim += min((violation + self.aim) / 2, self.hinge / 2)

    def use_more_room(self) -> None:
        """Begin the penalty closer to the limit, and aim closer. The margin stays at least half of what it was."""
        if self._narrowings < self.parameters.tries:
            narrowing, parameters = 1 / self.parameters.harder, self.parameters
            self._narrowings += 1
            self.margin = min(
                self.margin, max(narrowing * self.margin, parameters.organ_margin / 2, parameters.target_margin)
            )
            self.hinge, self.aim = narrowing * self.hinge, max(narrowing * self.aim, 1.3 * self.margin)

    def give_way(self) -> None:
        """It still presses for what it can win, but no harder than coverage may."""
        self.has_given_way = True
        self.multiplier = self.cap = self.parameters.caps[min(self.rank, Rank.COVERAGE)]
