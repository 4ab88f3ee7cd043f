"""What the vendor's RTPLAN says. It holds no sectors, gamma angle, calibration dose rate or Leksell coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.registration import Move
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.support.arrays import Floats, Point


@dataclass(frozen=True)
class VendorShot:
    name: str  # the target's letter and a number, such as A1
    position_lps_mm: Point
    minutes: float  # in each fraction
    focus_gy_per_min: float | None = None  # DoseRateSet: of this shot, at its own focus
    point_gy: float | None = None  # BeamDose: of this shot in one fraction, at the next
    point_lps_mm: Point | None = None  # its target's hottest point

    @property
    def letter(self) -> str:
        return self.name.rstrip("0123456789")


@dataclass(frozen=True)
class VendorTarget:
    """The indices are those that the vendor stored, if it did."""

    letter: str
    name: str  # cut to fit 16 letters with the first. It need not be a structure's
    prescription_gy: float
    volume_cc: float | None = None
    isodose_cc: float | None = None  # inside the prescription isodose
    covered_cc: float | None = None
    paddick_index: float | None = None
    isodose_percent: float | None = None
    gradient_index: float | None = None
    v12_cc: float | None = None

    @property
    def label(self) -> str:
        return f"{self.letter}:{self.name}" if self.letter else self.name


@dataclass(frozen=True)
class VendorPlan:
    label: str
    shots: tuple[VendorShot, ...]  # in the order of their names
    targets: tuple[VendorTarget, ...]
    fractions: int = 1

    @property
    def positions_mm(self) -> Floats:
        return np.reshape([shot.position_lps_mm for shot in self.shots], (-1, 3))

    @property
    def minutes(self) -> Floats:
        return np.array([shot.minutes for shot in self.shots])

    @property
    def beam_on_min(self) -> float:
        """Of one fraction, at the clinic's dose rate."""
        return float(self.minutes.sum())

    def shots_of(self, target: VendorTarget) -> tuple[VendorShot, ...]:
        own = tuple(shot for shot in self.shots if shot.letter == target.letter)
        return own or (self.shots if len(self.targets) == 1 else ())

    def moved(self, move: Move) -> "VendorPlan":
        def place(point_mm: Point) -> Point:
            x, y, z = move.points_mm(np.array(point_mm)).tolist()
            return x, y, z

        shots = []
        for shot in self.shots:
            point_mm = place(shot.point_lps_mm) if shot.point_lps_mm else None
            shots.append(replace(shot, position_lps_mm=place(shot.position_lps_mm), point_lps_mm=point_mm))
        return replace(self, shots=tuple(shots))


@dataclass(frozen=True, eq=False)
class VendorExport:
    """All in the structures' coordinates."""

    plan: VendorPlan
    structure_set: StructureSet
    doses: tuple[Volume, ...]  # each is the whole plan's, over the head or a target's box
    warnings: tuple[str, ...] = ()
    checksums: Mapping[str, str] = field(default_factory=dict)  # of the plan's and the doses' files
