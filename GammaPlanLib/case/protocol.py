"""What the user asks for. Doses are totals over all fractions; field names are the file's keys.

Each class checks its values when it is made. What a draft may still lack is asked for by `check_complete`.
"""

from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar, Literal, cast

from GammaPlanLib.case import checks
from GammaPlanLib.physics.frame import LEVEL_DEG
from GammaPlanLib.support.arrays import Matrix, Point
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields, is_checking, settle

Style = Literal["homogeneous", "radiosurgery"]
RADIOSURGERY_MAX_HOMOGENEITY_INDEX = 2.5


class _Unstated(str):
    """Reads as the default style, and tells that nobody chose it."""

    __slots__ = ()


_UNSTATED_STYLE = cast(Style, _Unstated("homogeneous"))


class _Checked:
    KIND: ClassVar[str]

    def __post_init__(self) -> None:
        if is_checking():
            settle(self, self.checked())

    def checked(self, number: int | None = None) -> dict[str, Any]:
        return self._checked(Fields(vars(self), checks.called(self.KIND, vars(self), number), None))

    def _checked(self, given: Fields) -> dict[str, Any]:
        raise NotImplementedError


@dataclass(frozen=True)
class TargetGoals(_Checked):
    """One target and its goals. A goal left as None takes the style's default, if the style has one.

    Args:
        ptv: The structure to treat. With `margin_mm`, the name to give to the PTV that is made.
        prescription_gy: The total of all fractions.
        gtv: The tumour inside the PTV, if it has a structure of its own.
        margin_mm: Make the PTV by growing the GTV this much.
        gtv_v100_percent: The least share of the GTV, or else of the PTV, at the prescription. Homogeneous: 99.
        ptv_v95_percent: The least share of the PTV at 95 % of the prescription. Homogeneous: 95.
        ptv_v100_percent: The least share of the PTV at the prescription. Radiosurgery: 98.
        max_gy: The limit on the hottest point in or around the target. Radiosurgery: 2.5 times the prescription.
        overlap_coverage_percent: The share of the PTV inside organs that stays covered, whatever their limits.
        split_lesions: Plan and report each connected piece by itself.
        goals: More goals on the PTV, such as "D99%[Gy] >= 18".
        isodose_percent: The prescription as a share of the maximum.
        prescribed_to: With "maximum", the style sets no goal, and the shots lie in the target.
        point_lps_mm: A point in place of a structure; `ptv` then only names the target.
        collimators_mm: The only sizes that its shots may use.
        max_shots: The most shots that may lie in this target, or outside all targets and nearest to this one.
        alpha_beta_gy: For its goals in EQD2.
        fractions: In how many of the protocol's fractions it is treated. None for all.
    """

    ptv: str
    prescription_gy: float
    gtv: str | None = None
    margin_mm: float | None = None
    gtv_v100_percent: float | None = None
    ptv_v95_percent: float | None = None
    ptv_v100_percent: float | None = None
    max_gy: float | None = None
    overlap_coverage_percent: float = 0.0
    split_lesions: bool = False
    goals: tuple[str, ...] = ()
    isodose_percent: float | None = None
    prescribed_to: Literal["maximum"] | None = None
    point_lps_mm: Point | None = None
    collimators_mm: tuple[int, ...] | None = None
    max_shots: int | None = None
    alpha_beta_gy: float | None = None
    fractions: int | None = None

    KIND = "target"

    def _checked(self, given: Fields) -> dict[str, Any]:
        return checks.checked_target(given)


@dataclass(frozen=True)
class DoseToVolume(_Checked):
    """The limit D(volume) <= max on an organ.

    Args:
        volume_cc: The size of the organ's hottest part.
        max_gy: The most that this part may get at its coldest.
    """

    volume_cc: float
    max_gy: float

    KIND = "dose_to_volume"

    def _checked(self, given: Fields) -> dict[str, Any]:
        return checks.checked_dose_to_volume(given)


@dataclass(frozen=True)
class OrganLimits(_Checked):
    """One organ and its limits, in Gy over all fractions and with any earlier treatments.

    Args:
        name: Of its structure.
        max_gy: The limit on its hottest 1 mm3.
        mean_gy: The limit on its mean dose.
        dose_to_volume: Limits on its hottest parts.
        goals: More limits, such as "V12Gy[cc] <= 10".
        minus_targets: Judge it without the PTVs.
        alpha_beta_gy: For its goals in EQD2.
        source: Where its limits come from. It is only shown.
    """

    name: str
    max_gy: float | None = None
    mean_gy: float | None = None
    dose_to_volume: tuple[DoseToVolume, ...] = ()
    goals: tuple[str, ...] = ()
    minus_targets: bool = False
    alpha_beta_gy: float | None = None
    source: str | None = None

    KIND = "organ"

    def _checked(self, given: Fields) -> dict[str, Any]:
        return checks.checked_organ(given) | {"dose_to_volume": given.instances("dose_to_volume", DoseToVolume)}


@dataclass(frozen=True)
class DerivedStructure(_Checked):
    """A new structure, made from others.

    Args:
        name: By which targets and organs may refer to it.
        of: The structures to unite.
        margin_mm: Grow their union this much, or shrink it by a negative margin.
        minus: The structures to take away after that.
    """

    name: str
    of: tuple[str, ...]
    margin_mm: float = 0.0
    minus: tuple[str, ...] = ()

    KIND = "derived structure"

    def _checked(self, given: Fields) -> dict[str, Any]:
        return checks.checked_derived(given)


@dataclass(frozen=True)
class RegionSettings(_Checked):
    """How a target is cut into the paper's regions, in which the first isocentres are placed.

    Args:
        ring_mm: The paper's r_o, the width of the ring round an organ.
        boundary_mm: The paper's r_t, the thickness of a large target's boundary region.
        isocentres: Pairs of a region's name, or of a kind of region, and its number of isocentres.
    """

    ring_mm: float = 4.0
    boundary_mm: float = 4.0
    isocentres: tuple[tuple[str, int], ...] = ()

    KIND = "regions"

    def _checked(self, given: Fields) -> dict[str, Any]:
        return checks.checked_regions(given)


@dataclass(frozen=True)
class Protocol(_Checked):
    """What is asked for. Doses are totals over all fractions.

    Args:
        targets: What to treat.
        organs: What to spare.
        style: "homogeneous" for an even dose, or "radiosurgery" for a steep fall-off. It sets the default goals.
        fractions: The number of days in the course.
        external: The name of the head outline. Without it, the outline is found by its name, or else in the image.
        dose_rate_gy_per_min: Of the unit; on the calibration date, if there is one.
        calibration_date: When the dose rate was measured.
        treatment_date: The day to which the dose rate decays. Give both dates or neither.
        max_beam_on_min: The limit on the beam-on time of every fraction.
        move_seconds: The couch's movement from one shot to the next.
        regions: The settings of the paper's regions.
        image_to_leksell: A rigid 4 x 4 matrix from LPS to Leksell coordinates, as `read_frame_transform` gives.
        derived: Structures to make from those of the input.
        max_shots: The limit on the shots of every fraction.
        low_dose_priority: From 0 to 1: how much a steep fall-off counts, within the goals.
        time_priority: From 0 to 1: how much a short beam-on time counts, within the goals.
        gamma_angle_deg: 70, 90 or 110, at which the frame docks; or "best", to plan all three and keep the best.
        vary_fractions: Let a target's fractions have different shots.
    """

    targets: tuple[TargetGoals, ...]
    organs: tuple[OrganLimits, ...] = ()
    style: Style = _UNSTATED_STYLE
    fractions: int = 1
    external: str | None = None
    dose_rate_gy_per_min: float = 3.5
    calibration_date: date | None = None
    treatment_date: date | None = None
    max_beam_on_min: float | None = None
    move_seconds: float = 4.0
    regions: RegionSettings = RegionSettings()
    image_to_leksell: Matrix | None = None
    derived: tuple[DerivedStructure, ...] = ()
    max_shots: int | None = None
    low_dose_priority: float = 0.5
    time_priority: float = 0.5
    gamma_angle_deg: int | Literal["best"] = LEVEL_DEG
    vary_fractions: bool = False

    KIND = "protocol"

    def _checked(self, given: Fields) -> dict[str, Any]:
        if not isinstance(self.regions, RegionSettings):
            raise given.refusal("regions", "a RegionSettings")
        kinds = {"targets": TargetGoals, "organs": OrganLimits, "derived": DerivedStructure}
        entries = {key: given.instances(key, kind) for key, kind in kinds.items()}
        return checks.checked_settings(given) | entries | ({} if self.states_style else {"style": None})

    @property
    def states_style(self) -> bool:
        """False where `style` was left at its default."""
        return not isinstance(self.style, _Unstated)

    @property
    def has_unlike_fractions(self) -> bool:
        """Whether it asks for, or allows, fractions that differ."""
        some_days_only = any(target.fractions not in (None, self.fractions) for target in self.targets)
        return some_days_only or (self.vary_fractions and self.fractions > 1)

    @property
    def coverage_level(self) -> float:
        """The share of the prescription at which conformity and overlap coverage are judged."""
        return 1.0 if self.style == "radiosurgery" else 0.95


def check_complete(protocol: Protocol) -> None:
    """Refuse a protocol that cannot be planned, even if it was made without checks."""
    if not isinstance(protocol, Protocol):
        raise InputError("The protocol must be a Protocol. To read one from a file, use 'read_protocol'.")
    protocol.checked()
    protocol.regions.checked()
    for entries in (protocol.targets, protocol.organs, protocol.derived, *(o.dose_to_volume for o in protocol.organs)):
        for number, entry in enumerate(entries, 1):
            entry.checked(number)
    if not protocol.targets:
        raise InputError("The protocol has no target. Name a structure to treat, with its prescription.")
    for number, target in enumerate(protocol.targets, 1):
        given = Fields(vars(target), checks.called(target.KIND, vars(target), number), None)
        given.number("prescription_gy", checks.PRESCRIPTION)
        if target.fractions and target.fractions > protocol.fractions:
            wanted = f"at most the protocol's own 'fractions', {protocol.fractions}, which are the days of the course"
            raise given.refusal("fractions", wanted)
    if (protocol.calibration_date is None) != (protocol.treatment_date is None):
        raise InputError(
            "The protocol has only one of 'calibration_date' and 'treatment_date'. "
            "Give both, so that the dose rate can decay from one to the other, or neither."
        )
