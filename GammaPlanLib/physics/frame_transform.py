"""From a user's image-to-frame transform to Leksell coordinates, with the checks that it must pass."""

import numpy as np
from numpy.typing import ArrayLike

from GammaPlanLib.physics.frame import LEKSELL_AXES_IN_LPS, LEKSELL_CENTRE_MM
from GammaPlanLib.support.arrays import Floats, Matrix
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields, Range, is_list

MAX_TILT_DEG = 60.0  # the frame spaces below are half a turn apart, so at most one fits
RIGID_TOLERANCE = 1e-3  # of a length: 0.1 mm across the frame's radius, and room for rounded digits

# Leksell = axes @ point + offset, for a point of the frame space as ITK (LPS) sees it.
_FRAME_SPACES = (
    (LEKSELL_AXES_IN_LPS, LEKSELL_CENTRE_MM),  # the patient's axes, with the frame's centre at the origin
    (np.eye(3), 0.0),  # Leksell coordinates, taken as LPS
    (np.diag([-1.0, -1.0, 1.0]), 0.0),  # Leksell coordinates, taken as RAS
)


def image_to_leksell(image_to_frame_lps: ArrayLike) -> Matrix:
    """The 4 x 4 matrix from the image's LPS to Leksell coordinates. The rotation tells which frame space is meant."""
    to_frame = rigid(image_to_frame_lps, "The frame transform")
    for axes, offset_mm in _FRAME_SPACES:
        matrix = np.eye(4)
        matrix[:3] = axes @ to_frame[:3]
        matrix[:3, 3] += offset_mm
        if tilt_deg(matrix) <= MAX_TILT_DEG + 1e-6:
            return tuple(tuple(float(value) + 0.0 for value in row) for row in matrix)
    raise InputError(
        f"The frame transform tilts the frame by more than {MAX_TILT_DEG:g} degrees against the head, whether the "
        "frame space is read as the patient's axes or as Leksell coordinates. Check that it registers this image "
        "to the frame, with the patient head first and supine."
    )


def checked_frame(given: Fields, key: str) -> Matrix | None:
    """A rigid transform from LPS to Leksell coordinates."""
    if not given.has(key):
        return None
    rows, entry = given.values[key], Range(-1e4, 1e4)
    square = is_list(rows) and len(rows) == 4 and all(is_list(row) and len(row) == 4 for row in rows)
    if not (square and all(entry.holds(value) for row in rows for value in row)):
        raise given.refusal(key, "four rows of four numbers")
    matrix = np.array(rows, float)
    turn = matrix[:3, :3]
    is_rigid = np.allclose(turn @ turn.T, np.eye(3), atol=1e-3) and np.linalg.det(turn) > 0
    if not (is_rigid and np.allclose(matrix[3], [0, 0, 0, 1])):
        raise given.refusal(key, "a rotation and a shift, with no scaling or mirroring, and a last row 0, 0, 0, 1")
    if tilt_deg(matrix) > MAX_TILT_DEG + 1e-6:
        raise given.refusal(
            key,
            "a transform to Leksell axes, which run to the left, the front and the feet; "
            f"for an untilted frame its diagonal is 1, -1, -1, 1, and the tilt is at most {MAX_TILT_DEG:g} degrees",
        )
    if np.allclose(turn @ turn.T, np.eye(3), rtol=0, atol=1e-12):
        return tuple(tuple(row) for row in matrix.tolist())
    return image_to_leksell(matrix)  # typed with few digits, so made exactly rigid


def tilt_deg(to_leksell: ArrayLike) -> float:
    """The angle by which the frame is turned against the image's axes."""
    rotation = LEKSELL_AXES_IN_LPS @ np.asarray(to_leksell, float)[:3, :3]
    return float(np.degrees(np.arccos(np.clip((np.trace(rotation) - 1) / 2, -1, 1))))


def rigid(transform: ArrayLike, what: str) -> Floats:
    """The transform, freed of rounding noise, if it only turns and shifts. `what` begins a refusal."""
    try:
        matrix = np.array(transform, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (4, 4) or not np.isfinite(matrix).all() or not np.allclose(matrix[3], [0, 0, 0, 1]):
        raise InputError(f"{what} must be a 4 x 4 matrix of finite numbers whose last row is 0, 0, 0, 1.")
    left, stretch, right = np.linalg.svd(matrix[:3, :3])
    if np.abs(stretch - 1).max() > RIGID_TOLERANCE:
        raise InputError(
            f"{what} is not rigid: it changes lengths by up to {100 * np.abs(stretch - 1).max():.3g} %. "
            "Register the image again, with rotation and translation only."
        )
    if np.linalg.det(matrix[:3, :3]) < 0:
        raise InputError(
            f"{what} mirrors the head, so it is not rigid and left and right would be in doubt. "
            "Register the image again, with rotation and translation only."
        )
    matrix[:3, :3], matrix[3] = left @ right, (0, 0, 0, 1)
    return matrix
