"""Two lesions that overlap, each drawn on planes of its own, pass for one piece whose outline goes to and fro."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.anatomy.contours.planes import Planes
from GammaPlanLib.support.arrays import Floats

NOTCH = 0.1  # of what the planes below and above have in common: the part that the plane between them lacks
NOTCHES, AMONG_PLANES = 3, 5
DEEP_NOTCH = 0.3  # one such counts as two


def zigzag_height_mm(loops_mm: Sequence[Floats], planes: Planes) -> float | None:
    """Where the contours of one piece first go to and fro, if they do. Each plane stands as the box round its loops."""
    lows_mm, highs_mm = np.full((2, len(planes.heights_mm), 2), [[[np.inf]], [[-np.inf]]])
    for loop_mm, plane in zip(loops_mm, planes.plane_of_loop, strict=True):
        in_plane_mm = planes.frame[:2] @ loop_mm.T
        lows_mm[plane] = np.minimum(lows_mm[plane], in_plane_mm.min(axis=1))
        highs_mm[plane] = np.maximum(highs_mm[plane], in_plane_mm.max(axis=1))
    low_mm, high_mm = np.maximum(lows_mm[:-2], lows_mm[2:]), np.minimum(highs_mm[:-2], highs_mm[2:])
    common_mm2 = _area_mm2(low_mm, high_mm)
    lacking_mm2 = common_mm2 - _area_mm2(np.maximum(low_mm, lows_mm[1:-1]), np.minimum(high_mm, highs_mm[1:-1]))
    notches = np.sum([lacking_mm2 > share * common_mm2 for share in (NOTCH, DEEP_NOTCH)], axis=0)
    for first in np.flatnonzero(notches):
        if notches[first : first + AMONG_PLANES].sum() >= NOTCHES:
            return float(planes.heights_mm[first + 1])
    return None


def _area_mm2(low_mm: Floats, high_mm: Floats) -> Floats:
    return np.asarray(np.maximum(high_mm - low_mm, 0).prod(axis=1))
