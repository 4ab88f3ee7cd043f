"""The stages of a search. In each step the subproblems take turns at a move, and then the multipliers follow."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from GammaPlanLib.planning.direct.constraints.base import Rank
from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.planning.direct.moves import steps
from GammaPlanLib.planning.direct.moves.rounding import round_to_steps
from GammaPlanLib.planning.direct.search.problem import Move, Problem
from GammaPlanLib.support.progress import Progress

_HALFWAY_STEPS = 15  # of the progress bar; a usual search takes some forty steps, and a hard one an unknown number
_KEPT_POOLS = 15  # each takes some 10 MB, and is quickly made again
_WORTH_A_THREAD = 50_000  # shots times rows; smaller subproblems only queue for the interpreter


class Optimiser:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem, self._parameters, self._progress = problem, problem.parameters, progress
        self._steps = 0.0

    def grow(self, subproblems: Sequence[Subproblem], count: int) -> None:
        """Let shots in that may be as short as they like. The multipliers wait: with too few shots all is missed."""
        for subproblem in subproblems:
            subproblem.set_deliverability(0.0)
        for _ in range(count):
            self._step(subproblems, steps.grow, "Choosing shots", updates=False)

    def choose(self, subproblems: Sequence[Subproblem]) -> None:
        """Grow shots, and then make them deliverable by degrees."""
        self.grow(subproblems, self._parameters.growth_steps // 2)
        sweeps = self._parameters.merging_sweeps
        for number in range(1, sweeps + 1):
            for subproblem in subproblems:
                subproblem.set_deliverability(number / sweeps)
            self._step(subproblems, partial(steps.sweep, offering=number < sweeps), "Merging shots")
            self._keep_shot_limits(1 / (sweeps + 1 - number))

    def improve(self, subproblems: Sequence[Subproblem]) -> None:
        """Sweep each subproblem and offer it new shots, until that gains little."""
        for _ in range(self._parameters.most_checks):
            self.sweep(subproblems, offering=True)
            if not (subproblems := [one for one in subproblems if one.gain > self._parameters.least_gain]):
                return

    def sweep(self, subproblems: Sequence[Subproblem], offering: bool = False) -> None:
        """It takes a sweep to judge new shots, so the last before rounding offers none."""
        self._step(subproblems, partial(steps.sweep, offering=offering), "Improving shots")
        self._keep_shot_limits(1.0)

    def seek_time(self) -> None:
        """Sweep on until the plan has the time that is wished for, if any: its price follows only by degrees."""
        for _ in range(self._parameters.most_checks):
            if not self._problem.is_seeking_time():
                return
            self.sweep(self._problem.subproblems, offering=True)
            self.sweep(self._problem.subproblems)

    def round(self, subproblems: Sequence[Subproblem]) -> None:
        """Positions and times onto the machine's steps."""
        self._step(subproblems, steps.settle, "Rounding")
        self._step(subproblems, partial(self._scale_and_round, moving=True), "Rounding", updates=False)
        self.retime(self._problem.concerned_by(self._problem.missed()))

    def retime(self, subproblems: Sequence[Subproblem]) -> None:
        """New times alone, until the optimiser sees no goal missed. The dose is linear in them, so it errs little."""
        for _ in range(self._parameters.tries if subproblems else 0):
            self._step(subproblems, steps.retime, "Rounding")
            self._step(subproblems, partial(self._scale_and_round, moving=False), "Rounding", updates=False)
            if not (subproblems := self._problem.concerned_by(self._problem.missed())):
                return

    def report(self, what: str, steps: float = 1.0) -> None:
        self._steps += steps
        self._progress(1 - 0.5 ** (self._steps / _HALFWAY_STEPS), what)

    def _step(self, subproblems: Sequence[Subproblem], move: Move, what: str, updates: bool = True) -> None:
        problem = self._problem
        large = [one for one in subproblems if len(one.shots) * one.shots.rates.row_count > _WORTH_A_THREAD]
        together = large if problem.are_independent() else []
        for group in filter(None, (together, *([one] for one in subproblems if one not in together))):
            self.report(what, len(group) / len(subproblems))
            problem.take_turns(group, move)
            if group[0] in problem.subproblems[_KEPT_POOLS:]:
                group[0].forget_pool()
        concerned = (one for subproblem in subproblems for one in problem.constraints_on[subproblem])
        for constraint in dict.fromkeys(concerned) if updates else ():
            constraint.update_multiplier()

    def _keep_shot_limits(self, share: float) -> None:
        for limit in self._problem.shot_limits:
            limit.enforce(share, self._problem.take_turns)

    def _scale_and_round(self, subproblem: Subproblem, moving: bool) -> None:
        """Of the common factors on its times that do most for the goals, in their order of rank, take the cheapest."""
        shots, reach = subproblem.shots, 2 * self._parameters.hinge
        steps.use_allowed_sizes(shots)
        changes = np.linspace(-1, 1, 33)
        past_aims, past_margins = np.zeros(len(changes)), np.zeros((len(Rank), len(changes)))
        for constraint in self._problem.constraints_on[subproblem]:
            constraint.active.take_from(subproblem)
            if constraint.is_hard:
                now, raised = constraint.violation(), constraint.violation(subproblem, 1 + reach)
                violations = now + changes * (raised - now)
                past_margins[constraint.rank] += np.maximum(violations + constraint.margin, 0)
                past_aims += np.maximum(violations + constraint.aim, 0) ** 2
        minutes = np.maximum((1 + reach * changes[:, None]) * shots.minutes, shots.floor_min)
        doses_gy = shots.background_gy + minutes.astype(np.float32) @ shots.columns[:, 0]
        costs_cc = shots.penalty.cost_cc(doses_gy) + shots.prices.cost_cc(minutes)
        shots.set_minutes(minutes[np.lexsort([costs_cc, past_aims, *past_margins])[0]])
        round_to_steps(shots, moving)
