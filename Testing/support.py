"""The public data for tests, and small synthetic cases with known answers."""

import numpy as np
import pytest

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from Testing.public_data import ROOT, SHARED, absence

__all__ = ["ROOT", "SHARED", "ellipsoid", "shared"]


def shared(relative):
    """A path in the public data; the test is skipped where it is absent."""
    if not (SHARED / relative).exists():
        pytest.skip(absence(relative))
    return SHARED / relative


def ellipsoid(name, centre_mm, radii_mm, spacing_mm=0.5):
    centre_mm, radii_mm = np.asarray(centre_mm, float), np.broadcast_to(radii_mm, 3)
    grid = Grid.around(np.array([centre_mm - radii_mm, centre_mm + radii_mm]), spacing_mm)
    index = np.ogrid[tuple(slice(size) for size in grid.shape)]
    reach = sum(((grid.origin_mm[n] + spacing_mm * index[n] - centre_mm[n]) / radii_mm[n]) ** 2 for n in range(3))
    return Structure(name, VoxelShape.from_mask(reach <= 1, grid))
