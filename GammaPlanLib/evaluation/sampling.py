"""The dose at the samples of a structure, also where the dose grid does not reach."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.grid import Volume, box_corners, widened
from GammaPlanLib.anatomy.shape import MAX_SAMPLES, Samples, Shape
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.threads import each

FAR_SAMPLES = 2500  # beyond the grid the dose is low, and costs a sum over all shots at each point
HOT_SPOT_MM3 = 30.0
FINE_MM3 = 0.13  # a sample this small needs no second look
_CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class SampledDose:
    """The samples at which the dose is known."""

    samples: Samples
    dose_gy: Floats
    unknown_percent: float

    def dvh(self) -> Dvh | None:
        return Dvh.of(self.dose_gy, self.samples.mm3) if len(self.dose_gy) else None


@dataclass(frozen=True, eq=False)
class DoseField:
    dose: Volume
    beyond: Callable[[Floats], Floats] | None = None  # the dose of the shots, where they are known

    def at(self, points_mm: Floats) -> Floats:
        starts = range(0, len(points_mm), _CHUNK)
        return np.concatenate([np.zeros(0), *each(lambda n: self.dose.at(points_mm[n : n + _CHUNK]), starts)])

    def anywhere(self, points_mm: Floats) -> Floats:
        """Needs `beyond` if any point lies off the grid."""
        dose_gy, off_grid = self.at(points_mm), ~self.dose.grid.covers(points_mm)
        if off_grid.any():
            assert self.beyond
            dose_gy[off_grid] = self.beyond(points_mm[off_grid])
        return dose_gy

    def sample(self, shape: Shape, limit: int = MAX_SAMPLES) -> SampledDose:
        grid = self.dose.grid
        if grid.covers(box_corners(shape.bounds_mm)).all():
            samples = shape.samples(limit)
            return SampledDose(samples, self.at(samples.points_mm), 0.0)
        near = shape.samples(limit, grid.bounds_mm if self.beyond else None)
        covered = grid.covers(near.points_mm)
        points_mm, mm3 = near.points_mm[covered], near.mm3[covered]
        dose_gy = self.at(points_mm)
        if self.beyond is None:
            return SampledDose(Samples(points_mm, mm3), dose_gy, float(100 * near.mm3[~covered].sum() / near.mm3.sum()))
        far = shape.samples(FAR_SAMPLES)
        outside = ~grid.covers(far.points_mm)
        far_mm3 = shape.volume_mm3 - mm3.sum()
        if outside.any() and far_mm3 > 0:
            points_mm = np.vstack([points_mm, far.points_mm[outside]])
            mm3 = np.concatenate([mm3, far.mm3[outside] * far_mm3 / far.mm3[outside].sum()])
            dose_gy = np.concatenate([dose_gy, self.beyond(far.points_mm[outside])])
        return SampledDose(Samples(points_mm, mm3), dose_gy, 0.0)

    def hottest_part(
        self, shape: Shape, sampled: SampledDose, dvh: Dvh, limit: int = MAX_SAMPLES, fine_mm3: float = FINE_MM3
    ) -> SampledDose:
        """Where a large structure was sampled coarsely, its hottest 0.03 cc is sampled again, finely."""
        coarse_mm3 = float(np.median(sampled.samples.mm3[sampled.dose_gy >= dvh.dose_to_mm3(HOT_SPOT_MM3)]))
        if coarse_mm3 <= fine_mm3:
            return sampled
        cell_mm = coarse_mm3 ** (1 / 3)
        threshold_gy = 0.93 * dvh.dose_to_mm3(HOT_SPOT_MM3 + 8 * coarse_mm3)
        hot_mm = sampled.samples.points_mm[sampled.dose_gy >= threshold_gy]
        fine = shape.samples(limit, widened(np.array([hot_mm.min(axis=0), hot_mm.max(axis=0)]), 2 * cell_mm))
        if not len(fine.mm3) or np.median(fine.mm3) >= coarse_mm3 or not self.dose.grid.covers(hot_mm).all():
            return sampled
        covered = self.dose.grid.covers(fine.points_mm)
        return SampledDose(Samples(fine.points_mm[covered], fine.mm3[covered]), self.at(fine.points_mm[covered]), 0.0)
