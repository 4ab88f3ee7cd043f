"""Shots onto the machine's steps, one number at a time, while those not yet rounded make up for the error."""

import numpy as np

from GammaPlanLib.physics.steps import on_position_steps, on_time_steps
from GammaPlanLib.planning.direct.model.shot_set import ShotSet
from GammaPlanLib.planning.direct.moves.newton import Linearised


def round_to_steps(shots: ShotSet, moving: bool) -> None:
    """Babai's nearest plane, on the quadratic model of the cost. Times go first: theirs are the coarser steps."""
    if not len(shots):
        return
    case, count = shots.cluster.case, len(shots)
    linear = Linearised(shots, moving)
    variables = np.arange(count * linear.per_shot).reshape(count, -1)
    shortest_first = np.argsort(shots.minutes, kind="stable")
    longest_first = shortest_first[::-1]
    order = np.concatenate([variables[shortest_first, 0], variables[longest_first, 1:].ravel()])
    # Row k of this factor says how the later variables best answer a change of variable k.
    answers = np.linalg.cholesky(np.linalg.inv(linear.matrix()[np.ix_(order, order)])).T
    values = linear.by_variable(shots.minutes, shots.positions_mm)[order]

    def settle(number: int, value: float) -> None:
        values[number:] += (value - values[number]) / answers[number, number] * answers[number, number:]
        values[number] = value

    for number in range(count):
        settle(number, float(on_time_steps(60 * max(values[number], shots.floor_min), case.machine)) / 60)
    minutes, positions_mm = np.empty(count), shots.positions_mm.copy()
    minutes[shortest_first] = values[:count]
    for first, shot in zip(range(count, len(values), 3), longest_first, strict=False):
        wanted_mm = values[None, first : first + 3]
        wanted_mm = wanted_mm if shots.cluster.may_hold(wanted_mm)[0] else positions_mm[None, shot]
        positions_mm[shot] = on_position_steps(wanted_mm[0], case.machine, case.protocol.image_to_leksell)
        for axis in range(3):
            settle(first + axis, positions_mm[shot, axis])
    shots.place(positions_mm, shots.settings, minutes)
    shots.refresh()
