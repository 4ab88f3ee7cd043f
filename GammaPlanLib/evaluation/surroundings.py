"""The hot dose in and round the targets, each part charged to the nearest one."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from GammaPlanLib.anatomy.cells import Cells, CellTree
from GammaPlanLib.anatomy.grid import bounds_of, boxes_meet, in_box
from GammaPlanLib.anatomy.lesions import share_inside
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.evaluation.extremes import HOTTEST, extreme
from GammaPlanLib.evaluation.fields import Dose
from GammaPlanLib.evaluation.refinement import DosedCells, refined
from GammaPlanLib.evaluation.samples import DoseSamples, Sampler
from GammaPlanLib.support.arrays import Floats, Integers, Mask

NESTED_SHARE = 0.9  # of a target, inside a larger one
OVERLAP_SHARE = 0.02  # less is a matter of drawing
BORDER_MM = 0.7  # no smaller cell is halved for lying between two targets
SAME_DOSE = 1.0002  # two searches find one peak this closely, and it is to be one number
SURFACE_POINTS = 5000  # of each target


class Territories:
    """Which target is nearest. A target inside another has no surroundings of its own."""

    def __init__(self, targets: Sequence[Shape], sampler: Sampler) -> None:
        self.targets, self._sampler = targets, sampler

    @cached_property
    def overlaps(self) -> dict[tuple[int, int], float]:
        """For a smaller and a larger target that overlap, the share of the former that lies in the latter."""
        by_size = sorted(range(len(self.targets)), key=lambda number: self.targets[number].volume_mm3)
        pairs = [(small, large) for place, small in enumerate(by_size) for large in by_size[place + 1 :]]
        boxes_mm = [shape.bounds_mm for shape in self.targets]
        near = [(small, large) for small, large in pairs if boxes_meet(boxes_mm[small], boxes_mm[large])]
        shares = {(small, large): share_inside(self.targets[small], self.targets[large]) for small, large in near}
        return {pair: share for pair, share in shares.items() if share > OVERLAP_SHARE}

    @cached_property
    def hosts(self) -> dict[int, int]:
        """For each target that lies inside another, that other."""
        return {small: large for (small, large), share in self.overlaps.items() if share >= NESTED_SHARE}

    def nearest(self, points_mm: Floats, with_nested: bool = True) -> Integers:
        """The first target that holds each point, or else the nearest."""
        points_mm = np.asarray(points_mm, float).reshape(-1, 3)
        numbers = [n for n in range(len(self.targets)) if with_nested or n not in self.hosts]
        owner = np.full(len(points_mm), numbers[0] if len(numbers) == 1 else -1)
        if len(numbers) == 1 or not len(points_mm):
            return owner
        box_mm = bounds_of(points_mm)
        for number in reversed(numbers):
            shape = self.targets[number]
            if boxes_meet(shape.bounds_mm, box_mm):
                near = np.flatnonzero(in_box(points_mm, shape.bounds_mm))
                owner[near[shape.contains(points_mm[near])]] = number
        tree, labels = self._surfaces
        owner[owner < 0] = labels[tree.query(points_mm[owner < 0])[1]]
        return owner

    @cached_property
    def _surfaces(self) -> tuple[Any, Integers]:
        from scipy.spatial import KDTree  # a slow import, which one target does not need

        numbers = [number for number in range(len(self.targets)) if number not in self.hosts]
        surfaces_mm = [self._sampler.tree(self.targets[number]).surface_mm() for number in numbers]
        thinned_mm = [points_mm[:: 1 + len(points_mm) // SURFACE_POINTS] for points_mm in surfaces_mm]
        labels = np.repeat(numbers, [len(points_mm) for points_mm in thinned_mm])
        return KDTree(np.vstack(thinned_mm), 32, compact_nodes=False, balanced_tree=False), labels


class Surroundings:
    """The part of the head, or of a dose grid, that may get `lowest_gy` or more."""

    def __init__(self, tree: CellTree, dose: Dose, territories: Territories, lowest_gy: float) -> None:
        self._tree, self._dose, self._territories = tree, dose, territories
        cells = tree.halved(tree.top[_may_reach(DosedCells.of(tree.top, dose), lowest_gy)])
        self._cells = cells[_may_reach(DosedCells.of(cells, dose), lowest_gy)]
        self._owner = territories.nearest(self._cells.centres_mm, with_nested=False)
        self._first = self._cells.index.min(axis=1, initial=np.iinfo(np.int32).max)[:, None] - 1
        index = self._cells.index - self._first
        self._owners = np.full(index.max(axis=1, initial=0) + 2, -1, np.int16)
        self._owners[tuple(index)] = self._owner
        neighbours = self._owners[tuple(index[:, :, None] + np.indices((3, 3, 3)).reshape(3, 1, -1) - 1)]
        is_border = ((neighbours >= 0) & (neighbours != self._owner[:, None])).any(axis=1)
        self._neighbours = np.where(is_border[:, None], neighbours, -1)[is_border], np.flatnonzero(is_border)
        self._is_border = np.zeros(self._owners.shape, bool)
        self._is_border[tuple(index)] = is_border

    def of_target(self, number: int, own: DoseSamples, levels_gy: Sequence[float]) -> DoseSamples:
        """The histogram holds from the lowest of the levels upwards. `own` are the samples of the target itself."""
        if number in self._territories.hosts:
            return own
        shape = self._territories.targets[number]
        own_max_gy = own.dvh.max_gy if own.dvh else 0.0
        lowest_gy = min(*levels_gy, own_max_gy)

        def sieve(dosed: DosedCells) -> tuple[Mask, Mask]:
            kept = _may_reach(dosed, lowest_gy)
            is_border = kept & self._at_border(dosed.cells)
            if dosed.cells.size_mm > BORDER_MM:
                return kept, is_border
            if dosed.cells.size_mm > BORDER_MM / 2 and is_border.any():
                centres_mm = dosed.cells[is_border].centres_mm
                kept[is_border] = (self._territories.nearest(centres_mm, False) == number) | shape.contains(centres_mm)
            return kept, np.zeros_like(kept)

        filling = refined(self._tree, self._dose, levels_gy, self._cells_of(number), sieve)
        extremes = [*own.extremes, (np.array(own.coldest_mm), 0.0)]  # so that the histogram starts at no dose
        if filling:
            point_mm, dose_gy = extreme(self._tree.shape, self._dose, filling, HOTTEST)
            if dose_gy > SAME_DOSE * own_max_gy:
                extremes.append((point_mm, dose_gy))
        return DoseSamples(filling, extremes, own.unknown_percent)

    def _cells_of(self, number: int) -> Cells:
        neighbours, border_rows = self._neighbours
        is_own = self._owner == number
        if any(number in pair for pair in self._territories.overlaps):
            is_own |= self._territories.targets[number].contains(self._cells.centres_mm)
        is_own[border_rows[(neighbours == number).any(axis=1)]] = True
        return self._cells[is_own]

    def _at_border(self, cells: Cells) -> Mask:
        index = (cells.index >> int(self._cells.power[0] - cells.power[0])) - self._first
        return np.asarray(self._is_border[tuple(index)])


def _may_reach(dosed: DosedCells, level_gy: float) -> Mask:
    """With room to spare, since a cell that is dropped is never looked at again."""
    return dosed.dose_gy + 2 * dosed.reach_gy >= level_gy
