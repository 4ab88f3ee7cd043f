"""One or two shots, found by trying their patterns of sectors and their positions outright.

Dose is linear in time. So for given positions and sectors each goal is a bound on the time, from above or below, and
the goals can all be met if the bounds leave an interval.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from GammaPlanLib.physics.shots import SECTORS
from GammaPlanLib.planning.direct.model.rates import BLOCKED, opened
from GammaPlanLib.planning.direct.moves.sectors import CHANGES
from GammaPlanLib.support.arrays import Floats, Integers, Mask

STEPS_MM = (1.6, 0.8, 0.4, 0.2, 0.1)  # of the search for a position
CENTRING_PER_MM = 0.01  # a shot moves off the target's centre if that saves this share of the time
_IS_OPEN = np.array(list(product((True, False), repeat=SECTORS)))[:-1]  # the 255 patterns
_DIRECTIONS = np.array(list(product((0, -1, 1), repeat=3)))
_AT_ONCE = 1000  # candidates


@dataclass(frozen=True, eq=False)
class Candidates:
    positions_mm: Floats  # [candidate, shot, axis]
    settings: Integers  # [candidate, shot, sector]
    shares: Floats  # [candidate, shot], of the time

    @classmethod
    def of_all(cls, positions_mm: Floats, settings: Integers, shares: Floats) -> "Candidates":
        """Every combination of the three."""
        index = np.indices((len(positions_mm), len(settings), len(shares))).reshape(3, -1)
        return cls(positions_mm[index[0]], settings[index[1]], shares[index[2]])

    def __len__(self) -> int:
        return len(self.shares)

    def __getitem__(self, part: slice) -> "Candidates":
        return Candidates(self.positions_mm[part], self.settings[part], self.shares[part])


@dataclass(frozen=True, eq=False)
class Demand:
    """A goal on dose, as some rows of which each gets its level after a certain time."""

    sign: int
    margin: float
    mm3: Floats  # of each row
    hot_mm3: float  # that has reached the level when the goal just holds

    def bounds_min(self, speeds: Floats) -> Floats:
        """From [candidate, row] of shares a minute."""
        if not 0 < self.hot_mm3 < self.mm3.sum():
            speed = speeds.min(axis=1) if self.hot_mm3 else speeds.max(axis=1)
        else:
            order = np.argsort(-speeds, axis=1)
            place = (np.cumsum(self.mm3[order], axis=1)[:, :-1] < self.hot_mm3).sum(axis=1)
            each = np.arange(len(speeds))
            speed = speeds[each, order[each, place]]
        return np.asarray(1 / np.maximum(speed, 1e-9))


class Choice(NamedTuple):
    merit: tuple[float, float, float]  # lower is better: how far the bounds cross, the widest size, and the time
    shots: Candidates  # one
    bounds_min: Floats  # for each demand


@dataclass(frozen=True, eq=False)
class Outright:
    demands: Sequence[Demand]
    speeds_at: Callable[[float, float, float], Floats]  # [kernel, row]: the share of the way to the level a minute
    shortest_min: float  # of one shot
    longest_min: float  # of all together
    sizes: Integers  # the settings that may be used, narrowest first
    centre_mm: Floats
    placed: Callable[[Floats], tuple[Floats, Mask]] | None  # onto steps, and which are allowed; None: shots stay

    def best_anywhere(self, places_mm: Floats, count: int) -> Choice:
        """From the narrowest collimator and the most open sectors on, until the goals are met."""
        if count > 1:
            places_mm = places_mm[:: 1 + len(places_mm) // 14]
        groups_mm = np.array(list(combinations(places_mm, count)) or [(places_mm[0],) * count])
        found = []
        for size, open_count in product(self.sizes, range(SECTORS, 0, -1)):
            patterns = np.where(_IS_OPEN[_IS_OPEN.sum(axis=1) == open_count], size, BLOCKED)
            alike = np.repeat(patterns[:, None], count, axis=1)
            found.append(self._moved(self.best_of(Candidates.of_all(groups_mm, alike, np.full((1, count), 1 / count)))))
            if not found[-1].merit[0]:
                break
        return self.improved(min(found, key=lambda choice: choice.merit))

    def improved(self, choice: Choice) -> Choice:
        """Until no other pattern of one shot, and no move, is better."""
        while True:
            before = choice.merit
            choice = self._moved(choice)
            for candidates in self._other_patterns(choice.shots):
                choice = min(choice, self.best_of(candidates), key=lambda one: one.merit)
            if choice.merit == before:
                return choice

    def best_of(self, candidates: Candidates) -> Choice:
        parts = (candidates[first : first + _AT_ONCE] for first in range(0, len(candidates), _AT_ONCE))
        return min(map(self._best_of_part, parts), key=lambda choice: choice.merit)

    def _best_of_part(self, candidates: Candidates) -> Choice:
        ends = np.cumsum([len(demand.mm3) for demand in self.demands])[:-1]
        speeds = np.split(self._speeds(candidates), ends, axis=1)
        bounds_min = np.array([demand.bounds_min(own) for demand, own in zip(self.demands, speeds, strict=True)])
        least_min, most_min = (
            self.shortest_min / candidates.shares.min(axis=1),
            np.full(len(candidates), self.longest_min),
        )
        for demand, bound_min in zip(self.demands, bounds_min, strict=True):
            if demand.sign > 0:
                most_min = np.minimum(most_min, bound_min * (1 - demand.margin))
            else:
                least_min = np.maximum(least_min, bound_min * (1 + demand.margin))
        crossing = np.maximum(np.log(least_min / most_min), 0).round(4)
        widest = np.where(candidates.settings == BLOCKED, 0, candidates.settings).max(axis=(1, 2))
        off_centre_mm = np.linalg.norm(candidates.positions_mm.mean(axis=1) - self.centre_mm, axis=1)
        time = (np.log(least_min) + CENTRING_PER_MM * off_centre_mm).round(4)
        best = int(np.lexsort([time, widest, crossing])[0])
        return Choice((crossing[best], widest[best], time[best]), candidates[best : best + 1], bounds_min[:, best])

    def _speeds(self, candidates: Candidates) -> Floats:
        """[candidate, row]."""
        weights = opened(candidates.settings) * candidates.shares[..., None].astype(np.float32)
        speeds = np.zeros((len(candidates), sum(len(demand.mm3) for demand in self.demands)), np.float32)
        for shot in range(weights.shape[1]):
            places_mm, numbers = np.unique(candidates.positions_mm[:, shot], axis=0, return_inverse=True)
            for number, place_mm in enumerate(places_mm):
                here = np.flatnonzero(numbers.ravel() == number)
                speeds[here] += weights[here, shot] @ self.speeds_at(*place_mm)
        return speeds

    def _moved(self, choice: Choice) -> Choice:
        """A pattern search of the positions and of the shares of time."""
        for step_mm in STEPS_MM:
            while (other := self.best_of(self._neighbours(choice.shots, step_mm))).merit < choice.merit:
                choice = other
        return choice

    def _neighbours(self, shots: Candidates, step_mm: float) -> Candidates:
        is_pair = shots.shares.shape[1] == 2
        positions_mm, shares = shots.positions_mm, shots.shares
        if self.placed:
            ways = np.array([[1, 0], [0, 1], [1, 1], [1, -1]] if is_pair else [[1]])
            directions = _DIRECTIONS[np.abs(_DIRECTIONS).sum(axis=1) == 1] if is_pair else _DIRECTIONS[1:]
            moved_mm = positions_mm + step_mm * ways[:, None, :, None] * directions[:, None]
            moved_mm, is_allowed = self.placed(moved_mm.reshape(-1, 3))
            kept = is_allowed.reshape(-1, ways.shape[1]).all(axis=1)
            positions_mm = np.vstack([positions_mm, moved_mm.reshape(-1, ways.shape[1], 3)[kept]])
        if is_pair:
            shares = np.clip(shares + 0.1 * step_mm * np.array([[0, 0], [1, -1], [-1, 1]]), 0.05, 0.95)
        return Candidates.of_all(positions_mm, shots.settings, shares)

    def _other_patterns(self, shots: Candidates) -> Iterator[Candidates]:
        """For each shot: every pattern of one size, and every change of one or two sectors."""
        for shot, own in enumerate(shots.settings[0]):
            patterns = np.vstack([*(np.where(_IS_OPEN, size, BLOCKED) for size in self.sizes), (own + CHANGES) % 4])
            patterns = patterns[
                np.isin(patterns, [*self.sizes, BLOCKED]).all(axis=1) & (patterns != BLOCKED).any(axis=1)
            ]
            settings = np.repeat(shots.settings, len(patterns), axis=0)
            settings[:, shot] = patterns
            shares = replace(self, placed=None)._neighbours(shots, STEPS_MM[1]).shares
            yield Candidates.of_all(shots.positions_mm, settings, shares)
