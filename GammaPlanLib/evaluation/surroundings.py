"""The hot dose in and round the targets, each part charged to the nearest one."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from GammaPlanLib.anatomy.cells import Cells, CellTree
from GammaPlanLib.anatomy.grid import boxes_meet, in_box
from GammaPlanLib.anatomy.lesions import share_inside
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.evaluation.extremes import NEIGHBOURS
from GammaPlanLib.evaluation.fields import Dose
from GammaPlanLib.evaluation.refinement import DosedCells, refined
from GammaPlanLib.evaluation.samples import Sampler
from GammaPlanLib.support.arrays import Floats, Integers, Mask

NESTED_SHARE = 0.9  # of a target, inside a larger one
OVERLAP_SHARE = 0.02  # less is a matter of drawing
BORDER_MM = 1.1  # no smaller cell is halved for lying between two targets
SURFACE_POINTS = 5000  # of each target


class Territories:
    """Which target is nearest. A target inside another has no surroundings of its own."""

    def __init__(self, targets: Sequence[Shape], sampler: Sampler | None = None) -> None:
        self.targets, self._sampler = targets, sampler or Sampler()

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

    def treated_together(self, fractions: Sequence[int]) -> Integers:
        """For each target, the one whose days it has: its host if that has as many fractions, or else itself."""
        hosts = [self.hosts.get(number, number) for number in range(len(self.targets))]
        return np.array([host if fractions[host] == fractions[own] else own for own, host in enumerate(hosts)])

    def nearest(self, points_mm: Floats, with_nested: bool = True) -> Integers:
        """The first target that holds each point, or else the nearest."""
        return self.anchored(np.asarray(points_mm, float).reshape(-1, 3), with_nested)[0]

    def claims(self, number: int, points_mm: Floats) -> Mask:
        """Which points count for a limit of this target: all that it holds, and the rest of those nearest to it."""
        points_mm = np.asarray(points_mm, float).reshape(-1, 3)
        return np.asarray((self.nearest(points_mm) == number) | self.targets[number].contains(points_mm))

    def anchored(self, points_mm: Floats, with_nested: bool) -> tuple[Integers, Floats]:
        """`nearest`, and the nearest point of that target: the point itself, if it lies inside."""
        numbers = [n for n in range(len(self.targets)) if with_nested or n not in self.hosts]
        owner, anchors_mm = np.full(len(points_mm), numbers[0] if len(numbers) == 1 else -1), points_mm.copy()
        if len(numbers) == 1 or not len(points_mm):
            return owner, anchors_mm
        by_x = np.argsort(points_mm[:, 0])
        xs_mm = points_mm[by_x, 0]
        for number in reversed(numbers):
            shape = self.targets[number]
            near = by_x[slice(*np.searchsorted(xs_mm, shape.bounds_mm[:, 0]))]
            near = near[in_box(points_mm[near], shape.bounds_mm)]
            owner[near[shape.contains(points_mm[near])]] = number
        if (outside := owner < 0).any():
            tree, labels = self._surfaces
            found = tree.query(points_mm[outside])[1]
            owner[outside], anchors_mm[outside] = labels[found], tree.data[found]
        return owner, anchors_mm

    @cached_property
    def _surfaces(self) -> tuple[Any, Integers]:
        from scipy.spatial import KDTree  # a slow import, which one target does not need

        numbers = [number for number in range(len(self.targets)) if number not in self.hosts]
        surfaces_mm = [self._sampler.tree(self.targets[number]).surface_mm() for number in numbers]
        thinned_mm = [points_mm[:: 1 + len(points_mm) // SURFACE_POINTS] for points_mm in surfaces_mm]
        labels = np.repeat(numbers, [len(points_mm) for points_mm in thinned_mm])
        return KDTree(np.vstack(thinned_mm), 32, compact_nodes=False, balanced_tree=False), labels


class Surroundings:
    """The part of the head, or of a dose grid, that may get `lowest_gy` or more, as far as it lies in a box."""

    def __init__(
        self, tree: CellTree, dose: Dose, territories: Territories, lowest_gy: float, box_mm: Floats | None = None
    ) -> None:
        self._tree, self._dose, self._territories = tree, dose, territories
        top = tree.top if box_mm is None else tree.top[in_box(tree.top.centres_mm, box_mm)]
        cells = tree.halved(top[_may_reach(DosedCells.of(top, dose), lowest_gy)])
        self._cells = cells[_may_reach(DosedCells.of(cells, dose), lowest_gy)]
        owner, anchors_mm = territories.anchored(self._cells.centres_mm, with_nested=False)
        # Row -1 stands for every cell that is not hot.
        self._owner, self._anchors_mm = np.append(owner, -1), np.vstack([anchors_mm, np.full(3, np.inf)]).T.copy()
        self._first = self._cells.index.min(axis=1, initial=np.iinfo(np.int32).max)[:, None] - 1
        index = self._cells.index - self._first
        self._rows = np.full(index.max(axis=1, initial=0) + 2, -1, np.int32)
        self._rows[tuple(index)] = np.arange(len(owner))
        neighbours = self._owner.astype(np.int16)[self._rows_at(index, NEIGHBOURS.T)]
        self._is_border = ((neighbours >= 0) & (neighbours != owner)).any(axis=0)
        self._border_neighbours = neighbours[:, self._is_border]

    def of_target(self, number: int, lowest_gy: float, levels_gy: Sequence[float] = ()) -> list[DosedCells]:
        """Cells that fill all of its territory that gets `lowest_gy` or more."""
        shape = self._territories.targets[number]
        is_shared = any(number in pair for pair in self._territories.overlaps)

        def in_territory(dosed: DosedCells) -> tuple[Mask, Mask]:
            cells, kept = dosed.cells, _may_reach(dosed, lowest_gy)
            coarse = (cells.index >> self._halvings(cells)) - self._first
            is_border = kept & self._is_border[self._rows[tuple(coarse)]]
            if cells.size_mm > BORDER_MM:
                return kept, is_border
            if is_border.any() and (cells.size_mm > BORDER_MM / 2 or not self._halvings(cells)):
                at_border = cells[is_border]
                is_own = self._owner_of(at_border) == number
                kept[is_border] = is_own | shape.contains(at_border.centres_mm) if is_shared else is_own
            return kept, np.zeros_like(kept)

        is_near = self._owner[:-1] == number
        is_near[self._is_border] = (self._border_neighbours == number).any(axis=0)
        if is_shared:
            is_near |= shape.contains(self._cells.centres_mm)
        return refined(self._tree, self._dose, levels_gy, self._cells[is_near], in_territory)

    def _owner_of(self, cells: Cells) -> Integers:
        """Of the eight coarse cells round each, that whose anchor is nearest. A search among all targets is slow."""
        halvings = self._halvings(cells)
        corner = ((cells.index - (1 << halvings) // 2) >> halvings) - self._first
        rows = self._rows_at(corner, np.indices((2, 2, 2)).reshape(3, 8))
        apart_mm2 = sum((self._anchors_mm[axis].take(rows) - cells.centres_mm[:, axis]) ** 2 for axis in range(3))
        return self._owner[np.take_along_axis(rows, np.argmin(apart_mm2, axis=0)[None], 0)[0]]

    def _rows_at(self, index: Integers, steps: Integers) -> Integers:
        """[step, cell], of the coarse cells that lie these steps [axis, step] from others."""
        strides = np.array([step // self._rows.itemsize for step in self._rows.strides], np.intp)
        return self._rows.take(np.add.outer(strides @ steps, strides @ index))

    def _halvings(self, cells: Cells) -> int:
        return int(self._cells.power[0] - cells.power[0])


def _may_reach(dosed: DosedCells, level_gy: float) -> Mask:
    """With room to spare, since a cell that is dropped is never looked at again."""
    return dosed.dose_gy + 2 * dosed.reach_gy >= level_gy
