"""What the machine delivers."""

from dataclasses import dataclass, field
from typing import Any

from GammaPlanLib.physics.frame import GAMMA_ANGLES_DEG, LEVEL_DEG
from GammaPlanLib.physics.frame_transform import checked_frame
from GammaPlanLib.physics.machine import COLLIMATORS_MM, SECTORS, Machine
from GammaPlanLib.support.arrays import Matrix, Point
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields, Range, is_checking, is_list, settle

MIN_SHOT_SECONDS = 10.0
MAX_SHOTS = 10_000
FRACTIONS = Range(1, 100, whole=True)
POSITION = Range(-10_000, 10_000, "mm")
SECONDS = Range(0, 86_400, "s")  # a shot too short to deliver has a dose all the same, and misses a goal
DECAYED_DOSE_RATE = Range(0.01, 20, "Gy/min")


@dataclass(frozen=True)
class Shot:
    """One setting of the machine, held for a time.

    Args:
        position_lps_mm: The x, y and z of the focus.
        sectors_mm: The collimators of sectors 1 to 8: each 4, 8, 16, or 0 for blocked.
        seconds: In each fraction.
    """

    position_lps_mm: Point
    sectors_mm: tuple[int, ...]
    seconds: float

    def __post_init__(self) -> None:
        if is_checking():
            settle(self, checked_shot(Fields(vars(self), "a shot", None), SECONDS))


@dataclass(frozen=True)
class EarlierRecord:
    """What a plan remembers of an earlier treatment that it was made to allow for."""

    label: str
    sha256: str
    weight: float = 1.0
    to_present: Matrix | None = None


@dataclass(frozen=True)
class Plan:
    """Shots in the order of delivery. With the head outline and the machine, they fix the dose.

    Args:
        shots: Those of one fraction.
        fractions: How many times they are delivered.
        dose_rate_gy_per_min: On the day of treatment.
        image_to_leksell: The frame, as in `Protocol`.
        machine: The one that a stored plan records.
        earlier: What a stored plan records of the earlier treatments that it allowed for.
        gamma_angle_deg: 70, 90 or 110: the angle at which the frame docks, for every shot.
    """

    shots: tuple[Shot, ...]
    fractions: int
    dose_rate_gy_per_min: float
    image_to_leksell: Matrix | None = None
    machine: Machine | None = field(default=None, compare=False, repr=False)
    earlier: tuple[EarlierRecord, ...] = field(default=(), compare=False, repr=False)
    gamma_angle_deg: int = LEVEL_DEG

    def __post_init__(self) -> None:
        if is_checking():
            given = Fields(vars(self), "the plan", None)
            settle(self, checked_delivery(given) | {"shots": given.instances("shots", Shot)})

    @property
    def beam_on_min(self) -> float:
        """Of one fraction."""
        return sum(shot.seconds for shot in self.shots) / 60

    def treatment_min(self, move_seconds: float) -> float:
        """Of one fraction: beam-on time and the moves between shots."""
        return self.beam_on_min + max(len(self.shots) - 1, 0) * move_seconds / 60

    def __repr__(self) -> str:
        delivery = f"{self.fractions} x {self.beam_on_min:.1f} min at {self.dose_rate_gy_per_min:.4g} Gy/min"
        return f"<Plan: shots: {len(self.shots)}, {delivery}>"


def checked_shot(given: Fields, seconds: Range) -> dict[str, Any]:
    position_mm = given.numbers("position_lps_mm", POSITION, 3)
    sectors_mm = given.values.get("sectors_mm")
    if not (is_list(sectors_mm) and len(sectors_mm) == SECTORS and all(map(_is_sector_size, sectors_mm))):
        raise given.refusal("sectors_mm", "a list for sectors 1 to 8, each 4, 8, 16, or 0 for blocked")
    if not any(sectors_mm):
        raise InputError(f"Every sector of {given.where} is blocked. Open one, or delete the shot.")
    return {
        "position_lps_mm": position_mm,
        "sectors_mm": tuple(int(size_mm) for size_mm in sectors_mm),
        "seconds": given.number("seconds", seconds),
    }


def checked_delivery(given: Fields) -> dict[str, Any]:
    """The values of a plan beside its shots."""
    return {
        "fractions": int(given.number("fractions", FRACTIONS)),
        "dose_rate_gy_per_min": given.number("dose_rate_gy_per_min", DECAYED_DOSE_RATE),
        "image_to_leksell": checked_frame(given, "image_to_leksell"),
        "gamma_angle_deg": checked_gamma_angle(given),
    }


def checked_gamma_angle(given: Fields, wanted: str = "70, 90 or 110") -> int:
    angle_deg = given.values["gamma_angle_deg"] if given.has("gamma_angle_deg") else LEVEL_DEG
    if is_list(angle_deg) or angle_deg not in GAMMA_ANGLES_DEG:
        raise given.refusal("gamma_angle_deg", wanted)
    return int(angle_deg)


def _is_sector_size(value: Any) -> bool:
    return value in (0, *COLLIMATORS_MM) and value is not False
