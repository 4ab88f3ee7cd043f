"""The penalty's terms for the organs' limits."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.anatomy.grid import in_box, widened
from GammaPlanLib.planning.direct.demands import KEPT_HEADROOM, Demands
from GammaPlanLib.planning.direct.lesions import Group
from GammaPlanLib.planning.direct.penalty import Sampling, Side, Term
from GammaPlanLib.planning.direct.sketch import distances_mm, spread, squared_distances_mm2
from GammaPlanLib.planning.direct.tuning import Tuning
from GammaPlanLib.planning.direct.watching import COSTLY_LEVEL, POINTS
from GammaPlanLib.support.arrays import Floats

POINT_STIFFNESS = 2.0
PRESSED_STIFFNESS = 20.0  # where coverage pushes against a limit
MEAN_STIFFNESS = 100.0
RIPPLE = 0.02  # no dose is flat enough to stay closer than this under a limit
SKIN_POINTS = 1200
KEPT_STEEPNESS = 0.7  # of the steepest fall, beyond an overlap that is kept covered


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
        is_costly = level < COSTLY_LEVEL
        skin_mm = limit.skin_mm[is_costly & in_box(limit.skin_mm, widened(group.bounds_mm, 4.0))]
        density = max(detail, 1.0) if is_costly else detail
        points_mm = np.vstack(
            [
                skin_mm[spread(len(skin_mm), SKIN_POINTS * min(2 * detail, 1), phase)],
                _own_share(group, limit.watched_mm, POINTS if len(skin_mm) else 2 * POINTS * density, phase),
                _own_share(group, limit.offenders_mm, POINTS, phase),
            ]
        )
        levels = np.full(len(points_mm), level)
        for kept in demands.coverage if limit.yields else ():
            if len(kept.kept_mm):
                fall = (
                    KEPT_STEEPNESS * tuning.steepest_per_mm * np.maximum(distances_mm(points_mm, kept.kept_mm) - 0.2, 0)
                )
                levels = np.maximum(levels, (KEPT_HEADROOM - fall) * kept.aim_gy / group.unit_gy)
        stiffness = PRESSED_STIFFNESS if len(skin_mm) else POINT_STIFFNESS
        terms.append(Term(points_mm, above=Side(levels, scale * stiffness / density)))
    return sorted(terms, key=lambda term: term.on_mean)


def reachable(points_mm: Floats, organs: Sequence[Term], tuning: Tuning) -> Floats:
    """The most dose that points can get while the organs keep their limits. Asking for more would spoil the rest."""
    most = np.full(len(points_mm), np.inf)
    for term in organs:
        levels = np.broadcast_to(term.above.level, len(term.points_mm)) - RIPPLE
        if not term.on_mean and levels.min() < COSTLY_LEVEL:
            apart_mm = np.sqrt(np.abs(squared_distances_mm2(points_mm, term.points_mm)))
            most = np.minimum(most, (levels.astype(np.float32) + tuning.steepest_per_mm * apart_mm).min(axis=1))
    return most


def limits_at(points_mm: Floats, demands: Demands, unit_gy: float) -> Floats:
    """The lowest costly limit of the organs that hold each point, which may lie far from any that is watched."""
    most = np.full(len(points_mm), np.inf)
    for limit in demands.organs:
        if limit.held and len(limit.skin_mm):
            inside = limit.held.contains(points_mm)
            most[inside] = np.minimum(most[inside], limit.aim_gy / unit_gy)
    return most


def _own_share(group: Group, points_mm: Floats, wanted: float, phase: float) -> Floats:
    """A sample of points, with few of those that lie far from this group."""
    near = in_box(points_mm, widened(group.bounds_mm, 15.0))
    parts = ((points_mm[near], wanted), (points_mm[~near], wanted / 6))
    return np.vstack([part[spread(len(part), count, phase)] for part, count in parts])
