"""Our physics for another's optimiser: points, their dose rates, and the plan that delivers given sector times."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.physics.kernels import KERNELS
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.planning.paper.composite import composite_shots
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields, Range
from GammaPlanLib.support.limits import MAX_DOSE_VOXELS

MAX_MATRIX_ENTRIES = 1_000_000_000  # 4 GB
SPACING = Range(0.05, 50, "mm")
_TICKS_PER_S = 1000  # times that differ by less are a solver's noise, and must not make shots of their own


def points_in(case: Case, structure: str, spacing_mm: float = 1.0) -> Floats:
    """The points of a cubic lattice that lie in a structure. All structures share the lattice of one spacing.

    Args:
        case: From `build_case`.
        structure: Its name. That of an organ with `minus_targets` gives the whole organ; add " without targets".
        spacing_mm: From one point to the next.

    Returns:
        One row of LPS millimetres for each point.
    """
    spacing_mm = Fields({"spacing_mm": spacing_mm}, "the points", None).number("spacing_mm", SPACING)
    shape = case.structure_set.find(structure).solid
    grid = Grid.around(shape.bounds_mm, spacing_mm)
    if np.prod(grid.shape, dtype=float) > MAX_DOSE_VOXELS:
        raise InputError(f"'{structure}' is too large for points {spacing_mm:g} mm apart. Choose a larger spacing.")
    points_mm = grid.positions_mm(np.argwhere(shape.mask_on(grid)))
    if not len(points_mm):
        raise InputError(f"'{structure}' lies between points {spacing_mm:g} mm apart. Choose a smaller spacing.")
    return points_mm


def dose_rate_matrix(case: Case, isocentres: Sequence[Isocentre] | ArrayLike, points_mm: ArrayLike) -> Floats:
    """The dose that one second of each sector gives to each point, so that `matrix @ seconds` is the dose in Gy.

    As everywhere, seconds are those of one fraction and the dose is that of all fractions.

    Args:
        case: Gives the head, the machine, the frame, the fractions and the day's dose rate.
        isocentres: `Isocentre`s, or one row of LPS millimetres for each.
        points_mm: One row of LPS millimetres for each point. Those outside the head and the organs get no dose.

    Returns:
        A row for each point, and 24 columns for each isocentre: sectors 1 to 8 at 4 mm, then at 8, then at 16 mm.
    """
    isocentres_mm, points_mm = _isocentres_mm(case, isocentres), _rows_mm(points_mm, "points")
    if KERNELS * len(isocentres_mm) * len(points_mm) > MAX_MATRIX_ENTRIES:
        raise InputError(
            f"The matrix of {len(isocentres_mm):,} isocentres and {len(points_mm):,} points would have over "
            f"{MAX_MATRIX_ENTRIES:,} entries. Take fewer points, or ask for it in parts."
        )
    rates = engine_of(case).exact_sector_rates(isocentres_mm, points_mm)
    rates *= case.protocol.fractions * case.dose_rate_gy_per_min / 60
    return rates.reshape(len(points_mm), -1)


def plan_of_sector_times(case: Case, isocentres: Sequence[Isocentre] | ArrayLike, seconds: ArrayLike) -> Plan:
    """The shots that deliver given sector times, to the millisecond and in the least beam-on time.

    A shot too short for the machine is kept, so `result_of_plan` shows its dose and the goal that it misses.

    Args:
        case: As for `dose_rate_matrix`.
        isocentres: As for `dose_rate_matrix`.
        seconds: Of one fraction, one for each column of the matrix; or as [isocentre, collimator, sector].

    Returns:
        A plan for `result_of_plan`.
    """
    isocentres_mm = _isocentres_mm(case, isocentres)
    count = len(isocentres_mm)
    times_s = _numbers(seconds, "sector times")
    if times_s.shape not in ((count * KERNELS,), (count, KERNELS), (count, 3, 8)):
        raise InputError(
            f"The sector times have the shape {times_s.shape}. "
            f"For {count} isocentres, give {count * KERNELS} in a row, or the shape {(count, 3, 8)}."
        )
    ticks = np.rint(times_s * _TICKS_PER_S).reshape(count, KERNELS)
    if ticks.min() < 0 or not ticks.any():
        raise InputError(
            f"The sector times run from {times_s.min():g} to {times_s.max():g} s. "
            "None may be negative, and one must be above 0."
        )
    shots = [
        Shot((x, y, z), sectors_mm, duration / _TICKS_PER_S)
        for (x, y, z), own in zip(isocentres_mm.tolist(), ticks, strict=True)
        for sectors_mm, duration in composite_shots(own)
    ]
    return case.plan_of(tuple(shots))


def _isocentres_mm(case: Case, isocentres: object) -> Floats:
    if isinstance(isocentres, list | tuple):
        isocentres = [one.position_lps_mm if isinstance(one, Isocentre) else one for one in isocentres]
    isocentres_mm = _rows_mm(isocentres, "isocentres")
    outside = np.flatnonzero(~engine_of(case).outline.contains(isocentres_mm))
    if len(outside):
        raise InputError(f"Isocentre {outside[0] + 1} lies outside the head outline. Give it in LPS millimetres.")
    return isocentres_mm


def _rows_mm(given: object, what: str) -> Floats:
    rows_mm = np.atleast_2d(_numbers(given, what))
    if rows_mm.shape[1:] != (3,) or not len(rows_mm):
        raise InputError(f"The {what} have the shape {rows_mm.shape}. Give one row of x, y and z for each.")
    return rows_mm


def _numbers(given: object, what: str) -> Floats:
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise InputError(f"The {what} are not all finite numbers. Give them as an array without NaN.")
    return values
