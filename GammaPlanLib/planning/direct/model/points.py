"""Even choices among points, and distances between them."""

import numpy as np

from GammaPlanLib.support.arrays import Floats, Integers

FEWEST_POINTS = 20
_PAIRS_AT_ONCE = 500_000


def spread(available: int, wanted: float, phase: float = 0.5) -> Integers:
    """Indices of about `wanted` items, evenly through a list."""
    count = min(available, max(int(wanted), 1))
    return ((np.arange(count) + phase % 1) * (available / max(count, 1))).astype(int)


def spread_by_weight(weights: Floats, wanted: int) -> Integers:
    """Indices through a list, each standing for an equal share of its weight. A heavy item comes several times."""
    running = np.cumsum(weights)
    return np.searchsorted(running, (np.arange(wanted) + 0.5) / wanted * running[-1])


def curve_order(points: Floats | Integers) -> Integers:
    """The order of points along Morton's space-filling curve."""
    if not len(points):
        return np.zeros(0, int)
    from_corner = points - points.min(axis=0)
    cells = (from_corner * (255 / max(float(from_corner.max()), 1e-9))).astype(np.intp)
    byte = np.arange(256)
    spaced_bits = sum((byte >> bit & 1) << 3 * bit for bit in range(8))
    return np.argsort(np.asarray(spaced_bits)[cells] @ [4, 2, 1], kind="stable")


def peaks(points_mm: Floats, heights: Floats, wanted: int, cell_mm: float = 0.8) -> Integers:
    """The highest point in each cell of a grid, which is made coarser until that gives at most `wanted`."""
    kept = np.argsort(-heights, kind="stable")
    while True:
        cells = np.floor(points_mm[kept] / cell_mm).astype(np.int64) @ np.array([1 << 40, 1 << 20, 1])
        kept = kept[np.sort(np.unique(cells, return_index=True)[1])]
        if len(kept) <= wanted:
            return kept
        cell_mm *= max((len(kept) / wanted) ** (1 / 3), 1.2)


def distances_mm(points_mm: Floats, others_mm: Floats) -> Floats:
    """From each point to the nearest of the others."""
    rows = max(_PAIRS_AT_ONCE // len(others_mm), 1)
    parts = (points_mm[first : first + rows] for first in range(0, len(points_mm), rows))
    nearest_mm2 = [squared_distances_mm2(part_mm, others_mm).min(axis=1) for part_mm in parts]
    return np.sqrt(np.abs(np.concatenate([np.zeros(0), *nearest_mm2])))


def squared_distances_mm2(points_mm: Floats, others_mm: Floats) -> Floats:
    """[point, other], as one matrix product. Rounding can leave a zero slightly negative."""
    centre_mm = others_mm.mean(axis=0)
    points, others = points_mm - centre_mm, others_mm - centre_mm
    left = np.column_stack([points, np.square(points).sum(axis=1), np.ones(len(points))])
    right = np.column_stack([-2 * others, np.ones(len(others)), np.square(others).sum(axis=1)])
    return np.asarray(left.astype(np.float32) @ right.astype(np.float32).T)
