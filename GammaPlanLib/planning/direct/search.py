"""The moves by which the shots of one subproblem get better. Each leaves the dose up to date."""

from dataclasses import replace

import numpy as np

from GammaPlanLib.physics.shots import SECTORS
from GammaPlanLib.planning.direct.newton import improve_times
from GammaPlanLib.planning.direct.rates import BLOCKED
from GammaPlanLib.planning.direct.sectors import reshape_shots
from GammaPlanLib.planning.direct.shot_set import Prices, ShotSet
from GammaPlanLib.planning.direct.subproblem import Subproblem
from GammaPlanLib.support.arrays import Floats

CHARGED_BY, FLOOR_FROM = 0.6, 0.4  # shares of the way to deliverable shots
DAMPING_RANGE = (0.01, 1.0)


def set_deliverability(shots: ShotSet, full: Prices, share: float) -> None:
    """At 0 a shot may be as short as it likes. Short shots are then charged as if they were long, so that they merge,
    and only then made long."""
    charged = min(share / CHARGED_BY, 1)
    shots.floor_min = max(share - FLOOR_FROM, 0) / (1 - FLOOR_FROM) * full.shortest_min
    shot_cc = full.shot_cc + (share < 1) * shots.parameters.overprice * (
        full.shot_cc + full.minute_cc * full.shortest_min
    )
    shots.prices = replace(shots.prices, shortest_min=charged * full.shortest_min, shot_cc=charged * shot_cc)


def grow(subproblem: Subproblem) -> None:
    """One step of column generation on the convex problem of sector times."""
    shots = subproblem.shots
    subproblem.offer_shots(min(2 + len(shots), shots.parameters.grown_at_once))
    improve_times(shots, shots.parameters.newton_steps)
    shots.drop_idle()


def sweep(subproblem: Subproblem, offering: bool = False) -> None:
    """Reshape or drop each shot, perhaps offer new ones, and move all."""
    shots = subproblem.shots
    before_cc = shots.cost_cc
    reshape_shots(shots)
    promised_cc = abs(before_cc - shots.cost_cc)
    if offering:
        subproblem.offer_shots(shots.parameters.offered_at_once)
    _move(shots, promised_cc)


def move(subproblem: Subproblem) -> None:
    _move(subproblem.shots, 0.0)


def _move(shots: ShotSet, promised_cc: float) -> None:
    """Moves are judged to first order. They are damped more if that promised much more than came true."""
    promised_cc += improve_times(shots, shots.parameters.newton_steps, moving=True)
    shots.drop_idle()
    expected_cc = shots.cost_cc
    shots.refresh()
    unkept = (shots.cost_cc - expected_cc) / max(promised_cc, 1e-3 * expected_cc, 1e-12)
    factor = 2.0 if unkept > 0.7 else 0.7 if unkept < 0.35 else 1.0
    shots.damping = float(np.clip(shots.damping * factor, *DAMPING_RANGE))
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


def try_simple_plans(subproblem: Subproblem) -> None:
    """Plans of one and two open shots, as a planner would set them by hand. The search does not come to them."""
    shots = subproblem.shots
    if not shots.may_move:
        return
    for positions_mm in _simple_places_mm(subproblem):
        sizes = np.flatnonzero(shots.cluster.sizes_at(positions_mm).all(axis=0))
        trials = [_opened_at(shots, positions_mm, size) for size in sizes.tolist()]
        trial = min(trials, key=lambda one: one.cost_cc, default=shots)
        if trial is shots or trial.cost_cc > shots.parameters.promising * subproblem.shots.cost_cc:
            continue
        for _ in range(shots.parameters.simple_sweeps):
            reshape_shots(trial)
            _move(trial, 0.0)
        if len(trial) and trial.cost_cc < subproblem.shots.cost_cc:
            subproblem.shots = trial


def _simple_places_mm(subproblem: Subproblem) -> list[Floats]:
    """The centre of each lesion; and for a single one, the centres of its two halves."""
    cluster = subproblem.cluster
    places_mm = [np.array([lesion.centre_mm for lesion in cluster.lesions])]
    inside_mm = cluster.lesions[0].ptv.inside_mm
    if len(cluster.lesions) == 1 and len(inside_mm) > 3:
        offsets_mm = inside_mm - inside_mm.mean(axis=0)
        long_axis = np.linalg.eigh(offsets_mm.T @ offsets_mm)[1][:, -1]
        is_ahead = offsets_mm @ long_axis > 0
        places_mm.append(np.array([inside_mm[is_ahead].mean(axis=0), inside_mm[~is_ahead].mean(axis=0)]))
    return [positions_mm for positions_mm in places_mm if cluster.may_hold(positions_mm).all()]


def _opened_at(shots: ShotSet, positions_mm: Floats, size: int) -> ShotSet:
    case, count = shots.cluster.case, len(positions_mm)
    open_min = shots.cluster.prescription_gy / case.protocol.fractions / case.dose_rate_gy_per_min
    minutes = np.full(count, max(open_min, shots.prices.shortest_min))
    trial = shots.with_shots(positions_mm, np.full((count, SECTORS), size), minutes)
    improve_times(trial, 2 * shots.parameters.newton_steps)
    return trial
