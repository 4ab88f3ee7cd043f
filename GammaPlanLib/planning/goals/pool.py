"""Candidate isocentres, and the new shots on them that would lower the cost fastest."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.arrays import Floats, Integers
from GammaPlanLib.physics.shots import SECTORS
from GammaPlanLib.planning.goals.draft import Draft
from GammaPlanLib.planning.goals.rates import BLOCKED, Rates, opened
from GammaPlanLib.planning.goals.sketch import Sketch, spread

SHALLOW_MM = (0.6, 1.5, 2.8)  # shots just under the surface draw the steep edge
POOL = 1.0
APART_MM = 4.0


def widened_pool(isocentres_mm: Floats, sketches: Sequence[Sketch]) -> Floats:
    """GSP's isocentres, and more just under the surface and through the inside."""
    found = [isocentres_mm]
    for sketch in sketches:
        chosen = spread(len(sketch.surface_mm), POOL * 2.0 * np.sqrt(sketch.area_mm2))
        depths_mm = np.resize(SHALLOW_MM, len(chosen)) * min(sketch.radius_mm / 8, 1.2)
        shallow_mm = sketch.surface_mm[chosen] - depths_mm[:, None] * sketch.normals[chosen]
        found.append(shallow_mm[sketch.filled.at(shallow_mm) > 0.5])
        found.append(sketch.inside_mm[spread(len(sketch.inside_mm), POOL * 1.2 * sketch.radius_mm)])
    return np.vstack(found)


class Pool:
    def __init__(self, positions_mm: Floats, rates: Rates) -> None:
        self.positions_mm = positions_mm
        self._kernels = rates.kernels(positions_mm)
        self._factors = rates.depth.at(positions_mm)

    def best_shots(self, draft: Draft, count: int) -> tuple[Floats, Integers]:
        """Positions and settings. Each sector takes the collimator along which the cost falls most steeply."""
        slopes = (draft.penalty.gradient(draft.dose) @ self._kernels * self._factors).reshape(-1, BLOCKED, SECTORS)
        time_price = draft.prices.slope(draft.times)
        curvature = draft.penalty.curvature(draft.dose)
        offers = []
        # Wide collimators always fall the steepest, but narrow ones fall for longer: offer each widest size.
        for sizes in range(1, BLOCKED + 1):
            steepest = slopes[:, :sizes].min(axis=1)
            settings = np.where(steepest < 0, slopes[:, :sizes].argmin(axis=1), BLOCKED)
            slope = np.minimum(steepest, 0).sum(axis=1) + time_price
            for site in self._apart(np.argsort(slope, kind="stable")[: np.count_nonzero(slope < 0)], count):
                rate = self._kernels[site] @ (opened(settings[site]) * self._factors[site])
                offers.append((slope[site] ** 2 / (rate * rate @ curvature + 1e-12), site, settings[site]))
        offers.sort(key=lambda offer: -offer[0])
        sites = np.array([site for _, site, _ in offers], int)
        kept = self._apart(np.arange(len(sites)), count, self.positions_mm[sites])
        return self.positions_mm[sites[kept]], np.array([offers[n][2] for n in kept], int).reshape(-1, SECTORS)

    def _apart(self, order: Integers, count: int, positions_mm: Floats | None = None) -> list[int]:
        """The first in an order, leaving out those close to an earlier one."""
        positions_mm = self.positions_mm if positions_mm is None else positions_mm
        apart_mm = 0.22 * np.linalg.norm(np.ptp(self.positions_mm, axis=0)) / np.sqrt(3)
        chosen: list[int] = []
        while len(order) and len(chosen) < count:
            chosen.append(int(order[0]))
            order = order[np.square(positions_mm[order] - positions_mm[order[0]]).sum(axis=1) > apart_mm**2]
        return chosen
