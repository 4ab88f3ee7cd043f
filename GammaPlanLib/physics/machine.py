"""The machine's numbers, from a file that a clinic can replace."""

import hashlib
import json
import math
from dataclasses import dataclass, fields, is_dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import erfc

from GammaPlanLib.physics.frame import LEVEL_DEG, machine_axes
from GammaPlanLib.physics.machine_limits import checked_collimator, checked_steps, checked_unit
from GammaPlanLib.support.arrays import Floats, Matrix
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields, is_list

SECTORS = 8
COLLIMATORS_MM = (4, 8, 16)
DEFAULT_MACHINE_FILE = Path(__file__).with_name("perfexion.json")
EARLIER_MACHINE_FILES = (Path(__file__).with_name("perfexion_first.json"),)  # stored work needs them: never edit one
DAYS_PER_YEAR = 365.25
SECTORS_UNCONFIRMED = "The sector numbering is unconfirmed: the vendor's may run the other way."
GAMMA_ANGLE_UNCONFIRMED = "The sense of the gamma angle is unconfirmed: the vendor's 70 and 110 degrees may be swapped."


@dataclass(frozen=True)
class Collimator:
    ring_output: tuple[float, ...]
    elevation_shift_deg: float
    radius_mm: float
    sigma_mm: float
    tail: float
    tail_length_mm: float
    far_tail: float = 0.0
    far_tail_length_mm: float | None = None

    def __post_init__(self) -> None:
        vars(self).update(checked_collimator(Fields(vars(self), "the collimator", None)))

    def profile(self, off_axis_mm: Floats) -> Floats:
        """One beam's cross-section in the focal plane: 1 on the axis."""
        width_mm = math.sqrt(2) * self.sigma_mm
        core = erfc((off_axis_mm - self.radius_mm) / width_mm) / math.erfc(-self.radius_mm / width_mm)
        beyond_mm = np.maximum(off_axis_mm - self.radius_mm, 0)
        profile = (1 - self.tail - self.far_tail) * core + self.tail * np.exp(-beyond_mm / self.tail_length_mm)
        if self.far_tail_length_mm is not None:
            profile += self.far_tail * np.exp(-beyond_mm / self.far_tail_length_mm)
        return np.asarray(profile)


@dataclass(frozen=True)
class Steps:
    """How finely a shot can be entered in the unit's own system."""

    position_mm: float
    time_s: float
    assumed: bool = False  # not confirmed on a real unit

    def __post_init__(self) -> None:
        vars(self).update(checked_steps(Fields(vars(self), "'steps'", None)))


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
    steps: Steps | None = None
    sectors_confirmed: bool = False  # their direction was fitted to the dose of single sectors
    chin_down_at_110: bool = True  # the sense of the gamma angle
    gamma_angle_confirmed: bool = False  # that sense was fitted to a dose

    def __post_init__(self) -> None:
        given = Fields(vars(self), "the machine", None)
        unit = checked_unit(given)
        collimators = tuple(self.collimators) if is_list(self.collimators) else ()
        if [type(collimator) for collimator in collimators] != [Collimator] * len(COLLIMATORS_MM):
            raise given.refusal("collimators", "three of `Collimator`, for 4, 8 and 16 mm")
        for size_mm, collimator in zip(COLLIMATORS_MM, collimators, strict=True):
            beam = Fields(vars(collimator), f"the {size_mm} mm collimator", None)
            checked_collimator(beam, size_mm, len(self.sources_per_ring))
        if not collimators[0].radius_mm < collimators[1].radius_mm < collimators[2].radius_mm:
            raise InputError("'radius_mm' must rise from the 4 mm collimator to the 16 mm one. Check their order.")
        if not isinstance(self.steps, Steps | None):
            raise given.refusal("steps", "`Steps`, or None")
        vars(self).update(unit, collimators=collimators)

    @classmethod
    def from_dict(cls, value: Any) -> "Machine":
        """From the contents of a machine file."""
        given = Fields(value, "the machine", _keys(cls))
        unit = checked_unit(given)
        by_size = Fields(given.values.get("collimators"), "'collimators'", [str(size) for size in COLLIMATORS_MM])
        collimators = []
        for size_mm in COLLIMATORS_MM:
            if not by_size.has(str(size_mm)):
                raise by_size.refusal(str(size_mm), "an object with that collimator's numbers")
            beam = Fields(by_size.values[str(size_mm)], f"the {size_mm} mm collimator", _keys(Collimator))
            collimators.append(Collimator(**checked_collimator(beam, size_mm, len(unit["sources_per_ring"]))))
        steps = Steps(**checked_steps(Fields(value["steps"], "'steps'", _keys(Steps)))) if given.has("steps") else None
        return cls(**unit, collimators=tuple(collimators), steps=steps)

    @property
    def checksum(self) -> str:
        """Differs whenever a number differs."""
        return hashlib.sha256(_spelled(self).encode()).hexdigest()

    def axes(self, image_to_leksell: Matrix | None, gamma_angle_deg: float) -> Floats:
        """The unit's left, back and top, as rows in the image's LPS."""
        turn_deg = gamma_angle_deg - LEVEL_DEG
        return machine_axes(image_to_leksell, turn_deg if self.chin_down_at_110 else -turn_deg)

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
    return _bundled(DEFAULT_MACHINE_FILE)


@cache
def earlier_machines() -> tuple[Machine, ...]:
    """The machines that earlier releases bundled."""
    return tuple(_bundled(path) for path in EARLIER_MACHINE_FILES)


def machine_by_checksum(checksum: str) -> Machine | None:
    """The bundled machine, present or earlier, that has this checksum."""
    return next((machine for machine in (default_machine(), *earlier_machines()) if machine.checksum == checksum), None)


def stated_fields(part: Any) -> dict[str, Any]:
    """The fields of a machine, or of a part of one, without those that are at their defaults."""
    return {
        field.name: getattr(part, field.name) for field in fields(part) if getattr(part, field.name) != field.default
    }


def _spelled(value: Any) -> str:
    """Like `repr`, but a field at its default is left out, so that adding one changes no stored checksum."""
    if is_dataclass(value):
        stated = (f"{name}={_spelled(item)}" for name, item in stated_fields(value).items())
        return f"{type(value).__name__}({', '.join(stated)})"
    if isinstance(value, tuple) and is_dataclass(value[0]):
        return f"({', '.join(map(_spelled, value))})"
    return repr(value)


def _bundled(path: Path) -> Machine:
    return Machine.from_dict(json.loads(path.read_text(encoding="utf-8")))


def _keys(kind: type) -> list[str]:
    return [field.name for field in fields(kind)]
