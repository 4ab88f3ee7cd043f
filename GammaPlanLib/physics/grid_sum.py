"""The sum of many shots' kernels on a grid, at a cost for each shot that does not grow with the grid.

Far from its focus a kernel is smooth. So each shot is added to a coarse grid as a whole, and to each finer
grid only near its focus, as the difference from what the coarser grid gives there.
"""

from bisect import bisect_left

import numpy as np

from GammaPlanLib.physics.cubic import Box
from GammaPlanLib.physics.kernels import HALF, KERNELS, SIDE, SLOPE_STEPS_MM, STEPS_MM, Kernels
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.threads import each

REACHES = (22, 28, 30, 30, 30)  # of each table level, in its steps; cubic interpolation needs two more
SLOPE_REACH = 28
BATCH = 12  # shots whose kernels are mixed in one pass over a table
Window = tuple[slice, ...]


def sum_on_grid(kernels: Kernels, foci_mm: Floats, weights: Floats, grid: Box) -> None:
    """Add shots to a grid in machine axes. `weights` is [shot, 3, kernel]: of each kernel, then of its two slopes."""
    halves = [_layers(grid), _layers(Box(np.zeros_like(grid.values), grid.start_mm, grid.step_mm))]

    def add_half(number: int) -> None:
        own_mm, own_weights = foci_mm[number::2], weights[number::2]
        for batch in np.array_split(np.arange(len(own_mm)), -(-len(own_mm) // BATCH)) if len(own_mm) else ():
            _Batch(kernels, own_mm[batch], own_weights[batch], halves[number]).add()

    each(add_half, range(2))
    coarser: Box | None = None
    for layer, twin in zip(*map(reversed, halves), strict=True):
        layer.values[...] += twin.values
        if coarser is not None and coarser.values.any():
            layer.values[...] += coarser.resampled(layer.start_mm, layer.step_mm, layer.values.shape)
        coarser = layer
    np.clip(grid.values, 0, None, out=grid.values)


def _layers(grid: Box) -> list[Box]:
    layers = [grid]
    while layers[-1].step_mm <= STEPS_MM[-2]:
        finer = layers[-1]
        values = np.zeros([(size + 1) // 2 + 3 for size in finer.values.shape], np.float32)
        layers.append(Box(values, finer.start_mm - 2 * finer.step_mm, 2 * finer.step_mm))
    return layers


class _Batch:
    """A few shots, whose tables are mixed from the 24 kernels when first needed."""

    def __init__(self, kernels: Kernels, foci_mm: Floats, weights: Floats, layers: list[Box]) -> None:
        self.kernels, self.foci_mm, self.weights, self.layers = kernels, foci_mm, weights, layers
        self._tables: dict[int, list[Box]] = {}

    def add(self) -> None:
        slopes = [
            self._mixed([(tables[n], self.weights[:, n + 1]) for n in range(2)], step_mm, SLOPE_REACH)
            for tables, step_mm in zip(self.kernels.slopes, SLOPE_STEPS_MM, strict=True)
        ]
        for shot in range(len(self.foci_mm)):
            self._add_shot(shot)
            self._add_slopes(self.foci_mm[shot], *(tables[shot] for tables in slopes))

    def _add_slopes(self, focus_mm: Floats, near: Box, far: Box) -> None:
        """The far slopes are small, but those of one target's shots all err the same way at the next target."""
        fine, coarse = (self._layer_for(table.step_mm) for table in (near, far))
        if not (wide := _near(coarse, focus_mm, SLOPE_REACH * far.step_mm, far)):
            return
        coarse.values[wide[0]] += wide[1].values
        if found := _near(fine, focus_mm, SLOPE_REACH * near.step_mm, near):
            window, part = found
            fine.values[window] += part.values - wide[1].resampled(part.start_mm, part.step_mm, part.values.shape)

    def _layer_for(self, step_mm: float) -> Box:
        return next((layer for layer in self.layers if layer.step_mm >= step_mm), self.layers[-1])

    def _add_shot(self, shot: int) -> None:
        finer: tuple[Box, Window, Box] | None = None
        for layer in self.layers:
            level = min(bisect_left(STEPS_MM, layer.step_mm), len(STEPS_MM) - 1)
            reach_mm = REACHES[level] * min(layer.step_mm, STEPS_MM[-1])
            if not (found := _near(layer, self.foci_mm[shot], reach_mm, self._table(level)[shot])):
                continue
            window, part = found
            if layer is self.layers[0]:
                self._sharpen(part, shot, level)
            layer.values[window] += part.values
            if finer:
                fine_layer, fine_window, fine = finer
                fine_layer.values[fine_window] -= part.resampled(fine.start_mm, fine.step_mm, fine.values.shape)
            if part.values.shape == layer.values.shape:
                return
            finer = layer, window, part

    def _sharpen(self, part: Box, shot: int, level: int) -> None:
        """Near the focus, even a coarse grid's nodes take their values from the finer tables."""
        for finer in reversed(range(level)):
            if found := _near(part, self.foci_mm[shot], REACHES[finer] * STEPS_MM[finer], self._table(finer)[shot]):
                part.values[found[0]] = found[1].values

    def _table(self, level: int) -> list[Box]:
        if level not in self._tables:
            pairs = [(self.kernels.levels[level], self.weights[:, 0])]
            self._tables[level] = self._mixed(pairs, STEPS_MM[level], REACHES[level])
        return self._tables[level]

    def _mixed(self, pairs: list[tuple[Floats, Floats]], step_mm: float, reach: int) -> list[Box]:
        """For each shot, the weighted sum of tables, cut along x and y to the part that the grid can need."""
        layer = self._layer_for(step_mm)
        ends_mm = layer.start_mm + layer.step_mm * np.array([[0, 0, 0], np.array(layer.values.shape) - 1])
        low = np.clip(np.floor((ends_mm[0] - self.foci_mm.max(axis=0)) / step_mm), -reach, reach).astype(int) + HALF - 2
        high = np.clip(np.ceil((ends_mm[1] - self.foci_mm.min(axis=0)) / step_mm), -reach, reach).astype(int) + HALF + 3
        nx, ny, _ = high - low
        mixed = np.zeros(0)
        for number, (table, weights) in enumerate(pairs):
            part = weights @ table[low[0] : high[0], low[1] : high[1]].reshape(nx, -1, KERNELS).swapaxes(1, 2)
            mixed = np.add(mixed, part, out=mixed) if number else part
        corner_mm = step_mm * (np.array([low[0], low[1], 0]) - HALF)
        return [
            Box(mixed[:, shot].reshape(nx, ny, SIDE), focus_mm + corner_mm, step_mm)
            for shot, focus_mm in enumerate(self.foci_mm)
        ]


def _near(grid: Box, focus_mm: Floats, reach_mm: float, table: Box) -> tuple[Window, Box] | None:
    """The part of a grid within reach of a focus, and a table's values on it."""
    centre, reach = (focus_mm - grid.start_mm) / grid.step_mm, reach_mm / grid.step_mm
    low = np.maximum(np.ceil(centre - reach), 0).astype(int)
    high = np.minimum(np.floor(centre + reach) + 1, grid.values.shape).astype(int)
    if (high <= low).any():
        return None
    start_mm = grid.start_mm + grid.step_mm * low
    values = table.resampled(start_mm, grid.step_mm, tuple((high - low).tolist()))
    return tuple(map(slice, low, high)), Box(values, start_mm, grid.step_mm)
