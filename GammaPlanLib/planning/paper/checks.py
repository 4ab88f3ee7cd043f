"""Goals judged on the dose of the shots, and the change to the objective that a miss calls for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.case.metrics import DoseMetric
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.planning.paper.objective import Term, level_gy

_MARGIN = 0.002  # of the dose, so that a goal also holds when another program samples the structure
_OUT_OF_REACH = 0.15  # pressing on coverage that lacks this share of its dose would only make hot spots
_SPARE = 0.85  # of the volume that a coverage goal lets go


@dataclass(frozen=True)
class Miss:
    goal: Goal
    gy: float  # by which the dose must rise, or fall if negative
    share: float  # the same, of the present dose
    of_organ: bool


class Checker:
    def __init__(self, judge: Judge, terms: Sequence[Term]) -> None:
        self._judge = judge
        self._terms = {term.goal: term for term in terms if term.goal and not self._is_used_up(term.goal)}

    def misses(self, plan: Plan) -> list[Miss]:
        judgement, misses = self._judge.judged(plan), []
        for goal, term in self._terms.items():
            dvh = judgement.samples(goal).dvh
            if dvh is None:
                continue
            if goal.is_upper_limit:
                value_gy = _reached_gy(goal, dvh)
                change_gy = min((1 - _MARGIN) * level_gy(goal) - value_gy, 0)
            else:
                value_gy, change_gy = term.unit_gy, _shortfall_gy(goal, term, dvh)
            if change_gy and change_gy < _OUT_OF_REACH * value_gy:
                misses.append(Miss(goal, change_gy, change_gy / value_gy, term.of_organ))
        return misses

    def _is_used_up(self, goal: Goal) -> bool:
        """Whether earlier treatments alone break an organ's limit, so that no shortening of shots can keep it."""
        judge = self._judge
        if not (judge.case.earlier and goal.scope is Scope.ORGAN and goal.shape):
            return False
        dvh = judge.judged(judge.case.plan_of(())).samples(goal).dvh
        return dvh is not None and _reached_gy(goal, dvh) >= (1 - _MARGIN) * level_gy(goal)


def tightened(terms: Sequence[Term], misses: Sequence[Miss]) -> list[Term]:
    by_goal = {miss.goal: miss for miss in misses}
    return [_tightened(term, by_goal[term.goal]) if term.goal in by_goal else term for term in terms]


def _reached_gy(goal: Goal, dvh: Dvh) -> float:
    """The dose that is to be held against the goal's level."""
    if isinstance(goal.metric, DoseMetric) and (goal.metric.unit == "Gy" or goal.curve_point is None):
        return goal.metric.of(dvh)
    assert goal.curve_point
    return dvh.dose_to_mm3(goal.curve_point.hot_mm3)


def _shortfall_gy(goal: Goal, term: Term, dvh: Dvh) -> float:
    point = goal.curve_point
    if goal.scope is Scope.OVERLAP:
        return 0.0 if _reached_gy(goal, dvh) >= level_gy(goal) else 0.02 * term.unit_gy
    if point and point.hot_mm3 and goal.shape:
        reached_gy = dvh.dose_to_percent(100 - _SPARE * 100 * (1 - point.hot_mm3 / goal.shape.volume_mm3))
    else:
        reached_gy = _reached_gy(goal, dvh)
    return 0.0 if reached_gy >= level_gy(goal) else max(level_gy(goal) - reached_gy, _MARGIN * term.unit_gy)


def _tightened(term: Term, miss: Miss) -> Term:
    """Move the level by the miss, and weigh it more."""
    if miss.gy > 0:
        rise_gy = min(1.5 * miss.gy + _MARGIN * term.unit_gy, 0.03 * term.unit_gy)
        return replace(term, under_gy=term.under_gy + rise_gy, under_weight=1.3 * term.under_weight)
    over_gy = term.over_gy * (1 + max(miss.share, -0.05) - _MARGIN)
    return replace(term, over_gy=over_gy, over_weight=(2.0 if term.of_organ else 1.3) * term.over_weight)
