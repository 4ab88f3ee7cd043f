"""Whether voxels are labels or an image, and the labels as whole numbers on a background of 0."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from GammaPlanLib.formats.images.raster import Raster

Content = Literal["segmentation", "labels", "probabilities", "image"]
FEW_LABELS = 6
AIR_HU = -500
_BACKGROUND_NAME = re.compile(r"|background|bg|clear label|none|unknown|unlabell?ed|\?+", re.IGNORECASE)
_WHOLE_WITHIN = 0.05
_SAMPLED_VOXELS = 2_000_000


def as_labels(raster: Raster) -> tuple[Content, Raster]:
    """Where the content is labels, the raster comes back with whole, positive ones."""
    values = raster.values
    low, high = values.min(), values.max()
    if not low >= 0:  # NaN too
        if (cleared := _without_background(raster)) is None:
            return "image", raster
        content, labels = as_labels(cleared)
        return content, labels if content == "labels" else raster
    if not high < 2**31:
        return "image", raster
    if values.dtype.kind == "f" and any((plane != plane.round()).any() for plane in values):
        return _of_fractions(raster, float(high))
    return "labels" if high <= FEW_LABELS or _is_patchwork(values[..., 0]) else "image", raster


def background_warnings(name: str, label: int, path: Path) -> tuple[str, ...]:
    """For a label map that gives its background a name."""
    if _BACKGROUND_NAME.fullmatch(name.strip()):
        return ()
    return (
        f"'{name}' has the label {label} in '{path.name}', and was taken as background. "
        "If it is a structure, give it another label.",
    )


def _without_background(raster: Raster) -> Raster | None:
    """With 0 for NaN and for one negative value. None if the negative values are those of an image."""
    values = raster.values
    rounding = _tolerance(raster) if values.dtype.kind == "f" else 0
    marked = ~(values >= -rounding)
    negative = values[marked & (values == values)]
    lowest, highest = negative.min(initial=0), float(np.nanmax(values, initial=0))
    if negative.size and lowest != negative.max():
        return None
    cleared = np.where(values > 0, values, 0)
    if lowest < AIR_HU and not (highest and (highest <= FEW_LABELS or np.isin(cleared, (0, 255)).all())):
        return None  # the CT of a phantom
    if not marked.any():
        return replace(raster, values=cleared)
    at_rim = np.concatenate([marked.take([0, -1], axis).ravel() for axis in range(3)])
    if highest <= rounding and not marked.all():  # two values, of which the one at the rim is the background
        inside = ~marked if at_rim.mean() > 0.5 else marked & (values == values)
        return replace(raster, values=inside.astype(np.uint8))
    warnings, name, mark = raster.warnings, raster.path.name, lowest or "NaN"
    if highest and not at_rim.any():
        warnings += (f"'{name}' holds {mark} away from its edges, which was read as background.",)
    elif highest and at_rim.all() and (values == 0).any():
        warnings += (f"'{name}' holds 0 within a background of {mark}. Both were read as background.",)
    return replace(raster, values=cleared, warnings=warnings)


def _tolerance(raster: Raster) -> float:
    """A scaled file gives a label back to within half a step of its stored numbers."""
    return max(_WHOLE_WITHIN, 0.51 * raster.value_step if raster.value_step < 0.9 else 0)


def _of_fractions(raster: Raster, high: float) -> tuple[Content, Raster]:
    values, tolerance = raster.values, _tolerance(raster)
    if high > 0.5 and all(np.abs(plane - plane.round()).max() <= tolerance for plane in values):
        content, labels = as_labels(replace(raster, values=values.round()))
        return content, labels if content == "labels" else raster
    levels = np.zeros(1, values.dtype)
    for plane in values:
        levels = np.union1d(levels, plane[~np.isin(plane, levels)])
        if len(levels) > FEW_LABELS + 1:
            break
    if len(levels) > 2 and high <= 1 + tolerance:
        return "probabilities", raster
    if len(levels) > FEW_LABELS + 1:
        return "image", raster
    warnings = raster.warnings
    if len(levels) > 2:
        listed = ", ".join(f"{level:.4g}" for level in levels[1:])
        warnings += (f"'{raster.path.name}' holds the values {listed}, which were numbered from 1.",)
    ranks = np.searchsorted(levels, values).astype(np.uint8)
    return "labels", replace(raster, values=ranks, warnings=warnings, labels={})


def _is_patchwork(values: NDArray[Any]) -> bool:
    """Labels lie in solid patches, while an image's values change from voxel to voxel."""
    step = max(1, values.size // _SAMPLED_VOXELS)
    last = len(values) - 1
    used = np.flatnonzero(values.any(axis=(1, 2)))
    planes = used[:: max(1, step * len(used) // len(values))]
    own = values[planes, :-1, :-1]
    clash = np.zeros(own.shape, bool)
    for neighbour in (values[np.minimum(planes + 1, last), :-1, :-1], values[planes, 1:, :-1], values[planes, :-1, 1:]):
        clash |= (neighbour != own) & (neighbour != 0)
    labels, which, counts = np.unique(own[own != 0], return_inverse=True, return_counts=True)
    if len(labels) <= FEW_LABELS:
        return True
    return bool(np.median(np.bincount(which, clash[own != 0]) / counts) < 0.75)
