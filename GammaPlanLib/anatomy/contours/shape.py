"""A shape made of slabs, each the inside of a plane's loops."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from GammaPlanLib.anatomy.contours.runs import Runs, numbered_ranges
from GammaPlanLib.anatomy.grid import Grid, bounds_of, box_corners
from GammaPlanLib.anatomy.shape import MAX_SAMPLES, Shape, ShapeSamples
from GammaPlanLib.support.arrays import Floats, Integers, Mask

SAMPLE_STEP_MM = 0.25
FEWEST_SAMPLES = 20_000
_TIE_BREAK_MM = 1e-6  # so that rounding noise cannot decide for a point on a face
_CHUNK = 50_000  # points whose temporaries stay in the processor's cache
# Multiples of these, modulo 1, spread evenly and independently of one another.
_GOLDEN, _ROOT_2, _ROOT_3 = (5**0.5 - 1) / 2, 2**0.5 - 1, 3**0.5 - 1


@dataclass(frozen=True, eq=False)
class ContourShape(Shape):
    """Own coordinates are u along the runs, v across them, and w along the planes' normal."""

    frame: Floats  # rows: the directions of u, v and w in LPS
    slabs_mm: Floats  # the lowest and highest w of each slab, ascending
    runs: Runs
    loops_mm: Sequence[Floats] = ()  # as drawn, in LPS; none for an island, or where loops cross
    thickness_mm: Sequence[float] = ()  # of each of those loops

    @cached_property
    def volume_mm3(self) -> float:
        return self._volume_of(self.runs)

    @cached_property
    def bounds_mm(self) -> Floats:
        runs = self.runs
        low, high = self.slabs_mm[runs.slab].T
        centres = np.column_stack([runs.start_mm + runs.stop_mm, 2 * runs.v_mm, low + high]) / 2 @ self.frame
        sizes = np.column_stack([runs.stop_mm - runs.start_mm, np.full(len(low), runs.row_mm), high - low])
        reach = sizes / 2 @ np.abs(self.frame)
        return np.array([(centres - reach).min(axis=0), (centres + reach).max(axis=0)])

    def contains(self, points_mm: Floats) -> Mask:
        points_mm = np.asarray(points_mm)
        flat = points_mm.reshape(-1, 3)
        inside = np.empty(len(flat), bool)
        for start in range(0, len(flat), _CHUNK):
            u, v, w = self.frame @ flat[start : start + _CHUNK].T + _TIE_BREAK_MM
            inside[start : start + _CHUNK] = self.runs.hold(self._slab_at(w), u, v)
        return inside.reshape(points_mm.shape[:-1])

    def mask_on(self, grid: Grid) -> Mask:
        steps_mm = grid.axes_mm @ self.frame.T
        parallel = np.abs(steps_mm) > 1e-9
        if np.count_nonzero(parallel) != 3:
            return super().mask_on(grid)
        # On a parallel grid whole runs are painted, and each slab only once.
        mask = np.zeros(grid.shape, bool)
        window = grid.window(self.bounds_mm)
        if not mask[window].size:
            return mask
        part, axes = grid.cropped(window), parallel.argmax(axis=0)
        start_mm = self.frame @ part.origin_mm + _TIE_BREAK_MM
        u, v, w = (start_mm[own] + steps_mm[axis, own] * np.arange(part.shape[axis]) for own, axis in enumerate(axes))
        slabs, which = np.unique(self._slab_at(w), return_inverse=True)
        forwards = slice(None, None, 1 if u[0] <= u[-1] else -1)
        painted = self.runs.painted(slabs, u[forwards], v)[..., forwards]
        mask[window].transpose(axes[::-1])[...] = painted[which]
        return mask

    def samples(self, limit: int = MAX_SAMPLES, within_mm: Floats | None = None) -> ShapeSamples:
        """Each sample stands for the same volume.

        Their lattice is staggered, so that no row or layer of samples shares one dose and puts a step in a DVH.
        """
        runs = self.runs if within_mm is None else self._runs_within(within_mm)
        if not len(runs.slab):
            return ShapeSamples(np.empty((0, 3)), np.empty(0))
        volume_mm3 = self._volume_of(runs)
        sample_mm3 = max(min(SAMPLE_STEP_MM**3, self.volume_mm3 / FEWEST_SAMPLES), volume_mm3 / max(limit, 1))
        edges = np.searchsorted(runs.slab, np.arange(len(self.slabs_mm) + 1))
        own_mm = np.vstack(
            [
                _slab_samples(runs.subset(slice(edges[slab], edges[slab + 1])), slab, self.slabs_mm[slab], sample_mm3)
                for slab in np.flatnonzero(np.diff(edges)).tolist()
            ]
        )
        if not len(own_mm):  # less than one sample's worth
            own_mm = np.array([[runs.start_mm[0] / 2 + runs.stop_mm[0] / 2, runs.v_mm[0], 0]])
            own_mm[0, 2] = self.slabs_mm[runs.slab[0]].mean()
        return ShapeSamples(own_mm @ self.frame, np.full(len(own_mm), volume_mm3 / len(own_mm)))

    def islands(self) -> list[Shape]:
        touches_next = np.append(self.slabs_mm[1:, 0] <= self.slabs_mm[:-1, 1], False)
        pieces = self.runs.pieces(touches_next)
        return (
            [self] if len(pieces) == 1 else [replace(self, runs=runs, loops_mm=(), thickness_mm=()) for runs in pieces]
        )

    def _slab_at(self, w_mm: Floats) -> Integers:
        """The slab at each height, or -1."""
        face = np.searchsorted(self.slabs_mm.ravel(), w_mm, side="right")
        return np.where(face & 1, face >> 1, -1)

    def _volume_of(self, runs: Runs) -> float:
        thickness_mm = self.slabs_mm[:, 1] - self.slabs_mm[:, 0]
        return float((runs.stop_mm - runs.start_mm) @ thickness_mm[runs.slab] * runs.row_mm)

    def _runs_within(self, box_mm: Floats) -> Runs:
        (u0, v0, w0), (u1, v1, w1) = bounds_of(box_corners(box_mm) @ self.frame.T)
        runs, slab_in = self.runs, (self.slabs_mm[:, 1] > w0) & (self.slabs_mm[:, 0] < w1)
        runs = replace(runs, start_mm=np.maximum(runs.start_mm, u0), stop_mm=np.minimum(runs.stop_mm, u1))
        row_in = np.abs(runs.v_mm - (v0 + v1) / 2) < (v1 - v0 + runs.row_mm) / 2
        return runs.subset(slab_in[runs.slab] & row_in & (runs.start_mm < runs.stop_mm))


def _slab_samples(runs: Runs, slab: int, faces_mm: Floats, sample_mm3: float) -> Floats:
    """Layers of the slab take turns at its rows; every line of samples starts at another phase."""
    thickness_mm = faces_mm[1] - faces_mm[0]
    layers = max(1, round(thickness_mm / sample_mm3 ** (1 / 3)))
    cell_mm2 = sample_mm3 * layers / thickness_mm
    stride = max(1, round(cell_mm2**0.5 / runs.row_mm))
    step_mm = cell_mm2 / (stride * runs.row_mm)
    turn = slab * layers + np.arange(layers)
    layer, run = np.nonzero(runs.row % stride == (turn * _GOLDEN % 1 * stride).astype(int)[:, None])
    line = runs.row[run] // stride
    phase = (line * _GOLDEN + turn[layer] * _ROOT_3) % 1
    first, stop = (np.ceil(end[run] / step_mm - phase).astype(np.intp) for end in (runs.start_mm, runs.stop_mm))
    owner, column = numbered_ranges(first, stop)
    depth = layer[owner] + ((line * _ROOT_2 + turn[layer] * _GOLDEN + 0.5)[owner] + column * _ROOT_3) % 1
    u, v = (column + phase[owner]) * step_mm, runs.v_mm[run][owner]
    return np.column_stack([u, v, faces_mm[0] + (1e-4 + depth) * thickness_mm / (layers + 2e-4)])
