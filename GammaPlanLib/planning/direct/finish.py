"""The last touch: scale all times so that the goals hold. The dose scales exactly, so it needs no new check."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS, Plan
from GammaPlanLib.planning.direct.demands import Ceiling, Coverage, OrganLimit
from GammaPlanLib.planning.direct.findings import Finding
from GammaPlanLib.planning.direct.tuning import Tuning

MOST_SCALE = 1.02  # more would cost conformity that another round can keep
SECONDS_DIGITS = 3


class Shortfall(NamedTuple):
    """Zero where the demands hold. Plans are ranked by these, in this order."""

    limits: float  # of organs and beam-on time: the share by which the worst is passed
    coverage: float
    ceilings: float


@dataclass(frozen=True, eq=False)
class Candidate:
    plan: Plan
    dose: Volume
    shortfall: Shortfall
    hopeless: bool  # the only goals missed are the coverage of targets where an organ forbids it


def finished(
    plan: Plan, dose: Volume, findings: list[Finding], limit_min: float | None, tuning: Tuning, is_last: bool
) -> Candidate:
    needs = [finding.scale for finding in findings if isinstance(finding.demand, Coverage)]
    ceilings = [finding.scale for finding in findings if isinstance(finding.demand, Ceiling)]
    limits = [f.scale for f in findings if isinstance(f.demand, OrganLimit) and not f.demand.yields]
    highest = min([*limits, float("inf") if limit_min is None else 0.9999 * limit_min / plan.beam_on_min])
    lowest = MIN_SHOT_SECONDS / min(shot.seconds for shot in plan.shots)

    towards = max(min([MOST_SCALE, *ceilings]), 1.0)  # a goal out of reach still gets what room the limits leave
    most = max(min([highest, *ceilings]), MOST_SCALE) if is_last else MOST_SCALE
    needed = max((need if need <= most else towards for need in needs), default=1.0)
    wished = max(needed, min(tuning.least_scale, *ceilings))
    scale = max(min(wished, highest), lowest)
    shortfall = Shortfall(
        limits=max(scale / highest - 1, 0.0),
        coverage=sum(1 + need / scale for need in needs if need > scale),
        ceilings=sum(max(scale / ceiling - 1, 0.0) for ceiling in ceilings),
    )
    shots = tuple(replace(shot, seconds=_deliverable(shot.seconds * scale)) for shot in plan.shots)
    scaled = Volume(dose.values * float(scale), dose.grid)
    return Candidate(replace(plan, shots=shots), scaled, shortfall, _is_hopeless(findings, scale))


def _is_hopeless(findings: list[Finding], scale: float) -> bool:
    lost, missed = set(), set()
    for finding in findings:
        demand = finding.demand
        if isinstance(demand, Coverage) and finding.hopeless:
            lost.add(demand.target.name)
        elif isinstance(demand, Coverage) and finding.scale > scale:
            missed.add(demand.target.name)
        elif isinstance(demand, Ceiling) and finding.scale < scale and demand.level_gy == demand.target.goals.max_gy:
            return False
    return bool(lost) and missed <= lost


def shortened(plan: Plan, scale: float) -> Plan:
    """A shot that would fall under the shortest time is dropped, and what that saves keeps the next such shots."""
    shots, owed_s = [], 0.0
    for shot in plan.shots:
        seconds = shot.seconds * scale
        owed_s += max(MIN_SHOT_SECONDS - seconds, 0)
        if owed_s > 0 and seconds < MIN_SHOT_SECONDS:
            owed_s -= MIN_SHOT_SECONDS
        else:
            shots.append(replace(shot, seconds=_deliverable(seconds)))
    return replace(plan, shots=tuple(shots) or (replace(plan.shots[0], seconds=MIN_SHOT_SECONDS),))


def _deliverable(seconds: float) -> float:
    return max(round(float(seconds), SECONDS_DIGITS), MIN_SHOT_SECONDS)
