"""Each sector's dose rate, summed over its sources with no table: the plain sum, kept apart by sector."""

import numpy as np

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.physics.beams import looked_up
from GammaPlanLib.physics.depth import depth_factors
from GammaPlanLib.physics.frame import machine_axes
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.plain_sum import beam_rates
from GammaPlanLib.physics.shots import COLLIMATORS_MM, SECTORS
from GammaPlanLib.support.arrays import Floats, Matrix
from GammaPlanLib.support.threads import each, one_blas_thread

_POINTS_AT_ONCE = 200  # their temporaries stay in the processor's cache


@one_blas_thread()
def summed_sector_rates(
    isocentres_mm: Floats, points_mm: Floats, outline: Shape, machine: Machine, image_to_leksell: Matrix | None
) -> Floats:
    """[point, isocentre, collimator, sector], as shares of the calibration dose rate."""
    directions = machine.source_directions() @ machine_axes(image_to_leksell)
    outputs = machine.source_outputs()
    rates = np.empty((len(points_mm), len(isocentres_mm), len(COLLIMATORS_MM), SECTORS), np.float32)

    def fill(number: int) -> None:
        offsets_mm = (points_mm - isocentres_mm[number]).astype(np.float32)
        for size, collimator in enumerate(machine.collimators):
            at_focus = outputs[size] * depth_factors(outline, isocentres_mm[number], directions[size], machine)
            beams = directions[size].reshape(-1, 3).astype(np.float32)
            for first in range(0, len(points_mm), _POINTS_AT_ONCE):
                part = slice(first, first + _POINTS_AT_ONCE)
                by_source = beam_rates(offsets_mm[part], beams, looked_up(collimator), machine)
                by_sector = by_source.reshape(-1, *at_focus.shape)
                rates[part, number, size] = np.einsum("psn,sn->ps", by_sector, at_focus.astype(np.float32))

    each(fill, range(len(isocentres_mm)))
    rates[~outline.contains(points_mm)] = 0
    return rates
