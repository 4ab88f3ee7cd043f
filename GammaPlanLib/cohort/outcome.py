"""What became of each case, and the rows of cohort.csv."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

from GammaPlanLib.case.goals import Scope
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.verdict_text import not_met
from GammaPlanLib.formats.text.plan_file import figures_to_dict

Status = Literal["met", "missed", "failed", "not planned"]
Row = dict[str, Any]
FIRST_COLUMNS = ("case", "target", "status", "cause")
_WORDS: dict[Status, str] = {
    "met": "with every goal met",
    "missed": "with a goal missed",
    "failed": "failed",
    "not planned": "not planned",
}


@dataclass(frozen=True)
class CaseOutcome:
    name: str
    status: Status
    cause: str = ""  # of a failure, or the goals that are missed or unknown
    warnings: tuple[str, ...] = ()
    targets: tuple[Row, ...] = field(default=(), repr=False)  # the figures of each
    kept: bool = False  # from an earlier run on the same inputs

    @property
    def rows(self) -> list[Row]:
        own = {"case": self.name, "status": self.status, "cause": self.cause, "warnings": " ".join(self.warnings)}
        return [own | figures for figures in self.targets or ({},)]


@dataclass(frozen=True)
class Cohort:
    """`warnings` are those that belong to no one case."""

    cases: tuple[CaseOutcome, ...]
    warnings: tuple[str, ...] = ()

    @property
    def met(self) -> bool:
        return all(case.status == "met" for case in self.cases)

    @property
    def rows(self) -> list[Row]:
        """One for each target, or for a case that has no plan. All have the same keys, with None for no value."""
        rows = [row for case in self.cases for row in case.rows]
        figures = [key for case in self.cases for target in case.targets for key in target]
        columns = dict.fromkeys([*FIRST_COLUMNS, *figures, "warnings"])
        return [columns | row for row in rows]

    @property
    def all_warnings(self) -> list[str]:
        """One that several cases share is given once, with their names."""
        names_of: dict[str, list[str]] = {}
        for case in self.cases:
            for warning in case.warnings:
                names_of.setdefault(warning, []).append(case.name)
        return [*self.warnings, *(f"{', '.join(names)}: {warning}" for warning, names in names_of.items())]

    @property
    def summary(self) -> str:
        counts = Counter(case.status for case in self.cases)
        parts = [f"{counts[status]} {words}" for status, words in _WORDS.items() if counts[status]]
        cases = "1 case" if len(self.cases) == 1 else f"{len(self.cases)} cases"
        return f"{cases}: {', '.join(parts)}"

    def __repr__(self) -> str:
        return f"<Cohort of {self.summary}>"


def outcome_of(name: str, result: Result, warnings: list[str]) -> CaseOutcome:
    """The figures are the very ones of plan.json."""
    case, figures = result.case, figures_to_dict(result.evaluation)
    of_case = {
        "method": result.method,
        "machine": case.machine.name,
        "style": case.protocol.style,
        "fractions": case.protocol.fractions,
        "earlier": "; ".join(treatment.label for treatment in case.earlier),
        **{f"case_{key}": value for key, value in figures["delivery"].items()},
        **{f"healthy_{key}": value for key, value in figures["healthy_tissue"].items()},
        **organ_cells(result, figures),
    }
    verdicts = result.evaluation.goals
    prescribed_to = {target.name: target.goals.prescribed_to for target in case.targets}
    targets = tuple(_target_cells(target, prescribed_to[target["name"]]) | of_case for target in figures["targets"])
    is_met = result.evaluation.met
    cause = "" if is_met else " ".join([not_met(verdicts), *result.conflicts])
    return CaseOutcome(name, "met" if is_met else "missed", cause, (*warnings, *result.warnings), targets)


def organ_cells(result: Result, figures: Row) -> Row:
    """`figures` are the result's, as plan.json rounds them."""
    pairs = zip(result.evaluation.goals, figures["goals"], strict=True)
    return {_organ_column(stored): stored["value"] for verdict, stored in pairs if verdict.goal.scope is Scope.ORGAN}


def _target_cells(figures: Row, prescribed_to: str | None) -> Row:
    """Lists, such as a target's pieces, are left to plan.json."""
    numbers = {key: value for key, value in figures.items() if isinstance(value, int | float | None)}
    why_empty = " ".join(dash["reason"] for dash in figures["dashes"])
    return {"target": figures["name"], "prescribed_to": prescribed_to, **numbers, "why_empty": why_empty}


def _organ_column(verdict: Row) -> str:
    """A dose with an earlier one added, or without the targets, must not share a column with the plain one."""
    unit = "" if verdict["measure"].endswith("]") else f"[{verdict['unit']}]"
    basis = f" ({verdict['basis']})" if verdict["basis"] else ""
    return f"{verdict['structure']} {verdict['measure']}{unit}{basis}"
