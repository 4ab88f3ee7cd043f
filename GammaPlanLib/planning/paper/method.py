"""The paper's second step: from isocentres to a deliverable plan that keeps the limits."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.shot_metrics import BeamOnTime
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS, Plan, Shot
from GammaPlanLib.physics.steps import on_position_steps, on_time_steps, shortest_shot_s
from GammaPlanLib.planning.isocentres.gsp import place_isocentres
from GammaPlanLib.planning.paper.checks import Checker, tightened
from GammaPlanLib.planning.paper.composite import shot_times, within_time
from GammaPlanLib.planning.paper.durations import Rates, SectorDurations
from GammaPlanLib.planning.paper.objective import Term, on_top_of, penalty_of, terms_of
from GammaPlanLib.planning.paper.sdo import Problem, overtime_cost
from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part, silent

_SDO_ROUNDS = 10
_BEAM_ON_TRIES = 7
_GOAL_CHECKS = 5
_ORGAN_CHECKS = 5  # further ones, in which only the organs' limits are pressed


def placed_isocentres(case: Case, regions: Sequence[Region], progress: Progress = silent) -> tuple[Isocentre, ...]:
    """Those of GSP, each moved to the nearest position that the machine can take."""
    placed = place_isocentres(regions, case.protocol.regions, progress)
    positions_mm = np.reshape([isocentre.position_lps_mm for isocentre in placed], (-1, 3))
    stepped_mm = on_position_steps(positions_mm, case.machine, case.protocol.image_to_leksell).tolist()
    return tuple(Isocentre((x, y, z), old.region) for old, (x, y, z) in zip(placed, stepped_mm, strict=True))


def paper_shots(
    case: Case, regions: Sequence[Region], isocentres: Sequence[Isocentre], progress: Progress = silent
) -> Plan:
    """Shots of at least 10 s on these isocentres. Organ limits and a beam-on limit hold; coverage gives way."""
    if not isocentres:
        raise InputError("There are no isocentres to plan on. Add one, or leave their number to the planner.")
    progress(0.0, "Dose rates")
    engine, terms = engine_of(case), terms_of(case, regions)
    judge = Judge(case, engine)
    terms = on_top_of(terms, judge) if case.earlier else terms
    rates = Rates(case, engine, terms)
    positions_mm = np.array(list(dict.fromkeys(isocentre.position_lps_mm for isocentre in isocentres)), float)
    durations = SectorDurations(case, rates, positions_mm, judge.nearest_target(positions_mm))
    shots, weight = _sdo_shots(case, durations, terms, part(progress, 0.1, 0.65))
    checker = Checker(judge, terms)
    return _retimed(case, shots, rates.of_shots(shots), terms, weight, checker, part(progress, 0.65, 1.0))


def _most_s(case: Case) -> float:
    return min((60 * goal.limit for goal in case.goals if isinstance(goal.metric, BeamOnTime)), default=math.inf)


def _sdo_shots(
    case: Case, durations: SectorDurations, terms: list[Term], progress: Progress
) -> tuple[list[Shot], float]:
    """The paper's model has no beam-on term. Only under a beam-on limit is one added, with a weight that fits it."""
    most_s = _most_s(case)
    first_share = 1.0 if most_s == math.inf else 0.4
    shots, weight = durations.shots(terms, 0.0, _SDO_ROUNDS, part(progress, 0.0, first_share)), 0.0
    total_s = sum(shot.seconds for shot in shots)
    if total_s <= most_s:
        return shots, weight
    # Time jumps with the weight, so the shots found without one may still be the nearest to the limit.
    best, trial = (math.log(total_s / most_s), shots, weight), 0.1 * len(case.targets) / most_s
    for number in range(_BEAM_ON_TRIES):
        report = part(part(progress, first_share, 1.0), number / _BEAM_ON_TRIES, (number + 1) / _BEAM_ON_TRIES)
        shots = durations.branched().shots(terms, trial, _SDO_ROUNDS // 2, report)
        off = math.log(max(sum(shot.seconds for shot in shots), 1.0) / most_s)
        if shots and abs(off) < best[0]:
            best = (abs(off), shots, trial)
        if abs(off) < 0.05:
            break
        trial *= math.exp(np.clip(3 * off, -2, 2) * 0.9**number)
    return best[1], best[2]


def _retimed(
    case: Case, shots: list[Shot], rates: Floats, terms: list[Term], weight: float, checker: Checker, progress: Progress
) -> Plan:
    """Optimise the shots' times, judge their dose, and press harder on each goal that is missed."""
    seconds, most_s = np.array([shot.seconds for shot in shots]), _most_s(case)
    shortest_s = shortest_shot_s(case.machine)
    time_cost = None if most_s == math.inf else overtime_cost(most_s, max(weight, 0.1 / most_s))
    for number in range(_GOAL_CHECKS + _ORGAN_CHECKS):
        progress(number / (_GOAL_CHECKS + _ORGAN_CHECKS), "Shot times")
        if seconds.size:
            seconds = shot_times(Problem(rates, penalty_of(terms), time_cost), seconds, shortest_s)
            seconds = within_time(seconds, most_s, shortest_s)
        plan = _plan(case, shots, seconds)
        misses = [miss for miss in checker.misses(plan) if miss.of_organ or number < _GOAL_CHECKS]
        if not misses:
            return plan
        terms = tightened(terms, misses)
    return _scaled_to_organs(case, shots, seconds, checker, progress)


def _scaled_to_organs(case: Case, shots: list[Shot], seconds: Floats, checker: Checker, progress: Progress) -> Plan:
    """The last resort: shorten all shots until every organ's limit holds. Those far under the minimum go."""
    spare = 0.002
    while True:
        progress(1.0, "Organ limits")
        deliverable_s = np.where(seconds >= 0.7 * MIN_SHOT_SECONDS, np.maximum(seconds, MIN_SHOT_SECONDS), 0.0)
        plan = _plan(case, shots, deliverable_s)
        shares = [miss.share for miss in checker.misses(plan) if miss.of_organ]
        if not shares:
            return plan
        seconds, spare = seconds * (1 + min(shares)) / (1 + spare), 2 * spare


def _plan(case: Case, shots: list[Shot], seconds: Floats) -> Plan:
    if not seconds.any():
        raise InputError(
            f"No shot of {MIN_SHOT_SECONDS:g} s on these isocentres helps the targets and keeps the limits. "
            "Check the isocentres, the prescription, the organs' limits and the beam-on limit."
        )
    hundredths_s = np.floor(seconds * 100 + 1e-9) / 100  # for a machine without steps
    stepped_s = on_time_steps(hundredths_s, case.machine)
    if stepped_s.sum() > _most_s(case):
        stepped_s = on_time_steps(hundredths_s, case.machine, "down")
    return case.plan_of(tuple(replace(s, seconds=t) for s, t in zip(shots, stepped_s.tolist(), strict=True) if t))
