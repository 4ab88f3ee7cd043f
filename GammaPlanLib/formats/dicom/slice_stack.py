"""Puts parallel slices, in any order and at any spacing, on one regular grid."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.formats.input_files import checked_grid, damaged
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.limits import MAX_DOSE_VOXELS, check_voxel_count

ON_LATTICE_MM = 0.02
_OFF_LINE_MM = 0.5
_MOST_GROWTH = 8


def stacked(
    slices: Sequence[NDArray[Any]] | NDArray[Any], corners_mm: Floats, plane_axes_mm: Floats, path: Path, *, exact: bool
) -> Volume:
    """`corners_mm` holds each slice's first pixel. A tilted gantry gives a sheared grid.

    Uneven slices are interpolated linearly at their true positions. With `exact` the step is made fine
    enough to keep that interpolation; without, it is the usual step, which saves memory.
    """
    normal = np.cross(plane_axes_mm[1], plane_axes_mm[0])
    heights_mm = (corners_mm - corners_mm[0]) @ normal / np.linalg.norm(normal)
    order = np.argsort(heights_mm)
    heights_mm, corners_mm = heights_mm[order] - heights_mm.min(), corners_mm[order]
    if np.diff(heights_mm).min() < ON_LATTICE_MM:
        raise damaged(path, "two of its slices lie at one position")
    shares, span_mm = heights_mm / heights_mm[-1], corners_mm[-1] - corners_mm[0]
    if np.abs(corners_mm[0] + shares[:, None] * span_mm - corners_mm).max() > _OFF_LINE_MM:
        raise damaged(path, "its slices are shifted against one another")
    rows, columns = slices[0].shape
    growth = int(np.clip(MAX_DOSE_VOXELS // (len(slices) * rows * columns), 2, _MOST_GROWTH))
    steps = _step_count(heights_mm, growth if exact else None)
    check_voxel_count((steps + 1, rows, columns), f"'{path}'")
    grid = Grid((steps + 1, rows, columns), corners_mm[0], np.vstack([span_mm / steps, plane_axes_mm]))
    values = np.empty(checked_grid(grid, path).shape, np.result_type(*{one.dtype for one in slices}))
    for index, height_mm in enumerate(np.linspace(0, heights_mm[-1], steps + 1)):
        nearest = np.abs(heights_mm - height_mm).argmin()
        if abs(heights_mm[nearest] - height_mm) <= ON_LATTICE_MM:
            values[index] = slices[order[nearest]]
        else:
            above = int(np.searchsorted(heights_mm, height_mm))
            share = (height_mm - heights_mm[above - 1]) / (heights_mm[above] - heights_mm[above - 1])
            values[index] = (1 - share) * slices[order[above - 1]] + share * slices[order[above]]
    return Volume(values, grid)


def _step_count(heights_mm: Floats, growth: int | None) -> int:
    """The fewest even steps that meet every slice, or else as many as may be spent."""
    given = len(heights_mm) - 1
    usual = round(float(heights_mm[-1] / np.median(np.diff(heights_mm))))
    most = growth * given if growth else int(np.clip(usual, given, 2 * given))
    for steps in range(given, most):
        places = heights_mm / heights_mm[-1] * steps
        if np.abs(places - places.round()).max() * heights_mm[-1] / steps <= ON_LATTICE_MM:
            return steps
    return most
