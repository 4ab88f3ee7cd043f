"""The moves by which the shots of one subproblem get better. Each leaves the dose up to date."""

import numpy as np

from GammaPlanLib.planning.direct.model.rates import BLOCKED
from GammaPlanLib.planning.direct.model.shot_set import ShotSet
from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.planning.direct.moves.newton import improve_times
from GammaPlanLib.planning.direct.moves.sectors import reshape_shots

_DAMPING_RANGE = (0.01, 1.0)


def grow(subproblem: Subproblem) -> None:
    """One step of column generation on the convex problem of sector times."""
    shots = subproblem.shots
    subproblem.offer_shots(min(2 + len(shots), shots.parameters.new_shots))
    improve_times(shots, shots.parameters.newton_steps)
    shots.drop_idle()


def sweep(subproblem: Subproblem, offering: bool = False) -> None:
    """Reshape or drop each shot, perhaps offer new ones, and move all."""
    shots = subproblem.shots
    before_cc = shots.cost_cc
    reshape_shots(shots)
    promised_cc = abs(before_cc - shots.cost_cc)
    if offering:
        subproblem.offer_shots(shots.parameters.new_shots // 2)
    move_shots(shots, shots.parameters.longest_move_mm, promised_cc)
    subproblem.gain = 1 - shots.cost_cc / max(before_cc, 1e-12)


def settle(subproblem: Subproblem) -> None:
    """A short move, before rounding. A longer one would open faults between the points."""
    move_shots(subproblem.shots, subproblem.shots.parameters.longest_move_mm / 3)


def retime(subproblem: Subproblem) -> None:
    improve_times(subproblem.shots, subproblem.shots.parameters.newton_steps)


def move_shots(shots: ShotSet, longest_mm: float, promised_cc: float = 0.0) -> None:
    """Moves are judged to first order. They are damped more if that promised much more than came true."""
    promised_cc += improve_times(shots, shots.parameters.newton_steps, longest_mm)
    shots.drop_idle()
    expected_cc = shots.cost_cc
    shots.refresh()
    unkept = (shots.cost_cc - expected_cc) / max(promised_cc, 1e-3 * expected_cc, 1e-12)
    factor = 2.0 if unkept > 0.7 else 0.7 if unkept < 0.35 else 1.0
    shots.damping = float(np.clip(shots.damping * factor, *_DAMPING_RANGE))
    improve_times(shots, 1)
    shots.drop_idle()


def use_allowed_sizes(shots: ShotSet) -> None:
    """A sector of a size that its target forbids takes the nearest size that it allows."""
    allowed = shots.cluster.sizes_at(shots.positions_mm)
    apart = np.abs(shots.settings[..., None] - np.arange(BLOCKED))
    nearest = np.where(allowed[:, None], apart, np.inf).argmin(axis=2)
    settings = np.where(shots.settings == BLOCKED, BLOCKED, nearest)
    if (settings != shots.settings).any():
        shots.settings = settings
        shots.refresh()
