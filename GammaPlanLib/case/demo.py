"""A synthetic case: a lobed tumour that presses on the brainstem from the patient's left."""

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.support.arrays import Mask, Point

MARGIN_MM = 1.5
VOXEL_MM = 0.75


def demo_structures() -> StructureSet:
    """All on one lattice of voxels, as if drawn on one image."""
    head, deep = _grid((-76, -91, -72), (76, 101, 92)), _grid((-14, -6, -56), (34, 34, 4))
    face = _grid((-48, -80, -20), (48, -48, 12))
    tumour = _ellipsoid(deep, (16, 12, -24), (7.5, 6.5, 6)) | _ellipsoid(deep, (22.5, 8.5, -25.5), (5, 3.5, 3.5))
    planned = ndimage.distance_transform_edt(~tumour, sampling=VOXEL_MM) <= MARGIN_MM + VOXEL_MM / 4
    brainstem = _ellipsoid(deep, (0, 16, -26), (11, 12, 28)) & ~tumour
    parts = (
        ("Skull", _ellipsoid(head, (0, 5, 10), (76, 96, 82)), head, (0.85, 0.75, 0.6)),
        ("GTV", tumour, deep, (0.9, 0.6, 0.0)),
        ("PTV", planned, deep, (0.84, 0.15, 0.16)),
        ("Brainstem", brainstem, deep, (0.0, 0.62, 0.45)),
        ("Left eye", _ellipsoid(face, (30, -64, -4), (11, 11, 11)), face, (0.34, 0.71, 0.91)),
        ("Right eye", _ellipsoid(face, (-30, -64, -4), (11, 11, 11)), face, (0.0, 0.45, 0.7)),
    )
    return StructureSet(
        tuple(
            Structure(name, VoxelShape.from_mask(mask, grid), number, colour)
            for number, (name, mask, grid, colour) in enumerate(parts, 1)
        )
    )


def demo_protocol() -> Protocol:
    return Protocol(
        targets=(TargetGoals(ptv="PTV", gtv="GTV", prescription_gy=25.0),),
        organs=(OrganLimits("Brainstem", max_gy=27.0),),
        fractions=5,
        external="Skull",
    )


def _grid(low_mm: Point, high_mm: Point) -> Grid:
    return Grid.around(np.array([low_mm, high_mm], float), VOXEL_MM)


def _ellipsoid(grid: Grid, centre_mm: Point, radii_mm: Point) -> Mask:
    index = np.ogrid[tuple(slice(size) for size in grid.shape)]
    x, y, z = ((grid.origin_mm[n] + VOXEL_MM * index[n] - centre_mm[n]) / radii_mm[n] for n in range(3))
    return np.asarray(x**2 + y**2 <= 1 - z**2)
