"""The rows of a table of goals: missed ones first, then unknown ones, then the user's own, then the defaults."""

from collections.abc import Sequence
from dataclasses import dataclass

from GammaPlanLib.case.goals import Goal
from GammaPlanLib.evaluation.figures import Verdict
from GammaPlanLib.evaluation.result import Result

FEWEST_FOLDED = 3  # targets whose like goals share a row
MOST_MISSED_ROWS = 8  # with more missed goals, these are folded too


@dataclass(frozen=True)
class GoalRow:
    """One goal, or like goals of several targets."""

    goals: tuple[Goal, ...]
    verdicts: tuple[tuple[Verdict, ...], ...]  # for each result, those of the goals; none if it lacks the goal

    @property
    def met(self) -> bool:
        return all(verdict.met for own in self.verdicts for verdict in own)

    @property
    def is_missed(self) -> bool:
        return any(verdict.status == "missed" for own in self.verdicts for verdict in own)

    @property
    def is_default(self) -> bool:
        return self.goals[0].is_default

    @property
    def stated(self) -> tuple[Verdict, ...]:
        return next(own for own in self.verdicts if own)


def goal_rows(results: Sequence[Result]) -> list[GoalRow]:
    """A row for each goal of any of the results."""
    columns = [_keyed(result) for result in results]
    goals = {key: verdict.goal for column in columns for key, verdict in column.items()}
    rows = [
        GoalRow((goal,), tuple((column[key],) if key in column else () for column in columns))
        for key, goal in goals.items()
    ]
    return sorted(rows, key=lambda row: (not row.is_missed, row.met, row.is_default))


def folded(rows: Sequence[GoalRow]) -> list[GoalRow]:
    """Goals of one kind on many targets share a row, if their verdicts agree."""
    folds_missed = sum(not row.met for row in rows) > MOST_MISSED_ROWS
    kinds: dict[object, list[GoalRow]] = {}
    for number, row in enumerate(rows):
        goal, outcomes = row.goals[0], tuple(tuple((v.status, v.note) for v in own) for own in row.verdicts)
        kind = (goal.measure, goal.relation, goal.scope, goal.alpha_beta_gy, goal.is_default, outcomes)
        kinds.setdefault(kind if goal.target and (row.met or folds_missed) else number, []).append(row)
    return [row for alike in kinds.values() for row in ([_joined(alike)] if len(alike) >= FEWEST_FOLDED else alike)]


def worst(verdicts: Sequence[Verdict]) -> Verdict:
    """The one nearest to its limit, or farthest beyond it."""

    def room(verdict: Verdict) -> float:
        if verdict.value is None:
            return -float("inf")
        return (verdict.value - verdict.limit) / (verdict.limit or 1) * (1 if verdict.relation == ">=" else -1)

    return min(verdicts, key=room)


def _joined(rows: Sequence[GoalRow]) -> GoalRow:
    by_result = zip(*(row.verdicts for row in rows), strict=True)
    return GoalRow(tuple(row.goals[0] for row in rows), tuple(sum(own, ()) for own in by_result))


def _keyed(result: Result) -> dict[tuple[object, ...], Verdict]:
    """Two targets can share a GTV, and so have goals that read alike; neither may hide the other."""
    keyed: dict[tuple[object, ...], Verdict] = {}
    for verdict in result.evaluation.goals:
        key: tuple[object, ...] = (verdict.structure, verdict.measure, verdict.relation, verdict.limit)
        while key in keyed:
            key = (*key, "again")
        keyed[key] = verdict
    return keyed
