"""A shape as cells that can be halved again and again: an octree on the shape's own voxels, or on a lattice."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.contours.shape import ContourShape
from GammaPlanLib.anatomy.grid import Grid, bounds_of, box_corners
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.surface import padded
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.support.arrays import Floats, Integers, Mask

LARGEST_CELL_MM = 4.0  # to within a factor of the root of 2. The smallest shot is 6 mm wide
FEWEST_CELLS = 500
LATTICE_VOXELS = 100_000  # inside a shape that is not made of voxels
MOST_LATTICE_VOXELS = 8_000_000  # in its box
_OCTANTS = np.indices((2, 2, 2), np.int32).reshape(3, 8)
_MARKS = np.indices((3, 3, 3)).reshape(3, 27) / 2  # the corners of a cell's octants
_CORNERS_OF_OCTANT = (np.abs(_MARKS[:, :, None] - _OCTANTS[:, None]) <= 0.5).all(axis=0).astype(np.float32)
_JUST_INSIDE = 0.999


@dataclass(frozen=True, eq=False)
class Cells:
    """Boxes of one size. Along each axis of the lattice, one is 2 ** `power` voxels long."""

    lattice: Grid
    power: Integers
    index: Integers  # [axis, cell]
    mm3: Floats  # of the shape in each. Zero where it only grazes the cell

    def __len__(self) -> int:
        return len(self.mm3)

    def __getitem__(self, chosen: Mask | Integers) -> "Cells":
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Cells(self.lattice, self.power, self.index.take(rows, axis=1), self.mm3.take(rows))

    @cached_property
    def edges_mm(self) -> Floats:
        """A cell's three edges, one a row."""
        return np.asarray(self.lattice.axes_mm * 2.0 ** self.power[:, None])

    @property
    def size_mm(self) -> float:
        return float(np.linalg.norm(self.edges_mm, axis=1).max())

    @property
    def mean_size_mm(self) -> float:
        return float(np.sqrt((self.edges_mm**2).sum() / 3))

    @property
    def whole_mm3(self) -> float:
        return self.lattice.voxel_mm3 * 2.0 ** int(self.power.sum())

    @cached_property
    def centres_mm(self) -> Floats:
        first_mm = self.lattice.positions_mm(2.0**self.power / 2 - 0.5)
        return np.asarray((self.edges_mm.T @ self.index + first_mm[:, None]).T)

    @property
    def marks_mm(self) -> Floats:
        """[cell, 27, xyz]: the centre, and just inside the corners and the middles of edges and faces."""
        return np.asarray(self.centres_mm[:, None] + _JUST_INSIDE * (_MARKS.T - 0.5) @ self.edges_mm)


class CellTree:
    """The cells of one shape. It holds geometry alone, and so serves any dose."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self._is_exact = isinstance(shape, VoxelShape)  # else the surface cuts voxels, and the shape is asked
        self.lattice, self._mask = (shape.grid, shape.mask) if isinstance(shape, VoxelShape) else _voxels_of(shape)
        size_mm = min(LARGEST_CELL_MM, (shape.volume_mm3 / FEWEST_CELLS) ** (1 / 3))
        power = np.rint(np.log2(size_mm / self.lattice.spacing_mm)).astype(int)
        self._counts = _pyramid(self._mask, power)
        self._near = self._counts if self._is_exact else _pyramid(_dilated(self._mask), power)
        self._deep = self._mask if self._is_exact else ~_dilated(~self._mask)
        self._voxel_mm3 = shape.volume_mm3 / np.count_nonzero(self._mask)
        occupied = self._near[_key(power)] > 0
        for axis in np.flatnonzero(power < 0):
            occupied = occupied.repeat(2 ** -power[axis], axis)
        self.top = self._occupied(power, np.array(np.nonzero(occupied), np.int32))

    def halved(self, cells: Cells) -> Cells:
        """The eighths of cells, as far as they may hold a part of the shape."""
        index = (2 * cells.index[:, :, None] + _OCTANTS[:, None]).reshape(3, -1)
        power = cells.power - 1
        if self._is_exact or power.max() >= 0:
            return self._occupied(power, index)
        is_cut = ~_looked_up(self._deep, cells.index >> -cells.power[:, None].astype(np.int32))
        eighths = Cells(self.lattice, power, index, np.full(index.shape[1], cells.whole_mm3 / 8))
        in_cut = is_cut.repeat(8)
        eighths.mm3[in_cut] *= self.shape.contains(eighths[in_cut].centres_mm)
        is_grazed = np.zeros((len(cells), 8), bool)
        is_grazed[is_cut] = self.shape.contains(cells[is_cut].marks_mm) @ _CORNERS_OF_OCTANT > 0
        return eighths[is_grazed.ravel() | (eighths.mm3 > 0)]

    @property
    def is_connected(self) -> bool:
        """Whether its voxels all hang together by their faces."""
        return bool(ndimage.label(self._mask)[1] == 1)

    def surface_mm(self) -> Floats:
        """The centres of the shape's outermost voxels."""
        is_inner = ~_dilated(~np.pad(self._mask, 1))[1:-1, 1:-1, 1:-1]
        return self.lattice.positions_mm(np.argwhere(self._mask & ~is_inner))

    def _occupied(self, power: Integers, index: Integers) -> Cells:
        halvings = np.maximum(-power, 0).astype(np.int32)  # of a voxel
        block = index >> halvings[:, None] if halvings.any() else index
        counts = _looked_up(self._counts[_key(power)], block)
        cells = Cells(self.lattice, power, index, counts * (self._voxel_mm3 / 2.0 ** int(halvings.sum())))
        return cells[(counts if self._is_exact else _looked_up(self._near[_key(power)], block)) > 0]


def _key(power: Integers) -> tuple[int, ...]:
    return tuple(np.maximum(power, 0).tolist())


def _looked_up(values: Integers | Mask, index: Integers) -> Integers | Mask:
    _, rows, columns = values.shape
    return values.take((index[0] * rows + index[1]) * columns + index[2])


def _pyramid(mask: Mask, top: Integers) -> dict[tuple[int, ...], Integers]:
    """The voxels of the mask in each block, for every size of block up to the top one."""
    power = top - max(top.max(), 0)
    counts = np.pad(mask, [(0, -size % 2**n) for size, n in zip(mask.shape, _key(top), strict=True)]).view(np.uint8)
    pyramid: dict[tuple[int, ...], Integers] = {_key(power): counts}
    while (power < top).any():
        power = power + 1
        kind = np.min_scalar_type(2 ** sum(_key(power)))
        for axis in np.flatnonzero(power > 0):
            even, odd = (counts[(slice(None),) * axis + (slice(first, None, 2),)] for first in (0, 1))
            counts = np.add(even, odd, dtype=kind, order="C")
        pyramid[_key(power)] = counts
    return pyramid


def _dilated(mask: Mask) -> Mask:
    """By one voxel, corners included."""
    for axis in range(3):
        before, mask = np.moveaxis(mask, axis, 0), mask.copy()
        after = np.moveaxis(mask, axis, 0)
        after[1:] |= before[:-1]
        after[:-1] |= before[1:]
    return mask


def _voxels_of(shape: Shape) -> tuple[Grid, Mask]:
    """A lattice with an empty border. That of contours follows their slabs, whose faces then cut no voxel."""
    frame = shape.frame if isinstance(shape, ContourShape) else np.eye(3)
    low_mm, high_mm = bounds_of(box_corners(shape.bounds_mm) @ frame.T)
    voxel_mm3 = max(min(shape.volume_mm3 / LATTICE_VOXELS, 1.0), (high_mm - low_mm).prod() / MOST_LATTICE_VOXELS)
    steps_mm = (high_mm - low_mm) / np.ceil((high_mm - low_mm) / voxel_mm3 ** (1 / 3))
    if isinstance(shape, ContourShape):
        slabs_mm = shape.slabs_mm[np.unique(shape.runs.slab)]
        low_mm[2], high_mm[2] = slabs_mm[0, 0], slabs_mm[-1, 1]
        slab_mm = float(np.median(np.diff(slabs_mm)))
        layers = slab_mm / voxel_mm3 ** (1 / 3)
        steps_mm[2] = slab_mm / round(layers) if layers > 0.5 else steps_mm[2]
    na, nb, nc = np.ceil((high_mm - low_mm) / steps_mm - 1e-6).astype(int).tolist()
    lattice = padded(Grid((na, nb, nc), (low_mm + steps_mm / 2) @ frame, steps_mm[:, None] * frame), 0)
    mask = np.ascontiguousarray(shape.mask_on(lattice))
    if not mask.any():  # a sliver that slips between the voxel centres
        mask[tuple(np.rint(lattice.index_of(shape.samples(LATTICE_VOXELS).points_mm)).astype(int).T)] = True
    return lattice, mask
