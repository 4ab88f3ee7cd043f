"""A fine dose grid round each target for which the plan's whole grid is too coarse.

Other programs read a grid linearly. That flattens the peak of a small shot, and so understates a small target's
coverage by several points.
"""

import math

import numpy as np

from GammaPlanLib.anatomy.grid import Grid, Volume, widened
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.case.case import Target
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.evaluation.plan_dose import FINE_UP_TO_CC, FINEST_UP_TO_CC, SPACINGS_MM, USUAL_VOXELS
from GammaPlanLib.support.arrays import Floats

COVERAGE_POINTS = 0.7  # by which a grid's coverage may differ from that of the shots; with the sampling, under 1
FINEST_MM = 0.125
MOST_VOXELS = 8_000_000
_MARGIN_MM, _MARGIN_PER_DIAMETER = 5.0, 0.2  # holds the half-prescription isodose of a conformal plan
_POINTS = 10_000
_SCATTER_MM = 0.25


def target_grids(judgement: Judgement, whole: Volume) -> dict[str, Volume]:
    """By the target's name. `whole` is the dose of the judged shots, as it is written."""
    grids = {target.name: _fine_enough(judgement, target, whole) for target in judgement.case.targets}
    return {name: dose for name, dose in grids.items() if dose is not whole}


def box_round(target: Target) -> Floats:
    return widened(target.ptv.solid.bounds_mm, _MARGIN_MM + _MARGIN_PER_DIAMETER * _diameter_mm(target))


def scattered_points(shape: Shape) -> Floats:
    """Points that fill a shape evenly, and lie on no lattice: one would meet the nodes of a grid, or miss them all."""
    samples, random = shape.samples(_POINTS), np.random.default_rng(0)
    points_mm = random.choice(samples.points_mm, _POINTS, p=samples.mm3 / samples.mm3.sum())
    cell_mm = min(float(np.cbrt(samples.mm3.mean())), 2 * _SCATTER_MM)
    scattered_mm = points_mm + random.uniform(-cell_mm / 2, cell_mm / 2, points_mm.shape)
    return np.where(shape.contains(scattered_mm)[:, None], scattered_mm, points_mm)


def _fine_enough(judgement: Judgement, target: Target, whole: Volume) -> Volume:
    """As fine as the whole grid would be for this target alone, and finer for as long as its coverage is off."""
    (field,) = judgement.dose.shots

    def grid_of(spacing_mm: float) -> Grid:
        return field.engine.grid_around(box_round(target), spacing_mm)

    def can_halve(spacing_mm: float, finest_mm: float, most_voxels: int) -> bool:
        return spacing_mm / 2 >= finest_mm and math.prod(grid_of(spacing_mm / 2).shape) <= most_voxels

    def painted(spacing_mm: float) -> Volume:
        return field.engine.on_grid(field.plan, grid_of(spacing_mm), field.nested)

    whole_mm = spacing_mm = round(float(whole.grid.spacing_mm[0]), 6)
    needed_mm = SPACINGS_MM[int(np.searchsorted([FINEST_UP_TO_CC, FINE_UP_TO_CC], target.ptv.volume_cc))]
    while can_halve(spacing_mm, needed_mm, USUAL_VOXELS):
        spacing_mm /= 2
    dose = whole if spacing_mm == whole_mm else painted(spacing_mm)
    if target.point_lps_mm:
        return dose

    points_mm = scattered_points(target.ptv.solid)
    true_percent = _coverages_percent(judgement.dose_at(points_mm), target)
    while can_halve(spacing_mm, FINEST_MM, MOST_VOXELS):
        read_percent = _coverages_percent(dose.at(points_mm), target)
        if np.abs(read_percent - true_percent).max() <= COVERAGE_POINTS:
            break
        spacing_mm /= 2
        dose = painted(spacing_mm)
    return dose


def _coverages_percent(dose_gy: Floats, target: Target) -> Floats:
    """V100 and V95."""
    return np.array([100 * np.mean(dose_gy >= share * target.prescription_gy) for share in (1.0, 0.95)])


def _diameter_mm(target: Target) -> float:
    """Of a ball with its volume."""
    return float(np.cbrt(6 / np.pi * target.ptv.solid.volume_mm3))
