"""The hottest and the coldest point of a closed shape, its surface included."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.evaluation.fields import Dose
from GammaPlanLib.evaluation.refinement import DosedCells, highest
from GammaPlanLib.support.arrays import Floats, Integers

HOTTEST, COLDEST = 1, -1
CELLS, POINTS = 100, 20  # that are searched, and of their marks those that are read closely
# Far from the shots the tables cannot tell which beam is the strongest, so more places are tried, by the plain sum.
FAR_CELLS, FAR_POINTS, FAR_APART_MM = 5000, 50, 1.5
CLIMB_MM = (0.9, 0.3, 0.1, 0.03)
NEIGHBOURS = np.indices((3, 3, 3)).reshape(3, 27).T - 1


def extreme(shape: Shape, dose: Dose, filling: Sequence[DosedCells], sign: int) -> tuple[Floats, float]:
    """Its place and its dose."""
    is_far = dose.is_far(sign * max((sign * dosed.dose_gy).max() for dosed in filling))
    points_mm = _candidates_mm(filling, sign, is_far)
    points_mm = points_mm[shape.contains(points_mm)]
    if not len(points_mm):  # a sliver, thinner than its finest cells
        points_mm = shape.samples(CELLS).points_mm
    rough_gy = sign * dose.quickly(points_mm)
    points_mm = points_mm[_best_apart(points_mm, rough_gy) if is_far else highest(rough_gy, POINTS)]
    read = dose.exactly if is_far else dose.at
    dose_gy = read(points_mm)
    for step_mm in CLIMB_MM[(0 if is_far else 1) :] if sign == HOTTEST else ():
        best_mm = points_mm[dose_gy.argmax()]
        near_mm = best_mm + step_mm * NEIGHBOURS
        points_mm = near_mm[shape.contains(near_mm)]
        dose_gy = read(points_mm)
    best = int((sign * dose_gy).argmax())
    return points_mm[best], float(dose_gy[best])


def _candidates_mm(filling: Sequence[DosedCells], sign: int, is_far: bool) -> Floats:
    """The marks of the cells that may hold the extreme. Those of grazed cells may all lie outside, so centres too."""
    bounds_gy = np.concatenate([sign * dosed.dose_gy + dosed.reach_gy for dosed in filling])
    centres_gy = np.concatenate([np.where(dosed.cells.mm3 > 0, sign * dosed.dose_gy, -np.inf) for dosed in filling])
    chosen = np.union1d(highest(bounds_gy, CELLS), highest(centres_gy, POINTS))
    if is_far:
        wider = highest(centres_gy, FAR_CELLS)
        centres_mm = np.vstack([dosed.cells.centres_mm for dosed in _taken(filling, np.sort(wider))])
        chosen = np.union1d(chosen, np.sort(wider)[_best_apart(centres_mm, centres_gy[np.sort(wider)])])
    return np.vstack([dosed.cells.marks_mm.reshape(-1, 3) for dosed in _taken(filling, chosen)])


def _taken(filling: Sequence[DosedCells], rows: Integers) -> list[DosedCells]:
    """By their ascending places among all cells."""
    firsts = np.cumsum([0, *(len(dosed.cells) for dosed in filling)])
    by_size = np.split(rows, np.searchsorted(rows, firsts[1:-1]))
    return [dosed[own - first] for dosed, first, own in zip(filling, firsts[:-1], by_size, strict=True) if len(own)]


def _best_apart(points_mm: Floats, values: Floats) -> Integers:
    """The rows of the highest values, but one at most from each small cube."""
    order = np.argsort(-values)
    cubes = np.floor(points_mm[order] / FAR_APART_MM).astype(np.int64) @ np.array([1 << 40, 1 << 20, 1])
    return order[np.sort(np.unique(cubes, return_index=True)[1])[:FAR_POINTS]]
