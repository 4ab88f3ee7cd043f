"""Sizes past which input is refused, before memory is taken. All lie well above clinical ones."""

import math
from collections.abc import Sequence

from GammaPlanLib.support.errors import InputError

MAX_INPUT_VOXELS = 1_000_000_000  # over all layers of one file; a 512 x 512 x 600 CT has 157 million
MAX_DOSE_VOXELS = 100_000_000
MAX_TARGET_CC = 500.0  # all targets together
MAX_TARGETS = 100
MAX_DOSE_GY = 200.0  # of a prescription or an organ's limit; functional radiosurgery goes up to about 180 Gy
MAX_HOMOGENEITY_INDEX = 10.0
MAX_EXTENT_MM = 2500.0  # of any one structure
MAX_POSITION_MM = 100_000.0  # from the origin


def check_voxel_count(shape: Sequence[int], what: str, limit: int = MAX_INPUT_VOXELS) -> None:
    """Refuse a grid from its header alone."""
    if math.prod(int(size) for size in shape) > limit:
        sizes = " x ".join(str(size) for size in shape)
        raise InputError(
            f"{what} has {sizes} voxels, and the limit is {limit:,}. "
            "Crop it to the head or resample it to larger voxels."
        )
