"""Sector duration optimisation: the convex penalty model and its projected gradient solver (Section 2.B)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.physics.shots import COLLIMATORS_MM, SECTORS
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.progress import Progress, silent

_STEPS_A_ROUND = 40
_SMALLEST_STEP_S = 1e-12
_SMOOTHING_S = 1.0  # rounds off the beam-on term where an isocentre has no time

TimeCost = Callable[[Floats], tuple[float, Floats]]
"""A smooth convex cost of the times, with its gradient."""


@dataclass(frozen=True, eq=False)
class Penalty:
    """At each point, a weight on the square of the dose under one level and on that over another."""

    under_gy: Floats
    under_weight: Floats
    over_gy: Floats
    over_weight: Floats

    def value(self, dose_gy: Floats) -> Floats:
        """Of one dose, or of each row of several."""
        under, over = np.maximum(self.under_gy - dose_gy, 0), np.maximum(dose_gy - self.over_gy, 0)
        return np.asarray(under**2 @ self.under_weight + over**2 @ self.over_weight)

    def slope(self, dose_gy: Floats) -> Floats:
        under, over = np.maximum(self.under_gy - dose_gy, 0), np.maximum(dose_gy - self.over_gy, 0)
        return np.asarray(2 * (self.over_weight * over - self.under_weight * under))

    def at(self, points: Integers, background_gy: Floats) -> "Penalty":
        """At some of the points, for dose that adds to a background there."""
        return Penalty(
            self.under_gy[points] - background_gy,
            self.under_weight[points],
            self.over_gy[points] - background_gy,
            self.over_weight[points],
        )


@dataclass(frozen=True, eq=False)
class Problem:
    rates: Floats  # [time, point]: the total Gy that one second a fraction gives
    penalty: Penalty
    time_cost: TimeCost | None = None

    def dose_gy(self, seconds: Floats) -> Floats:
        return np.asarray(seconds.astype(self.rates.dtype) @ self.rates, float)

    def cost(self, seconds: Floats, dose_gy: Floats) -> float:
        return float(self.penalty.value(dose_gy)) + (self.time_cost(seconds)[0] if self.time_cost else 0.0)

    def gradient(self, seconds: Floats, dose_gy: Floats) -> Floats:
        of_dose = np.asarray(self.rates @ self.penalty.slope(dose_gy).astype(self.rates.dtype), float)
        return of_dose + self.time_cost(seconds)[1] if self.time_cost else of_dose

    def curvature(self) -> float:
        """The scale of the penalty's second derivative, from which the search for a step length starts."""
        weights = np.maximum(self.penalty.under_weight, self.penalty.over_weight)
        return float(2 * weights @ self.rates.max(axis=0).astype(float) ** 2) + 1e-30


def beam_on_cost(weight_per_s: float) -> TimeCost:
    """A smooth stand-in for the sum over isocentres of the longest sector: each one's 4-norm over sectors."""

    def cost(seconds: Floats) -> tuple[float, Floats]:
        sectors = seconds.reshape(-1, len(COLLIMATORS_MM), SECTORS).sum(axis=1, keepdims=True)
        longest = ((sectors**4).sum(axis=2, keepdims=True) + _SMOOTHING_S**4) ** 0.25
        slopes = np.repeat((sectors / longest) ** 3, len(COLLIMATORS_MM), axis=1)
        return weight_per_s * float(longest.sum()), weight_per_s * slopes.ravel()

    return cost


def overtime_cost(most_s: float, weight_per_s: float) -> TimeCost:
    """On the sum of shot times. It sets in just under the limit, and there rises by five times the weight."""
    start_s, ramp_s = 0.99 * most_s, 0.01 * most_s

    def cost(seconds: Floats) -> tuple[float, Floats]:
        over = max(seconds.sum() - start_s, 0) / ramp_s
        return 2.5 * weight_per_s * ramp_s * over**2, np.full(len(seconds), 5 * weight_per_s * over)

    return cost


def projected_gradient(
    problem: Problem,
    start_s: Floats,
    low_s: Floats | float = 0.0,
    high_s: Floats | float = np.inf,
    *,
    rounds: int,
    tolerance: float = 1e-4,
    progress: Progress = silent,
) -> Floats:
    """Minimise the cost within bounds, until a round gains less than `tolerance` of it.

    Each round leaves out the times that press against a bound; most sector times stay at zero.
    """
    low_s, high_s = np.broadcast_to(low_s, start_s.shape), np.broadcast_to(high_s, start_s.shape)
    seconds = np.clip(start_s, low_s, high_s).astype(float)
    state, last_cost = _Descent(seconds, seconds.copy(), 0, problem.curvature() / 10), np.inf
    for number in range(rounds):
        progress(number / rounds, "Sector times")
        dose_gy = problem.dose_gy(state.seconds)
        cost, gradient = problem.cost(state.seconds, dose_gy), problem.gradient(state.seconds, dose_gy)
        pressed = np.where(gradient > 0, state.seconds <= low_s, state.seconds >= high_s) | (low_s == high_s)
        free = np.flatnonzero(~pressed | (state.seconds != state.before))
        if not free.size or 0 <= last_cost - cost <= tolerance * cost:
            break
        last_cost = cost
        part = replace(state, seconds=state.seconds[free], before=state.before[free])
        part = _descend(_only(problem, free, state.seconds), part, low_s[free], high_s[free])
        seconds, before = state.seconds.copy(), state.before.copy()
        seconds[free], before[free] = part.seconds, part.before
        state = replace(part, seconds=seconds, before=before)
    return state.seconds


@dataclass(frozen=True, eq=False)
class _Descent:
    seconds: Floats
    before: Floats  # one step earlier
    steps: int  # since the momentum was last dropped
    stiffness: float  # the step is the gradient over this


def _only(problem: Problem, free: Integers, seconds: Floats) -> Problem:
    """The problem in some of the times, with the others held."""
    held_s = seconds.copy()
    held_s[free] = 0
    whole_cost = problem.time_cost

    def time_cost(free_s: Floats) -> tuple[float, Floats]:
        assert whole_cost is not None
        all_s = held_s.copy()
        all_s[free] = free_s
        value, gradient = whole_cost(all_s)
        return value, gradient[free]

    held = np.flatnonzero(held_s)
    penalty = problem.penalty.at(np.arange(problem.rates.shape[1]), held_s[held] @ problem.rates[held])
    return Problem(problem.rates[free], penalty, time_cost if whole_cost else None)


def _descend(problem: Problem, state: _Descent, low_s: Floats, high_s: Floats) -> _Descent:
    """Nesterov's acceleration with backtracking (FISTA); the momentum is dropped when it points uphill."""
    seconds, before, steps, stiffness = state.seconds, state.before, state.steps, state.stiffness
    dose_gy, before_gy = problem.dose_gy(seconds), problem.dose_gy(before)
    for _ in range(_STEPS_A_ROUND):
        momentum = steps / (steps + 3)
        ahead, ahead_gy = seconds + momentum * (seconds - before), dose_gy + momentum * (dose_gy - before_gy)
        cost, gradient = problem.cost(ahead, ahead_gy), problem.gradient(ahead, ahead_gy)
        stiffness = max(0.93 * stiffness, 1e-30)
        while True:
            landed = np.clip(ahead - gradient / stiffness, low_s, high_s)
            step = landed - ahead
            landed_gy = problem.dose_gy(landed)
            bound = cost + gradient @ step + stiffness / 2 * (step @ step)
            if problem.cost(landed, landed_gy) <= bound + _noise(problem) * cost:
                break
            if not np.abs(step).max() > _SMALLEST_STEP_S:  # only rounding is left to gain
                return _Descent(seconds, seconds, 0, state.stiffness)
            stiffness *= 2
        steps = 0 if step @ (landed - seconds) < 0 else steps + 1
        before, before_gy, seconds, dose_gy = seconds, dose_gy, landed, landed_gy
    return _Descent(seconds, before, steps, stiffness)


def _noise(problem: Problem) -> float:
    """The share of the cost that rounding can add."""
    return 100 * float(np.finfo(problem.rates.dtype).eps)
