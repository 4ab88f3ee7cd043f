"""Which structure is the head outline, and whether depths can be measured in it."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.roles import guess_role
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.support.arrays import Floats, Mask
from GammaPlanLib.support.errors import InputError

SURVEY_VOXELS = 150_000  # about 3.5 mm across a head
HOLE_VOXELS = 1_000_000  # about 2 mm across a head
SPECK_MM3 = 30.0  # so coarse a survey takes narrow clefts for specks of holes. Less changes no dose, unless in a target
FILL_VOXELS = 40_000_000
HOLLOW_SHARE = 0.2  # airways and sinuses make up less; the inside of a shell of bone far more
FLAT_TOP_SHARE = 0.35  # of the widest section; the top slice of a whole head is far smaller
MAX_PROTRUSION_MM = 15.0
SMALLEST_HEAD_CC = 300.0
PROBES = 10_000


def find_outline(structure_set: StructureSet) -> tuple[str | None, tuple[str, ...]]:
    """The largest structure with an outline's name, and a warning if there was a choice."""
    named = [s for s in structure_set.structures if s.shape and guess_role(s.name) == "outline"]
    if len(named) < 2:
        return (structure_set.label(named[0]) if named else None), ()
    label = structure_set.label(max(named, key=lambda structure: structure.volume_cc))
    return label, (f"Several structures could be the head outline; '{label}' was used. Set 'external' to choose.",)


def checked_outline(outline: Structure, targets: Sequence[Structure], beams: Floats) -> tuple[Shape, tuple[str, ...]]:
    """The solid in which to measure depths, and warnings. `beams` are unit vectors towards the sources."""
    probes_mm = [target.solid.samples(PROBES).points_mm for target in targets]
    shape, warnings = _solid_head(outline.solid, probes_mm), []
    if shape is not outline.solid:
        warnings.append(f"The head outline '{outline.name}' is hollow, and was filled. Depths start at its outer face.")
    grid = _grid_over(shape, SURVEY_VOXELS)
    head = _enclosed(shape.mask_on(grid))
    outside_mm = [points_mm[~shape.contains(points_mm)] for points_mm in probes_mm]
    for target, points_mm, out_mm in zip(targets, probes_mm, outside_mm, strict=True):
        warnings += _protrusion(target.name, outline.name, out_mm, len(out_mm) / len(points_mm), VoxelShape(head, grid))
    if shape.volume_mm3 < 1000 * SMALLEST_HEAD_CC:
        warnings.append(
            f"The head outline '{outline.name}' holds only {shape.volume_mm3 / 1000:.0f} cc. "
            "If it is not the whole head, depths are too short and the computed dose is too high."
        )
    if cut_off := _beams_through_cut(head, grid, probes_mm, beams):
        warnings.append(
            f"The head outline '{outline.name}' is cut flat at the top, and {cut_off} of {len(beams)} beams enter "
            "through the cut. Their depths are too short, so the computed dose is too high. Extend it to the vertex."
        )
    return shape, tuple(warnings)


def _solid_head(shape: Shape, probes_mm: Sequence[Floats]) -> Shape:
    """Without its holes. A label map cuts every other label out of the head, and a bone window leaves a shell."""
    grid = _grid_over(shape, SURVEY_VOXELS)
    survey = shape.mask_on(grid)
    enclosed = _enclosed(survey)
    outside_mm = [points_mm[~shape.contains(points_mm)] for points_mm in probes_mm]
    hollow = VoxelShape(enclosed & ~survey, grid)
    is_open_to_a_target = any(hollow.contains(o).sum() > len(p) / 2 for o, p in zip(outside_mm, probes_mm, strict=True))
    finer = _grid_over(shape, HOLE_VOXELS)
    is_shell = survey.sum() <= (1 - HOLLOW_SHARE) * enclosed.sum()
    if not (
        is_shell or any(map(len, outside_mm)) or _holes(shape.mask_on(finer), finer).sum() * finer.voxel_mm3 > SPECK_MM3
    ):
        return shape
    own_grid = isinstance(shape, VoxelShape) and shape.mask.size <= FILL_VOXELS
    grid = shape.grid if isinstance(shape, VoxelShape) and own_grid else _grid_over(shape, FILL_VOXELS)
    mask = shape.mask_on(grid)
    filled = mask | _holes(mask, grid)
    left_out = ~VoxelShape(filled, grid).contains(np.vstack(outside_mm))
    if is_shell or (is_open_to_a_target and left_out.any()):
        filled = _enclosed(_enclosed(filled))
    return shape if np.array_equal(filled, mask) else VoxelShape.from_mask(filled, grid) or shape


def _holes(mask: Mask, grid: Grid) -> Mask:
    """What cannot be reached from the sides. Above and below, the images may end in the midst of a hole."""
    labels, count = ndimage.label(~mask)
    is_hole = np.arange(count + 1) > 0
    lengthwise = np.abs(grid.axes_mm[:, 2] / grid.spacing_mm).argmax()
    for axis in {0, 1, 2} - {int(lengthwise)}:
        is_hole[labels.take([0, -1], axis)] = False
    return np.asarray(is_hole[labels]) if is_hole.any() else np.zeros_like(mask)


def _grid_over(shape: Shape, voxels: int, finest_mm: float = 1.0) -> Grid:
    """Its voxels fill the shape's box exactly."""
    size_mm = np.ptp(shape.bounds_mm, axis=0)
    nx, ny, nz = (int(n) for n in np.ceil(size_mm / max(finest_mm, float(size_mm.prod() / voxels) ** (1 / 3))))
    steps_mm = size_mm / (nx, ny, nz)
    return Grid((nx, ny, nz), shape.bounds_mm[0] + steps_mm / 2, np.diag(steps_mm))


def _enclosed(mask: Mask) -> Mask:
    """All that has the mask on both sides along two axes or more. A flood fill would leak through the foramina."""
    votes = np.zeros(mask.shape, np.uint8)
    for axis in range(3):
        from_far_side = np.flip(np.logical_or.accumulate(np.flip(mask, axis), axis), axis)
        votes += np.logical_or.accumulate(mask, axis) & from_far_side
    return votes >= 2


def _protrusion(target: str, outline: str, outside_mm: Floats, share: float, head: VoxelShape) -> list[str]:
    if share == 0:
        return []
    if share > 0.5 or _farthest_mm(outside_mm, head) > MAX_PROTRUSION_MM:
        raise InputError(
            f"The target '{target}' lies outside the head outline '{outline}' ({shown_percent(share)} of it). "
            "Check that both were drawn on the same images, and that 'external' names the whole head."
        )
    return [f"The target '{target}' sticks out of the head outline '{outline}' ({shown_percent(share)} of it)."]


def shown_percent(share: float) -> str:
    return f"{100 * share:.1f} %" if share >= 0.001 else "under 0.1 %"


def _farthest_mm(points_mm: Floats, head: VoxelShape) -> float:
    index = head.grid.index_of(points_mm)
    nearest = index.round().clip(0, np.array(head.grid.shape) - 1).astype(int)
    distance_mm = ndimage.distance_transform_edt(~head.mask, sampling=head.grid.spacing_mm)
    beyond_mm = np.linalg.norm((index - nearest) @ head.grid.axes_mm, axis=1)
    return float(np.hypot(distance_mm[tuple(nearest.T)], beyond_mm).max())


def _beams_through_cut(head: Mask, grid: Grid, probes_mm: Sequence[Floats], beams: Floats) -> int:
    """The most beams, of any target, that reach it through a flat top."""
    areas = head.sum(axis=(0, 1))
    if areas[-1] <= FLAT_TOP_SHARE * areas.max():
        return 0
    top_mm, rising, solid = (
        grid.positions_mm([0, 0, len(areas) - 1])[2],
        beams[beams[:, 2] > 1e-6],
        VoxelShape(head, grid),
    )
    centres_mm = [points_mm.mean(axis=0) for points_mm in probes_mm]
    return max(int(solid.contains(c + rising * (top_mm - c[2]) / rising[:, 2:]).sum()) for c in centres_mm)
