"""The dose that a structure gathers over a course while the head moves in a dose that stays put."""

import math

import numpy as np

from GammaPlanLib.anatomy.grid import Volume, bounds_of, box_corners, widened
from GammaPlanLib.anatomy.shape import Samples, Shape
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.support.arrays import Floats

ALL_SAMPLES = 600_000  # from which the few that are moved are picked
MOST_VOXELS = 12_000_000
TAIL_SPACING_MM = 2.0  # beyond a plan's grid the dose is under half the prescription, and smooth
_LOOKUPS_AT_ONCE = 20_000  # their temporaries stay in the processor's cache


def dose_within_reach(result: Result, shapes: list[Shape], reach_mm: float) -> Volume:
    """The result's dose, continued from the shots, if they are known, as far as the shapes can move."""
    dose = result.dose
    boxes_mm = np.vstack([box_corners(widened(shape.bounds_mm, reach_mm)) for shape in shapes])
    if result.plan is None or dose.grid.covers(boxes_mm).all():
        return dose
    index = bounds_of(dose.grid.index_of(boxes_mm))
    before = np.maximum(-np.floor(index[0]), 0).astype(int)
    after = np.maximum(np.ceil(index[1]) + 1 - dose.grid.shape, 0).astype(int)
    wide = dose.grid.cropped(tuple(map(slice, -before, dose.grid.shape + after)))
    engine = engine_of(result.case, result.plan)
    if math.prod(wide.shape) > MOST_VOXELS:  # only with shifts of centimetres, which blur all detail
        spacing_mm = (np.ptp(wide.bounds_mm, axis=0).prod() / MOST_VOXELS) ** (1 / 3)
        return engine.on_grid(result.plan, engine.grid_around(wide.bounds_mm, max(spacing_mm, 1.0)))
    coarse = engine.grid_around(wide.bounds_mm, TAIL_SPACING_MM)
    nodes_mm = coarse.positions_mm(np.indices(coarse.shape).reshape(3, -1).T)
    nodes_gy, beyond = dose.at(nodes_mm), ~dose.grid.covers(nodes_mm)
    nodes_gy[beyond] = engine.at_points(result.plan, nodes_mm[beyond])
    tails = Volume(nodes_gy.reshape(coarse.shape), coarse)
    values = np.pad(dose.values, np.column_stack([before, after]), constant_values=np.nan)
    added = np.isnan(values)
    values[added] = tails.at(wide.positions_mm(np.argwhere(added)))
    return Volume(values, wide)


def telling_samples(shape: Shape, dose: Volume, count: int, hot_end: bool) -> Samples:
    """About `count` samples that stand for all: half spread evenly over the DVH, half crowded at its critical end."""
    samples = shape.samples(ALL_SAMPLES)
    total = len(samples.mm3)
    if total <= count:
        return samples
    ranked = np.argsort(dose.at(samples.points_mm) * (-1 if hot_end else 1))
    knee = count / 16  # up to this rank, every sample is kept
    edges = np.union1d(
        np.linspace(0, total, count // 2).round(), (np.geomspace(knee, total + knee, count // 2) - knee).round()
    ).astype(int)
    chosen, mm3 = ranked[(edges[:-1] + edges[1:]) // 2], np.add.reduceat(samples.mm3[ranked], edges[:-1])
    in_space = np.argsort(chosen)  # neighbours are looked up faster
    return Samples(samples.points_mm[chosen[in_space]], mm3[in_space])


class MovingPoints:
    """Points in a dose, ready to be looked up under many shifts of up to `reach_mm` along each axis."""

    def __init__(self, dose: Volume, points_mm: Floats, reach_mm: float) -> None:
        window = dose.grid.window(widened(bounds_of(points_mm), reach_mm + dose.grid.spacing_mm.sum()))
        self._grid = dose.grid.cropped(window)
        self._index = np.ascontiguousarray(self._grid.index_of(points_mm).T, np.float32)
        # A point in the outer half of an edge voxel has that voxel's dose, as in the evaluation.
        self._values = (
            np.pad(np.array(dose.values[window], "f4", order="C"), 1, "edge") if min(self._grid.shape) else None
        )

    def course_dose_gy(self, shifts_mm: Floats) -> Floats | None:
        """The mean of the total dose over the fractions' shifts, or None if a point leaves the grid."""
        steps = np.asarray(shifts_mm @ np.linalg.inv(self._grid.axes_mm), np.float32)
        extremes = np.array([self._index.min(axis=1), self._index.max(axis=1)]) + bounds_of(steps)
        if self._values is None or not self._grid.covers(self._grid.positions_mm(extremes)).all():
            return None
        total_gy = np.zeros(self._index.shape[1])
        for part in np.array_split(steps + 1, min(len(steps), 1 + len(steps) * len(total_gy) // _LOOKUPS_AT_ONCE)):
            total_gy += _trilinear(self._values, self._index[:, None, :] + part.T[:, :, None]).sum(axis=0, dtype=float)
        return total_gy / len(steps)


def _trilinear(values: Floats, index: Floats) -> Floats:
    """For indices inside the array. In single precision it is several times as fast as scipy's."""
    corner = np.floor(index)
    a, b, c = index - corner
    _, rows, columns = values.shape
    i, j, k = corner.astype(np.intp)
    flat, first = np.ravel(values), (i * rows + j) * columns + k

    def between(low: Floats, high: Floats, share: Floats) -> Floats:
        high -= low
        high *= share
        high += low
        return high

    def along_row(offset: int) -> Floats:
        return between(flat[offset:].take(first), flat[offset + 1 :].take(first), c)

    near, far = (between(along_row(plane), along_row(plane + columns), b) for plane in (0, rows * columns))
    return between(near, far, a)
