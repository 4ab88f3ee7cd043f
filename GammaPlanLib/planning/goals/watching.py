"""Which of an organ's points stand for it in the optimiser."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.anatomy.grid import bounds_of, widened
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.arrays import Floats, Mask
from GammaPlanLib.planning.goals.demands import OrganLimit
from GammaPlanLib.planning.goals.lesions import Group
from GammaPlanLib.planning.goals.sketch import curve_order, peaks_mm, spread

POINTWISE_MM3 = 5.0  # a limit on a volume this small is a limit on every point
COSTLY_LEVEL = 1.03  # of the prescription; a lower limit beside a target costs coverage
NEAR_MM = 1.5  # beyond an organ's closest approach
CLOSE_MM = 6.0
SKIN_MM = 0.4
SKIN_REACH_MM = 2.5  # from a target
SKIN_CELL_MM = 1.5  # holds one watched point
POINTS = 200
MEAN_POINTS = 400

_CUBE = np.argwhere(np.ones((3, 3, 3))) - 1.0
_BALL_MM = _CUBE / np.maximum(np.linalg.norm(_CUBE, axis=1, keepdims=True), 1)


def watch_by_distance(limit: OrganLimit, groups: Sequence[Group]) -> None:
    """Before there is a dose, take the parts of an organ nearest to the targets for its hottest."""
    shape = limit.organ.structure.solid
    whole = shape.samples(4000)
    whole_mm = whole.points_mm[curve_order(whole.points_mm)]
    if limit.volume_mm3 is None:
        limit.watched_mm = whole_mm[spread(len(whole_mm), MEAN_POINTS)]
    elif limit.volume_mm3 > POINTWISE_MM3:
        distance_mm = np.min([group.distance_mm(whole.points_mm) for group in groups], axis=0)
        watch_by_rank(limit, whole.points_mm, whole.mm3, -distance_mm)
    else:
        found = [whole_mm[spread(len(whole_mm), POINTS / 4)]]
        for group in groups:
            distance_mm = group.distance_mm(whole.points_mm)
            box_mm = bounds_of(whole.points_mm[distance_mm <= distance_mm.min() + NEAR_MM])
            is_close = distance_mm.min() < CLOSE_MM
            near_mm = shape.samples(30_000 if is_close else 2000, widened(box_mm, whole.mm3.max() ** (1 / 3))).points_mm
            near_mm = near_mm[spread(len(near_mm), 8000)]
            distance_mm = group.distance_mm(near_mm)
            near_mm = near_mm[distance_mm <= distance_mm.min() + NEAR_MM]
            # A dose that falls into an organ is highest on its skin.
            skin = _on_skin(shape, near_mm)
            for part_mm in (near_mm[skin], near_mm[~skin]):
                found.append(part_mm[curve_order(part_mm)][spread(len(part_mm), POINTS if is_close else POINTS / 12)])
        limit.watched_mm = np.vstack(found)


def watch_skin(limit: OrganLimit, groups: Sequence[Group]) -> None:
    """A limit that costs coverage is pressed all over the skin near a target, and first where that juts out."""
    is_pointwise = limit.volume_mm3 is not None and limit.volume_mm3 <= POINTWISE_MM3
    if not is_pointwise or limit.level_gy >= COSTLY_LEVEL * max(group.unit_gy for group in groups):
        return
    shape, found = limit.organ.structure.solid, []
    for group in groups:
        near_mm = shape.samples(200_000, widened(group.bounds_mm, SKIN_REACH_MM)).points_mm
        near_mm = near_mm[_on_skin(shape, near_mm)]
        near_mm = near_mm[group.distance_mm(near_mm) < SKIN_REACH_MM]
        exposure = np.count_nonzero(~shape.contains(near_mm[:, None] + _BALL_MM), axis=1)
        found.append(peaks_mm(near_mm, exposure, SKIN_CELL_MM))
    skin_mm = np.vstack(found)
    limit.skin_mm = skin_mm[curve_order(skin_mm)]


def watch_by_rank(limit: OrganLimit, points_mm: Floats, mm3: Floats, heat: Floats) -> None:
    """A dose-to-volume limit lets the hottest part go, and holds the layer round it."""
    assert limit.volume_mm3 is not None
    order = np.argsort(-heat, kind="stable")
    first, last = np.searchsorted(np.cumsum(mm3[order]), [0.9 * limit.volume_mm3, 1.5 * limit.volume_mm3])
    first = min(first, len(order) - 1)
    layer_mm = points_mm[order[first : max(last, first + POINTS // 4)]]
    limit.watched_mm = layer_mm[curve_order(layer_mm)][spread(len(layer_mm), 3 * POINTS)]


def _on_skin(shape: Shape, inside_mm: Floats) -> Mask:
    beside_mm = inside_mm[:, None] + SKIN_MM * np.vstack([np.eye(3), -np.eye(3)])
    return np.asarray(~shape.contains(beside_mm).all(axis=1))
