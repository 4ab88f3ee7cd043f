"""The planes on which loops were drawn, and how thick a slab each one stands for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.support.arrays import Floats, Integers, Mask

SAME_PLANE_MM = 0.15  # at most; less where the planes are close
MAX_OFF_PLANE_MM = 0.3
GAP_RATIO = 1.5
WIDEST_USUAL_SPACING_MM = 5.05
_AXIAL_WITHIN_MM = 0.01
ROUNDING_MM = 0.025


@dataclass(frozen=True, eq=False)
class Planes:
    frame: Floats  # rows: two directions in the planes, and their normal
    heights_mm: Floats  # along the normal, ascending
    plane_of_loop: Integers

    @classmethod
    def of(cls, loops_mm: Sequence[Floats]) -> "Planes | None":
        """None if the loops do not lie on parallel planes."""
        points_mm, lengths = np.concatenate(loops_mm), np.array([len(loop) for loop in loops_mm])
        centres_mm = np.add.reduceat(points_mm, np.cumsum(lengths) - lengths) / lengths[:, None]
        spread_mm = points_mm - np.repeat(centres_mm, lengths, axis=0)
        frame = _frame(spread_mm)
        if np.abs(spread_mm @ frame[2]).max() > MAX_OFF_PLANE_MM:
            return None
        heights_mm = centres_mm @ frame[2]
        order = np.argsort(heights_mm)
        plane = np.empty(len(order), np.intp)
        rises_mm = np.diff(heights_mm[order], prepend=heights_mm.min())
        plane[order] = np.cumsum(rises_mm > _same_plane_mm(rises_mm))
        return cls(frame, np.bincount(plane, heights_mm) / np.bincount(plane), plane)

    @property
    def spacing_mm(self) -> float | None:
        """The usual step, or None for one plane."""
        steps_mm = np.sort(np.diff(self.heights_mm))
        return float(steps_mm[(len(steps_mm) - 1) // 2]) if len(steps_mm) else None

    @property
    def is_even(self) -> bool:
        """Whether two steps in a row are equal, and so show a spacing."""
        steps = np.diff(self.heights_mm)
        return bool((np.abs(np.diff(steps)) <= 0.1 * steps[1:]).any())

    def gaps(self, fallback_mm: float | None) -> Mask:
        """Which steps between planes stay empty."""
        steps = np.diff(self.heights_mm)
        if self.spacing_mm is None:
            return np.zeros(0, bool)
        widest_mm = WIDEST_USUAL_SPACING_MM * (2 if _in_long_run(steps).any() else 1)
        if fallback_mm and steps.min() > max(widest_mm, GAP_RATIO * fallback_mm):
            return np.ones(len(steps), bool)  # islands of one plane each
        if len(steps) == 1:
            return np.zeros(1, bool)
        before, after = np.append(0, steps[:-1]), np.append(steps[1:], 0)
        gaps = steps > GAP_RATIO * np.maximum(before, after) + ROUNDING_MM
        # Two gaps in a row, around an island of one plane, hide each other from that rule.
        even = np.isclose(steps, before, rtol=0.1) | np.isclose(steps, after, rtol=0.1)
        usual = np.flatnonzero(even & (steps <= WIDEST_USUAL_SPACING_MM) | _in_long_run(steps))
        if not usual.size:
            return np.asarray(gaps | (steps > max(WIDEST_USUAL_SPACING_MM, GAP_RATIO * steps.min())))
        index = np.arange(len(steps))
        below = usual[(np.searchsorted(usual, index, side="right") - 1).clip(0)]
        above = usual[np.searchsorted(usual, index).clip(max=len(usual) - 1)]
        return np.asarray(gaps | (steps > GAP_RATIO * np.maximum(steps[below], steps[above]) + ROUNDING_MM))

    def slabs_mm(self, gaps: Mask) -> Floats:
        """A slab reaches halfway to each neighbour; at an end or a gap, as far as on its other side.

        A plane with no neighbour gets NaN.
        """
        halves = np.where(gaps, np.nan, np.diff(self.heights_mm) / 2)
        down, up = np.append(np.nan, halves), np.append(halves, np.nan)
        reach = np.fmax(down, up)
        low, high = self.heights_mm - reach, self.heights_mm + reach
        middles = (self.heights_mm[:-1] + self.heights_mm[1:]) / 2
        low[1:] = np.where(gaps, np.maximum(low[1:], middles), middles)
        high[:-1] = np.where(gaps, np.minimum(high[:-1], middles), middles)
        return np.column_stack([low, high])


def _same_plane_mm(rises_mm: Floats) -> float:
    """A hole that lies a hair above its outer loop must not become a plane of its own."""
    steps_mm = rises_mm[rises_mm > ROUNDING_MM]
    if steps_mm.sum() <= SAME_PLANE_MM:
        return SAME_PLANE_MM
    return float(np.clip(0.2 * np.percentile(steps_mm, 75), ROUNDING_MM, SAME_PLANE_MM))


def _in_long_run(steps: Floats) -> Mask:
    """Steps among three or more equal ones: a spacing, however wide."""
    run = np.cumsum(np.append(False, ~np.isclose(steps[1:], steps[:-1], rtol=0.1)))
    return np.asarray(np.bincount(run)[run] >= 3)


def _frame(spread_mm: Floats) -> Floats:
    """The normal is the direction in which the loops, each about its own centre, spread least."""
    normal = np.linalg.eigh(spread_mm.T @ spread_mm)[1][:, 0]
    nearest = int(np.abs(normal).argmax())
    if np.abs(spread_mm[:, nearest]).max() < _AXIAL_WITHIN_MM:
        normal = np.eye(3)[nearest]
    normal = normal * np.sign(normal[nearest])
    along = np.eye(3)[(nearest + 1) % 3]
    along = along - (along @ normal) * normal
    along /= np.linalg.norm(along)
    return np.array([along, np.cross(normal, along), normal])
