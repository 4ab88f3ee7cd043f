"""Plan at each of the three gamma angles, and keep the best."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.figures import AngleFigures
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.physics.frame import GAMMA_ANGLES_DEG, LEVEL_DEG
from GammaPlanLib.planning.figures_of_merit import mean_gradient_index, mean_paddick_index
from GammaPlanLib.support.progress import Progress, part

# Smaller differences are those between two searches of one case.
SAME_PADDICK_INDEX = 0.01
SAME_TIME = 1.05


def at_the_best_angle(case: Case, planner: Callable[[Case, Progress], Result], progress: Progress) -> Result:
    results = []
    for number, angle_deg in enumerate(GAMMA_ANGLES_DEG):
        docked = replace(case, protocol=replace(case.protocol, gamma_angle_deg=angle_deg))
        results.append(planner(docked, part(progress, number / 3, (number + 1) / 3)))
    angles = tuple(map(_figures_of, results))
    chosen = results[angles.index(best_of(angles))]
    return replace(chosen, case=replace(chosen.case, protocol=case.protocol), angles=angles)


def best_of(angles: Sequence[AngleFigures]) -> AngleFigures:
    """The fewest goals not met, then the best Paddick index, then the shortest time. A tie goes to the level frame."""
    fewest = min(angle.goals_not_met for angle in angles)
    angles = [angle for angle in angles if angle.goals_not_met == fewest]
    highest = max(angle.paddick_index or 0 for angle in angles)
    angles = [angle for angle in angles if (angle.paddick_index or 0) >= highest - SAME_PADDICK_INDEX]
    shortest_min = min(angle.beam_on_min for angle in angles)
    angles = [angle for angle in angles if angle.beam_on_min <= SAME_TIME * shortest_min]
    return min(angles, key=lambda angle: (angle.gamma_angle_deg != LEVEL_DEG, angle.beam_on_min))


def _figures_of(result: Result) -> AngleFigures:
    evaluation = result.evaluation
    assert evaluation.delivery
    return AngleFigures(
        gamma_angle_deg=result.case.gamma_angle_deg,
        goals_not_met=sum(not verdict.met for verdict in evaluation.goals),
        paddick_index=mean_paddick_index(evaluation),
        gradient_index=mean_gradient_index(evaluation),
        shots=evaluation.delivery.shots,
        beam_on_min=evaluation.delivery.beam_on_min,
    )
