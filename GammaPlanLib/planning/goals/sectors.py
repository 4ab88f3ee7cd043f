"""One shot at a time: change its sectors, or drop it, while its neighbours make up for the change."""

from itertools import combinations, product

import numpy as np

from GammaPlanLib.arrays import Floats, Integers
from GammaPlanLib.physics.shots import SECTORS
from GammaPlanLib.planning.goals.draft import Draft
from GammaPlanLib.planning.goals.newton import bounded_step, damped, jacobian, room_to_move
from GammaPlanLib.planning.goals.rates import BLOCKED, opened

NEIGHBOURS = 12
TRIED = 3  # of the changes that the quadratic model likes best, this many are tried on the true penalty
DROP_OPTIMISM = 0.0
BOUND_HELP = 1


def _changes() -> Integers:
    """What to add to the eight settings, modulo 4, to change no sector, one or two."""
    changes = [np.zeros(SECTORS, int)]
    for count in (1, 2):
        for sectors, shifts in product(combinations(range(SECTORS), count), product((1, 2, 3), repeat=count)):
            changes.append(np.bincount(sectors, shifts, SECTORS).astype(int))
    return np.array(changes)


_CHANGES = _changes()


class SectorSearch:
    """Holds one quadratic model of the cost, for one pass over the shots."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.variables = 4 if draft.may_hold else 1
        self.root = np.sqrt(draft.penalty.curvature(draft.dose))
        self.slopes = np.array(jacobian(draft, self.variables > 1)).reshape(len(draft) * self.variables, -1)
        self.weighted = self.slopes * self.root
        self.matrix = damped(self.weighted, self.variables, draft.damping)
        self.factors = draft.rates.depth.at(draft.positions_mm)
        back_mm, forth_mm = room_to_move(draft)
        ones = np.ones(len(draft))
        self.lowest = np.column_stack([draft.floor * ones, back_mm])[:, : self.variables].ravel()
        self.highest = np.column_stack([np.inf * ones, forth_mm])[:, : self.variables].ravel()
        self.values = np.column_stack([draft.times, draft.moved_mm])[:, : self.variables].flatten()
        self.times = self.values[:: self.variables]
        self._note_dose(draft.dose)

    def run(self, shots: Integers) -> int:
        """Returns how many shots changed."""
        changed = sum(self._reshape(int(shot)) for shot in shots)
        self.draft.times = self.times.copy()
        self.draft.moved_mm[:, : self.variables - 1] = self.values.reshape(-1, self.variables)[:, 1:]
        self.draft.drop_idle()
        return changed

    def _note_dose(self, dose: Floats) -> None:
        draft = self.draft
        draft.dose, self.gradient = dose, draft.penalty.gradient(dose)
        self.cost = float(draft.penalty.cost(dose) + draft.prices.of(self.times))
        self.time_price = draft.prices.slope(self.times)

    def _helpers(self, shot: int) -> Integers:
        """The variables that may make up for a change: the nearest shots' times and positions, and its own position."""
        positions_mm = self.draft.positions_mm
        near = np.argsort(np.square(positions_mm - positions_mm[shot]).sum(axis=1), kind="stable")
        near = near[self.times[near] > 0][:NEIGHBOURS]
        usable = np.ones((len(near), self.variables), bool)
        usable[:, 0] = (near != shot) & (self.times[near] >= (1.02 - BOUND_HELP*.0201) * self.draft.floor)
        return np.asarray((self.variables * near[:, None] + np.arange(self.variables))[usable])

    def _reshape(self, shot: int) -> bool:
        draft, prices = self.draft, self.draft.prices
        kernels, factors, time = draft.kernels[shot], self.factors[shot], float(self.times[shot])
        helpers = self._helpers(shot)
        is_time = helpers % self.variables == 0
        values = self.values[helpers]

        # The cost as a quadratic in the shot's 24 kernel weights, with the helpers at their best for each.
        weighted = np.multiply(kernels.T, self.root, order="C")
        slopes = self.slopes[helpers]
        pull = slopes @ self.gradient + self.time_price * (is_time & (values >= prices.shortest))
        coupling = np.column_stack([self.weighted[helpers] @ weighted.T, pull])
        matrix = self.matrix[helpers][:, helpers]
        free = ~is_time | (values > 1.02 * draft.floor)
        response = np.zeros_like(coupling)
        response[free] = -np.linalg.solve(matrix[free][:, free], coupling[free])
        quadratic = weighted @ weighted.T + coupling[:, :-1].T @ response[:, :-1]
        now = time * opened(draft.settings[shot]) * factors
        linear = self.gradient @ kernels + response[:, :-1].T @ pull - quadratic @ now

        settings = (draft.settings[shot] + _CHANGES) & BLOCKED
        shapes = opened(settings) * factors
        slope, bend = shapes @ linear, np.einsum("ij,ij->i", shapes @ quadratic, shapes) + 1e-9
        times = np.maximum(np.clip(-slope / bend, max(draft.floor, 1e-3), prices.shortest), -(slope + self.time_price) / bend)
        predicted = times * (slope + times * bend / 2) + self.time_price * np.maximum(times, prices.shortest)
        predicted[~shapes.any(axis=1)] = np.inf
        best = np.argpartition(predicted[1:], TRIED)[:TRIED] + 1
        must_change = time < draft.floor * (1 - 1e-9)

        # The last two options are to keep the sectors and to drop the shot.
        options = np.append(best, [0, 0])
        new_times = np.append(times[options[:-1]], 0.0)
        changes = new_times[:, None] * shapes[options] - now
        lower, upper = self.lowest[helpers] - values, self.highest[helpers] - values
        steps = changes @ response[:, :-1].T + response[:, -1]
        if not free.all():  # shots on the floor cannot give way, but they can stand in for one that is dropped
            steps[-1] = bounded_step(matrix, pull - coupling[:, :-1] @ now, np.minimum(lower, 0), upper, 2)
        steps = np.clip(steps, lower, upper)
        doses = changes.astype(np.float32) @ kernels.T + steps.astype(np.float32) @ slopes + draft.dose
        tried = np.tile(self.values, (len(options), 1))
        tried[:, helpers] += steps
        tried[:, self.variables * shot] = new_times
        costs = draft.penalty.cost(doses) + prices.of(tried[:, :: self.variables])
        costs[-1] -= DROP_OPTIMISM * (prices.shot + self.time_price * prices.shortest)
        choice = int(costs.argmin())
        if not must_change and costs[choice] >= self.cost:
            return False

        self.values[:] = tried[choice]
        draft.settings[shot] = settings[options[choice]]
        draft.columns[shot, 0] += kernels @ (shapes[options[choice]] - shapes[0])
        self.slopes[self.variables * shot] = draft.columns[shot, 0]
        self._note_dose(doses[choice])
        return choice != TRIED
