"""The search inside the gamma index (Low et al. 1998), on a dose that is trilinear between its voxels.

    gamma(r) = the least, over all moves d, of sqrt(|d|^2 / distance^2 + (evaluated(r + d) - reference(r))^2 / dose^2)

Beside a shot, 2 % of the dose is less than 0.1 mm, so no affordable lattice of moves is fine enough. The search
therefore follows the gradient. That can end in a local minimum, so a point that fails but might pass is tried again
from the best of a coarse lattice of moves.
"""

from itertools import product

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.support.arrays import Floats, Integers, Mask

MAX_GAMMA = 2.0  # anything higher is given as this
_LATTICE_STEPS = 3  # in the distance criterion
_DESCENT_STEPS = 12
_CREASE_STEPS = (0.16, 0.08, 0.04)
_SETTLED = 2e-3  # a step that is shorter, as a share of the distance criterion, ends the descent
_POINTS_AT_ONCE = 20_000


def gamma_at(points_mm: Floats, reference: Floats, evaluated: Volume, tolerance: Floats, distance_mm: float) -> Floats:
    """Gamma at each point, up to `MAX_GAMMA`. `tolerance` is each point's dose criterion, in the doses' own unit."""
    gamma = np.full(len(points_mm), MAX_GAMMA)
    least_miss = _least_miss(evaluated, points_mm, reference, distance_mm) / tolerance
    for first in range(0, len(points_mm), _POINTS_AT_ONCE):
        part = slice(first, first + _POINTS_AT_ONCE)
        search = _Search(evaluated, points_mm[part], reference[part], tolerance[part], distance_mm)
        search.follow_gradient(np.arange(len(search.squared)))
        might_pass = least_miss[part] <= 1
        search.follow_creases(np.flatnonzero(might_pass & (search.squared > 0.5)))
        squared = search.squared.copy()
        doubtful = np.flatnonzero(might_pass & (squared > 1))
        promising = search.start_on_lattice(doubtful)
        search.follow_gradient(promising)
        search.follow_creases(promising)
        gamma[part] = np.sqrt(np.minimum(squared, search.squared)).clip(max=MAX_GAMMA)
    return gamma


def _least_miss(evaluated: Volume, points_mm: Floats, reference: Floats, reach_mm: float) -> Floats:
    """A dose difference that no move within reach can undercut."""
    grid = evaluated.grid
    reach = np.ceil(reach_mm * np.linalg.norm(np.linalg.inv(grid.axes_mm), axis=0) + 0.5)
    size = np.minimum(2 * reach + 1, 2 * np.array(grid.shape)).astype(int)
    nearest = tuple(np.clip(np.rint(grid.index_of(points_mm)), 0, np.array(grid.shape) - 1).astype(int).T)
    too_high = ndimage.minimum_filter(evaluated.values, size, mode="nearest")[nearest] - reference
    too_low = reference - ndimage.maximum_filter(evaluated.values, size, mode="nearest")[nearest]
    return np.asarray(np.maximum(too_high, too_low))


class _Search:
    """For each point, the best move so far, in units of the distance criterion, and its gamma squared."""

    def __init__(
        self, evaluated: Volume, points_mm: Floats, reference: Floats, tolerance: Floats, distance_mm: float
    ) -> None:
        self.values, self.reference, self.tolerance = evaluated.values, reference, tolerance
        self.index = evaluated.grid.index_of(points_mm)
        self.index_per_move = distance_mm * np.linalg.inv(evaluated.grid.axes_mm)
        self.moves = np.zeros((len(points_mm), 3))
        self.squared = np.full(len(points_mm), np.inf)

    def follow_gradient(self, which: Integers) -> None:
        """Gauss-Newton: go to the nearest point of the dose's tangent plane, or half as far if that is no better."""
        trial, step = self.moves[which], np.zeros((len(which), 3))
        self.squared[which] = np.inf
        for _ in range(_DESCENT_STEPS):
            dose, per_index = _trilinear(self.values, self.index[which] + trial @ self.index_per_move)
            miss = (dose - self.reference[which]) / self.tolerance[which]
            slope = per_index @ self.index_per_move.T / self.tolerance[which, None]
            better = self._keep_better(which, trial, miss)
            miss_unmoved = miss - (slope * trial).sum(axis=1)
            nearest = -slope * (miss_unmoved / (1 + (slope**2).sum(axis=1)))[:, None]
            step = np.where(better[:, None], nearest - trial, step / 2)
            going = np.linalg.norm(step, axis=1) > _SETTLED
            which, step = which[going], step[going]
            trial = self.moves[which] + step

    def follow_creases(self, which: Integers) -> None:
        """The gradient jumps between voxels and can stall there, so try short steps along the grid's own axes."""
        axes = np.linalg.inv(self.index_per_move)
        for length, axis, sign in product(_CREASE_STEPS, axes, (1, -1)):
            self._try(which, self.moves[which] + sign * length * axis / np.linalg.norm(axis))

    def start_on_lattice(self, which: Integers) -> Integers:
        """Start afresh from the best move on a lattice. Returns the points that this brings near to passing."""
        steps = range(-_LATTICE_STEPS, _LATTICE_STEPS + 1)
        lattice = np.array(list(product(*(steps if matters else [0] for matters in self._axes_that_matter()))))
        self.squared[which] = np.inf
        for move in lattice[np.linalg.norm(lattice, axis=1) < _LATTICE_STEPS] / _LATTICE_STEPS:
            self._try(which, np.broadcast_to(move, (len(which), 3)))
        return np.asarray(which[self.squared[which] < MAX_GAMMA**2])

    def _axes_that_matter(self) -> list[bool]:
        """A profile or a single plane does not change along all three."""
        return [bool(row[np.array(self.values.shape) > 1].any()) for row in self.index_per_move]

    def _try(self, which: Integers, moves: Floats) -> None:
        index = (self.index[which] + moves @ self.index_per_move).T
        dose = ndimage.map_coordinates(self.values, index, order=1, mode="nearest", output=float)
        self._keep_better(which, moves, (dose - self.reference[which]) / self.tolerance[which])

    def _keep_better(self, which: Integers, moves: Floats, miss: Floats) -> Mask:
        squared = (moves**2).sum(axis=1) + miss**2
        better = squared < self.squared[which]
        self.moves[which[better]], self.squared[which[better]] = moves[better], squared[better]
        return np.asarray(better)


def _trilinear(values: Floats, index: Floats) -> tuple[Floats, Floats]:
    """The value at fractional indices, and its slope along each index. Beyond the grid the edge is repeated."""
    last = np.array(values.shape) - 1
    inside = np.clip(index, 0, last)
    low = np.minimum(inside.astype(int), np.maximum(last - 1, 0))
    a, b, c = np.stack([low, np.minimum(low + 1, last)]).transpose(2, 0, 1)
    corners = values[a[:, None, None], b[None, :, None], c[None, None, :]].astype(float)
    share = (inside - low).T

    def between(pair: Floats, axis: int) -> Floats:
        return np.asarray(pair[0] + share[axis] * (pair[1] - pair[0]))

    plane = between(corners, 0)
    line = between(plane, 1)
    slopes = (between(between(corners[1] - corners[0], 1), 2), between(plane[1] - plane[0], 2), line[1] - line[0])
    return between(line, 2), np.stack(slopes, axis=1) * (inside == index)
