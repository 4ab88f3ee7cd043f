"""The test shots from which a unit can be commissioned."""

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.physics.frame import LEVEL_DEG
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.physics.steps import on_position_steps
from GammaPlanLib.support.arrays import Matrix

# Each shot is one-sided, which shows the direction of numbering. It holds two sizes, which shows the ratio of
# their outputs within one dose, so the doses need no common scale.
SECTORS_MM = ((4, 4, 4, 8, 8, 8, 0, 0), (8, 8, 8, 16, 16, 16, 0, 0), (16, 16, 16, 4, 4, 4, 0, 0))
TURNED_SECTORS_MM = (16,) * 8  # its dose is flattened along the unit's axis, so it shows how that leans
SECONDS = 120.0


def shots_to_enter(
    outline: Shape,
    machine: Machine,
    dose_rate_gy_per_min: float,
    frame: Matrix | None,
    gamma_angle_deg: int | None = None,
) -> list[Plan]:
    """One plan for each shot, all at the middle of the outline. A fourth, at a gamma angle, shows its sense."""
    x, y, z = on_position_steps(outline.bounds_mm.mean(axis=0), machine, frame).tolist()
    settings = [(sectors_mm, LEVEL_DEG) for sectors_mm in SECTORS_MM]
    if gamma_angle_deg:
        settings.append((TURNED_SECTORS_MM, gamma_angle_deg))
    return [
        Plan((Shot((x, y, z), sectors_mm, SECONDS),), 1, dose_rate_gy_per_min, frame, gamma_angle_deg=angle_deg)
        for sectors_mm, angle_deg in settings
    ]
