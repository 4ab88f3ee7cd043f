"""A digest of a segment or a volume, by which a change is noticed."""

from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.grid import Grid, box_corners
from GammaPlanLib.support.arrays import Floats, Point


@dataclass(frozen=True)
class Signature:
    """Tells whether a segment has changed. Saving may round its place, so that is not part of the digest."""

    name: str
    sha256: str
    corners_mm: tuple[Point, ...] = ()


def corners_of(grid: Grid) -> tuple[Point, ...]:
    return as_points(grid.positions_mm(box_corners(np.array([[0, 0, 0], grid.shape]))))


def as_points(rows: Floats) -> tuple[Point, ...]:
    return tuple((x, y, z) for x, y, z in np.asarray(rows).tolist())
