"""The plain sum on a fine grid, for a structure far from the shots, where the tables blur single beams.

Few beams pass through any one place. So each beam's core is summed only in the tiles that it crosses,
and its skirt, which is wide and smooth, on the tiles' corners.
"""

import math

import numpy as np

from GammaPlanLib.physics.beams import Beams, split_profile
from GammaPlanLib.physics.nested_dose import NestedDose
from GammaPlanLib.physics.resampling import Box
from GammaPlanLib.support.arrays import Floats, Integers

STEP_MM = 1.0
TILE = 8  # nodes along an edge
SKIRT_SHARE = 0.01  # of a beam's peak
_TILE_MM = TILE * STEP_MM


def far_sum(beams: Beams, axes: Floats, points_mm: Floats, reach_mm: float) -> NestedDose:
    """It holds within a reach of some points, which are given in machine axes, and nowhere else."""
    tiles = _tiles_near(points_mm, reach_mm + STEP_MM)
    first, last = tiles.min(axis=0), tiles.max(axis=0)
    counts, start_mm = last - first + 1, first * _TILE_MM
    cores, skirts, radii_mm = zip(*(split_profile(one, SKIRT_SHARE) for one in beams.machine.collimators), strict=True)

    skirts_gy = beams.at((start_mm + _TILE_MM * _nodes(counts + 1)) @ axes, skirts)
    on_corners = Box(skirts_gy.reshape(counts + 1).astype(np.float32), start_mm, _TILE_MM)
    dose_gy = on_corners.resampled(start_mm, STEP_MM, tuple((counts * TILE).tolist()))

    in_tile_mm = STEP_MM * _nodes(np.full(3, TILE))
    half_diagonal_mm = (TILE - 1) * STEP_MM * math.sqrt(3) / 2
    for tile in tiles:
        nodes_mm = (tile * _TILE_MM + in_tile_mm) @ axes
        crossing = beams.passing(nodes_mm.mean(axis=0), half_diagonal_mm, radii_mm)
        window = tuple(slice(low, low + TILE) for low in (tile - first) * TILE)
        dose_gy[window] += crossing.at(nodes_mm, cores).reshape(TILE, TILE, TILE)

    with_apron = Box(np.pad(dose_gy, 2, "edge"), start_mm - 2 * STEP_MM, STEP_MM)
    return NestedDose([with_apron], np.array([start_mm, start_mm + counts * _TILE_MM]))


def _tiles_near(points_mm: Floats, reach_mm: float) -> Integers:
    """[tile, axis]. The reach is under a tile's edge."""
    near_mm = points_mm[:, None] + reach_mm * (_nodes(np.full(3, 3)) - 1)
    tiles = np.floor(near_mm.reshape(-1, 3) / _TILE_MM).astype(int)
    first = tiles.min(axis=0)
    is_used = np.zeros(tiles.max(axis=0) - first + 1, bool)
    is_used[tuple((tiles - first).T)] = True
    return np.asarray(np.argwhere(is_used) + first)


def _nodes(counts: Integers) -> Integers:
    return np.indices(counts.tolist()).reshape(3, -1).T
