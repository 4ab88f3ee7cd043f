"""The sum of many shots' kernels on nested grids: coarse over the head, and finer towards the shots.

Far from its focus a kernel is smooth. So each shot is added to the coarsest grid as a whole, and to each finer
grid only near its focus, as the difference from what the coarser grid gives there. Each grid then takes on the
values of the one above it. All nodes lie on multiples of their step, so no shot moves the nodes of another.
"""

from typing import NamedTuple

import numpy as np

from GammaPlanLib.anatomy.grid import bounds_of, widened
from GammaPlanLib.physics.kernels import HALF, SLOPE_STEPS_MM, STEPS_MM, Kernels
from GammaPlanLib.physics.nested_dose import APRON, BLOCK_MM, NestedDose
from GammaPlanLib.physics.resampling import Box
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.threads import each


class Reaches(NamedTuple):
    """Of each table level, in its steps. The interpolation needs four more."""

    kernels: tuple[int, ...]
    slopes: tuple[int, ...]


FULL = Reaches((12, 16, 28, 28, 28), (16, 28))
ROUGH = Reaches((8, 12, 12, 12, 28), (10, 12))  # near the shots as good, and far from them off by 1 % of the maximum
FINEST_GRID_MM = 9.0  # from a focus: the edge of the widest beam is read from the finest grid
BATCH = 20  # shots whose kernels are mixed in one pass over a table
Layer = list[Box]  # the grids of one step. They may overlap, and then agree


def nested_sum(
    kernels: Kernels, foci_mm: Floats, weights: Floats, bounds_mm: Floats, reaches: Reaches = FULL
) -> NestedDose:
    """The dose in a box, in machine axes. `weights` is [shot, 3, kernel]: of each kernel, then of its two slopes."""
    bounds_mm = _on_blocks(bounds_mm)
    layout = [_boxes_mm(level, reach, foci_mm, bounds_mm) for level, reach in enumerate(reaches.kernels)]

    def summed(shots: Integers) -> list[Layer]:
        layers = [[_empty(box, step) for box in boxes] for boxes, step in zip(layout, STEPS_MM, strict=True)]
        for batch in np.array_split(shots, -(-len(shots) // BATCH)) if len(shots) else ():
            _add_batch(kernels, foci_mm[batch], weights[batch], layers, reaches)
        return layers

    # Always two halves, so that the rounding does not depend on the number of cores.
    layers, others = each(summed, np.array_split(np.arange(len(foci_mm)), 2))
    for level in reversed(range(len(STEPS_MM))):
        for box, other in zip(layers[level], others[level], strict=True):
            box.values[...] += other.values
            if level + 1 < len(STEPS_MM):
                box.values[...] += layers[level + 1][0].resampled_on(box)
    return NestedDose([box for layer in reversed(layers) for box in layer], bounds_mm)


def _on_blocks(bounds_mm: Floats) -> Floats:
    return np.array([np.floor(bounds_mm[0] / BLOCK_MM), np.floor(bounds_mm[1] / BLOCK_MM) + 1]) * BLOCK_MM


def _boxes_mm(level: int, reach: int, foci_mm: Floats, bounds_mm: Floats) -> list[Floats]:
    """Where a level is needed: the coarsest everywhere, the finest round each cluster of shots, the rest round all."""
    if level == len(STEPS_MM) - 1:
        return [bounds_mm]
    reach_mm = max(reach * STEPS_MM[level], FINEST_GRID_MM)
    boxes = [_on_blocks(widened(np.array([focus_mm, focus_mm]), reach_mm)).clip(*bounds_mm) for focus_mm in foci_mm]
    boxes = [box for box in boxes if _volume_mm3(box)]
    return [bounds_of(np.vstack(boxes))] if level and boxes else _merged(boxes)


def _merged(boxes: list[Floats]) -> list[Floats]:
    """Each box joins the first cluster that it does not enlarge by more than its own volume."""
    clusters = np.empty((0, 2, 3))
    for box in boxes:
        joined = np.stack([np.minimum(clusters[:, 0], box[0]), np.maximum(clusters[:, 1], box[1])], axis=1)
        fits = np.flatnonzero(_volume_mm3(joined) <= _volume_mm3(clusters) + _volume_mm3(box))
        if len(fits):
            clusters[fits[0]] = joined[fits[0]]
        else:
            clusters = np.concatenate([clusters, [box]])
    return list(clusters)


def _volume_mm3(boxes_mm: Floats) -> Floats:
    return np.asarray((boxes_mm[..., 1, :] - boxes_mm[..., 0, :]).prod(axis=-1))


def _empty(bounds_mm: Floats, step_mm: float) -> Box:
    low, high = np.floor(bounds_mm[0] / step_mm) - APRON, np.ceil(bounds_mm[1] / step_mm) + APRON
    return Box(np.zeros((high - low + 1).astype(int), np.float32), low * step_mm, step_mm)


def _add_batch(kernels: Kernels, foci_mm: Floats, weights: Floats, layers: list[Layer], reaches: Reaches) -> None:
    tables = [[(table, weights[:, 0])] for table in kernels.levels]
    _add_tables(foci_mm, list(zip(tables, reaches.kernels, layers, strict=True)))
    # The far slopes are small, but those of one target's shots all err the same way at the next target.
    slopes = [[(pair[0], weights[:, 1]), (pair[1], weights[:, 2])] for pair in kernels.slopes]
    slope_layers = [layers[STEPS_MM.index(step_mm)] for step_mm in SLOPE_STEPS_MM]
    _add_tables(foci_mm, list(zip(slopes, reaches.slopes, slope_layers, strict=True)))


def _add_tables(foci_mm: Floats, levels: list[tuple[list[tuple[Floats, Floats]], int, Layer]]) -> None:
    """`levels` holds, from fine to coarse, weighted tables with their reach and the grids that they go to."""
    coarser: dict[int, Box] = {}  # by shot
    for weighted, reach, layer in reversed(levels):
        if not layer:
            return
        step_mm, parts = layer[0].step_mm, {}
        # The coarsest table is too coarse to gain from interpolation, and is laid on the nearest node.
        is_coarsest = layer is levels[-1][2]
        centres_mm = np.rint(foci_mm / step_mm) * step_mm if is_coarsest else foci_mm
        ends_mm = np.array([box.bounds_mm for box in layer])
        tables = _mixed(weighted, centres_mm, bounds_of(ends_mm.reshape(-1, 3)), step_mm, reach)
        near_mm = centres_mm[:, None] + np.array([[-reach * step_mm], [reach * step_mm]])
        is_near = (ends_mm[:, 0] <= near_mm[:, None, 1]) & (ends_mm[:, 1] >= near_mm[:, None, 0])
        for shot, number in np.argwhere(is_near.all(axis=2)).tolist():
            window, table = layer[number].part_in(near_mm[shot]), tables[shot]
            values = table.part_in(window.bounds_mm).values if is_coarsest else table.resampled_on(window)
            parts[shot] = Box(values, window.start_mm, step_mm)
            window.values[...] += values - coarser[shot].resampled_on(window) if shot in coarser else values
        coarser = parts


def _mixed(
    weighted: list[tuple[Floats, Floats]], foci_mm: Floats, ends_mm: Floats, step_mm: float, reach: int
) -> list[Box]:
    """For each shot, the weighted sum of tables, cut to the part that a box can need."""
    low = np.floor((ends_mm[0] - foci_mm.max(axis=0)) / step_mm).clip(-reach, reach).astype(int) + HALF - APRON
    high = np.ceil((ends_mm[1] - foci_mm.min(axis=0)) / step_mm).clip(-reach, reach).astype(int) + HALF + APRON + 1
    mixed = np.zeros(0)
    for number, (table, weights) in enumerate(weighted):
        part = weights @ table[tuple(map(slice, low, high))].swapaxes(2, 3)  # [x, y, shot, z]
        mixed = np.add(mixed, part, out=mixed) if number else part
    corners_mm = foci_mm + step_mm * (low - HALF)
    return [Box(mixed[:, :, shot], corner_mm, step_mm) for shot, corner_mm in enumerate(corners_mm)]
