"""What a goal can measure in a dose, in the notation of AAPM TG-263. A new metric is one more class here."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol


class Histogram(Protocol):
    """The dose to one structure."""

    @property
    def volume_mm3(self) -> float: ...

    @property
    def min_gy(self) -> float: ...

    @property
    def max_gy(self) -> float: ...

    @property
    def mean_gy(self) -> float: ...

    def dose_to_mm3(self, volume_mm3: float) -> float: ...

    def percent_at(self, dose_gy: float) -> float: ...


class CurvePoint(NamedTuple):
    """A point of the cumulative histogram: `hot_mm3` of the structure gets `level_gy` or more."""

    level_gy: float
    hot_mm3: float


class DoseMetric(ABC):
    unit: ClassVar[str]
    rises_with_dose: ClassVar[bool] = True

    @property
    @abstractmethod
    def name(self) -> str:
        """As TG-263 writes it."""

    @abstractmethod
    def of(self, dvh: Histogram) -> float: ...

    @abstractmethod
    def curve_point(self, limit: float, volume_mm3: float) -> CurvePoint | None:
        """Where the histogram passes when the metric is just at a limit. None for the mean, which is no one point.

        This is all that a planner, a sampler or a chart needs to know about a metric.
        """

    def is_upper_limit(self, relation: str) -> bool:
        """Whether a goal on it asks for less dose, and not for more."""
        return (relation == "<=") == self.rises_with_dose

    def why_meaningless(self, volume_mm3: float) -> str:
        """Empty if the metric has a meaning for a structure of this size."""
        return ""


@dataclass(frozen=True)
class Max(DoseMetric):
    unit = "Gy"

    @property
    def name(self) -> str:
        return "Max[Gy]"

    def of(self, dvh: Histogram) -> float:
        return dvh.max_gy

    def curve_point(self, limit: float, volume_mm3: float) -> CurvePoint:
        return CurvePoint(limit, 0.0)


@dataclass(frozen=True)
class Min(DoseMetric):
    unit = "Gy"

    @property
    def name(self) -> str:
        return "Min[Gy]"

    def of(self, dvh: Histogram) -> float:
        return dvh.min_gy

    def curve_point(self, limit: float, volume_mm3: float) -> CurvePoint:
        return CurvePoint(limit, volume_mm3)


@dataclass(frozen=True)
class Mean(DoseMetric):
    unit = "Gy"

    @property
    def name(self) -> str:
        return "Mean[Gy]"

    def of(self, dvh: Histogram) -> float:
        return dvh.mean_gy

    def curve_point(self, limit: float, volume_mm3: float) -> None:
        return None


@dataclass(frozen=True)
class DoseToCc(DoseMetric):
    """The lowest dose in the hottest `cc` of a structure."""

    cc: float
    unit = "Gy"

    @property
    def name(self) -> str:
        return f"D{self.cc:g}cc[Gy]"

    def of(self, dvh: Histogram) -> float:
        return dvh.dose_to_mm3(1000 * self.cc)

    def curve_point(self, limit: float, volume_mm3: float) -> CurvePoint:
        return CurvePoint(limit, min(1000 * self.cc, volume_mm3))

    def why_meaningless(self, volume_mm3: float) -> str:
        return f"The structure is smaller than {self.cc:g} cc." if volume_mm3 < 1000 * self.cc else ""


@dataclass(frozen=True)
class DoseToPercent(DoseMetric):
    """The lowest dose in the hottest `percent` of a structure."""

    percent: float
    unit = "Gy"

    @property
    def name(self) -> str:
        return f"D{self.percent:g}%[Gy]"

    def of(self, dvh: Histogram) -> float:
        return dvh.dose_to_mm3(dvh.volume_mm3 * self.percent / 100)

    def curve_point(self, limit: float, volume_mm3: float) -> CurvePoint:
        return CurvePoint(limit, volume_mm3 * self.percent / 100)


@dataclass(frozen=True)
class CcAtDose(DoseMetric):
    """The volume that gets `level_gy` or more."""

    level_gy: float
    unit = "cc"

    @property
    def name(self) -> str:
        return f"V{self.level_gy:g}Gy[cc]"

    def of(self, dvh: Histogram) -> float:
        return dvh.percent_at(self.level_gy) / 100 * dvh.volume_mm3 / 1000

    def curve_point(self, limit: float, volume_mm3: float) -> CurvePoint:
        return CurvePoint(self.level_gy, min(1000 * limit, volume_mm3))


@dataclass(frozen=True)
class PercentAtDose(DoseMetric):
    """The share of a structure that gets `level_gy` or more. Coverage, such as V95, is this too."""

    level_gy: float
    unit = "%"

    @property
    def name(self) -> str:
        return f"V{self.level_gy:g}Gy[%]"

    def of(self, dvh: Histogram) -> float:
        return dvh.percent_at(self.level_gy)

    def curve_point(self, limit: float, volume_mm3: float) -> CurvePoint:
        return CurvePoint(self.level_gy, volume_mm3 * limit / 100)


@dataclass(frozen=True)
class DoseToColdestCc(DoseMetric):
    """The highest dose in the coldest `cc` of a structure: TG-263's dose complement."""

    cc: float
    unit = "Gy"

    @property
    def name(self) -> str:
        return f"DC{self.cc:g}cc[Gy]"

    def of(self, dvh: Histogram) -> float:
        hot_mm3 = dvh.volume_mm3 - 1000 * self.cc
        return dvh.dose_to_mm3(hot_mm3) if hot_mm3 > 0 else dvh.max_gy

    def curve_point(self, limit: float, volume_mm3: float) -> CurvePoint:
        return CurvePoint(limit, max(volume_mm3 - 1000 * self.cc, 0))

    def why_meaningless(self, volume_mm3: float) -> str:
        return DoseToCc(self.cc).why_meaningless(volume_mm3)


@dataclass(frozen=True)
class CcUnderDose(DoseMetric):
    """The volume that gets less than `level_gy`: TG-263's cold volume."""

    level_gy: float
    unit = "cc"
    rises_with_dose = False

    @property
    def name(self) -> str:
        return f"CV{self.level_gy:g}Gy[cc]"

    def of(self, dvh: Histogram) -> float:
        return (1 - dvh.percent_at(self.level_gy) / 100) * dvh.volume_mm3 / 1000

    def curve_point(self, limit: float, volume_mm3: float) -> CurvePoint:
        return CurvePoint(self.level_gy, max(volume_mm3 - 1000 * limit, 0))


@dataclass(frozen=True)
class PercentUnderDose(DoseMetric):
    """The share of a structure that gets less than `level_gy`."""

    level_gy: float
    unit = "%"
    rises_with_dose = False

    @property
    def name(self) -> str:
        return f"CV{self.level_gy:g}Gy[%]"

    def of(self, dvh: Histogram) -> float:
        return 100 - dvh.percent_at(self.level_gy)

    def curve_point(self, limit: float, volume_mm3: float) -> CurvePoint:
        return CurvePoint(self.level_gy, volume_mm3 * (1 - limit / 100))
