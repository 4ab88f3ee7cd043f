"""What a clinic can bring: doses of known shots, and profiles through the calibration phantom."""

from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.physics.shots import COLLIMATORS_MM, SECTORS, Plan, Shot
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError

AXES = ("x", "y", "z")
FEWEST_PROFILE_POINTS = 12


@dataclass(frozen=True, eq=False)
class ClinicDose:
    """A plan, and the dose that the clinic's system calculated for it in this head or phantom, in any unit."""

    label: str
    plan: Plan
    dose: Volume
    outline: Shape


@dataclass(frozen=True, eq=False)
class Profile:
    """The dose, in any unit, along an LPS axis through a shot of one size at the calibration phantom's centre."""

    size_mm: int
    axis: str
    offsets_mm: Floats  # rising
    values: Floats

    def __post_init__(self) -> None:
        if self.size_mm not in COLLIMATORS_MM or self.axis not in AXES:
            raise InputError(f"There is no profile '{self.label}'. The axis is x, y or z, and the size 4, 8 or 16 mm.")
        enough = len(self.offsets_mm) == len(self.values) >= FEWEST_PROFILE_POINTS
        if not (enough and np.isfinite([self.offsets_mm, self.values]).all() and (np.diff(self.offsets_mm) > 0).all()):
            raise InputError(
                f"The profile '{self.label}' needs {FEWEST_PROFILE_POINTS} or more values, at different offsets."
            )
        if not max(self.values[0], self.values[-1], 0) < self.values.max() / 2:
            raise InputError(f"The profile '{self.label}' must fall under half its maximum at both ends. Extend it.")

    @property
    def label(self) -> str:
        return f"{self.axis}_{self.size_mm}mm"

    @property
    def direction(self) -> Floats:
        return np.asarray(np.eye(3)[AXES.index(self.axis)])

    @property
    def plan(self) -> Plan:
        return Plan((Shot((0.0, 0.0, 0.0), (self.size_mm,) * SECTORS, 60.0),), 1, 1.0)
