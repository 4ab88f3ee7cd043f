"""Warnings that say what a limit has cost, where that is much. It is found by planning without the limit."""

from collections.abc import Collection, Iterator

import numpy as np

from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.case.shot_metrics import BeamOnTime
from GammaPlanLib.evaluation.figures import TargetFigures
from GammaPlanLib.evaluation.targets import target_figures
from GammaPlanLib.planning.conflicts import PRESSED, listed
from GammaPlanLib.planning.direct.search.attempt import Attempt
from GammaPlanLib.planning.direct.search.problem import Options
from GammaPlanLib.planning.direct.search.search import organ_limits, plan_without_organs, search_plan
from GammaPlanLib.planning.direct.solving import Task
from GammaPlanLib.planning.figures_of_merit import mean_of, total_of
from GammaPlanLib.support.progress import Progress, part

SEED_TIMES = 1.9  # a plan that its organs have doubled takes at least this many times as long as its first few shots
DEAR_TIME = 1.5  # a limit that costs much conformity adds at least this multiple to the price of time


def costs_of_limits(task: Task, attempt: Attempt, progress: Progress) -> Iterator[str]:
    """Each takes another search, so only limits that press hard are looked into."""
    setup, minutes = task.setup, attempt.plan.beam_on_min
    pressed = {one.goal: one for one, violation in attempt.violations.items() if violation > PRESSED - 1}
    on_organs = [goal for goal in organ_limits(task.case) if goal in pressed]
    on_organs = on_organs or organ_limits(task.case)
    if on_organs and _may_be_doubled(attempt, pressed):
        free_min = plan_without_organs(setup, part(progress, 0.0, 0.5)).beam_on_min
        if minutes >= 0.98 * setup.parameters.costly_time * free_min:
            yield (
                f"The plan takes {minutes:.3g} min to keep {listed(on_organs)}. "
                f"Without limits on organs it takes {free_min:.3g} min."
            )
    for goal in task.case.goals if not attempt.missed else ():
        if goal in pressed and isinstance(goal.metric, BeamOnTime) and pressed[goal].multiplier > DEAR_TIME:
            without = search_plan(setup, Options(ignored=[goal], may_give_way=False), part(progress, 0.5, 1.0))
            yield from _cost_in_conformity(attempt, without, goal, setup.parameters.costly_paddick)


def _may_be_doubled(attempt: Attempt, pressed: Collection[Goal]) -> bool:
    """With one or two shots a limit acts by blocking sectors, and may then be left with room."""
    plan, case = attempt.plan, attempt.check.case
    if any(target.is_prescribed_to_maximum for target in case.targets):
        return bool(np.mean([shot.sectors_mm.count(0) for shot in plan.shots]) >= 3)
    is_pressed = any(goal.scope is Scope.ORGAN for goal in pressed)
    return is_pressed and plan.beam_on_min > SEED_TIMES * attempt.seed_min


def _cost_in_conformity(with_it: Attempt, without: Attempt, goal: Goal, costly: float) -> Iterator[str]:
    ours, theirs = _target_figures(with_it), _target_figures(without)
    paddick_with, paddick_without = (mean_of(row.paddick_index for row in rows) for rows in (ours, theirs))
    if paddick_with is None or paddick_without is None or paddick_without - paddick_with < costly:
        return
    index = "a mean Paddick index" if len(ours) > 1 else "a Paddick index"
    cc_with, cc_without = (total_of(row.v12gy_cc for row in rows) for rows in (ours, theirs))
    v12 = f", and a V12 of {cc_without:.3g} cc instead of {cc_with:.3g} cc" if cc_with and cc_without else ""
    yield (
        f"The limit of {goal.limit:g} min costs conformity. "
        f"Without it the plan takes {without.plan.beam_on_min:.3g} min, "
        f"and has {index} of {paddick_without:.2f} instead of {paddick_with:.2f}{v12}."
    )


def _target_figures(attempt: Attempt) -> list[TargetFigures]:
    rows = (target_figures(attempt.check, target) for target in attempt.check.case.targets)
    return [row for row in rows if row]
