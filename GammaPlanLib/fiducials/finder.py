"""The frame of an image that shows the Leksell box: from spots to a rough frame, then markers, the fit and checks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.outline import is_ct, thinned
from GammaPlanLib.fiducials import box, checks
from GammaPlanLib.fiducials.found import FrameFit, as_matrix
from GammaPlanLib.fiducials.ghost import Ghost, ghost_in
from GammaPlanLib.fiducials.markers import Markers, markers_in
from GammaPlanLib.fiducials.search import MOST_TILT_DEG, rough_frame
from GammaPlanLib.fiducials.spots import Spots, spots_in
from GammaPlanLib.support.arrays import Floats, Mask
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, silent
from GammaPlanLib.support.threads import one_blas_thread

PLATE_HU = 150.0  # the plastic round a CT's wires lies under this
STRAY_MM, STRAY_TIMES_MEDIAN = 0.5, 4.0  # a marker beyond both is no part of its rod
MIRROR_CAUTION = (
    "The box is the same on both sides, so it cannot tell a mirrored image. Check left and right on the anatomy."
)


@one_blas_thread()
def find_frame(image: Volume, progress: Progress = silent) -> FrameFit:
    """Find the Leksell frame from the rods of the box. No box, too few rods or a poor fit raises `InputError`.

    Args:
        image: A CT in Hounsfield units or an MR, from `read_image` or a structure set's `image`.
        progress: Called with the share done and a few words.

    Returns:
        The frame as `image_to_leksell`, with `mean_mm` and `worst_mm`, the distances of the rods' centres from it.
    """
    floor = floor_of(image)
    progress(0.0, "Looking for the box")
    planes = spots_in(image, floor)
    rough, spots_on_rods = rough_frame(planes)
    if rough is None:
        raise InputError(
            "No Leksell box was found: no slice shows the three rods of both side plates. Give an image that was "
            f"taken with the box, holds both plates, and is tilted by under {MOST_TILT_DEG:g} degrees. "
            "For a patient in a mask, give points with their Leksell coordinates."
        )
    progress(0.7, "Measuring the rods")
    try:
        return _fitted(image, floor, rough)
    except InputError:
        _refuse_if_flipped(planes, spots_on_rods)
        raise


def box_warnings(fit: FrameFit) -> tuple[str, ...]:
    """For a plan whose frame was found on the way, so that nobody has looked at the fit."""
    distances = f"a mean distance of {fit.mean_mm:.2f} mm from the rods, and {fit.worst_mm:.2f} mm at worst"
    return (f"The frame is that of the Leksell box in the image, with {distances}. {MIRROR_CAUTION}", *fit.warnings)


def floor_of(image: Volume) -> float:
    """No value under this can be a rod's."""
    return PLATE_HU if is_ct(thinned(image, 4.0)) else float(np.nanmin(image.values))


def _fitted(image: Volume, floor: float, matrix: Floats) -> FrameFit:
    matrix = _fit_without_strays(_markers(image, floor, matrix), matrix)[0]
    ghost = None if floor == PLATE_HU else ghost_in(image, matrix)  # a CT has none
    markers = _markers(image, floor, matrix, ghost)  # now each cross-section is centred on its rod
    matrix, is_used = _fit_without_strays(markers, matrix)
    used = markers[is_used]
    warnings = checks.checked_fit(used, len(markers.rods), matrix, image.grid)
    distances_mm = box.distances_mm(box.moved(used.points_mm, matrix), used.rods)
    return FrameFit(as_matrix(matrix), used.points_mm, distances_mm, markers.points_mm[~is_used], warnings)


def _markers(image: Volume, floor: float, matrix: Floats, ghost: Ghost | None = None) -> Markers:
    markers = markers_in(image, floor, matrix, ghost)
    checks.check_rods_seen(markers)
    return markers


def _refuse_if_flipped(planes: Sequence[Spots], spots_on_rods: int) -> None:
    """Turned upside down, a flipped box gains its diagonals, which are a third of its spots."""
    upside_down = [replace(spots, points_mm=spots.points_mm * (1, 1, -1)) for spots in planes]
    if rough_frame(upside_down)[1] > 1.2 * spots_on_rods:
        raise InputError(
            "The diagonal rods run the wrong way for a Leksell box: the image is flipped from head to foot or from "
            "front to back. Check the patient position with which it was scanned or converted."
        )


def _fit_without_strays(markers: Markers, matrix: Floats) -> tuple[Floats, Mask]:
    for _ in range(4):
        distances_mm = box.distances_mm(box.moved(markers.points_mm, matrix), markers.rods)
        is_used = distances_mm <= max(STRAY_MM, STRAY_TIMES_MEDIAN * float(np.median(distances_mm)))
        matrix = box.fit_to_rods(markers.points_mm[is_used], markers.rods[is_used], matrix)
    return matrix, is_used
