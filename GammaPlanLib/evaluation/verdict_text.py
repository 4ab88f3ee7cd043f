"""Verdicts in words. The terminal, the report, the cohort's table and the panel all show them so."""

from collections.abc import Sequence
from typing import NamedTuple

from GammaPlanLib.evaluation.verdicts import Status, Verdict

SIGNS: dict[Status, str] = {"met": "✓", "missed": "✗", "unknown": "?"}
WORDS: dict[Status, str] = {"met": "Met", "missed": "MISSED", "unknown": "UNKNOWN"}
NO_VALUE = "–"
_RELATIONS = {">=": "≥", "<=": "≤"}
_DECIMALS = {"Gy": 2, "cc": 2, "": 0}  # at the least


class ShownVerdict(NamedTuple):
    subject: str  # such as "Brain (without the targets)"
    goal: str  # "V12Gy[cc] ≤ 10 cc"
    value: str  # "9.40 cc"
    outcome: str  # "✓ Met"


def shown_verdict(verdict: Verdict, *, plain: bool = False) -> ShownVerdict:
    """`plain` does without the signs that a terminal may lack."""
    relation = verdict.relation if plain else _RELATIONS[verdict.relation]
    word = WORDS[verdict.status]
    return ShownVerdict(
        subject=f"{verdict.structure} ({verdict.basis})" if verdict.basis else verdict.structure,
        goal=f"{verdict.measure} {relation} {verdict.limit:g} {verdict.unit}".rstrip(),
        value=shown_value(verdict.value, verdict),
        outcome=word if plain else f"{SIGNS[verdict.status]} {word}",
    )


def shown_value(value: float | None, verdict: Verdict) -> str:
    """With as many digits as it takes to be on the right side of the limit: 98.96 is never 99.0."""
    if value is None:
        return NO_VALUE
    side = 1 if verdict.relation == ">=" else -1
    holds = side * (value - verdict.limit) >= -1e-9
    is_index = not verdict.unit and value != round(value)
    digits = range(2 if is_index else _DECIMALS.get(verdict.unit, 1), 10)
    decimals = next((n for n in digits if (side * (round(value, n) - verdict.limit) >= -1e-12) == holds), digits[0])
    return f"{round(value, decimals) + 0.0:.{decimals}f} {verdict.unit}".rstrip()


def headline(verdicts: Sequence[Verdict]) -> str:
    """Such as "All 5 goals met", or "1 of 5 goals missed, 2 unknown"."""
    count, statuses = len(verdicts), [verdict.status for verdict in verdicts]
    missed, unknown = statuses.count("missed"), statuses.count("unknown")
    of_all = f"of {count} goals" if count > 1 else "of 1 goal"
    if missed:
        return f"{missed} {of_all} missed, {unknown} unknown" if unknown else f"{missed} {of_all} missed"
    if unknown:
        return f"{unknown} {of_all} unknown"
    if count > 1:
        return f"All {count} goals met"
    return "The goal is met" if count else "No goals to judge"


def not_met(verdicts: Sequence[Verdict]) -> str:
    """Such as "MISSED: Optic Dmax. UNKNOWN: Lens Dmax." Empty if every goal is met."""
    sentences = []
    for status in ("missed", "unknown"):
        if names := [f"{own.structure} {own.measure}" for own in verdicts if own.status == status]:
            sentences.append(f"{WORDS[status]}: {', '.join(names)}.")
    return " ".join(sentences)


def shown_share(percent: float) -> str:
    return f"{percent:.2g}" if percent < 10 else f"{percent:.0f}"
