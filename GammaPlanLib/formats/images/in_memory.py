"""Structures from numpy arrays and SimpleITK images."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.formats.input_files import VOXEL_RANGE_MM
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_EXTENT_MM, MAX_POSITION_MM


def structures_from_masks(masks: Mapping[str, Any], grid: Grid | None = None, *, image: Any = None) -> StructureSet:
    """Structures from masks in memory. Each voxel is a solid box, as in a file.

    Args:
        masks: For each name a SimpleITK image, a `Volume`, or an array on `grid`. It holds 0 outside and one value
            inside; of a label map, give `labels == 3`.
        grid: Where the voxels of the arrays lie. Images and volumes bring their own, which may differ.
        image: The CT or MR, in any of those forms. It is shown in slices, and gives a missing head outline.

    Returns:
        What `read_structures` gives for a file.
    """
    if not (isinstance(masks, Mapping) and masks and all(isinstance(name, str) and name.strip() for name in masks)):
        raise InputError("The masks must be a dictionary with a name for each, as in {'GTV': gtv, 'Skull': skull}.")
    structures = tuple(
        Structure(name, _shape(_volume(mask, grid, f"The mask '{name}'"), name), number)
        for number, (name, mask) in enumerate(masks.items(), 1)
    )
    if image is None:
        return StructureSet(structures)
    shown = _volume(image, grid, "The image")
    return StructureSet(structures, Volume(np.nan_to_num(shown.values.astype(np.float32)), shown.grid))


def _shape(mask: Volume, name: str) -> VoxelShape | None:
    inside = mask.values != 0
    values = mask.values[inside]
    if values.size and not (values.min() == values.max() >= 1):  # NaN fails this too
        raise InputError(
            f"The mask '{name}' holds values from {values.min():g} to {values.max():g} beside 0. "
            "Pick one label, as in 'labels == 3', or set a threshold, as in 'probabilities >= 0.5'."
        )
    shape = VoxelShape.from_mask(inside, mask.grid)
    if shape and np.ptp(shape.bounds_mm, axis=0).max() > MAX_EXTENT_MM:
        raise InputError(f"The mask '{name}' is over {MAX_EXTENT_MM:.0f} mm long. Check its voxel size.")
    return shape


def _volume(given: Any, grid: Grid | None, what: str) -> Volume:
    if hasattr(given, "GetDirection"):  # so that users of arrays need not wait for SimpleITK to load
        given = _volume_of_image(given, what)
    values, grid = (np.asarray(given.values), given.grid) if isinstance(given, Volume) else (np.asarray(given), grid)
    if values.ndim != 3 or values.dtype.kind not in "buif":
        raise InputError(f"{what} is no 3D array of numbers. Give an array or an image; 'read_structures' reads files.")
    if not isinstance(grid, Grid):
        raise InputError(f"{what} is an array, which does not say where its voxels lie. Give a 'Grid' as 'grid'.")
    if values.shape != tuple(grid.shape):
        raise InputError(
            f"{what} has the shape {values.shape}, and its grid {tuple(grid.shape)}. Check the order of the axes."
        )
    return Volume(values, _checked_grid(grid, what))


def _volume_of_image(image: Any, what: str) -> Volume:
    import SimpleITK as sitk

    if image.GetDimension() != 3 or image.GetNumberOfComponentsPerPixel() != 1:
        raise InputError(f"{what} is no 3D image with one value a voxel. Give each layer by itself.")
    values = sitk.GetArrayFromImage(image)
    steps_mm = (np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()).T
    nk, nj, ni = values.shape  # the array's axes are the image's in reverse
    return Volume(values, Grid((nk, nj, ni), np.array(image.GetOrigin()), steps_mm[::-1]))


def _checked_grid(grid: Grid, what: str) -> Grid:
    origin_mm, axes_mm = np.array(grid.origin_mm, float), np.array(grid.axes_mm, float)
    if origin_mm.shape != (3,) or axes_mm.shape != (3, 3):
        raise InputError(
            f"{what} needs a grid with 3 numbers in 'origin_mm' and 3 x 3 in 'axes_mm', as in np.diag([1, 1, 2])."
        )
    na, nb, nc = map(int, grid.shape)
    grid = Grid((na, nb, nc), origin_mm, axes_mm)
    smallest_mm, largest_mm = VOXEL_RANGE_MM
    is_sized = smallest_mm <= grid.spacing_mm.min() and grid.spacing_mm.max() <= largest_mm
    is_placed = np.abs(origin_mm).max() < MAX_POSITION_MM
    if not (is_sized and is_placed and grid.voxel_mm3 >= 0.1 * grid.spacing_mm.prod()):
        raise InputError(f"{what} lies on a grid that no scanner makes. Give its origin and axes in millimetres.")
    return grid
