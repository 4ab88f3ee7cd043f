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
    """A dose with its figures, as planning or judging gives it. Jupyter shows its table of goals.

    Args:
        case: What it was judged by.
        plan: None for another system's dose.
        dose: Total Gy.
        evaluation: The verdict on each goal, and the figures.
        method: "goals" or "paper"; empty if the shots or the dose were given.
        regions: The paper's regions of the targets.
        isocentres: Where the shots lie, or where they were allowed to.
        conflicts: For each missed goal, what stands in its way.
        remedies: The changes with which, together, every goal is met.
    """

    case: Case
    plan: Plan | None
    dose: Volume
    evaluation: Evaluation
    method: str = ""
    regions: tuple[Region, ...] = ()
    isocentres: tuple[Isocentre, ...] = ()
    conflicts: tuple[str, ...] = ()
    remedies: tuple[LimitChange, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.case.warnings, *self.evaluation.warnings)))

    def _repr_html_(self) -> str:
        from GammaPlanLib.report.notebook import result_html

        return result_html(self)

    def __repr__(self) -> str:
        goals, plan = self.evaluation.goals, self.plan
        dose = f"shots: {len(plan.shots)}, {plan.fractions} x {plan.beam_on_min:.1f} min" if plan else "a given dose"
        verdict = (
            f"{sum(goal.met for goal in goals)} of {len(goals)} goals met{'' if self.evaluation.met else ': MISSED'}"
        )
        return f"<Result: {verdict}; {dose}; warnings: {len(self.warnings)}>"
