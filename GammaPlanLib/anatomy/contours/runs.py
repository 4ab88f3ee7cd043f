"""The inside of loops as runs: stretches along thin rows, exact at both ends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from GammaPlanLib.support.arrays import Floats, Integers, Mask
from GammaPlanLib.support.components import components

ROW_RANGE_MM = (0.01, 0.2)
_WANTED_CROSSINGS = 60_000  # of rows with edges; small structures get thin rows at the same cost
_WANTED_LINES = 1_000_000
_MAX_CROSSINGS = 10_000_000
_TOUCHING_MM = 0.1


class TooIntricate(Exception):
    """The loops would take far more memory than any anatomy does."""


@dataclass(frozen=True, eq=False)
class Runs:
    """Sorted by slab, row and start, except where `moved` made them. Row 0 begins at `v0_mm`."""

    slab: Integers
    row: Integers
    start_mm: Floats
    stop_mm: Floats
    v0_mm: float
    row_mm: float

    @classmethod
    def inside(cls, loops_mm: Sequence[Floats], slab_of_loop: Integers, planes: int | None = None) -> "Runs":
        """Each row is cut by every edge that crosses its middle; cuts pair up by the even-odd rule.

        The rows are as thin as suits the number of `planes`, which by default is that of the slabs.
        """
        planes = planes or int(slab_of_loop.max()) + 1
        u0, v0 = np.vstack(loops_mm)[:, :2].T
        lengths = np.array([len(loop) for loop in loops_mm])
        following = np.arange(1, len(u0) + 1)
        following[np.cumsum(lengths) - 1] -= lengths
        u1, v1 = u0[following], v0[following]
        low_mm, height_mm, travel_mm = float(v0.min()), float(np.ptp(v0)), float(np.abs(v1 - v0).sum())
        wanted_mm = max(travel_mm / _WANTED_CROSSINGS, height_mm * planes / _WANTED_LINES)
        rows = max(1, int(np.ceil(height_mm / np.clip(wanted_mm, *ROW_RANGE_MM))))
        row_mm = height_mm / rows
        if max(travel_mm / row_mm, rows * planes) > _MAX_CROSSINGS:
            raise TooIntricate
        above = np.ceil((v0 - low_mm) / row_mm - 0.5).astype(np.intp)
        edge, row = numbered_ranges(np.minimum(above, above[following]), np.maximum(above, above[following]))
        share = ((low_mm + (row + 0.5) * row_mm - v0[edge]) / (v1 - v0)[edge]).clip(0, 1)
        u = u0[edge] + share * (u1 - u0)[edge]
        slab = np.repeat(slab_of_loop, lengths)[edge]
        order = np.argsort((slab * rows + row) * (np.ptp(u0) + 1) + u)
        starts, stops = order[::2], order[1::2]
        runs = cls(slab[starts].astype(np.int32), row[starts].astype(np.int32), u[starts], u[stops], low_mm, row_mm)
        return runs.subset(runs.stop_mm - runs.start_mm > 1e-6)

    @property
    def v_mm(self) -> Floats:
        return self.v0_mm + (self.row + 0.5) * self.row_mm

    def subset(self, which: slice | Mask | Integers) -> "Runs":
        return replace(
            self, slab=self.slab[which], row=self.row[which], start_mm=self.start_mm[which], stop_mm=self.stop_mm[which]
        )

    def moved(self, new_slab: Integers) -> "Runs":
        """Those of slab n go to `new_slab[n]`, where they may overlap others until they are `united`."""
        return replace(self, slab=new_slab.astype(np.int32)[self.slab])

    def areas_mm2(self, slabs: int) -> Floats:
        return np.bincount(self.slab, self.stop_mm - self.start_mm, slabs) * self.row_mm

    @cached_property
    def _row_length_mm(self) -> float:
        return float(self.stop_mm.max(initial=0) - self.start_mm.min(initial=0)) + 1

    @property
    def slab_length_mm(self) -> float:
        return (int(self.row.max(initial=0)) + 1) * self._row_length_mm

    def along_one_line(self) -> tuple[Floats, Floats]:
        """The starts and stops, with all rows of all slabs laid end to end, so that one sort or search serves all."""
        line_mm = self.slab * self.slab_length_mm + self.row * self._row_length_mm
        return line_mm + self.start_mm, line_mm + self.stop_mm

    def united(self) -> "Runs":
        starts, stops = self.along_one_line()
        order = np.argsort(starts, kind="stable")
        apart = starts[order][1:] > np.maximum.accumulate(stops[order])[:-1]
        if apart.all():
            return self if (np.diff(order) == 1).all() else self.subset(order)
        first = np.flatnonzero(np.append(True, apart))
        return replace(self.subset(order[first]), stop_mm=np.maximum.reduceat(self.stop_mm[order], first))

    def odd(self) -> "Runs":
        """What an odd number of runs cover."""
        return self._where(np.ones(len(self.slab), np.intp), lambda cover: cover % 2 == 1)

    def without(self, holes: "Runs") -> "Runs":
        """Its own runs must not overlap."""
        names = ("slab", "row", "start_mm", "stop_mm")
        slab, row, start_mm, stop_mm = (np.concatenate([getattr(self, n), getattr(holes, n)]) for n in names)
        both = Runs(slab.astype(np.int32), row, start_mm, stop_mm, self.v0_mm, self.row_mm)
        return both._where(np.repeat([1, -1], [len(self.slab), len(holes.slab)]), lambda cover: cover > 0)

    def _where(self, weights: Integers, wanted: Callable[[Integers], Mask]) -> "Runs":
        """The stretches on which the summed weight of the runs is a wanted one."""
        order = np.argsort(np.concatenate(self.along_one_line()), kind="stable")
        inside = wanted(np.cumsum(np.concatenate([weights, -weights])[order]))
        enter, leave = order[np.flatnonzero(np.diff(inside, prepend=False))].reshape(-1, 2).T
        ends_mm = np.concatenate([self.start_mm, self.stop_mm])
        runs = replace(self.subset(enter % len(weights)), start_mm=ends_mm[enter], stop_mm=ends_mm[leave])
        return runs.subset(runs.stop_mm - runs.start_mm > 1e-6)

    def shared_areas(self, plane_of_slab: Integers) -> tuple[Integers, Integers, Floats]:
        """The pairs of slabs that overlap when they are put on these planes, and the mm² that each pair shares."""
        starts, stops = self.moved(plane_of_slab).along_one_line()
        order = np.argsort(starts, kind="stable")
        following, end = np.arange(1, len(order) + 1), np.searchsorted(starts[order], stops[order])
        if (end - following).clip(0).sum() > _MAX_CROSSINGS:
            raise TooIntricate
        first, second = (order[index] for index in numbered_ranges(following, end))
        shared_mm = np.minimum(self.stop_mm[first], self.stop_mm[second]) - self.start_mm[second]
        low, high = np.sort([self.slab[first], self.slab[second]], axis=0).astype(np.intp)
        codes, pair = np.unique(low * len(plane_of_slab) + high, return_inverse=True)
        one, other = np.divmod(codes, len(plane_of_slab))
        return one, other, np.bincount(pair, shared_mm) * self.row_mm

    def hold(self, slab: Integers, u_mm: Floats, v_mm: Floats) -> Mask:
        """Which points lie on some run."""
        run, end = self._runs_at(slab, v_mm)
        inside = np.zeros(len(u_mm), bool)
        asked = np.flatnonzero(run < end)
        run, end, u_mm = run[asked], end[asked], u_mm[asked]
        while asked.size:
            before_stop = u_mm < self.stop_mm[run]
            inside[asked] = before_stop & (u_mm >= self.start_mm[run])
            more = np.flatnonzero(~before_stop & (run + 1 < end))
            asked, run, end, u_mm = asked[more], run[more] + 1, end[more], u_mm[more]
        return inside

    def painted(self, slabs: Integers, u_mm: Floats, v_mm: Floats) -> Mask:
        """`hold` for every slab, v and u, in that order of axes. The values of u must ascend."""
        first, end = self._runs_at(slabs[:, None], v_mm[None, :])
        line, run = numbered_ranges(first.ravel(), end.ravel())
        start, stop = (line * len(u_mm) + np.searchsorted(u_mm, ends[run]) for ends in (self.start_mm, self.stop_mm))
        edges = np.concatenate([[0], np.column_stack([start, stop]).ravel(), [first.size * len(u_mm)]])
        flat = np.repeat(np.arange(len(edges) - 1) % 2 == 1, np.diff(np.maximum.accumulate(edges)))
        return flat.reshape(len(slabs), len(v_mm), len(u_mm))

    def pieces(self, touches_next: Mask) -> list["Runs"]:
        """The connected groups of runs. `touches_next` tells which slabs have no gap above them."""
        rows, width_mm = int(self.row.max()) + 2, float(self.stop_mm.max() - self.start_mm.min()) + 1
        line = self.slab.astype(np.int64) * rows + self.row
        starts, stops = line * width_mm + self.start_mm, line * width_mm + self.stop_mm
        links = []
        for lines_on, allowed in ((0, True), (1, True), (rows, touches_next[self.slab])):
            first = np.searchsorted(stops, starts + lines_on * width_mm - _TOUCHING_MM)
            end = np.searchsorted(starts, stops + lines_on * width_mm + _TOUCHING_MM)
            links.append(np.array(numbered_ranges(first, np.where(allowed, end, first))))
        one, other = np.hstack(links)
        _, piece = np.unique(components(len(line), one, other), return_inverse=True)
        order = np.argsort(piece, kind="stable")
        return [self.subset(members) for members in np.split(order, np.cumsum(np.bincount(piece))[:-1])]

    def _runs_at(self, slab: Integers, v_mm: Floats) -> tuple[Integers, Integers]:
        """The range of runs on the row through each point."""
        first, (slab0, row0), (slabs, rows) = self._table
        row = np.clip((v_mm - self.v0_mm) / self.row_mm - row0, 0, rows - 1).astype(np.intp)
        line = np.clip(slab - slab0, 0, slabs - 1) * rows + row
        return first[line], first[line + 1]

    @cached_property
    def _table(self) -> tuple[Integers, tuple[int, int], tuple[int, int]]:
        """The first run of every row of every slab, with a border of empty ones; its corner; its size."""
        slab0, row0 = int(self.slab[0]) - 1, int(self.row.min()) - 1
        slabs, rows = int(self.slab[-1]) - slab0 + 2, int(self.row.max()) - row0 + 2
        counts = np.bincount((self.slab - slab0) * rows + self.row - row0 + 1, minlength=slabs * rows + 1)
        return np.cumsum(counts, dtype=np.int32), (slab0, row0), (slabs, rows)


def numbered_ranges(start: Integers, stop: Integers) -> tuple[Integers, Integers]:
    """Every integer of every `range(start, stop)`, after the number of its range."""
    counts = np.maximum(stop - start, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (start - np.cumsum(counts) + counts)[owner]
