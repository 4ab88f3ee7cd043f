"""Puts the frames of a segmentation on one lattice. It holds no empty frames, so their distances do not suffice."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from GammaPlanLib.anatomy.contours.planes import WIDEST_USUAL_SPACING_MM, Planes
from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.formats.dicom.frames import Frame
from GammaPlanLib.formats.dicom.series import Series
from GammaPlanLib.formats.input_files import Malformed, checked_grid
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.errors import InputError

_SAME_MM = 0.05
_ON_LATTICE = 0.1  # of a step
_MOST_LAYERS = 12  # in the thinnest of uneven slices


@dataclass(frozen=True, eq=False)
class Lattice:
    origin_mm: Floats
    axes_mm: Floats  # the steps from layer to layer, row to row, and column to column
    first: Integers  # the layer, row and column of each frame's first pixel
    layers: Integers  # that each frame fills: one, unless the slices are uneven
    warnings: tuple[str, ...]


def lattice_of(frames: Sequence[Frame], series: Series | None, path: Path) -> Lattice:
    in_plane_mm, normal = frames[0].axes_and_normal
    if any(np.abs(frame.axes_and_normal[0] - in_plane_mm).max() > 1e-3 for frame in frames if frame.has_own_axes):
        raise InputError(f"'{path}' has frames that differ in tilt or pixel size. Export it on one series of images.")
    corners_mm = np.array([frame.corner_mm for frame in frames])
    lowest_mm, highest_mm = corners_mm[np.argsort(corners_mm @ normal)[[0, -1]]]
    checked_grid(Grid((1, 1, 1), highest_mm, np.vstack([normal, in_plane_mm])), path)
    heights_mm = corners_mm @ normal
    faces_mm, warnings = _faces_mm(heights_mm, normal, frames[0], series, path)
    step_mm, (first, end) = _layers(faces_mm)
    rise_mm = (highest_mm - lowest_mm) @ normal
    for upwards in (normal, (highest_mm - lowest_mm) / max(rise_mm, _SAME_MM)):  # a tilted gantry shears the stack
        flat_mm = corners_mm - lowest_mm - (heights_mm - heights_mm.min())[:, None] * upwards
        shift = flat_mm @ np.linalg.pinv(in_plane_mm)
        if np.abs(shift - shift.round()).max() < _ON_LATTICE:
            origin_mm = lowest_mm + (faces_mm.min() + step_mm / 2 - heights_mm.min()) * upwards
            grid = checked_grid(Grid((1, 1, 1), origin_mm, np.vstack([step_mm * upwards, in_plane_mm])), path)
            first_pixels = np.column_stack([first, shift.round()]).astype(np.intp)
            return Lattice(grid.origin_mm, grid.axes_mm, first_pixels, end - first, warnings)
    raise Malformed("its frames are shifted against one another")


def _faces_mm(
    heights_mm: Floats, normal: Floats, frame: Frame, series: Series | None, path: Path
) -> tuple[Floats, tuple[str, ...]]:
    """The lowest and highest face of each frame: by its stated spacing, the images, or the frames' own distances."""
    planes_mm = _distinct(heights_mm)
    steps_mm, stated_mm = np.diff(planes_mm), frame.measure_mm("SpacingBetweenSlices")
    spacing_mm = stated_mm or frame.measure_mm("SliceThickness")
    images_mm = _image_heights_mm(series, normal, planes_mm, spacing_mm)
    if images_mm is not None:
        return _halfway(images_mm, np.zeros(len(images_mm) - 1, bool))[_nearest(images_mm, heights_mm)], ()
    # Without a stated spacing, a row of equal steps is one, though the slices be thinner or thicker than that.
    even = np.isclose(steps_mm[1:], steps_mm[:-1], rtol=0.02) & (steps_mm[1:] <= WIDEST_USUAL_SPACING_MM)
    if spacing_mm and _fits(steps_mm, spacing_mm):
        striped = len(steps_mm) > 1 and steps_mm.min() > 1.5 * spacing_mm and even.any()
        if not (striped or (not stated_mm and (steps_mm[1:][even] > 1.5 * spacing_mm).any())):
            reach_mm = spacing_mm / 2
            if len(steps_mm):  # the stated one is rounded
                reach_mm = np.ptp(planes_mm) / (steps_mm / spacing_mm).round().sum() / 2
            return heights_mm[:, None] + [-reach_mm, reach_mm], ()
    if not len(steps_mm):
        raise InputError(f"'{path}' lies on one plane of unknown thickness. Export it with its images.")
    faces_mm = _halfway(planes_mm, Planes(np.eye(3), planes_mm, np.arange(len(planes_mm))).gaps(None))
    warning = (
        f"The frames of '{path.name}' do not lie as far apart as it says. Each was taken to reach halfway to the next; "
        "with its images beside it, their planes would be used."
    )
    return faces_mm[_nearest(planes_mm, heights_mm)], (warning,)


def _distinct(heights_mm: Floats) -> Floats:
    ordered_mm = np.sort(heights_mm)
    return ordered_mm[np.diff(ordered_mm, prepend=-np.inf) > _SAME_MM]


def _nearest(planes_mm: Floats, heights_mm: Floats) -> Integers:
    return np.searchsorted((planes_mm[1:] + planes_mm[:-1]) / 2, heights_mm)


def _fits(steps_mm: Floats, spacing_mm: float) -> bool:
    counts = steps_mm / spacing_mm
    return bool((np.abs(counts - counts.round().clip(1)) < _ON_LATTICE / 2).all())


def _image_heights_mm(
    series: Series | None, normal: Floats, planes_mm: Floats, spacing_mm: float | None
) -> Floats | None:
    """Those of the images, if every frame lies on one.

    Frames that skip images were drawn on a coarser lattice, unless they say that they are as thin as the images.
    """
    if series is None or len(series.slices) < 2 or abs(series.slices[0].normal @ normal) < 0.9999:
        return None
    images_mm = np.sort([one.corner_mm @ normal for one in series.slices])
    image = _nearest(images_mm, planes_mm)
    as_thin = spacing_mm is not None and spacing_mm < 1.5 * np.median(np.diff(images_mm))
    coarser = len(image) > 1 and np.diff(image).min() > 1 and not as_thin
    lost = np.flatnonzero(Planes(np.eye(3), images_mm, image).gaps(None))
    at_a_gap = np.isin(image, [lost, lost + 1]).any()
    return None if coarser or at_a_gap or np.abs(images_mm[image] - planes_mm).max() > _SAME_MM else images_mm


def _halfway(planes_mm: Floats, gaps: np.ndarray) -> Floats:
    faces_mm = Planes(np.eye(3), planes_mm, np.arange(len(planes_mm))).slabs_mm(gaps)
    reach_mm = np.diff(planes_mm).min() / 2
    return np.where(np.isnan(faces_mm), planes_mm[:, None] + [-reach_mm, reach_mm], faces_mm)


def _layers(faces_mm: Floats) -> tuple[float, Integers]:
    """The thickest layers that have a face at every frame's; and the first and the end layer of each frame."""
    above_mm, thinnest_mm = faces_mm - faces_mm.min(), np.ptp(faces_mm, axis=1).min()
    usual_mm = np.ptp(faces_mm, axis=1)
    usual_mm = usual_mm[usual_mm < 1.05 * thinnest_mm].mean()
    for parts in range(1, _MOST_LAYERS + 1):
        step_mm = above_mm.max() / round(above_mm.max() / usual_mm * parts)
        if np.abs(above_mm / step_mm - (above_mm / step_mm).round()).max() < _ON_LATTICE:
            break
    return float(step_mm), (above_mm / step_mm).round().astype(np.intp).T
