"""From a plan of equal fractions to a course with the same total dose: which shot is given on which day."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.evaluation.surroundings import Territories
from GammaPlanLib.physics.days import deal_days
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import Plan, Shot, positions_of
from GammaPlanLib.physics.steps import on_time_steps, shortest_shot_s
from GammaPlanLib.support.arrays import Floats, Integers, Mask

CLOSE_MM = 10.0  # with each such gap between two lesions, sharing a day matters e times less
POINTS = 3000  # at which the days are evened out
SWEEPS = 12


def dealt(case: Case, equal: Plan, kept: Sequence[Shot] = ()) -> Plan:
    """`kept` are shots that have their days already, and stay as they are."""
    course = case.plan_of(tuple(kept))
    territories = Territories([target.ptv.solid for target in case.targets])
    together = territories.treated_together([case.fractions_of(target) for target in case.targets])
    owners, kept_owners = (together[territories.nearest(positions_of(shots))] for shots in (equal.shots, kept))
    totals_s = np.array([shot.seconds * equal.fractions for shot in equal.shots])
    allowed = _days_of_targets(case, totals_s, owners, course, kept_owners)[owners]
    is_given = allowed
    if case.protocol.vary_fractions and equal.shots:
        counts = np.clip(totals_s / shortest_shot_s(case.machine) + 1e-6, 1, allowed.sum(axis=1)).astype(int)
        is_given = _evened(case, equal, allowed, counts)
    shots = list(kept)
    for shot, total_s, days in zip(equal.shots, totals_s, is_given, strict=True):
        shots += _on_days(shot, total_s, np.flatnonzero(days) + 1, case.machine, case.protocol.vary_fractions)
    return replace(course, shots=tuple(shots), earlier=equal.earlier)


def _days_of_targets(case: Case, totals_s: Floats, owners: Integers, course: Plan, kept_owners: Integers) -> Mask:
    """[target, day]. A target with a kept shot stays on that shot's days."""
    counts, count = np.array([case.fractions_of(target) for target in case.targets]), len(case.targets)
    kept_s = np.bincount(kept_owners, [shot.seconds * len(course.days_of(shot)) for shot in course.shots], count)
    minutes = (np.bincount(owners, totals_s, count) + kept_s) / counts / 60
    fixed = {}
    for number in set(kept_owners.tolist()):
        days = np.flatnonzero(course.schedule[kept_owners == number].any(axis=0))
        if len(days) == counts[number]:
            fixed[number] = days.tolist()
    is_single = counts == 1
    closeness = _closeness(case) * np.outer(is_single, is_single)
    return deal_days(minutes, counts.tolist(), case.protocol.fractions, closeness, fixed)


def _closeness(case: Case) -> Floats:
    """[target, target], by the gap between balls of their volumes."""
    centres_mm = np.array([target.ptv.solid.bounds_mm.mean(axis=0) for target in case.targets])
    radii_mm = np.cbrt([3 / (4 * np.pi) * target.ptv.solid.volume_mm3 for target in case.targets])
    gaps_mm = np.linalg.norm(centres_mm[:, None] - centres_mm, axis=2) - radii_mm[:, None] - radii_mm
    return np.asarray(np.exp(-gaps_mm.clip(0) / CLOSE_MM))


def _evened(case: Case, equal: Plan, allowed: Mask, counts: Integers) -> Mask:
    """[shot, day]. Each shot goes on those of its days that have least dose where it falls, the strongest first.

    That makes the sum of the days' squared doses least, and so what unevenness adds to EQD2. Each sweep gives more
    weight to the points at which the days are still most uneven.
    """
    samples = [target.ptv.solid.samples(POINTS // len(case.targets)).points_mm for target in case.targets]
    points_mm = np.vstack([*samples, positions_of(equal.shots)])
    day_gy = engine_of(case, equal).shot_doses_gy(equal, points_mm) * (equal.fractions / counts)[:, None]
    even_gy = (allowed * (counts / allowed.sum(axis=1))[:, None]).T @ day_gy
    is_given, weights = np.zeros_like(allowed), np.ones(len(points_mm))
    best, lowest_gy2 = is_given, np.inf
    for _ in range(SWEEPS):
        overlap = (day_gy * weights) @ day_gy.T
        for shot in np.argsort(-overlap.diagonal(), kind="stable"):
            is_given[shot] = False
            load = np.where(allowed[shot], overlap[shot] @ is_given, np.inf)
            is_given[shot, np.argsort(load, kind="stable")[: counts[shot]]] = True
        unevenness_gy2 = ((is_given.T @ day_gy - even_gy) ** 2).sum(axis=0)
        if unevenness_gy2.max() < lowest_gy2:
            best, lowest_gy2 = is_given.copy(), unevenness_gy2.max()
        weights *= 1 + unevenness_gy2 / max(unevenness_gy2.max(), 1e-12)
    return best


def _on_days(shot: Shot, total_s: float, days: Integers, machine: Machine, may_vary: bool) -> Iterator[Shot]:
    """Times are entered in steps. Where days may vary, some take a step more, so that the total is exact."""
    seconds = np.full(len(days), on_time_steps(total_s / len(days), machine, "down" if may_vary else "nearest"))
    if may_vary and machine.steps:
        longer = max(round((total_s - seconds.sum()) / machine.steps.time_s), 0)
        spread = np.linspace(0, len(days), longer, endpoint=False).astype(int)
        seconds[spread] = on_time_steps(seconds[spread] + machine.steps.time_s, machine)
    for time_s in np.unique(seconds).tolist():
        yield replace(shot, seconds=time_s, in_fractions=tuple(days[seconds == time_s].tolist()))
