"""The penalty's terms for the organs' limits."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.anatomy.grid import bounds_of, in_box, widened
from GammaPlanLib.arrays import Floats
from GammaPlanLib.planning.goals.demands import KEPT_HEADROOM, Demands, OrganLimit
from GammaPlanLib.planning.goals.lesions import Group
from GammaPlanLib.planning.goals.penalty import Sampling, Side, Term
from GammaPlanLib.planning.goals.sketch import curve_order, distances_mm, spread, squared_distances_mm2
from GammaPlanLib.planning.goals.tuning import Tuning

POINT_STIFFNESS = 2.0
MEAN_STIFFNESS = 100.0
POINTWISE_MM3 = 5.0  # a limit on a volume this small is a limit on every point
NEAR_MM = 1.5  # beyond an organ's closest approach
RIPPLE = 0.025  # no dose is flat enough to stay closer than this under a limit
CLOSE_MM = 6.0
SKIN_MM = 0.4
POINTS = 200
MEAN_POINTS = 400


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
            skin = ~shape.contains(near_mm[:, None] + SKIN_MM * np.vstack([np.eye(3), -np.eye(3)])).all(axis=1)
            for part_mm in (near_mm[skin], near_mm[~skin]):
                found.append(part_mm[curve_order(part_mm)][spread(len(part_mm), POINTS if is_close else POINTS / 12)])
        limit.watched_mm = np.vstack(found)


def watch_by_rank(limit: OrganLimit, points_mm: Floats, mm3: Floats, heat: Floats) -> None:
    """A dose-to-volume limit lets the hottest part go, and holds the layer round it."""
    assert limit.volume_mm3 is not None
    order = np.argsort(-heat, kind="stable")
    first, last = np.searchsorted(np.cumsum(mm3[order]), [0.9 * limit.volume_mm3, 1.5 * limit.volume_mm3])
    first = min(first, len(order) - 1)
    layer_mm = points_mm[order[first : max(last, first + POINTS // 4)]]
    limit.watched_mm = layer_mm[curve_order(layer_mm)][spread(len(layer_mm), 3 * POINTS)]


def organ_terms(group: Group, demands: Demands, tuning: Tuning, sampling: Sampling) -> list[Term]:
    """Terms on a mean come last."""
    terms, detail, phase = [], sampling.detail, sampling.phase
    for limit in demands.organs:
        level = limit.aim_gy / group.unit_gy
        # Penalties are on the share by which a limit is passed, since a low limit is passed by small doses.
        scale = limit.gain / np.clip(level, 0.1, 1.0) ** 2
        if limit.volume_mm3 is None:
            terms.append(Term(limit.watched_mm, above=Side(level, scale * MEAN_STIFFNESS), on_mean=True))
            continue
        density = max(detail, 1.0) if level < 1.03 else detail  # a limit that costs coverage is pressed everywhere
        points_mm = _own_share(group, limit.watched_mm, 2 * POINTS * density, phase)
        points_mm = np.vstack([points_mm, _own_share(group, limit.offenders_mm, POINTS, phase)])
        levels = np.full(len(points_mm), level)
        for kept in demands.coverage if limit.yields else ():
            if len(kept.kept_mm):
                fall = tuning.steepest_per_mm * np.maximum(distances_mm(points_mm, kept.kept_mm) - 0.2, 0)
                levels = np.maximum(levels, (KEPT_HEADROOM - fall) * kept.aim_gy / group.unit_gy)
        terms.append(Term(points_mm, above=Side(levels, scale * POINT_STIFFNESS / density)))
    return sorted(terms, key=lambda term: term.on_mean)


def reachable(points_mm: Floats, organs: Sequence[Term], tuning: Tuning) -> Floats:
    """The most dose that points can get while the organs keep their limits. Asking for more would spoil the rest."""
    most = np.full(len(points_mm), np.inf)
    for term in organs:
        levels = np.broadcast_to(term.above.level, len(term.points_mm)) - RIPPLE
        if not term.on_mean and levels.min() < 1.03:
            apart_mm = np.sqrt(np.abs(squared_distances_mm2(points_mm, term.points_mm)))
            most = np.minimum(most, (levels.astype(np.float32) + tuning.steepest_per_mm * apart_mm).min(axis=1))
    return most


def _own_share(group: Group, points_mm: Floats, wanted: float, phase: float) -> Floats:
    """A sample of points, with few of those that lie far from this group."""
    near = in_box(points_mm, widened(group.bounds_mm, 15.0))
    parts = ((points_mm[near], wanted), (points_mm[~near], wanted / 6))
    return np.vstack([part[spread(len(part), count, phase)] for part, count in parts])
