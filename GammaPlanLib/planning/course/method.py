"""Plan a course whose fractions differ.

The total dose does not depend on the day on which a shot is given. So the planner solves a stand-in with equal
fractions, in which all lesions are in each other's dose, and its shots are then dealt over the days. What does depend
on the days (a day's time and shots, and EQD2) is judged on the course, and the stand-in's limits follow that.
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from statistics import fmean

from GammaPlanLib.case.case import Case
from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.case.limit_change import with_limit
from GammaPlanLib.case.shot_metrics import BeamOnTime, DeparturesFromFractions, ShotCount
from GammaPlanLib.evaluation.judging import result_of_plan
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.verdict_text import shown_verdict
from GammaPlanLib.evaluation.verdicts import Verdict
from GammaPlanLib.physics.shots import MAX_SHOTS, MIN_SHOT_SECONDS, Plan, in_equal_fractions
from GammaPlanLib.planning.course.dealing import dealt
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part

Planner = Callable[[Case, Plan | None, Collection[int], Progress], Result]  # of equal fractions, from a start
# With `vary_fractions`, the weakest shot is given on one day in so many. The second is tried if a goal is missed.
DAYS_A_WEAK_SHOT = (3, 4)
MOST_ROUNDS = 4
SPARE = 0.01  # of a limit that follows the course, so that the next round ends inside it
ACTIVE = 0.05  # of a limit. A figure this near to it is being held by it


def plan_course(
    case: Case, start: Plan | None, locked: Collection[int], planner: Planner, progress: Progress
) -> Result:
    days = max(map(case.fractions_of, case.targets))
    thinnings = DAYS_A_WEAK_SHOT if case.protocol.vary_fractions else (1,)
    results: list[Result] = []
    for fractions in dict.fromkeys(max(round(days / thinning), 1) for thinning in thinnings):
        step = part(progress, 0.9, 1) if results else part(progress, 0, 0.9)
        results.append(_planned_as(fractions, case, start, locked, planner, step))
        if not _misses(results[-1]):
            break
    return min(results, key=lambda result: shortfall(result.evaluation.goals))


def _planned_as(
    fractions: int, case: Case, start: Plan | None, locked: Collection[int], planner: Planner, progress: Progress
) -> Result:
    kept = tuple(start.shots[number] for number in sorted(set(locked))) if start else ()
    stand_in, equal_start, held = _stand_in(case, fractions), None, range(0)
    if start:
        others = tuple(shot for number, shot in enumerate(start.shots) if number not in locked)
        equal_kept, equal_others = (
            in_equal_fractions(replace(start, shots=s), fractions).shots for s in (kept, others)
        )
        equal_start, held = stand_in.plan_of(equal_kept + equal_others), range(len(equal_kept))
    results: list[Result] = []
    for done in range(MOST_ROUNDS):
        equal = planner(stand_in, equal_start, held, part(progress, 1 - 0.2**done, 1 - 0.2 ** (done + 1)))
        assert equal.plan
        free = [shot for shot in equal.plan.shots if not (equal_start and shot in equal_start.shots[: len(held)])]
        course = result_of_plan(case, dealt(case, replace(equal.plan, shots=tuple(free)), kept))
        results.append(_explained(course, equal))
        following = _following(course, equal)
        if not _misses(course) or following is equal.case:
            break
        stand_in = following
    return min(results, key=lambda result: shortfall(result.evaluation.goals))


def _stand_in(case: Case, fractions: int) -> Case:
    """Its limits on a fraction are those that would do if the days came out perfectly even."""
    protocol = case.protocol
    days_a_shot = fmean(map(case.fractions_of, case.targets))
    equal = replace(
        protocol,
        fractions=fractions,
        vary_fractions=False,
        targets=tuple(replace(entry, fractions=None) for entry in protocol.targets),
        max_beam_on_min=protocol.max_beam_on_min
        and _minutes(protocol.max_beam_on_min * protocol.fractions / fractions),
        max_shots=protocol.max_shots and _count(protocol.max_shots * protocol.fractions / days_a_shot),
    )
    targets = tuple(replace(target, goals=replace(target.goals, fractions=None)) for target in case.targets)
    return replace(case, protocol=equal, targets=targets, fractions_for_eqd2=case.eqd2_fractions)


def _following(course: Result, equal: Result) -> Case:
    """The stand-in, with each limit that depends on the days scaled as its figure was by dealing the shots."""
    true = {_identity(verdict.goal): verdict for verdict in course.evaluation.goals}
    limits: dict[object, tuple[Goal, float]] = {}
    for stand_in in equal.evaluation.goals:
        goal, verdict = stand_in.goal, true[_identity(stand_in.goal)]
        limit, side = next_limit(stand_in, verdict), _side(goal)
        if limit is None:
            continue
        if goal.setting not in limits or side * limit > side * limits[goal.setting][1]:  # lesions may share a setting
            limits[goal.setting] = goal, limit
    case = equal.case
    for goal, limit in limits.values():
        with suppress(InputError):  # beyond what a protocol may ask for, such as a maximum under the prescription
            case = with_limit(case, goal, limit)
    return case


def next_limit(stand_in: Verdict, in_course: Verdict) -> float | None:
    """For one goal of the stand-in, given its verdict in the course. None if its limit stays."""
    goal = stand_in.goal
    if not (goal.setting and stand_in.value and in_course.value):
        return None
    limit = _in_range(goal, in_course.limit * stand_in.value / in_course.value * (1 + _side(goal) * SPARE))
    is_active = abs(stand_in.value - goal.limit) <= ACTIVE * goal.limit
    is_too_tight = is_active and _side(goal) * (goal.limit - limit) > SPARE * goal.limit
    return limit if stand_in.met != in_course.met or is_too_tight else None


def shortfall(verdicts: Sequence[Verdict]) -> tuple[int, int]:
    """As in the planner, the limits on organs and on shots come before the targets' goals."""
    missed = [verdict.goal for verdict in verdicts if verdict.status == "missed"]
    return sum(goal.scope in (Scope.ORGAN, Scope.SHOTS) for goal in missed), len(missed)


def _side(goal: Goal) -> int:
    """The direction in which its limit gets tighter."""
    return 1 if goal.relation == ">=" else -1


def _explained(course: Result, equal: Result) -> Result:
    """The planner's conflicts and remedies hold for the course only where the two have the same limits and misses."""
    course = replace(course, method=equal.method, regions=equal.regions, isocentres=equal.isocentres)
    asked = {_identity(verdict.goal): (verdict.limit, verdict.met) for verdict in course.evaluation.goals}
    is_alike = all(asked[_identity(own.goal)] == (own.limit, own.met) for own in equal.evaluation.goals)
    is_alike = is_alike and _misses(course) == _misses(equal)  # the stand-in has no goals on days
    limits_a_day = any(goal.scope is Scope.SHOTS and goal.setting for goal in equal.case.goals)
    if is_alike and not (limits_a_day or equal.case.has_goal_in_eqd2):
        return replace(course, conflicts=equal.conflicts, remedies=equal.remedies)
    missed = [verdict for verdict in course.evaluation.goals if verdict.status == "missed"]
    return replace(course, conflicts=tuple(map(_conflict, missed)))


def _conflict(verdict: Verdict) -> str:
    words, remedy = shown_verdict(verdict), "Loosen it or a limit that works against it, or allow more fractions."
    if isinstance(verdict.goal.metric, DeparturesFromFractions):
        remedy = f"{verdict.note} Give it the 'fractions' of the target next to it or round it.".lstrip()
    return f"{words.subject} {words.goal} is missed, at {words.value}, in the best course that was found. {remedy}"


def _misses(result: Result) -> int:
    return sum(verdict.status == "missed" for verdict in result.evaluation.goals)


def _identity(goal: Goal) -> object:
    return goal.structure, goal.measure, goal.relation, goal.target, goal.setting


def _in_range(goal: Goal, limit: float) -> float:
    """Within what a protocol may ask for."""
    if isinstance(goal.metric, ShotCount):
        return _count(limit)
    if isinstance(goal.metric, BeamOnTime):
        return _minutes(limit)
    return min(limit, 100) if goal.metric.unit == "%" else limit


def _count(wanted: float) -> int:
    return min(max(int(wanted), 1), MAX_SHOTS)


def _minutes(wanted_min: float) -> float:
    return min(max(wanted_min, MIN_SHOT_SECONDS / 60), 24 * 60)
