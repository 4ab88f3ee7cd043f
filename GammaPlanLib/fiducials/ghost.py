"""Finds an MR's ghost: a faint copy of the image, a few millimetres along one of its axes.

Where it runs into the rods it moves them all alike, which no residual shows. But a rod's cross-section is symmetric
about its centre, so the phase of its Fourier transform is linear in the frequency k. A ghost of share a at the
distance d multiplies that transform by 1 + a exp(-i k.d), which bends the phase. The ghost is fitted to that bend.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.fiducials import box
from GammaPlanLib.support.arrays import Floats

SHARES = np.arange(0.1, 0.51, 0.02)
DISTANCES_MM = np.arange(2.0, 7.1, 0.2)
COARSEST_MM = 1.3  # a rod that lies unevenly in two thicker slices looks like one with a ghost
LEAST_GAIN = 3.0  # by which a ghost must lessen the product of the rods' bends
USUAL_BEND = 0.01**2  # in radians squared: that of a rod with no ghost
HALF_WIDTH_MM, PIXEL_MM = 9.0, 0.5  # of a cross-section
HIGHEST_PER_MM = 1.4  # in radians: the transform of a rod of 4 mm changes its sign at 1.9
_PIECES, _SECTIONS_IN_A_PIECE = 10, 10


def _square(half_width: float, step: float) -> Floats:
    steps = np.arange(-half_width, half_width + step / 2, step)
    return np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)


_PIXELS_MM, _FREQUENCIES = _square(HALF_WIDTH_MM, PIXEL_MM), _square(HIGHEST_PER_MM, 0.2)


@dataclass(frozen=True, eq=False)
class Ghost:
    share: float  # of the image's brightness
    shift_mm: Floats  # LPS


def ghost_in(image: Volume, matrix: Floats) -> Ghost | None:
    """The one that best explains why the rods are lopsided, if any does. `matrix` must be right to 0.5 mm."""
    spacing_mm = image.grid.spacing_mm
    directions = (image.grid.axes_mm / spacing_mm[:, None])[spacing_mm <= max(COARSEST_MM, spacing_mm.min())]
    shifts_mm = np.vstack([np.outer(DISTANCES_MM, direction) for direction in (*directions, *-directions)])
    waves = np.exp(-1j * _FREQUENCIES @ _PIXELS_MM.T)
    gains = np.zeros((len(SHARES), len(shifts_mm)))
    for rod, (_, *across) in enumerate(box.ROD_AXES):
        transform = waves @ _cross_section(image, matrix, rod)
        shifts_across_mm = shifts_mm @ matrix[:3, :3].T @ np.transpose(across)
        ghost_phases = np.angle(1 + SHARES[:, None, None] * np.exp(-1j * shifts_across_mm @ _FREQUENCIES.T))
        phases, weights = np.angle(transform), np.abs(transform) / (np.linalg.norm(transform) or 1.0)
        # As a ratio, so that one rod with something bright beside it cannot outweigh the others.
        gains += np.log(_bend(phases, weights) / _bend(phases - ghost_phases, weights))
    share, shift = np.unravel_index(gains.argmax(), gains.shape)
    if gains.max() < np.log(LEAST_GAIN):
        return None
    return Ghost(float(SHARES[share]), shifts_mm[shift])


def _cross_section(image: Volume, matrix: Floats, rod: int) -> Floats:
    """Over the background. It is the median of the rod's pieces, so a bubble or a spot beside it does not count."""
    z_mm = np.linspace(box.LOW_MM + 2 * box.MERGED_MM, box.HIGH_MM - 2 * box.MERGED_MM, _PIECES * _SECTIONS_IN_A_PIECE)
    leksell_mm = box.on_rods(np.full(len(z_mm), rod), z_mm)[:, None] + _PIXELS_MM @ box.ROD_AXES[rod, 1:]
    index = np.moveaxis(image.grid.index_of(box.moved(leksell_mm, np.linalg.inv(matrix))), -1, 0)
    sections = ndimage.map_coordinates(image.values, index, order=1, output=float, cval=np.nan)
    whole = sections[np.isfinite(sections).all(axis=1)]
    if len(whole) < _PIECES:
        return np.zeros(len(_PIXELS_MM))
    section = np.median([piece.mean(axis=0) for piece in np.array_split(whole, _PIECES)], axis=0)
    return np.asarray(section - np.median(section))


def _bend(phases: Floats, weights: Floats) -> Floats:
    """The weighted sum of squares that is left of phases when the best plane through 0, a shift, is taken away."""
    planes = np.linalg.qr(_FREQUENCIES * weights[:, None])[0]
    weighted = phases * weights
    return np.asarray(USUAL_BEND + (weighted**2).sum(axis=-1) - ((weighted @ planes) ** 2).sum(axis=-1))
