"""What an image shows, from a coarse look at it. Depths come from the head, so nothing else may pass for it."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.head import SMALLEST_HEAD_CC
from GammaPlanLib.anatomy.outline import coarse_tissue, is_ct, thinned
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.support.arrays import Floats, Mask

Subject = Literal["anatomy", "dose", "mask"]
STEP_MM = 4.0
_FEWEST_STEPS = 20
_SMOOTH = 0.8  # second differences over first ones: noise gives 1.7, and anatomy at this step over 1
_LEVEL, _EDGE = 1.5, 4.0  # a plateau's high values over its middle ones, and its steepest slope over the usual one
_PEAK_SHARE, _PLATEAU_SHARE, _BLANK_SHARE = 0.1, 0.5, 0.8


@dataclass(frozen=True, eq=False)
class Survey:
    subject: Subject
    is_ct: bool
    body: VoxelShape | None  # all that stands out from the background, filled

    @classmethod
    def of(cls, image: Volume) -> "Survey":
        shortest_mm = float((image.grid.spacing_mm * image.grid.shape).min())
        coarse = thinned(image, min(STEP_MM, shortest_mm / _FEWEST_STEPS))
        coarse = Volume(coarse.values.astype(np.float32), coarse.grid)
        bright, filled = coarse_tissue(coarse)
        body, values = VoxelShape.from_mask(filled, coarse.grid), coarse.values
        if is_ct(coarse):
            return cls("anatomy", True, body)
        peak = values - values.min() > _PEAK_SHARE * np.ptp(values)
        if _falls_smoothly(values, bright) or _falls_smoothly(values, peak):
            return cls("dose", False, body)
        small = body is None or body.volume_mm3 < 1000 * SMALLEST_HEAD_CC
        plateau = bright.any() and (values[bright] > 0.99 * values.max()).mean() > _PLATEAU_SHARE
        return cls("mask" if _is_blank(values[~filled]) and (small or plateau) else "anatomy", False, body)

    @property
    def volume_cc(self) -> float:
        return self.body.volume_mm3 / 1000 if self.body else 0.0

    def share_held(self, points_mm: Floats) -> float:
        return float(self.body.contains(points_mm).mean()) if self.body and len(points_mm) else 0.0


def _is_blank(background: NDArray[Any]) -> bool:
    """A scanner leaves noise there."""
    return bool(background.size and (background == np.median(background)).mean() > _BLANK_SHARE)


def _falls_smoothly(values: NDArray[Any], bright: Mask) -> bool:
    """A dose falls steadily from its peaks. A head is rough, or in a phantom flat, up to a sharp edge."""
    inner = bright[1:-1, 1:-1, 1:-1]
    if not inner.any():
        return False
    slope, bend = np.zeros(inner.shape), np.zeros(inner.shape)
    for axis in range(3):
        before, after = (np.roll(values, shift, axis)[1:-1, 1:-1, 1:-1] for shift in (1, -1))
        slope += np.abs(after - before) / 2
        bend += np.abs(after + before - 2 * values[1:-1, 1:-1, 1:-1])
    middle, high = np.percentile(values[bright], [50, 90]) - values.min()
    usual_slope = np.median(slope[inner])
    is_a_plateau = high < _LEVEL * middle and slope.max() > _EDGE * usual_slope
    return bool(np.median(bend[inner]) < _SMOOTH * usual_slope and not is_a_plateau)
