"""A frame that was fitted, with the evidence for it."""

from dataclasses import dataclass, field

import numpy as np

from GammaPlanLib.physics.frame_transform import tilt_deg
from GammaPlanLib.support.arrays import Floats, Matrix


@dataclass(frozen=True, eq=False)
class FrameFit:
    image_to_leksell: Matrix
    points_lps_mm: Floats = field(repr=False)  # the centres of the rods, or the points that were given
    distances_mm: Floats = field(repr=False)  # of each from its rod, or from its Leksell coordinates
    left_out_lps_mm: Floats = field(repr=False)  # centres that lie too far from their rods to be part of them
    warnings: tuple[str, ...] = ()

    @property
    def mean_mm(self) -> float:
        return float(self.distances_mm.mean())

    @property
    def worst_mm(self) -> float:
        return float(self.distances_mm.max())

    @property
    def tilt_deg(self) -> float:
        return tilt_deg(self.image_to_leksell)


def as_matrix(matrix: Floats) -> Matrix:
    return tuple(tuple(row) for row in (np.asarray(matrix) + 0.0).tolist())
