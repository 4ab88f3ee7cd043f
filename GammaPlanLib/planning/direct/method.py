"""One search for a plan: choose shots, check them on the true dose, and improve them until the goals hold."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from GammaPlanLib.case.goals import Goal
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.physics.steps import on_time_steps, shortest_shot_s
from GammaPlanLib.planning.direct import search
from GammaPlanLib.planning.direct.constraints import Constraint, Rank, TimeConstraint
from GammaPlanLib.planning.direct.problem import Groundwork, Problem, Steering, Step, rank_of
from GammaPlanLib.planning.direct.rounding import round_to_steps
from GammaPlanLib.planning.direct.subproblem import Subproblem
from GammaPlanLib.support.progress import Progress


@dataclass(frozen=True, eq=False)
class Attempt:
    plan: Plan
    judgement: Judgement
    missed: tuple[Goal, ...]
    shortfall: tuple[float, ...]  # by rank, the highest first; the better of two attempts has the smaller
    worst_miss: float  # as a share of the goal's limit
    can_be_helped: bool  # False if all that is missed lies outside the head
    time_surcharge: float  # what a limit added to the price of time, as a multiple of it


def search_plan(groundwork: Groundwork, steering: Steering, start: Plan | None, progress: Progress) -> Attempt:
    return _Search(Problem(groundwork, steering), progress).run(start)


class _Search:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self.parameters, self._progress, self._steps = problem, problem.parameters, progress, 0.0
        self._first_min = 0.0  # the beam-on time before any limit acted

    def run(self, start: Plan | None) -> Attempt:
        problem, parameters = self.problem, self.parameters
        problem.start_from(start.shots if start else ())
        if empty := [subproblem for subproblem in problem.subproblems if not len(subproblem.shots)]:
            problem.look(None, parameters.coarse_share)
            self._choose(empty, parameters.growth_steps)
        self._first_min = problem.plan().beam_on_min
        self._check(parameters.middle_share)
        if upset := self._missed_by(parameters.upset):
            self._choose(_subproblems_of(upset, problem), parameters.regrowth_steps)
            self._check(parameters.middle_share)
        self._improve(problem.subproblems, parameters.improving_sweeps)
        judgement = problem.groundwork.judge.judged(problem.plan(), rough=True)
        problem.wish_for_lower_peaks(judgement)
        problem.look(judgement, 1.0)
        self._improve(problem.subproblems, parameters.late_sweeps)
        for _ in range(parameters.late_moves):
            self._step(problem.subproblems, search.move, "Improving shots")
        return self._finish()

    def _finish(self) -> Attempt:
        """The first deliverable plan whose goals hold with their margins, or else the best."""
        problem, best, unsettled = self.problem, None, self.problem.subproblems
        for number in range(self.parameters.most_checks):
            self._make_deliverable(unsettled)
            attempt = self._attempt(self._check(rough=False))
            best = attempt if best is None or attempt.shortfall <= best.shortfall else best
            if not (missed := self._missed_by(0)):
                break
            unsettled = _subproblems_of(missed, problem)
            if stuck := self._stuck(missed):
                best = None if best.missed else best
                unsettled = self._give_way(stuck, attempt.judgement)
            elif number:
                for constraint in missed:
                    constraint.note_miss()
            if number > 1 or self._missed_by(self.parameters.hinge):
                self._improve(unsettled, self.parameters.mending_sweeps)
        return self._within_limits(best or attempt)

    def _missed_by(self, share: float) -> list[Constraint]:
        missed = (constraint for constraint in self.problem.constraints if constraint.is_missed)
        return [one for one in missed if one.violation() + one.margin > share]

    def _stuck(self, missed: list[Constraint]) -> list[Constraint]:
        """Goals that are clearly missed at their highest multiplier. The highest limits of a case never give way."""
        highest = max(Rank.LIMIT, *(constraint.rank for constraint in self.problem.constraints))
        stuck = [one for one in missed if one.multiplier >= one.cap and one.rank < highest]
        return stuck if any(one.violation() > one.hinge for one in stuck) else []

    def _give_way(self, stuck: list[Constraint], judgement: Judgement) -> list[Subproblem]:
        """The fight has left shots that are of no use, and far too long. Returns where they were chosen anew."""
        problem = self.problem
        if not any(constraint.has_yielded for constraint in problem.constraints):
            sane_min = min(self.parameters.sane_time * self._first_min, self.parameters.sane_min)
            problem.wish_for_time(max(sane_min, self._first_min))
        for constraint in stuck:
            constraint.give_way()
        problem.look(judgement, 1.0)
        subproblems = _subproblems_of([*stuck, *self._missed_by(0)], problem)
        self._choose(subproblems, self.parameters.regrowth_steps)
        self._check()
        self._improve(subproblems, self.parameters.mending_sweeps)
        return subproblems

    def _check(self, share: float = 1.0, rough: bool = True) -> Judgement:
        self._report("Checking the goals")
        judgement = self.problem.groundwork.judge.judged(self.problem.plan(), rough=rough)
        self.problem.look(judgement, share)
        return judgement

    def _step(self, subproblems: Sequence[Subproblem], step: Step, what: str, updates: bool = True) -> None:
        """Each subproblem takes the step in turn. Then the multipliers follow."""
        for subproblem in subproblems:
            self._report(what, 1 / len(subproblems))
            self.problem.in_turn(subproblem, step)
        concerned = dict.fromkeys(one for subproblem in subproblems for one in self.problem.constraints_on(subproblem))
        for constraint in concerned if updates else ():
            constraint.update_multiplier()

    def _choose(self, subproblems: Sequence[Subproblem], growth_steps: int) -> None:
        """Let shots in that may be as short as they like, and then make them deliverable by degrees."""
        for subproblem in subproblems:
            search.set_deliverability(subproblem.shots, self.problem.prices, 0.0)
        for _ in range(growth_steps):
            self._step(subproblems, search.grow, "Choosing shots")
        sweeps = self.parameters.merging_sweeps
        for number in range(1, sweeps + 1):
            for subproblem in subproblems:
                search.set_deliverability(subproblem.shots, self.problem.prices, number / sweeps)
            self._step(subproblems, partial(search.sweep, offering=number < sweeps), "Making shots deliverable")
            self._keep_shot_limits(1 / (sweeps + 1 - number))
        if self.parameters.tries_simple_plans:
            self._step(subproblems, search.try_simple_plans, "Trying simple plans", updates=False)

    def _improve(self, subproblems: Sequence[Subproblem], sweeps: int) -> None:
        """The last sweeps offer no new shots, since it takes a sweep to judge them."""
        for number in range(sweeps):
            self._step(
                subproblems,
                partial(search.sweep, offering=number < sweeps - self.parameters.calm_sweeps),
                "Improving shots",
            )
            self._keep_shot_limits(1.0)

    def _keep_shot_limits(self, share: float) -> None:
        for limit in self.problem.shot_limits:
            limit.enforce(share, self.problem.in_turn)

    def _make_deliverable(self, subproblems: Sequence[Subproblem]) -> None:
        """Onto the machine's steps, again and again for those whose goals the optimiser itself sees missed."""
        for _ in range(self.parameters.roundings):
            self._step(subproblems, search.move, "Rounding")
            self._step(subproblems, self._scale_and_round, "Rounding", updates=False)
            if not (missed := self._missed_by(0)):
                return
            for constraint in missed:
                constraint.update_multiplier()
            subproblems = _subproblems_of(missed, self.problem)

    def _scale_and_round(self, subproblem: Subproblem) -> None:
        """Of the common factors on its times that do most for the goals, in their order of rank, take the cheapest."""
        shots, reach = subproblem.shots, 2 * self.parameters.hinge
        search.use_allowed_sizes(shots)
        changes = np.linspace(-1, 1, 33)
        missed = np.zeros((len(Rank), len(changes)))
        for constraint in self.problem.constraints_on(subproblem):
            constraint.leave(subproblem)
            if constraint.rank > Rank.WISH:
                now, raised = constraint.violation(), constraint.violation(subproblem, 1 + reach)
                missed[constraint.rank] += np.maximum(now + constraint.aim + changes * (raised - now), 0)
        minutes = np.maximum((1 + reach * changes[:, None]) * shots.minutes, shots.floor_min)
        doses_gy = shots.background_gy + minutes.astype(np.float32) @ shots.columns[:, 0]
        costs_cc = shots.penalty.cost_cc(doses_gy) + shots.prices.cost_cc(minutes)
        shots.set_minutes(minutes[np.lexsort([costs_cc, *missed])[0]])
        round_to_steps(shots)

    def _attempt(self, judgement: Judgement) -> Attempt:
        constraints, steering = self.problem.constraints, self.problem.steering
        by_rank, missed, worst = np.zeros(len(Rank)), [], 0.0
        for goal, verdict in zip(self.problem.case.goals, judgement.verdicts, strict=True):
            if not verdict.met:
                missed.append(goal)
                off = abs((verdict.value or 0.0) - goal.limit) / max(goal.limit, verdict.value or 0.0, 1e-9)
                worst = max(worst, off)
                by_rank[Rank.FIRST if goal in steering.first else rank_of(goal)] += 1 + off
        by_rank[Rank.WISH] = len(self._missed_by(0))
        can_be_helped = any(one.is_missed or one.has_yielded for one in constraints)
        limits = [one for one in constraints if isinstance(one, TimeConstraint) and one.rank > Rank.WISH]
        surcharge = max((one.multiplier for one in limits if one.violation() > -one.hinge), default=0.0)
        assert judgement.plan
        shortfall = tuple(by_rank[::-1].tolist())
        return Attempt(judgement.plan, judgement, tuple(missed), shortfall, worst, can_be_helped, surcharge)

    def _within_limits(self, attempt: Attempt) -> Attempt:
        """The last resort: shorten the whole plan until the limits that never give way hold."""
        constraints, machine = self.problem.constraints, self.problem.case.machine
        firm = [one.goal for one in constraints if one.rank is Rank.LIMIT]
        factor = 1.0
        while any(goal in firm for goal in attempt.missed):
            self._report("Keeping the limits")
            factor *= 1 - self.parameters.hinge
            plan = attempt.plan
            if (shorter := _shortened(plan, factor, machine)) == plan:
                break
            attempt = self._attempt(self.problem.groundwork.judge.judged(shorter))
        return attempt

    def _report(self, what: str, steps: float = 1.0) -> None:
        """A usual search takes some forty steps, and a hard one an unknown number."""
        self._steps += steps
        self._progress(1 - 0.5 ** (self._steps / 15), what)


def _subproblems_of(constraints: Iterable[Constraint], problem: Problem) -> list[Subproblem]:
    concerned = {subproblem for constraint in constraints for subproblem in constraint.subproblems}
    return [subproblem for subproblem in problem.subproblems if subproblem in concerned]


def _shortened(plan: Plan, factor: float, machine: Machine) -> Plan:
    """A shot that would fall under the shortest time is dropped, and what that saves keeps the next such shots."""
    shots, owed_s, shortest_s = [], 0.0, shortest_shot_s(machine)
    for shot in plan.shots:
        seconds = shot.seconds * factor
        owed_s += max(shortest_s - seconds, 0)
        if owed_s > 0 and seconds < shortest_s:
            owed_s -= shortest_s
        else:
            shots.append(replace(shot, seconds=float(on_time_steps(max(seconds, shortest_s), machine, "down"))))
    return replace(plan, shots=tuple(shots) or (replace(plan.shots[0], seconds=shortest_s),))
