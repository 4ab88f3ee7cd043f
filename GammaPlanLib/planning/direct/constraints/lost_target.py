"""Target that is lost inside an organ is asked for less than the organ's limit.

A dose that is flat at the limit would take much time, cover nothing, and leave no slope for the rest to rise by.
"""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.case.goals import Scope
from GammaPlanLib.planning.direct.constraints.base import Constraint, Rank
from GammaPlanLib.planning.direct.constraints.curve import CurveConstraint
from GammaPlanLib.planning.direct.model.penalty import TOO_COLD, TOO_HOT
from GammaPlanLib.planning.direct.model.subproblem import Cost, Subproblem


def spare_lost_target(cost: Cost, subproblem: Subproblem, constraints: Sequence[Constraint]) -> None:
    """Once some coverage has given way. Coverage of the first rank still asks for all."""
    if not any(one.has_given_way and one.sign == TOO_COLD and one.goal.shape for one in constraints):
        return
    shots = subproblem.shots
    most_gy = np.full(shots.rates.row_count, np.inf)
    for limit in constraints:
        if isinstance(limit, CurveConstraint) and limit.sign == TOO_HOT and limit.goal.scope is Scope.ORGAN:
            inside = np.flatnonzero(limit.shape.contains(shots.rates.points_mm))
            level_gy = limit.scale.physical_gy(np.array(limit.level_gy))
            is_let_go = shots.dose_gy[inside] > (1 + limit.hinge) * level_gy  # the volume that the limit allows
            held = inside[limit.has_given_way | ~is_let_go]
            most_gy[held] = np.minimum(most_gy[held], (1 - 2 * limit.parameters.band) * level_gy)
    first = [one for one in constraints if one.rank is Rank.FIRST and not one.has_given_way]
    for source, hinges in cost.hinges.items():
        if source not in first:
            cost.hinges[source] = hinges.no_higher_than(most_gy)
