"""Plans of one and two open shots, as a planner would set them by hand. The search seldom comes to them."""

import numpy as np

from GammaPlanLib.physics.shots import SECTORS
from GammaPlanLib.planning.direct.model.shot_set import ShotSet
from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.planning.direct.moves.newton import improve_times
from GammaPlanLib.planning.direct.moves.sectors import reshape_shots
from GammaPlanLib.planning.direct.moves.steps import move_shots
from GammaPlanLib.support.arrays import Floats


def try_simple_plans(subproblem: Subproblem) -> None:
    """Take one in place of the present shots if it costs less."""
    shots = subproblem.shots
    if not shots.may_move or len(shots) > shots.parameters.simple_up_to * len(shots.cluster.lesions):
        return
    for positions_mm in _simple_places_mm(subproblem):
        sizes = np.flatnonzero(shots.cluster.sizes_at(positions_mm).all(axis=0))
        trials = [_opened_at(shots, positions_mm, size) for size in sizes.tolist()]
        trial = min(trials, key=lambda one: one.cost_cc, default=shots)
        if trial is shots or trial.cost_cc > shots.parameters.promising * subproblem.shots.cost_cc:
            continue
        for _ in range(shots.parameters.simple_sweeps):
            reshape_shots(trial)
            move_shots(trial, shots.parameters.longest_move_mm)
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
