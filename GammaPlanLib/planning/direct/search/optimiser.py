"""The stages of a search. In each, the subproblems take turns, and then the multipliers follow."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from GammaPlanLib.planning.direct.constraints.base import Rank
from GammaPlanLib.planning.direct.model.subproblem import Subproblem
from GammaPlanLib.planning.direct.moves import steps
from GammaPlanLib.planning.direct.moves.rounding import round_to_steps
from GammaPlanLib.planning.direct.moves.simple_plans import try_simple_plans
from GammaPlanLib.planning.direct.search.problem import Problem, Step
from GammaPlanLib.support.progress import Progress

_HALFWAY_STEPS = 15  # of the progress bar; a usual search takes some forty steps, and a hard one an unknown number
_KEPT_POOLS = 15  # each takes some 10 MB, and is quickly made again
_WORTH_A_THREAD = 50_000  # shots times rows; smaller subproblems only queue for the interpreter


class Optimiser:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem, self._parameters, self._progress = problem, problem.parameters, progress
        self._steps = 0.0

    def choose(self, subproblems: Sequence[Subproblem], growth_steps: int) -> None:
        """Let shots in that may be as short as they like, and then make them deliverable by degrees."""
        self._set_deliverability(subproblems, 0.0)
        for _ in range(growth_steps):
            self._step(subproblems, steps.grow, "Choosing shots")
        sweeps = self._parameters.merging_sweeps
        for number in range(1, sweeps + 1):
            self._set_deliverability(subproblems, number / sweeps)
            self._step(subproblems, partial(steps.sweep, offering=number < sweeps), "Merging shots")
            self._keep_shot_limits(1 / (sweeps + 1 - number))
        self._step(subproblems, try_simple_plans, "Trying simple plans", updates=False)

    def improve(self, subproblems: Sequence[Subproblem], sweeps: int) -> None:
        """The last sweep offers no new shots, since it takes a sweep to judge them."""
        for number in range(1, sweeps + 1):
            self._step(subproblems, partial(steps.sweep, offering=number < sweeps), "Improving shots")
            self._keep_shot_limits(1.0)

    def move(self, subproblems: Sequence[Subproblem], times: int) -> None:
        for _ in range(times):
            self._step(subproblems, partial(steps.move, longest_mm=self._parameters.longest_move_mm), "Moving shots")

    def round(self, subproblems: Sequence[Subproblem]) -> None:
        """Onto the machine's steps, again and again for those whose goals the optimiser itself sees missed."""
        for _ in range(self._parameters.roundings):
            self._step(subproblems, partial(steps.move, longest_mm=self._parameters.last_move_mm), "Rounding")
            self._step(subproblems, self._scale_and_round, "Rounding", updates=False)
            if not (missed := self._problem.missed()):
                return
            for constraint in missed:
                constraint.update_multiplier()
            subproblems = self._problem.concerned_by(missed)

    def report(self, what: str, steps: float = 1.0) -> None:
        self._steps += steps
        self._progress(1 - 0.5 ** (self._steps / _HALFWAY_STEPS), what)

    def _step(self, subproblems: Sequence[Subproblem], step: Step, what: str, updates: bool = True) -> None:
        large = [one for one in subproblems if len(one.shots) * one.shots.rates.row_count > _WORTH_A_THREAD]
        together = large if updates and len(large) > 1 and self._problem.are_independent(subproblems) else []
        if together:
            self.report(what, len(together) / len(subproblems))
            self._problem.side_by_side(together, step)
        for subproblem in (one for one in subproblems if one not in together):
            self.report(what, 1 / len(subproblems))
            self._problem.in_turn(subproblem, step)
            if subproblem in self._problem.subproblems[_KEPT_POOLS:]:
                subproblem.forget_pool()
        concerned = (one for subproblem in subproblems for one in self._problem.constraints_on[subproblem])
        for constraint in dict.fromkeys(concerned) if updates else ():
            constraint.update_multiplier()

    def _set_deliverability(self, subproblems: Sequence[Subproblem], share: float) -> None:
        for subproblem in subproblems:
            steps.set_deliverability(subproblem.shots, self._problem.prices, share)

    def _keep_shot_limits(self, share: float) -> None:
        for limit in self._problem.shot_limits:
            limit.enforce(share, self._problem.in_turn)

    def _scale_and_round(self, subproblem: Subproblem) -> None:
        """Of the common factors on its times that do most for the goals, in their order of rank, take the cheapest."""
        shots, reach = subproblem.shots, 2 * self._parameters.hinge
        steps.use_allowed_sizes(shots)
        changes = np.linspace(-1, 1, 33)
        past_aims = np.zeros((len(Rank), len(changes)))
        for constraint in self._problem.constraints_on[subproblem]:
            constraint.leave(subproblem)
            if constraint.rank > Rank.WISH:
                now, raised = constraint.violation(), constraint.violation(subproblem, 1 + reach)
                past_aims[constraint.rank] += np.maximum(now + constraint.aim + changes * (raised - now), 0)
        minutes = np.maximum((1 + reach * changes[:, None]) * shots.minutes, shots.floor_min)
        doses_gy = shots.background_gy + minutes.astype(np.float32) @ shots.columns[:, 0]
        costs_cc = shots.penalty.cost_cc(doses_gy) + shots.prices.cost_cc(minutes)
        shots.set_minutes(minutes[np.lexsort([costs_cc, *past_aims])[0]])
        round_to_steps(shots)
