"""The three test shots from which a unit can be commissioned."""

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.physics.steps import on_position_steps
from GammaPlanLib.support.arrays import Matrix

# Each shot is one-sided, which shows the direction of numbering. It holds two sizes, which shows the ratio of
# their outputs within one dose, so the doses need no common scale.
SECTORS_MM = ((4, 4, 4, 8, 8, 8, 0, 0), (8, 8, 8, 16, 16, 16, 0, 0), (16, 16, 16, 4, 4, 4, 0, 0))
SECONDS = 120.0


def shots_to_enter(outline: Shape, machine: Machine, dose_rate_gy_per_min: float, frame: Matrix | None) -> list[Plan]:
    """One plan for each shot, all at the middle of the outline."""
    x, y, z = on_position_steps(outline.bounds_mm.mean(axis=0), machine, frame).tolist()
    return [Plan((Shot((x, y, z), sectors_mm, SECONDS),), 1, dose_rate_gy_per_min, frame) for sectors_mm in SECTORS_MM]
