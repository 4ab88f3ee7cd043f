"""The dose model with no shortcut: slow, and the reference for all that is fast."""

from collections.abc import Callable

import numpy as np

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.physics.depth import depth_factors
from GammaPlanLib.physics.frame import machine_axes
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import COLLIMATORS_MM, Plan
from GammaPlanLib.support.arrays import Floats

NEAREST_TO_SOURCE = 0.25  # of the source distance; no head reaches that far into the collimator body


def beam_rates(offsets_mm: Floats, directions: Floats, profile: Callable[[Floats], Floats], machine: Machine) -> Floats:
    """[point, source]: each beam's dose rate at offsets from the focus, as a share of that at the focus."""
    towards_source_mm = offsets_mm @ directions.T
    squared_mm2 = np.einsum("ij,ij->i", offsets_mm, offsets_mm)[:, None] - towards_source_mm**2
    farthest_mm = (1 - NEAREST_TO_SOURCE) * machine.source_distance_mm
    if towards_source_mm.max(initial=0) > farthest_mm:
        np.minimum(towards_source_mm, farthest_mm, out=towards_source_mm)
    scale = 1 - towards_source_mm / machine.source_distance_mm
    off_axis_mm = np.sqrt(np.abs(squared_mm2)) / scale
    return np.asarray(np.exp(machine.attenuation_per_mm * towards_source_mm) / scale**2 * profile(off_axis_mm))


def plain_sum_gy(plan: Plan, points_mm: Floats, outline: Shape, machine: Machine, step_mm: float = 0.25) -> Floats:
    """The total dose, summed over the 192 sources of every shot."""
    directions = machine.source_directions() @ machine_axes(plan.image_to_leksell)
    outputs = machine.source_outputs()
    minutes = np.zeros(len(points_mm))
    for shot in plan.shots:
        focus_mm = np.array(shot.position_lps_mm)
        for sector, size_mm in enumerate(shot.sectors_mm):
            if size_mm:
                size = COLLIMATORS_MM.index(size_mm)
                beams = directions[size, sector]
                at_focus = outputs[size] * depth_factors(outline, focus_mm, beams, machine, step_mm)
                rates = beam_rates(points_mm - focus_mm, beams, machine.collimators[size].profile, machine)
                minutes += rates @ at_focus * shot.seconds / 60
    return np.asarray(minutes * plan.dose_rate_gy_per_min * plan.fractions * outline.contains(points_mm))
