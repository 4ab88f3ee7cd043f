"""Small bright spots in the planes of an image that lie across the rods. Most of them are no rod."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.threads import each

SLAB_MM = 2.0  # thinner slices are averaged, against noise
SMOOTHING_MM = 0.8
APART_MM = 4.0  # of two spots nearer than this, the dimmer is a ghost
RING_MM = (7.0, 4.5)  # half axes, to the front and to the side: a diagonal's spot is long in a thick slice
MOST_SPOTS = 500  # in a plane; a phantom may hold hundreds
_RING_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)


@dataclass(frozen=True, eq=False)
class Spots:
    """Those of one plane."""

    points_mm: Floats
    contrast: Floats  # over the ring round each, in the image's unit


def spots_in(image: Volume, floor: float) -> list[Spots]:
    """For each plane of voxels that is most nearly axial. Values under `floor` count as `floor`."""
    grid = image.grid
    directions = np.abs(grid.axes_mm / grid.spacing_mm[:, None])
    up = int(directions[:, 2].argmax())
    front, side = sorted({0, 1, 2} - {up}, key=lambda axis: directions[axis, 0])
    values, axes_mm = image.values.transpose(up, front, side), grid.axes_mm[[up, front, side]]
    spacing_mm = np.linalg.norm(axes_mm, axis=1)
    slices = int(np.clip(round(SLAB_MM / spacing_mm[0]), 1, len(values)))

    def in_slab(first: int) -> Spots:
        slab = np.fmax(values[first : first + slices], np.float32(floor), dtype=np.float32).mean(axis=0)
        pixels, contrast = _peaks(slab, spacing_mm[1:])
        index = np.column_stack([np.full(len(pixels), first + (slices - 1) / 2), pixels])
        return Spots(index @ axes_mm + grid.origin_mm, contrast)

    return each(in_slab, range(0, len(values) - slices + 1, slices))


def _peaks(plane: Floats, spacing_mm: Floats) -> tuple[Floats, Floats]:
    """The row and column of each local maximum that is brighter than all round it, and by how much."""
    smooth = ndimage.gaussian_filter(plane, SMOOTHING_MM / spacing_mm, truncate=3)
    window = 2 * np.ceil(APART_MM / spacing_mm).astype(int) + 1
    is_peak = (smooth == ndimage.maximum_filter(smooth, window)) & (smooth > smooth.min())
    pixels = np.argwhere(is_peak & ~ndimage.binary_erosion(is_peak))  # not the inside of a plateau
    ring = np.column_stack([np.cos(_RING_ANGLES), np.sin(_RING_ANGLES)]) * RING_MM / spacing_mm
    around = ndimage.map_coordinates(smooth, (pixels[:, None] + ring).T, order=1, cval=smooth.min())
    contrast = smooth[tuple(pixels.T)] - np.sort(around, axis=0)[-3]  # an ear or a ghost may touch the ring
    strongest = np.argsort(-contrast, kind="stable")[:MOST_SPOTS]
    strongest = strongest[contrast[strongest] > 0]
    return pixels[strongest].astype(float), contrast[strongest]
