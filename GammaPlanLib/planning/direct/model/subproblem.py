"""One cluster of lesions, optimised while the shots of all others are held."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.machine import COLLIMATORS_MM, SECTORS
from GammaPlanLib.physics.shots import Shot, positions_of
from GammaPlanLib.physics.steps import on_position_steps, shortest_shot_s
from GammaPlanLib.planning.direct.model.lesions import Cluster
from GammaPlanLib.planning.direct.model.objective import DoseAt, Objective
from GammaPlanLib.planning.direct.model.penalty import Hinges, Penalty
from GammaPlanLib.planning.direct.model.pool import Pool, candidates_mm
from GammaPlanLib.planning.direct.model.prices import Prices
from GammaPlanLib.planning.direct.model.rates import DepthModel, MeanRow, Rates
from GammaPlanLib.planning.direct.model.shot_set import ShotSet
from GammaPlanLib.planning.direct.parameters import Parameters
from GammaPlanLib.support.arrays import Floats, Integers

SIZES_MM = (*COLLIMATORS_MM, 0)  # by setting
_CHARGED_BY, _FLOOR_FROM = 0.6, 0.4  # shares of the way to deliverable shots


def settings_of(shots: Sequence[Shot]) -> Integers:
    settings = [SIZES_MM.index(size_mm) for shot in shots for size_mm in shot.sectors_mm]
    return np.array(settings, int).reshape(-1, SECTORS)


@dataclass
class Cost:
    """The parts of a subproblem's cost, while the constraints add to them."""

    hinges: dict[Any, Hinges]  # by the term of the objective, or the constraint, that they come from
    prices: Prices


class Subproblem:
    """Its rows are the objective's points, then those that the constraints add, then their means."""

    objective: Objective
    checked_gy: Floats  # the true dose at the objective's points, at the last check

    def __init__(
        self,
        cluster: Cluster,
        engine: DoseEngine,
        parameters: Parameters,
        prices: Prices,
        isocentres_mm: Floats,
        fixed: bool,
        phase: float,
    ) -> None:
        """If `fixed`, shots lie on exactly these isocentres. `phase` picks other points and candidates."""
        case = cluster.case
        self.cluster, self._engine, self._parameters, self._phase = cluster, engine, parameters, phase
        self.candidates_mm = isocentres_mm if fixed else candidates_mm(isocentres_mm, cluster, parameters, phase)
        inside_mm = np.vstack([lesion.ptv.inside_mm for lesion in cluster.lesions])
        self.depth = DepthModel.fitted(engine, inside_mm, case.dose_rate_gy_per_min * case.protocol.fractions)
        self.prices, self.shots = prices, ShotSet(cluster, parameters, prices, may_move=not fixed)
        self.gain = 0.0  # of the last sweep, as a share of the cost
        self._deliverability = 1.0
        self._points_mm: list[Floats] = []
        self._means: list[MeanRow] = []
        self._pool: Pool | None = None

    def choose_points(self, density: float, dose_at: DoseAt | None) -> None:
        """Begin a new set of rows. The points in the targets change only with `density`."""
        foci_mm = np.unique(np.vstack([self.candidates_mm, self.shots.positions_mm]), axis=0)
        self.objective = Objective(self.cluster, self._parameters, density, self._phase, dose_at, foci_mm)
        points_mm = self.objective.points_mm
        self.checked_gy = dose_at(points_mm) if dose_at else np.zeros(len(points_mm))
        self._points_mm, self._means, self._pool = [points_mm], [], None

    def add_points(self, points_mm: Floats) -> Integers:
        first = sum(map(len, self._points_mm))
        self._points_mm.append(points_mm)
        return first + np.arange(len(points_mm))

    def add_mean(self, mean: MeanRow) -> Integers:
        self._means.insert(0, mean)
        return np.array([-len(self._means)])

    def compute_rates(self, is_checked: bool) -> None:
        self.shots.use_rates(Rates(self._engine, self.depth, np.vstack(self._points_mm), self._means))
        if is_checked:
            self.shots.match(np.arange(len(self.checked_gy)), self.checked_gy)

    def set_deliverability(self, share: float) -> None:
        """At a share of 0 a shot may be as short as it likes, and at 1 it is deliverable.

        Short shots are first charged as if they were long, so that they merge, and only then made long.
        """
        self._deliverability = share
        self.shots.floor_min = max(share - _FLOOR_FROM, 0) / (1 - _FLOOR_FROM) * self.prices.shortest_min

    def own_cost(self) -> Cost:
        """Whatever the goals."""
        full, charged = self.prices, min(self._deliverability / _CHARGED_BY, 1)
        shot_cc = full.shot_cc
        if self._deliverability < 1:
            shot_cc += self._parameters.merging_surcharge * (full.shot_cc + full.minute_cc * full.shortest_min)
        prices = replace(full, shortest_min=charged * full.shortest_min, shot_cc=charged * shot_cc)
        return Cost({**self.objective.hinges}, prices)

    def use_cost(self, cost: Cost) -> None:
        self.shots.prices = cost.prices
        self.shots.penalty = Penalty(list(cost.hinges.values()), self.shots.rates.row_count)

    def offer_shots(self, count: int) -> None:
        if len(self.candidates_mm):
            self._pool = self._pool or Pool(self.candidates_mm, self.shots)
            self.shots.add(*self._pool.best_shots(self.shots, count))

    def forget_pool(self) -> None:
        self._pool = None

    def start_from(self, shots: list[Shot]) -> None:
        minutes = np.maximum([shot.seconds / 60 for shot in shots], self.shots.prices.shortest_min)
        self.shots.place(positions_of(shots), settings_of(shots), minutes)
        self.shots.floor_min = self.shots.prices.shortest_min

    def listed_shots(self) -> list[Shot]:
        shots = self.shots
        return [
            Shot((x, y, z), tuple(SIZES_MM[setting] for setting in settings), round(60 * minutes, 6))
            for (x, y, z), settings, minutes in zip(
                shots.positions_mm.tolist(), shots.settings, shots.minutes.tolist(), strict=True
            )
        ]

    def weakest_shot(self) -> Shot:
        """One sector, as narrow and as short as it may be."""
        case, place_mm = self.cluster.case, self.candidates_mm[-1:]
        size_mm = SIZES_MM[self.cluster.sizes_at(place_mm)[0].argmax()]
        if self.shots.may_move:
            place_mm = on_position_steps(place_mm, case.machine, case.protocol.image_to_leksell)
        x, y, z = place_mm[0].tolist()
        return Shot((x, y, z), (size_mm, *[0] * (SECTORS - 1)), shortest_shot_s(case.machine))
