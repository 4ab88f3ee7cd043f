"""The last touches: scale a plan into its goals, and never let it break a limit that can be kept."""

from dataclasses import dataclass, replace
from functools import partial

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.case import Case
from GammaPlanLib.evaluation.plan_dose import plan_dose
from GammaPlanLib.evaluation.sampling import DoseField
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS, Plan
from GammaPlanLib.planning.goals.demands import Ceiling, Coverage, OrganLimit
from GammaPlanLib.planning.goals.feedback import Checker, Finding

MOST_SCALE_UP = 1.02  # more would cost conformity that another round can keep
MOST_SCALE_DOWN = 0.985


@dataclass(frozen=True, eq=False)
class Candidate:
    plan: Plan
    dose: Volume
    shortfall: tuple[float, ...]  # of hard limits, of coverage, and of the ceilings: 0 where they hold


def finished(case: Case, plan: Plan, dose: Volume, findings: list[Finding]) -> Candidate:
    """Scaling all times scales the dose exactly, so it needs no new check."""
    hard = _hard_scale(case, plan, findings)
    needs = [finding.scale for finding in findings if isinstance(finding.demand, Coverage)]
    ceilings = [finding.scale for finding in findings if isinstance(finding.demand, Ceiling)]
    lowest = max(MIN_SHOT_SECONDS / min(shot.seconds for shot in plan.shots), 0.5)
    needed = max(needs, default=1.0)
    if needed > MOST_SCALE_UP:
        needed = max([1.0, *(need for need in needs if need <= MOST_SCALE_UP)])
    # The homogeneous style's coverage has room to spare, and using it up would cost conformity.
    wished = max(needed, MOST_SCALE_DOWN if case.protocol.style == "radiosurgery" else min(1.0, *ceilings))
    scale = max(min(wished, hard), lowest)
    shortfall = (
        0.0 if scale <= hard else scale / hard - 1,
        sum(1 + need / scale for need in needs if need > scale),
        sum(max(scale / ceiling - 1, 0) for ceiling in ceilings),
    )
    shots = tuple(replace(shot, seconds=max(round(shot.seconds * scale, 3), MIN_SHOT_SECONDS)) for shot in plan.shots)
    return Candidate(replace(plan, shots=shots), Volume(dose.values * dose.values.dtype.type(scale), dose.grid), shortfall)


def within_limits(case: Case, engine: DoseEngine, checker: Checker, candidate: Candidate) -> Candidate:
    """Shorten the shots, and drop those that cannot be shortened, until the organs and the beam-on limit hold."""
    plan, dose = candidate.plan, candidate.dose
    excess = candidate.shortfall[0]
    while excess and plan.beam_on_min * 60 > MIN_SHOT_SECONDS + 1e-6:
        plan = _shortened(plan, 0.995 / (1 + excess))
        dose = plan_dose(case, plan, engine=engine)
        candidate = finished(case, plan, dose, checker.findings(DoseField(dose, partial(engine.at_points, plan))))
        excess = candidate.shortfall[0]
    return candidate


def _hard_scale(case: Case, plan: Plan, findings: list[Finding]) -> float:
    scales = [f.scale for f in findings if isinstance(f.demand, OrganLimit) and not f.demand.yields]
    if case.protocol.max_beam_on_min is not None:
        scales.append(0.9999 * case.protocol.max_beam_on_min / plan.beam_on_min)
    return min(scales, default=float("inf"))


def _shortened(plan: Plan, scale: float) -> Plan:
    """A shot that would fall under the shortest time is kept at that time, or dropped once enough is owed."""
    shots, owed_s = [], 0.0
    for shot in plan.shots:
        seconds = shot.seconds * scale
        owed_s += max(MIN_SHOT_SECONDS - seconds, 0)
        if owed_s > 0 and seconds < MIN_SHOT_SECONDS:
            owed_s -= MIN_SHOT_SECONDS
        else:
            shots.append(replace(shot, seconds=max(round(seconds, 3), MIN_SHOT_SECONDS)))
    return replace(plan, shots=tuple(shots) or (replace(plan.shots[0], seconds=MIN_SHOT_SECONDS),))
