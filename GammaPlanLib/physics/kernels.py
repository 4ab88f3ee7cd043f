"""The paper's 24 kernels, one for each collimator and sector, tabulated round the focus.

The tables are nested cubes in machine axes: each level has twice the step and reach of the one before.
A kernel's number is 8 x collimator + sector.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from GammaPlanLib.physics.beams import looked_up
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.plain_sum import beam_rates
from GammaPlanLib.physics.shots import COLLIMATORS_MM, SECTORS
from GammaPlanLib.physics.table_cache import cached
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.threads import each

KERNELS = len(COLLIMATORS_MM) * SECTORS
STEPS_MM = (0.5, 1.0, 2.0, 4.0, 8.0)
HALF = 32  # nodes from the focus to a cube's face
SIDE = 2 * HALF + 1
KERNEL_REACH_MM = HALF * STEPS_MM[-1]
SLOPE_STEPS_MM = (1.0, 4.0)
_PROBE_HALF = 3  # the small tables that show whether the formula has changed have 7 nodes a side
_STRIDES = (SIDE * SIDE, SIDE, 1)


@dataclass(frozen=True, eq=False)
class Kernels:
    """`slopes` holds what a kernel gains when its sources' depth factors rise with elevation or azimuth."""

    levels: Floats  # [level, x, y, z, kernel]
    slopes: Floats  # [level, elevation or azimuth, x, y, z, kernel]

    def rows(self, nodes: Integers) -> Floats:
        """All 24 kernels at each node."""
        return np.asarray(self._records.take(nodes, mode="clip")[..., None].view(np.float32))

    @cached_property
    def _records(self) -> np.ndarray[Any, Any]:
        """A node's kernels as one item, which numpy gathers faster than a row."""
        return self.levels.reshape(-1).view(f"V{KERNELS * self.levels.itemsize}")


@dataclass(frozen=True, eq=False)
class Stencil:
    """For each offset from the focus, the nearest node of the finest table that reaches it."""

    nodes: Integers
    remainder: Floats  # [axis, ...], in steps, from -0.5 to 0.5
    per_mm: Floats  # steps in a millimetre

    @classmethod
    def of(cls, offsets_mm: Floats) -> "Stencil":
        """`offsets_mm` is float32, with x, y and z on its first axis."""
        farthest_mm = np.abs(offsets_mm).max(axis=0)
        level = np.zeros(farthest_mm.shape, np.int32)
        for step_mm in STEPS_MM[:-1]:
            level += farthest_mm > step_mm * (HALF - 1)
        per_mm = (1 / np.array(STEPS_MM, np.float32)).take(level)
        steps = np.clip(offsets_mm * per_mm, 1 - HALF, HALF - 1)
        nearest = np.rint(steps)
        within = (nearest[0] * _STRIDES[0] + nearest[1] * _STRIDES[1] + nearest[2]).astype(np.intp)
        return cls(within + (level * SIDE**3 + HALF * sum(_STRIDES)), steps - nearest, per_mm)

    def neighbours(self, axis: int) -> Integers:
        """The next node along an axis, on the side where the offset lies."""
        stride = np.int16(_STRIDES[axis])
        return np.asarray(self.nodes + (stride - 2 * stride * (self.remainder[axis] < 0)))


def interpolated(kernels: Kernels, offsets_mm: Floats) -> Floats:
    """[point, kernel] at offsets given as [axis, point]."""
    stencil = Stencil.of(offsets_mm)
    shares = np.abs(stencil.remainder)[..., None]
    rates = kernels.rows(stencil.nodes) * (1 - shares.sum(axis=0))
    for axis in range(3):
        rates += kernels.rows(stencil.neighbours(axis)) * shares[axis]
    return np.asarray(np.maximum(rates, 0, out=rates))


def source_basis(machine: Machine) -> Floats:
    """[collimator, 3, source]: a constant, the elevation and the azimuth, orthonormal under the sources' outputs."""
    elevation = np.repeat(machine.ring_elevation_deg, machine.sources_per_ring)
    azimuth = np.concatenate([(np.arange(n) + 0.5) / n - 0.5 for n in machine.sources_per_ring])
    bases = []
    for outputs in machine.source_outputs():
        shares = outputs / outputs.sum()
        centred = np.array([np.ones_like(shares), elevation - shares @ elevation, azimuth])
        bases.append(centred / np.sqrt(np.maximum(centred**2 @ shares, 1e-12))[:, None])
    return np.array(bases)


@lru_cache(maxsize=2)
def kernels_of(machine: Machine) -> Kernels:
    tables = cached(cache_key(machine), lambda: _tabulate(machine))
    return Kernels(tables[: len(STEPS_MM)], tables[len(STEPS_MM) :].reshape(-1, 2, *tables.shape[1:]))


def cache_key(machine: Machine) -> str:
    """It follows the numbers, the layout and the formula: small tables are made by the same code, and hashed."""
    digest = hashlib.sha256(repr((machine.checksum, STEPS_MM, SLOPE_STEPS_MM, HALF)).encode())
    for step_mm in (1.5, STEPS_MM[-1] * HALF / _PROBE_HALF):
        for pair in _first_two_sectors(machine, step_mm, _PROBE_HALF):
            table = np.empty((*pair.shape[:3], KERNELS), np.float32)
            _turn_to_all_sectors(pair, machine, table)
            digest.update(table.tobytes())
    return digest.hexdigest()[:16]


def _tabulate(machine: Machine) -> Floats:
    tables = np.empty((len(STEPS_MM) + 2 * len(SLOPE_STEPS_MM), SIDE, SIDE, SIDE, KERNELS), np.float32)
    for level, step_mm in enumerate(STEPS_MM):
        pair = _first_two_sectors(machine, step_mm)
        _turn_to_all_sectors(pair[0], machine, tables[level])
        if step_mm in SLOPE_STEPS_MM:
            first = len(STEPS_MM) + 2 * SLOPE_STEPS_MM.index(step_mm)
            _turn_to_all_sectors(pair[1], machine, tables[first])
            _turn_to_all_sectors(pair[2], machine, tables[first + 1])
    return tables


def _first_two_sectors(machine: Machine, step_mm: float, half: int = HALF) -> Floats:
    """[basis function, x, y, z, collimator, sector]."""
    directions = machine.source_directions().astype(np.float32)
    weights = (source_basis(machine) * machine.source_outputs()[:, None]).astype(np.float32)
    axis_mm = np.arange(-half, half + 1, dtype=np.float32) * np.float32(step_mm)
    profiles = [looked_up(collimator) for collimator in machine.collimators]

    def plane(x_mm: np.float32) -> Floats:
        offsets_mm = np.stack(np.meshgrid([x_mm], axis_mm, axis_mm, indexing="ij"), -1).reshape(-1, 3)
        values = np.empty((3, len(offsets_mm), len(COLLIMATORS_MM), 2), np.float32)
        for size, profile in enumerate(profiles):
            for sector in range(2):
                rates = beam_rates(offsets_mm, directions[size, sector], profile, machine)
                values[..., size, sector] = weights[size] @ rates.T
        return values.reshape(3, len(axis_mm), len(axis_mm), len(COLLIMATORS_MM), 2)

    return np.stack(each(plane, axis_mm), axis=1)


def _turn_to_all_sectors(pair: Floats, machine: Machine, table: Floats) -> None:
    """Sectors a quarter turn apart are exact copies on a cubic grid."""
    by_quarter = table.reshape(*table.shape[:3], len(COLLIMATORS_MM), 4, 2)
    for quarter in range(4):
        by_quarter[..., quarter, :] = np.rot90(pair, quarter if machine.sectors_rise_to_left else -quarter)
