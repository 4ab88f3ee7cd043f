"""The order of shots that gives the targets the highest mean BED. The physical dose does not depend on the order.

A target's mean Q is the sum of K x C, where K is the formula's coupling of shots in time, and C holds the mean
product of two shots' doses in the target. So shots that heat the same tissue should follow each other closely.
"""

from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.analysis.bed.figures import shots_needed
from GammaPlanLib.analysis.bed.formula import BedParameters, coupling
from GammaPlanLib.anatomy.grid import bounds_of, widened
from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.surroundings import Territories
from GammaPlanLib.physics.shots import Plan, alone, positions_of
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.progress import Progress, silent
from GammaPlanLib.support.threads import one_blas_thread

POINTS = 1500  # in a target
STARTS = 6  # of the search: the given order, and shuffled ones
LEAST_GAIN = 1e-6  # as a share of Q


@dataclass(frozen=True, eq=False)
class Sequencing:
    """Shots to be put in order. An order lists their numbers."""

    products: Floats  # C [shot, shot]
    minutes: Floats
    move_min: float
    parameters: BedParameters

    def q(self, order: Integers) -> float:
        in_time = coupling(self.minutes[order], self.move_min, self.parameters)
        return float((in_time * self.products[np.ix_(order, order)]).sum())

    def best_order(self, shots: Integers) -> Integers:
        """Of these shots, as if there were no others."""
        random = np.random.default_rng(0)
        starts = [shots, *(random.permutation(shots) for _ in range(STARTS - 1))]
        return max(map(self._improved, starts), key=self.q)

    def _improved(self, order: Integers) -> Integers:
        """Each shot in turn moves to its best place, until none gains by moving."""
        least_gain, has_moved = LEAST_GAIN * self.q(order), True
        while has_moved:
            has_moved = False
            for shot in order.tolist():
                place = int(np.flatnonzero(order == shot)[0])
                others = np.delete(order, place)
                gains = self._gains_by_place(shot, others)
                if gains.max() > gains[place] + least_gain:
                    order, has_moved = np.insert(others, gains.argmax(), shot), True
        return order

    def _gains_by_place(self, shot: int, others: Integers) -> Floats:
        """What Q gains, but for a constant, when a shot is put before each of the others, or after the last."""
        minutes = self.minutes[others]
        places_min = np.concatenate([[0], np.cumsum(minutes + self.move_min)])  # when the shot would start
        starts_min, ends_min = places_min[:-1], places_min[1:] - self.move_min
        is_before = np.arange(len(others)) < np.arange(len(places_min))[:, None]  # [place, other]
        since_min, until_min = places_min[:, None] - ends_min, starts_min - places_min[:, None] + self.move_min
        apart_min = np.where(is_before, since_min, until_min)
        pauses_min = np.maximum(starts_min - ends_min[:, None], 0)  # between two of the others
        gains = np.zeros(len(places_min))
        for repair in self.parameters.repairs:
            left = repair.left_at_end(minutes)
            with_shot = repair.left_after(apart_min) @ (left * self.products[shot, others])
            with_shot *= repair.left_at_end(self.minutes[shot])
            pairs = np.triu(np.outer(left, left) * repair.left_after(pauses_min), 1)
            pairs *= self.products[np.ix_(others, others)]
            across = np.concatenate([[0], np.cumsum(pairs.sum(axis=1) - pairs.sum(axis=0))])  # pairs that it parts
            lost = across * (1 - repair.left_after(self.minutes[shot] + self.move_min))
            gains += 2 * repair.share * (with_shot - lost)
        return gains


@dataclass(frozen=True, eq=False)
class Reordering:
    result: Result
    gains_percent: dict[str, float]  # of each target's mean BED; empty if the given order was kept


def order_for_bed(result: Result, parameters: BedParameters | None = None, progress: Progress = silent) -> Result:
    """The same plan, with its shots in the order that gives the targets the highest mean BED that was found.

    The shots stay lesion by lesion. The given order is kept where no other is better.

    Args:
        result: a result that has shots.
        parameters: alpha/beta and the repair; by default those usual in Gamma Knife studies.
        progress: called with the share that is done and a few words.

    Returns:
        A result with the same physical dose and figures.
    """
    return reordered(result, parameters or BedParameters(), progress).result


@one_blas_thread()
def reordered(result: Result, parameters: BedParameters, progress: Progress = silent) -> Reordering:
    case, plan = result.case, shots_needed(result)
    if len(plan.shots) < 3:  # an order and its reverse give the same BED
        return Reordering(result, {})
    minutes, move_min = np.array([shot.seconds for shot in plan.shots]) / 60, case.protocol.move_seconds / 60
    targets = _shot_doses(case, plan, progress)

    def mean_beds_gy(order: Integers) -> Floats:
        """Of each target, over the course."""
        beds_gy = np.full(len(targets), 1e-30)
        for days, _ in plan.kinds_of_day:
            given = order[plan.schedule[order, days[0] - 1]]
            in_time = coupling(minutes[given], move_min, parameters) / parameters.alpha_beta_gy
            day_gy = [(gy[given] * (1 + in_time @ gy[given])).sum(axis=0) @ shares for gy, shares in targets]
            beds_gy += len(days) * np.array(day_gy)
        return beds_gy

    # Each target is scaled by its BED, so that a small one counts as much as a large one.
    given_gy = mean_beds_gy(np.arange(len(minutes)))
    products = np.zeros((len(minutes),) * 2)
    for (gy, shares), bed_gy in zip(targets, given_gy, strict=True):
        products += (gy * shares) @ gy.T / bed_gy
    products *= plan.schedule.astype(float) @ plan.schedule.T  # two shots interact on the days that they share
    sequencing = Sequencing(products, minutes, move_min, parameters)
    order = np.concatenate([sequencing.best_order(shots) for shots in _shots_by_lesion(case, plan)])
    gains = mean_beds_gy(order) / given_gy - 1
    if gains.mean() <= LEAST_GAIN:
        return Reordering(result, {})
    ordered = replace(plan, shots=tuple(plan.shots[number] for number in order))
    gains_percent = {target.name: 100 * float(gain) for target, gain in zip(case.targets, gains, strict=True)}
    return Reordering(replace(result, plan=ordered), gains_percent)


def _shot_doses(case: Case, plan: Plan, progress: Progress) -> list[tuple[Floats, Floats]]:
    """For each target, the dose [shot, point] of one fraction, and each point's share of the target."""
    engine = engine_of(case, plan)
    samples = [target.ptv.solid.samples(POINTS) for target in case.targets]
    points_mm = engine.in_machine_axes(np.vstack([own.points_mm for own in samples]))
    bounds_mm = widened(bounds_of(points_mm), 1.0)
    doses_gy = np.empty((len(plan.shots), len(points_mm)), np.float32)
    for number, shot in enumerate(plan.shots):
        progress(number / len(plan.shots), "Order of the shots")
        doses_gy[number] = engine.nested(alone(shot, plan), bounds_mm).quadratic(points_mm.T)[0]
    by_target = np.split(doses_gy, np.cumsum([len(own.mm3) for own in samples])[:-1], axis=1)
    return [(gy, own.mm3 / own.mm3.sum()) for gy, own in zip(by_target, samples, strict=True)]


def _shots_by_lesion(case: Case, plan: Plan) -> list[Integers]:
    """In the order in which the plan first visits the lesions. A boost is part of the lesion that holds it."""
    territories = Territories([target.ptv.solid for target in case.targets])
    owners = territories.nearest(positions_of(plan.shots), with_nested=False)
    return [np.flatnonzero(owners == owner) for owner in dict.fromkeys(owners.tolist())]
