"""Regular grids in LPS millimetres, and values on them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from GammaPlanLib.support.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Grid:
    """Voxel `[a, b, c]` of an array has its centre at `origin_mm + (a, b, c) @ axes_mm`.

    Args:
        shape: That of the array.
        origin_mm: The centre of its first voxel, in LPS.
        axes_mm: Row n is the step along the array's axis n, so any order, flip, tilt or shear fits.
    """

    shape: tuple[int, int, int]
    origin_mm: Floats
    axes_mm: Floats

    @classmethod
    def around(cls, bounds_mm: Floats, spacing_mm: float, margin_mm: float = 0.0) -> "Grid":
        """A grid along x, y and z that holds a box, with centres on multiples of the spacing."""
        low = np.floor((bounds_mm[0] - margin_mm) / spacing_mm + 1e-6)
        high = np.ceil((bounds_mm[1] + margin_mm) / spacing_mm - 1e-6)
        nx, ny, nz = (int(size) for size in high - low + 1)
        return cls((nx, ny, nz), low * spacing_mm, np.eye(3) * spacing_mm)

    @property
    def spacing_mm(self) -> Floats:
        return np.linalg.norm(self.axes_mm, axis=1)

    @property
    def voxel_mm3(self) -> float:
        return float(abs(np.linalg.det(self.axes_mm)))

    @property
    def bounds_mm(self) -> Floats:
        """The lowest and highest x, y and z that the voxels' boxes reach, as two rows."""
        return bounds_of(self.positions_mm(box_corners(np.array([[-0.5] * 3, np.array(self.shape) - 0.5]))))

    def positions_mm(self, index: ArrayLike) -> Floats:
        return np.asarray(index, float) @ self.axes_mm + self.origin_mm

    def index_of(self, points_mm: ArrayLike) -> Floats:
        """Fractional array indices of points."""
        points = np.asarray(points_mm, float)
        index = self._inverse_axes.T @ points.reshape(-1, 3).T  # numpy is several times faster along long rows
        index -= (self.origin_mm @ self._inverse_axes)[:, None]
        return np.moveaxis(index.reshape(3, *points.shape[:-1]), 0, -1)

    @cached_property
    def _inverse_axes(self) -> Floats:
        return np.linalg.inv(self.axes_mm)

    def covers(self, points_mm: Floats) -> Mask:
        """Which points lie in some voxel's box."""
        index = self.index_of(points_mm)
        return np.asarray(((index >= -0.501) & (index <= np.array(self.shape) - 0.499)).all(axis=-1))

    def window(self, bounds_mm: Floats) -> tuple[slice, ...]:
        """The slices, perhaps empty, that hold every voxel touching a box."""
        index = bounds_of(self.index_of(box_corners(bounds_mm)))
        low = np.clip(np.floor(index[0] + 0.5), 0, self.shape).astype(int)
        high = np.clip(np.floor(index[1] + 0.5) + 1, low, self.shape).astype(int)
        return tuple(slice(int(start), int(stop)) for start, stop in zip(low, high, strict=True))

    def cropped(self, window: tuple[slice, ...]) -> "Grid":
        na, nb, nc = (part.stop - part.start for part in window)
        return Grid((na, nb, nc), self.positions_mm([part.start for part in window]), self.axes_mm)


@dataclass(frozen=True, eq=False)
class Volume:
    """A dose in Gy, or an image.

    Args:
        values: A 3D array.
        grid: Where its voxels lie.
    """

    values: NDArray[Any]
    grid: Grid

    def at(self, points_mm: Floats) -> Floats:
        """Trilinear values. Beyond the grid the edge is repeated, so ask `grid.covers` first."""
        index = np.moveaxis(self.grid.index_of(points_mm), -1, 0)
        return np.asarray(ndimage.map_coordinates(self.values, index, order=1, mode="nearest", output=float))

    def __repr__(self) -> str:
        steps_mm = " x ".join(f"{step:.3g}" for step in self.grid.spacing_mm)
        return f"<Volume: {' x '.join(map(str, self.values.shape))} voxels of {steps_mm} mm>"


def box_corners(bounds: Floats) -> Floats:
    return np.array(list(product(*np.asarray(bounds, float).T)))


def bounds_of(points: Floats) -> Floats:
    return np.array([points.min(axis=0), points.max(axis=0)])


def widened(bounds_mm: Floats, margin_mm: float) -> Floats:
    return bounds_mm + np.array([[-margin_mm], [margin_mm]])


def in_box(points_mm: Floats, bounds_mm: Floats) -> Mask:
    return np.asarray(((points_mm >= bounds_mm[0]) & (points_mm <= bounds_mm[1])).all(axis=1))


def boxes_meet(one_mm: Floats, other_mm: Floats) -> bool:
    """Boxes that only touch count too."""
    return bool((one_mm[0] <= other_mm[1]).all() and (one_mm[1] >= other_mm[0]).all())
