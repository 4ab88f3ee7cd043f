"""The connected pieces of the targets, in groups that are close enough to need optimising together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.grid import bounds_of
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.planning.direct.sketch import Sketch, distances_mm, sketch_of, spread
from GammaPlanLib.support.arrays import Floats, Integers, Mask

TOGETHER_MM = 5.0
_OUTLINE_POINTS = 400


@dataclass(frozen=True, eq=False)
class Lesion:
    target: Target
    ptv: Sketch
    gtvs: tuple[Sketch, ...]


@dataclass(frozen=True, eq=False)
class Group:
    lesions: tuple[Lesion, ...]

    @property
    def unit_gy(self) -> float:
        return max(lesion.target.prescription_gy for lesion in self.lesions)

    @property
    def volume_mm3(self) -> float:
        return sum(lesion.ptv.volume_mm3 for lesion in self.lesions)

    @property
    def bounds_mm(self) -> Floats:
        return bounds_of(np.vstack([lesion.ptv.bounds_mm for lesion in self.lesions]))

    def holds(self, points_mm: Floats) -> Mask:
        return np.asarray(np.any([lesion.ptv.filled.at(points_mm) > 0.3 for lesion in self.lesions], axis=0))

    def distance_mm(self, points_mm: Floats) -> Floats:
        """Roughly, and zero inside."""
        outline_mm = np.vstack([_outline_mm(lesion.ptv) for lesion in self.lesions])
        return np.where(self.holds(points_mm), 0, distances_mm(points_mm, outline_mm))


def groups_of(case: Case) -> list[Group]:
    """The largest first, since they dose the small ones more than the reverse."""
    lesions = [lesion for target in case.targets for lesion in _lesions_of(target)]
    labels = np.arange(len(lesions))
    for first, one in enumerate(lesions):
        for second, other in enumerate(lesions[:first]):
            if labels[first] != labels[second] and _close(one.ptv, other.ptv):
                labels[labels == labels[first]] = labels[second]
    groups = [Group(tuple(lesions[n] for n in np.flatnonzero(labels == label))) for label in np.unique(labels)]
    return sorted(groups, key=lambda group: -group.volume_mm3)


def nearest_group(groups: Sequence[Group], points_mm: Floats) -> Integers:
    if len(groups) == 1 or not len(points_mm):
        return np.zeros(len(points_mm), int)
    return np.asarray(np.argmin([group.distance_mm(points_mm) for group in groups], axis=0))


def _lesions_of(target: Target) -> list[Lesion]:
    pieces = [sketch_of(shape) for shape in _pieces(target.ptv.solid)]
    gtvs = [sketch_of(shape) for shape in _pieces(target.gtv.solid)] if target.gtv else []
    homes = [np.argmin([distances_mm(_outline_mm(gtv), _outline_mm(ptv)).mean() for ptv in pieces]) for gtv in gtvs]
    return [
        Lesion(target, ptv, tuple(gtv for gtv, home in zip(gtvs, homes, strict=True) if home == number))
        for number, ptv in enumerate(pieces)
    ]


def _pieces(shape: Shape) -> list[Shape]:
    islands = shape.islands()
    largest = max(islands, key=lambda island: island.volume_mm3)
    if np.abs(shape.bounds_mm - largest.bounds_mm).max() <= TOGETHER_MM:  # one lesion, perhaps with crumbs
        return [shape]
    return sorted(islands, key=lambda island: (-island.volume_mm3, *island.bounds_mm[0]))


def _outline_mm(sketch: Sketch) -> Floats:
    return sketch.surface_mm[spread(len(sketch.surface_mm), _OUTLINE_POINTS)]


def _close(one: Sketch, other: Sketch) -> bool:
    if max((one.bounds_mm[0] - other.bounds_mm[1]).max(), (other.bounds_mm[0] - one.bounds_mm[1]).max()) > TOGETHER_MM:
        return False
    nested = (one.filled.at(_outline_mm(other)) > 0.5).any() or (other.filled.at(_outline_mm(one)) > 0.5).any()
    return bool(nested or distances_mm(_outline_mm(one), _outline_mm(other)).min() < TOGETHER_MM)
