"""The head outline from a CT or MR, without couch, head rest, mask or frame."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.support.arrays import Floats, Mask
from GammaPlanLib.support.errors import InputError

SKIN_HU, BONE_HU = -400, 300
LARGEST_BRAIN_CC = 2100.0  # with the fluid round it; an adult's head holds 3,000 cc or more
THIN_MM = 4.0  # no ball of this radius fits in a mask, a couch's shell or a frame's pin
THICK_MM = 14.0  # nor one of this radius in a solid couch top or a frame's post
AIRWAY_MM = 8.0  # a ball of this radius cannot enter nostrils or ear canals
LARGEST_FEATURE_CC = 30.0  # a nose or an ear
_FINE_MM, _COARSE_MM = 1.0, 2.0
_AIR_HU = -800
_BONE_SHARE = 0.03
_MR_SHARE = 0.5  # of the way from the background to Otsu's threshold: the scalp can be dim


def outline_from_image(image: Volume) -> VoxelShape:
    """The filled head. An image with air near -1000 is taken for a CT."""
    fine = thinned(image, _FINE_MM)
    coarse = thinned(fine, _COARSE_MM)
    of_ct = is_ct(coarse)
    level = SKIN_HU if of_ct else _mr_level(coarse.values)
    tissue = coarse.values > level
    rough = VoxelShape.from_mask(_head(tissue, coarse.grid, of_ct), coarse.grid) if not tissue.all() else None
    if rough is None:
        raise InputError("No head was found in the image. Draw the head outline as a structure, and name it.")
    return _refined(rough, fine, level)


def outline_warnings(image: Volume, outline: Shape, image_note: str = "") -> tuple[str, ...]:
    """What the user must know of an outline that was found in an image."""
    volume_cc = outline.volume_mm3 / 1000
    warnings = [f"The head outline ({volume_cc:.0f} cc) was derived from the image. Check it. {image_note}".strip()]
    if _is_less_than_a_head(image, outline):
        warnings.append(
            f"An outline of {volume_cc:.0f} cc is small for a head. If the image is skull-stripped, or shows only a "
            "slab, depths are too short and the computed dose is too high by up to a fifth. "
            "Give an image of the whole head, or draw the head outline."
        )
    return tuple(warnings)


def _is_less_than_a_head(image: Volume, outline: Shape) -> bool:
    """No larger than a brain, and with no skull that a CT would show."""
    if outline.volume_mm3 > LARGEST_BRAIN_CC * 1000:
        return False
    coarse = thinned(image, _COARSE_MM)
    return not (is_ct(coarse) and (coarse.values[outline.mask_on(coarse.grid)] > BONE_HU).mean() > _BONE_SHARE)


def coarse_tissue(coarse: Volume) -> tuple[Mask, Mask]:
    """What stands out from the background; and that without specks of noise, filled."""
    tissue = coarse.values > (SKIN_HU if is_ct(coarse) else _mr_level(coarse.values))
    return tissue, _filled(tissue & _has_company(tissue), coarse.grid)


def is_ct(image: Volume) -> bool:
    return bool(np.percentile(image.values, 1) < _AIR_HU)


def thinned(image: Volume, step_mm: float) -> Volume:
    strides = np.maximum(1, np.round(step_mm / image.grid.spacing_mm)).astype(int)
    values = image.values[:: strides[0], :: strides[1], :: strides[2]]
    na, nb, nc = values.shape
    return Volume(values, Grid((na, nb, nc), image.grid.origin_mm, image.grid.axes_mm * strides[:, None]))


def _mr_level(values: NDArray[Any]) -> float:
    values = np.minimum(values, np.percentile(values, 99.5), dtype=float)  # fiducials and fat must not set the scale
    if values.min() == values.max():
        return float(values.max())
    counts, edges = np.histogram(values, 256)
    below, sums = np.cumsum(counts), np.cumsum(counts * edges[:-1])
    between = (sums[-1] * below / below[-1] - sums) ** 2 / np.maximum(below * (below[-1] - below), 1)
    best = np.flatnonzero(between >= 0.999 * between.max())
    otsu = edges[(best[0] + best[-1]) // 2 + 1]
    background = float(np.median(values[values <= otsu]))
    return float(background + _MR_SHARE * (otsu - background))


def _head(tissue: Mask, grid: Grid, of_ct: bool) -> Mask:
    spacing_mm = grid.spacing_mm
    if not of_ct:  # bone is dark, so the scalp is thin; CT is filled later, lest the air under a mask be
        tissue = _filled(_closed(tissue & _has_company(tissue), THIN_MM, spacing_mm), grid)
    solid = _opened(tissue, THIN_MM, spacing_mm)
    core = _grown(_largest(~_grown(~_filled(solid, grid), THICK_MM, spacing_mm)), THICK_MM, spacing_mm)
    near_core = _grown(core, _COARSE_MM * 1.5, spacing_mm)
    parts, _ = ndimage.label(solid & ~near_core)
    is_small = np.bincount(parts.ravel()) * grid.voxel_mm3 < LARGEST_FEATURE_CC * 1000
    is_small[0] = False
    head = _largest(core | (solid & near_core) | is_small[parts]) if core.any() else core
    return _filled(_closed(head, AIRWAY_MM, spacing_mm), grid)


def _has_company(mask: Mask) -> Mask:
    """Noise makes lone voxels."""
    return np.asarray(ndimage.uniform_filter(mask.astype(np.float32), 3) > 0.25)


def _refined(rough: VoxelShape, fine: Volume, level: float) -> VoxelShape:
    """Within a coarse voxel of the rough surface, the image decides."""
    window = fine.grid.window(rough.bounds_mm + np.array([[-_COARSE_MM], [_COARSE_MM]]))
    grid = fine.grid.cropped(window)
    mask = rough.mask_on(grid)
    inner, outer = ~_grown(~mask, _COARSE_MM, grid.spacing_mm), _grown(mask, _COARSE_MM, grid.spacing_mm)
    refined = _largest(_filled(inner | (outer & (fine.values[window] > level)), grid))
    return VoxelShape.from_mask(refined, grid) or rough


def _grown(mask: Mask, radius_mm: float, spacing_mm: Floats) -> Mask:
    """Dilation by a ball, taken as a bundle of rods along the last axis: far faster than a distance map."""
    ra, rb, rc = (radius_mm / spacing_mm + 0.05).astype(int)
    a, b = np.mgrid[-ra : ra + 1, -rb : rb + 1]
    left_mm2 = (radius_mm + 0.05 * spacing_mm.min()) ** 2 - (a * spacing_mm[0]) ** 2 - (b * spacing_mm[1]) ** 2
    half_rod = np.where(left_mm2 < 0, -1, np.sqrt(np.abs(left_mm2)) // spacing_mm[2])
    rods, grown = np.pad(mask, ((ra, ra), (rb, rb), (0, 0))), mask.copy()
    for half in range(rc + 1):
        if half:
            rods[..., 1:] |= rods[..., :-1].copy()
            rods[..., :-1] |= rods[..., 1:].copy()
        for i, j in np.argwhere(half_rod == half):
            grown |= rods[i : i + mask.shape[0], j : j + mask.shape[1]]
    return grown


def _opened(mask: Mask, radius_mm: float, spacing_mm: Floats) -> Mask:
    return _grown(~_grown(~mask, radius_mm, spacing_mm), radius_mm, spacing_mm)


def _closed(mask: Mask, radius_mm: float, spacing_mm: Floats) -> Mask:
    """Padded, or air between the head and the image's edge would be closed too."""
    pad = np.ceil(radius_mm / spacing_mm).astype(int)
    closed = ~_opened(~np.pad(mask, np.column_stack([pad, pad])), radius_mm, spacing_mm)
    return closed[pad[0] : -pad[0], pad[1] : -pad[1], pad[2] : -pad[2]]


def _filled(mask: Mask, grid: Grid) -> Mask:
    """Holes are filled on each axial plane, since the airway is open at the neck."""
    axis = int(np.abs(grid.axes_mm[:, 2] / grid.spacing_mm).argmax())
    in_plane = np.zeros((3, 3, 3), bool)
    np.moveaxis(in_plane, axis, 0)[1] = ndimage.generate_binary_structure(2, 1)
    air, count = ndimage.label(~mask, in_plane)
    planes, enclosed = np.moveaxis(air, axis, 0), np.ones(count + 1, bool)
    for edge in (planes[:, 0], planes[:, -1], planes[:, :, 0], planes[:, :, -1]):
        enclosed[edge] = False
    return np.asarray(mask | enclosed[air])


def _largest(mask: Mask) -> Mask:
    parts, count = ndimage.label(mask)
    return np.asarray(parts == 1 + np.bincount(parts[mask])[1:].argmax()) if count > 1 else mask
