"""A deliverable plan that a search has found, and how it stands against the goals."""

from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.case.goals import Goal
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.physics.steps import on_time_steps, shortest_shot_s
from GammaPlanLib.planning.direct.constraints.base import Rank, TimeConstraint, rank_of
from GammaPlanLib.planning.direct.constraints.curve import PeakWish
from GammaPlanLib.planning.direct.search.problem import Problem


@dataclass(frozen=True, eq=False)
class Attempt:
    plan: Plan
    judgement: Judgement
    missed: tuple[Goal, ...]
    shortfall: tuple[float, ...]  # by rank, the highest first; the better of two attempts has the smaller
    worst_miss: float  # as a share of the goal's limit
    can_be_helped: bool  # False if no plan could do better, as where a target sticks out of the head
    time_surcharge: float  # what a limit added to the price of time, as a multiple of it


def attempt_of(problem: Problem, judgement: Judgement) -> Attempt:
    """For a judgement that the problem has noted."""
    by_rank, misses = np.zeros(len(Rank)), {}
    for goal, verdict in zip(problem.case.goals, judgement.verdicts, strict=True):
        if verdict.value is not None and not goal.holds(verdict.value):  # no plan mends one that cannot be judged
            misses[goal] = abs(verdict.value - goal.limit) / max(goal.limit, verdict.value, 1e-9)
            by_rank[Rank.FIRST if goal in problem.steering.first else rank_of(goal)] += 1 + misses[goal]
    outside_margins = problem.missed()
    peaks = [max(one.excess, 0) for one in problem.constraints if isinstance(one, PeakWish)]
    by_rank[Rank.WISH] = len(outside_margins) + sum(peaks)
    time_limits = [one for one in problem.constraints if isinstance(one, TimeConstraint) and one.rank > Rank.WISH]
    assert judgement.plan
    return Attempt(
        plan=judgement.plan,
        judgement=judgement,
        missed=tuple(misses),
        shortfall=tuple(by_rank[::-1].tolist()),
        worst_miss=max(misses.values(), default=0.0),
        can_be_helped=bool(outside_margins) or any(one.has_yielded for one in problem.constraints),
        time_surcharge=max((one.multiplier for one in time_limits if one.violation() > -one.hinge), default=0.0),
    )


def shortened(plan: Plan, factor: float, machine: Machine) -> Plan:
    """A shot that would fall under the shortest time is dropped, and what that saves keeps the next such shots."""
    shots, owed_s, shortest_s = [], 0.0, shortest_shot_s(machine)
    for shot in plan.shots:
        seconds = shot.seconds * factor
        owed_s += max(shortest_s - seconds, 0)
        if owed_s > 0 and seconds < shortest_s:
            owed_s -= shortest_s
        else:
            shots.append(replace(shot, seconds=float(on_time_steps(max(seconds, shortest_s), machine, "down"))))
    return replace(plan, shots=tuple(shots) or (replace(plan.shots[0], seconds=shortest_s),))
