"""What delivery costs, in cubic centimetres. Times are minutes a fraction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.case.case import Case
from GammaPlanLib.physics.steps import shortest_shot_s
from GammaPlanLib.planning.direct.model.lesions import Cluster, typical_cc
from GammaPlanLib.planning.direct.parameters import Parameters
from GammaPlanLib.support.arrays import Floats


@dataclass(frozen=True)
class Prices:
    minute_cc: float
    shot_cc: float
    shortest_min: float  # a shorter shot is charged as if it were this long
    overtime_from_min: float = np.inf  # the hinge of a limit on beam-on time
    overtime_stiffness: float = 0.0

    def charged_min(self, minutes: Floats) -> Floats:
        """Of the times along the last axis, where 0 is no shot."""
        return np.asarray((np.maximum(minutes, self.shortest_min) * (minutes > 0)).sum(axis=-1))

    def cost_cc(self, minutes: Floats) -> Floats:
        total_min = self.charged_min(minutes)
        overtime_cc = self.overtime_stiffness / 2 * np.maximum(total_min - self.overtime_from_min, 0) ** 2
        return np.asarray(self.minute_cc * total_min + self.shot_cc * (minutes > 0).sum(axis=-1) + overtime_cc)

    def slope(self, minutes: Floats) -> float:
        """The price of one more minute."""
        overtime_min = max(float(self.charged_min(minutes)) - self.overtime_from_min, 0)
        return self.minute_cc + self.overtime_stiffness * overtime_min

    def curvature(self, minutes: Floats) -> float:
        return self.overtime_stiffness if self.charged_min(minutes) > self.overtime_from_min else 0.0

    def with_time_cheaper(self, factor: float) -> "Prices":
        return replace(self, minute_cc=self.minute_cc / factor)


def prices_of(case: Case, clusters: Sequence[Cluster], parameters: Parameters) -> Prices:
    """One price of time for all lesions. A move of the couch costs as much as beam time."""
    fraction_gy = max(target.prescription_gy for target in case.targets) / case.protocol.fractions
    minute_cc = parameters.time_cc * typical_cc(clusters) ** parameters.time_power / fraction_gy
    move_cc = minute_cc * case.protocol.move_seconds / 60
    shot_cc = parameters.shot_cc * sum(cluster.volume_cc for cluster in clusters) + move_cc
    return Prices(minute_cc, shot_cc, shortest_shot_s(case.machine) / 60)
