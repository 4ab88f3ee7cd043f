"""The frame of a patient in a mask, from points whose Leksell coordinates are known."""

import numpy as np
from numpy.typing import ArrayLike

from GammaPlanLib.fiducials.box import moved, rigid_fit
from GammaPlanLib.fiducials.found import FrameFit, as_matrix
from GammaPlanLib.physics.frame_transform import MAX_TILT_DEG
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_POSITION_MM

FEWEST_POINTS = 3
MOST_RESIDUAL_MM = 1.5
LEAST_SPREAD_MM, GOOD_SPREAD_MM = 3.0, 15.0  # the points' RMS distance from the line that fits them best
_IN_ONE_PLANE_MM = 2.0


def frame_from_points(lps_mm: ArrayLike, leksell_mm: ArrayLike) -> FrameFit:
    """Fit the Leksell frame to three or more points, for a patient who has no box.

    Args:
        lps_mm: A row of x, y and z for each point, in the image.
        leksell_mm: The Leksell X, Y and Z of the same points, as the unit's own system shows them.

    Returns:
        The frame as `image_to_leksell`, with the residuals as `distances_mm`, `mean_mm` and `worst_mm`.
    """
    image_mm, frame_mm = _checked(lps_mm), _checked(leksell_mm)
    if len(image_mm) != len(frame_mm) or len(image_mm) < FEWEST_POINTS:
        raise InputError(
            f"There are {len(image_mm)} points in the image and {len(frame_mm)} in Leksell coordinates. "
            f"Give {FEWEST_POINTS} or more, each in both."
        )
    spreads_mm = np.linalg.svd(image_mm - image_mm.mean(axis=0), compute_uv=False) / np.sqrt(len(image_mm))
    off_line_mm, off_plane_mm = np.hypot(*spreads_mm[1:]), spreads_mm[2]
    if off_line_mm < LEAST_SPREAD_MM:
        raise InputError("The points lie nearly on one line, about which the frame could turn. Add one far from it.")
    matrix = rigid_fit(image_mm, frame_mm)
    residuals_mm = np.linalg.norm(moved(image_mm, matrix) - frame_mm, axis=1)

    warnings = []
    if off_line_mm < GOOD_SPREAD_MM:
        warnings.append("The points lie close together, so the frame is uncertain far from them. Spread them out.")
    if off_plane_mm < _IN_ONE_PLANE_MM:
        warnings.append("The points lie in one plane, so they cannot show a mirrored image. Add one outside it.")
    fit = FrameFit(as_matrix(matrix), image_mm, residuals_mm, np.empty((0, 3)), tuple(warnings))
    _check(fit)
    return fit


def _check(fit: FrameFit) -> None:
    if fit.worst_mm > MOST_RESIDUAL_MM:
        raise InputError(
            f"No rigid frame fits the points: point {fit.distances_mm.argmax() + 1} is missed by {fit.worst_mm:.1f} "
            f"mm, and {MOST_RESIDUAL_MM:g} is the limit. Check each point's numbers and signs."
        )
    if fit.tilt_deg > MAX_TILT_DEG:
        raise InputError(
            f"The points turn the frame by {fit.tilt_deg:.0f} degrees against the head. Give the image's coordinates "
            "in LPS: 3D Slicer shows RAS, in which x and y have the other sign."
        )


def _checked(points_mm: ArrayLike) -> Floats:
    try:
        rows = np.array(points_mm, float)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != 3 or not (np.abs(rows) < MAX_POSITION_MM).all():
        raise InputError(f"Give {FEWEST_POINTS} or more points, each as a row of three numbers in millimetres.")
    return rows
