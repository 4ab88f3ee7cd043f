"""What a search does after each check of a deliverable plan. Pure functions choose it, from a state of few parts."""

from dataclasses import dataclass, replace
from enum import Enum, auto


class Standing(Enum):
    """How a plan stands against the goals that have not given way."""

    REACHED = auto()  # all hold, with their margins
    UNEVEN = auto()  # they do, but the maximum is higher than the style wishes
    SLIPPED = auto()  # the check found a miss that the optimiser had not seen
    MISSED = auto()  # the optimiser sees a miss too, and the goal's multiplier can still rise
    TIGHT = auto()  # all hold, but the optimiser does not find the margin of one
    STUCK = auto()  # a goal is narrowly missed at its highest multiplier
    HOPELESS = auto()  # a goal is far missed there, or trying harder has not helped


class Action(Enum):
    STOP = auto()
    RETIME = auto()  # aim further inside the limits that were passed, by new times alone
    SWEEP = auto()  # improve the present shots
    TRY_HARDER = auto()  # raise the caps of the multipliers, narrow the margins, and choose shots anew
    GIVE_WAY = auto()  # let the stuck goals go, limit the time, and go on from the best plan
    USE_ROOM = auto()  # narrow the margins, and sweep


@dataclass(frozen=True)
class State:
    standing: Standing
    checks_left: int
    tries_left: int  # at trying harder
    polishes_left: int  # sweeps for a plan whose goals are reached, or have given way
    may_give_way: bool = True  # False if all that is asked is whether every goal can be met
    has_given_way: bool = False


def next_action(state: State) -> Action:
    if not state.checks_left:
        return Action.STOP
    if state.standing is Standing.SLIPPED:
        return Action.RETIME
    if state.standing is Standing.MISSED:
        return Action.SWEEP
    if state.standing is Standing.STUCK and state.tries_left:
        return Action.TRY_HARDER
    if state.standing in (Standing.STUCK, Standing.HOPELESS):
        return Action.GIVE_WAY if state.may_give_way else Action.STOP
    if state.polishes_left and (state.has_given_way or state.standing is Standing.TIGHT):
        return Action.USE_ROOM
    if state.polishes_left and state.standing is Standing.UNEVEN:
        return Action.SWEEP
    return Action.STOP


def after(state: State, action: Action) -> State:
    """Every action uses up a check, so a search ends."""
    is_polish = state.standing in (Standing.REACHED, Standing.UNEVEN, Standing.TIGHT)
    return replace(
        state,
        checks_left=state.checks_left - 1,
        tries_left=state.tries_left - 1 if action is Action.TRY_HARDER else state.tries_left,
        polishes_left=state.polishes_left - 1 if is_polish else state.polishes_left,
        has_given_way=state.has_given_way or action is Action.GIVE_WAY,
    )
