"""A case as the optimiser sees it: subproblems that take turns, tied together by constraints."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.case.goals import PLAN, Goal, Scope
from GammaPlanLib.case.metrics import DoseMetric, Max
from GammaPlanLib.case.shot_metrics import BeamOnTime, ShotCount
from GammaPlanLib.evaluation.judge import Judge, Judgement
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.physics.steps import shortest_shot_s
from GammaPlanLib.planning.direct.constraints import Constraint, Rank, TimeConstraint
from GammaPlanLib.planning.direct.dose_constraints import CurveConstraint, DoseConstraint, MeanConstraint, Samples
from GammaPlanLib.planning.direct.lesions import Cluster, Nearest
from GammaPlanLib.planning.direct.parameters import Parameters
from GammaPlanLib.planning.direct.penalty import TOO_HOT, Penalty
from GammaPlanLib.planning.direct.shot_limits import ShotLimit
from GammaPlanLib.planning.direct.shot_order import in_short_path
from GammaPlanLib.planning.direct.shot_set import Prices
from GammaPlanLib.planning.direct.subproblem import Subproblem
from GammaPlanLib.support.arrays import Floats, Mask

Step = Callable[[Subproblem], None]


@dataclass(frozen=True, eq=False)
class Groundwork:
    """What every search of one case shares."""

    case: Case
    parameters: Parameters
    engine: DoseEngine
    judge: Judge
    clusters: Sequence[Cluster]
    isocentres: Sequence[Isocentre]
    fixed: bool  # shots lie on exactly these isocentres. Else they are the heart of a pool, and shots move


@dataclass(frozen=True)
class Steering:
    """How a search differs from the usual one."""

    wished_min: float | None = None  # the beam-on time to come close to, where the goals allow
    first: Collection[Goal] = ()  # goals that all others give way to
    keeps_shot_limits: bool = True
    phase: float = 0.5  # picks other points and candidates, and so another start


def rank_of(goal: Goal) -> Rank:
    if goal.scope is Scope.OVERLAP:
        return Rank.FIRST
    if goal.scope is Scope.SHOTS or (goal.scope is Scope.ORGAN and goal.relation == "<="):
        return Rank.LIMIT
    return Rank.COVERAGE if goal.relation == ">=" else Rank.MAXIMUM


class Problem:
    def __init__(self, groundwork: Groundwork, steering: Steering) -> None:
        self.groundwork, self.steering, self.case = groundwork, steering, groundwork.case
        self.parameters = groundwork.parameters
        volumes_cc = np.array([cluster.volume_cc for cluster in groundwork.clusters])
        self._total_cc, self._typical_cc = float(volumes_cc.sum()), float(np.average(volumes_cc, weights=volumes_cc))
        self.prices = self._prices()
        self._nearest = Nearest([cluster.lesions for cluster in groundwork.clusters])
        isocentres_mm = np.reshape([one.position_lps_mm for one in groundwork.isocentres], (-1, 3)).astype(float)
        homes = self._nearest.to(isocentres_mm)
        self.subproblems = [
            Subproblem(
                cluster,
                groundwork.engine,
                self.parameters,
                self.prices,
                isocentres_mm[homes == number],
                groundwork.fixed,
                steering.phase,
            )
            for number, cluster in enumerate(groundwork.clusters)
        ]
        self.shot_limits = list(self._shot_limits())
        self._constraints_on: dict[Subproblem, list[Constraint]] = {subproblem: [] for subproblem in self.subproblems}
        self.constraints: list[Constraint] = []
        for goal in self.case.goals:
            self._add(self._constraints_of(goal))
        self._add(self._wishes_for_evenness())
        if steering.wished_min:
            self.wish_for_time(steering.wished_min)

    def wish_for_time(self, minutes: float) -> None:
        """Time gets dearer until the plan takes no longer than this, or is as dear as it may be."""
        wish = Goal(PLAN, BeamOnTime(), "<=", minutes, "", Scope.SHOTS)
        constraint = TimeConstraint(wish, Rank.WISH, self.subproblems, self.parameters)
        usual = 1 / self.parameters.calmest if self.steering.wished_min else 1.0
        constraint.multiplier, constraint.cap = usual, self.parameters.hastiest * usual
        self._add([constraint])

    def wish_for_lower_peaks(self, judgement: Judgement) -> None:
        for wish in [one for one in self.constraints if isinstance(one, CurveConstraint) and one.rank is Rank.WISH]:
            peak_gy = float(judgement.samples(wish.goal).dose_gy.max())
            lower_gy = max(wish.goal.limit, (1 - self.parameters.peak_cut) * peak_gy)
            lower = CurveConstraint(replace(wish.goal, limit=lower_gy), Rank.WISH, wish.subproblems, self.parameters)
            lower.multiplier, lower.cap = wish.cap, self.parameters.peak_stiffening * wish.cap
            self._add([lower] if self.parameters.peak_stiffening else [])

    def _add(self, constraints: Iterable[Constraint]) -> None:
        for constraint in constraints:
            self.constraints.append(constraint)
            for subproblem in constraint.subproblems:
                self._constraints_on[subproblem].append(constraint)

    def constraints_on(self, subproblem: Subproblem) -> list[Constraint]:
        return self._constraints_on[subproblem]

    def start_from(self, shots: Sequence[Shot]) -> None:
        homes = self._nearest.to(np.reshape([shot.position_lps_mm for shot in shots], (-1, 3)))
        for number, subproblem in enumerate(self.subproblems):
            subproblem.start_from([shot for shot, home in zip(shots, homes, strict=True) if home == number])

    def plan(self) -> Plan:
        shots = in_short_path([subproblem.listed_shots() for subproblem in self.subproblems], self.groundwork.judge)
        if not shots:  # the limits allow nothing, but it takes a plan with a shot to show that
            shots = [next(one for one in self.subproblems if len(one.candidates_mm)).weakest_shot()]
        return self.case.plan_of(tuple(shots))

    def look(self, judgement: Judgement | None, share: float) -> None:
        """Choose the points at which the dose is followed, from a check if there has been one."""
        for subproblem in self.subproblems:
            subproblem.choose_points(share, judgement.dose_at if judgement else None)
        for constraint in self.constraints:
            if isinstance(constraint, DoseConstraint) and judgement:
                constraint.look(self._samples(constraint, judgement), judgement)
            elif isinstance(constraint, CurveConstraint):
                constraint.watch_all()
        for subproblem in self.subproblems:
            subproblem.close_rows(is_checked=judgement is not None)

    def in_turn(self, subproblem: Subproblem, step: Step) -> None:
        """One subproblem takes a step on its cost, in the dose that the others now give."""
        shots, constraints = subproblem.shots, self.constraints_on(subproblem)
        shots.prices = replace(shots.prices, overtime_from_min=np.inf, overtime_stiffness=0.0)
        has_lost = any(constraint.has_yielded and constraint.goal.relation == ">=" for constraint in constraints)
        by_constraint = {constraint: constraint.enter(subproblem) for constraint in constraints}
        firm = [hinge for one, hinges in by_constraint.items() if one.rank is Rank.FIRST for hinge in hinges]
        others = [hinge for one, hinges in by_constraint.items() if one.rank < Rank.FIRST for hinge in hinges]
        others += subproblem.objective.hinges
        if has_lost:
            most_gy = self._most_to_ask_gy(subproblem)
            others = [hinge.no_higher_than(most_gy) for hinge in others]
        shots.penalty = Penalty(firm + others, shots.rates.row_count)
        step(subproblem)
        for constraint in constraints:
            constraint.leave(subproblem)

    def _most_to_ask_gy(self, subproblem: Subproblem) -> Floats:
        """For each row. Target that is lost inside an organ is asked for less than the organ's limit: a dose that is
        flat at the limit would take much time, cover nothing, and leave no slope for the rest to rise by."""
        shots, most_gy = subproblem.shots, np.full(subproblem.shots.rates.row_count, np.inf)
        for limit in self.constraints_on(subproblem):
            if isinstance(limit, CurveConstraint) and limit.sign == TOO_HOT and limit.goal.scope is Scope.ORGAN:
                inside = np.flatnonzero(limit.shape.contains(shots.rates.points_mm))
                held = inside[limit.has_yielded | (shots.dose_gy[inside] < (1 + limit.hinge) * limit.level_gy)]
                most_gy[held] = np.minimum(most_gy[held], (1 - 2 * self.parameters.band) * limit.level_gy)
        return most_gy

    def _prices(self) -> Prices:
        """One price of time for all lesions. A move of the couch costs as much as beam time."""
        parameters, protocol = self.parameters, self.case.protocol
        fraction_gy = max(target.prescription_gy for target in self.case.targets) / protocol.fractions
        minute_cc = parameters.time_cc * self._typical_cc**parameters.price_power / fraction_gy
        shot_cc = parameters.shot_cc * self._total_cc + minute_cc * protocol.move_seconds / 60
        if self.steering.wished_min:  # the wish's multiplier makes up the rest
            minute_cc *= parameters.calmest
        return Prices(minute_cc, shot_cc, shortest_shot_s(self.case.machine) / 60)

    def _constraints_of(self, goal: Goal) -> Iterator[Constraint]:
        rank = Rank.FIRST if goal in self.steering.first else rank_of(goal)
        if self.steering.first and rank > Rank.COVERAGE and goal not in self.steering.first:
            rank = Rank.COVERAGE
        own = self._subproblems_of(goal)
        if isinstance(goal.metric, BeamOnTime):
            yield TimeConstraint(goal, rank, own, self.parameters)
        elif isinstance(goal.metric, DoseMetric):
            kind = CurveConstraint if goal.curve_point else MeanConstraint
            # Each lesion of a target is to be covered by itself, or a small one would be left out.
            is_by_lesion = goal.target is not None and goal.relation == ">=" and goal.scope is not Scope.OVERLAP
            for subproblems in [[one] for one in own] if is_by_lesion else [own]:
                yield kind(goal, rank, subproblems, self.parameters)

    def _wishes_for_evenness(self) -> Iterator[Constraint]:
        parameters = self.parameters
        for subproblem, (share, cap) in product(self.subproblems, parameters.wished_maxima):
            most_gy = share * subproblem.cluster.prescription_gy
            targets = dict.fromkeys(lesion.target for lesion in subproblem.cluster.lesions)
            for target in () if any(map(self._asks_for_peak, targets)) else targets:
                goal = Goal(target.name, Max(), "<=", most_gy, "", Scope.AROUND_TARGET, target.ptv.solid, target.name)
                wish = CurveConstraint(goal, Rank.WISH, [subproblem], parameters)
                wish.multiplier = wish.cap = (
                    cap * (self._typical_cc / subproblem.cluster.volume_cc) ** parameters.evenness_power
                )
                yield wish

    def _asks_for_peak(self, target: Target) -> bool:
        """Then the style's wish for an even dose falls away."""
        own = (goal for goal in self.case.goals if goal.target == target.name and goal.relation == ">=")
        levels_gy = [goal.curve_point.level_gy if goal.curve_point else goal.limit for goal in own]
        return max(levels_gy, default=0.0) > target.prescription_gy

    def _shot_limits(self) -> Iterator[ShotLimit]:
        for goal in self.case.goals if self.steering.keeps_shot_limits else ():
            if isinstance(goal.metric, ShotCount) and goal.target:
                yield ShotLimit(int(goal.limit), self._subproblems_of(goal), partial(self._belong_to, goal.target))
            elif isinstance(goal.metric, ShotCount):
                yield ShotLimit(int(goal.limit), self.subproblems)
            elif isinstance(goal.metric, BeamOnTime) and not self.steering.first:
                yield ShotLimit(max(int(goal.limit / self.prices.shortest_min), 1), self.subproblems)

    def _belong_to(self, target_name: str, positions_mm: Floats) -> Mask:
        names = np.array([target.name for target in self.case.targets])
        return np.asarray(names[self.groundwork.judge.nearest_target(positions_mm)] == target_name)

    def _subproblems_of(self, goal: Goal) -> list[Subproblem]:
        return [
            subproblem
            for subproblem in self.subproblems
            if goal.target is None or any(lesion.target.name == goal.target for lesion in subproblem.cluster.lesions)
        ]

    def _samples(self, constraint: DoseConstraint, judgement: Judgement) -> Samples | None:
        goal, found = constraint.goal, judgement.samples(constraint.goal)
        # Outside the head there is no dose, whatever the shots.
        own = (found.dose_gy > 0) | (goal.relation == "<=")
        share = 1 - float(found.mm3[~own].sum() / max(found.mm3.sum(), 1e-12))
        if len(constraint.subproblems) < len(self._subproblems_of(goal)):
            own &= self._nearest.to(found.points_mm) == self.subproblems.index(constraint.subproblems[0])
        mm3, dose_gy = found.mm3[own], found.dose_gy[own]
        dvh = found.dvh if own.all() else found.dvh_of(own) if own.any() else None
        return Samples(found.points_mm[own], mm3, dose_gy, dvh, share) if dvh else None
