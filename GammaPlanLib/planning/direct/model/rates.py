"""Dose rates at the optimiser's points, and how they change when a shot moves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.grid import box_corners
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.kernels import KERNELS, Stencil, interpolated
from GammaPlanLib.physics.shots import SECTORS
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.threads import each

BLOCKED = 3  # a setting is 0, 1 or 2 for the 4, 8 or 16 mm collimator, or this
PAIRS_AT_ONCE = 12_000  # of a shot and a point: enough to outweigh Python, few enough to stay in the cache


def opened(settings: Integers) -> Floats:
    """[..., kernel]: 1 for each kernel that the eight sectors' settings open."""
    is_open = settings[..., None, :] == np.arange(BLOCKED)[:, None]
    return is_open.reshape(*settings.shape[:-1], BLOCKED * SECTORS).astype(np.float32)


@dataclass(frozen=True, eq=False)
class DepthModel:
    """Each kernel's Gy a minute, as an exponential in the shot's position. The checks mend what that leaves."""

    centre_mm: Floats
    coefficients: Floats  # [1 x y z, kernel]

    @classmethod
    def fitted(cls, engine: DoseEngine, inside_mm: Floats, gy_per_min: float) -> "DepthModel":
        centre_mm, reach_mm = inside_mm.mean(axis=0), inside_mm.std(axis=0) + 1.0
        offsets_mm = box_corners(np.array([-reach_mm, reach_mm]))[[0, 3, 5, 6]]  # a tetrahedron
        factors = [gy_per_min * engine.sector_factors(centre_mm + offset_mm) for offset_mm in offsets_mm]
        return cls(centre_mm, np.linalg.solve(np.column_stack([np.ones(4), offsets_mm]), np.log(factors)))

    def at(self, positions_mm: Floats) -> Floats:
        logs = self.coefficients[0] + (positions_mm - self.centre_mm) @ self.coefficients[1:]
        return np.asarray(np.exp(logs), np.float32)


@dataclass(frozen=True, eq=False)
class MeanRow:
    """A row that holds a weighted sum of the dose at several points."""

    points_mm: Floats
    weights: Floats


class Rates:
    """Gy for each minute a fraction, with one row for each point and then one for each mean."""

    def __init__(self, engine: DoseEngine, depth: DepthModel, points_mm: Floats, means: Sequence[MeanRow]) -> None:
        self.depth, self._engine = depth, engine
        self.points_mm, self.row_count = points_mm, len(points_mm) + len(means)
        all_mm = np.vstack([points_mm, *(mean.points_mm for mean in means)])
        self._points = np.ascontiguousarray(engine.in_machine_axes(all_mm - depth.centre_mm).T, np.float32)
        self._mean_weights = None
        if means:
            from scipy.linalg import block_diag  # slow to import

            self._mean_weights = block_diag(*(mean.weights for mean in means)).astype(np.float32)

    def kernels(self, positions_mm: Floats) -> Floats:
        """[position, row, kernel] at the nearest table nodes, without depth factors."""
        found = np.empty((len(positions_mm), self.row_count, KERNELS), np.float32)

        def fill(part: slice) -> None:
            found[part] = self._to_rows(self._engine.kernels.rows(self._stencil(positions_mm[part]).nodes), 1)

        each(fill, self._parts(len(positions_mm)))
        return found

    def by_kernel(self, position_mm: Floats) -> Floats:
        """[kernel, row] of one position: between the table's nodes, and with the depth factors."""
        focus = self._engine.in_machine_axes(position_mm - self.depth.centre_mm).astype(np.float32)
        rates = interpolated(self._engine.kernels, self._points - focus[:, None]) * self.depth.at(position_mm)
        return self._to_rows(np.ascontiguousarray(rates.T))

    def of_shots(self, positions_mm: Floats, settings: Integers) -> tuple[list[Floats], Floats]:
        """Each shot's `kernels`, and [shot, 4, row]: its rate, then that rate's slope along x, y and z."""
        weights = (opened(settings) * self.depth.at(positions_mm))[..., None]
        columns = np.empty((len(positions_mm), 4, self.row_count), np.float32)
        tables, axes = self._engine.kernels, self._engine.axes.astype(np.float32)

        def fill(part: slice) -> list[Floats]:
            stencil = self._stencil(positions_mm[part])
            kernels = tables.rows(stencil.nodes)
            at_node = (kernels @ weights[part])[..., 0]
            rise = np.stack([(tables.rows(stencil.neighbours(axis)) @ weights[part])[..., 0] for axis in range(3)])
            rise -= at_node
            columns[part, 0] = self._to_rows(at_node + (rise * np.abs(stencil.remainder)).sum(axis=0))
            rise *= np.copysign(stencil.per_mm, stencil.remainder)
            columns[part, 1:] = self._to_rows(-axes.T @ rise.swapaxes(0, 1))
            return list(self._to_rows(kernels, 1))

        return [kernels for part in each(fill, self._parts(len(positions_mm))) for kernels in part], columns

    def _to_rows(self, values: Floats, axis: int = -1) -> Floats:
        if self._mean_weights is None:
            return values
        plain, averaged = np.split(values, [len(self.points_mm)], axis)
        means = np.moveaxis(np.moveaxis(averaged, axis, -1) @ self._mean_weights.T, -1, axis)
        return np.concatenate([plain, means], axis)

    def _parts(self, count: int) -> list[slice]:
        size = max(PAIRS_AT_ONCE // self._points.shape[1], 1)
        return [slice(first, first + size) for first in range(0, count, size)]

    def _stencil(self, positions_mm: Floats) -> Stencil:
        foci = self._engine.in_machine_axes(positions_mm - self.depth.centre_mm).astype(np.float32)
        return Stencil.of(self._points[:, None] - foci.T[..., None])
