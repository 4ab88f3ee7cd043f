"""The voxels of the exported dose to which the sectors are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.commissioning.samples import under_the_skin
from GammaPlanLib.support.arrays import Floats

REACH_MM = 28.0  # from a shot. Nearer than about 10 mm the sectors' beams overlap; farther out they part
PER_SHOT, FEWEST, MOST = 250, 5000, 20_000
_DRAWS_PER_VOXEL = 4  # many fall beyond the grid, or on the same voxel


@dataclass(frozen=True, eq=False)
class Voxels:
    """In no order, so that the first few are a fair sample."""

    points_mm: Floats
    gy: Floats

    @property
    def weights(self) -> Floats:
        """Of each miss. The model's error grows with the dose, and so does the dose's rounding."""
        return np.asarray(1 / np.sqrt(self.gy + 0.05 * self.gy.max()))

    def first(self, count: int) -> "Voxels":
        return Voxels(self.points_mm[:count], self.gy[:count])


def voxels_round(positions_mm: Floats, doses: Sequence[Volume], outline: Shape) -> Voxels:
    """As many at each distance from a shot. A voxel of 0 is taken as not calculated, and the finest grid is used."""
    random = np.random.default_rng(0)
    wanted = int(np.clip(PER_SHOT * len(positions_mm), FEWEST, MOST))
    draws = _DRAWS_PER_VOXEL * wanted
    directions = random.standard_normal((draws, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    drawn_mm = positions_mm[np.arange(draws) % len(positions_mm)] + random.uniform(0, REACH_MM, (draws, 1)) * directions

    points_mm, gy = np.zeros((draws, 3)), np.zeros(draws)
    for dose in sorted(doses, key=lambda dose: dose.grid.voxel_mm3):
        chosen = (gy <= 0) & dose.grid.covers(drawn_mm)
        index = np.rint(dose.grid.index_of(drawn_mm[chosen])).astype(int).clip(0, np.array(dose.grid.shape) - 1)
        points_mm[chosen], gy[chosen] = dose.grid.positions_mm(index), dose.values[tuple(index.T)]
    usable = np.sort(np.unique(points_mm, axis=0, return_index=True)[1])
    usable = usable[gy[usable] > 0]
    usable = usable[under_the_skin(outline, points_mm[usable])][:wanted]
    return Voxels(points_mm[usable], gy[usable])
