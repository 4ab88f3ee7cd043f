"""Measures the centre of each rod, every two millimetres, in cross-sections round its expected place."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.fiducials import box
from GammaPlanLib.fiducials.ghost import Ghost
from GammaPlanLib.support.arrays import Floats, Integers, Mask

STEP_MM = 2.0  # in Z, from one cross-section to the next
HALF_WIDTH_MM, PIXEL_MM = 6.0, 0.25  # of a cross-section
SEARCH_MM = 3.0  # from the expected place to the brightest one
SURROUND_MM = 4.5  # beyond this lies the background
CLEAR_TIMES_NOISE = 6.0  # a peak over the median deviation of the background: four standard deviations
SMOOTHING_MM = 0.5
EDGE_SHARES = (0.35, 0.6)  # of the peak: what is dimmer is noise or a ghost; the second is for a dense plate
LEAST_SHARE = 0.6  # of the signal of a rod's neighbouring cross-sections: less is a bubble
_NEIGHBOURS = 15

_ACROSS_MM = np.arange(-HALF_WIDTH_MM, HALF_WIDTH_MM + PIXEL_MM / 2, PIXEL_MM)
_PIXELS_MM = np.stack(np.meshgrid(_ACROSS_MM, _ACROSS_MM, indexing="ij"), axis=-1)
_RADIUS_MM = np.linalg.norm(_PIXELS_MM, axis=-1)
_ALONG_MM = STEP_MM * np.array([-0.375, -0.125, 0.125, 0.375])


@dataclass(frozen=True, eq=False)
class Markers:
    points_mm: Floats  # LPS
    rods: Integers
    widths_mm: Floats  # at half height, the narrower way

    def __getitem__(self, chosen: Mask) -> "Markers":
        return Markers(self.points_mm[chosen], self.rods[chosen], self.widths_mm[chosen])


def markers_in(image: Volume, floor: float, matrix: Floats, ghost: Ghost | None = None) -> Markers:
    """Those that show clearly. `matrix` must be right to a millimetre or two."""
    to_image = np.linalg.inv(matrix)
    z_mm = np.arange(box.LOW_MM + box.MERGED_MM, box.HIGH_MM - box.MERGED_MM + STEP_MM / 2, STEP_MM)
    found = []
    for rod, (along, *across) in enumerate(box.ROD_AXES):
        expected_mm = box.on_rods(np.full(len(z_mm), rod), z_mm)
        slab_mm = _ALONG_MM[:, None, None, None] * along + _PIXELS_MM @ across
        slabs_mm = (box.moved(centre_mm + slab_mm, to_image) for centre_mm in expected_mm)
        measured = np.array([_measured(_without_ghost(image, floor, own_mm, ghost)) for own_mm in slabs_mm])
        offsets_mm, signal, widths_mm = measured[:, :2], measured[:, 2], measured[:, 3]
        clear = np.flatnonzero(signal > 0)
        clear = clear[signal[clear] > LEAST_SHARE * ndimage.median_filter(signal[clear], _NEIGHBOURS)]
        points_mm = box.moved(expected_mm + offsets_mm @ across, to_image)
        found.append((points_mm[clear], np.full(len(clear), rod), widths_mm[clear]))
    points, rods, widths = zip(*found, strict=True)
    return Markers(np.vstack(points), np.concatenate(rods), np.concatenate(widths))


def _without_ghost(image: Volume, floor: float, slab_mm: Floats, ghost: Ghost | None) -> Floats:
    """Taking the image's ghost away takes the ghost's own ghost too, so that is put back."""
    section = _section(image, floor, slab_mm)
    if ghost is None:
        return section
    once, twice = (_section(image, floor, slab_mm - times * ghost.shift_mm) for times in (1, 2))
    return section - ghost.share * once + ghost.share**2 * np.where(np.isnan(twice), floor, twice)


def _section(image: Volume, floor: float, slab_mm: Floats) -> Floats:
    """The mean through a thin slab. It is NaN beyond the centres of the image's outermost voxels."""
    index = np.moveaxis(image.grid.index_of(slab_mm), -1, 0)
    values = ndimage.map_coordinates(image.values, index, order=1, output=float, cval=np.nan)
    return np.asarray(np.maximum(values, floor).mean(axis=0))


def _measured(section: Floats) -> tuple[float, float, float, float]:
    """The rod's two offsets from the middle, its summed signal and its width. All are 0 where none shows whole."""
    nothing = (0.0, 0.0, 0.0, 0.0)
    is_known = np.isfinite(section)
    is_surround = is_known & (_RADIUS_MM > SURROUND_MM)
    if not is_surround.any():
        return nothing
    signal = np.where(is_known, section - np.median(section[is_surround]), 0)
    smooth = ndimage.gaussian_filter(signal, SMOOTHING_MM / PIXEL_MM)
    peak = np.unravel_index(np.where(_RADIUS_MM <= SEARCH_MM, smooth, -np.inf).argmax(), smooth.shape)
    if smooth[peak] <= CLEAR_TIMES_NOISE * np.median(np.abs(smooth[is_surround])):
        return nothing
    for share in EDGE_SHARES:
        pieces = ndimage.label(smooth > share * smooth[peak])[0]
        is_rod = pieces == pieces[peak]
        if not (is_rod & ~ndimage.binary_erosion(is_known)).any():
            break
    else:  # it is cut off, or runs into something else
        return nothing
    weights = smooth[is_rod] - share * smooth[peak]
    first_mm, second_mm = weights @ _PIXELS_MM[is_rod] / weights.sum()
    is_bright = is_rod & (signal > signal[is_rod].max() / 2)
    width_mm = PIXEL_MM * min(is_bright.any(axis=axis).sum() for axis in (0, 1))
    return first_mm, second_mm, float(signal[is_rod].sum()), width_mm
