"""What the machine delivers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from GammaPlanLib.physics.frame import GAMMA_ANGLES_DEG, LEKSELL_CENTRE_MM, LEVEL_DEG, leksell_mm
from GammaPlanLib.physics.frame_transform import checked_frame
from GammaPlanLib.physics.machine import COLLIMATORS_MM, SECTORS, Machine
from GammaPlanLib.support.arrays import Floats, Mask, Matrix, Point
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields, Range, is_checking, is_list, settle, unchecked

MIN_SHOT_SECONDS = 10.0
MAX_SHOTS = 10_000
PLAUSIBLE_REACH_MM = 130.0  # from the frame's centre to any point of a head that the frame holds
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
        seconds: In each fraction in which it is given.
        in_fractions: The fractions of the course in which it is given, counted from 1. None for all.
    """

    position_lps_mm: Point
    sectors_mm: tuple[int, ...]
    seconds: float
    in_fractions: tuple[int, ...] | None = None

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
    fractions: int | None = None  # of a dose. Those of a plan are in its checksum


@dataclass(frozen=True)
class Plan:
    """Shots in the order of delivery. With the head outline and the machine, they fix the dose.

    Args:
        shots: Those of every fraction; each says on which days it is given.
        fractions: The number of days in the course.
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
            settle(self, checked_delivery(given) | {"shots": _in_course(given.instances("shots", Shot), given)})

    @property
    def is_uniform(self) -> bool:
        """Whether all its fractions are alike."""
        return all(shot.in_fractions is None for shot in self.shots)

    def days_of(self, shot: Shot) -> tuple[int, ...]:
        """The one place that says what is given on which day. Days are counted from 1."""
        return shot.in_fractions or tuple(range(1, self.fractions + 1))

    @cached_property
    def schedule(self) -> Mask:
        """[shot, day]: whether it is given."""
        is_given = np.zeros((len(self.shots), self.fractions), bool)
        for row, shot in zip(is_given, self.shots, strict=True):
            row[np.array(self.days_of(shot)) - 1] = True
        return is_given

    def shots_in(self, day: int) -> tuple[Shot, ...]:
        return tuple(shot for shot in self.shots if day in self.days_of(shot))

    def one_day(self, day: int) -> "Plan":
        """That fraction alone, as a plan of one fraction."""
        return self._repeating(self.shots_in(day), 1)

    @cached_property
    def kinds_of_day(self) -> "tuple[KindOfDay, ...]":
        """The course as groups of like fractions, in the order of their first days. A day of rest is in none."""
        if self.is_uniform:
            return (KindOfDay(tuple(range(1, self.fractions + 1)), self),)
        alike: dict[tuple[Shot, ...], list[int]] = {}
        for day in range(1, self.fractions + 1):
            alike.setdefault(self.shots_in(day), []).append(day)
        return tuple(
            KindOfDay(tuple(days), self._repeating(shots, len(days))) for shots, days in alike.items() if shots
        )

    @property
    def beam_on_min(self) -> float:
        """Of the longest fraction."""
        return max(sum(shot.seconds for shot in kind.plan.shots) for kind in self.kinds_of_day) / 60

    @property
    def course_min(self) -> float:
        """The beam-on time of all fractions."""
        return sum(shot.seconds * len(self.days_of(shot)) for shot in self.shots) / 60

    def treatment_min(self, move_seconds: float) -> float:
        """Of the longest fraction: beam-on time and the moves between shots."""
        days = [kind.plan for kind in self.kinds_of_day]
        return max(day.beam_on_min + max(len(day.shots) - 1, 0) * move_seconds / 60 for day in days)

    @property
    def times(self) -> str:
        """Such as "3 x 24.0 min"."""
        return f"{self.fractions} x {'' if self.is_uniform else 'up to '}{self.beam_on_min:.1f} min"

    def __repr__(self) -> str:
        return f"<Plan: shots: {len(self.shots)}, {self.times} at {self.dose_rate_gy_per_min:.4g} Gy/min>"

    def _repeating(self, shots: tuple[Shot, ...], fractions: int) -> "Plan":
        with unchecked():  # its values have been checked
            return replace(self, shots=tuple(replace(shot, in_fractions=None) for shot in shots), fractions=fractions)


class KindOfDay(NamedTuple):
    days: tuple[int, ...]
    plan: Plan  # those days alone, as equal fractions


def positions_of(shots: Sequence[Shot]) -> Floats:
    """[shot, axis], in LPS millimetres."""
    return np.array([shot.position_lps_mm for shot in shots], float).reshape(-1, 3)


def alone(shot: Shot, plan: Plan) -> Plan:
    """One shot of a plan, given once."""
    with unchecked():
        return replace(plan, shots=(replace(shot, in_fractions=None),), fractions=1)


def in_equal_fractions(plan: Plan, fractions: int) -> Plan:
    """With the same total dose. Where days differ, shots that differ only in their times and days become one."""
    totals_s: dict[object, tuple[Shot, float]] = {}
    for number, shot in enumerate(plan.shots):
        key = (shot.position_lps_mm, shot.sectors_mm) if shot.in_fractions else number
        totals_s[key] = shot, totals_s.get(key, (shot, 0.0))[1] + shot.seconds * len(plan.days_of(shot))
    shots = tuple(replace(shot, seconds=total_s / fractions, in_fractions=None) for shot, total_s in totals_s.values())
    return replace(plan, shots=shots, fractions=fractions)


def frame_warnings(plan: Plan) -> tuple[str, ...]:
    """A transform with the wrong origin or direction is still rigid; only the shots' coordinates show it."""
    if plan.image_to_leksell is None or not plan.shots:
        return ()
    positions_mm = leksell_mm(positions_of(plan.shots), plan.image_to_leksell)
    distance_mm = np.linalg.norm(positions_mm - LEKSELL_CENTRE_MM, axis=1)
    if distance_mm.max() <= PLAUSIBLE_REACH_MM:
        return ()
    return (
        f"Shot {distance_mm.argmax() + 1} lies {distance_mm.max():.0f} mm from the frame's centre, too far for a head "
        "in the frame. The Leksell coordinates are probably wrong: check the frame transform's origin and direction.",
    )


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
        "in_fractions": _checked_days(given) if given.has("in_fractions") else None,
    }


def _checked_days(given: Fields) -> tuple[int, ...]:
    if is_list(given.values["in_fractions"]) and not len(given.values["in_fractions"]):
        raise InputError(
            f"'in_fractions' of {given.where} is empty, so it would be given on no day. "
            "List its days, leave the key out for all days, or delete the shot."
        )
    days = [int(day) for day in given.numbers("in_fractions", FRACTIONS)]
    if len(set(days)) < len(days):
        raise given.refusal("in_fractions", "a list with each day once")
    return tuple(sorted(days))


def _in_course(shots: tuple[Shot, ...], given: Fields) -> tuple[Shot, ...]:
    """A shot that lists every day lists none, so that a plan has one form."""
    fractions = int(given.number("fractions", FRACTIONS))
    for number, shot in enumerate(shots, 1):
        if shot.in_fractions and max(shot.in_fractions) > fractions:
            raise InputError(
                f"Shot {number} is given in fraction {max(shot.in_fractions)}, but the plan has only {fractions}. "
                "Correct its 'in_fractions', which count from 1, or the plan's 'fractions'."
            )
    return tuple(replace(s, in_fractions=None) if len(s.in_fractions or ()) == fractions else s for s in shots)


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
