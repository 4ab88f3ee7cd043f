"""What a goal can measure in a list of shots: those of the whole plan, or those nearest to one target."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.physics.shots import Plan, Shot, positions_of


class ShotMetric(ABC):
    name: ClassVar[str]
    unit: ClassVar[str]

    @abstractmethod
    def of(self, shots: Sequence[Shot]) -> float:
        """In one fraction."""

    def of_course(self, plan: Plan) -> float:
        """A limit holds in every fraction, so this is the highest."""
        return max((self.of(kind.plan.shots) for kind in plan.kinds_of_day), default=0)


@dataclass(frozen=True)
class BeamOnTime(ShotMetric):
    name = "Beam-on time"
    unit = "min"

    def of(self, shots: Sequence[Shot]) -> float:
        return sum(shot.seconds for shot in shots) / 60


@dataclass(frozen=True)
class ShortestShot(ShotMetric):
    name = "Shortest shot"
    unit = "s"

    def of(self, shots: Sequence[Shot]) -> float:
        return min((shot.seconds for shot in shots), default=0.0)

    def of_course(self, plan: Plan) -> float:
        return self.of(plan.shots)


@dataclass(frozen=True)
class ShotCount(ShotMetric):
    name = "Shots"
    unit = ""

    def of(self, shots: Sequence[Shot]) -> float:
        return len(shots)


@dataclass(frozen=True)
class SectorsOfOtherSizes(ShotMetric):
    collimators_mm: tuple[int, ...]
    name = "Sectors of other sizes"
    unit = ""

    def of(self, shots: Sequence[Shot]) -> float:
        return sum(size_mm not in (0, *self.collimators_mm) for shot in shots for size_mm in shot.sectors_mm)


@dataclass(frozen=True)
class ShotsOutside(ShotMetric):
    shape: Shape
    name = "Shots outside the target"
    unit = ""

    def of(self, shots: Sequence[Shot]) -> float:
        positions_mm = positions_of(shots)
        return int(np.count_nonzero(~self.shape.contains(positions_mm)))


@dataclass(frozen=True)
class DeparturesFromFractions(ShotMetric):
    """The days on which a target is treated too many or too few, and its shots that are not on all of its days."""

    fractions: int
    may_vary: bool
    name = "Departures from its fractions"
    unit = ""

    def of(self, shots: Sequence[Shot]) -> float:
        return abs(bool(shots) - self.fractions)

    def of_course(self, plan: Plan) -> float:
        wrong_days = abs(int(plan.schedule.any(axis=0).sum()) - self.fractions)
        wrong_shots = int((plan.schedule.sum(axis=1) != self.fractions).sum())
        return wrong_days if self.may_vary else wrong_days + wrong_shots
