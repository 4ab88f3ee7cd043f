"""New limits with which every goal is met, each nearly as tight as it can be. They are found by planning with them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from GammaPlanLib.case.goals import Goal, Setting
from GammaPlanLib.case.limit_change import LimitChange, with_limit
from GammaPlanLib.case.shot_metrics import ShotCount
from GammaPlanLib.planning.direct.search.search import search_plan
from GammaPlanLib.planning.direct.solving import Task
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part

Rungs = dict[Setting, int]  # for each limit, by how many steps it is looser than the value that was reached
FIRST_RUNGS = (0, 1, 3)  # that are tried for all limits together


def remedies_of(task: Task, reached: Mapping[Goal, float], progress: Progress) -> tuple[LimitChange, ...]:
    """For the goals that are in the way, from the values that they had in a plan that met all others."""
    goals: dict[Setting, Goal] = {}
    for goal in sorted(reached, key=lambda goal: abs(reached[goal] - goal.limit)):
        if goal.setting is None:
            return ()
        goals[goal.setting] = goal  # lesions share their target's entry, and the worst of them speaks for it
    step, outcomes = task.setup.parameters.remedy_step, dict[tuple[float, ...], bool]()

    def limits_at(rungs: Rungs) -> dict[Goal, float]:
        limits = {goal: _limit(goal, reached[goal], step ** (rungs[key] + 0.5)) for key, goal in goals.items()}
        return {goal: limit for goal, limit in limits.items() if limit != goal.limit}

    def works(rungs: Rungs) -> bool:
        limits = limits_at(rungs)
        key = tuple(limits.get(goal, goal.limit) for goal in goals.values())
        if limits and key not in outcomes:
            report = part(progress, 1 - 0.6 ** len(outcomes), 1 - 0.6 ** (len(outcomes) + 1))
            outcomes[key] = _meets_all(task, limits, report)
        return outcomes.get(key, False)

    def works_with(rungs: Rungs, setting: Setting, rung: int) -> bool:
        return works({**rungs, setting: rung})

    rungs = next(filter(works, (dict.fromkeys(goals, rung) for rung in FIRST_RUNGS)), None)
    if rungs is None:
        return ()
    for setting, goal in goals.items():
        to_own_limit = abs(math.log(max(reached[goal], 0.01) / max(goal.limit, 0.01), step))
        # A limit that is alone in the way is known to fail, and the rung just above it is not worth a search.
        lowest = math.ceil(0.3 - to_own_limit) if len(goals) == 1 else math.floor(-0.5 - to_own_limit)
        rungs[setting] = lowest_rung(partial(works_with, rungs, setting), rungs[setting], lowest)
    return tuple(LimitChange.of(goal, limit) for goal, limit in limits_at(rungs).items())


def lowest_rung(works: Callable[[int], bool], working: int, lowest: int) -> int:
    """One that works while the next below does not. The strides down double, and then the gap is halved."""
    failing, stride = lowest - 1, 1
    while working - failing > 1:
        rung = max(working - stride, (working + failing) // 2)
        if works(rung):
            working, stride = rung, 2 * stride
        else:
            failing = rung
    return working


def _meets_all(task: Task, limits: Mapping[Goal, float], progress: Progress) -> bool:
    """By the very search with which planning would begin."""
    case = task.case
    try:
        for goal, limit in limits.items():
            case = with_limit(case, goal, limit)
    except InputError:  # no protocol may have such a limit
        return False
    changed = replace(task, case=case)
    return not search_plan(changed.setup, replace(changed.options, may_give_way=False), progress).missed


def _limit(goal: Goal, value: float, looser: float) -> float:
    """Looser than a value by a factor, but never tighter than the goal's own. It has three digits, or is whole."""
    is_upper = goal.relation == "<="
    limit = value * looser if is_upper else value / looser
    digits = 0 if isinstance(goal.metric, ShotCount) else 2 - math.floor(math.log10(max(limit, 0.01)))
    limit = min(round(limit, digits), 100.0) if goal.metric.unit == "%" else round(limit, digits)
    return max(limit, goal.limit) if is_upper else min(limit, goal.limit)
