"""The dose model with no shortcut: slow, and the reference for all that is fast."""

from collections.abc import Callable

import numpy as np

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.physics.depth import depth_factors
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import COLLIMATORS_MM, Plan
from GammaPlanLib.support.arrays import Floats

NEAREST_TO_SOURCE = 0.25  # of the source distance; no head reaches that far into the collimator body
Profile = Callable[[Floats], Floats]  # of a beam, by the distance from its axis in the focal plane


def beam_rates(offsets_mm: Floats, directions: Floats, profile: Profile, machine: Machine) -> Floats:
    """[point, source]: each beam's dose rate at offsets from the focus, as a share of that at the focus."""
    squared_mm2 = np.einsum("ij,ij->i", offsets_mm, offsets_mm)[:, None]
    return rates_along_beams(offsets_mm @ directions.T, squared_mm2, profile, machine)


def rates_along_beams(along_mm: Floats, squared_mm2: Floats, profile: Profile, machine: Machine) -> Floats:
    """The formula, from the distance towards the source and the squared distance from the focus."""
    source_mm = machine.source_distance_mm
    off_axis_mm = np.sqrt(np.abs(squared_mm2 - along_mm * along_mm))
    along_mm = np.minimum(along_mm, (1 - NEAREST_TO_SOURCE) * source_mm)
    divergence = source_mm / (source_mm - along_mm)
    rates = profile(off_axis_mm * divergence)
    rates *= np.exp(machine.attenuation_per_mm * along_mm)
    rates *= divergence * divergence
    return rates


def plain_sum_gy(plan: Plan, points_mm: Floats, outline: Shape, machine: Machine, step_mm: float = 0.25) -> Floats:
    """The total dose, summed over the 192 sources of every shot."""
    directions = machine.source_directions() @ machine.axes(plan.image_to_leksell, plan.gamma_angle_deg)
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
                minutes += rates @ at_focus * shot.seconds / 60 * len(plan.days_of(shot))
    return np.asarray(minutes * plan.dose_rate_gy_per_min * outline.contains(points_mm))
