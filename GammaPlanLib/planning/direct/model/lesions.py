"""The connected pieces of the targets, in clusters that are close enough to need optimising together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from GammaPlanLib.anatomy.grid import bounds_of, boxes_meet, widened
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.case.shot_metrics import SectorsOfOtherSizes, ShotsOutside
from GammaPlanLib.physics.shots import COLLIMATORS_MM
from GammaPlanLib.physics.steps import on_position_steps
from GammaPlanLib.planning.direct.model.points import distances_mm, spread
from GammaPlanLib.planning.direct.model.surface import SmoothShape, smoothed
from GammaPlanLib.planning.direct.parameters import Parameters
from GammaPlanLib.support.arrays import Floats, Integers, Mask
from GammaPlanLib.support.components import components
from GammaPlanLib.support.threads import each

_LANDMARKS = 300  # on a lesion's surface, and as many inside, by which distances to it are judged


@dataclass(frozen=True, eq=False)
class Lesion:
    target: Target
    ptv: SmoothShape
    gtvs: tuple[SmoothShape, ...]
    sizes: Mask  # which of the three collimators its shots may use
    confines: Shape | None  # the solid that its shots must lie in, if a goal says so

    @cached_property
    def landmarks_mm(self) -> Floats:
        parts = (self.ptv.surface_mm, self.ptv.inside_mm)
        return np.vstack([part[spread(len(part), _LANDMARKS)] for part in parts])

    @cached_property
    def centre_mm(self) -> Floats:
        """The point inside that lies nearest to the centre of mass."""
        mean_mm = self.ptv.inside_mm.mean(axis=0)
        if self.ptv.holds(mean_mm[None])[0]:
            return np.asarray(mean_mm)
        return np.asarray(self.ptv.inside_mm[distances_mm(self.ptv.inside_mm, mean_mm[None]).argmin()])


class Nearest:
    """Tells which of several groups of lesions lies nearest to a point."""

    def __init__(self, groups: Sequence[Sequence[Lesion]]) -> None:
        landmarks_mm = [np.vstack([lesion.landmarks_mm for lesion in group]) for group in groups]
        self._numbers = np.repeat(np.arange(len(groups)), [len(part) for part in landmarks_mm])
        self._tree = None
        if len(groups) > 1:
            from scipy.spatial import KDTree  # slow to import

            self._tree = KDTree(np.vstack(landmarks_mm))

    def to(self, points_mm: Floats) -> Integers:
        if self._tree is None:
            return np.zeros(len(points_mm), int)
        return np.asarray(self._numbers[self._tree.query(points_mm, eps=0.2)[1]])

    def is_nearest(self, group: int, points_mm: Floats) -> Mask:
        return np.asarray(self.to(points_mm) == group)


class Cluster:
    def __init__(self, case: Case, lesions: Sequence[Lesion]) -> None:
        self.case, self.lesions = case, tuple(lesions)
        self.prescription_gy = max(lesion.target.prescription_gy for lesion in lesions)
        self.volume_cc = sum(lesion.ptv.volume_mm3 for lesion in lesions) / 1000
        self.bounds_mm = bounds_of(np.vstack([lesion.ptv.bounds_mm for lesion in lesions]))
        self.weight = 1.0  # of what its dose costs
        self.nearest_lesion = Nearest([[lesion] for lesion in lesions])

    @cached_property
    def may_be_even(self) -> bool:
        """Unless a goal asks for more than the prescription somewhere, as a low isodose level does."""
        names = {lesion.target.name for lesion in self.lesions}
        floors = [goal for goal in self.case.goals if goal.target in names and goal.shape and not goal.is_upper_limit]
        levels_gy = [goal.curve_point.level_gy if goal.curve_point else goal.limit for goal in floors]
        has_peak = any(lesion.target.is_prescribed_to_maximum for lesion in self.lesions)
        return not has_peak and max(levels_gy, default=0.0) <= self.prescription_gy

    def has_target(self, name: str) -> bool:
        return any(lesion.target.name == name for lesion in self.lesions)

    def may_hold(self, positions_mm: Floats) -> Mask:
        """Where a shot may lie: in a lesion or on its surface."""
        allowed = np.zeros(len(positions_mm), bool)
        for lesion in self.lesions:
            if lesion.confines:
                frame = self.case.protocol.image_to_leksell
                allowed |= lesion.confines.contains(on_position_steps(positions_mm, self.case.machine, frame))
            else:
                allowed |= lesion.ptv.filled.at(positions_mm) > 0.3
        return allowed

    def sizes_at(self, positions_mm: Floats) -> Mask:
        """[position, collimator]: the sizes that a shot there may use."""
        sizes = np.array([lesion.sizes for lesion in self.lesions])
        if (sizes == sizes[0]).all():
            return np.tile(sizes[0], (len(positions_mm), 1))
        allowed = sizes[self.nearest_lesion.to(positions_mm)]
        holds = np.array([lesion.target.ptv.solid.contains(positions_mm) for lesion in self.lesions])
        allowed[holds.any(axis=0)] = True
        for lesion, is_held in zip(self.lesions, holds, strict=True):  # a shot keeps to every target that holds it
            allowed[is_held] &= lesion.sizes
        return np.asarray(allowed)


def clusters_of(case: Case, parameters: Parameters) -> list[Cluster]:
    """The largest first, since they dose the small ones more than the reverse."""
    together_mm = parameters.together_mm
    by_target = each(lambda target: _lesions_of(case, target, together_mm), case.targets)
    lesions = [lesion for own in by_target for lesion in own]
    close = [[_close(one, other, together_mm) for other in lesions] for one in lesions]
    labels = components(len(lesions), *np.nonzero(np.array(close)))
    clusters = [Cluster(case, [lesions[n] for n in np.flatnonzero(labels == label)]) for label in np.unique(labels)]
    usual_cc = typical_cc(clusters)
    for cluster in clusters:  # indices of evenness and conformity count a small lesion as much as a large one
        cluster.weight = (usual_cc / cluster.volume_cc) ** parameters.small_lesion_power
    return sorted(clusters, key=lambda cluster: -cluster.volume_cc)


def typical_cc(clusters: Sequence[Cluster]) -> float:
    """The mean volume, weighted by volume, so that specks beside a tumour count for little."""
    volumes_cc = [cluster.volume_cc for cluster in clusters]
    return float(np.average(volumes_cc, weights=volumes_cc))


def _lesions_of(case: Case, target: Target, together_mm: float) -> list[Lesion]:
    sizes, confines = np.ones(len(COLLIMATORS_MM), bool), None
    for metric in (goal.metric for goal in case.goals if goal.target == target.name):
        if isinstance(metric, SectorsOfOtherSizes):
            sizes = np.isin(COLLIMATORS_MM, metric.collimators_mm)
        elif isinstance(metric, ShotsOutside):
            confines = metric.shape
    pieces = [smoothed(shape) for shape in _pieces(target.ptv.solid, together_mm)]
    gtvs = [smoothed(shape) for shape in _pieces(target.gtv.solid, together_mm)] if target.gtv else []
    homes = [np.argmin([distances_mm(gtv.inside_mm[:1], ptv.inside_mm) for ptv in pieces]) for gtv in gtvs]
    return [
        Lesion(target, ptv, tuple(gtv for gtv, home in zip(gtvs, homes, strict=True) if home == n), sizes, confines)
        for n, ptv in enumerate(pieces)
    ]


def _pieces(shape: Shape, together_mm: float) -> list[Shape]:
    islands = shape.islands()
    largest = max(islands, key=lambda island: island.volume_mm3)
    if np.abs(shape.bounds_mm - largest.bounds_mm).max() <= together_mm:  # one lesion, perhaps with crumbs
        return [shape]
    return sorted(islands, key=lambda island: (-island.volume_mm3, *island.bounds_mm[0]))


def _close(one: Lesion, other: Lesion, together_mm: float) -> bool:
    if one is other or not boxes_meet(widened(one.ptv.bounds_mm, together_mm), other.ptv.bounds_mm):
        return False
    nested = one.ptv.holds(other.landmarks_mm).any()
    return bool(nested or distances_mm(one.landmarks_mm, other.landmarks_mm).min() < together_mm)
