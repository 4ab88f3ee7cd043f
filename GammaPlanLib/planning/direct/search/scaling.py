"""The most obvious step: all times longer or shorter by one factor, so that the room under the limits is used up."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from GammaPlanLib.case.goals import Scope
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.physics.steps import on_time_steps, shortest_shot_s
from GammaPlanLib.planning.direct.constraints.base import Constraint, Rank
from GammaPlanLib.planning.direct.search.attempt import Attempt, attempt_of
from GammaPlanLib.planning.direct.search.problem import Problem

LONGEST_FACTOR = 1.25  # a goal that needs more is lost, and more would only spill dose


class Bound(NamedTuple):
    """A goal holds if the factor on all times is at most this value (sign 1), or at least (sign -1)."""

    rank: Rank
    sign: int
    value: float


def best_factor(bounds: Iterable[Bound], wished: float = 1.0) -> float:
    """It meets as many bounds as it can, the higher ranks first, and then comes as close as it can to the next."""
    lowest, highest, unmet = 0.0, math.inf, []
    for bound in sorted(bounds, key=lambda bound: (-bound.rank, bound.sign * bound.value)):
        if bound.sign > 0 and bound.value >= lowest:
            highest = min(highest, bound.value)
        elif bound.sign < 0 and bound.value <= highest:
            lowest = max(lowest, bound.value)
        else:
            unmet.append(bound.value)
    return min(max(unmet[0] if unmet else wished, lowest), highest)


def scaled(shots: Sequence[Shot], factor: float, machine: Machine) -> list[Shot]:
    """On the machine's steps, and never longer in all than asked for.

    What one shot loses by rounding goes to the next. Where that does not make up a shortest shot, it is dropped.
    """
    kept, credit_s, shortest_s = [], 0.0, shortest_shot_s(machine)
    for shot in shots:
        credit_s += factor * shot.seconds
        if credit_s >= shortest_s - 1e-9:
            wished_s = on_time_steps(max(factor * shot.seconds, shortest_s), machine, "up")
            seconds = float(min(wished_s, on_time_steps(credit_s, machine, "down")))
            kept.append(replace(shot, seconds=seconds))
            credit_s -= seconds
    return kept


def scaled_to_limits(problem: Problem, attempt: Attempt) -> Attempt:
    """The best of some scalings of a plan that misses a goal. Only the lesions that the miss concerns are scaled."""
    bounding = [one for one in attempt.violations if one.rank > Rank.SOFT and one.goal.scope is not Scope.INDEX]
    concerned = problem.concerned_by(one for one in bounding if attempt.violations[one] > 0)
    bounding = [one for one in bounding if not set(one.subproblems).isdisjoint(concerned)]
    free = problem.free_shots(attempt.plan)
    homes = problem.homes_of(free)
    chosen = [shot for shot, home in zip(free, homes, strict=True) if home in concerned]
    others = [shot for shot, home in zip(free, homes, strict=True) if home not in concerned]

    margin = problem.parameters.target_margin
    best, last, factor = attempt, attempt, 1.0
    for number in range(problem.parameters.most_checks if chosen else 0):
        step = best_factor(_bound(one, last.violations[one], margin) for one in bounding)
        if any(one.rank is Rank.LIMIT and one.is_hard and best.violations[one] > 0 for one in bounding) and step < 1:
            step **= 1.5**number  # much of the dose may be earlier dose, which no scaling lowers
        elif (
            abs(step - 1) < margin / 2
            or number >= problem.parameters.tries
            or min(factor, step * factor) >= LONGEST_FACTOR
        ):
            break
        factor = min(factor * step, LONGEST_FACTOR)
        last = attempt_of(problem, problem.plan_of([*others, *scaled(chosen, factor, problem.case.machine)]))
        best = min(best, last, key=lambda one: one.shortfall)
    return best


def _bound(constraint: Constraint, violation: float, margin: float) -> Bound:
    """As if all of the dose, or of the time, were that of the scaled shots."""
    used = max(1 + constraint.sign * violation, 0.1)
    return Bound(constraint.rank, constraint.sign, (1 - constraint.sign * margin) / used)
