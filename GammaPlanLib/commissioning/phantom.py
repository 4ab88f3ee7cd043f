"""The head or phantom in which the clinic's doses were calculated."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.head import checked_outline, find_outline
from GammaPlanLib.anatomy.outline import outline_from_image, outline_warnings
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.errors import InputError


def calibration_phantom(machine: Machine) -> Structure:
    """The sphere in which the dose rate is calibrated, round the origin."""
    grid = Grid.around(np.zeros((2, 3)), 1.0, machine.calibration_depth_mm)
    x, y, z = (grid.origin_mm[axis] + index for axis, index in enumerate(np.indices(grid.shape, sparse=True)))
    return Structure("External", VoxelShape(x**2 + y**2 + z**2 <= machine.calibration_depth_mm**2, grid))


def outline_for(
    structure_set: StructureSet, name: str | None, plans: Sequence[Plan], machine: Machine
) -> tuple[Shape, list[str]]:
    """The outline and warnings. It passes the checks of a case's outline, with each plan's first shot as a target."""
    drawn, warnings = _drawn(structure_set, name)
    places_mm = [plan.shots[0].position_lps_mm for plan in plans] or [drawn.solid.bounds_mm.mean(axis=0)]
    targets = [
        Structure(f"shot of plan {number}", VoxelShape(np.ones((1, 1, 1), bool), Grid((1, 1, 1), place_mm, np.eye(3))))
        for number, place_mm in enumerate(np.array(places_mm), 1)
    ]
    outline, notes = checked_outline(drawn, targets, machine.source_directions()[-1].reshape(-1, 3))
    return outline, [*drawn.warnings, *warnings, *notes]


def _drawn(structure_set: StructureSet, name: str | None) -> tuple[Structure, Sequence[str]]:
    name, notes = (name, ()) if name else find_outline(structure_set)
    if name:
        return structure_set.find(name), notes
    if structure_set.image is None:
        raise InputError(
            "The input has no structure that is named like a head outline. Name one with --external, "
            "or give the images too."
        )
    shape = outline_from_image(structure_set.image)
    return Structure("Head outline", shape), outline_warnings(structure_set.image, shape, structure_set.image_note)
