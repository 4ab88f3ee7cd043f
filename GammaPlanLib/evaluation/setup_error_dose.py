"""The dose that a structure gathers over a course while the head moves in a dose that stays put."""

import math

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Volume, bounds_of, box_corners, widened
from GammaPlanLib.anatomy.shape import Samples, Shape
from GammaPlanLib.arrays import Floats
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.result import Result

ALL_SAMPLES = 600_000  # from which the few that are moved are picked
MOST_VOXELS = 20_000_000


def dose_within_reach(result: Result, shapes: list[Shape], reach_mm: float) -> Volume:
    """The result's dose, computed again on a wider grid if the shapes can move off it and the shots are known."""
    needed_mm = widened(bounds_of(np.vstack([shape.bounds_mm for shape in shapes])), reach_mm)
    if result.plan is None or result.dose.grid.covers(box_corners(needed_mm)).all():
        return result.dose
    engine = engine_of(result.case, result.plan)
    spacing_mm = float(result.dose.grid.spacing_mm.min())
    while math.prod((grid := engine.grid_around(needed_mm, spacing_mm)).shape) > MOST_VOXELS:
        spacing_mm *= 2
    return engine.on_grid(result.plan, grid)


def telling_samples(shape: Shape, dose: Volume, count: int, hot_end: bool) -> Samples:
    """About `count` samples that stand for all: half spread evenly over the DVH, half crowded at its critical end."""
    samples = shape.samples(ALL_SAMPLES)
    total = len(samples.mm3)
    if total <= count:
        return samples
    ranked = np.argsort(dose.at(samples.points_mm) * (-1 if hot_end else 1), kind="stable")
    knee = count / 16  # up to this rank, every sample is kept
    edges = np.union1d(
        np.linspace(0, total, count // 2).round(), (np.geomspace(knee, total + knee, count // 2) - knee).round()
    ).astype(int)
    chosen = np.sort(ranked[middles := (edges[:-1] + edges[1:]) // 2])  # in the order of memory
    mm3 = np.add.reduceat(samples.mm3[ranked], edges[:-1])[np.argsort(ranked[middles])]
    return Samples(samples.points_mm[chosen], mm3)


def course_dose_gy(dose: Volume, points_mm: Floats, shifts_mm: Floats) -> Floats | None:
    """The mean over the fractions' shifts of the total dose at each moved point; None if one leaves the grid."""
    index = np.ascontiguousarray(dose.grid.index_of(points_mm).T)
    steps = (shifts_mm @ np.linalg.inv(dose.grid.axes_mm)).T
    extremes = np.array([index.min(axis=1) + steps.min(axis=1), index.max(axis=1) + steps.max(axis=1)])
    if not dose.grid.covers(dose.grid.positions_mm(extremes)).all():
        return None
    moved = index[:, None, :] + steps[:, :, None]
    return np.asarray(ndimage.map_coordinates(dose.values, moved, order=1, mode="nearest", output=float).mean(axis=0))
