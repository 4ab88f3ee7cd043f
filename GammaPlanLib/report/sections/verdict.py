"""The verdict on each goal, in words and signs, so that it survives a print in grey."""

from collections.abc import Sequence
from dataclasses import replace

from GammaPlanLib.analysis.setup_error.simulation import SetupErrorResult
from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.case.shot_metrics import BeamOnTime, ShotCount
from GammaPlanLib.evaluation.figures import Verdict
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.verdict_text import SIGNS, headline, shown_value, shown_verdict
from GammaPlanLib.evaluation.verdicts import status_of
from GammaPlanLib.report.drawing.markup import UNKNOWN, Content, Html, counted, heading, join, note, number, table, tag
from GammaPlanLib.report.sections.goal_rows import GoalRow, goal_rows, worst

_MOST_NAMES = 4  # of targets that meet a goal, in one row
_BANNERS = {"met": "all-met", "missed": "some-missed", "unknown": "some-unknown"}


def mark(met: bool, words: str = "") -> Html:
    return tag("span", f"✓ {words or 'Met'}" if met else f"✗ {words or 'MISSED'}", class_="met" if met else "missed")


def banner(result: Result, label: str, warning_count: int) -> Html:
    verdicts = result.evaluation.goals
    return tag(
        "p",
        tag("strong", f"{SIGNS[status_of(verdicts)]} ", f"{label}: " if label else None, headline(verdicts)),
        warning_link(warning_count),
        class_=f"banner {_BANNERS[status_of(verdicts)]}",
    )


def warning_link(count: int) -> Content:
    return tag("a", f"⚠ {counted(count, 'warning')}", href="#warnings") if count else None


def goal_table(results: Sequence[Result], labels: Sequence[str]) -> Html:
    """Every goal in a row of its own."""
    return table_of(goal_rows(results), results, labels)


def table_of(rows: Sequence[GoalRow], results: Sequence[Result], labels: Sequence[str]) -> Html:
    """A goal that only one result has leaves the other's cells empty. An organ's rows give its hottest point too."""
    has_organs = any(row.goals[0].scope is Scope.ORGAN for row in rows)
    has_eqd2 = any(row.goals[0].alpha_beta_gy for row in rows)
    days_differ = any(result.evaluation.course for result in results)
    header: list[Content] = ["Structure", "Goal"]
    for label in labels:
        header += [label or "Result", "Verdict"]
        if has_organs:
            header.append(heading("Hottest point", "physical dose") if has_eqd2 else "Hottest point")
    lines = []
    for row in rows:
        subject = _subject(row.stated[0]) if len(row.goals) == 1 else subjects(row)
        cells: list[Content] = [subject, _wordings(row, days_differ)]
        for result, verdicts in zip(results, row.verdicts, strict=True):
            cells += _judgement(verdicts)
            if has_organs:
                cells.append(_hottest(result, row.goals[0]))
        lines.append(cells)
    align = "ll" + ("rlr" if has_organs else "rl") * len(results)
    return tag("div", table(header, lines, align), class_="goals")


def subjects(row: GoalRow) -> str:
    """Targets that miss a goal are always named."""
    is_counted = row.met and len(row.goals) > _MOST_NAMES
    return f"{len(row.goals)} targets" if is_counted else ", ".join(verdict.structure for verdict in row.stated)


def conflicts(result: Result, label: str) -> Content:
    items = [tag("li", tag("b", f"{label}: ") if label else None, conflict) for conflict in result.conflicts]
    return tag("ul", items, class_="conflicts") if items else None


def chances(setup: SetupErrorResult) -> Html:
    error = setup.error
    rows = [
        [
            _subject(chance.goal),
            join(shown_verdict(chance.goal).goal, _remarks([_in_eqd2(chance.goal.goal)])),
            *(shown_value(value, chance.goal) for value in (chance.goal.value, chance.median, chance.pessimistic)),
            tag("b", _chance(chance.chance_percent)),
        ]
        for chance in setup.chances
    ]
    rows.append(["Every goal, in one course", "", "", "", "", tag("b", _chance(setup.all_hold_percent))])
    header = ["Structure", "Goal", "As planned", "Median", heading("Pessimistic", "95 % do as well"), "Chance it holds"]
    return join(
        table(header, rows, "llr"),
        note(
            f"{counted(error.trials, 'simulated course')} of {counted(setup.fractions, 'fraction')}. "
            f"Seed {error.seed}. Standard deviations along each axis: {error.systematic_mm:g} mm systematic, "
            f"{error.daily_mm:g} mm daily. "
            f"A chance is uncertain by up to {min(100 / error.trials**0.5, 100):.0f} points (two standard errors). "
            "A PTV's coverage goals are judged on its GTV. Goals that are not listed keep their planned verdict. "
            "The head is shifted in an unchanged dose; rotations are not simulated."
        ),
    )


def _subject(goal: Verdict) -> Html:
    return join(goal.structure, tag("small", goal.basis) if goal.basis else None)


def _wordings(row: GoalRow, days_differ: bool) -> Html:
    lowest, highest = (end(row.stated, key=lambda verdict: verdict.limit) for end in (min, max))
    text = shown_verdict(lowest).goal
    if highest.limit != lowest.limit:
        text = f"{shown_verdict(replace(lowest, unit='')).goal} to {highest.limit:g} {highest.unit}".rstrip()
    is_daily = days_differ and isinstance(row.goals[0].metric, BeamOnTime | ShotCount)
    remarks = [_in_eqd2(row.goals[0]), "on every day" if is_daily else "", "default" if row.is_default else ""]
    return join(tag("span", text, class_="goal"), _remarks(remarks))


def _in_eqd2(goal: Goal) -> str:
    return f"EQD2, α/β {goal.alpha_beta_gy:g} Gy" if goal.alpha_beta_gy else ""


def _remarks(remarks: Sequence[str], separator: str = ", ") -> Content:
    return tag("small", separator.join(filter(None, remarks))) if any(remarks) else None


def _judgement(verdicts: Sequence[Verdict]) -> list[Content]:
    """Of several, the worst stands for all."""
    if not verdicts:
        return [UNKNOWN, "not a goal"]
    goal = worst(verdicts)
    its_limit = f", limit {goal.limit:g}" if any(other.limit != goal.limit for other in verdicts) else ""
    whose = f"worst: {goal.structure}{its_limit}" if len(verdicts) > 1 else ""
    words = shown_verdict(goal)
    return [words.value, join(tag("span", words.outcome, class_=goal.status), _remarks([whose, goal.note], ". "))]


def _hottest(result: Result, goal: Goal) -> str:
    organs = [organ for organ in result.case.organs if goal.scope is Scope.ORGAN and organ.name == goal.structure]
    if not organs:
        return ""
    row = result.evaluation.judged_dose(organs[0])
    if row is None or row.max_gy is None or row.outside_percent:
        return UNKNOWN
    return f"{number(row.max_gy, 2)} Gy"


def _chance(percent: float | None) -> str:
    if percent is None:
        return "unknown"
    return f"{percent:.0f} %" if 1 <= percent <= 99 or percent in (0, 100) else f"{percent:.2f} %"
