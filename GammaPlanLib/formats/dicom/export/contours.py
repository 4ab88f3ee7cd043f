"""Any shape as closed planar contours."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.contours.pieces import Pieces
from GammaPlanLib.anatomy.contours.planes import Planes
from GammaPlanLib.anatomy.contours.runs import TooIntricate
from GammaPlanLib.anatomy.contours.shape import ContourShape
from GammaPlanLib.anatomy.contours.tilted import TiltedPieces
from GammaPlanLib.anatomy.grid import Grid, bounds_of, box_corners
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.formats.dicom.export.tracing import traced
from GammaPlanLib.support.arrays import Floats, Mask

FINEST_PIXEL_MM = 0.125
MOST_PIXELS_ACROSS = 500
_PLANES_AT_ONCE = 64
_MANY_PLANES = 30  # beside a body of so many, specks do not count, and it is slow to look for them


@dataclass(frozen=True, eq=False)
class _Stack:
    """Parallel planes of pixels, each standing for a slab."""

    axes_mm: Floats  # rows: 1 mm along the normal, then a step down the rows, then a step along a row
    origins_mm: Floats  # of each plane's pixels
    thickness_mm: Floats


def contours_of(shape: Shape) -> list[Floats]:
    """Contours that were drawn stay as they are. Voxels are outlined exactly, on their own slices."""
    if isinstance(shape, TiltedPieces):
        return [loop for part in shape.parts for loop in contours_of(part)]
    if isinstance(shape, ContourShape) and shape.loops_mm:
        return _with_plain_thickness(list(shape.loops_mm), np.array(shape.thickness_mm), shape.frame[2])
    stack = _stack_of(shape, shape)
    return _with_plain_thickness(*_outlined(shape, stack), stack.axes_mm[0])


def region_contours(region: Shape, target: Shape) -> list[Floats]:
    """On the target's planes, since most systems keep only contours that lie on their images."""
    return _outlined(region, _stack_of(target, region))[0] or contours_of(region)


def _stack_of(shape: Shape, drawn: Shape) -> _Stack:
    """The planes of a shape, with pixels fine enough for what is to be drawn on them."""
    if isinstance(shape, VoxelShape):
        return _slices(shape.grid, drawn.grid.spacing_mm.max() if isinstance(drawn, VoxelShape) else np.inf)
    pixel_mm = max(FINEST_PIXEL_MM, float(np.ptp(drawn.bounds_mm, axis=0).max()) / MOST_PIXELS_ACROSS)
    if not isinstance(shape, ContourShape):
        return _slices(Grid.around(shape.bounds_mm, 2 * pixel_mm), np.inf)
    used = np.unique(shape.runs.slab)
    along, across, normal = shape.frame
    heights_mm = shape.slabs_mm.mean(axis=1)
    for loop, thickness_mm in zip(shape.loops_mm, shape.thickness_mm, strict=True):  # uneven slabs are off centre
        height_mm = loop.mean(axis=0) @ normal
        slab = np.searchsorted(shape.slabs_mm[:, 1], height_mm)
        if np.ptp(shape.slabs_mm[slab]) > 0.95 * thickness_mm:  # not cut by the slabs of another lesion
            heights_mm[slab] = height_mm
    axes_mm = np.array([normal, pixel_mm * across, pixel_mm * along])
    return _Stack(axes_mm, heights_mm[used, None] * normal, np.ptp(shape.slabs_mm[used], axis=1))


def _slices(grid: Grid, largest_pixel_mm: float) -> _Stack:
    """The grid's slices that are nearest to axial."""
    normals = np.linalg.inv(grid.axes_mm).T
    thickness_mm = 1 / np.linalg.norm(normals, axis=1)
    normals *= thickness_mm[:, None]
    axis = int(np.abs(normals[:, 2]).argmax())
    in_plane = [(axis + 2) % 3, (axis + 1) % 3]
    parts = np.ceil(grid.spacing_mm[in_plane] / largest_pixel_mm - 0.01).clip(1)
    steps_mm = grid.axes_mm[in_plane] / parts[:, None]
    first_mm = grid.origin_mm + (steps_mm - grid.axes_mm[in_plane]).sum(axis=0) / 2
    origins_mm = first_mm + np.arange(grid.shape[axis])[:, None] * grid.axes_mm[axis]
    return _Stack(np.vstack([normals[axis], steps_mm]), origins_mm, np.full(len(origins_mm), thickness_mm[axis]))


def _outlined(shape: Shape, stack: _Stack) -> tuple[list[Floats], Floats]:
    """The loops, and the thickness of each one's slab."""
    corners = (box_corners(shape.bounds_mm) - stack.origins_mm[:, None]) @ np.linalg.inv(stack.axes_mm)
    low, high = bounds_of(corners.reshape(-1, 3))[:, 1:].round().astype(int)
    rows, columns = (int(size) for size in high - low + 1)
    origins_mm = stack.origins_mm + low @ stack.axes_mm[1:]
    loops = traced(_masks(shape, origins_mm, stack.axes_mm, (rows, columns)), (rows, columns))
    loops_mm = [origins_mm[plane] + points @ stack.axes_mm[1:] for plane, points in loops]
    return loops_mm, stack.thickness_mm[[plane for plane, _ in loops]]


def _masks(shape: Shape, origins_mm: Floats, axes_mm: Floats, size: tuple[int, int]) -> Iterator[Mask]:
    """Evenly spaced planes are taken many at a time."""
    steps_mm = np.diff(origins_mm, axis=0)
    even = len(steps_mm) > 0 and np.allclose(steps_mm, steps_mm[0], rtol=0, atol=1e-9)
    count, axes_mm = (_PLANES_AT_ONCE, np.vstack([steps_mm[0], axes_mm[1:]])) if even else (1, axes_mm)
    for first in range(0, len(origins_mm), count):
        planes = min(count, len(origins_mm) - first)
        yield from np.ascontiguousarray(shape.mask_on(Grid((planes, *size), origins_mm[first], axes_mm)))


def _with_plain_thickness(loops_mm: list[Floats], thickness_mm: Floats, normal: Floats) -> list[Floats]:
    """A reader takes a slab's thickness from its neighbours. Where they would mislead it, each is written as halves."""
    planes = Planes.of(loops_mm) if loops_mm else None
    if planes is None or _is_read_as_meant(loops_mm, planes, thickness_mm):
        return loops_mm
    return [
        loop + side * mm * normal for loop, mm in zip(loops_mm, thickness_mm, strict=True) for side in (-0.25, 0.25)
    ]


def _is_read_as_meant(loops_mm: list[Floats], planes: Planes, thickness_mm: Floats) -> bool:
    def is_right(faces_mm: Floats) -> bool:
        read_mm = np.ptp(faces_mm, axis=1)
        if np.isnan(read_mm).all():
            return False
        return np.allclose(np.nan_to_num(read_mm, nan=float(np.nanmedian(read_mm))), thickness_mm, rtol=0.05)

    if len(planes.heights_mm) >= _MANY_PLANES and is_right(planes.slabs_mm(planes.gaps(None))[planes.plane_of_loop]):
        return True
    try:
        return is_right(Pieces.of(loops_mm, planes).faces_mm(None))
    except TooIntricate:
        return True
