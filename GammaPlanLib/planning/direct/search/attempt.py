"""A deliverable plan that a search has found, and how it stands against the goals."""

from collections.abc import Mapping
from dataclasses import dataclass

from GammaPlanLib.case.goals import Goal
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.planning.direct.constraints.base import Constraint, Rank
from GammaPlanLib.planning.direct.constraints.curve import SoftMaximum
from GammaPlanLib.planning.direct.search.problem import Problem


@dataclass(frozen=True, eq=False)
class Attempt:
    plan: Plan
    check: Judgement
    missed: Mapping[Goal, float]  # each with its value. A goal that cannot be judged is not here: no plan mends it
    violations: Mapping[Constraint, float]
    shortfall: tuple[float, ...]  # less is better: the number of misses by rank, their sizes, and then the margins
    seed_min: float = 0.0  # the beam-on time of the first few shots, on which no goal had acted

    @property
    def unreached(self) -> list[Constraint]:
        """The hard constraints that do not hold with their margins."""
        return [one for one, violation in self.violations.items() if one.is_hard and not one.is_reached(violation)]

    @property
    def unevenness(self) -> dict[Constraint, float]:
        return _unevenness(self.violations)

    @property
    def worst_miss(self) -> float:
        return max(map(_share_missed, self.missed, self.missed.values()), default=0.0)

    @property
    def can_be_helped(self) -> bool:
        """False if no plan could do better, as where a target sticks out of the head."""
        return any(one.rank > Rank.SOFT and violation > 0 for one, violation in self.violations.items())


def attempt_of(problem: Problem, plan: Plan) -> Attempt:
    check = problem.check(plan)
    verdicts = (verdict for verdict in check.measured if verdict.status == "missed" and not verdict.goal.slip)
    missed = {verdict.goal: verdict.value for verdict in verdicts if verdict.value is not None}
    violations = {one: one.true_violation(check) for one in problem.constraints}

    misses = [
        (problem.formulation.rank_of(goal), _share_missed(goal, missed[goal]))
        for goal in missed
        if goal in problem.formulation.goals
    ]
    without_margin = 0
    for one, violation in violations.items():
        if one.is_hard and one.goal not in missed and not one.is_reached(violation):
            if one.goal in problem.case.goals:
                without_margin += 1
            else:  # a limit of the planner's own
                misses.append((one.rank, violation))
    counts = [sum(rank is own for own, _ in misses) for rank in reversed(Rank)]
    sizes = [sum(share for own, share in misses if rank is own) for rank in reversed(Rank)]
    shortfall = (*counts, *sizes, without_margin, sum(_unevenness(violations).values()))
    return Attempt(plan, check, missed, violations, shortfall)


def _share_missed(goal: Goal, value: float) -> float:
    return abs(value - goal.limit) / max(goal.limit, value, 1e-9)


def _unevenness(violations: Mapping[Constraint, float]) -> dict[Constraint, float]:
    excess = {one: one.excess(violation) for one, violation in violations.items() if isinstance(one, SoftMaximum)}
    return {one: share for one, share in excess.items() if share}
