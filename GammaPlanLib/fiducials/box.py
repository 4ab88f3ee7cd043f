"""The six rods of the Leksell box, and the rigid fit of points to them.

Each side plate holds an N: a back rod, a front rod, and a diagonal that runs from the top of the back rod to the
foot of the front one. A matrix here is 4 x 4, and takes the image's LPS to Leksell coordinates.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from GammaPlanLib.physics.frame import LEKSELL_CENTRE_MM
from GammaPlanLib.support.arrays import Floats, Integers

RIGHT_X_MM, LEFT_X_MM = 5.0, 195.0
LOW_MM, HIGH_MM = 40.0, 160.0  # of Y, from the back rod to the front one; and of Z, from top to foot
MERGED_MM = 10.0  # this near to their ends, two rods run into each other

ROD_NAMES = tuple(f"{side} {rod}" for side in ("right", "left") for rod in ("back", "diagonal", "front"))
_TOP_Y_MM, _FOOT_Y_MM = (LOW_MM, LOW_MM, HIGH_MM), (LOW_MM, HIGH_MM, HIGH_MM)
ROD_TOPS_MM = np.array([(x, y, LOW_MM) for x in (RIGHT_X_MM, LEFT_X_MM) for y in _TOP_Y_MM])
ROD_FEET_MM = np.array([(x, y, HIGH_MM) for x in (RIGHT_X_MM, LEFT_X_MM) for y in _FOOT_Y_MM])
_ALONG = (ROD_FEET_MM - ROD_TOPS_MM) / np.linalg.norm(ROD_FEET_MM - ROD_TOPS_MM, axis=1, keepdims=True)
ROD_AXES = np.array([[along, (1, 0, 0), np.cross(along, (1, 0, 0))] for along in _ALONG])  # along, then two across

_FIT_STEPS = 5  # of Gauss and Newton; the problem is nearly linear


def moved(points_mm: Floats, matrix: Floats) -> Floats:
    return np.asarray(points_mm @ matrix[:3, :3].T + matrix[:3, 3])


def rigid_fit(image_mm: Floats, leksell_mm: Floats) -> Floats:
    """The matrix that lays points on their partners with the least sum of squares. It never mirrors."""
    image_centre_mm, leksell_centre_mm = image_mm.mean(axis=0), leksell_mm.mean(axis=0)
    turn = Rotation.align_vectors(leksell_mm - leksell_centre_mm, image_mm - image_centre_mm)[0].as_matrix()
    return _matrix(turn, leksell_centre_mm - turn @ image_centre_mm)


def on_rods(rods: Integers, z_mm: Floats) -> Floats:
    """The Leksell coordinates of rods, which are numbered as in `ROD_NAMES`, at these heights."""
    share = (z_mm - LOW_MM) / (HIGH_MM - LOW_MM)
    return np.asarray(ROD_TOPS_MM[rods] + share[:, None] * (ROD_FEET_MM - ROD_TOPS_MM)[rods])


def offsets_mm(leksell_mm: Floats, rods: Integers) -> Floats:
    """[point, 2]: how far each point lies from its rod, in the two directions across it."""
    return np.asarray(np.einsum("pax,px->pa", ROD_AXES[rods, 1:], leksell_mm - ROD_TOPS_MM[rods]))


def distances_mm(leksell_mm: Floats, rods: Integers) -> Floats:
    return np.asarray(np.linalg.norm(offsets_mm(leksell_mm, rods), axis=1))


def nearest_rods(leksell_mm: Floats) -> tuple[Integers, Floats]:
    """Each point's nearest rod, and its distance from that."""
    from_each_mm = np.array([distances_mm(leksell_mm, np.full(len(leksell_mm), rod)) for rod in range(len(ROD_NAMES))])
    return from_each_mm.argmin(axis=0), from_each_mm.min(axis=0)


def fit_to_rods(image_mm: Floats, rods: Integers, start: Floats) -> Floats:
    """The matrix near `start` with the least sum of squared distances from the points to their rods."""
    matrix = start
    for _ in range(_FIT_STEPS):
        leksell_mm = moved(image_mm, matrix)
        slopes = across_rods(rigid_motions(leksell_mm), rods)
        step = np.linalg.lstsq(slopes, -offsets_mm(leksell_mm, rods).ravel(), rcond=1e-6)[0]
        turn, centre_mm = Rotation.from_rotvec(step[3:]).as_matrix(), np.full(3, LEKSELL_CENTRE_MM)
        matrix = _matrix(turn, centre_mm - turn @ centre_mm + step[:3]) @ matrix
    return matrix


def rigid_motions(leksell_mm: Floats) -> Floats:
    """[point, xyz, 6]: how points move with three shifts, and three small turns about the frame's centre."""
    shifts = np.broadcast_to(np.eye(3), (len(leksell_mm), 3, 3))
    turns = np.stack([np.cross(axis, leksell_mm - LEKSELL_CENTRE_MM) for axis in np.eye(3)], axis=-1)
    return np.concatenate([shifts, turns], axis=-1)


def across_rods(motions: Floats, rods: Integers) -> Floats:
    """[2 x point, motion]: the part of each motion that changes `offsets_mm`."""
    return np.asarray((ROD_AXES[rods, 1:] @ motions).reshape(-1, motions.shape[-1]))


def _matrix(turn: Floats, shift_mm: Floats) -> Floats:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = turn, shift_mm
    return matrix
