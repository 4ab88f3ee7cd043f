"""Goals judged on the full-resolution dose of the shots, and the change to the objective that a miss calls for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.evaluate import evaluate
from GammaPlanLib.evaluation.figures import Evaluation, Verdict
from GammaPlanLib.evaluation.plan_dose import plan_dose
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.planning.paper.objective import Term

_MARGIN = 0.002  # of the dose, so that a goal also holds when another program samples the structure
_OUT_OF_REACH = 0.15  # pressing on coverage that lacks this share of its dose would only make hot spots
_SPARE = 0.85  # of the volume that a coverage goal lets go


@dataclass(frozen=True)
class Miss:
    goal: tuple[str, str]
    gy: float  # by which the dose must rise, or fall if negative
    share: float  # the same, of the present dose
    of_organ: bool


class Checker:
    def __init__(self, case: Case, engine: DoseEngine, terms: Sequence[Term]) -> None:
        self._case, self._engine = case, engine
        self._terms = {term.goal: term for term in terms}

    def misses(self, plan: Plan) -> list[Miss]:
        dose = plan_dose(self._case, plan, engine=self._engine)
        evaluation = evaluate(self._case, dose, plan, all_structures=False, engine=self._engine)
        misses = []
        for goal in evaluation.goals:
            term = self._terms.get((goal.structure, goal.measure))
            if term and term.goal and goal.value is not None:
                if goal.relation == "<=":
                    value_gy, change_gy = goal.value, min((1 - _MARGIN) * goal.limit - goal.value, 0)
                else:
                    value_gy, change_gy = term.unit_gy, _shortfall_gy(goal, term, evaluation)
                if change_gy and change_gy < _OUT_OF_REACH * value_gy:
                    misses.append(Miss(term.goal, change_gy, change_gy / value_gy, term.of_organ))
        return misses


def tightened(terms: Sequence[Term], misses: Sequence[Miss]) -> list[Term]:
    by_goal = {miss.goal: miss for miss in misses}
    return [_tightened(term, by_goal[term.goal]) if term.goal in by_goal else term for term in terms]


def _shortfall_gy(goal: Verdict, term: Term, evaluation: Evaluation) -> float:
    percent = 100 - _SPARE * (100 - goal.limit)
    if goal.value is None or goal.value >= percent:
        return 0.0
    dvh = next(row.dvh for row in evaluation.structures if row.name == goal.structure)
    if dvh is None or not goal.measure.startswith("V"):
        return 0.0 if goal.met else 0.02 * term.unit_gy
    return max(float(goal.measure[1:]) / 100 * term.unit_gy - dvh.dose_to_percent(percent), _MARGIN * term.unit_gy)


def _tightened(term: Term, miss: Miss) -> Term:
    """Move the level by the miss, and weigh it more."""
    if miss.gy > 0:
        rise_gy = min(1.5 * miss.gy + _MARGIN * term.unit_gy, 0.03 * term.unit_gy)
        return replace(term, under_gy=term.under_gy + rise_gy, under_weight=1.3 * term.under_weight)
    over_gy = term.over_gy * (1 + max(miss.share, -0.05) - _MARGIN)
    return replace(term, over_gy=over_gy, over_weight=(2.0 if term.of_organ else 1.3) * term.over_weight)
