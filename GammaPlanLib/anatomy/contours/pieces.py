"""The separate pieces of an ROI. Each has its own planes, so that one lesion lends no thickness to another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from GammaPlanLib.anatomy.contours.overlaps import Filling, filled
from GammaPlanLib.anatomy.contours.planes import GAP_RATIO, ROUNDING_MM, WIDEST_USUAL_SPACING_MM, Planes
from GammaPlanLib.anatomy.contours.runs import Runs, numbered_ranges
from GammaPlanLib.support.arrays import Floats, Integers, Mask
from GammaPlanLib.support.components import components

SIDESTEP = 1.5  # in plane spacings: how far beside the last contour a thin, oblique nerve may go on
_MOST_ENDS = 10  # that are tried; a plane with more holds noise, not nerves


@dataclass(frozen=True, eq=False)
class Pieces:
    """Arrays have an entry for each loop. A link joins the first loops of two patches that face each other."""

    planes: Planes
    heights_mm: Floats
    filling: Filling
    lower: Integers
    upper: Integers
    piece: Integers

    @classmethod
    def of(cls, loops_mm: Sequence[Floats], planes: Planes, *, even_odd: bool = False) -> "Pieces":
        own_mm = [loop @ planes.frame.T for loop in loops_mm]
        count, plane = len(own_mm), planes.plane_of_loop
        heights_mm = np.array([loop[:, 2].sum() / len(loop) for loop in own_mm])
        insides = Runs.inside(own_mm, np.arange(count), len(planes.heights_mm))
        filling = filled(own_mm, insides, plane, even_odd=even_odd)
        lower, upper = _facing(filling.covered, plane)
        beside = _sidesteps(own_mm, heights_mm, plane, filling.patch_of_loop, lower, upper)
        joined = ~_is_gap(heights_mm[upper] - heights_mm[lower], lower, upper, count)
        links = np.hstack([[lower[joined], upper[joined]], beside, [np.arange(count), filling.patch_of_loop]])
        return cls(planes, heights_mm, filling, lower, upper, components(count, *links))

    @cached_property
    def areas_mm2(self) -> Floats:
        """Of each patch, at its first loop."""
        return self.filling.solid.areas_mm2(len(self.piece))

    @cached_property
    def stacks(self) -> list[tuple[Integers, Planes]]:
        """The loops of each piece, and their planes."""
        order = np.argsort(self.piece, kind="stable")
        stacks: list[tuple[Integers, Planes]] = []
        for loops in np.split(order, np.flatnonzero(np.diff(self.piece[order])) + 1):
            plane = np.unique(self.planes.plane_of_loop[loops], return_inverse=True)[1]
            heights_mm = np.bincount(plane, self.heights_mm[loops]) / np.bincount(plane)
            stacks.append((loops, Planes(self.planes.frame, heights_mm, plane)))
        return stacks

    @cached_property
    def even_spacing_mm(self) -> float | None:
        """The finest among the pieces that show one by two equal steps."""
        return min((own.spacing_mm for _, own in self.stacks if own.spacing_mm and own.is_even), default=None)

    @cached_property
    def spacing_mm(self) -> float | None:
        """None if every piece lies on one plane."""
        return self.even_spacing_mm or min(filter(None, (own.spacing_mm for _, own in self.stacks)), default=None)

    def faces_mm(self, fallback_mm: float | None) -> Floats:
        """The lowest and highest face of each loop's slab. NaN for a loop with no neighbour to tell them."""
        faces_mm = np.empty((len(self.piece), 2))
        for loops, own in self.stacks:
            gaps = own.gaps(fallback_mm)
            if self.even_spacing_mm and not own.is_even:  # specks, on the planes of a larger piece
                gaps |= _skips_planes(np.diff(own.heights_mm), self.even_spacing_mm)
            faces_mm[loops] = own.slabs_mm(gaps)[own.plane_of_loop]
        return faces_mm

    def slabs_and_runs(self, faces_mm: Floats) -> tuple[Floats, Runs]:
        """Slabs that do not overlap: those of all loops, cut at one another's faces."""
        values_mm, which = np.unique(faces_mm, return_inverse=True)
        thinnest_mm = np.ptp(faces_mm, axis=1).min()
        cut = np.cumsum(np.diff(values_mm, prepend=values_mm[0]) > min(ROUNDING_MM, thinnest_mm / 10))
        cuts_mm = np.bincount(cut, values_mm) / np.bincount(cut)
        first, end = cut[which].reshape(-1, 2).T
        solid = self.filling.solid
        run, layer = numbered_ranges(first[solid.slab], end[solid.slab])
        used = np.flatnonzero(np.bincount(numbered_ranges(first, end)[1]))
        runs = replace(solid.subset(run), slab=np.searchsorted(used, layer).astype(np.int32))
        return np.column_stack([cuts_mm[used], cuts_mm[used + 1]]), runs.united()


def _facing(covered: Runs, plane: Integers) -> tuple[Integers, Integers]:
    """Pairs of patches that overlap, each on the nearest plane on which the other finds any."""
    count, last = len(plane), int(plane.max())
    starts, stops = covered.moved(plane).along_one_line()
    order = np.argsort(starts, kind="stable")
    patch, starts, stops = covered.slab[order], starts[order], stops[order]
    looking, faced, facing = np.arange(len(patch)), np.zeros(count, bool), np.zeros(count, bool)
    pairs = [np.empty((2, 0), np.intp)]
    for planes_up in range(1, last + 1):
        looking = looking[plane[patch[looking]] + planes_up <= last]
        if not looking.size:
            break
        shift_mm = planes_up * covered.slab_length_mm
        first = np.searchsorted(stops, starts[looking] + shift_mm)
        below, above = numbered_ranges(first, np.searchsorted(starts, stops[looking] + shift_mm))
        if below.size:
            codes = patch[looking[below]].astype(np.intp) * count + patch[above]
            lower, upper = np.divmod(np.unique(codes[np.diff(codes, prepend=-1) != 0]), count)
            pairs.append(np.array([lower, upper])[:, ~faced[upper]])
            faced[upper] = facing[lower] = True
            looking = looking[~facing[patch[looking]]]
    lower, upper = np.hstack(pairs)
    return lower, upper


def _is_gap(steps_mm: Floats, lower: Integers, upper: Integers, count: int) -> Mask:
    """A step far longer than the one before it and the one after it."""
    from_below_mm, upwards_mm = np.zeros(count), np.zeros(count)
    from_below_mm[upper], upwards_mm[lower] = steps_mm, steps_mm
    neighbour_mm = np.maximum(from_below_mm[lower], upwards_mm[upper])
    return np.asarray((neighbour_mm > 0) & (steps_mm > GAP_RATIO * neighbour_mm + ROUNDING_MM))


def _sidesteps(
    own_mm: Sequence[Floats], heights_mm: Floats, plane: Integers, patch: Integers, lower: Integers, upper: Integers
) -> Integers:
    """Links from a loop that faces none to the end of a piece close by, on the next plane."""
    loops = np.arange(len(plane))
    tops, bottoms = patch == loops, patch == loops
    tops[lower] = bottoms[upper] = False
    links = []
    for alone in np.flatnonzero(tops & bottoms).tolist():
        ends = (tops & (plane == plane[alone] - 1)) | (bottoms & (plane == plane[alone] + 1))
        for end in np.flatnonzero(ends)[:_MOST_ENDS].tolist():
            step_mm = abs(heights_mm[end] - heights_mm[alone])
            if step_mm <= WIDEST_USUAL_SPACING_MM and _apart_mm(own_mm[alone], own_mm[end]) <= SIDESTEP * step_mm:
                links.append((alone, end))
    return np.array(links, np.intp).reshape(-1, 2).T


def _apart_mm(one_mm: Floats, other_mm: Floats) -> float:
    """Within the plane, between the points of two loops that are nearest to each other's middle."""
    for _ in range(2):
        nearest = np.linalg.norm(one_mm[:, :2] - other_mm[:, :2].mean(axis=0), axis=1).argmin()
        one_mm, other_mm = other_mm, one_mm[nearest : nearest + 1]
    return float(np.linalg.norm(one_mm[0, :2] - other_mm[0, :2]))


def _skips_planes(steps_mm: Floats, spacing_mm: float) -> Mask:
    planes = steps_mm / spacing_mm
    return np.asarray((planes > GAP_RATIO) & (np.abs(planes - planes.round()) < 0.1))
