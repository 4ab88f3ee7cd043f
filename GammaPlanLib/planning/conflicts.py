"""Why goals are missed, in sentences."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from GammaPlanLib.case.case import Case
from GammaPlanLib.case.goals import PLAN, Goal, Scope
from GammaPlanLib.case.limit_change import LimitChange
from GammaPlanLib.case.shot_metrics import SectorsOfOtherSizes
from GammaPlanLib.evaluation.figures import Evaluation
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS, Plan

PRESSED = 0.95  # a limit that is used this far may be holding the plan back


def shown_conflict(
    case: Case, missed: Sequence[Goal], in_the_way: Sequence[Goal], remedies: Sequence[LimitChange]
) -> tuple[str, ...]:
    """For goals that another plan has met, at the cost of those in the way."""
    verb, pronoun = ("conflicts", "It is") if len(missed) == 1 else ("conflict", "They are")
    sentence = f"{listed(missed)} {verb} with {listed(in_the_way)}."
    if not remedies:
        return (sentence,)
    goals_on = Counter(goal.structure for goal in case.goals if goal.scope is not Scope.SHOTS)
    settings = [f"{_name_of(change, goals_on)} at {change.limit:g} {change.unit}".strip() for change in remedies]
    return (f"{sentence} {pronoun} met with {listed(settings)}.",)


def likely_causes(
    case: Case, plan: Plan, evaluation: Evaluation, by: str, fixed_isocentres: bool, locked_shots: bool = False
) -> tuple[str, ...]:
    """For goals that no plan has met. `by` names who tried."""
    values = {verdict.goal: verdict.value for verdict in evaluation.goals if verdict.value is not None}
    by_causes: dict[tuple[str, ...], list[Goal]] = defaultdict(list)
    for goal in (verdict.goal for verdict in evaluation.goals):
        if goal in values and not goal.holds(values[goal]):  # an unknown verdict says itself why it is not met
            causes = (
                *_own_causes(case, goal),
                *_pressed_limits(goal, values),
                *_machine_causes(plan, fixed_isocentres, locked_shots),
            )
            by_causes[causes].append(goal)
    return tuple(
        f"{listed(goals)} {'was' if len(goals) == 1 else 'were'} not reached by {by}."
        + (f" In the way may be {listed(causes)}." if causes else "")
        for causes, goals in by_causes.items()
    )


def _own_causes(case: Case, missed: Goal) -> Iterator[str]:
    needs_dose_mm = missed.shape.samples(5000).points_mm if missed.shape and not missed.is_upper_limit else None
    if needs_dose_mm is not None and case.outline and not case.outline.solid.contains(needs_dose_mm).all():
        yield f"the part of {missed.structure} outside the head outline, where the dose is zero"
    if missed.scope is Scope.ORGAN and case.earlier:
        yield "the dose of earlier treatments"
    for goal in case.goals:
        if isinstance(goal.metric, SectorsOfOtherSizes) and goal.target == missed.target:
            yield f"the collimators that {goal.structure} is limited to"


def _pressed_limits(missed: Goal, values: dict[Goal, float]) -> Iterator[str]:
    """Upper limits hold coverage back, and coverage pushes against upper limits."""
    for goal, value in values.items():
        concerns = goal.target is None or missed.target in (None, goal.target)
        has_room = (
            goal.is_upper_limit and goal.holds(value) and min(value, goal.limit) < PRESSED * max(value, goal.limit)
        )
        presses = not has_room and (goal.is_upper_limit != missed.is_upper_limit or missed.scope is Scope.INDEX)
        presses = presses and goal is not missed
        if goal.setting and concerns and presses:
            yield str(goal)


def _machine_causes(plan: Plan, fixed_isocentres: bool, locked_shots: bool) -> Iterator[str]:
    if locked_shots:
        yield "the shots that are locked"
    if fixed_isocentres:
        yield "the isocentres that were given"
    if PRESSED * np.median([shot.seconds for shot in plan.shots]) < MIN_SHOT_SECONDS:
        yield f"the shortest shot of {MIN_SHOT_SECONDS:g} s, which is a large step at this dose a fraction"


def _name_of(change: LimitChange, goals_on: Counter[str]) -> str:
    """As short as leaves no doubt."""
    if change.structure == PLAN:
        return change.measure
    return change.structure if goals_on[change.structure] == 1 else f"{change.structure} {change.measure}"


def listed(items: Sequence[object]) -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last
