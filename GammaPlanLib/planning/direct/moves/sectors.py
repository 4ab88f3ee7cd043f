"""One shot at a time: change its sectors, or drop it, while its neighbours make up for the change."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from GammaPlanLib.physics.shots import SECTORS
from GammaPlanLib.planning.direct.model.penalty import STEP_DOSE
from GammaPlanLib.planning.direct.model.rates import BLOCKED
from GammaPlanLib.planning.direct.model.shot_set import ShotSet
from GammaPlanLib.planning.direct.moves.newton import Linearised, bounded_step
from GammaPlanLib.support.arrays import Floats, Integers, Mask

MOST_GROWTH = 3.0  # of a time in one pass; the model is not to be trusted further
ON_FLOOR = 1.02  # a shot this close to the shortest time cannot give way


def _changes() -> Integers:
    """What to add to the eight settings, modulo 4, to change no sector, one or two."""
    changes = [np.zeros(SECTORS, int)]
    for count in (1, 2):
        for sectors, shifts in product(combinations(range(SECTORS), count), product((1, 2, 3), repeat=count)):
            changes.append(np.bincount(sectors, shifts, SECTORS).astype(int))
    return np.array(changes)


CHANGES = _changes()
_CHANGE_TO = np.tile(CHANGES, BLOCKED).astype(np.int8)  # [change, kernel], as is the next
_SIZE_OF_KERNEL = np.repeat(np.arange(BLOCKED), SECTORS).astype(np.int8)


def reshape_shots(shots: ShotSet) -> None:
    """One pass over the shots, shortest first. Afterwards none is below the floor."""
    if len(shots):
        search = _Pass(shots)
        for shot in np.argsort(shots.minutes, kind="stable").tolist():
            search.reshape(shot)
        shots.minutes = search.minutes.copy()
        shots.moved_mm[:, : search.per_shot - 1] = search.values.reshape(-1, search.per_shot)[:, 1:]
        shots.drop_idle()


@dataclass(frozen=True, eq=False)
class _Model:
    """The cost as a quadratic in the change of one shot's 24 kernel weights, with its helpers at their best."""

    helpers: Integers  # the variables that may make up for a change
    matrix: Floats  # their Gauss-Newton matrix
    coupling: Floats  # [helper, kernel], and the helpers' own gradient as a last column
    response: Floats  # their best step, for each column of `coupling`
    free: Mask
    linear: Floats
    quadratic: Floats


class _Pass:
    """Holds the curvature as it was at the start, and the gradient as it is now."""

    def __init__(self, shots: ShotSet) -> None:
        self.shots = shots
        linear = Linearised(shots, moving=True)
        self.per_shot, self.slopes = linear.per_shot, linear.slopes
        self.root = linear.root_curvature(2 * STEP_DOSE)  # a change of sector is a larger step than Newton's
        self.weighted = self.slopes * self.root
        self.matrix = linear.matrix(self.weighted)
        self.factors = shots.rates.depth.at(shots.positions_mm)
        self.usable = np.repeat(shots.cluster.sizes_at(shots.positions_mm), SECTORS, axis=1)
        apart_mm2 = np.square(shots.positions_mm[:, None] - shots.positions_mm).sum(axis=2)
        self.by_distance = np.argsort(apart_mm2, axis=1, kind="stable")
        back_mm, forth_mm = linear.room_to_move_mm(shots.parameters.longest_move_mm)
        self.longest = MOST_GROWTH * np.maximum(shots.minutes, shots.prices.shortest_min) + shots.minutes.mean()
        self.lowest = linear.by_variable(np.full(len(shots), shots.floor_min), back_mm)
        self.highest = linear.by_variable(self.longest, forth_mm)
        self.values = linear.by_variable(shots.minutes, shots.moved_mm)
        self.minutes = self.values[:: self.per_shot]
        self._note(shots.dose_gy, shots.cost_cc)

    def reshape(self, shot: int) -> None:
        shots, kernels, time = self.shots, self.shots.kernels[shot], float(self.minutes[shot])
        model = self._model(shot)
        settings = np.tile(shots.settings[shot], BLOCKED).astype(np.int8)
        shapes = ((settings + _CHANGE_TO) & BLOCKED == _SIZE_OF_KERNEL) * self.factors[shot]
        shapes[1:] *= self.usable[shot]  # a sector of a forbidden size counts as blocked
        now = np.float32(time) * shapes[0]
        times, predicted = self._best_times(shot, shapes, model.linear - model.quadratic @ now, model.quadratic)

        # The last two options are to keep the sectors and to drop the shot.
        options = np.append(np.argsort(predicted[1:])[: shots.parameters.tried_changes] + 1, [0, 0])
        new_times = np.append(times[options[:-1]], 0.0)
        changes = new_times[:, None] * shapes[options] - now
        steps = self._helpers_steps(model, changes)
        doses = changes.astype(np.float32) @ kernels.T + steps.astype(np.float32) @ self.slopes[model.helpers]
        doses += shots.dose_gy
        tried = np.repeat(self.values[None], len(options), axis=0)
        tried[:, model.helpers] += steps
        tried[:, self.per_shot * shot] = new_times
        costs = shots.penalty.cost_cc(doses) + shots.prices.cost_cc(tried[:, :: self.per_shot])
        costs[:-1][np.isinf(predicted[options[:-1]])] = np.inf  # every sector blocked
        choice = int(costs.argmin())
        if costs[choice] < self.cost_cc or time < shots.floor_min:
            self.values[:] = tried[choice]
            if options[choice]:
                is_open = shapes[options[choice]].reshape(BLOCKED, SECTORS) > 0
                shots.settings[shot] = np.where(is_open.any(axis=0), is_open.argmax(axis=0), BLOCKED)
                shots.columns[shot, 0] += kernels @ (shapes[options[choice]] - shapes[0])
                self.slopes[self.per_shot * shot] = shots.columns[shot, 0]
            self._note(doses[choice], float(costs[choice]))

    def _model(self, shot: int) -> _Model:
        """The helpers are the nearest shots' times and positions, and the shot's own position."""
        near = self.by_distance[shot]
        near = near[self.minutes[near] > 0][: self.shots.parameters.neighbours]
        helpers = (self.per_shot * near[:, None] + np.arange(self.per_shot)).ravel()
        helpers = helpers[helpers != self.per_shot * shot]
        is_time, values = helpers % self.per_shot == 0, self.values[helpers]

        kernels = self.shots.kernels[shot]
        weighted = np.multiply(kernels.T, self.root, order="C")
        is_charged = is_time & (values >= self.shots.prices.shortest_min)
        pull = self.slopes[helpers] @ self.gradient + self.time_price * is_charged
        coupling = np.column_stack([self.weighted[helpers] @ weighted.T, pull])
        matrix, free = self.matrix[helpers][:, helpers], ~is_time | (values > ON_FLOOR * self.shots.floor_min)
        response = np.zeros_like(coupling)
        response[free] = -np.linalg.solve(matrix[free][:, free], coupling[free])
        relief = coupling[:, :-1].T @ response
        linear, quadratic = self.gradient @ kernels + relief[:, -1], weighted @ weighted.T + relief[:, :-1]
        return _Model(helpers, matrix, coupling, response, free, linear, quadratic)

    def _best_times(self, shot: int, shapes: Floats, linear: Floats, quadratic: Floats) -> tuple[Floats, Floats]:
        """For each shape of the shot, its best time and the cost there, but for a constant."""
        shortest = self.shots.prices.shortest_min
        slope, bend = shapes @ linear, np.einsum("ij,ij->i", shapes @ quadratic, shapes)
        bend = np.maximum(bend, 1e-9)
        uncharged = np.minimum(np.maximum(-slope / bend, max(self.shots.floor_min, 1e-3)), max(shortest, 1e-3))
        times = np.minimum(np.maximum(uncharged, -(slope + self.time_price) / bend), self.longest[shot])
        costs = times * (slope + times * bend / 2) + self.time_price * np.maximum(times, shortest)
        return times, np.where(shapes.any(axis=1), costs, np.inf)

    def _helpers_steps(self, model: _Model, changes: Floats) -> Floats:
        values = self.values[model.helpers]
        lower, upper = self.lowest[model.helpers] - values, self.highest[model.helpers] - values
        steps = changes @ model.response[:, :-1].T + model.response[:, -1]
        if not model.free.all():  # shots on the floor cannot give way, but they can stand in for one that is dropped
            gradient = model.coupling[:, -1] + model.coupling[:, :-1] @ changes[-1]
            steps[-1] = bounded_step(model.matrix, gradient, np.minimum(lower, 0), upper, passes=1)
        return np.asarray(np.minimum(np.maximum(steps, lower), upper))

    def _note(self, dose: Floats, cost: float) -> None:
        self.shots.dose_gy, self.gradient, self.cost_cc = dose, self.shots.penalty.gradient(dose), cost
        self.time_price = self.shots.prices.slope(self.minutes)
