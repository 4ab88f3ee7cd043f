"""A treatment that the patient has had before. Organs are judged on the sum of physical doses."""

from dataclasses import dataclass

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.support.arrays import Matrix


@dataclass(frozen=True, eq=False)
class EarlierTreatment:
    source: Plan | Volume  # its shots, or its total dose in Gy
    weight: float = 1.0  # the share of its dose that still counts
    to_present: Matrix | None = None  # rigid, 4 x 4, from its LPS millimetres to those of the present case
    machine: Machine | None = None  # that a plan records; None: the present case's
    label: str = "Earlier treatment"
