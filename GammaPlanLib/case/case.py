"""A protocol joined to the structures that it names, checked and ready to plan."""

from dataclasses import dataclass, replace
from typing import Any

from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.protocol import RADIOSURGERY_MAX_HOMOGENEITY_INDEX, OrganLimits, Protocol, TargetGoals
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import Plan, Shot


@dataclass(frozen=True, eq=False)
class Target:
    ptv: Structure
    gtv: Structure | None
    goals: TargetGoals  # with the style's defaults filled in

    @property
    def name(self) -> str:
        return self.ptv.name

    @property
    def prescription_gy(self) -> float:
        return self.goals.prescription_gy


@dataclass(frozen=True, eq=False)
class Organ:
    structure: Structure
    limits: OrganLimits

    @property
    def name(self) -> str:
        return self.structure.name


@dataclass(frozen=True, eq=False)
class Case:
    """Every target, organ and outline here has a shape and a name of its own."""

    protocol: Protocol
    structure_set: StructureSet  # the input, and after it the structures that were made from it
    outline: Structure | None  # None only where a dose is judged but not computed
    targets: tuple[Target, ...]
    organs: tuple[Organ, ...]
    machine: Machine
    warnings: tuple[str, ...] = ()
    earlier: tuple[EarlierTreatment, ...] = ()

    @property
    def dose_rate_gy_per_min(self) -> float:
        """On the day of treatment."""
        protocol = self.protocol
        if protocol.calibration_date is None or protocol.treatment_date is None:
            return protocol.dose_rate_gy_per_min
        return protocol.dose_rate_gy_per_min * self.machine.decay(protocol.calibration_date, protocol.treatment_date)

    def plan_of(self, shots: tuple[Shot, ...]) -> Plan:
        return Plan(shots, self.protocol.fractions, self.dose_rate_gy_per_min, self.protocol.image_to_leksell)


def with_default_goals(goals: TargetGoals, protocol: Protocol) -> TargetGoals:
    defaults = (
        {"ptv_v100_percent": 98.0, "max_gy": RADIOSURGERY_MAX_HOMOGENEITY_INDEX * goals.prescription_gy}
        if protocol.style == "radiosurgery"
        else {"gtv_v100_percent": 99.0, "ptv_v95_percent": 95.0}
    )
    unset: dict[str, Any] = {key: value for key, value in defaults.items() if getattr(goals, key) is None}
    return replace(goals, **unset)
