"""What a fit of the box must pass before it is given as a frame."""

import numpy as np

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.fiducials import box
from GammaPlanLib.fiducials.markers import STEP_MM, Markers
from GammaPlanLib.physics.frame import LEKSELL_CENTRE_MM
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError

SHORTEST_ROD_MM = 20.0
NOTABLE_MEAN_MM, MOST_MEAN_MM = 0.5, 0.7  # real series leave 0.2 to 0.4
MOST_ROD_MEAN_MM = 1.0
MOST_STRAY_SHARE = 0.15
MOST_STRETCH_MM = 1.5  # over the part of the box that is seen
MOST_ERROR_MM = 0.3  # that noise or coarse voxels may cause, anywhere within the next
HEAD_RADIUS_MM = 70.0
STANDARD_ERRORS = 2.5
_DISTORTED = "Check the image's voxel size and distortion correction, and that the box sat firmly on the frame."


def check_rods_seen(markers: Markers) -> None:
    lengths_mm = STEP_MM * np.bincount(markers.rods, minlength=len(box.ROD_NAMES))
    if short := [name for name, seen_mm in zip(box.ROD_NAMES, lengths_mm, strict=True) if seen_mm < SHORTEST_ROD_MM]:
        which = "none does" if len(short) == len(box.ROD_NAMES) else f"these do not: {', '.join(short)}"
        raise InputError(
            f"Too few rods of a Leksell box were found. All six must show clearly over {SHORTEST_ROD_MM:g} mm, but "
            f"{which}. Give a longer series that was taken with the box and holds both side plates."
        )


def checked_fit(used: Markers, measured: int, matrix: Floats, grid: Grid) -> tuple[str, ...]:
    """Warnings, for a fit that is not refused. `used` are those of the `measured` markers that lie on their rods."""
    leksell_mm = box.moved(used.points_mm, matrix)
    distances_mm = box.distances_mm(leksell_mm, used.rods)
    mean_mm, strays = distances_mm.mean(), measured - len(used.rods)
    if strays > MOST_STRAY_SHARE * measured:
        raise _poor_fit(f"{strays} of {measured} markers lie off the rods")
    if mean_mm > MOST_MEAN_MM:
        raise _poor_fit(f"the markers lie {mean_mm:.2f} mm from the rods on average, and {MOST_MEAN_MM:g} is the limit")
    check_rods_seen(used)
    for rod, name in enumerate(box.ROD_NAMES):
        if (own_mm := distances_mm[used.rods == rod].mean()) > MOST_ROD_MEAN_MM:
            raise _poor_fit(f"the {name} rod lies {own_mm:.1f} mm from its place")
    stretch = _stretch(leksell_mm, used)
    for axis, own, seen_mm in zip("XYZ", stretch, np.ptp(leksell_mm, axis=0), strict=True):
        if abs(own) * seen_mm > MOST_STRETCH_MM:
            raise _poor_fit(f"the box is {100 * (1 + own):.1f} % of its true size along {axis}")
    if (error_mm := STANDARD_ERRORS * _standard_error_mm(leksell_mm, used)) > MOST_ERROR_MM:
        raise InputError(
            f"The rods fix the frame only to {error_mm:.2f} mm, and {MOST_ERROR_MM:g} mm is needed. "
            "Give a series that shows more of the box's length, or has less noise."
        )
    if (error_mm := _voxel_error_mm(leksell_mm, used, matrix, grid)) > MOST_ERROR_MM:
        raise InputError(
            f"The rods run along slices that are too thick for them, so the frame could be {error_mm:.1f} mm off. "
            "Give an axial series, or one with thinner slices."
        )
    if mean_mm > NOTABLE_MEAN_MM:
        return (f"The markers lie {mean_mm:.2f} mm from the rods on average, which is more than usual. {_DISTORTED}",)
    return ()


def _poor_fit(cause: str) -> InputError:
    return InputError(f"The Leksell box fits the image poorly: {cause}. {_DISTORTED}")


def _stretch(leksell_mm: Floats, used: Markers) -> Floats:
    """Along X, Y and Z. A wrong slice spacing moves only the diagonals, so the mean distance hardly shows it."""
    stretches = (leksell_mm - LEKSELL_CENTRE_MM)[:, :, None] * np.eye(3)
    slopes = box.across_rods(np.concatenate([box.rigid_motions(leksell_mm), stretches], axis=-1), used.rods)
    return np.asarray(np.linalg.lstsq(slopes, box.offsets_mm(leksell_mm, used.rods).ravel(), rcond=None)[0][-3:])


def _standard_error_mm(leksell_mm: Floats, used: Markers) -> float:
    """The largest within the head, as the markers' scatter about their rods implies."""
    slopes = box.across_rods(box.rigid_motions(leksell_mm), used.rods)
    covariance = np.mean(box.offsets_mm(leksell_mm, used.rods) ** 2) * np.linalg.inv(slopes.T @ slopes)
    motions = box.rigid_motions(LEKSELL_CENTRE_MM + HEAD_RADIUS_MM * np.vstack([np.eye(3), -np.eye(3)]))
    return float(np.sqrt(np.einsum("pxi,ij,pxj->p", motions, covariance, motions).max()))


def _voxel_error_mm(leksell_mm: Floats, used: Markers, matrix: Floats, grid: Grid) -> float:
    """A thin rod that stays within one layer of voxels may lie anywhere in it, and leaves no scatter to show that."""
    upright = box.ROD_AXES[used.rods, 0, 1] == 0
    on_rods_mm = box.on_rods(used.rods, leksell_mm[:, 2])[upright]
    index = grid.index_of(box.moved(on_rods_mm, np.linalg.inv(matrix)))
    rods = used.rods[upright]
    # 1 where a rod keeps its place within the voxels of an axis, and 0 where it passes through them.
    in_step = np.mean([np.abs(np.exp(2j * np.pi * index[rods == rod]).mean(axis=0)) for rod in np.unique(rods)], axis=0)
    across_mm = np.linalg.norm((grid.axes_mm @ matrix[:3, :3].T)[:, :2], axis=1)
    play_mm = across_mm / 2 - np.median(used.widths_mm) / 3  # as found on drawn rods of 1 to 4 mm
    return float((in_step * play_mm).max())
