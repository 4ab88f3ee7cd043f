"""Candidate isocentres, and the new shots on them that would lower the cost fastest."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.physics.shots import SECTORS
from GammaPlanLib.planning.direct.draft import Draft
from GammaPlanLib.planning.direct.rates import BLOCKED, Rates, opened
from GammaPlanLib.planning.direct.sketch import Sketch, spread, squared_distances_mm2
from GammaPlanLib.support.arrays import Floats, Integers

SHALLOW_MM = (0.6, 1.5, 2.8)  # shots just under the surface draw the steep edge
SHALLOW_PER_ROOT_MM2 = 2.0
DEEP_PER_MM = 1.2  # of the radius
APART = 0.22  # shots offered together lie this share of the pool's width apart, or they would do the same job


def widened_pool(isocentres_mm: Floats, sketches: Sequence[Sketch]) -> Floats:
    """GSP's isocentres, and more just under the surface and through the inside."""
    found = [isocentres_mm]
    for sketch in sketches:
        chosen = spread(len(sketch.surface_mm), SHALLOW_PER_ROOT_MM2 * np.sqrt(sketch.area_mm2))
        depths_mm = np.resize(SHALLOW_MM, len(chosen)) * min(sketch.radius_mm / 8, 1.2)
        shallow_mm = sketch.surface_mm[chosen] - depths_mm[:, None] * sketch.normals[chosen]
        found.append(shallow_mm[sketch.filled.at(shallow_mm) > 0.5])
        found.append(sketch.inside_mm[spread(len(sketch.inside_mm), DEEP_PER_MM * sketch.radius_mm)])
    return np.vstack(found)


class Pool:
    def __init__(self, positions_mm: Floats, rates: Rates) -> None:
        self.positions_mm = positions_mm
        self._kernels = rates.kernels(positions_mm)
        self._factors = rates.depth.at(positions_mm)
        apart_mm2 = APART**2 * np.square(np.ptp(positions_mm, axis=0)).mean() + 1e-3
        self._is_apart = squared_distances_mm2(positions_mm, positions_mm) > apart_mm2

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
            falling = np.argsort(slope, kind="stable")[: np.count_nonzero(slope < 0)]
            for place in falling[self._apart(falling, count)]:
                rate = self._kernels[place] @ (opened(settings[place]) * self._factors[place])
                offers.append((slope[place] ** 2 / (rate * rate @ curvature + 1e-12), place, settings[place]))
        offers.sort(key=lambda offer: -offer[0])
        places = np.array([place for _, place, _ in offers], int)
        kept = self._apart(places, count)
        return self.positions_mm[places[kept]], np.array([offers[n][2] for n in kept], int).reshape(-1, SECTORS)

    def _apart(self, places: Integers, count: int) -> Integers:
        """Which of a list of places come first, leaving out those close to an earlier one."""
        left = np.arange(len(places))
        chosen: list[int] = []
        while len(left) and len(chosen) < count:
            chosen.append(left[0])
            left = left[self._is_apart[places[left[0]], places[left]]]
        return np.array(chosen, int)
