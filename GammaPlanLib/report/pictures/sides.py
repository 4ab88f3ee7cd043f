"""On which side of the head a target lies. Where the outline cannot tell, no side is named."""

from typing import NamedTuple

import numpy as np

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.case.case import Case
from GammaPlanLib.support.arrays import Floats

HEAD_HEIGHT_MM = 130.0  # below the top of the outline, which may run on to the shoulders
HEAD_WIDTHS_MM = (100.0, 220.0)
STEPS_MM = np.array([1.0, 8.0, 8.0])  # of lines across the head
MOST_SPREAD_MM = 10.0  # of their middles. Beyond it the outline is lopsided or cut off
LEAST_DOUBT_MM = 3.0
TURN = np.tan(np.radians(8))  # a round head may be turned in the image by this much, and its outline not show it
PROBES = 300


class Midline(NamedTuple):
    centre_mm: Floats  # of the head
    spread_mm: float

    def doubt_mm(self, points_mm: Floats) -> Floats:
        """By how much the true midline may lie off, beside each point."""
        lever_mm = np.linalg.norm((points_mm - self.centre_mm)[:, 1:], axis=1)
        return np.asarray(LEAST_DOUBT_MM + np.maximum(self.spread_mm, TURN * lever_mm))

    def side_of(self, shape: Shape) -> str:
        """In words. Empty if most of it is too near the midline to tell."""
        samples = shape.samples(PROBES)
        leftward_mm, doubt_mm = samples.points_mm[:, 0] - self.centre_mm[0], self.doubt_mm(samples.points_mm)
        left, right = (np.average(sign * leftward_mm > doubt_mm, weights=samples.mm3) for sign in (1, -1))
        if left and right:
            return "on both sides of the midline"
        if max(left, right) <= 0.5:
            return ""
        side = f"on the patient's {'left' if left else 'right'}"
        return f"mostly {side}" if leftward_mm.min() < 0 < leftward_mm.max() else side


def midline_of(case: Case) -> Midline | None:
    """Halfway between the outline's left and right."""
    if case.outline is None:
        return None
    low_mm, high_mm = case.outline.solid.bounds_mm.copy()
    low_mm[2] = max(low_mm[2], high_mm[2] - HEAD_HEIGHT_MM)
    counts = np.ceil((high_mm - low_mm) / STEPS_MM).astype(int)
    grid = Grid(tuple(counts), (low_mm + high_mm - (counts - 1) * STEPS_MM) / 2, np.diag(STEPS_MM))
    index = np.moveaxis(np.indices(grid.shape), 0, -1)
    inside = case.outline.solid.contains(grid.positions_mm(index))
    is_crossed = inside.any(axis=0)
    firsts, lasts = inside.argmax(axis=0)[is_crossed], len(inside) - 1 - inside[::-1].argmax(axis=0)[is_crossed]
    widths_mm = (lasts - firsts) * STEPS_MM[0]
    if not HEAD_WIDTHS_MM[0] <= widths_mm.max(initial=0) <= HEAD_WIDTHS_MM[1]:
        return None
    middles_mm = grid.origin_mm[0] + STEPS_MM[0] * (firsts + lasts) / 2
    lowest_mm, middle_mm, highest_mm = np.percentile(middles_mm, [5, 50, 95])
    spread_mm = float(max(highest_mm - middle_mm, middle_mm - lowest_mm))
    centre_mm = np.array([middle_mm, *(low_mm + high_mm)[1:] / 2])
    return Midline(centre_mm, spread_mm) if spread_mm <= MOST_SPREAD_MM else None
