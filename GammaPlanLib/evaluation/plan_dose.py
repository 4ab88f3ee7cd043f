"""A plan's dose, on a grid that holds all that is judged."""

import math

import numpy as np

from GammaPlanLib.anatomy.cells import LARGEST_CELL_MM
from GammaPlanLib.anatomy.grid import Grid, Volume, bounds_of, widened
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.case.case import Case
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.kernels import KERNEL_REACH_MM
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.nested_dose import NestedDose
from GammaPlanLib.physics.shots import Plan, positions_of
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_DOSE_VOXELS

NECROSIS_GY = 12.0  # in one fraction, the volume at this dose is reported
SPACINGS_MM = (0.25, 0.5, 1.0)
USUAL_VOXELS = 2_500_000
FINEST_UP_TO_CC = 0.25  # 0.25 mm pays only for targets this small
FINE_UP_TO_CC = 10.0
SPACING_RANGE_MM = (0.05, 10.0)


def engine_of(case: Case, plan: Plan | None = None, machine: Machine | None = None) -> DoseEngine:
    """In the plan's frame, or else in the protocol's."""
    plan, organs = plan or case.plan_of(()), [organ.structure.solid for organ in case.organs]
    return DoseEngine(_head(case), machine or case.machine, plan.image_to_leksell, plan.gamma_angle_deg, organs)


def dosed_box_mm(case: Case) -> Floats:
    """Where the dose of shots may be asked for: in every structure, as far from the head as the kernels reach."""
    boxes_mm = [structure.shape.bounds_mm for structure in case.structure_set.structures if structure.shape]
    within_mm = widened(_head(case).bounds_mm, KERNEL_REACH_MM)
    return widened(bounds_of(np.vstack(boxes_mm)).clip(*within_mm), LARGEST_CELL_MM)


def plan_dose(
    case: Case,
    plan: Plan,
    spacing_mm: float | None = None,
    engine: DoseEngine | None = None,
    nested: NestedDose | None = None,
) -> Volume:
    """The grid covers the targets, the organs, the half-prescription isodose and, in one fraction, 12 Gy."""
    if spacing_mm is not None and not SPACING_RANGE_MM[0] <= spacing_mm <= SPACING_RANGE_MM[1]:
        raise InputError("The dose spacing must be from {:g} to {:g} mm. Try 1.".format(*SPACING_RANGE_MM))
    engine = engine or engine_of(case, plan)
    spacing_mm = spacing_mm or dose_spacing_mm(case)
    bounds_mm = _first_bounds_mm(case)
    if plan.shots:
        foci_mm = positions_of(plan.shots)
        foci_mm = np.clip(foci_mm, *engine.outline.bounds_mm)
        bounds_mm = bounds_of(np.vstack([bounds_mm, widened(bounds_of(foci_mm), 3.0)]))
    lowest_gy = min(target.prescription_gy for target in case.targets) / 2 * case.protocol.coverage_level
    if plan.fractions == 1 or case.is_single_dose:
        lowest_gy = min(lowest_gy, NECROSIS_GY)
    grid = engine.grid_around(bounds_mm, spacing_mm)
    while True:  # ends at the latest beyond the tissue, where the dose is zero
        _check_size(grid)
        dose = engine.on_grid(plan, grid, nested)
        hot_faces = np.array([[dose.values.take(end, axis).max() >= lowest_gy for axis in range(3)] for end in (0, -1)])
        if not hot_faces.any():
            return dose
        extra = hot_faces * math.ceil(10.0 / spacing_mm)
        grid = grid.cropped(tuple(map(slice, -extra[0], grid.shape + extra[1])))


def dose_spacing_mm(case: Case) -> float:
    """As fine as the smallest target needs and the size of the grid allows. It does not depend on the plan."""
    smallest_cc = min(target.ptv.volume_cc for target in case.targets)
    needed_mm = SPACINGS_MM[int(np.searchsorted([FINEST_UP_TO_CC, FINE_UP_TO_CC], smallest_cc))]
    box_mm3 = np.ptp(_first_bounds_mm(case), axis=0).prod()
    affordable = [step for step in SPACINGS_MM if step >= needed_mm and box_mm3 / step**3 <= USUAL_VOXELS]
    return min(affordable, default=SPACINGS_MM[-1])


def half_dose_margin_mm(volume_cc: float) -> float:
    """A generous guess at how far half the prescription reaches beyond a target."""
    return float(5.0 + 4.5 * volume_cc ** (1 / 3))


def _head(case: Case) -> Shape:
    if case.outline is None:
        raise InputError("A dose needs the head outline. Name it in the protocol as 'external'.")
    return case.outline.solid


def _first_bounds_mm(case: Case) -> Floats:
    boxes = [widened(t.ptv.solid.bounds_mm, half_dose_margin_mm(t.ptv.volume_cc)) for t in case.targets]
    boxes += [widened(target.gtv.solid.bounds_mm, 1.0) for target in case.targets if target.gtv]
    boxes += [widened(organ.structure.solid.bounds_mm, 1.0) for organ in case.organs]
    return bounds_of(np.vstack(boxes))


def _check_size(grid: Grid) -> None:
    if math.prod(grid.shape) > MAX_DOSE_VOXELS:
        raise InputError(
            f"A dose grid of {grid.spacing_mm[0]:g} mm over the targets and organs would have "
            f"{math.prod(grid.shape):,} voxels, and the limit is {MAX_DOSE_VOXELS:,}. "
            "Choose a larger spacing, or leave organs far from the head out of the protocol."
        )
