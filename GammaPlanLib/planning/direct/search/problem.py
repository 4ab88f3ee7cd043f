"""A case as the optimiser sees it: subproblems that take turns, tied together by constraints."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.goals import Goal
from GammaPlanLib.evaluation.judge import Judge, Judgement
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.physics.steps import shortest_shot_s
from GammaPlanLib.planning.direct.constraints.base import Constraint, Rank
from GammaPlanLib.planning.direct.constraints.dose import DoseConstraint
from GammaPlanLib.planning.direct.constraints.formulation import Formulation
from GammaPlanLib.planning.direct.constraints.lost_target import most_to_ask_gy
from GammaPlanLib.planning.direct.model.lesions import Cluster, Nearest, typical_cc
from GammaPlanLib.planning.direct.model.penalty import Hinges, Penalty
from GammaPlanLib.planning.direct.model.shot_set import Prices
from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.planning.direct.parameters import Parameters
from GammaPlanLib.planning.direct.search.shot_order import in_short_path
from GammaPlanLib.support.threads import each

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
    first: Sequence[Goal] = ()  # goals that all others give way to
    keeps_shot_limits: bool = True
    phase: float = 0.5  # picks other points and candidates, and so another start


class Problem:
    def __init__(self, groundwork: Groundwork, steering: Steering) -> None:
        self.case, self.parameters, self.judge = groundwork.case, groundwork.parameters, groundwork.judge
        self.steering, self.prices = steering, _prices_of(groundwork, steering)
        self._nearest = Nearest([cluster.lesions for cluster in groundwork.clusters])
        self.subproblems = self._subproblems_of(groundwork)
        self._formulation = Formulation(self.judge, self.parameters, self.subproblems, steering.first)
        self.shot_limits = list(self._formulation.shot_limits()) if steering.keeps_shot_limits else []
        self.constraints: list[Constraint] = []
        self.constraints_on: dict[Subproblem, list[Constraint]] = {one: [] for one in self.subproblems}
        self._add(self._formulation.constraints())
        if steering.wished_min:
            self.wish_for_time(steering.wished_min)

    def wish_for_time(self, minutes: float) -> None:
        """Time gets dearer until the plan takes no longer than this, or is as dear as it may be."""
        lowest, highest = self.parameters.time_price_range
        wish = self._formulation.wish_for_time(minutes)
        wish.cap = highest
        if self.steering.wished_min:  # the shots are near that time already, and should stay there
            wish.multiplier, wish.cap, wish.hinge = (
                wish.multiplier / lowest,
                highest / lowest,
                self.parameters.kept_hinge,
            )
        self._add([wish])

    def start_from(self, shots: Sequence[Shot]) -> None:
        homes = self._nearest.to(np.reshape([shot.position_lps_mm for shot in shots], (-1, 3)))
        for number, subproblem in enumerate(self.subproblems):
            subproblem.start_from([shot for shot, home in zip(shots, homes, strict=True) if home == number])

    def plan(self) -> Plan:
        shots = in_short_path([subproblem.listed_shots() for subproblem in self.subproblems], self.judge)
        if not shots:  # the limits allow nothing, but it takes a plan with a shot to show that
            shots = [next(one for one in self.subproblems if len(one.candidates_mm)).weakest_shot()]
        return self.case.plan_of(tuple(shots))

    def note(self, judgement: Judgement, rough: bool) -> None:
        """Tell each constraint where it truly stands."""
        constraints = self._dose_constraints()
        shapes_and_doses = {(one.goal.shape, judgement.dose_of(one.goal)) for one in constraints if one.goal.shape}
        each(lambda pair: judgement.sampled(*pair), shapes_and_doses)  # on several cores; the judgement keeps them
        for constraint in constraints:
            constraint.note(judgement, rough)

    def watch(self, judgement: Judgement | None, share: float) -> None:
        """Choose the points at which the dose is followed, from the check that was last noted, if any."""
        for subproblem in self.subproblems:
            subproblem.choose_points(share, judgement.dose_at if judgement else None)
        for constraint in self._dose_constraints():
            constraint.watch(judgement)
            constraint.drop_samples()
        for subproblem in self.subproblems:
            subproblem.close_rows(is_checked=judgement is not None)

    def in_turn(self, subproblem: Subproblem, step: Step) -> None:
        """One subproblem takes a step on its cost, in the dose that the others now give."""
        self._enter(subproblem)
        step(subproblem)
        self._leave(subproblem)

    def are_independent(self, subproblems: Sequence[Subproblem]) -> bool:
        """Whether their order does not matter, since no goal follows a dose that two of them give."""
        return all(
            sum(map(one.is_linked_to, subproblems)) < 2 for one in self._dose_constraints() if len(one.subproblems) > 1
        )

    def side_by_side(self, subproblems: Sequence[Subproblem], step: Step) -> None:
        """For independent subproblems, the same as in turn, but on several cores."""
        for subproblem in subproblems:
            self._enter(subproblem)
        each(step, subproblems)
        for subproblem in subproblems:
            self._leave(subproblem)

    def _enter(self, subproblem: Subproblem) -> None:
        shots, constraints = subproblem.shots, self.constraints_on[subproblem]
        shots.prices = replace(shots.prices, overtime_from_min=np.inf, overtime_stiffness=0.0)
        firm: list[Hinges] = []
        yielding = list(subproblem.objective.hinges)
        for constraint in constraints:
            (firm if constraint.rank is Rank.FIRST else yielding).extend(constraint.enter(subproblem))
        if (most_gy := most_to_ask_gy(subproblem, constraints)) is not None:
            yielding = [hinges.no_higher_than(most_gy) for hinges in yielding]
        shots.penalty = Penalty(firm + yielding, shots.rates.row_count)

    def _leave(self, subproblem: Subproblem) -> None:
        for constraint in self.constraints_on[subproblem]:
            constraint.leave(subproblem)

    def missed(self, by: float = 0.0) -> list[Constraint]:
        """The goals that are not inside their margins, by more than this share."""
        return [one for one in self.constraints if one.rank > Rank.WISH and one.shortfall() > by]

    def concerned_by(self, constraints: Iterable[Constraint]) -> list[Subproblem]:
        concerned = {subproblem for constraint in constraints for subproblem in constraint.subproblems}
        return [subproblem for subproblem in self.subproblems if subproblem in concerned]

    def _subproblems_of(self, groundwork: Groundwork) -> list[Subproblem]:
        isocentres_mm = np.reshape([one.position_lps_mm for one in groundwork.isocentres], (-1, 3)).astype(float)
        homes = self._nearest.to(isocentres_mm)
        return [
            Subproblem(
                cluster,
                groundwork.engine,
                self.parameters,
                self.prices,
                isocentres_mm[homes == number],
                groundwork.fixed,
                self.steering.phase,
            )
            for number, cluster in enumerate(groundwork.clusters)
        ]

    def _add(self, constraints: Iterable[Constraint]) -> None:
        for constraint in constraints:
            self.constraints.append(constraint)
            for subproblem in constraint.subproblems:
                self.constraints_on[subproblem].append(constraint)

    def _dose_constraints(self) -> list[DoseConstraint]:
        return [constraint for constraint in self.constraints if isinstance(constraint, DoseConstraint)]


def _prices_of(groundwork: Groundwork, steering: Steering) -> Prices:
    """One price of time for all lesions. A move of the couch costs as much as beam time."""
    case, parameters, clusters = groundwork.case, groundwork.parameters, groundwork.clusters
    fraction_gy = max(target.prescription_gy for target in case.targets) / case.protocol.fractions
    minute_cc = parameters.time_cc * typical_cc(clusters) ** parameters.time_power / fraction_gy
    move_cc = minute_cc * case.protocol.move_seconds / 60
    shot_cc = parameters.shot_cc * sum(cluster.volume_cc for cluster in clusters) + move_cc
    if steering.wished_min:  # the wish's multiplier makes up the rest
        minute_cc *= parameters.time_price_range[0]
    return Prices(minute_cc, shot_cc, shortest_shot_s(case.machine) / 60)
