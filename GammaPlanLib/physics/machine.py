"""The machine's numbers, from a file that a clinic can replace."""

import hashlib
import json
import math
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import erfc

from GammaPlanLib.physics.shots import COLLIMATORS_MM, SECTORS
from GammaPlanLib.support.arrays import Floats

DEFAULT_MACHINE_FILE = Path(__file__).with_name("perfexion.json")
DAYS_PER_YEAR = 365.25


@dataclass(frozen=True)
class Collimator:
    ring_output: tuple[float, ...]
    elevation_shift_deg: float
    radius_mm: float
    sigma_mm: float
    tail: float
    tail_length_mm: float

    def profile(self, off_axis_mm: Floats) -> Floats:
        """One beam's cross-section in the focal plane: 1 on the axis."""
        width_mm = math.sqrt(2) * self.sigma_mm
        core = erfc((off_axis_mm - self.radius_mm) / width_mm) / math.erfc(-self.radius_mm / width_mm)
        tail = np.exp(-np.maximum(off_axis_mm - self.radius_mm, 0) / self.tail_length_mm)
        return np.asarray((1 - self.tail) * core + self.tail * tail)


@dataclass(frozen=True)
class Machine:
    name: str
    source_distance_mm: float
    attenuation_per_mm: float
    calibration_depth_mm: float
    half_life_years: float
    sectors_rise_to_left: bool
    sources_per_ring: tuple[int, ...]
    ring_elevation_deg: tuple[float, ...]
    collimators: tuple[Collimator, ...]  # 4, 8 and 16 mm

    @classmethod
    def from_checked(cls, fields: dict[str, Any]) -> "Machine":
        """From the contents of a machine file that is known to be sound."""
        collimators = tuple(Collimator(**_frozen(fields["collimators"][str(size)])) for size in COLLIMATORS_MM)
        return cls(**{**_frozen(fields), "collimators": collimators})

    @property
    def checksum(self) -> str:
        """Differs whenever a number differs."""
        return hashlib.sha256(repr(self).encode()).hexdigest()

    def source_directions(self) -> Floats:
        """Unit vectors from the focus to the sources in machine axes: [collimator, sector, source, xyz]."""
        within_sector = np.concatenate([(np.arange(n) + 0.5) / n - 0.5 for n in self.sources_per_ring])
        turn = 1 if self.sectors_rise_to_left else -1
        azimuth = turn * 2 * np.pi / SECTORS * (np.arange(SECTORS)[:, None] + within_sector)
        shift_deg = np.array([collimator.elevation_shift_deg for collimator in self.collimators])
        elevation = np.radians(np.repeat(self.ring_elevation_deg, self.sources_per_ring) + shift_deg[:, None, None])
        left, back = np.cos(elevation) * np.sin(azimuth), -np.cos(elevation) * np.cos(azimuth)
        return np.stack([left, back, np.broadcast_to(np.sin(elevation), left.shape)], axis=-1)

    def source_outputs(self) -> Floats:
        """[collimator, source], scaled so that all sectors at 16 mm sum to 1."""
        outputs = np.array([np.repeat(c.ring_output, self.sources_per_ring) for c in self.collimators])
        return np.asarray(outputs / (SECTORS * outputs[-1].sum()))

    def decay(self, calibrated: date, treated: date) -> float:
        """The share of the calibrated dose rate that is left."""
        return float(0.5 ** ((treated - calibrated).days / DAYS_PER_YEAR / self.half_life_years))


@cache
def default_machine() -> Machine:
    return Machine.from_checked(json.loads(DEFAULT_MACHINE_FILE.read_text(encoding="utf-8")))


def _frozen(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}
