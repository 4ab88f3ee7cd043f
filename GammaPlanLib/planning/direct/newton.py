"""All shots' times and positions at once, by damped Gauss-Newton steps."""

from dataclasses import replace

import numpy as np

from GammaPlanLib.planning.direct.draft import Draft
from GammaPlanLib.support.arrays import Floats

MOVE_STIFFNESS = 2e-4  # the cost of a move, for each mm squared, that keeps weak shots from running off
TIME_DAMPING = 1e-4
LONGEST_MOVE_MM = 0.6  # along an axis; the dose is linear in a move for about this far
STRIDES = np.array([0.15, 0.4, 1.0, 1.6, 2.5])  # multiples of a step that are tried
NEAR_LEVEL = 0.008  # steps here are smaller than changes of sector
_KEPT = 1e-12  # a shot with no time is still a shot here; dropping is judged elsewhere


def jacobian(draft: Draft, moving: bool) -> Floats:
    """[shot, variable, row]: the dose's change with each shot's time and, if `moving`, with its x, y and z."""
    if not moving:
        return draft.columns[:, :1]
    scale = np.ones((len(draft), 4, 1), np.float32)
    scale[:, 1:] = draft.times[:, None, None]
    return np.asarray(draft.columns * scale)


def damped(weighted: Floats, variables: int, move_damping: float) -> Floats:
    """The Gauss-Newton matrix of a Jacobian, [shot and variable, row], that holds the curvature's root."""
    matrix = (weighted @ weighted.T).astype(float)
    diagonal = np.einsum("ii->i", matrix)
    extra = TIME_DAMPING * diagonal.reshape(-1, variables) + 1e-7
    if variables > 1:
        extra[:, 1:] = move_damping * diagonal.reshape(-1, 4)[:, 1:].mean(axis=1, keepdims=True) + MOVE_STIFFNESS
    diagonal += extra.ravel()
    return matrix


def room_to_move(draft: Draft) -> tuple[Floats, Floats]:
    """[shot, axis]: the lowest and highest `moved_mm`. No shot may leave the place where shots may lie."""
    if draft.may_hold is None:
        return np.zeros((len(draft), 3)), np.zeros((len(draft), 3))
    probes_mm = draft.positions_mm[:, None, None] + LONGEST_MOVE_MM * np.array([-np.eye(3), np.eye(3)])
    allowed = draft.may_hold(probes_mm.reshape(-1, 3)).reshape(-1, 2, 3)
    return -LONGEST_MOVE_MM * allowed[:, 0], LONGEST_MOVE_MM * allowed[:, 1]


def improve_times(draft: Draft, steps: int, moving: bool = False) -> float:
    """Returns the gain. Shots below the floor may stay there or rise, but never fall."""
    if not len(draft):
        return 0.0
    variables = 4 if moving and draft.may_hold else 1
    slopes = jacobian(draft, variables > 1).reshape(len(draft) * variables, -1)
    back_mm, forth_mm = room_to_move(draft) if variables > 1 else (draft.moved_mm, draft.moved_mm)
    prices = replace(draft.prices, shot=0.0)
    first = cost = float(draft.penalty.cost(draft.dose) + prices.of(draft.times + _KEPT))
    for _ in range(steps):
        matrix = damped(slopes * np.sqrt(draft.penalty.curvature(draft.dose, NEAR_LEVEL)), variables, draft.damping)
        matrix[::variables, ::variables] += prices.curvature(draft.times)
        gradient = (slopes @ draft.penalty.gradient(draft.dose)).astype(float)
        is_charged = (draft.times >= prices.shortest) | (draft.times == 0)
        gradient[::variables] += prices.slope(draft.times) * is_charged
        lowest = np.minimum(draft.floor - draft.times, 0)
        lower = np.column_stack([lowest, back_mm - draft.moved_mm])[:, :variables].ravel()
        upper = np.column_stack([np.full(len(draft), np.inf), forth_mm - draft.moved_mm])[:, :variables].ravel()
        tried = np.clip(STRIDES[:, None] * bounded_step(matrix, gradient, lower, upper), lower, upper)
        doses = draft.dose + tried.astype(np.float32) @ slopes
        costs = draft.penalty.cost(doses) + prices.of(draft.times + tried[:, ::variables] + _KEPT)
        best = int(costs.argmin())
        if costs[best] >= cost:
            break
        step = tried[best].reshape(-1, variables)
        draft.dose, draft.times, cost = doses[best], draft.times + step[:, 0], float(costs[best])
        draft.moved_mm[:, : variables - 1] += step[:, 1:]
    return first - cost


def bounded_step(matrix: Floats, gradient: Floats, lower: Floats, upper: Floats, passes: int = 4) -> Floats:
    """Towards the minimum of a quadratic in a box that holds zero: variables that leave the box are held on it."""
    step = np.zeros(len(gradient))
    free = ~(((lower > -1e-9) & (gradient > 0)) | ((upper < 1e-9) & (gradient < 0)))
    for _ in range(passes):
        rows = matrix[free]
        step[free] = np.linalg.solve(rows[:, free], -gradient[free] - rows @ np.where(free, 0, step))
        outside = (step < lower) | (step > upper)
        np.clip(step, lower, upper, out=step)
        if not outside.any():
            break
        free &= ~outside
    return step
