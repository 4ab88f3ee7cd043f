"""Attenuation by the head, which is taken as water."""

import numpy as np

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.support.arrays import Floats

STEP_MM = 1.0
_GOLDEN = 0.6180339887


def depths_mm(outline: Shape, focus_mm: Floats, directions: Floats, longest_mm: float, step_mm: float) -> Floats:
    """The path inside the outline from the focus along each direction, one a row."""
    with np.errstate(divide="ignore", invalid="ignore"):
        to_faces_mm = (outline.bounds_mm[:, None] - focus_mm) / directions
    leave_mm = np.clip(np.nanmin(np.fmax(*to_faces_mm), axis=1), 0, longest_mm)
    steps = np.ceil(leave_mm / step_mm).astype(int)
    ray = np.repeat(np.arange(len(directions)), steps)
    # Each ray starts at another phase of the step, so that their rounding errors cancel.
    start = (np.arange(len(directions)) * _GOLDEN + 0.5) % 1 - (np.cumsum(steps) - steps)
    along_mm = (np.arange(len(ray)) + start[ray]) * step_mm
    points_mm = np.reshape(focus_mm, (3, 1)) + along_mm * np.repeat(directions.T, steps, axis=1)
    inside = outline.contains(points_mm.T)
    return np.bincount(ray[inside], minlength=len(directions)) * step_mm


def depth_factors(
    outline: Shape, focus_mm: Floats, directions: Floats, machine: Machine, step_mm: float = STEP_MM
) -> Floats:
    """exp(mu (80 mm - depth)) for each direction. The last axis holds x, y and z."""
    depth_mm = depths_mm(outline, focus_mm, directions.reshape(-1, 3), machine.source_distance_mm, step_mm)
    factors = np.exp(machine.attenuation_per_mm * (machine.calibration_depth_mm - depth_mm))
    return np.asarray(factors.reshape(directions.shape[:-1]))
