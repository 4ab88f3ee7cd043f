"""A unit that is not the bundled one, and the doses that its planning system would export: by the plain sum."""

from dataclasses import replace
from functools import cache

import numpy as np

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.physics.shots import Plan, Shot
from Testing.support import ellipsoid

FOCUS_MM = (12.0, -8.0, 10.0)
COMPOSITE = Plan(
    (
        Shot((-20.0, 15.0, 5.0), (16, 16, 8, 0, 0, 4, 8, 16), 70.0),
        Shot((-14.0, 11.5, 8.0), (4, 0, 4, 4, 8, 8, 0, 0), 150.0),
        Shot((-25.0, 19.0, 1.5), (8, 8, 0, 16, 4, 4, 4, 8), 95.0),
    ),
    1,
    3.2,
)


@cache
def head():
    return ellipsoid("Skull", (0, 0, 0), (70, 88, 76), 2.0)


def made_up_unit():
    """Mirrored sectors, other widths and penumbrae, and lower outputs of the small beams."""
    present = default_machine()
    collimators = tuple(
        replace(
            beam,
            radius_mm=beam.radius_mm * wider,
            sigma_mm=beam.sigma_mm * softer,
            ring_output=np.multiply(beam.ring_output, output),
        )
        for beam, wider, softer, output in zip(
            present.collimators, (1.12, 0.94, 1.05), (0.85, 1.2, 1.1), (0.96, 0.98, 1), strict=True
        )
    )
    return replace(present, name="Made up", collimators=collimators, sectors_rise_to_left=False)


def single_shot(sectors_mm):
    return Plan((Shot(FOCUS_MM, tuple(sectors_mm), 60.0),), 1, 3.0)


def exported_dose(plan, unit, shift_mm=(0, 0, 0), scale=1.0, voxels=27):
    """Round the first shot, on a grid that suits its usual collimator and is recorded `shift_mm` out of place."""
    shot = plan.shots[0]
    spacing_mm = (12 + 2.5 * np.median([size for size in shot.sectors_mm if size])) / voxels
    grid = Grid((voxels,) * 3, np.array(shot.position_lps_mm) - spacing_mm * (voxels // 2), spacing_mm * np.eye(3))
    points_mm = grid.positions_mm(np.argwhere(np.ones(grid.shape)))
    dose_gy = plain_sum_gy(plan, points_mm, head().shape, unit).reshape(grid.shape)
    return Volume((scale * dose_gy).astype(np.float32), replace(grid, origin_mm=grid.origin_mm + shift_mm))


def worst_error_percent(machine, unit):
    """Of the composite plan, which no fit has seen, in percent of its maximum."""
    points_mm = np.random.default_rng(0).normal((-20, 15, 5), 7, (3000, 3))
    predicted_gy, true_gy = (plain_sum_gy(COMPOSITE, points_mm, head().shape, own) for own in (machine, unit))
    return 100 * np.abs(predicted_gy - true_gy).max() / true_gy.max()
