"""The overlap volume histogram of an organ against a target (Fig. 1)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from GammaPlanLib.anatomy.grid import boxes_meet
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.surface import surface_points_mm
from GammaPlanLib.support.arrays import Floats

_STEP_MM = 0.25
_ORGAN_SAMPLES = 30_000
_TARGET_SAMPLES = 400_000


@dataclass(frozen=True, eq=False)
class OverlapHistogram:
    """`volume_percent[n]` of the organ lies within `distance_mm[n]` of the target; inside, distance is negative."""

    organ: str
    target: str
    distance_mm: Floats
    volume_percent: Floats
    target_overlap_percent: float  # of the target, inside the organ


@lru_cache(maxsize=8)  # every plan of a family has the same anatomy
def overlap_histogram(organ: Structure, target: Structure) -> OverlapHistogram:
    """How much of an organ lies within each distance of a target.

    Args:
        organ: A structure, as `structure_set.find(name)` gives it.
        target: Another.

    Returns:
        `distance_mm`, which is negative inside the target, `volume_percent` and `target_overlap_percent`.
    """
    samples = organ.solid.samples(_ORGAN_SAMPLES)
    # Samples lie in planes, which would show as stairs in the curve; so each is moved about within its cell.
    moves_mm = np.random.default_rng(0).uniform(-0.5, 0.5, samples.points_mm.shape) * np.cbrt(samples.mm3)[:, None]
    from_surface_mm, _ = _surface_tree(target.solid).query(samples.points_mm + moves_mm, eps=0.01)
    signed_mm = np.where(target.solid.contains(samples.points_mm), -1, 1) * np.maximum(from_surface_mm, 1e-6)
    steps = np.ceil(signed_mm / _STEP_MM).astype(int)
    first = steps.min() - 1
    within_mm3 = np.cumsum(np.bincount(steps - first, samples.mm3))
    return OverlapHistogram(
        organ.name,
        target.name,
        (first + np.arange(len(within_mm3))) * _STEP_MM,
        100 * within_mm3 / within_mm3[-1],
        _percent_inside(target.solid, organ.solid),
    )


def _surface_tree(shape: Shape) -> Any:
    from scipy.spatial import KDTree

    spacing_mm = float(np.clip(shape.volume_mm3 ** (1 / 3) / 25, 0.3, 1.0))
    points_mm = np.vstack([surface_points_mm(piece, spacing_mm) for piece in shape.islands()])
    return KDTree(points_mm, leafsize=64)


def _percent_inside(shape: Shape, other: Shape) -> float:
    if not boxes_meet(shape.bounds_mm, other.bounds_mm):
        return 0.0
    samples = shape.samples(_TARGET_SAMPLES)
    return float(100 * samples.mm3[other.contains(samples.points_mm)].sum() / samples.mm3.sum())
