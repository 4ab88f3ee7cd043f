"""What the user asks for. Doses are totals over all fractions; field names are the file's keys.

Each class checks its values when it is made. What a draft may still lack is asked for by `check_complete`.
"""

from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar, Literal, cast

from GammaPlanLib.case import checks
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
    """A goal left as None takes the style's default, if the style has one."""

    ptv: str  # with `margin_mm`, the name to give to the PTV that is made
    prescription_gy: float
    gtv: str | None = None
    margin_mm: float | None = None  # make the PTV by growing the GTV
    gtv_v100_percent: float | None = None  # homogeneous: 99, judged on the PTV if there is no GTV
    ptv_v95_percent: float | None = None  # homogeneous: 95
    ptv_v100_percent: float | None = None  # radiosurgery: 98
    max_gy: float | None = None  # the hottest point in or around the target; radiosurgery: 2.5 x prescription
    overlap_coverage_percent: float = 0.0  # share of the PTV inside organs that stays covered, whatever their limits
    split_lesions: bool = False  # plan and report each connected piece by itself
    goals: tuple[str, ...] = ()  # on the PTV, such as "D99%[Gy] >= 18"
    isodose_percent: float | None = None  # the prescription as a share of the maximum
    prescribed_to: Literal["maximum"] | None = None  # then the style sets no goal, and the shots lie in the target
    point_lps_mm: Point | None = None  # in place of a structure; `ptv` then only names the target
    collimators_mm: tuple[int, ...] | None = None  # the only sizes that its shots may use
    max_shots: int | None = None  # a shot belongs to the nearest target

    KIND = "target"

    def _checked(self, given: Fields) -> dict[str, Any]:
        return checks.checked_target(given)


@dataclass(frozen=True)
class DoseToVolume(_Checked):
    """The hottest `volume_cc` of an organ gets no more than `max_gy` at its coldest: D(volume) <= max."""

    volume_cc: float
    max_gy: float

    KIND = "dose_to_volume"

    def _checked(self, given: Fields) -> dict[str, Any]:
        return checks.checked_dose_to_volume(given)


@dataclass(frozen=True)
class OrganLimits(_Checked):
    name: str
    max_gy: float | None = None  # to the hottest 1 mm3
    mean_gy: float | None = None
    dose_to_volume: tuple[DoseToVolume, ...] = ()
    goals: tuple[str, ...] = ()  # such as "V12Gy[cc] <= 10"
    minus_targets: bool = False  # judge it without the PTVs

    KIND = "organ"

    def _checked(self, given: Fields) -> dict[str, Any]:
        return checks.checked_organ(given) | {"dose_to_volume": given.instances("dose_to_volume", DoseToVolume)}


@dataclass(frozen=True)
class DerivedStructure(_Checked):
    """The union of the structures `of`, grown by a margin or shrunk by a negative one, without those of `minus`."""

    name: str
    of: tuple[str, ...]
    margin_mm: float = 0.0
    minus: tuple[str, ...] = ()

    KIND = "derived structure"

    def _checked(self, given: Fields) -> dict[str, Any]:
        return checks.checked_derived(given)


@dataclass(frozen=True)
class RegionSettings(_Checked):
    """The paper's r_o and r_t, and the number of GSP isocentres where the user sets it."""

    ring_mm: float = 4.0  # r_o
    boundary_mm: float = 4.0  # r_t
    isocentres: tuple[tuple[str, int], ...] = ()  # by a region's name, or by its kind for all of that kind

    KIND = "regions"

    def _checked(self, given: Fields) -> dict[str, Any]:
        return checks.checked_regions(given)


@dataclass(frozen=True)
class Protocol(_Checked):
    targets: tuple[TargetGoals, ...]
    organs: tuple[OrganLimits, ...] = ()
    style: Style = _UNSTATED_STYLE
    fractions: int = 1
    external: str | None = None  # the head outline; None: by its name, else from the image
    dose_rate_gy_per_min: float = 3.5  # on the calibration date, if there is one
    calibration_date: date | None = None
    treatment_date: date | None = None
    max_beam_on_min: float | None = None  # a fraction
    move_seconds: float = 4.0  # couch movement, a shot
    regions: RegionSettings = RegionSettings()
    image_to_leksell: Matrix | None = None  # rigid, 4 x 4, from LPS to Leksell coordinates
    derived: tuple[DerivedStructure, ...] = ()
    max_shots: int | None = None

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
    if (protocol.calibration_date is None) != (protocol.treatment_date is None):
        raise InputError(
            "The protocol has only one of 'calibration_date' and 'treatment_date'. "
            "Give both, so that the dose rate can decay from one to the other, or neither."
        )
