"""The sum of many shots' kernels on a grid, at a cost for each shot that does not grow with the grid.

Far from its focus a kernel is smooth. So each shot is added to a coarse grid as a whole, and to each finer
grid only near its focus, as the difference from what the coarser grid gives there.
"""

from dataclasses import dataclass

import numpy as np

from GammaPlanLib.arrays import Floats
from GammaPlanLib.physics.kernels import HALF, KERNELS, SIDE, SLOPE_STEP_MM, STEPS_MM, Kernels

REACH = HALF - 2  # in steps; cubic interpolation needs two more nodes
BATCH = 12  # shots whose kernels are mixed in one pass over a table
Lines = tuple[Floats, ...]  # a grid's coordinates along x, y and z, in millimetres


@dataclass(frozen=True, eq=False)
class _Layer:
    lines_mm: Lines
    step_mm: float
    total: Floats

    def near(self, focus_mm: Floats, reach_mm: float) -> tuple[tuple[slice, ...], Lines]:
        return _within(self.lines_mm, focus_mm, reach_mm)


class _MixedTables:
    """The tables of a batch of shots, each mixed from its 24 kernels when first needed."""

    def __init__(self, kernels: Kernels, weights: Floats) -> None:
        self._kernels, self._weights = kernels, weights
        self._levels: dict[int, Floats] = {}
        self.slopes = _mixed(kernels.slopes[0], weights[:, 1]) + _mixed(kernels.slopes[1], weights[:, 2])

    def level(self, level: int) -> Floats:
        if level not in self._levels:
            self._levels[level] = _mixed(self._kernels.levels[level], self._weights[:, 0])
        return self._levels[level]


def sum_on_grid(kernels: Kernels, foci_mm: Floats, weights: Floats, lines_mm: Lines, step_mm: float) -> Floats:
    """`weights` is [shot, 3, kernel]: each kernel's weight, then those of its two slopes. All in machine axes."""
    layers = _layers(lines_mm, step_mm)
    for first in range(0, len(foci_mm), BATCH):
        tables = _MixedTables(kernels, weights[first : first + BATCH].astype(np.float32))
        for shot, focus_mm in enumerate(foci_mm[first : first + BATCH]):
            _add_shot(layers, tables, shot, focus_mm)
            _add_slopes(layers, tables.slopes[shot], focus_mm)
    for coarse, fine in zip(layers[:0:-1], layers[-2::-1], strict=True):
        if coarse.total.any():
            fine.total[...] += resampled(coarse.total, coarse.lines_mm, fine.lines_mm)
    return np.maximum(layers[0].total, 0, out=layers[0].total)


def resampled(values: Floats, lines_mm: Lines, new_lines_mm: Lines) -> Floats:
    """Cubic interpolation from one grid to another along the same axes, as three matrix products."""
    windows, (mx, my, mz) = zip(*map(_cubic_matrix, lines_mm, new_lines_mm), strict=True)
    values = values[windows]
    along_z = (values.reshape(-1, values.shape[2]) @ mz.T).reshape(*values.shape[:2], -1)
    along_y = my @ along_z
    return np.asarray((mx @ along_y.reshape(len(along_y), -1)).reshape(len(mx), len(my), len(mz)))


def _layers(lines_mm: Lines, step_mm: float) -> list[_Layer]:
    layers = []
    while True:
        layers.append(_Layer(lines_mm, step_mm, np.zeros([len(line) for line in lines_mm], np.float32)))
        if step_mm > STEPS_MM[-2]:
            return layers
        step_mm *= 2
        lines_mm = tuple(line[0] + step_mm * np.arange(-1, (len(line) + 1) // 2 + 2) for line in lines_mm)


def _add_shot(layers: list[_Layer], tables: _MixedTables, shot: int, focus_mm: Floats) -> None:
    parts = []
    for layer in layers:
        level = min(int(np.searchsorted(STEPS_MM, layer.step_mm)), len(STEPS_MM) - 1)
        window, lines_mm = layer.near(focus_mm, REACH * min(layer.step_mm, STEPS_MM[-1]))
        if all(len(line) for line in lines_mm):
            values = _from_table(tables.level(level)[shot], STEPS_MM[level], focus_mm, lines_mm)
            if layer is layers[0]:
                _sharpen_near_focus(values, lines_mm, tables, shot, level, focus_mm)
            parts.append((layer, window, lines_mm, values))
            if values.shape == layer.total.shape:
                break
    for number, (layer, window, lines_mm, values) in enumerate(parts):
        layer.total[window] += values
        if number + 1 < len(parts):
            *_, coarse_lines_mm, coarse_values = parts[number + 1]
            layer.total[window] -= resampled(coarse_values, coarse_lines_mm, lines_mm)


def _sharpen_near_focus(
    values: Floats, lines_mm: Lines, tables: _MixedTables, shot: int, level: int, focus_mm: Floats
) -> None:
    for finer in reversed(range(level)):
        window, inner_mm = _within(lines_mm, focus_mm, REACH * STEPS_MM[finer])
        if all(len(line) for line in inner_mm):
            values[window] = _from_table(tables.level(finer)[shot], STEPS_MM[finer], focus_mm, inner_mm)


def _add_slopes(layers: list[_Layer], table: Floats, focus_mm: Floats) -> None:
    layer = next(layer for layer in layers if layer.step_mm >= SLOPE_STEP_MM)
    window, lines_mm = layer.near(focus_mm, REACH * SLOPE_STEP_MM)
    if all(len(line) for line in lines_mm):
        layer.total[window] += _from_table(table, SLOPE_STEP_MM, focus_mm, lines_mm)


def _within(lines_mm: Lines, focus_mm: Floats, reach_mm: float) -> tuple[tuple[slice, ...], Lines]:
    window = tuple(
        slice(*np.searchsorted(line, [centre - reach_mm, centre + reach_mm]))
        for line, centre in zip(lines_mm, focus_mm, strict=True)
    )
    return window, tuple(line[part] for line, part in zip(lines_mm, window, strict=True))


def _mixed(table: Floats, weights: Floats) -> Floats:
    return np.asarray((weights @ table.reshape(-1, KERNELS).T).reshape(-1, SIDE, SIDE, SIDE))


def _from_table(table: Floats, step_mm: float, focus_mm: Floats, lines_mm: Lines) -> Floats:
    return resampled(table, tuple(centre + step_mm * np.arange(-HALF, HALF + 1) for centre in focus_mm), lines_mm)


def _cubic_matrix(line_mm: Floats, new_line_mm: Floats) -> tuple[slice, Floats]:
    """The nodes that are needed, and Lagrange's weights for the four round each new coordinate."""
    if len(line_mm) < 4:  # a sliver at the edge of a shot's reach
        return slice(None), np.array([np.interp(new_line_mm, line_mm, row) for row in np.eye(len(line_mm))], "f").T
    index = (new_line_mm - line_mm[0]) / (line_mm[1] - line_mm[0])
    first = np.clip(np.floor(index).astype(int) - 1, 0, len(line_mm) - 4)
    u = index - first
    matrix = np.zeros((len(index), first[-1] - first[0] + 4), np.float32)
    rows, columns = np.arange(len(index)), first - first[0]
    matrix[rows, columns] = -(u - 1) * (u - 2) * (u - 3) / 6
    matrix[rows, columns + 1] = u * (u - 2) * (u - 3) / 2
    matrix[rows, columns + 2] = -u * (u - 1) * (u - 3) / 2
    matrix[rows, columns + 3] = u * (u - 1) * (u - 2) / 6
    return slice(first[0], first[-1] + 4), matrix
