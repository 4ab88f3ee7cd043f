"""A family of plans along one trade-off, each started from its neighbour."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.planning.direct.method import ROUNDS, Round
from GammaPlanLib.planning.isocentres.gsp import regions_of
from GammaPlanLib.planning.planner import goal_planner, result_of_candidate
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part, silent
from GammaPlanLib.support.threads import one_blas_thread

TRADE_OFFS = ("beam-on", "overlap")
MOST_PLANS = 12
SHORTEST_SHARE = 0.7  # of the usual plan's beam-on time
CALMEST = 0.2  # the lowest price of time, as a share of the usual one
LIMITS = (0.97, 1.04, 1.063, 1.09, 1.14)  # shares of the covering dose; the overlap is won from 1.02 to 1.1
STEP_ROUNDS = (Round(0.25, sweeps=2, offering=1),)  # only broken limits get more: a missed goal is part of the answer


@dataclass(frozen=True, eq=False)
class Alternative:
    label: str
    result: Result  # its case has the protocol that it was planned to


@dataclass(frozen=True, eq=False)
class _Variant:
    label: str  # if empty, the time that it came to
    case: Case
    haste: float = 1.0
    time_share: float = 1.0  # of its neighbour's


@one_blas_thread()
def explore(
    case: Case,
    along: str = "beam-on",
    count: int = 5,
    progress: Progress = silent,
    *,
    isocentres: Sequence[Isocentre] | None = None,
) -> tuple[Alternative, ...]:
    """From the fastest plan to the slowest, or from the best spared organ to the best covered overlap.

    One of them is the plan that `plan_case` gives.
    """
    if along not in TRADE_OFFS:
        raise InputError(f"There is no trade-off '{along}'. Choose 'beam-on' or 'overlap'.")
    if not 2 <= count <= MOST_PLANS:
        raise InputError(f"A family has from 2 to {MOST_PLANS} plans, not {count}. Five is usual.")
    progress(0.0, "Regions")
    regions = regions_of(case)
    variants, usual = _by_time(case, count) if along == "beam-on" else _by_overlap(case, regions, count)
    planners = {usual: goal_planner(case, regions, isocentres, None, part(progress, 0.0, 0.25))}
    with ThreadPoolExecutor(1) as beside:  # the search keeps one core busy, so the last plan is judged on another
        candidate = planners[usual].refine(ROUNDS, part(progress, 0.25, 0.5))
        results = {usual: beside.submit(result_of_candidate, planners[usual], regions, candidate)}
        for done, number in enumerate([*range(usual - 1, -1, -1), *range(usual + 1, count)]):
            report = part(progress, 0.5 + 0.5 * done / (count - 1), 0.5 + 0.5 * (done + 1) / (count - 1))
            neighbour, variant = planners[number + 1 if number < usual else number - 1], variants[number]
            planners[number] = neighbour.fork(variant.case, variant.haste, variant.time_share)
            candidate = planners[number].refine(STEP_ROUNDS, report)
            results[number] = beside.submit(result_of_candidate, planners[number], regions, candidate)
    progress(1.0, "Done")
    family = [results[number].result() for number in range(count)]
    minutes = [result.plan.beam_on_min for result in family if result.plan]
    return tuple(
        Alternative(variant.label or f"{100 * own_min / minutes[usual]:.0f} % of the usual time", result)
        for variant, result, own_min in zip(variants, family, minutes, strict=True)
    )


def _by_time(case: Case, count: int) -> tuple[list[_Variant], int]:
    """The variants, and which of them is the usual plan."""
    slower = (count + 1) // 4
    faster = count - slower - 1
    step = SHORTEST_SHARE ** (1 / faster)
    calmer = [_Variant("", case, haste) for haste in np.geomspace(1, CALMEST, slower + 1)[1:].tolist()]
    variants = [*[_Variant("", case, time_share=step)] * faster, _Variant("As planned", case), *calmer]
    return variants, faster


def _by_overlap(case: Case, regions: Sequence[Region], count: int) -> tuple[list[_Variant], int]:
    """The limits of the organs that overlap a target step through the dose that covers it."""
    covering_gy = {
        organ.name: case.protocol.coverage_level * max(t.prescription_gy for t in case.targets if t.name in names)
        for organ in case.organs
        if (names := {region.target for region in regions if region.kind == "OT" and region.organ == organ.name})
    }
    if not covering_gy:
        raise InputError("No organ of the protocol overlaps a target. Explore along 'beam-on', or name such an organ.")
    own = min((o.limits.max_gy or np.inf) / covering_gy[o.name] for o in case.organs if o.name in covering_gy)
    shares = np.interp(np.linspace(0, len(LIMITS) - 1, count), np.arange(len(LIMITS)), LIMITS)
    variants = [
        _limited(case, {name: round(share * gy, 1) for name, gy in covering_gy.items()}) for share in shares.tolist()
    ]
    usual = int(np.abs(shares - min(own, 2.0)).argmin())
    variants[usual] = _Variant("As planned", case)
    return variants, usual


def _limited(case: Case, limits_gy: dict[str, float]) -> _Variant:
    """The case with other limits, in which the organ wins."""
    organs = tuple(
        replace(organ, limits=replace(organ.limits, max_gy=limits_gy.get(organ.name, organ.limits.max_gy)))
        for organ in case.organs
    )
    raised = tuple(
        f"This plan allows '{new.name}' {new.limits.max_gy:g} Gy, above the {old.limits.max_gy:g} Gy first set."
        for old, new in zip(case.organs, organs, strict=True)
        if old.limits.max_gy is not None and limits_gy.get(old.name, 0) > old.limits.max_gy
    )
    protocol = replace(
        case.protocol,
        targets=tuple(replace(goals, overlap_coverage_percent=0.0) for goals in case.protocol.targets),
        organs=tuple(
            replace(old, max_gy=new.limits.max_gy) for old, new in zip(case.protocol.organs, organs, strict=True)
        ),
    )
    targets = tuple(replace(t, goals=replace(t.goals, overlap_coverage_percent=0.0)) for t in case.targets)
    label = ", ".join(f"{name} at most {limit_gy:g} Gy" for name, limit_gy in limits_gy.items())
    changed = replace(case, protocol=protocol, targets=targets, organs=organs, warnings=case.warnings + raised)
    return _Variant(label + (" (raised)" if raised else ""), changed)
