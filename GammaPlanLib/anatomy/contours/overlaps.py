"""What loops on one plane mean together. They are compared by the areas that they share, never by their points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.anatomy.contours.runs import Runs, numbered_ranges
from GammaPlanLib.support.arrays import Floats, Integers, Mask
from GammaPlanLib.support.components import components

SAME_LOOP_MM = 0.1  # the mean distance between two copies of a loop, each with points of its own
TOUCHING_MM = 0.02  # a shared or protruding area, spread along the smaller loop, that rounding can explain


@dataclass(frozen=True, eq=False)
class Filling:
    """In both sets of runs, `slab` is the number of a patch: loops of one plane that overlap, with their holes."""

    patch_of_loop: Integers
    solid: Runs
    covered: Runs  # with the holes filled in
    copies: Mask  # the loops that repeat an earlier one
    crossing: bool


def filled(loops_mm: Sequence[Floats], insides: Runs, plane_of_loop: Integers, *, even_odd: bool) -> Filling:
    """A loop inside a loop is a hole, and loops that cross are united; or with `even_odd`, every overlap cancels.

    `insides` holds the runs of each loop by itself, with the loop's number as their slab.
    """
    count = len(loops_mm)
    as_drawn = Filling(np.arange(count), insides, insides, np.zeros(count, bool), crossing=False)
    if count == plane_of_loop.max() + 1:
        return as_drawn
    one, other, shared_mm2 = insides.shared_areas(plane_of_loop)
    if not len(one):
        return as_drawn
    area_mm2 = insides.areas_mm2(count)
    small, large = np.where(area_mm2[one] <= area_mm2[other], [one, other], [other, one])
    round_mm = np.array([_perimeter_mm(loop) for loop in loops_mm])[small]
    unshared_mm2 = area_mm2[small] + area_mm2[large] - 2 * shared_mm2
    same = (unshared_mm2 < SAME_LOOP_MM * round_mm) & (unshared_mm2 < shared_mm2 / 2)
    copies = np.isin(np.arange(count), np.maximum(one, other)[same])
    distinct = ~(copies[one] | copies[other])
    protruding_mm2 = area_mm2[small] - shared_mm2
    nested = distinct & (protruding_mm2 < np.minimum(TOUCHING_MM * round_mm, shared_mm2))
    crossing = distinct & ~nested & (shared_mm2 > TOUCHING_MM * round_mm)
    patch = components(count, one, other)
    kept = insides.subset(~copies[insides.slab])
    solid = kept.moved(patch).odd() if even_odd else _without_holes(kept, small[nested], large[nested], count)
    solid = solid if even_odd else solid.moved(patch).united()
    return Filling(patch, solid, kept.moved(patch).united(), copies, bool(crossing.any()))


def _perimeter_mm(loop_mm: Floats) -> float:
    return float(np.linalg.norm(np.diff(loop_mm, axis=0, prepend=loop_mm[-1:]), axis=1).sum())


def _without_holes(insides: Runs, inner: Integers, outer: Integers, count: int) -> Runs:
    """Each loop at an even depth of nesting, less the loops that lie directly inside it."""
    depth = np.zeros(count, np.intp)
    for _ in range(count):
        before = depth.copy()
        np.maximum.at(depth, inner, before[outer] + 1)
        if (depth == before).all():
            break
    is_hole = (depth[outer] % 2 == 0) & (depth[inner] == depth[outer] + 1)
    first = np.searchsorted(insides.slab, np.arange(count + 1))
    pair, run = numbered_ranges(first[inner[is_hole]], first[inner[is_hole] + 1])
    holes = replace(insides.subset(run), slab=outer[is_hole][pair])
    return insides.subset(depth[insides.slab] % 2 == 0).without(holes)
