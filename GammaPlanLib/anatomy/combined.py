"""Union, difference and intersection of shapes. Voxels of one lattice stay voxels; other shapes keep their surfaces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid, bounds_of, boxes_meet
from GammaPlanLib.anatomy.shape import MAX_SAMPLES, Shape, ShapeSamples
from GammaPlanLib.anatomy.surface import extended, lattice_of
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.support.arrays import Floats, Mask
from GammaPlanLib.support.limits import MAX_DOSE_VOXELS

_VOLUME_SAMPLES = 100_000
_LATTICE_TOLERANCE = 1e-3  # of a voxel
_ISLAND_STEP_MM = 0.25  # pieces nearer than this may count as one
_ISLAND_VOXELS = 8_000_000


def union(shapes: Sequence[Shape]) -> Shape:
    """Of one or more shapes."""
    first = shapes[0]
    if len(shapes) == 1:
        return first
    if isinstance(first, VoxelShape) and all(_on_lattice(shape, first.grid) for shape in shapes):
        grid = extended(first.grid, _bounds_of_all(shapes))
        if math.prod(grid.shape) <= MAX_DOSE_VOXELS:
            return VoxelShape.from_mask(_mask_of_all(shapes, grid), grid) or first
    apart = (difference(shape, shapes[:number]) for number, shape in enumerate(shapes))
    return _Union(tuple(part for part in apart if part))


def difference(shape: Shape, removed: Sequence[Shape]) -> Shape | None:
    """What is left of a shape without the others, or None if nothing is."""
    near = _near(shape, removed)
    if not near:
        return shape
    if isinstance(shape, VoxelShape) and all(_on_lattice(other, shape.grid) for other in near):
        return VoxelShape.from_mask(shape.mask & ~_mask_of_all(near, shape.grid), shape.grid)
    return _unless_empty(_Part(shape, union(near), inside=False))


def intersection(shape: Shape, others: Sequence[Shape]) -> Shape | None:
    """The part of a shape that lies in any of the others, or None if there is none."""
    near = _near(shape, others)
    if not near:
        return None
    if isinstance(shape, VoxelShape) and all(_on_lattice(other, shape.grid) for other in near):
        return VoxelShape.from_mask(shape.mask & _mask_of_all(near, shape.grid), shape.grid)
    return _unless_empty(_Part(shape, union(near), inside=True))


@dataclass(frozen=True, eq=False)
class _Union(Shape):
    parts: tuple[Shape, ...]  # no two overlap

    @cached_property
    def volume_mm3(self) -> float:
        return sum(part.volume_mm3 for part in self.parts)

    @cached_property
    def bounds_mm(self) -> Floats:
        return _bounds_of_all(self.parts)

    def contains(self, points_mm: Floats) -> Mask:
        return np.asarray(np.logical_or.reduce([_holds(part, points_mm) for part in self.parts]))

    def mask_on(self, grid: Grid) -> Mask:
        return _mask_of_all(self.parts, grid)

    def samples(self, limit: int = MAX_SAMPLES, within_mm: Floats | None = None) -> ShapeSamples:
        near = [part for part in self.parts if within_mm is None or boxes_meet(part.bounds_mm, within_mm)]
        each = [part.samples(max(limit // len(near), 1), within_mm) for part in near]
        points_mm = np.vstack([np.empty((0, 3)), *(samples.points_mm for samples in each)])
        return ShapeSamples(points_mm, np.concatenate([np.empty(0), *(samples.mm3 for samples in each)]))

    def islands(self) -> list[Shape]:
        return _islands(self)


@dataclass(frozen=True, eq=False)
class _Part(Shape):
    """The part of `whole` inside `cutter`, or the part outside it. Its bounds may be wider than it is."""

    whole: Shape
    cutter: Shape
    inside: bool

    @cached_property
    def volume_mm3(self) -> float:
        # The smaller shape has the finer samples: a speck is measured by itself, not by those of a brain.
        if self.cutter.volume_mm3 < self.whole.volume_mm3 / 2:
            samples = self.cutter.samples(_VOLUME_SAMPLES, self._shared_box_mm)
            shared_mm3 = float(samples.mm3[_holds(self.whole, samples.points_mm)].sum())
            return shared_mm3 if self.inside else self.whole.volume_mm3 - shared_mm3
        samples = self.whole.samples(_VOLUME_SAMPLES, self._shared_box_mm if self.inside else None)
        return float(self._kept(samples).mm3.sum())

    @property
    def bounds_mm(self) -> Floats:
        return self._shared_box_mm if self.inside else self.whole.bounds_mm

    def contains(self, points_mm: Floats) -> Mask:
        return np.asarray(self.whole.contains(points_mm) & (_holds(self.cutter, points_mm) == self.inside))

    def mask_on(self, grid: Grid) -> Mask:
        return np.asarray(self.whole.mask_on(grid) & (self.cutter.mask_on(grid) == self.inside))

    def samples(self, limit: int = MAX_SAMPLES, within_mm: Floats | None = None) -> ShapeSamples:
        if within_mm is not None:
            return self._kept(self.whole.samples(limit, within_mm))
        box_mm = self._shared_box_mm if self.inside else None
        kept = self._kept(self.whole.samples(limit, box_mm))
        if not len(kept.mm3):  # a sliver can slip between few samples
            kept = self._kept(self.whole.samples(MAX_SAMPLES, box_mm))
        return ShapeSamples(kept.points_mm, kept.mm3 * self.volume_mm3 / (kept.mm3.sum() or 1.0))

    def islands(self) -> list[Shape]:
        return _islands(self)

    @cached_property
    def _shared_box_mm(self) -> Floats:
        (low, high), (other_low, other_high) = self.whole.bounds_mm, self.cutter.bounds_mm
        return np.array([np.maximum(low, other_low), np.minimum(high, other_high)])

    def _kept(self, samples: ShapeSamples) -> ShapeSamples:
        kept = _holds(self.cutter, samples.points_mm) == self.inside
        return ShapeSamples(samples.points_mm[kept], samples.mm3[kept])


def _unless_empty(part: _Part) -> Shape | None:
    has_volume = part.volume_mm3 > 0 and (not part.inside or len(part.samples(_VOLUME_SAMPLES).mm3))
    return part if has_volume else None


def _islands(shape: Shape) -> list[Shape]:
    """Voxels tell the pieces apart; each piece is then cut out of the shape itself."""
    box_mm3 = float(np.ptp(shape.bounds_mm, axis=0).prod())
    grid = lattice_of(shape, max(_ISLAND_STEP_MM, (box_mm3 / _ISLAND_VOXELS) ** (1 / 3)))
    labels, count = ndimage.label(shape.mask_on(grid), np.ones((3, 3, 3)))
    if count < 2:
        return [shape]
    labels = np.where(labels, labels, ndimage.maximum_filter(labels, 3))  # surfaces cut the voxels next door too
    windows = enumerate(ndimage.find_objects(labels), 1)
    cutters = (VoxelShape(labels[window] == number, grid.cropped(window)) for number, window in windows)
    return [piece for cutter in cutters if (piece := intersection(shape, [cutter]))]


def _on_lattice(shape: Shape, grid: Grid) -> bool:
    """Whether a shape is made of whole voxels of a grid's endless lattice."""
    if not isinstance(shape, VoxelShape):
        return False
    far_corners = np.vstack([np.zeros(3), np.diag(shape.grid.shape)]) - 0.5
    corners = grid.index_of(shape.grid.positions_mm(far_corners)) + 0.5
    steps = shape.grid.axes_mm @ np.linalg.inv(grid.axes_mm)
    are_whole = all(np.abs(index - index.round()).max() < _LATTICE_TOLERANCE for index in (corners, steps))
    return are_whole and np.count_nonzero(steps.round()) == 3


def _near(shape: Shape, others: Sequence[Shape]) -> list[Shape]:
    return [other for other in others if boxes_meet(shape.bounds_mm, other.bounds_mm)]


def _bounds_of_all(shapes: Sequence[Shape]) -> Floats:
    return bounds_of(np.vstack([shape.bounds_mm for shape in shapes]))


def _mask_of_all(shapes: Sequence[Shape], grid: Grid) -> Mask:
    mask = np.zeros(grid.shape, bool)
    for shape in shapes:
        window = grid.window(shape.bounds_mm)
        if mask[window].size:
            mask[window] |= shape.mask_on(grid.cropped(window))
    return mask


def _holds(shape: Shape, points_mm: Floats) -> Mask:
    """As `shape.contains`, but quick for a small shape among many points."""
    points_mm = np.asarray(points_mm)
    inside = np.ones(points_mm.shape[:-1], bool)
    for axis, (low_mm, high_mm) in enumerate(shape.bounds_mm.T):
        inside &= np.abs(points_mm[..., axis] - (low_mm + high_mm) / 2) <= (high_mm - low_mm) / 2 + 1e-4
    inside[inside] = shape.contains(points_mm[inside])
    return inside
