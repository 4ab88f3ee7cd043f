"""The plain sum made quick, for the few points at which the tables' coarseness would show."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from GammaPlanLib.physics.machine import Collimator, Machine
from GammaPlanLib.physics.plain_sum import Profile, rates_along_beams
from GammaPlanLib.support.arrays import Floats

_PROFILE_PER_MM, _PROFILE_REACH_MM = 200, 400
_PAIRS_AT_ONCE = 40_000  # of a point and a beam; their temporaries stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Beams:
    """All open beams of a plan."""

    machine: Machine
    by_collimator: Sequence[Floats]  # a row for each beam: its focus, the way to its source, its Gy at the focus

    def __len__(self) -> int:
        return sum(map(len, self.by_collimator))

    def at(self, points_mm: Floats, profiles: Sequence[Profile] | None = None) -> Floats:
        """Total Gy, continued beyond the skin. `profiles` stand in for those of the collimators."""
        profiles = profiles or [looked_up(collimator) for collimator in self.machine.collimators]
        dose_gy = np.zeros(len(points_mm))
        if not len(points_mm):
            return dose_gy
        origin_mm = points_mm.mean(axis=0)  # single precision needs small numbers
        near_mm = points_mm - origin_mm
        powers = np.column_stack([near_mm, np.ones(len(near_mm)), (near_mm**2).sum(axis=1)]).astype(np.float32)
        for profile, beams in zip(profiles, self.by_collimator, strict=True):
            if not len(beams):
                continue
            foci_mm, directions, focus_gy = beams[:, :3] - origin_mm, beams[:, 3:6], beams[:, 6].astype(np.float32)
            to_along = np.vstack([directions.T, -(foci_mm * directions).sum(axis=1)]).astype(np.float32)
            to_squared = np.vstack([-2 * foci_mm.T, (foci_mm**2).sum(axis=1), np.ones(len(beams))]).astype(np.float32)
            step = max(_PAIRS_AT_ONCE // len(points_mm), 16)
            for part in (slice(first, first + step) for first in range(0, len(beams), step)):
                along_mm, squared_mm2 = powers[:, :4] @ to_along[:, part], powers @ to_squared[:, part]
                dose_gy += rates_along_beams(along_mm, squared_mm2, profile, self.machine) @ focus_gy[part]
        return dose_gy

    def passing(self, centre_mm: Floats, within_mm: float, radii_mm: Sequence[float]) -> "Beams":
        """Those that come this close to a point, given each collimator's radius in the focal plane."""
        near = []
        for beams, radius_mm in zip(self.by_collimator, radii_mm, strict=True):
            offsets_mm = centre_mm - beams[:, :3]
            along_mm = np.einsum("ij,ij->i", offsets_mm, beams[:, 3:6])
            off_axis_mm2 = np.einsum("ij,ij->i", offsets_mm, offsets_mm) - along_mm**2
            reach_mm = within_mm + radius_mm * (1 + (within_mm - along_mm) / self.machine.source_distance_mm)
            near.append(beams[off_axis_mm2 < reach_mm**2])
        return Beams(self.machine, near)


@lru_cache(maxsize=6)
def looked_up(collimator: Collimator) -> Profile:
    """A beam's profile from a fine table, which is several times faster than the error function."""
    return _profile_from(_table(collimator))


@lru_cache(maxsize=6)
def split_profile(collimator: Collimator, share: float) -> tuple[Profile, Profile, float]:
    """What lies above a share of the peak, the rest, and the radius of the former."""
    table = _table(collimator)
    skirt = np.minimum(table, np.float32(share))
    return _profile_from(table - skirt), _profile_from(skirt), np.count_nonzero(table > skirt) / _PROFILE_PER_MM


def _table(collimator: Collimator) -> Floats:
    table = collimator.profile((np.arange(_PROFILE_REACH_MM * _PROFILE_PER_MM) + 0.5) / _PROFILE_PER_MM)
    return np.where(table > 1e-9, table, 0).astype(np.float32)  # subnormal products would be slow


def _profile_from(table: Floats) -> Profile:
    return lambda off_axis_mm: table.take((off_axis_mm * _PROFILE_PER_MM).astype(np.intp), mode="clip")
