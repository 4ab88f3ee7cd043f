"""Finds the box among the spots, to about a millimetre.

A plane cuts the six rods in a rectangle of 190 by 120 mm, with one more spot on each short side. Such a pattern gives a
first frame, which is then followed along the rods. The frame that gathers most spots wins.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from GammaPlanLib.fiducials import box
from GammaPlanLib.fiducials.spots import Spots
from GammaPlanLib.physics.frame import LEKSELL_CENTRE_MM
from GammaPlanLib.support.arrays import Floats, Integers, Mask

MOST_TILT_DEG = 25.0
SLACK_MM = 2.5  # how far a spot may lie from its place
NEAR_PLATE_MM = 12.0  # by the first frame, which a single plane gives
PATTERNS_TRIED = 12
REACHES_MM = (8.0, 16.0, 32.0, 64.0, 128.0)  # from the first plane, in turn
_FRONT, _LEFT = np.array([0.0, -1.0, 0.0]), np.array([1.0, 0.0, 0.0])
_RODS = np.arange(len(box.ROD_NAMES))


def rough_frame(planes: Sequence[Spots]) -> tuple[Floats | None, int]:
    """The matrix, if any plane shows the pattern, and the number of spots that lie on its rods."""
    patterns = [pattern for spots in planes if (pattern := _clearest_pattern(spots))]
    if not patterns:
        return None, 0
    patterns.sort(key=lambda pattern: -pattern.contrast.min())
    points_mm = np.vstack([spots.points_mm for spots in planes])
    followed = [_followed(pattern.points_mm, points_mm) for pattern in patterns[:PATTERNS_TRIED]]
    return max(followed, key=lambda found: found[1])


def _clearest_pattern(spots: Spots) -> Spots | None:
    """The six spots, in the order of the rods, whose dimmest is the brightest."""
    corners = _rectangles(spots.points_mm)
    if not len(corners):
        return None
    right_back, right_front, left_back, left_front = corners.T
    right, right_contrast = _between(spots, right_back, right_front)
    left, left_contrast = _between(spots, left_back, left_front)
    dimmest = np.min([*spots.contrast[corners.T], right_contrast, left_contrast], axis=0)
    best = int(dimmest.argmax())
    if dimmest[best] <= 0:
        return None
    six = np.array([right_back, right, right_front, left_back, left, left_front])[:, best]
    return Spots(spots.points_mm[six], spots.contrast[six])


def _rectangles(points_mm: Floats) -> Integers:
    """[rectangle, 4]: the numbers of the right back, right front, left back and left front spots."""
    if len(points_mm) < len(_RODS):
        return np.empty((0, 4), int)
    lengths_mm = cdist(points_mm, points_mm)
    cosine = np.cos(np.radians(MOST_TILT_DEG))

    def are_apart(length_mm: float, direction: Floats) -> Mask:
        fits = (lengths_mm > length_mm - SLACK_MM) & (lengths_mm < length_mm / cosine + SLACK_MM)
        along_mm = points_mm @ direction
        return np.asarray(fits & (along_mm - along_mm[:, None] > cosine * lengths_mm))

    back, front = np.nonzero(are_apart(box.HIGH_MM - box.LOW_MM, _FRONT))
    side, left_back = np.nonzero(are_apart(box.LEFT_X_MM - box.RIGHT_X_MM, _LEFT)[back])
    back, front = back[side], front[side]
    to_front_mm, to_left_mm = points_mm[front] - points_mm[back], points_mm[left_back] - points_mm[back]
    missed_mm, left_front = KDTree(points_mm).query(points_mm[front] + to_left_mm, distance_upper_bound=SLACK_MM)
    skew = (to_front_mm * to_left_mm).sum(axis=1)
    skew /= lengths_mm[back, front] * lengths_mm[back, left_back]
    is_rectangle = (missed_mm < SLACK_MM) & (np.abs(skew) < 1 - cosine**2)
    return np.column_stack([back, front, left_back, left_front])[is_rectangle]


def _between(spots: Spots, back: Integers, front: Integers) -> tuple[Integers, Floats]:
    """The clearest spot on each line from a back spot to a front one, and its contrast: 0 if there is none."""
    points_mm = spots.points_mm
    lengths_mm = np.linalg.norm(points_mm[front] - points_mm[back], axis=1, keepdims=True)
    directions = (points_mm[front] - points_mm[back]) / lengths_mm
    offsets_mm = points_mm - points_mm[back, None]
    along_mm = np.einsum("lpx,lx->lp", offsets_mm, directions)
    aside_mm2 = (offsets_mm**2).sum(axis=-1) - along_mm**2
    is_between = (aside_mm2 < SLACK_MM**2) & (np.minimum(along_mm, lengths_mm - along_mm) > box.MERGED_MM)
    contrast = np.where(is_between, spots.contrast, 0)
    return contrast.argmax(axis=1), contrast.max(axis=1)


def _followed(pattern_mm: Floats, points_mm: Floats) -> tuple[Floats, int]:
    """A diagonal's place between its neighbours tells the height. The tilt shows only as the rods are followed."""
    back_mm, diagonal_mm, front_mm = pattern_mm.reshape(2, 3, 3).transpose(1, 0, 2)
    share = np.linalg.norm(diagonal_mm - back_mm, axis=1) / np.linalg.norm(front_mm - back_mm, axis=1)
    z_mm = box.LOW_MM + share * (box.HIGH_MM - box.LOW_MM)
    matrix = box.rigid_fit(pattern_mm, box.on_rods(_RODS, np.repeat(z_mm, 3)))
    from_middle_mm = np.abs(box.moved(points_mm, matrix)[:, 0] - LEKSELL_CENTRE_MM)
    points_mm = points_mm[np.abs(from_middle_mm - (box.LEFT_X_MM - LEKSELL_CENTRE_MM)) < NEAR_PLATE_MM]
    for reach_mm in REACHES_MM:
        leksell_mm = box.moved(points_mm, matrix)
        rods, distances_mm = box.nearest_rods(leksell_mm)
        is_near = np.abs(leksell_mm[:, 2] - z_mm[rods // 3]) < reach_mm
        is_in_box = (leksell_mm[:, 2] > box.LOW_MM) & (leksell_mm[:, 2] < box.HIGH_MM)
        chosen = is_near & is_in_box & (distances_mm < SLACK_MM)
        if chosen.sum() >= len(_RODS):
            matrix = box.fit_to_rods(points_mm[chosen], rods[chosen], matrix)
    return matrix, int(chosen.sum())
