"""From the goals of a case to constraints on its subproblems."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from GammaPlanLib.case.case import Target
from GammaPlanLib.case.goals import PLAN, Goal, Scope
from GammaPlanLib.case.metrics import DoseMetric, Max
from GammaPlanLib.case.shot_metrics import BeamOnTime, ShotCount
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.physics.steps import shortest_shot_s
from GammaPlanLib.planning.direct.constraints.base import Constraint, Rank, TimeConstraint, rank_of
from GammaPlanLib.planning.direct.constraints.curve import CurveConstraint, PeakWish
from GammaPlanLib.planning.direct.constraints.dose import MeanConstraint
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
    first: Sequence[Goal]  # goals that all others give way to

    def constraints(self) -> Iterator[Constraint]:
        for goal in self.judge.case.goals:
            if isinstance(goal.metric, BeamOnTime):
                yield TimeConstraint(goal, self._rank_of(goal), self.subproblems, self.parameters)
            elif isinstance(goal.metric, DoseMetric):
                yield from self._on_dose(goal)
        if self.parameters.ceiling:
            yield from self._wishes_for_evenness()

    def wish_for_time(self, minutes: float) -> Constraint:
        goal = Goal(PLAN, BeamOnTime(), "<=", minutes, BeamOnTime.name, Scope.SHOTS)
        return TimeConstraint(goal, Rank.WISH, self.subproblems, self.parameters)

    def shot_limits(self) -> Iterator[ShotLimit]:
        """A limit on time is one on shots too, since each takes the shortest time at least."""
        for goal in self.judge.case.goals:
            if isinstance(goal.metric, ShotCount):
                counts = partial(self._belong_to, goal.target) if goal.target else None
                yield ShotLimit(int(goal.limit), self._concerned_by(goal), counts)
            elif isinstance(goal.metric, BeamOnTime) and self._rank_of(goal) >= Rank.LIMIT:
                most = int(60 * goal.limit / shortest_shot_s(self.judge.case.machine))
                yield ShotLimit(max(most, 1), self.subproblems)

    def _on_dose(self, goal: Goal) -> Iterator[Constraint]:
        kind = CurveConstraint if goal.curve_point else MeanConstraint
        subproblems, rank = self._concerned_by(goal), self._rank_of(goal)
        is_coverage = goal.target is not None and goal.relation == ">=" and goal.scope is not Scope.OVERLAP
        if not is_coverage or len(subproblems) == 1:
            yield kind(goal, rank, subproblems, self.parameters)
            return
        # Each lesion of a target is to be covered by itself, or a small one would be left out.
        nearest = Nearest([subproblem.cluster.lesions for subproblem in subproblems])
        for number, subproblem in enumerate(subproblems):
            yield kind(goal, rank, [subproblem], self.parameters, partial(nearest.is_nearest, number))

    def _wishes_for_evenness(self) -> Iterator[Constraint]:
        for subproblem in self.subproblems:
            cluster = subproblem.cluster
            most_gy = self.parameters.peak_range[1] * cluster.prescription_gy
            targets = dict.fromkeys(lesion.target for lesion in cluster.lesions) if cluster.may_be_even else {}
            for target in (target for target in targets if not self._has_limit(target, most_gy)):
                goal = Goal(target.name, Max(), "<=", most_gy, "", Scope.AROUND_TARGET, target.ptv.solid, target.name)
                wish = PeakWish(goal, Rank.WISH, [subproblem], self.parameters)
                wish.cap = self.parameters.peak_cap
                yield wish

    def _has_limit(self, target: Target, most_gy: float) -> bool:
        own = (goal for goal in self.judge.case.goals if goal.target == target.name and goal.relation == "<=")
        return any(goal.metric == Max() and goal.limit <= most_gy for goal in own)

    def _rank_of(self, goal: Goal) -> Rank:
        if self._is_broken_already(goal):
            return Rank.WISH
        if not self.first:
            return rank_of(goal)
        return Rank.FIRST if goal in self.first else min(rank_of(goal), Rank.COVERAGE)

    def _is_broken_already(self, goal: Goal) -> bool:
        """By earlier treatments alone. Giving up the target would not mend that."""
        if not (self.judge.case.earlier and goal.scope is Scope.ORGAN and goal.relation == "<=" and goal.shape):
            return False
        dvh = self.judge.sampler.sample(goal.shape, self.judge.earlier).dvh
        return dvh is not None and isinstance(goal.metric, DoseMetric) and not goal.holds(goal.metric.of(dvh))

    def _concerned_by(self, goal: Goal) -> list[Subproblem]:
        return [
            subproblem
            for subproblem in self.subproblems
            if goal.target is None or any(lesion.target.name == goal.target for lesion in subproblem.cluster.lesions)
        ]

    def _belong_to(self, target_name: str, positions_mm: Floats) -> Mask:
        names = np.array([target.name for target in self.judge.case.targets])
        return np.asarray(names[self.judge.nearest_target(positions_mm)] == target_name)
