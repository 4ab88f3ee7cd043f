"""The verdict on each goal, in words and signs, so that it survives a print in grey."""

from collections.abc import Sequence

from GammaPlanLib.evaluation.figures import Evaluation, Verdict
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.setup_error.simulation import SetupErrorResult
from GammaPlanLib.report.markup import UNKNOWN, Content, Html, counted, heading, join, note, number, table, tag

_RELATIONS = {">=": "≥", "<=": "≤"}


def mark(met: bool, words: str = "") -> Html:
    return tag("span", f"✓ {words or 'Met'}" if met else f"✗ {words or 'MISSED'}", class_="met" if met else "missed")


def summary(evaluation: Evaluation) -> str:
    count, missed = len(evaluation.goals), sum(not goal.met for goal in evaluation.goals)
    if missed:
        return f"{missed} of {counted(count, 'goal')} missed"
    return f"All {count} goals met" if count > 1 else "The goal is met" if count else "No goals to judge"


def banner(result: Result, label: str, warning_count: int) -> Html:
    met = result.evaluation.met
    return tag(
        "p",
        tag("strong", "✓ " if met else "✗ ", f"{label}: " if label else None, summary(result.evaluation)),
        warning_link(warning_count),
        class_="banner all-met" if met else "banner some-missed",
    )


def warning_link(count: int) -> Content:
    return tag("a", f"⚠ {counted(count, 'warning')} at the end", href="#warnings") if count else None


def goal_table(results: Sequence[Result], labels: Sequence[str]) -> Html:
    """Missed goals come first. A goal that only one result has leaves the other's cells empty."""
    columns = [_keyed(result.evaluation.goals) for result in results]
    goals = {key: goal for column in columns for key, goal in column.items()}
    rows = []
    for key in sorted(goals, key=lambda key: all(column[key].met for column in columns if key in column)):
        cells = [cell for column in columns for cell in _judgement(column.get(key))]
        rows.append([_subject(goals[key]), tag("span", wording(goals[key]), class_="goal"), *cells])
    header = ["Structure", "Goal", *(title for label in labels for title in (label or "Result", "Verdict"))]
    return table(header, rows, "ll" + "rl" * len(results))


def conflicts(result: Result, label: str) -> Content:
    if not result.conflicts:
        return None
    title = "What stands in the way" + (f": {label}" if label else "")
    return join(tag("h3", title), tag("ul", (tag("li", conflict) for conflict in result.conflicts)))


def chances(setup: SetupErrorResult) -> Html:
    error = setup.error
    rows = [
        [
            _subject(chance.goal),
            wording(chance.goal),
            *(shown(value, chance.goal) for value in (chance.goal.value, chance.median, chance.pessimistic)),
            tag("b", _chance(chance.chance_percent)),
        ]
        for chance in setup.chances
    ]
    rows += [["All of these together", "", "", "", "", tag("b", _chance(setup.all_hold_percent))]] * (len(rows) > 1)
    header = ["Structure", "Goal", "As planned", "Median", heading("Pessimistic", "95 % do as well"), "Chance it holds"]
    return join(
        table(header, rows, "llr"),
        note(
            f"{counted(error.trials, 'simulated course')} of {counted(setup.fractions, 'fraction')}. "
            f"Seed {error.seed}. Standard deviations along each axis: {error.systematic_mm:g} mm systematic, "
            f"{error.daily_mm:g} mm daily. "
            f"A chance is uncertain by up to {min(100 / error.trials**0.5, 100):.0f} points (two standard errors). "
            "A PTV's coverage goals are judged on its GTV. "
            "The head is shifted in an unchanged dose; rotations are not simulated."
        ),
    )


def wording(goal: Verdict) -> str:
    return f"{goal.measure} {_RELATIONS[goal.relation]} {goal.limit:g} {goal.unit}".rstrip()


def shown(value: float | None, goal: Verdict) -> str:
    """With as many digits as it takes to be on the right side of the limit: 98.96 is never 99.0."""
    if value is None:
        return UNKNOWN
    side = 1 if goal.relation == ">=" else -1
    holds = side * (value - goal.limit) >= -1e-9
    digits = range({"Gy": 2, "cc": 2, "": 0}.get(goal.unit, 1), 10)
    decimals = next((n for n in digits if (side * (round(value, n) - goal.limit) >= -1e-12) == holds), digits[0])
    return f"{number(value, decimals)} {goal.unit}".rstrip()


def _subject(goal: Verdict) -> Html:
    return join(goal.structure, tag("small", goal.basis) if goal.basis else None)


def _keyed(goals: Sequence[Verdict]) -> dict[tuple[object, ...], Verdict]:
    """Two targets can share a GTV, and so have goals that read alike; neither may hide the other."""
    keys = [(goal.structure, goal.measure, goal.relation, goal.limit) for goal in goals]
    return {(*key, keys[:n].count(key)): goal for n, (key, goal) in enumerate(zip(keys, goals, strict=True))}


def _judgement(goal: Verdict | None) -> list[Content]:
    if goal is None:
        return [UNKNOWN, "not a goal"]
    return [shown(goal.value, goal), join(mark(goal.met), tag("small", goal.note) if goal.note else None)]


def _chance(percent: float | None) -> str:
    if percent is None:
        return "unknown"
    return f"{percent:.0f} %" if 1 <= percent <= 99 or percent in (0, 100) else f"{percent:.2f} %"
