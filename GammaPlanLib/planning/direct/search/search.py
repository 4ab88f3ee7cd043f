"""One search for a plan: choose shots, check them on the true dose, and improve them until the goals hold."""

from collections.abc import Sequence
from typing import NamedTuple

from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.planning.direct.constraints.base import Constraint, Rank
from GammaPlanLib.planning.direct.constraints.curve import PeakWish
from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.planning.direct.search.attempt import Attempt, attempt_of, shortened
from GammaPlanLib.planning.direct.search.optimiser import Optimiser
from GammaPlanLib.planning.direct.search.problem import Groundwork, Problem, Steering
from GammaPlanLib.support.progress import Progress


def search_plan(groundwork: Groundwork, steering: Steering, start: Plan | None, progress: Progress) -> Attempt:
    search = _Search(Problem(groundwork, steering), progress)
    search.draft(start)
    return search.within_limits(search.finish())


class _Record(NamedTuple):
    """An attempt without its dose."""

    plan: Plan
    shortfall: tuple[float, ...]
    worst_miss: float


class _Search:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem, self._parameters, self._optimiser = problem, problem.parameters, Optimiser(problem, progress)
        self._peak_wishes = [one for one in problem.constraints if isinstance(one, PeakWish)]
        self._first_min = 0.0  # the beam-on time before any limit on dose had acted
        self._harder_tries = 0

    def draft(self, start: Plan | None) -> None:
        """Shots that are good, but not yet on the machine's steps."""
        problem, parameters, optimiser = self._problem, self._parameters, self._optimiser
        first_share, second_share = parameters.point_shares
        problem.start_from(start.shots if start else ())
        if empty := [subproblem for subproblem in problem.subproblems if not len(subproblem.shots)]:
            problem.watch(None, first_share)
            optimiser.choose(empty, parameters.growth_steps)
        self._first_min = problem.plan().beam_on_min
        self._check_roughly(second_share)
        if upset := problem.missed(by=parameters.upset):
            optimiser.choose(problem.concerned_by(upset), parameters.regrowth_steps)
            self._check_roughly()
        optimiser.improve(problem.subproblems, parameters.improving_sweeps)
        if not upset or len(problem.subproblems) > 1:  # each has changed the dose that the others stand in
            self._check_roughly()
        optimiser.improve(problem.subproblems, 1)
        optimiser.move(problem.subproblems, parameters.closing_moves)

    def finish(self) -> Attempt:
        """The first deliverable plan whose goals hold with their margins, or else the best."""
        problem, parameters = self._problem, self._parameters
        unsettled, is_new = problem.subproblems, False
        earlier: list[_Record] = []
        number = 0
        while True:
            self._optimiser.round(unsettled)
            is_foreseen = bool(problem.missed())
            attempt = attempt_of(problem, self._check(problem.plan()))
            peaks = [wish for wish in self._peak_wishes if wish.excess > 0 and number < parameters.peak_checks]
            if not (missed := problem.missed() + peaks) or number + 1 == parameters.most_checks:
                return self._best_of(attempt, earlier)
            earlier.append(_Record(attempt.plan, attempt.shortfall, attempt.worst_miss))
            unsettled, stuck = problem.concerned_by(missed), self._stuck(missed) if is_foreseen else []
            tries_left = parameters.harder_tries - self._harder_tries
            if any(one.violation() > max(tries_left, 1) * parameters.far_miss for one in stuck):
                earlier = [one for one in earlier if one.worst_miss < parameters.far_miss]  # the rest fought in vain
                self._give_way(stuck)
                is_new = True
            elif stuck and tries_left and not is_new:
                self._try_harder()
                is_new = True
            else:
                is_new = not number and any(wish.violation() > 2 * wish.hinge for wish in peaks)
                for constraint in missed if number and not is_foreseen else ():
                    constraint.note_miss()
            self._watch(attempt.judgement)
            del attempt  # the dose of many lesions is too large to keep beside the next
            self._mend(unsettled, anew=is_new, sweeping=is_foreseen or bool(peaks))
            number += 1

    def _best_of(self, last: Attempt, earlier: Sequence[_Record]) -> Attempt:
        best = min(reversed(earlier), key=lambda one: one.shortfall, default=None)
        return attempt_of(self._problem, self._check(best.plan)) if best and best.shortfall < last.shortfall else last

    def within_limits(self, attempt: Attempt) -> Attempt:
        """The last resort: shorten the whole plan until the limits that never give way hold."""
        firm = [constraint.goal for constraint in self._problem.constraints if constraint.rank is Rank.LIMIT]
        factor = 1.0
        while any(goal in firm for goal in attempt.missed):
            factor *= 1 - self._parameters.hinge
            shorter = shortened(attempt.plan, factor, self._problem.case.machine)
            if shorter == attempt.plan:
                break
            attempt = attempt_of(self._problem, self._check(shorter))
        return attempt

    def _stuck(self, missed: Sequence[Constraint]) -> list[Constraint]:
        """Goals that are missed at their highest multiplier. The highest limits of a case never give way."""
        highest = max(Rank.LIMIT, *(constraint.rank for constraint in self._problem.constraints))
        at_cap = [one for one in missed if one.multiplier >= one.cap and Rank.WISH < one.rank < highest]
        return at_cap if any(one.violation() > 0 for one in at_cap) else []

    def _give_way(self, stuck: Sequence[Constraint]) -> None:
        if not any(constraint.has_yielded for constraint in self._problem.constraints):
            sane_min = min(self._parameters.sane_time * self._first_min, self._parameters.sane_min)
            self._problem.wish_for_time(max(sane_min, self._first_min))
        # A target's maximum is only pressed because its coverage is. It gives way if it is stuck by itself.
        for constraint in [one for one in stuck if one.rank > Rank.MAXIMUM] or stuck:
            constraint.give_way()

    def _try_harder(self) -> None:
        self._harder_tries += 1
        for constraint in self._problem.constraints:
            if constraint.rank > Rank.WISH:
                constraint.cap *= self._parameters.harder_caps
                constraint.hinge *= self._parameters.harder_hinge

    def _mend(self, subproblems: Sequence[Subproblem], anew: bool, sweeping: bool) -> None:
        """A miss that only the check saw needs no more than the moves that come with rounding."""
        if anew:
            self._optimiser.choose(subproblems, self._parameters.regrowth_steps)
            self._check_roughly()
        if anew or sweeping:
            self._optimiser.improve(subproblems, self._parameters.mending_sweeps)

    def _check(self, plan: Plan, rough: bool = False) -> Judgement:
        self._optimiser.report("Checking the goals")
        judgement = self._problem.judge.judged(plan, rough=rough)
        self._problem.note(judgement, rough)
        return judgement

    def _check_roughly(self, share: float = 1.0) -> None:
        judgement = self._check(self._problem.plan(), rough=True)
        for wish in self._peak_wishes:
            wish.lower()
        self._watch(judgement, share)

    def _watch(self, judgement: Judgement, share: float = 1.0) -> None:
        is_hard = self._harder_tries or any(constraint.has_yielded for constraint in self._problem.constraints)
        self._problem.watch(judgement, share * (self._parameters.harder_points if is_hard else 1.0))
