"""A structure in its role: a target with its goals, or an organ with its limits."""

from dataclasses import dataclass

from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.case.protocol import OrganLimits, TargetGoals
from GammaPlanLib.physics.shots import COLLIMATORS_MM
from GammaPlanLib.support.arrays import Point


@dataclass(frozen=True, eq=False)
class Target:
    ptv: Structure
    gtv: Structure | None
    goals: TargetGoals  # with the style's defaults filled in
    lesion_of: str | None = None  # the protocol's `ptv`, where this is one of the lesions into which that was split
    point_lps_mm: Point | None = None  # of a point target. Its PTV is a speck, whose coverage has no meaning

    @property
    def name(self) -> str:
        return self.ptv.name

    @property
    def entry(self) -> str:
        """The `ptv` of the protocol's entry, as it is spelt there."""
        return self.lesion_of or self.goals.ptv

    @property
    def prescription_gy(self) -> float:
        return self.goals.prescription_gy

    @property
    def is_prescribed_to_maximum(self) -> bool:
        return self.goals.prescribed_to == "maximum"

    @property
    def collimators_mm(self) -> tuple[int, ...]:
        """The sizes that its shots may use."""
        return self.goals.collimators_mm or COLLIMATORS_MM


@dataclass(frozen=True, eq=False)
class Organ:
    structure: Structure  # as it was drawn or derived
    limits: OrganLimits
    without_targets: Structure | None = None  # with `minus_targets`, where the PTVs take a part of it

    @property
    def name(self) -> str:
        return self.structure.name

    @property
    def judged(self) -> Structure:
        """What its goals are judged on."""
        return self.without_targets or self.structure
