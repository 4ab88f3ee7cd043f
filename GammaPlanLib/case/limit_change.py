"""Another limit for one goal: a remedy for a conflict, or a step along a trade-off."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

from GammaPlanLib.case.case import Case
from GammaPlanLib.case.goals import Goal, Relation, Setting
from GammaPlanLib.case.notation import read_goal
from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.support.errors import InputError

Entry = TypeVar("Entry", Protocol, TargetGoals, OrganLimits)


@dataclass(frozen=True)
class LimitChange:
    """Plain values, so that it can be stored. The lesions of a split target share an entry, and change together."""

    structure: str
    measure: str
    relation: Relation
    limit: float
    unit: str
    setting: Setting

    @classmethod
    def of(cls, goal: Goal, limit: float) -> "LimitChange":
        if goal.setting is None:
            raise InputError(f"The goal '{goal}' has no limit of its own to change. Edit the protocol instead.")
        return cls(goal.structure, goal.measure, goal.relation, float(limit), goal.metric.unit, goal.setting)

    def applied_to(self, protocol: Protocol) -> Protocol:
        if self.setting.entries is None:
            return self.changed(protocol)
        entries: list[Any] = list(getattr(protocol, self.setting.entries))
        names = [entry.ptv if isinstance(entry, TargetGoals) else entry.name for entry in entries]
        if self.setting.name not in names:
            raise self._outdated()
        place = names.index(self.setting.name)
        entries[place] = self.changed(entries[place])
        changes: dict[str, Any] = {self.setting.entries: tuple(entries)}
        return replace(protocol, **changes)

    def changed(self, entry: Entry) -> Entry:
        key = self.setting.key
        value: Any = int(self.limit) if key == "max_shots" else self.limit
        items: Any = getattr(entry, key)
        number: int = self.setting.number
        if isinstance(items, tuple):
            if number >= len(items):
                raise self._outdated()
            item = self._changed_item(items[number], getattr(entry, "prescription_gy", None))
            value = (*items[:number], item, *items[number + 1 :])
        return replace(entry, **{key: value})

    def _changed_item(self, item: Any, prescription_gy: float | None) -> Any:
        if not isinstance(item, str):
            return replace(item, max_gy=self.limit)
        written = read_goal(item, prescription_gy)
        if (written.measure, written.relation) != (self.measure, self.relation):
            raise self._outdated()
        return written.with_limit(self.limit)

    def _outdated(self) -> InputError:
        return InputError(f"The protocol no longer has the goal '{self.structure} {self.measure}'. Plan again.")

    def __str__(self) -> str:
        return f"{self.structure} {self.measure} {self.relation} {self.limit:g} {self.unit}".strip()


def with_limit(case: Case, goal: Goal, limit: float) -> Case:
    """The case, and its protocol, with another limit for one of its goals. The structures are shared."""
    change = LimitChange.of(goal, limit)
    place = (change.setting.entries, change.setting.name)
    targets = (replace(t, goals=change.changed(t.goals)) if ("targets", t.entry) == place else t for t in case.targets)
    organs = (
        replace(organ, limits=change.changed(organ.limits)) if ("organs", organ.limits.name) == place else organ
        for organ in case.organs
    )
    return replace(case, protocol=change.applied_to(case.protocol), targets=tuple(targets), organs=tuple(organs))
