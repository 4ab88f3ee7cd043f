"""A protocol joined to the structures that it names, checked and ready to plan."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.earlier import EarlierTreatment, merged, omissions, records_of
from GammaPlanLib.case.goals import Goal
from GammaPlanLib.case.protocol import RADIOSURGERY_MAX_HOMOGENEITY_INDEX, Protocol, TargetGoals
from GammaPlanLib.case.protocol_goals import fraction_goals, goals_of
from GammaPlanLib.case.roles import Organ, Target
from GammaPlanLib.physics.frame import LEVEL_DEG
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import EarlierRecord, Plan, Shot

__all__ = ["Case", "Organ", "Target", "warned", "with_default_goals"]


@dataclass(frozen=True, eq=False)
class Case:
    """A protocol joined to its structures, as `build_case` makes it.

    Every target, organ and outline here has a shape and a name of its own.

    Args:
        protocol: What is asked for.
        structure_set: The input, and after it the structures that were made from it.
        outline: The head. None only where a dose is judged but not computed.
        targets: Those of the protocol, or their lesions where it splits them.
        organs: Those of the protocol.
        machine: The numbers of the dose model.
        warnings: What the user should know of the inputs.
        earlier: The treatments whose dose is added in the organs.
        machine_given: Whether the user chose the machine, which then overrides the one that a plan records.
        built_for: The protocol from which the structures were made.
        inherited: The earlier treatments on record in the plan that is optimised again, or whose protocol this is.
        fractions_for_eqd2: In place of the protocol's, for a stand-in for a course or a dose that states its own.
    """

    protocol: Protocol
    structure_set: StructureSet
    outline: Structure | None
    targets: tuple[Target, ...]
    organs: tuple[Organ, ...]
    machine: Machine
    warnings: tuple[str, ...] = ()
    earlier: tuple[EarlierTreatment, ...] = ()
    machine_given: bool = False
    built_for: Protocol | None = None
    inherited: tuple[EarlierRecord, ...] = ()
    fractions_for_eqd2: int | None = None

    @cached_property
    def goals(self) -> tuple[Goal, ...]:
        """Those of each target, then those of each organ, then those on shots."""
        return tuple(goals_of(self.protocol, self.targets, self.organs, bool(self.earlier)))

    def goals_on(self, plan: Plan | None) -> tuple[Goal, ...]:
        """A given dose has none of the machine's. Shots on some days only are held against the targets' fractions."""
        if plan is None:
            return tuple(goal for goal in self.goals if not goal.needs_shots)
        if plan.is_uniform or self.protocol.has_unlike_fractions:
            return self.goals
        return (*self.goals, *self._fraction_goals)

    @cached_property
    def _fraction_goals(self) -> tuple[Goal, ...]:
        return tuple(fraction_goals(self.protocol, self.targets))

    def records_for(self, plan: Plan | None) -> tuple[EarlierRecord, ...]:
        """The earlier treatments that must be counted."""
        return merged(plan.earlier if plan else (), self.inherited)

    def omissions(self, plan: Plan | None) -> list[str]:
        """A warning for each recorded treatment that is not counted as it was."""
        return list(omissions(self.records_for(plan), self.earlier))

    def fractions_of(self, target: Target) -> int:
        return target.goals.fractions or self.protocol.fractions

    @property
    def eqd2_fractions(self) -> int:
        """Those in which an organ is taken to get its dose, where all fractions are alike."""
        return self.fractions_for_eqd2 or max(map(self.fractions_of, self.targets))

    @property
    def has_goal_in_eqd2(self) -> bool:
        return any(goal.alpha_beta_gy for goal in self.goals)

    @property
    def is_single_dose(self) -> bool:
        """Whether every target is treated once, so that V12 has its usual meaning."""
        return all(self.fractions_of(target) == 1 for target in self.targets)

    @property
    def dose_rate_gy_per_min(self) -> float:
        """On the day of treatment."""
        protocol = self.protocol
        if protocol.calibration_date is None or protocol.treatment_date is None:
            return protocol.dose_rate_gy_per_min
        return protocol.dose_rate_gy_per_min * self.machine.decay(protocol.calibration_date, protocol.treatment_date)

    @property
    def gamma_angle_deg(self) -> int:
        """Level, for as long as the best angle has not been chosen."""
        angle_deg = self.protocol.gamma_angle_deg
        return LEVEL_DEG if angle_deg == "best" else angle_deg

    def plan_of(self, shots: tuple[Shot, ...]) -> Plan:
        return Plan(
            shots,
            self.protocol.fractions,
            self.dose_rate_gy_per_min,
            self.protocol.image_to_leksell,
            earlier=records_of(self.earlier, self.inherited),
            gamma_angle_deg=self.gamma_angle_deg,
        )

    def __repr__(self) -> str:
        protocol, targets = self.protocol, ", ".join(target.name for target in self.targets)
        organs = ", ".join(organ.name for organ in self.organs) or "none"
        return f"<Case: {protocol.style}, fractions: {protocol.fractions}; targets: {targets}; organs: {organs}>"


def warned(case: Case, warnings: Iterable[str]) -> Case:
    new = [warning for warning in warnings if warning not in case.warnings]
    return replace(case, warnings=(*case.warnings, *new)) if new else case


def with_default_goals(goals: TargetGoals, protocol: Protocol) -> TargetGoals:
    if goals.prescribed_to:
        return goals
    defaults = {"gtv_v100_percent": 99.0, "ptv_v95_percent": 95.0}
    if protocol.style == "radiosurgery":
        defaults = {"ptv_v100_percent": 98.0}
        # A lower isodose level asks for a higher maximum than the style would allow.
        if (goals.isodose_percent or 100) >= 100 / RADIOSURGERY_MAX_HOMOGENEITY_INDEX:
            defaults["max_gy"] = RADIOSURGERY_MAX_HOMOGENEITY_INDEX * goals.prescription_gy
    unset: dict[str, Any] = {key: value for key, value in defaults.items() if getattr(goals, key) is None}
    return replace(goals, **unset)
