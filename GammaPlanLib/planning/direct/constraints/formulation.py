"""From the goals of a case to constraints on its subproblems."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from GammaPlanLib.case.case import Target
from GammaPlanLib.case.goals import PLAN, Goal, Scope
from GammaPlanLib.case.metrics import DoseMetric, Max
from GammaPlanLib.case.shot_metrics import BeamOnTime, ShotCount
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.physics.shots import Shot, positions_of
from GammaPlanLib.physics.steps import shortest_shot_s
from GammaPlanLib.planning.direct.constraints.base import Constraint, Rank, rank_of
from GammaPlanLib.planning.direct.constraints.beam_on import TimeConstraint
from GammaPlanLib.planning.direct.constraints.curve import CurveConstraint, SoftMaximum
from GammaPlanLib.planning.direct.constraints.dose import MeanConstraint
from GammaPlanLib.planning.direct.constraints.index import DRIVEN_TERMS, IndexConstraint
from GammaPlanLib.planning.direct.constraints.shot_limits import ShotLimit
from GammaPlanLib.planning.direct.model.lesions import Nearest
from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.planning.direct.parameters import Parameters
from GammaPlanLib.support.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Formulation:
    judge: Judge
    parameters: Parameters
    subproblems: Sequence[Subproblem]
    goals: Sequence[Goal]
    first: Collection[Goal]  # goals that all others give way to
    locked: Sequence[Shot]

    def constraints(self) -> Iterator[Constraint]:
        for goal in self.goals:
            if isinstance(goal.metric, BeamOnTime):
                yield self.on_time(goal.limit, self.rank_of(goal), goal)
            elif isinstance(goal.metric, DoseMetric):
                yield from self._on_dose(goal)

    def on_time(self, minutes: float, rank: Rank, goal: Goal | None = None) -> Constraint:
        """Without a goal, the limit is the planner's own."""
        goal = goal or Goal(PLAN, BeamOnTime(), "<=", minutes, BeamOnTime.name, Scope.SHOTS)
        return TimeConstraint(goal, rank, self.subproblems, self.parameters, BeamOnTime().of(self.locked))

    def shot_limits(self) -> Iterator[ShotLimit]:
        """A limit on time is one on shots too, since each takes the shortest time at least."""
        locked_mm = positions_of(self.locked)
        for goal in self.goals:
            if isinstance(goal.metric, ShotCount) and self.rank_of(goal) > Rank.SOFT:
                counts = partial(self.belong_to, goal.target)
                yield ShotLimit(int(goal.limit - counts(locked_mm).sum()), self._concerned_by(goal), counts)
            elif isinstance(goal.metric, BeamOnTime) and self.rank_of(goal) >= Rank.LIMIT:
                free_s = 60 * (goal.limit - goal.metric.of(self.locked))
                most = int(free_s / shortest_shot_s(self.judge.case.machine))
                yield ShotLimit(most, self.subproblems, partial(self.belong_to, None))

    def rank_of(self, goal: Goal) -> Rank:
        if goal in self._broken_already:
            return Rank.SOFT
        if not self.first:
            return rank_of(goal)
        return Rank.FIRST if goal in self.first else min(rank_of(goal), Rank.COVERAGE)

    def belong_to(self, target_name: str | None, positions_mm: Floats) -> Mask:
        """Which shots are a target's. With no name, all count."""
        if target_name is None or not len(positions_mm):
            return np.ones(len(positions_mm), bool)
        number = [target.name for target in self.judge.case.targets].index(target_name)
        return self.judge.territories.claims(number, positions_mm)

    def _on_dose(self, goal: Goal) -> Iterator[Constraint]:
        kind = CurveConstraint if goal.curve_point else MeanConstraint
        subproblems, rank = self._concerned_by(goal), self.rank_of(goal)
        is_coverage = goal.target is not None and not goal.is_upper_limit and goal.scope is not Scope.OVERLAP
        if not is_coverage or len(subproblems) == 1:
            yield kind(goal, rank, subproblems, self.parameters)
            return
        # Each lesion of a target is to be covered by itself, or a small one would be left out.
        nearest = Nearest([subproblem.cluster.lesions for subproblem in subproblems])
        for number, subproblem in enumerate(subproblems):
            yield kind(goal, rank, [subproblem], self.parameters, partial(nearest.is_nearest, number))

    def late_constraints(self) -> Iterator[Constraint]:
        """Those that join once the shots are deliverable. Any earlier, they would keep shots from merging."""
        for goal in (goal for goal in self.goals if goal.scope is Scope.INDEX):
            if (goal.metric, goal.relation) in DRIVEN_TERMS:
                yield IndexConstraint(goal, self.rank_of(goal), self._concerned_by(goal), self.parameters)
        yield from self._soft_maxima()

    def _soft_maxima(self) -> Iterator[Constraint]:
        for subproblem in (one for one in self.subproblems if self.parameters.ceiling and one.cluster.may_be_even):
            most_gy = self.parameters.peak_range[1] * subproblem.cluster.prescription_gy
            for target in dict.fromkeys(lesion.target for lesion in subproblem.cluster.lesions):
                goal = Goal(target.name, Max(), "<=", most_gy, "", Scope.AROUND_TARGET, target.ptv.solid, target.name)
                if not self._has_limit(target, most_gy):
                    yield SoftMaximum(goal, Rank.SOFT, [subproblem], self.parameters)

    def _has_limit(self, target: Target, most_gy: float) -> bool:
        own = (goal for goal in self.goals if goal.target == target.name and goal.is_upper_limit)
        return any(goal.metric == Max() and goal.limit <= most_gy for goal in own)

    @cached_property
    def _broken_already(self) -> list[Goal]:
        """Upper limits that earlier treatments and locked shots break by themselves. No loss of target mends those."""
        case = self.judge.case
        if not (case.earlier or self.locked):
            return []
        check = self.judge.judged(case.plan_of(tuple(self.locked)))
        limits = (goal for goal in self.goals if goal.is_upper_limit and goal.scope is not Scope.INDEX)
        return [goal for goal in limits if check.verdict(goal).status == "missed"]

    def _concerned_by(self, goal: Goal) -> list[Subproblem]:
        return [one for one in self.subproblems if goal.target is None or one.cluster.has_target(goal.target)]
