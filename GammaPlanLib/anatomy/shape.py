"""What every kind of outline can be asked, whether it came as voxels or as contours."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.support.arrays import Floats, Mask

MAX_SAMPLES = 1_500_000


@dataclass(frozen=True, eq=False)
class ShapeSamples:
    """Points that fill a shape, one a row, and the volume that each stands for."""

    points_mm: Floats
    mm3: Floats


class Shape(ABC):
    """A solid that is not empty, in LPS millimetres."""

    @property
    @abstractmethod
    def volume_mm3(self) -> float: ...

    @property
    @abstractmethod
    def bounds_mm(self) -> Floats:
        """The lowest and highest x, y and z, as two rows."""

    @abstractmethod
    def contains(self, points_mm: Floats) -> Mask:
        """Which points lie inside. The last axis holds x, y and z."""

    @abstractmethod
    def samples(self, limit: int = MAX_SAMPLES, within_mm: Floats | None = None) -> ShapeSamples:
        """Samples finer than a dose grid, or coarser where that would take over about `limit`.

        With `within_mm`, a box, only the part in or just around it is sampled; it may be empty.
        """

    @abstractmethod
    def islands(self) -> list["Shape"]:
        """The connected pieces, in any order."""

    def mask_on(self, grid: Grid) -> Mask:
        """Which voxel centres of a grid lie inside."""
        mask = np.zeros(grid.shape, bool)
        window = grid.window(self.bounds_mm)
        if mask[window].size:
            plane_mm = grid.positions_mm(np.moveaxis(np.mgrid[(slice(0, 1), *window[1:])], 0, -1)[0])
            for a in range(window[0].start, window[0].stop):
                mask[a, window[1], window[2]] = self.contains(plane_mm + a * grid.axes_mm[0])
        return mask
