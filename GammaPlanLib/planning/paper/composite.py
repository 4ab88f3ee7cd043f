"""From sector times to composite shots that the machine can deliver."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from GammaPlanLib.physics.shots import COLLIMATORS_MM, MIN_SHOT_SECONDS, SECTORS
from GammaPlanLib.planning.paper.sdo import Problem, projected_gradient
from GammaPlanLib.support.arrays import Floats, Integers

_ROUNDING_PASSES = 8


def whole_steps(problem: Problem, seconds: Floats, step_s: float) -> Integers:
    """Each time as a whole number of steps.

    Rounding all at once would lose much of the dose. So those nearest to a whole number are fixed first,
    and the others are optimised again to make up for it.
    """
    used = seconds > 0
    low_s, high_s = np.zeros(len(seconds)), np.where(used, np.inf, 0.0)
    for passes_left in range(_ROUNDING_PASSES, 0, -1):
        rounded_s = step_s * np.round(seconds / step_s)
        error_s = np.abs(seconds - rounded_s)
        undecided = (low_s < high_s) & (error_s > 0)
        if not undecided.any():
            break
        fixed = undecided & (error_s <= np.quantile(error_s[undecided], 0.35 if passes_left > 1 else 1))
        low_s[fixed] = high_s[fixed] = rounded_s[fixed]
        seconds = projected_gradient(problem, seconds, low_s, high_s, rounds=1)
    return _polished(problem, np.round(seconds / step_s).astype(int), step_s)


def _polished(problem: Problem, steps: Integers, step_s: float) -> Integers:
    """Add or remove single steps for as long as one of them lowers the cost."""
    dose_gy = problem.dose_gy(steps * step_s)
    cost = problem.cost(steps * step_s, dose_gy)
    for _ in range(10):
        gradient = problem.gradient(steps * step_s, dose_gy)
        promise = np.where((gradient < 0) | (steps > 0), np.abs(gradient), 0)
        before = cost
        for time in np.argsort(-promise, kind="stable")[: min(400, np.count_nonzero(promise))]:
            change = 1 if gradient[time] < 0 else -1
            steps[time] += change
            tried_gy = dose_gy + change * step_s * problem.rates[time]
            tried = problem.cost(steps * step_s, tried_gy)
            if tried < cost:
                cost, dose_gy = tried, tried_gy
            else:
                steps[time] -= change
        if cost > 0.995 * before:
            break
    return steps


def composite_shots(times: Floats | Integers) -> Iterator[tuple[tuple[int, ...], float]]:
    """One isocentre's 24 times as sector settings and durations that give exactly those times.

    All sectors start together, each on its widest collimator; a new shot begins whenever one of them changes.
    So the shots last as long as the longest sector, which is the least possible.
    """
    ends = np.cumsum(np.reshape(times, (len(COLLIMATORS_MM), SECTORS))[::-1], axis=0)
    settings = np.array([*COLLIMATORS_MM[::-1], 0])
    changes = np.unique(np.append(ends, 0))
    for start, end in pairwise(changes):
        yield tuple(settings[(ends <= start).sum(axis=0)].tolist()), float(end - start)


def shot_times(problem: Problem, seconds: Floats, shortest_s: float = MIN_SHOT_SECONDS) -> Floats:
    """The best times of given shots: each is dropped or lasts the minimum or more."""
    for _ in range(4):
        kept = seconds > 0
        low_s, high_s = np.where(kept, shortest_s, 0.0), np.where(kept, np.inf, 0.0)
        seconds = projected_gradient(problem, seconds, low_s, high_s, rounds=8, tolerance=1e-3)
        seconds = _switched(problem, seconds, shortest_s)
        if ((seconds > 0) == kept).all():
            break
    return seconds


def _switched(problem: Problem, seconds: Floats, shortest_s: float) -> Floats:
    """Drop each shortest shot, and bring back each dropped one, if that lowers the cost."""
    seconds, dose_gy = seconds.copy(), problem.dose_gy(seconds)
    cost = problem.cost(seconds, dose_gy)
    for shot in np.flatnonzero(seconds <= shortest_s):
        change_s = -seconds[shot] if seconds[shot] else shortest_s
        seconds[shot] += change_s
        tried_gy = dose_gy + change_s * problem.rates[shot]
        tried = problem.cost(seconds, tried_gy)
        if tried < cost:
            cost, dose_gy = tried, tried_gy
        else:
            seconds[shot] -= change_s
    return seconds


def within_time(seconds: Floats, most_s: float, shortest_s: float = MIN_SHOT_SECONDS) -> Floats:
    """Keep a beam-on limit exactly: shorten what lies above the minimum, and drop the shortest shots if need be."""
    if seconds.sum() <= most_s:
        return seconds
    longest = np.argsort(-seconds, kind="stable")[: min(int(most_s // shortest_s), np.count_nonzero(seconds))]
    above_s = seconds[longest] - shortest_s
    share = min((most_s - shortest_s * len(longest)) / max(above_s.sum(), 1e-9), 1.0)
    fitted_s = np.zeros(len(seconds))
    fitted_s[longest] = shortest_s + share * above_s
    return fitted_s
