"""One shot at a time: change its sectors, or drop it, while its neighbours make up for the change."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from GammaPlanLib.physics.shots import SECTORS
from GammaPlanLib.planning.direct.draft import Draft
from GammaPlanLib.planning.direct.newton import bounded_step, damped, jacobian, room_to_move
from GammaPlanLib.planning.direct.rates import BLOCKED
from GammaPlanLib.support.arrays import Floats, Integers, Mask

NEIGHBOURS = 10
TRIED = 3  # of the changes that the quadratic model likes best, this many are tried on the true penalty
MOST_GROWTH = 3.0  # of a time in one pass; the model is not to be trusted further
ON_FLOOR = 1.02  # a shot this close to the shortest time cannot give way


def _changes() -> Integers:
    """What to add to the eight settings, modulo 4, to change no sector, one or two."""
    changes = [np.zeros(SECTORS, int)]
    for count in (1, 2):
        for sectors, shifts in product(combinations(range(SECTORS), count), product((1, 2, 3), repeat=count)):
            changes.append(np.bincount(sectors, shifts, SECTORS).astype(int))
    return np.array(changes)


_CHANGES = _changes()
_CHANGE_TO = np.tile(_CHANGES, BLOCKED).astype(np.int8)  # [change, kernel], as is the next
_SIZE_OF_KERNEL = np.repeat(np.arange(BLOCKED), SECTORS).astype(np.int8)


def reshape_shots(draft: Draft) -> None:
    """One pass over the shots, shortest first. Afterwards none is below the floor."""
    if len(draft):
        search = _Pass(draft)
        for shot in np.argsort(draft.times, kind="stable").tolist():
            search.reshape(shot)
        draft.times = search.times.copy()
        draft.moved_mm[:, : search.variables - 1] = search.values.reshape(-1, search.variables)[:, 1:]
        draft.drop_idle()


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

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.variables = 4 if draft.may_hold else 1  # of each shot: its time, and perhaps its x, y and z
        self.root = np.sqrt(draft.penalty.curvature(draft.dose))
        self.slopes = np.array(jacobian(draft, self.variables > 1)).reshape(len(draft) * self.variables, -1)
        self.weighted = self.slopes * self.root
        self.matrix = damped(self.weighted, self.variables, draft.damping)
        self.matrix[:: self.variables, :: self.variables] += draft.prices.curvature(draft.times)
        self.factors = draft.rates.depth.at(draft.positions_mm)
        self.by_distance = np.argsort(
            np.square(draft.positions_mm[:, None] - draft.positions_mm).sum(axis=2), 1, "stable"
        )
        back_mm, forth_mm = room_to_move(draft)
        self.longest = MOST_GROWTH * np.maximum(draft.times, draft.prices.shortest) + 0.2
        self.lowest = self._by_variable(np.full(len(draft), draft.floor), back_mm)
        self.highest = self._by_variable(self.longest, forth_mm)
        self.values = self._by_variable(draft.times, draft.moved_mm)
        self.times = self.values[:: self.variables]
        self._note(draft.dose, draft.cost)

    def reshape(self, shot: int) -> None:
        draft, kernels, time = self.draft, self.draft.kernels[shot], float(self.times[shot])
        model = self._model(shot)
        settings = np.tile(draft.settings[shot], BLOCKED).astype(np.int8)
        shapes = ((settings + _CHANGE_TO) & BLOCKED == _SIZE_OF_KERNEL) * self.factors[shot]
        now = np.float32(time) * shapes[0]
        times, predicted = self._best_times(shot, shapes, model.linear - model.quadratic @ now, model.quadratic)

        # The last two options are to keep the sectors and to drop the shot.
        options = np.append(np.argpartition(predicted[1:], TRIED)[:TRIED] + 1, [0, 0])
        new_times = np.append(times[options[:-1]], 0.0)
        changes = new_times[:, None] * shapes[options] - now
        steps = self._helpers_steps(model, changes)
        doses = changes.astype(np.float32) @ kernels.T + steps.astype(np.float32) @ self.slopes[model.helpers]
        doses += draft.dose
        tried = np.repeat(self.values[None], len(options), axis=0)
        tried[:, model.helpers] += steps
        tried[:, self.variables * shot] = new_times
        costs = draft.penalty.cost(doses) + draft.prices.of(tried[:, :: self.variables])
        choice = int(costs.argmin())
        if costs[choice] < self.cost or time < draft.floor:
            self.values[:] = tried[choice]
            if options[choice]:
                draft.settings[shot] = (draft.settings[shot] + _CHANGES[options[choice]]) & BLOCKED
                draft.columns[shot, 0] += kernels @ (shapes[options[choice]] - shapes[0])
                self.slopes[self.variables * shot] = draft.columns[shot, 0]
            self._note(doses[choice], float(costs[choice]))

    def _model(self, shot: int) -> _Model:
        """The helpers are the nearest shots' times and positions, and the shot's own position."""
        near = self.by_distance[shot]
        near = near[self.times[near] > 0][:NEIGHBOURS]
        helpers = (self.variables * near[:, None] + np.arange(self.variables)).ravel()
        helpers = helpers[helpers != self.variables * shot]
        is_time, values = helpers % self.variables == 0, self.values[helpers]

        kernels = self.draft.kernels[shot]
        weighted = np.multiply(kernels.T, self.root, order="C")
        is_charged = is_time & (values >= self.draft.prices.shortest)
        pull = self.slopes[helpers] @ self.gradient + self.time_price * is_charged
        coupling = np.column_stack([self.weighted[helpers] @ weighted.T, pull])
        matrix, free = self.matrix[helpers][:, helpers], ~is_time | (values > ON_FLOOR * self.draft.floor)
        response = np.zeros_like(coupling)
        response[free] = -np.linalg.solve(matrix[free][:, free], coupling[free])
        relief = coupling[:, :-1].T @ response
        linear, quadratic = self.gradient @ kernels + relief[:, -1], weighted @ weighted.T + relief[:, :-1]
        return _Model(helpers, matrix, coupling, response, free, linear, quadratic)

    def _best_times(self, shot: int, shapes: Floats, linear: Floats, quadratic: Floats) -> tuple[Floats, Floats]:
        """For each shape of the shot, its best time and the cost there, but for a constant."""
        shortest = self.draft.prices.shortest
        slope, bend = shapes @ linear, np.einsum("ij,ij->i", shapes @ quadratic, shapes)
        bend = np.maximum(bend, 1e-9)
        uncharged = np.minimum(np.maximum(-slope / bend, max(self.draft.floor, 1e-3)), max(shortest, 1e-3))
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

    def _by_variable(self, of_times: Floats, of_moves: Floats) -> Floats:
        return np.column_stack([of_times, of_moves])[:, : self.variables].flatten()

    def _note(self, dose: Floats, cost: float) -> None:
        self.draft.dose, self.gradient, self.cost = dose, self.draft.penalty.gradient(dose), cost
        self.time_price = self.draft.prices.slope(self.times)
