"""A finished plan with all that is shown or written about it."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.limit_change import LimitChange
from GammaPlanLib.evaluation.figures import AngleFigures, Evaluation
from GammaPlanLib.evaluation.verdict_text import WORDS, headline
from GammaPlanLib.evaluation.verdicts import status_of
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.errors import InputError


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
        angles: With the gamma angle "best", the figures of the plan at each angle.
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
    angles: tuple[AngleFigures, ...] = ()

    html_of: ClassVar[Callable[["Result"], str] | None] = None  # for Jupyter. report/notebook.py sets it

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.case.warnings, *self.evaluation.warnings)))

    @property
    def checksum(self) -> str:
        """Of the shots or the dose with the figures of their goals: what an analysis of this result must match."""
        figures = [(str(verdict.goal), verdict.value and f"{verdict.value:.4g}") for verdict in self.evaluation.goals]
        return hashlib.sha256(repr((self.evaluation.subject, figures)).encode()).hexdigest()

    def check(self) -> None:
        """Shots or goals that are swapped into a result would be shown beside the verdicts of the old ones."""
        judged = [str(verdict.goal) for verdict in self.evaluation.goals]
        asked = [str(goal) for goal in self.case.goals_on(self.plan)]
        if self.evaluation.subject != checksum_of(self.plan or self.dose) or judged != asked:
            raise InputError(
                "The result's shots, dose or goals have changed since it was judged. "
                "Call 'result_of_plan' or 'result_of_dose' again."
            )

    def _repr_html_(self) -> str | None:
        return Result.html_of(self) if Result.html_of else None

    def __repr__(self) -> str:
        plan, status = self.plan, status_of(self.evaluation.goals)
        mark = "" if status == "met" else f": {WORDS[status]}"
        dose = f"shots: {len(plan.shots)}, {plan.times}" if plan else "a given dose"
        return f"<Result: {headline(self.evaluation.goals)}{mark}; {dose}; warnings: {len(self.warnings)}>"


def checksum_of(judged: Plan | Volume) -> str:
    """Of a dose, or of shots in any order."""
    if isinstance(judged, Volume):
        grid = np.vstack([judged.grid.origin_mm, judged.grid.axes_mm]).tolist()
        return hashlib.sha256(np.ascontiguousarray(judged.values).tobytes() + repr(grid).encode()).hexdigest()
    settings = (judged.fractions, judged.dose_rate_gy_per_min, judged.image_to_leksell, judged.gamma_angle_deg)
    return hashlib.sha256(repr((sorted(map(repr, judged.shots)), settings)).encode()).hexdigest()
