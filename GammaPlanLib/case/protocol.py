"""What the user asks for. Doses are totals over all fractions; field names are the file's keys."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from GammaPlanLib.support.arrays import Matrix, Point

Style = Literal["homogeneous", "radiosurgery"]
RADIOSURGERY_MAX_HOMOGENEITY_INDEX = 2.5


@dataclass(frozen=True)
class TargetGoals:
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


@dataclass(frozen=True)
class DoseToVolume:
    """The hottest `volume_cc` of an organ gets no more than `max_gy` at its coldest: D(volume) <= max."""

    volume_cc: float
    max_gy: float


@dataclass(frozen=True)
class OrganLimits:
    name: str
    max_gy: float | None = None  # to the hottest 1 mm3
    mean_gy: float | None = None
    dose_to_volume: tuple[DoseToVolume, ...] = ()
    goals: tuple[str, ...] = ()  # such as "V12Gy[cc] <= 10"
    minus_targets: bool = False  # judge it without the PTVs


@dataclass(frozen=True)
class DerivedStructure:
    """The union of the structures `of`, grown by a margin or shrunk by a negative one, without those of `minus`."""

    name: str
    of: tuple[str, ...]
    margin_mm: float = 0.0
    minus: tuple[str, ...] = ()


@dataclass(frozen=True)
class RegionSettings:
    """The paper's r_o and r_t, and the number of GSP isocentres where the user sets it."""

    ring_mm: float = 4.0  # r_o
    boundary_mm: float = 4.0  # r_t
    isocentres: tuple[tuple[str, int], ...] = ()  # by a region's name, or by its kind for all of that kind


@dataclass(frozen=True)
class Protocol:
    targets: tuple[TargetGoals, ...]
    organs: tuple[OrganLimits, ...] = ()
    style: Style = "homogeneous"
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

    @property
    def coverage_level(self) -> float:
        """The share of the prescription at which conformity and overlap coverage are judged."""
        return 1.0 if self.style == "radiosurgery" else 0.95
