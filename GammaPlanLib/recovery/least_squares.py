"""Least squares over the sectors' settings, given the quadratic x'Gx - 2b'x that is to be least.

`x` is [sector, collimator], with the sectors of all shots in a row: the calibration dose rate that passes through each
collimator. In a true plan a sector has the whole rate in one collimator, or none. A setting is that collimator's
number, or `BLOCKED`.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from GammaPlanLib.physics.machine import COLLIMATORS_MM
from GammaPlanLib.support.arrays import Floats, Integers

SIZES = BLOCKED = len(COLLIMATORS_MM)
OPENINGS = np.eye(SIZES + 1)[:, :SIZES]  # a row for each setting
_MOST_ITERATIONS, _CLOSE_ENOUGH = 40, 1e-7


def relaxed(gram: Floats, moments: Floats, most: float) -> Floats:
    """The best x that is nowhere negative, and sums to `most` or less in each sector: by an interior point method."""
    sectors = np.arange(len(moments) // SIZES)
    scale = most * np.abs(moments).mean()
    gram, moments = gram * most**2 / scale, moments * most / scale
    shares = np.full((len(sectors), SIZES + 1), 1 / (SIZES + 1))  # the last is what a sector leaves unused
    prices = np.ones_like(shares)  # Lagrange's multipliers of the shares' bounds
    for _ in range(_MOST_ITERATIONS):
        gap = float((shares * prices).mean())
        if gap < _CLOSE_ENOUGH:
            break
        stiffness, pull = prices / shares, 0.15 * gap / shares
        newton = gram.copy()
        blocks = stiffness[:, :SIZES, None] * np.eye(SIZES) + stiffness[:, SIZES:, None]
        newton.reshape(len(sectors), SIZES, -1, SIZES)[sectors, :, sectors] += blocks
        slope = gram @ shares[:, :SIZES].ravel() - moments - (pull[:, :SIZES] - pull[:, SIZES:]).ravel()
        step = -cho_solve(cho_factor(newton.T, overwrite_a=True, check_finite=False), slope).reshape(-1, SIZES)
        step = np.column_stack([step, -step.sum(axis=1)])
        price_step = pull - prices - stiffness * step
        length = 0.99 / float(np.max([-step / shares, -price_step / prices], initial=0.99))
        shares, prices = shares + length * step, prices + length * price_step
    return np.asarray(most * shares[:, :SIZES])


def nearest_settings(shares: Floats) -> Integers:
    return np.column_stack([shares, 1 - shares.sum(axis=1)]).argmax(axis=1)


def best_rate(gram: Floats, moments: Floats, settings: Integers) -> float:
    x = OPENINGS[settings].ravel()
    return float(moments @ x / max(float(x @ gram @ x), 1e-300))


def improved(gram: Floats, moments: Floats, settings: Integers) -> Integers:
    """The settings after every change of one or two sectors that lowers the sum of squares."""
    settings = settings.copy()
    for _ in range(len(settings)):
        costs = costs_of_changes(gram, moments, settings)
        first, second = np.unravel_index(costs.argmin(), costs.shape)
        if costs[first, second] > -1e-12 * np.abs(moments).sum():
            break
        others = _others(settings)
        for change in (first, second):  # on the diagonal, they are one and the same
            sector, offset = divmod(change, SIZES)
            settings[sector] = others[sector, offset]
    return settings


def costs_of_changes(gram: Floats, moments: Floats, settings: Integers) -> Floats:
    """[change, change]: what two changes together add to the sum of squares; on the diagonal, what one adds.

    Each sector has three changes, to each of its other settings.
    """
    count, rate = len(settings), best_rate(gram, moments, settings)
    steps = rate * (OPENINGS[_others(settings)] - OPENINGS[settings, None])  # [sector, change, collimator]
    slope = gram @ (rate * OPENINGS[settings].ravel()) - moments
    half = (steps @ gram.reshape(count, SIZES, -1)).reshape(count * SIZES, -1)
    crossed = (steps @ half.T.reshape(count, SIZES, -1)).reshape(count * SIZES, -1)
    alone = 2 * (steps @ slope.reshape(count, SIZES, 1)).ravel() + crossed.diagonal()
    costs = 2 * crossed + alone + alone[:, None]
    costs.reshape(count, SIZES, count, SIZES)[np.arange(count), :, np.arange(count)] = np.inf
    np.fill_diagonal(costs, alone)
    return np.asarray(costs)


def _others(settings: Integers) -> Integers:
    return (settings[:, None] + np.arange(1, len(OPENINGS))) % len(OPENINGS)
