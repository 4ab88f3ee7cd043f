"""Polynomial interpolation between grids along the same axes, as matrix products along one axis after the other."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from GammaPlanLib.support.arrays import Floats

TAPS = 8  # nodes round each new point. Four would blur the narrow beams, and cost nearly as much
BAND = 16  # new points in one product. A longer one would mostly multiply zeros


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
        axes = [_bands(*axis, step_mm / self.step_mm) for axis in zip(self.values.shape, firsts, shape, strict=True)]
        values = self.values[tuple(window for window, _ in axes)]
        for count, (_, bands) in zip(shape[::-1], axes[::-1], strict=True):  # the last axis is done, and comes first
            rows = values.reshape(-1, values.shape[2]).T
            done = np.empty((count, rows.shape[1]), np.float32)
            for new, old, weights in bands:
                np.matmul(weights, rows[old], out=done[new])
            values = done.reshape(count, *values.shape[:2])
        return values


def lagrange_weights(places: Floats, nodes: int) -> Floats:
    """[place, node]: the weights of nodes at 0, 1, 2 and so on."""
    return np.asarray(np.vander(places - (nodes - 1) / 2, nodes) @ _coefficients(nodes))


@lru_cache(maxsize=512)
def _bands(nodes: int, first: float, count: int, stride: float) -> tuple[slice, list[tuple[slice, slice, Floats]]]:
    """The nodes that are needed; and for each band of new points, which of those it needs and with what weights."""
    index, taps = first + stride * np.arange(count), min(TAPS, nodes)
    left = np.minimum(np.maximum(index.astype(int) + 1 - taps // 2, 0), nodes - taps)
    weights = lagrange_weights(index - left, taps) + 1 - 1  # the tiniest become zero: subnormal products are slow
    columns = (left - left[0])[:, None] + np.arange(taps)
    matrix = np.zeros((count, columns[-1, -1] + 1), np.float32)
    matrix[np.arange(count)[:, None], columns] = weights
    bands, length = [], -(-count // max(round(count / BAND), 1))
    for start in range(0, count, length):
        new = slice(start, min(start + length, count))
        old = slice(columns[start, 0], columns[new.stop - 1, -1] + 1)
        bands.append((new, old, matrix[new, old]))
    return slice(left[0], left[-1] + taps), bands


@cache
def _coefficients(nodes: int) -> Floats:
    return np.linalg.inv(np.vander(np.arange(nodes) - (nodes - 1) / 2))
