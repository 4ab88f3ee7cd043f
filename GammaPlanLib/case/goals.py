"""The one form of a goal: a structure, a metric, a relation and a limit."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.case.index_metrics import IndexMetric
from GammaPlanLib.case.metrics import CurvePoint, DoseMetric
from GammaPlanLib.case.shot_metrics import ShotMetric

PLAN = "Plan"  # the structure of a goal on all shots
Relation = Literal[">=", "<="]
_ROUNDING = 1e-9


class Scope(Enum):
    """What a goal is judged on."""

    TARGET = auto()  # a PTV or GTV, in the new dose alone
    OVERLAP = auto()  # the part of a PTV inside organs, in the new dose alone
    AROUND_TARGET = auto()  # a PTV with all that lies nearest to it, in the new dose alone
    INDEX = auto()  # the isodoses of a target, in the new dose alone
    ORGAN = auto()  # an organ, in the sum of all treatments
    SHOTS = auto()  # the shots of the plan, or those of the goal's target


@dataclass(frozen=True)
class Setting:
    """Where in a protocol the limit of a goal is set."""

    entries: Literal["targets", "organs"] | None  # None: in the protocol itself
    name: str  # of the entry, as the protocol spells it
    key: str
    number: int = 0  # of the item, where the key holds a list


@dataclass(frozen=True, eq=False)
class Goal:
    structure: str  # as it is shown
    metric: DoseMetric | IndexMetric | ShotMetric
    relation: Relation
    limit: float
    measure: str  # as it is shown. No code reads a meaning from it
    scope: Scope
    shape: Shape | None = None  # the solid that is judged; None for shots and indices
    target: str | None = None  # the name of the target whose goal it is
    is_default: bool = False  # set by the style or the machine, not by the user
    setting: Setting | None = None  # None where the limit follows from something else, and cannot be changed alone
    basis: str = ""  # as it is shown, such as "without the targets, with the earlier dose"
    alpha_beta_gy: float | None = None  # only for a goal in EQD2
    slip: str = ""  # why a stored goal cannot be taken as it is written

    @property
    def needs_shots(self) -> bool:
        """Whether nobody set it and only shots can break it, so that it does not apply to a given dose."""
        return self.scope is Scope.SHOTS and self.is_default

    @property
    def is_upper_limit(self) -> bool:
        """Whether it asks for less dose. So does `CV2Gy[cc] >= 1`, whatever its relation suggests."""
        return (
            self.metric.is_upper_limit(self.relation) if isinstance(self.metric, DoseMetric) else self.relation == "<="
        )

    def holds(self, value: float) -> bool:
        return value >= self.limit - _ROUNDING if self.relation == ">=" else value <= self.limit + _ROUNDING

    @property
    def curve_point(self) -> CurvePoint | None:
        """Where the histogram passes when the goal just holds. None for a mean, and for a goal on shots."""
        if isinstance(self.metric, DoseMetric) and self.shape:
            return self.metric.curve_point(self.limit, self.shape.volume_mm3)
        return None

    def __str__(self) -> str:
        return f"{self.structure} {self.measure} {self.relation} {self.limit:g} {self.metric.unit}".strip()
