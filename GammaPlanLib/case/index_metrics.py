"""The indices of a target on which a goal can be set. All are ratios of four volumes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple


class IsodoseVolumes(NamedTuple):
    """The isodose is the covering one: the prescription in radiosurgery, and 95 % of it for an even dose."""

    target_mm3: float
    covered_mm3: float  # of the target, inside the isodose
    isodose_mm3: float
    half_isodose_mm3: float


class IndexMetric(ABC):
    name: ClassVar[str]
    unit: ClassVar[str] = ""
    lowest_level: ClassVar[float] = 1.0  # that it rests on, as a share of the covering isodose

    @abstractmethod
    def of(self, volumes: IsodoseVolumes) -> float:
        """The isodose must hold some volume."""


@dataclass(frozen=True)
class PaddickIndex(IndexMetric):
    name = "Paddick"

    def of(self, volumes: IsodoseVolumes) -> float:
        return volumes.covered_mm3**2 / (volumes.target_mm3 * volumes.isodose_mm3)


@dataclass(frozen=True)
class GradientIndex(IndexMetric):
    name = "GI"
    lowest_level = 0.5

    def of(self, volumes: IsodoseVolumes) -> float:
        return volumes.half_isodose_mm3 / volumes.isodose_mm3


@dataclass(frozen=True)
class ConformityIndex(IndexMetric):
    """That of the RTOG."""

    name = "CI"

    def of(self, volumes: IsodoseVolumes) -> float:
        return volumes.isodose_mm3 / volumes.target_mm3
