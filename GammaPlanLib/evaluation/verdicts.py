"""The verdict on a goal: met, missed or unknown. What cannot be judged is never met."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from GammaPlanLib.case.goals import Goal, Relation

Status = Literal["met", "missed", "unknown"]


@dataclass(frozen=True)
class Verdict:
    """Its fields but the last are plain values, which files and scenes store."""

    structure: str  # or "Plan"
    measure: str  # such as "V100" or "D1mm³"
    relation: Relation
    limit: float
    value: float | None  # None if it is unknown
    unit: str
    met: bool
    note: str = ""  # why it is unknown, or what to know of its value
    basis: str = ""  # such as "without the targets, with the earlier dose"
    of: Goal | None = field(default=None, compare=False, repr=False, metadata={"stored": False})

    @classmethod
    def on(cls, goal: Goal, value: float | None, note: str = "") -> "Verdict":
        met = value is not None and bool(goal.holds(value))
        stated = (goal.structure, goal.measure, goal.relation, goal.limit)
        return cls(*stated, value, goal.metric.unit, met, note, goal.basis, goal)

    @classmethod
    def unknown(cls, goal: Goal, reason: str) -> "Verdict":
        return cls.on(goal, None, f"Cannot be judged: {reason}")

    @property
    def goal(self) -> Goal:
        if self.of is None:
            raise ValueError("A verdict that was read from a scene holds only the wording of its goal")
        return self.of

    @property
    def status(self) -> Status:
        if self.met:
            return "met"
        return "unknown" if self.value is None else "missed"

    def to_dict(self) -> dict[str, Any]:
        stored = {key: value for key, value in vars(replace(self, of=None)).items() if key != "of"}
        return stored | {"status": self.status}


def status_of(verdicts: Sequence[Verdict]) -> Status:
    """Of all together: one missed goal is enough to know that they are not all met."""
    statuses = {verdict.status for verdict in verdicts}
    if "missed" in statuses:
        return "missed"
    return "unknown" if "unknown" in statuses else "met"
