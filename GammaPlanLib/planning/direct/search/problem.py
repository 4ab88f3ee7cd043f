"""A case as the optimiser sees it: subproblems that take turns, tied together by constraints."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.case.goals import Goal
from GammaPlanLib.evaluation.judge import Judge, Judgement
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.shots import Plan, Shot, positions_of
from GammaPlanLib.planning.direct.constraints.base import Constraint, Rank
from GammaPlanLib.planning.direct.constraints.formulation import Formulation
from GammaPlanLib.planning.direct.constraints.lost_target import spare_lost_target
from GammaPlanLib.planning.direct.model.lesions import Cluster, Nearest
from GammaPlanLib.planning.direct.model.prices import prices_of
from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.planning.direct.parameters import Parameters
from GammaPlanLib.planning.direct.search.shot_order import in_short_path
from GammaPlanLib.planning.goal_dose import can_be_planned
from GammaPlanLib.support.threads import each

Move = Callable[[Subproblem], object]


@dataclass(eq=False)
class Setup:
    """What every search of one case shares."""

    parameters: Parameters
    engine: DoseEngine
    judge: Judge
    clusters: Sequence[Cluster]
    isocentres: Sequence[Isocentre]
    fixed: bool  # shots lie on exactly these isocentres. Else they are the heart of a pool, and shots move
    locked: Sequence[Shot]  # they are part of every plan, as they are
    without_organs: Plan | None = None  # the plan without limits on organs, once a search has asked for it


@dataclass(frozen=True)
class Options:
    """How a search differs from the usual one."""

    start: Sequence[Shot] = ()
    wished_min: float | None = None  # the beam-on time to come close to, where the goals allow
    first: Collection[Goal] = ()  # goals that all others give way to
    ignored: Collection[Goal] = ()
    phase: float = 0.5  # picks other points and candidates, and so another start
    may_give_way: bool = True  # else the search ends as soon as a goal would have to


class Problem:
    def __init__(self, setup: Setup, options: Options) -> None:
        self.setup, self.case, self.parameters = setup, setup.judge.case, setup.parameters
        self._nearest = Nearest([cluster.lesions for cluster in setup.clusters])
        self.subproblems = self._subproblems_of(options)
        goals = [goal for goal in self.case.goals if goal not in options.ignored and can_be_planned(goal, self.case)]
        self.formulation = Formulation(
            setup.judge, self.parameters, self.subproblems, goals, options.first, setup.locked
        )
        self.shot_limits = list(self.formulation.shot_limits())
        self.constraints: list[Constraint] = []
        self.constraints_on: dict[Subproblem, list[Constraint]] = {one: [] for one in self.subproblems}
        for constraint in self.formulation.constraints():
            self.add(constraint)
        self._wish = self._keep_time(options.wished_min) if options.wished_min else None
        self.start_from(options.start)

    def start_from(self, shots: Sequence[Shot]) -> None:
        homes = self.homes_of(shots)
        for subproblem in self.subproblems:
            subproblem.start_from([shot for shot, home in zip(shots, homes, strict=True) if home is subproblem])

    def add(self, constraint: Constraint) -> None:
        self.constraints.append(constraint)
        for subproblem in constraint.subproblems:
            self.constraints_on[subproblem].append(constraint)

    def homes_of(self, shots: Sequence[Shot]) -> list[Subproblem]:
        return [self.subproblems[number] for number in self._nearest.to(positions_of(shots))]

    def plan(self) -> Plan:
        return self.plan_of([shot for subproblem in self.subproblems for shot in subproblem.listed_shots()])

    def plan_of(self, free_shots: Sequence[Shot]) -> Plan:
        """With the locked shots, in the order of delivery."""
        shots = [*self.setup.locked, *free_shots]
        if not shots:  # the limits allow nothing, but it takes a plan with a shot to show that
            shots = [next(one for one in self.subproblems if len(one.candidates_mm)).weakest_shot()]
        positions_mm = positions_of(shots)
        lesions = np.column_stack([self._nearest.to(positions_mm), self.setup.judge.nearest_target(positions_mm)])
        return self.case.plan_of(tuple(in_short_path(shots, lesions)))

    def free_shots(self, plan: Plan) -> list[Shot]:
        shots = list(plan.shots)
        for shot in self.setup.locked:
            shots.remove(shot)
        return shots

    def check(self, plan: Plan, rough: bool = False) -> Judgement:
        """The true dose of a plan. Its structures are sampled on several cores, and the judgement keeps the samples."""
        check = self.setup.judge.judged(plan, rough=rough)
        on_shapes = {(one.goal.shape, check.dose_of(one.goal)) for one in self.constraints if one.goal.shape}
        each(lambda pair: check.sampled(*pair), on_shapes)
        return check

    def linearise(self, check: Judgement | None, density: float) -> None:
        """Choose the points at which the dose is followed. Before the first check they are the objective's alone."""
        for subproblem in self.subproblems:
            subproblem.choose_points(density, check.dose_at if check else None)
        if check:
            for constraint in self.constraints:
                constraint.linearise(check)
        for subproblem in self.subproblems:
            subproblem.compute_rates(is_checked=check is not None)

    def take_turns(self, subproblems: Sequence[Subproblem], move: Move) -> None:
        """Subproblems that share no active dose move side by side, on several cores."""
        for subproblem in subproblems:
            self._set_cost(subproblem)
        each(move, subproblems)
        for subproblem in subproblems:
            for constraint in self.constraints_on[subproblem]:
                constraint.active.take_from(subproblem)

    def are_independent(self) -> bool:
        """Whether the subproblems' order does not matter, since no goal follows a dose that two of them give."""
        return all(len(one.active.links) < 2 for one in self.constraints)

    def missed(self) -> list[Constraint]:
        """The hard constraints that the optimiser sees outside their margins."""
        return [one for one in self.constraints if one.is_hard and not one.is_reached(one.violation())]

    def is_seeking_time(self) -> bool:
        """Whether the plan is far from the time that is wished for, and the price of time can still follow."""
        if (wish := self._wish) is None:
            return False
        violation = wish.violation()
        can_follow = wish.multiplier < wish.cap if violation > 0 else wish.multiplier > self.parameters.least_multiplier
        return abs(violation) > wish.hinge / 2 and can_follow

    def concerned_by(self, constraints: Iterable[Constraint]) -> list[Subproblem]:
        concerned = {subproblem for constraint in constraints for subproblem in constraint.subproblems}
        return [subproblem for subproblem in self.subproblems if subproblem in concerned]

    def _set_cost(self, subproblem: Subproblem) -> None:
        """In the dose that the others now give."""
        cost, constraints = subproblem.own_cost(), self.constraints_on[subproblem]
        for constraint in constraints:
            constraint.active.pass_to(subproblem)
            constraint.add_to(cost, subproblem)
        spare_lost_target(cost, subproblem, constraints)
        subproblem.use_cost(cost)

    def _keep_time(self, minutes: float) -> Constraint:
        """Time is nearly free, and the multiplier of a soft limit makes up its price."""
        wish, span = self.formulation.on_time(minutes, Rank.SOFT), self.parameters.caps[Rank.COVERAGE]
        wish.multiplier, wish.cap, wish.hinge = span * wish.multiplier, span * span, 2 * self.parameters.hinge
        for subproblem in self.subproblems:
            subproblem.prices = subproblem.prices.with_time_cheaper(span)
        self.add(wish)
        return wish

    def _subproblems_of(self, options: Options) -> list[Subproblem]:
        setup, prices = self.setup, prices_of(self.case, self.setup.clusters, self.parameters)
        isocentres_mm = np.reshape([one.position_lps_mm for one in setup.isocentres], (-1, 3)).astype(float)
        homes = self._nearest.to(isocentres_mm)
        return [
            Subproblem(
                cluster, setup.engine, self.parameters, prices, isocentres_mm[homes == n], setup.fixed, options.phase
            )
            for n, cluster in enumerate(setup.clusters)
        ]
