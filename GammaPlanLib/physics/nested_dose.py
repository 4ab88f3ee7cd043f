"""A dose on nested grids in machine axes, read at each point from the finest grid that holds it."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.anatomy.grid import in_box, widened
from GammaPlanLib.physics.resampling import TAPS, Box, lagrange_weights
from GammaPlanLib.support.arrays import Floats, Integers

BLOCK_MM = 4.0  # every grid serves whole blocks of this size
APRON = TAPS // 2  # nodes of a grid beyond the blocks that it serves
PIN_MM = 2.0  # the distance over which the error of a coarse table stays much the same


class NestedDose:
    """Points are [axis, point]. One beyond the bounds gets the dose at the nearest point within them."""

    def __init__(self, boxes: Sequence[Box], bounds_mm: Floats) -> None:
        """`boxes` run from coarse to fine, and the first holds the bounds."""
        self.bounds_mm = bounds_mm
        self._values = np.concatenate([box.values.ravel() for box in boxes])
        firsts = np.cumsum([0, *(box.values.size for box in boxes)])
        self.boxes = [
            Box(values.reshape(box.values.shape), box.start_mm, box.step_mm)
            for box, values in zip(boxes, np.split(self._values, firsts[1:-1]), strict=True)
        ]
        self._firsts = firsts[:-1].astype(np.int32)
        self._starts_mm = np.array([box.start_mm - bounds_mm[0] for box in boxes], np.float32).T
        self._per_mm = np.array([1 / box.step_mm for box in boxes], np.float32)
        self._strides = np.array([np.array(box.values.strides[:2]) // 4 for box in self.boxes], np.int32).T
        self._box_of_block = np.zeros(np.rint(np.ptp(bounds_mm, axis=0) / BLOCK_MM).astype(int), np.int16)
        for number, box in enumerate(boxes):
            low, high = np.rint((_served_mm(box) - bounds_mm[0]) / BLOCK_MM).clip(0).astype(int)
            self._box_of_block[tuple(map(slice, low, high))] = number

    @property
    def max_gy(self) -> float:
        """At the nodes of the finest grids."""
        finest_mm = self.boxes[-1].step_mm
        return max(float(box.values.max()) for box in self.boxes if box.step_mm == finest_mm)

    def pin(self, points_mm: Floats, exact_gy: Floats) -> None:
        """Make the dose exact at the foci, one a row, and mend it by as much close by.

        Beams from another target's shots come from coarse tables. Their error of 0.1 Gy would move the
        isodose round a speck by enough to change its indices.
        """
        is_within = in_box(points_mm, self.bounds_mm)
        points_mm = points_mm[is_within]
        errors_gy = exact_gy[is_within] - self.cubic(points_mm.T)
        overlap = np.exp(-((points_mm[:, None] - points_mm) ** 2).sum(axis=2) / (2 * PIN_MM**2))
        heights_gy = errors_gy / overlap.sum(axis=1)  # near foci share the mending
        for box in self.boxes:
            if box.step_mm == self.boxes[-1].step_mm:
                near = in_box(points_mm, widened(box.bounds_mm, 4 * PIN_MM))
                nodes_mm = [box.start_mm[n] + box.step_mm * np.arange(box.values.shape[n]) for n in range(3)]
                x, y, z = map(_bells, nodes_mm, points_mm[near].T)
                box.values[...] += (x[:, None] * (y * heights_gy[near].astype(np.float32))) @ z.T

    def paint(self, grid: Box) -> None:
        """Fill a grid of any step, as far as it lies within the bounds."""
        holding = [n for n, box in enumerate(self.boxes) if in_box(grid.bounds_mm, _served_mm(box)).all()]
        for box in self.boxes[max(holding, default=0) :]:  # a coarser grid would only be painted over
            part = grid.part_in(_served_mm(box))
            if part.values.size:
                part.values[...] = box.resampled_on(part)
        np.maximum(grid.values, 0, out=grid.values)

    def quadratic(self, points_mm: Floats) -> tuple[Floats, Floats, Floats]:
        """The dose, its gradient [axis, point] and its second derivatives [axis, point], from ten nodes.

        Beside a far beam the dose may dip under zero. Cutting that off would raise every mean.
        """
        box, index = self._located(points_mm)
        nearest = np.rint(index)
        node, strides = self._node(box, nearest)
        offset = index - nearest
        side = np.copysign(np.float32(1), offset)
        share = np.abs(offset)
        towards = strides * side.astype(np.int32)
        at_node = self._values.take(node)
        ahead = self._values.take(node + towards) - at_node
        behind = self._values.take(node - towards) - at_node
        first, second = (ahead - behind) / 2, ahead + behind
        dose_gy = at_node + (share * (first + share * second / 2)).sum(axis=0)
        slope = first + share * second
        for a, b in ((0, 1), (0, 2), (1, 2)):
            mixed = self._values.take(node + towards[a] + towards[b]) - at_node - ahead[a] - ahead[b]
            dose_gy += mixed * share[a] * share[b]
            slope[a] += mixed * share[b]
            slope[b] += mixed * share[a]
        per_mm = self._per_mm.take(box)
        return dose_gy, slope * side * per_mm, second * per_mm**2

    def cubic(self, points_mm: Floats) -> Floats:
        """The dose from 64 nodes: slower, and closer where it is steep."""
        box, index = self._located(points_mm)
        corner = np.floor(index) - 1
        node, strides = self._node(box, corner)
        x, y, z = strides[:, None] * np.arange(4, dtype=np.int32)[:, None]
        values = self._values.take((node + x)[:, None, None] + (y[:, None] + z))
        for along in index - corner:
            values = np.einsum("i...p,ip->...p", values, lagrange_weights(along, 4).T.astype(np.float32))
        return np.asarray(np.maximum(values, 0))

    def _located(self, points_mm: Floats) -> tuple[Integers, Floats]:
        """Each point's grid, and its fractional index there."""
        size_mm = np.ptp(self.bounds_mm, axis=0).astype(np.float32)[:, None]
        within_mm = np.ascontiguousarray(points_mm - self.bounds_mm[0][:, None], np.float32)
        np.minimum(np.maximum(within_mm, 0, out=within_mm), size_mm - np.float32(1e-3), out=within_mm)
        a, b, c = (within_mm / np.float32(BLOCK_MM)).astype(np.int32)
        _, rows, columns = self._box_of_block.shape
        box = self._box_of_block.take((a * rows + b) * columns + c).astype(np.intp)
        return box, (within_mm - self._starts_mm.take(box, axis=1)) * self._per_mm.take(box)

    def _node(self, box: Integers, index: Floats) -> tuple[Integers, Integers]:
        """The place in `_values` of whole indices, and the steps there along each axis."""
        strides = np.ones(index.shape, np.int32)
        strides[:2] = self._strides.take(box, axis=1)
        a, b, c = index.astype(np.int32) * strides
        return self._firsts.take(box) + a + b + c, strides


def _served_mm(box: Box) -> Floats:
    return widened(box.bounds_mm, -APRON * box.step_mm)


def _bells(nodes_mm: Floats, centres_mm: Floats) -> Floats:
    """[node, centre]."""
    bells = np.exp(-((nodes_mm[:, None] - centres_mm) ** 2) / (2 * PIN_MM**2))
    return np.asarray(bells.round(6), np.float32)  # subnormal products would be slow
