"""The dose that a goal reads: physical or in EQD2, with or without earlier dose."""

from dataclasses import dataclass

import numpy as np

from GammaPlanLib.case.case import Case
from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.physics.eqd2 import eqd2_terms, physical_gy
from GammaPlanLib.support.arrays import Floats


def can_be_planned(goal: Goal, case: Case) -> bool:
    """Not a goal that cannot be taken as it is written, nor one in EQD2 on an earlier dose of unknown fractions."""
    sums_eqd2 = goal.alpha_beta_gy is not None and goal.scope is Scope.ORGAN
    return not goal.slip and not (sums_eqd2 and any(one.fractions is None for one in case.earlier))


def earlier_gy(judge: Judge, goal: Goal, points_mm: Floats) -> Floats:
    """On the goal's scale. Beyond its grid an earlier dose adds nothing here, and the verdict is unknown."""
    if goal.scope is not Scope.ORGAN:
        return np.zeros(len(points_mm))
    earlier = judge.earlier if goal.alpha_beta_gy is None else judge.earlier.in_eqd2(goal.alpha_beta_gy)
    return earlier.at(points_mm, unknown_gy=0)


@dataclass(frozen=True)
class DoseScale:
    """Between the new physical dose, which alone an optimiser knows, and that dose as a goal judges it."""

    fractions: int = 1
    alpha_beta_gy: float | None = None

    def judged_gy(self, new_gy: Floats) -> Floats:
        linear, quadratic = self._terms()
        return new_gy * (linear + quadratic * new_gy)

    def physical_gy(self, judged_gy: Floats) -> Floats:
        return judged_gy if self.alpha_beta_gy is None else physical_gy(judged_gy, self.fractions, self.alpha_beta_gy)

    def slope(self, new_gy: Floats) -> Floats:
        linear, quadratic = self._terms()
        return np.asarray(linear + 2 * quadratic * new_gy)

    def _terms(self) -> tuple[float, float]:
        return (1.0, 0.0) if self.alpha_beta_gy is None else eqd2_terms(self.fractions, self.alpha_beta_gy)
