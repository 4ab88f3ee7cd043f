"""An ROI whose separate lesions were drawn in different views, such as one axial and one coronal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from GammaPlanLib.anatomy.contours.planes import MAX_OFF_PLANE_MM
from GammaPlanLib.anatomy.contours.shape import ContourShape
from GammaPlanLib.anatomy.grid import Grid, bounds_of
from GammaPlanLib.anatomy.shape import MAX_SAMPLES, Shape, ShapeSamples
from GammaPlanLib.support.arrays import Floats, Mask

MOST_VIEWS = 12
_PARALLEL = np.cos(np.radians(1))
_PROBES = 20_000


@dataclass(frozen=True, eq=False)
class TiltedPieces(Shape):
    """The parts must not overlap."""

    parts: Sequence[ContourShape]

    @property
    def volume_mm3(self) -> float:
        return sum(part.volume_mm3 for part in self.parts)

    @property
    def bounds_mm(self) -> Floats:
        return bounds_of(np.vstack([part.bounds_mm for part in self.parts]))

    def contains(self, points_mm: Floats) -> Mask:
        return reduce(np.logical_or, (part.contains(points_mm) for part in self.parts))

    def mask_on(self, grid: Grid) -> Mask:
        return reduce(np.logical_or, (part.mask_on(grid) for part in self.parts))

    def samples(self, limit: int = MAX_SAMPLES, within_mm: Floats | None = None) -> ShapeSamples:
        each = [part.samples(limit // len(self.parts), within_mm) for part in self.parts]
        return ShapeSamples(np.vstack([one.points_mm for one in each]), np.concatenate([one.mm3 for one in each]))

    def islands(self) -> list[Shape]:
        return [island for part in self.parts for island in part.islands()]

    def parts_overlap(self) -> bool:
        probes_mm = [part.samples(_PROBES).points_mm for part in self.parts]
        return any(part.contains(np.vstack(probes_mm[:n])).any() for n, part in enumerate(self.parts) if n)


def by_view(loops_mm: Sequence[Floats]) -> list[list[Floats]]:
    """The loops in groups that are parallel. None at all if one is not flat, or if they fan out."""
    views: list[tuple[Floats, list[Floats]]] = []
    for loop in loops_mm:
        spread_mm = loop - loop.mean(axis=0)
        normal = np.linalg.eigh(spread_mm.T @ spread_mm)[1][:, 0]
        if np.abs(spread_mm @ normal).max() > MAX_OFF_PLANE_MM or len(views) > MOST_VIEWS:
            return []
        view = next((view for known, view in views if abs(known @ normal) > _PARALLEL), None)
        if view is None:
            views.append((normal, view := []))
        view.append(loop)
    return [view for _, view in views]
