"""The hottest and the coldest point of a closed shape, its surface included."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.evaluation.fields import Dose
from GammaPlanLib.evaluation.refinement import DosedCells, highest
from GammaPlanLib.support.arrays import Floats, Integers

HOTTEST, COLDEST = 1, -1
CELLS, POINTS = 100, 20  # that are searched, and of their marks those that are read closely
CLIMB_MM = (0.3, 0.1, 0.03)
# Far from the shots the tables blur single beams, so more places are tried, and by the plain sum.
FAR_CELLS, FAR_POINTS = 5000, 50
FAR_APART_MM, PLACES_ACROSS = 1.5, 15  # the least distance between hot places; cold ones are sought more widely
FAR_CLIMB_MM = {HOTTEST: (0.9, 0.3, 0.1, 0.03), COLDEST: (1.5, 0.5)}
NEIGHBOURS = np.indices((3, 3, 3)).reshape(3, 27).T - 1


def extreme(shape: Shape, dose: Dose, filling: Sequence[DosedCells], sign: int) -> tuple[Floats, float]:
    """Its place and its dose."""
    is_far = dose.is_far(sign * max((sign * dosed.dose_gy).max() for dosed in filling))
    apart_mm = max(FAR_APART_MM, shape.volume_mm3 ** (1 / 3) / PLACES_ACROSS if sign == COLDEST else 0.0)
    rows = _far_rows(filling, sign, apart_mm) if is_far else _rows(filling, sign)
    points_mm = np.vstack([dosed.cells.marks_mm.reshape(-1, 3) for dosed in _taken(filling, rows)])
    points_mm = points_mm[shape.contains(points_mm)]
    if not len(points_mm):  # a sliver, thinner than its finest cells
        points_mm = shape.samples(CELLS).points_mm
    rough_gy = sign * dose.read(points_mm).dose_gy
    points_mm = points_mm[
        _best_apart(points_mm, rough_gy, apart_mm, 2 * FAR_POINTS) if is_far else highest(rough_gy, POINTS)
    ]
    signed_gy = sign * dose.at(points_mm, exactly=is_far)
    for step_mm in FAR_CLIMB_MM[sign] if is_far else CLIMB_MM:
        near_mm = points_mm[signed_gy.argmax()] + step_mm * NEIGHBOURS
        points_mm = near_mm[shape.contains(near_mm) | ~NEIGHBOURS.any(axis=1)]
        signed_gy = sign * dose.at(points_mm, exactly=is_far)
    return points_mm[signed_gy.argmax()], float(sign * signed_gy.max())


def _rows(filling: Sequence[DosedCells], sign: int) -> Integers:
    """The cells that may hold the extreme. These may all be grazed ones, so the best of the others come too."""
    bounds_gy = np.concatenate([sign * dosed.dose_gy + dosed.reach_gy for dosed in filling])
    held_gy = np.concatenate([np.where(dosed.cells.mm3 > 0, sign * dosed.dose_gy, -np.inf) for dosed in filling])
    return np.union1d(highest(bounds_gy, CELLS), highest(held_gy, POINTS))


def _far_rows(filling: Sequence[DosedCells], sign: int, apart_mm: float) -> Integers:
    """Beside a beam the tables undershoot, so the coldest point is sought where the dose is both low and even."""
    signed_gy = [
        d.dose_gy if sign == HOTTEST else -d.dose_gy - 2 * d.reach_gy / d.cells.size_mm * apart_mm for d in filling
    ]
    held_gy = np.where(np.concatenate([d.cells.mm3 > 0 for d in filling]), np.concatenate(signed_gy), -np.inf)
    best = np.sort(highest(held_gy, FAR_CELLS))
    centres_mm = np.vstack([dosed.cells.centres_mm for dosed in _taken(filling, best)])
    return np.union1d(_rows(filling, sign), best[_best_apart(centres_mm, held_gy[best], apart_mm)])


def _taken(filling: Sequence[DosedCells], rows: Integers) -> list[DosedCells]:
    """By their ascending places among all cells."""
    firsts = np.cumsum([0, *(len(dosed.cells) for dosed in filling)])
    by_size = np.split(rows, np.searchsorted(rows, firsts[1:-1]))
    return [dosed[own - first] for dosed, first, own in zip(filling, firsts[:-1], by_size, strict=True) if len(own)]


def _best_apart(points_mm: Floats, values: Floats, apart_mm: float, count: int = FAR_POINTS) -> Integers:
    """The rows of the highest values, but one at most from each cube of this size."""
    order = np.argsort(-values)
    cubes = np.floor(points_mm[order] / apart_mm).astype(np.int64) @ np.array([1 << 40, 1 << 20, 1])
    return order[np.sort(np.unique(cubes, return_index=True)[1])[:count]]
