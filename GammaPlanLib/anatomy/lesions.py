"""One structure that holds several lesions, taken apart."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.anatomy.grid import Grid, bounds_of
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.support.errors import InputError

PROBES = 20_000
UNION_STEP_MM = 0.25
UNION_VOXELS = 8_000_000


def share_inside(shape: Shape, container: Shape) -> float:
    if not _boxes_meet(shape, container):
        return 0.0
    samples = shape.samples(PROBES)
    return float(samples.mm3[container.contains(samples.points_mm)].sum() / samples.mm3.sum())


def lesions_of(pieces: Sequence[Shape], gtv: Structure | None) -> list[tuple[Shape, Shape | None]]:
    """Each piece of a PTV with the part of the GTV that belongs to it.

    They are ordered from the top of the head down, then front to back, then right to left,
    so that a lesion keeps its number however the file was stored.
    """
    pieces = sorted(pieces, key=_place)
    parts: list[list[Shape]] = [[] for _ in pieces]
    for part in gtv.solid.islands() if gtv else ():
        shares = [share_inside(part, piece) for piece in pieces]
        if gtv and not any(shares):
            x, y, z = part.bounds_mm.mean(axis=0)
            raise InputError(
                f"The piece of the GTV '{gtv.name}' at ({x:.0f}, {y:.0f}, {z:.0f}) mm lies in no piece of its PTV. "
                "Add it to the PTV, or erase it."
            )
        parts[int(np.argmax(shares))].append(part)
    return [(piece, _union(own)) for piece, own in zip(pieces, parts, strict=True)]


def _place(shape: Shape) -> tuple[float, ...]:
    x, y, z = shape.bounds_mm.mean(axis=0).round(2)
    return (-z, y, x)


def _boxes_meet(one: Shape, other: Shape) -> bool:
    return bool((one.bounds_mm[0] <= other.bounds_mm[1]).all() and (other.bounds_mm[0] <= one.bounds_mm[1]).all())


def _union(shapes: list[Shape]) -> Shape | None:
    """Of pieces of one shape. Margins can merge the PTVs of tumours that are themselves apart."""
    if len(shapes) < 2:
        return shapes[0] if shapes else None
    bounds_mm = bounds_of(np.vstack([shape.bounds_mm for shape in shapes]))
    if isinstance(first := shapes[0], VoxelShape):  # pieces lie on one lattice, and stay exact on it
        grids = [shape.grid for shape in shapes if isinstance(shape, VoxelShape)]
        ends_mm = np.vstack([grid.positions_mm(np.outer([0, 1], np.array(grid.shape) - 1)) for grid in grids])
        low, high = bounds_of(first.grid.index_of(ends_mm)).round().astype(int)
        grid = first.grid.cropped(tuple(slice(int(a), int(b) + 1) for a, b in zip(low, high, strict=True)))
    else:
        step_mm = max(UNION_STEP_MM, float(np.ptp(bounds_mm, axis=0).prod() / UNION_VOXELS) ** (1 / 3))
        nx, ny, nz = (int(size) for size in np.ceil(np.ptp(bounds_mm, axis=0) / step_mm))
        grid = Grid((nx, ny, nz), bounds_mm[0] + step_mm / 2, np.eye(3) * step_mm)
    return VoxelShape.from_mask(np.logical_or.reduce([shape.mask_on(grid) for shape in shapes]), grid)
