"""Candidate isocentres, and the new shots on them that would lower the cost fastest."""

import numpy as np

from GammaPlanLib.physics.shots import SECTORS
from GammaPlanLib.planning.direct.model.lesions import Cluster
from GammaPlanLib.planning.direct.model.penalty import STEP_DOSE
from GammaPlanLib.planning.direct.model.points import spread, squared_distances_mm2
from GammaPlanLib.planning.direct.model.rates import BLOCKED, opened
from GammaPlanLib.planning.direct.model.shot_set import ShotSet
from GammaPlanLib.planning.direct.parameters import Parameters
from GammaPlanLib.support.arrays import Floats, Integers


def candidates_mm(isocentres_mm: Floats, cluster: Cluster, parameters: Parameters, phase: float) -> Floats:
    """GSP's isocentres, and more just under the surface to draw the steep edge."""
    found = [isocentres_mm]
    for ptv in (lesion.ptv for lesion in cluster.lesions):
        chosen = spread(len(ptv.surface_mm), parameters.candidates_per_mm * np.sqrt(ptv.area_mm2), phase)
        depths_mm = ptv.radius_mm * np.resize(parameters.candidate_depths, len(chosen))
        found.append(ptv.surface_mm[chosen] - depths_mm[:, None] * ptv.normals[chosen])
    found_mm = np.vstack(found)
    return np.vstack([found_mm[cluster.may_hold(found_mm)], *(lesion.centre_mm for lesion in cluster.lesions)])


class Pool:
    def __init__(self, positions_mm: Floats, shots: ShotSet) -> None:
        self.positions_mm = positions_mm
        self._kernels = shots.rates.kernels(positions_mm)
        usable = np.repeat(shots.cluster.sizes_at(positions_mm), SECTORS, axis=1)
        self._factors = shots.rates.depth.at(positions_mm) * usable
        apart_mm2 = shots.parameters.offers_apart**2 * np.square(np.ptp(positions_mm, axis=0)).mean() + 1e-3
        self._is_apart = squared_distances_mm2(positions_mm, positions_mm) > apart_mm2

    def best_shots(self, shots: ShotSet, count: int) -> tuple[Floats, Integers]:
        """Positions and settings. Each sector takes the collimator along which the cost falls most steeply."""
        gradient = shots.penalty.gradient(shots.dose_gy)
        slopes = (gradient @ self._kernels * self._factors).reshape(-1, BLOCKED, SECTORS)
        minute_cc = shots.prices.slope(shots.minutes)
        curvature = shots.penalty.curvature(shots.dose_gy, 2 * STEP_DOSE * shots.cluster.prescription_gy)
        offers = []
        # Wide collimators always fall the steepest, but narrow ones fall for longer: offer each widest size.
        for sizes in range(1, BLOCKED + 1):
            steepest = slopes[:, :sizes].min(axis=1)
            settings = np.where(steepest < 0, slopes[:, :sizes].argmin(axis=1), BLOCKED)
            slope = np.minimum(steepest, 0).sum(axis=1) + minute_cc
            falling = np.argsort(slope, kind="stable")[: np.count_nonzero(slope < 0)]
            for place in falling[self._apart(falling, count)]:
                rate = self._kernels[place] @ (opened(settings[place]) * self._factors[place])
                gain_cc = slope[place] ** 2 / (2 * rate * rate @ curvature + 1e-12)
                offers.append((gain_cc, place, settings[place]))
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
