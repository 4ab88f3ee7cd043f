"""All shots' times and positions at once, by damped Gauss-Newton steps."""

from dataclasses import replace

import numpy as np

from GammaPlanLib.planning.direct.model.penalty import STEP_DOSE
from GammaPlanLib.planning.direct.model.shot_set import ShotSet
from GammaPlanLib.support.arrays import Floats

# Numerical safeguards. They decide how fast the optimum is found, not where it lies.
STRIDES = np.array([0.15, 0.4, 1.0, 1.6, 2.5])  # multiples of a step that are tried
TIME_DAMPING = 1e-4
MOVE_RIDGE_PER_MM2 = 2e-4  # of the cluster's volume; it keeps weak shots from running off
_KEPT_MIN = 1e-12  # a shot with no time is still a shot here; dropping is judged elsewhere


class Linearised:
    """The dose as a linear function of each shot's time and, if `moving`, its x, y and z, in that order."""

    def __init__(self, shots: ShotSet, moving: bool) -> None:
        self.shots, self.per_shot = shots, 4 if moving and shots.may_move else 1
        scale = np.ones((len(shots), self.per_shot, 1), np.float32)
        scale[:, 1:] = shots.minutes[:, None, None]
        self.slopes = (shots.columns[:, : self.per_shot] * scale).reshape(len(shots) * self.per_shot, -1)

    def by_variable(self, of_times: Floats, of_moves: Floats) -> Floats:
        return np.column_stack([of_times, of_moves])[:, : self.per_shot].flatten()

    def root_curvature(self, step_dose: float = STEP_DOSE) -> Floats:
        step_gy = step_dose * self.shots.cluster.prescription_gy
        return np.sqrt(self.shots.penalty.curvature(self.shots.dose_gy, step_gy))

    def matrix(self, weighted_slopes: Floats | None = None) -> Floats:
        """The cost's damped second derivative, from the slopes times `root_curvature`."""
        shots = self.shots
        weighted = self.slopes * self.root_curvature() if weighted_slopes is None else weighted_slopes
        matrix = (weighted @ weighted.T).astype(float)
        diagonal = np.einsum("ii->i", matrix).reshape(-1, self.per_shot)
        damping = TIME_DAMPING * diagonal + 1e-6 * shots.prices.minute_cc
        if self.per_shot > 1:
            ridge = MOVE_RIDGE_PER_MM2 * shots.cluster.volume_cc
            damping[:, 1:] = shots.damping * diagonal[:, 1:].mean(axis=1, keepdims=True) + ridge
        matrix[np.diag_indices_from(matrix)] += damping.ravel()
        matrix[:: self.per_shot, :: self.per_shot] += shots.prices.curvature(shots.minutes)
        return matrix

    def room_to_move_mm(self, longest_mm: float) -> tuple[Floats, Floats]:
        """[shot, axis]: the lowest and highest `moved_mm`. No shot may leave the place where shots may lie."""
        shots = self.shots
        if self.per_shot == 1:
            return shots.moved_mm, shots.moved_mm
        probes_mm = shots.positions_mm[:, None, None] + longest_mm * np.array([-np.eye(3), np.eye(3)])
        allowed = shots.cluster.may_hold(probes_mm.reshape(-1, 3)).reshape(-1, 2, 3)
        return -longest_mm * allowed[:, 0], longest_mm * allowed[:, 1]


def improve_times(shots: ShotSet, steps: int, move_mm: float = 0.0) -> float:
    """Shots may also move this far. One below the floor may rise, but never fall. Returns the gain in cc."""
    if not len(shots):
        return 0.0
    linear = Linearised(shots, moving=move_mm > 0)
    per_shot, slopes = linear.per_shot, linear.slopes
    back_mm, forth_mm = linear.room_to_move_mm(move_mm)
    prices = replace(shots.prices, shot_cc=0.0)
    first_cc = cost_cc = float(shots.penalty.cost_cc(shots.dose_gy) + prices.cost_cc(shots.minutes + _KEPT_MIN))
    for _ in range(steps):
        gradient = (slopes @ shots.penalty.gradient(shots.dose_gy)).astype(float)
        is_charged = (shots.minutes >= prices.shortest_min) | (shots.minutes == 0)
        gradient[::per_shot] += prices.slope(shots.minutes) * is_charged
        lower = linear.by_variable(np.minimum(shots.floor_min - shots.minutes, 0), back_mm - shots.moved_mm)
        upper = linear.by_variable(np.full(len(shots), np.inf), forth_mm - shots.moved_mm)
        tried = np.clip(STRIDES[:, None] * bounded_step(linear.matrix(), gradient, lower, upper), lower, upper)
        doses_gy = shots.dose_gy + tried.astype(np.float32) @ slopes
        costs_cc = shots.penalty.cost_cc(doses_gy) + prices.cost_cc(shots.minutes + tried[:, ::per_shot] + _KEPT_MIN)
        best = int(costs_cc.argmin())
        if costs_cc[best] >= cost_cc:
            break
        step = tried[best].reshape(-1, per_shot)
        shots.dose_gy, shots.minutes, cost_cc = doses_gy[best], shots.minutes + step[:, 0], float(costs_cc[best])
        shots.moved_mm[:, : per_shot - 1] += step[:, 1:]
    return first_cc - cost_cc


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


def losses_cc(shots: ShotSet) -> Floats:
    """What the cost would rise by without each shot, if the others' times and positions made up for it."""
    linear = Linearised(shots, moving=True)
    freedom = np.diag(np.linalg.inv(linear.matrix()))[:: linear.per_shot]
    return np.asarray(shots.minutes**2 / (2 * freedom))
