"""Cubic interpolation between grids along the same axes, as three matrix products."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from GammaPlanLib.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Box:
    """Values on a cubic grid whose first node lies at `start_mm`."""

    values: Floats
    start_mm: Floats
    step_mm: float

    @property
    def bounds_mm(self) -> Floats:
        """The first and the last node, as two rows."""
        return np.array([self.start_mm, self.start_mm + self.step_mm * (np.array(self.values.shape) - 1)])

    def part_in(self, bounds_mm: Floats) -> "Box":
        """A view, perhaps empty, of the nodes within bounds."""
        first, last = ((bounds_mm - self.start_mm) / self.step_mm).round(7)
        low, high = np.maximum(np.ceil(first), 0).astype(int), np.maximum(np.floor(last) + 1, 0).astype(int)
        return Box(self.values[tuple(map(slice, low, high))], self.start_mm + self.step_mm * low, self.step_mm)

    def resampled_on(self, other: "Box") -> Floats:
        return self.resampled(other.start_mm, other.step_mm, other.values.shape)

    def resampled(self, start_mm: Floats, step_mm: float, shape: tuple[int, ...]) -> Floats:
        firsts = ((start_mm - self.start_mm) / self.step_mm).round(7).tolist()
        parts = [_weights(*axis, step_mm / self.step_mm) for axis in zip(self.values.shape, firsts, shape, strict=True)]
        windows, (along_x, along_y, along_z) = zip(*parts, strict=True)
        values = along_y @ (self.values[windows] @ np.ascontiguousarray(along_z.T))
        return np.asarray((along_x @ values.reshape(len(values), -1)).reshape(shape))


@lru_cache(maxsize=512)
def _weights(nodes: int, first: float, count: int, stride: float) -> tuple[slice, Floats]:
    """The nodes that are needed, and Lagrange's weights of the four round each new point."""
    index = first + stride * np.arange(count)
    if nodes < 4:  # a sliver at the edge of a shot's reach
        return slice(None), np.array([np.interp(index, np.arange(nodes), row) for row in np.eye(nodes)], np.float32).T
    left = np.minimum(np.maximum(index.astype(int) - 1, 0), nodes - 4)
    matrix = np.zeros((count, left[-1] - left[0] + 4), np.float32)
    matrix[np.arange(count)[:, None], (left - left[0])[:, None] + _FOUR] = lagrange_weights(index - left)
    return slice(left[0], left[-1] + 4), matrix


def lagrange_weights(places: Floats) -> Floats:
    """[place, node]: the weights of four nodes at 0, 1, 2 and 3."""
    return np.asarray(np.vander(places, 4) @ _LAGRANGE)


_FOUR = np.arange(4)
_LAGRANGE = np.linalg.inv(np.vander(_FOUR))
