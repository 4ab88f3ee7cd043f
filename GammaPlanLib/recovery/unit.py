"""The clinic's unit as the fit sees it: the given machine, with the small differences that would pass for sectors."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.commissioning.parameters import ELEVATION, Parameter, parameters_of, starting_value, with_values
from GammaPlanLib.physics.beams import Beams
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.frame import LEKSELL_AXES_IN_LPS
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.arrays import Floats, Matrix, Point
from GammaPlanLib.support.threads import each

# How far each number may well differ from the given machine's. Outputs stay, or the dose rate could not be told.
SPREADS = {"radius_mm": 0.1, "sigma_mm": 0.1, "far_tail": 0.005, "elevation_shift_deg": 1.5, ELEVATION: 1.5}
TILT_SPREAD_DEG = 4.0
MOST_SPREADS = 4.0
_STEP = 0.25  # in spreads, for the slopes


@dataclass(frozen=True, eq=False)
class Unit:
    outline: Shape
    given: Machine
    image_to_leksell: Matrix | None
    gamma_angle_deg: int
    changes: Floats = field(default_factory=lambda: np.zeros(0))  # in spreads: three of tilt, then `parameters`

    def __post_init__(self) -> None:
        if not self.changes.size:
            vars(self)["changes"] = np.zeros(3 + len(self.parameters))

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [parameter for parameter in parameters_of(self.given) if parameter.key in SPREADS]

    @property
    def tilt_deg(self) -> Floats:
        """About the frame's X, Y and Z."""
        return np.asarray(TILT_SPREAD_DEG * self.changes[:3])

    @property
    def tilted_frame(self) -> Matrix:
        """It turns the beams. Its origin is not known, so it gives no Leksell coordinates."""
        untilted = np.array(self.image_to_leksell)[:3, :3] if self.image_to_leksell else LEKSELL_AXES_IN_LPS
        frame = np.eye(4)
        frame[:3, :3] = Rotation.from_rotvec(self.tilt_deg, degrees=True).as_matrix() @ untilted
        return tuple(map(tuple, frame.tolist()))

    @cached_property
    def engine(self) -> DoseEngine:
        values = {}
        for parameter, change in zip(self.parameters, self.changes[3:], strict=True):
            value = starting_value(parameter, self.given) + SPREADS[parameter.key] * change
            values[parameter] = float(np.clip(value, parameter.allowed.low, parameter.allowed.high))
        return DoseEngine(self.outline, with_values(self.given, values), self.tilted_frame, self.gamma_angle_deg)

    def changed(self, steps: Floats) -> "Unit":
        return replace(self, changes=np.clip(self.changes + steps, -MOST_SPREADS, MOST_SPREADS))

    def tilted(self, tilt_deg: Point) -> "Unit":
        return replace(self, changes=np.append(np.divide(tilt_deg, TILT_SPREAD_DEG), self.changes[3:]))

    def slopes_gy(self, plan: Plan, points_mm: Floats) -> Floats:
        """[point, change]: what one spread of each adds to a plan's dose."""
        sizes = range(len(self.given.collimators))
        by_size_gy = [self._gy(plan, size, points_mm) for size in sizes]

        def slope_gy(number: int) -> Floats:
            trial = replace(self, changes=self.changes + _STEP * np.eye(len(self.changes))[number])
            parameter = self.parameters[number - 3] if number >= 3 else None
            touched = [parameter.index] if parameter and parameter.key != ELEVATION else sizes
            return np.sum([trial._gy(plan, size, points_mm) - by_size_gy[size] for size in touched], axis=0) / _STEP

        return np.column_stack(each(slope_gy, range(len(self.changes))))

    def _gy(self, plan: Plan, size: int, points_mm: Floats) -> Floats:
        """Of one collimator's beams."""
        beams = self.engine.beams(plan)
        own = [rows if number == size else rows[:0] for number, rows in enumerate(beams.by_collimator)]
        return Beams(beams.machine, own).at(points_mm)
