"""Which of an organ's points stand for it in the optimiser."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.anatomy.grid import bounds_of, widened
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.surface import extended, lattice_of
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.planning.direct.demands import OrganLimit
from GammaPlanLib.planning.direct.lesions import Group
from GammaPlanLib.planning.direct.sketch import curve_order, distances_mm, evenly_mm, peaks_mm, spread
from GammaPlanLib.support.arrays import Floats, Mask

POINTWISE_MM3 = 50.0  # a limit on a volume this small, such as 0.03 cc, is treated as one on every point
COSTLY_LEVEL = 1.03  # of the prescription; a lower limit beside a target costs coverage
FREED_SHARE = 0.9  # of the volume that a limit lets go
MOST_VOXELS = 2_000_000
NEAR_MM = 1.5  # beyond an organ's closest approach
CLOSE_MM = 6.0
SKIN_MM = 0.4
SKIN_REACH_MM = 2.5  # from a target
SKIN_CELL_MM = 1.5  # holds one watched point
POINTS = 200
MEAN_POINTS = 400

_CUBE = np.argwhere(np.ones((3, 3, 3))) - 1.0
_BALL_MM = _CUBE / np.maximum(np.linalg.norm(_CUBE, axis=1, keepdims=True), 1)


def watch(limit: OrganLimit, groups: Sequence[Group]) -> None:
    """Choose the points that a limit still lacks. Before there is a dose, the nearest to a target count as hottest."""
    is_costly = limit.level_gy < COSTLY_LEVEL * max(group.unit_gy for group in groups) and not limit.yields
    if not len(limit.watched_mm):
        shape = limit.organ.structure.solid
        if limit.volume_mm3 is None:
            limit.watched_mm = evenly_mm(shape.samples(4000).points_mm, MEAN_POINTS)
        elif held := _held_part(shape, limit.volume_mm3, groups, is_costly):
            limit.held, limit.watched_mm = held, _nearest_mm(held, groups)
        else:
            whole = shape.samples(4000)
            distance_mm = np.min([group.distance_mm(whole.points_mm) for group in groups], axis=0)
            watch_by_rank(limit, whole.points_mm, whole.mm3, -distance_mm)
    if is_costly and limit.held and not len(limit.skin_mm):
        limit.skin_mm = _skin_mm(limit.held, groups)


def watch_by_rank(limit: OrganLimit, points_mm: Floats, mm3: Floats, heat: Floats) -> None:
    """A dose-to-volume limit lets the hottest part go, and holds the layer round it."""
    assert limit.volume_mm3 is not None
    order = np.argsort(-heat, kind="stable")
    first, last = np.searchsorted(np.cumsum(mm3[order]), [FREED_SHARE * limit.volume_mm3, 1.5 * limit.volume_mm3])
    first = min(first, len(order) - 1)
    limit.watched_mm = evenly_mm(points_mm[order[first : max(last, first + POINTS // 4)]], 3 * POINTS)


def _held_part(organ: Shape, free_mm3: float, groups: Sequence[Group], is_costly: bool) -> Shape | None:
    """The part of an organ in which every point must keep a limit, or None if the dose has to show which that is.

    If less is free than the targets overlap, the dose cannot show it, for the hottest part would move with every round.
    Then the part of the overlap that lies nearest to the rest of the targets goes free.
    """
    if free_mm3 <= POINTWISE_MM3:
        return organ
    if not is_costly:
        return None
    box_mm = widened(bounds_of(np.vstack([group.bounds_mm for group in groups])), CLOSE_MM)
    spacing_mm = max(float(np.ptp(box_mm, axis=0).prod() / MOST_VOXELS) ** (1 / 3), 0.5)
    grid = extended(lattice_of(organ, spacing_mm), box_mm)
    mask = organ.mask_on(grid)
    index = np.argwhere(mask)
    overlap = index[np.any([group.holds(grid.positions_mm(index)) for group in groups], axis=0)]
    freed = int(FREED_SHARE * free_mm3 / grid.voxel_mm3)
    if len(overlap) <= freed:
        return None
    inside_mm = np.vstack([lesion.ptv.inside_mm for group in groups for lesion in group.lesions])
    rest_mm = inside_mm[~organ.contains(inside_mm)]
    rest_mm = rest_mm[spread(len(rest_mm), 8000)] if len(rest_mm) else inside_mm.mean(axis=0, keepdims=True)
    nearest_first = np.argsort(distances_mm(grid.positions_mm(overlap), rest_mm), kind="stable")
    mask[tuple(overlap[nearest_first[:freed]].T)] = False
    return VoxelShape.from_mask(mask, grid)


def _nearest_mm(shape: Shape, groups: Sequence[Group]) -> Floats:
    """A few points all over, and many where the shape comes nearest to each group."""
    whole = shape.samples(4000)
    found = [evenly_mm(whole.points_mm, POINTS / 4)]
    for group in groups:
        distance_mm = group.distance_mm(whole.points_mm)
        box_mm = bounds_of(whole.points_mm[distance_mm <= distance_mm.min() + NEAR_MM])
        is_close = distance_mm.min() < CLOSE_MM
        near_mm = shape.samples(30_000 if is_close else 2000, widened(box_mm, whole.mm3.max() ** (1 / 3))).points_mm
        near_mm = near_mm[spread(len(near_mm), 8000)]
        distance_mm = group.distance_mm(near_mm)
        near_mm = near_mm[distance_mm <= distance_mm.min() + NEAR_MM]
        skin = _on_skin(shape, near_mm)  # where a dose that falls into an organ is highest
        found += [evenly_mm(near_mm[part], POINTS if is_close else POINTS / 12) for part in (skin, ~skin)]
    return np.vstack(found)


def _skin_mm(shape: Shape, groups: Sequence[Group]) -> Floats:
    """A limit that costs coverage is pressed all over the skin near a target, and first where that juts out."""
    found = []
    for group in groups:
        near_mm = shape.samples(200_000, widened(group.bounds_mm, SKIN_REACH_MM)).points_mm
        near_mm = near_mm[_on_skin(shape, near_mm)]
        near_mm = near_mm[group.distance_mm(near_mm) < SKIN_REACH_MM]
        exposure = np.count_nonzero(~shape.contains(near_mm[:, None] + _BALL_MM), axis=1)
        found.append(peaks_mm(near_mm, exposure, SKIN_CELL_MM))
    skin_mm = np.vstack(found)
    return skin_mm[curve_order(skin_mm)]


def _on_skin(shape: Shape, inside_mm: Floats) -> Mask:
    beside_mm = inside_mm[:, None] + SKIN_MM * np.vstack([np.eye(3), -np.eye(3)])
    return np.asarray(~shape.contains(beside_mm).all(axis=1))
