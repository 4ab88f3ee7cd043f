"""A finished plan with all that is shown or written about it."""

from dataclasses import dataclass

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.limit_change import LimitChange
from GammaPlanLib.evaluation.figures import Evaluation
from GammaPlanLib.physics.shots import Plan


@dataclass(frozen=True, eq=False)
class Result:
    case: Case
    plan: Plan | None  # None for another system's dose
    dose: Volume  # total Gy
    evaluation: Evaluation
    method: str = ""  # "goals" or "paper"; empty if the shots or the dose were given
    regions: tuple[Region, ...] = ()
    isocentres: tuple[Isocentre, ...] = ()
    conflicts: tuple[str, ...] = ()  # for each missed goal, what stands in its way
    remedies: tuple[LimitChange, ...] = ()  # the changes with which, together, every goal is met

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.case.warnings, *self.evaluation.warnings)))
