"""Polynomial interpolation between grids along the same axes, as matrix products along one axis after the other."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from GammaPlanLib.support.arrays import Floats

TAPS = 8  # nodes round each new point. Four would blur the narrow beams, and cost nearly as much
BAND = 24  # new points in one product. A longer one would mostly multiply zeros
_ROUNDING = 1e-7
_POWERS = np.arange(TAPS)[::-1]
_DIAGONALS = np.array([np.eye(2 * BAND, 2 * BAND + TAPS, tap, np.float32).ravel() for tap in range(TAPS)])
Bands = list[tuple[slice, slice, Floats]]  # for some new points, the nodes that they need and the weights of those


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
        first, last = ((bounds_mm - self.start_mm) / self.step_mm).tolist()
        low = [max(math.ceil(index - _ROUNDING), 0) for index in first]
        high = [max(math.floor(index + _ROUNDING) + 1, 0) for index in last]
        return Box(
            self.values[tuple(map(slice, low, high))], self.start_mm + self.step_mm * np.array(low), self.step_mm
        )

    def resampled_on(self, other: "Box") -> Floats:
        return self.resampled(other.start_mm, other.step_mm, other.values.shape)

    def resampled(self, start_mm: Floats, step_mm: float, shape: tuple[int, ...]) -> Floats:
        firsts = [round(first, 7) for first in ((start_mm - self.start_mm) / self.step_mm).tolist()]
        axes = [_bands(*axis, step_mm / self.step_mm) for axis in zip(self.values.shape, firsts, shape, strict=True)]
        values = self.values[tuple(window for window, _ in axes)]
        (nx, _, nz), (_, along_x), (_, along_y), (_, along_z) = values.shape, *axes
        after_y = np.empty((nx, shape[1], nz), np.float32)  # this axis comes first, since it takes a view as it is
        for new, old, weights in along_y:
            np.matmul(weights, values[:, old], out=after_y[:, new])
        rows, after_x = after_y.reshape(nx, -1), np.empty((shape[0], shape[1] * nz), np.float32)
        for new, old, weights in along_x:
            np.matmul(weights, rows[old], out=after_x[new])
        rows, after_z = after_x.reshape(-1, nz), np.empty((shape[0] * shape[1], shape[2]), np.float32)
        for new, old, weights in along_z:
            np.matmul(rows[:, old], weights.T, out=after_z[:, new])
        return after_z.reshape(shape)


def lagrange_weights(places: Floats, nodes: int) -> Floats:
    """[place, node]: the weights of nodes at 0, 1, 2 and so on."""
    return np.asarray(np.vander(places - (nodes - 1) / 2, nodes) @ _coefficients(nodes))


def _bands(nodes: int, first: float, count: int, stride: float) -> tuple[slice, Bands]:
    """The nodes that are needed along one axis, and the bands among those."""
    left = math.floor(first) + 1 - TAPS // 2
    if stride != 1 or left < 0 or left + count + TAPS - 1 > nodes:
        return _any_bands(nodes, first, count, stride)
    # A mere shift, as of a table to a shot's place, has the same weights in every band.
    weights = np.asarray((first - left - (TAPS - 1) / 2) ** _POWERS @ _coefficients(TAPS) + 1 - 1, np.float32)
    band = (weights @ _DIAGONALS).reshape(2 * BAND, -1)
    bands = []
    for new in _split(count):
        length = new.stop - new.start
        bands.append((new, slice(new.start, new.stop + TAPS - 1), band[:length, : length + TAPS - 1]))
    return slice(left, left + count + TAPS - 1), bands


@lru_cache(maxsize=2048)
def _any_bands(nodes: int, first: float, count: int, stride: float) -> tuple[slice, Bands]:
    index, taps = first + stride * np.arange(count), min(TAPS, nodes)
    left = np.minimum(np.maximum(index.astype(int) + 1 - taps // 2, 0), nodes - taps)
    weights = lagrange_weights(index - left, taps) + 1 - 1  # the tiniest become zero: subnormal products are slow
    columns = (left - left[0])[:, None] + np.arange(taps)
    matrix = np.zeros((count, columns[-1, -1] + 1), np.float32)
    matrix[np.arange(count)[:, None], columns] = weights
    bands = []
    for new in _split(count):
        old = slice(int(columns[new.start, 0]), int(columns[new.stop - 1, -1]) + 1)
        bands.append((new, old, matrix[new, old]))
    return slice(left[0], left[-1] + taps), bands


@cache
def _split(count: int) -> list[slice]:
    length = math.ceil(count / max(round(count / BAND), 1))
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


@cache
def _coefficients(nodes: int) -> Floats:
    return np.linalg.inv(np.vander(np.arange(nodes) - (nodes - 1) / 2))
