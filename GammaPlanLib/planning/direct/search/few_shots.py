"""Targets of one or two shots. Their choices are few and far apart, so they are all tried, in the dose of the rest."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from GammaPlanLib.case.case import Target
from GammaPlanLib.case.goals import Scope
from GammaPlanLib.case.shot_metrics import ShotCount
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.physics.shots import Shot, positions_of
from GammaPlanLib.physics.steps import on_position_steps, on_time_steps, shortest_shot_s
from GammaPlanLib.planning.direct.constraints.base import Rank
from GammaPlanLib.planning.direct.constraints.beam_on import TimeConstraint
from GammaPlanLib.planning.direct.constraints.curve import CurveConstraint
from GammaPlanLib.planning.direct.constraints.dose import DoseConstraint, Measurement
from GammaPlanLib.planning.direct.model.points import curve_order, spread, spread_by_weight
from GammaPlanLib.planning.direct.model.rates import MeanRow, Rates, opened
from GammaPlanLib.planning.direct.model.subproblem import SIZES_MM, settings_of
from GammaPlanLib.planning.direct.moves.outright import Candidates, Choice, Demand, Outright
from GammaPlanLib.planning.direct.search.attempt import Attempt, attempt_of
from GammaPlanLib.planning.direct.search.problem import Problem
from GammaPlanLib.planning.direct.search.scaling import Bound, best_factor
from GammaPlanLib.support.arrays import Floats, Mask

FEW = 2
LONGEST_MIN = 1440.0  # a day, which is the most that a plan can hold for a shot
PLACES = 40  # through a target, from which the positions are refined
WIDE_ROUNDS = 2  # in which all places are tried. The later ones improve on the last choice


def has_only_few_shots(problem: Problem) -> bool:
    """Whether nothing is left for the general search."""
    return all(one.is_prescribed_to_maximum and _most_shots(problem, one) <= FEW for one in problem.case.targets)


def with_few_shots_tried(problem: Problem, attempt: Attempt, report: Callable[[str], None]) -> Attempt:
    """For a target prescribed to its maximum, and for one of few shots that misses a goal.

    Each check of the true dose corrects the points and the rates on which the next round chooses.
    """
    missed = {goal.target for goal in attempt.missed}
    targets = [
        _FewShots(problem, target)
        for target in problem.case.targets
        if target.is_prescribed_to_maximum or (target.name in missed and _most_shots(problem, target) <= FEW)
    ]
    best, last, seen = attempt, attempt, {attempt.plan.shots}
    for number in range(problem.parameters.most_checks if targets else 0):
        for target in targets:
            report("Trying all sectors")
            if (plan := problem.plan_of(target.replanned(last, widely=number < WIDE_ROUNDS))) != last.plan:
                last = attempt_of(problem, plan)
            if last.shortfall <= best.shortfall:
                best = last
        if last.plan.shots in seen or (number >= WIDE_ROUNDS and not any(last.shortfall)):
            break
        seen.add(last.plan.shots)
    return best


def _most_shots(problem: Problem, target: Target) -> float:
    """That may be set for it, beside those that are locked."""
    limits, others = [np.inf], len(problem.case.targets) - 1
    for goal in (goal for goal in problem.formulation.goals if isinstance(goal.metric, ShotCount)):
        if goal.target in (None, target.name):
            locked = problem.formulation.belong_to(goal.target, positions_of(problem.setup.locked)).sum()
            limits.append(goal.limit - locked - (0 if goal.target else others))
    return min(limits)


class _Rows(NamedTuple):
    demand: Demand
    rates: Rates
    room_gy: Floats  # by which the present dose of each is under its level


def _speeds_at(rows: Sequence[_Rows], own: Sequence[Shot]) -> Callable[..., Floats]:
    """All but the target's own shots is background, so the demands are exact for the present shots."""

    def rates_at(*position_mm: float) -> Floats:
        return np.hstack([one.rates.by_kernel(np.array(position_mm)) for one in rows])

    room_gy = np.concatenate([one.room_gy for one in rows])
    for shot, settings in zip(own, settings_of(own), strict=True):
        room_gy += shot.seconds / 60 * opened(settings) @ rates_at(*shot.position_lps_mm)
    per_gy = (1 / np.maximum(room_gy, 1e-6)).astype(np.float32)
    return lru_cache(maxsize=500)(lambda *position_mm: rates_at(*position_mm) * per_gy)


class _FewShots:
    def __init__(self, problem: Problem, target: Target) -> None:
        self._problem, self._case, self._target = problem, problem.case, target
        self._homes = [one for one in problem.subproblems if one.cluster.has_target(target.name)]
        self._lesions = [one for home in self._homes for one in home.cluster.lesions if one.target is target]
        self._inside_mm = np.vstack([lesion.ptv.inside_mm for lesion in self._lesions])
        self._constraints = [
            one
            for one in problem.constraints
            if isinstance(one, DoseConstraint) and one.rank > Rank.SOFT and one.goal.target in (None, target.name)
        ]
        self._extremes_mm: dict[DoseConstraint, list[Floats]] = defaultdict(list)  # of every check so far

    def replanned(self, attempt: Attempt, widely: bool) -> list[Shot]:
        """All shots but the locked ones, with the best choice in place of the target's own."""
        problem, free = self._problem, self._problem.free_shots(attempt.plan)
        is_own = problem.formulation.belong_to(self._target.name, positions_of(free))
        own = [shot for shot, yes in zip(free, is_own, strict=True) if yes]
        others = [shot for shot, yes in zip(free, is_own, strict=True) if not yes]
        places_mm, counts = self._places_mm(), range(1, int(min(_most_shots(problem, self._target), FEW)) + 1)
        measured = {one: found for one in self._constraints if (found := one.measured(attempt.check))}
        if not (len(places_mm) and counts and any(one.sign < 0 for one in measured)):
            return free

        others_min = attempt.plan.beam_on_min - sum(shot.seconds for shot in own) / 60
        on_time = [one for one in problem.constraints if isinstance(one, TimeConstraint) and one.rank > Rank.SOFT]
        limits = [Bound(one.rank, 1, max((1 - one.aim / 2) * one.goal.limit - others_min, 1e-3)) for one in on_time]
        rows = [self._rows_of(one, found, attempt.check) for one, found in measured.items()]
        outright = Outright(
            demands=[one.demand for one in rows],
            speeds_at=_speeds_at(rows, own),
            shortest_min=shortest_shot_s(self._case.machine) / 60,
            longest_min=min((limit.value for limit in limits), default=LONGEST_MIN),
            sizes=np.flatnonzero(self._lesions[0].sizes),
            centre_mm=self._lesions[0].centre_mm,
            placed=None if problem.setup.fixed else self._placed,
        )
        choices = []
        if len(own) in counts:
            seconds = np.array([[shot.seconds for shot in own]])
            present = Candidates(positions_of(own)[None], settings_of(own)[None], seconds / seconds.sum())
            if problem.setup.fixed or self._placed(positions_of(own))[1].all():
                choice = outright.best_of(present)
                choices.append(outright.improved(choice) if widely or choice.merit[0] else choice)
        if widely or not choices:
            choices += [outright.best_anywhere(places_mm, count) for count in counts]
        # A second shot has to pay for itself.
        choice = min(choices, key=lambda one: (*one.merit[:2], one.merit[2] + 0.02 * one.shots.shares.size))
        return [*others, *self._shots_of(choice, list(measured), limits, outright.shortest_min)]

    def _shots_of(
        self, choice: Choice, constraints: Sequence[DoseConstraint], limits: Sequence[Bound], shortest_min: float
    ) -> list[Shot]:
        """A percent longer than the least that will do, which is the middle of a prescription's tolerance."""
        shots, machine = choice.shots, self._case.machine
        pairs = list(zip(constraints, choice.bounds_min.tolist(), strict=True))
        least_min = max(bound_min for one, bound_min in pairs if one.sign < 0)
        widest = max(one.margin for one in constraints if one.sign > 0 or one.margin)
        kept = max(1 - choice.merit[0] / widest, 0.1)  # the share of the margins that there is room for
        bounds = [Bound(one.rank, one.sign, bound_min * (1 - one.sign * kept * one.margin)) for one, bound_min in pairs]
        minutes = best_factor([*bounds, *limits], 1.01 * least_min) * shots.shares[0]
        seconds = on_time_steps(60 * np.clip(minutes, shortest_min, LONGEST_MIN), machine)
        return [
            Shot((x, y, z), tuple(SIZES_MM[setting] for setting in settings), time_s)
            for (x, y, z), settings, time_s in zip(
                shots.positions_mm[0].tolist(), shots.settings[0], seconds.tolist(), strict=True
            )
        ]

    def _places_mm(self) -> Floats:
        if self._problem.setup.fixed:
            places_mm = np.vstack([home.candidates_mm for home in self._homes])
            return places_mm[self._problem.formulation.belong_to(self._target.name, places_mm)]
        inside_mm = self._inside_mm[spread(len(self._inside_mm), PLACES)]
        places_mm, is_allowed = self._placed(np.vstack([*(one.centre_mm for one in self._lesions), inside_mm]))
        places_mm = np.unique(places_mm[is_allowed], axis=0)
        return places_mm[curve_order(places_mm)]

    def _placed(self, positions_mm: Floats) -> tuple[Floats, Mask]:
        positions_mm = on_position_steps(positions_mm, self._case.machine, self._case.protocol.image_to_leksell)
        is_inside = np.any([home.cluster.may_hold(positions_mm) for home in self._homes], axis=0)
        return positions_mm, is_inside & self._problem.formulation.belong_to(self._target.name, positions_mm)

    def _rows_of(self, constraint: DoseConstraint, measured: Measurement, check: Judgement) -> _Rows:
        points_mm, mm3 = self._points_of(constraint, measured)
        engine, depth, scale = self._problem.setup.engine, self._homes[0].depth, constraint.scale
        new_gy, earlier_gy = check.dose_at(points_mm), constraint.earlier_at(points_mm, check)
        if not isinstance(constraint, CurveConstraint):
            mean = MeanRow(points_mm, scale.slope(new_gy) * mm3 / measured.mm3.sum())
            demand = Demand(constraint.sign, constraint.margin, np.ones(1), 0.0)
            room_gy = np.array([constraint.level_gy - measured.limited_gy])
            return _Rows(demand, Rates(engine, depth, points_mm[:0], [mean]), room_gy)
        is_hot = scale.judged_gy(new_gy) + earlier_gy >= measured.limited_gy
        hot_mm3 = {0.0: 0.0, 1.0: np.inf}.get(constraint.hot_share, float(mm3[is_hot].sum()))
        room_gy = scale.physical_gy(constraint.level_gy - earlier_gy) - new_gy
        return _Rows(
            Demand(constraint.sign, constraint.margin, mm3, hot_mm3), Rates(engine, depth, points_mm, []), room_gy
        )

    def _points_of(self, constraint: DoseConstraint, measured: Measurement) -> tuple[Floats, Floats]:
        """Points and their volumes. They are densest where the dose is near that which the goal limits."""
        count, order = self._problem.parameters.surface_points // 2, curve_order(measured.points_mm)
        ratio = np.maximum(measured.dose_gy[order], 1e-6) / max(measured.limited_gy, 1e-6)
        nearness = np.minimum(ratio, 1 / ratio) ** 3 if isinstance(constraint, CurveConstraint) else ratio
        weights = measured.mm3[order] * nearness
        chosen, repeats = np.unique(spread_by_weight(weights, count), return_counts=True)
        points_mm, mm3 = measured.points_mm[order[chosen]], repeats * weights.sum() / count / nearness[chosen]
        if not isinstance(constraint, CurveConstraint) or constraint.hot_share not in (0, 1):
            return points_mm, mm3
        # An extreme lies on the surface, or near a focus.
        self._extremes_mm[constraint].append(measured.points_mm[measured.mm3 == 0])
        if constraint.goal.scope is Scope.AROUND_TARGET:
            points_mm = np.vstack([points_mm, self._inside_mm[spread(len(self._inside_mm), count)]])
        else:
            points_mm = points_mm[constraint.shape.contains(points_mm)]
        points_mm = np.vstack([points_mm, *self._extremes_mm[constraint]])
        return points_mm, np.ones(len(points_mm))
