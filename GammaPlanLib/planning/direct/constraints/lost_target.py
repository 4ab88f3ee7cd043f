"""Target that is lost inside an organ is asked for less than the organ's limit.

A dose that is flat at the limit would take much time, cover nothing, and leave no slope for the rest to rise by.
"""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.case.goals import Scope
from GammaPlanLib.planning.direct.constraints.base import Constraint
from GammaPlanLib.planning.direct.constraints.curve import CurveConstraint
from GammaPlanLib.planning.direct.model.penalty import TOO_HOT
from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.support.arrays import Floats


def most_to_ask_gy(subproblem: Subproblem, constraints: Sequence[Constraint]) -> Floats | None:
    """For each row. None as long as no coverage has given way."""
    if not any(constraint.has_yielded and constraint.goal.relation == ">=" for constraint in constraints):
        return None
    shots = subproblem.shots
    most_gy = np.full(shots.rates.row_count, np.inf)
    for limit in constraints:
        if isinstance(limit, CurveConstraint) and limit.sign == TOO_HOT and limit.goal.scope is Scope.ORGAN:
            inside = np.flatnonzero(limit.shape.contains(shots.rates.points_mm))
            is_let_go = shots.dose_gy[inside] > (1 + limit.hinge) * limit.level_gy  # the volume that the limit allows
            held = inside[limit.has_yielded | ~is_let_go]
            most_gy[held] = np.minimum(most_gy[held], (1 - 2 * limit.parameters.band) * limit.level_gy)
    return most_gy
