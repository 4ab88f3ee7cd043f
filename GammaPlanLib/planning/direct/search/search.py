"""One search for a plan: choose shots, check them on the true dose, and improve them until the goals hold."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from GammaPlanLib.case.case import Case
from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.planning.direct.constraints.base import Constraint, Rank
from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.planning.direct.search.attempt import Attempt, attempt_of
from GammaPlanLib.planning.direct.search.few_shots import has_only_few_shots, with_few_shots_tried
from GammaPlanLib.planning.direct.search.optimiser import Optimiser
from GammaPlanLib.planning.direct.search.policy import Action, Standing, State, after, next_action
from GammaPlanLib.planning.direct.search.problem import Options, Problem, Setup
from GammaPlanLib.planning.direct.search.scaling import scaled_to_limits
from GammaPlanLib.support.progress import Progress


def search_plan(setup: Setup, options: Options, progress: Progress) -> Attempt:
    problem = Problem(setup, options)
    optimiser = Optimiser(problem, progress)
    search = _Search(problem, optimiser, options)
    seed_min = search.draft()
    attempt = with_few_shots_tried(problem, search.refined(), optimiser.report)
    return replace(scaled_to_limits(problem, attempt), seed_min=seed_min)


def plan_without_organs(setup: Setup, progress: Progress) -> Plan:
    """The yardstick for the time that limits on organs cost."""
    if setup.without_organs is None:
        options = Options(ignored=organ_limits(setup.judge.case), may_give_way=False)
        setup.without_organs = search_plan(setup, options, progress).plan
    return setup.without_organs


def organ_limits(case: Case) -> list[Goal]:
    return [goal for goal in case.goals if goal.scope is Scope.ORGAN and goal.is_upper_limit]


class _Seen(NamedTuple):
    """An attempt without its dose, which for many lesions is too large to keep beside the next."""

    plan: Plan
    shortfall: tuple[float, ...]


class _Search:
    def __init__(self, problem: Problem, optimiser: Optimiser, options: Options) -> None:
        parameters = problem.parameters
        self._problem, self._parameters, self._optimiser = problem, parameters, optimiser
        checks = 0 if has_only_few_shots(problem) else parameters.most_checks
        self._state = State(Standing.MISSED, checks, parameters.tries, parameters.tries, options.may_give_way)
        self._density = 1.0  # of the points
        self._budget_min = math.inf  # once a goal has given way
        self._seen: list[_Seen] = []

    def draft(self) -> float:
        """Shots that are good, but not yet on the machine's steps. Returns the beam-on time before any goal acted."""
        problem, parameters, optimiser = self._problem, self._parameters, self._optimiser
        empty = [subproblem for subproblem in problem.subproblems if not len(subproblem.shots)]
        if empty:
            problem.linearise(self._rough_check() if problem.setup.locked else None, parameters.draft_density)
            optimiser.grow(empty, parameters.growth_steps)
        seed_min = problem.plan().beam_on_min
        if empty:
            problem.linearise(self._rough_check(), parameters.draft_density)
            optimiser.choose(empty)
        for constraint in problem.formulation.late_constraints():
            problem.add(constraint)
        problem.linearise(self._rough_check(), self._density)
        optimiser.improve(problem.subproblems)
        problem.linearise(self._rough_check(), self._density)
        optimiser.sweep(problem.subproblems)
        optimiser.seek_time()
        return seed_min

    def refined(self) -> Attempt:
        """The first deliverable plan whose goals hold with their margins, or else the best that was seen."""
        problem, optimiser = self._problem, self._optimiser
        optimiser.round(problem.subproblems)
        while True:
            is_foreseen = bool(problem.missed())
            optimiser.report("Checking the goals")
            attempt = attempt_of(problem, problem.plan())
            self._state = replace(self._state, standing=self._standing(attempt, is_foreseen))
            self._seen.append(_Seen(attempt.plan, attempt.shortfall))
            action = next_action(self._state)
            if action is Action.STOP:
                return self._best_seen(attempt)
            subproblems = self._adjust_constraints(action, attempt)
            if action is Action.GIVE_WAY:  # trying harder may have left worse shots than there were before
                attempt = self._best_seen(attempt)
                problem.start_from(problem.free_shots(attempt.plan))
            self._state = after(self._state, action)
            problem.linearise(attempt.check, self._density)
            is_over_budget = attempt.plan.beam_on_min > self._budget_min
            del attempt
            self._move(action, subproblems, is_over_budget)

    def _standing(self, attempt: Attempt, is_foreseen: bool) -> Standing:
        if not attempt.unreached:
            return Standing.UNEVEN if attempt.unevenness else Standing.REACHED
        if not is_foreseen:
            return Standing.SLIPPED
        stuck = self._stuck(attempt)
        if all(attempt.violations[one] <= 0 for one in attempt.unreached):
            return Standing.TIGHT
        worst = max((attempt.violations[one] for one in stuck), default=0.0)
        if worst <= 0:
            return Standing.MISSED
        has_tried = self._state.tries_left < self._parameters.tries and not self._state.has_given_way
        is_in_vain = has_tried and any(one.shortfall < attempt.shortfall for one in self._seen)
        return Standing.HOPELESS if is_in_vain or worst > self._parameters.near_miss else Standing.STUCK

    def _stuck(self, attempt: Attempt) -> list[Constraint]:
        """The goals that are missed at their highest multiplier. The highest limits of a case never give way."""
        highest = max(Rank.LIMIT, *(one.rank for one in self._problem.constraints))
        return [one for one in attempt.unreached if one.multiplier >= one.cap and one.rank < highest]

    def _adjust_constraints(self, action: Action, attempt: Attempt) -> list[Subproblem]:
        """As an action asks. Returns the subproblems that it concerns."""
        goals = [one for one in self._problem.constraints if one.rank > Rank.SOFT]
        concerned = [*attempt.unreached, *attempt.unevenness]
        if action is Action.RETIME and len(self._seen) > 1:  # the first miss is only that of a rough check
            for one in attempt.unreached:
                one.aim_further_in(attempt.violations[one])
        if action is Action.TRY_HARDER:
            self._density = self._parameters.harder
            for one in (one for one in goals if one.is_hard):
                one.cap *= self._parameters.harder**3
        if action is Action.GIVE_WAY:
            self._give_way([one for one in self._stuck(attempt) if attempt.violations[one] > 0])
        if action is Action.USE_ROOM:
            concerned += [one for one in goals if one.has_given_way]
        subproblems = self._problem.concerned_by(concerned)
        if action is not Action.RETIME and self._state.standing is not Standing.UNEVEN:
            for one in (one for one in goals if not set(one.subproblems).isdisjoint(subproblems)):
                one.use_more_room()
        return subproblems

    def _move(self, action: Action, subproblems: Sequence[Subproblem], is_over_budget: bool) -> None:
        if action is Action.RETIME:
            self._optimiser.retime(subproblems)
            return
        if action is Action.TRY_HARDER or (action is Action.GIVE_WAY and is_over_budget):
            self._optimiser.choose(subproblems)
            self._problem.linearise(self._rough_check(), self._density)
        self._optimiser.improve(subproblems)
        self._optimiser.sweep(subproblems)
        self._optimiser.round(subproblems)

    def _give_way(self, stuck: Sequence[Constraint]) -> None:
        # A target's maximum is only pressed because its coverage is. It gives way if it is stuck by itself.
        for constraint in [one for one in stuck if one.rank > Rank.MAXIMUM] or stuck:
            constraint.give_way()
        problem = self._problem
        if not self._state.has_given_way and organ_limits(problem.case):  # a lost goal buys no hours of narrow shots
            free = plan_without_organs(problem.setup, lambda _, what: self._optimiser.report(what, 0.2))
            self._budget_min = self._parameters.costly_time * free.beam_on_min
            problem.add(problem.formulation.on_time(self._budget_min, Rank.LIMIT))
            self._seen = [one for one in self._seen if one.plan.beam_on_min <= self._budget_min]

    def _best_seen(self, last: Attempt) -> Attempt:
        best = min(reversed(self._seen), key=lambda one: one.shortfall, default=last)
        return last if best.plan is last.plan else attempt_of(self._problem, best.plan)

    def _rough_check(self) -> Judgement:
        self._optimiser.report("Checking the goals")
        return self._problem.check(self._problem.plan(), rough=True)
