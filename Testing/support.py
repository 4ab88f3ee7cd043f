"""Where the public test data lies, and small synthetic cases with known answers."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def shared(relative):
    """A path in the shared folder; the test is skipped where it is absent."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is not here")
    return path


def scorer():
    """The independent judge of plans, as a module."""
    spec = importlib.util.spec_from_file_location("score_plan", shared("tools/score_plan.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def ellipsoid(name, centre_mm, radii_mm, spacing_mm=0.5):
    centre_mm, radii_mm = np.asarray(centre_mm, float), np.broadcast_to(radii_mm, 3)
    grid = Grid.around(np.array([centre_mm - radii_mm, centre_mm + radii_mm]), spacing_mm)
    index = np.ogrid[tuple(slice(size) for size in grid.shape)]
    reach = sum(((grid.origin_mm[n] + spacing_mm * index[n] - centre_mm[n]) / radii_mm[n]) ** 2 for n in range(3))
    return Structure(name, VoxelShape.from_mask(reach <= 1, grid))
