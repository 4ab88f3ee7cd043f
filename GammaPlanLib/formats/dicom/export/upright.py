"""The dose of a tilted frame, on a grid along the patient's axes.

DICOM allows a tilted dose grid, but few programs do: plastimatch 1.9 turns it the wrong way, without a word.
"""

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid, Volume, bounds_of, widened
from GammaPlanLib.case.case import Target
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.target_grids import box_round
from GammaPlanLib.support.arrays import Floats

SPLINE_REACH = 3  # voxels over which a cubic spline feels an edge


def upright_dose(result: Result) -> Volume:
    if _is_upright(result.dose.grid):
        return result.dose
    assert result.plan, "only the dose of shots is exported"
    step_mm = float(result.dose.grid.spacing_mm[0])
    grid = Grid.around(_judged_bounds_mm(result), step_mm, margin_mm=2 * step_mm)
    # The new grid's corners lie beyond the old one, so the dose is computed anew, never padded with zeros.
    engine = engine_of(result.case, result.plan)
    wide = engine.on_grid(result.plan, engine.grid_around(widened(grid.bounds_mm, SPLINE_REACH * step_mm), step_mm))
    return _resampled(wide, grid)


def upright_part(dose: Volume, target: Target) -> Volume:
    """Of a target's own grid, which holds the box round the target."""
    if _is_upright(dose.grid):
        return dose
    step_mm = float(dose.grid.spacing_mm[0])
    return _resampled(dose, Grid.around(box_round(target), step_mm, margin_mm=-SPLINE_REACH * step_mm))


def _is_upright(grid: Grid) -> bool:
    return bool(np.allclose(grid.axes_mm, np.diag(grid.spacing_mm), atol=1e-6))


def _resampled(wide: Volume, grid: Grid) -> Volume:
    matrix, offset = (grid.axes_mm @ np.linalg.inv(wide.grid.axes_mm)).T, wide.grid.index_of(grid.origin_mm)

    def resampled(values: Floats, order: int) -> Floats:
        return np.asarray(ndimage.affine_transform(values, matrix, offset, grid.shape, order=order, mode="nearest"))

    dose_gy = resampled(wide.values, 3)  # linear interpolation would blur the penumbra a second time
    if not wide.values.all():  # but a spline overshoots where the dose drops to zero at the skin
        near_skin = resampled(ndimage.minimum_filter(wide.values, 2 * SPLINE_REACH + 1), 0) == 0
        dose_gy[near_skin] = resampled(wide.values, 1)[near_skin]
    return Volume(dose_gy, grid)


def _judged_bounds_mm(result: Result) -> Floats:
    """The box of the protocol's structures, and of every isodose that the plan's own grid holds whole."""
    case, dose = result.case, result.dose
    structures = [s for t in case.targets for s in (t.ptv, t.gtv) if s] + [organ.structure for organ in case.organs]
    rim_gy = max(dose.values.take(end, axis).max() for axis in range(3) for end in (0, -1))
    hot_mm = dose.grid.positions_mm(np.argwhere(dose.values > rim_gy))
    return bounds_of(np.vstack([hot_mm, *(structure.solid.bounds_mm for structure in structures)]))
