"""Scale the times of one target's shots, until it has a given coverage or lies on a given isodose."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.evaluation.judge import Judge, Judgement
from GammaPlanLib.jobs.steps import Inputs, Outcome, Shots, prepare, with_shots
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS, SECONDS, Shot
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, part

_TOLERANCE = 3e-4  # of the dose that is aimed at
_MOST_ROUNDS = 10
_LARGEST_FACTOR = 20.0


@dataclass(frozen=True)
class Normalisation:
    target: str
    to: Literal["coverage", "isodose"]
    percent: float

    def __post_init__(self) -> None:
        if not 10 <= self.percent <= 100:
            raise InputError(f"A plan cannot be renormalised to {self.percent:g} %. Enter 10 to 100.")

    def reached(self, judgement: Judgement, target: Target) -> float:
        """The dose as a share of what is asked for. A coverage is aimed at from just above, so that it holds."""
        is_coverage = self.to == "coverage"
        dvh = (judgement.sampled(target.ptv.solid, in_head=True) if is_coverage else judgement.hot_part(target)).dvh
        assert dvh is not None, "the dose of shots is known everywhere"
        if is_coverage:
            level_gy = target.prescription_gy * judgement.case.protocol.coverage_level
            return dvh.dose_to_percent(self.percent) / (level_gy * (1 + 2 * _TOLERANCE))
        return dvh.max_gy * self.percent / 100 / target.prescription_gy


def renormalise(
    inputs: Inputs, shots: Shots, locked: Collection[Shot], wanted: Normalisation, progress: Progress
) -> Outcome:
    outcome = prepare(inputs, part(progress, 0, 0.1))
    scaled = _scaled_shots(outcome.case, shots, locked, wanted, part(progress, 0.1, 0.7))
    return with_shots(outcome, replace(shots, shots=scaled), part(progress, 0.7, 1))


def _scaled_shots(
    case: Case, shots: Shots, locked: Collection[Shot], wanted: Normalisation, progress: Progress
) -> tuple[Shot, ...]:
    """By the secant method: locked shots, other targets' shots and the shortest time keep the dose from scaling."""
    target = next((target for target in case.targets if target.name == wanted.target), None)
    if target is None:
        raise InputError(f"'{wanted.target}' is no longer a target. Recompute the dose, and choose a target.")
    if wanted.to == "coverage" and target.is_prescribed_to_maximum:
        raise InputError(f"'{target.name}' is prescribed to its maximum. Renormalise it to the isodose of 100 %.")
    judge, plan = Judge(case), shots.plan_in(case)
    judgement = judge.judged(plan)
    free = [shot for shot in judgement.shots_of(target.name) if shot not in locked]
    if not free:
        raise InputError(f"'{target.name}' has no shot that may change. Unlock one, or add one.")

    scaled, factor, reached = plan.shots, 1.0, wanted.reached(judgement, target)
    slope = reached  # as if all of the dose scaled
    for round_number in range(_MOST_ROUNDS):
        if abs(reached - 1) <= _TOLERANCE:
            return scaled
        if slope <= 0 or (step := (1 - reached) / slope) + factor > _LARGEST_FACTOR:
            break
        progress(round_number / _MOST_ROUNDS, "Renormalising")
        step = max(step, -0.9 * factor)
        factor += step
        scaled = tuple(_timed(shot, factor) if shot in free else shot for shot in plan.shots)
        before, reached = reached, wanted.reached(judge.judged(replace(plan, shots=scaled)), target)
        slope = (reached - before) / step
    remedy = "Unlock or delete shots" if reached > 1 else "Add a shot where it is cold"
    raise InputError(f"No scaling of its shots gives '{target.name}' that {wanted.to}. {remedy}, or ask for another.")


def _timed(shot: Shot, factor: float) -> Shot:
    return replace(shot, seconds=min(max(round(shot.seconds * factor, 3), MIN_SHOT_SECONDS), SECONDS.high))
