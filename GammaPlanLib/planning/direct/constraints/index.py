"""A goal on an index of a target. Its multiplier raises the prices of those terms of the cost that set the index."""

from collections.abc import Sequence
from dataclasses import replace

from GammaPlanLib.case.goals import Goal
from GammaPlanLib.case.index_metrics import ConformityIndex, GradientIndex, PaddickIndex
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.planning.direct.constraints.base import Constraint, Rank
from GammaPlanLib.planning.direct.model.objective import Term
from GammaPlanLib.planning.direct.model.subproblem import Cost, Subproblem
from GammaPlanLib.planning.direct.parameters import Parameters

# A bound from the other side asks for a worse plan. It is judged, and drives nothing.
DRIVEN_TERMS = {
    (PaddickIndex(), ">="): ("missed", "spilt", "skirt"),
    (ConformityIndex(), "<="): ("spilt", "skirt"),
    (GradientIndex(), "<="): ("half",),
}


class IndexConstraint(Constraint):
    """Only a check knows an index, so the multiplier follows the checks, and not the optimiser's steps."""

    def __init__(self, goal: Goal, rank: Rank, subproblems: Sequence[Subproblem], parameters: Parameters) -> None:
        super().__init__(goal, rank, subproblems, parameters)
        self.margin = parameters.target_margin
        self.aim = parameters.aim * self.margin + self.hinge / 2
        self._terms = next(terms for key, terms in DRIVEN_TERMS.items() if key == (goal.metric, goal.relation))
        self._checked = -self.aim

    def true_violation(self, check: Judgement) -> float:
        value = check.verdict(self.goal).value
        return -self.aim if value is None else self.sign * (value / self.goal.limit - 1)

    def linearise(self, check: Judgement) -> None:
        self._checked = self.true_violation(check)
        super().update_multiplier()
        self.multiplier = max(self.multiplier, 1.0)

    def violation(self, scaled: Subproblem | None = None, factor: float = 1.0) -> float:
        return self._checked

    def update_multiplier(self) -> None:
        pass

    def add_to(self, cost: Cost, subproblem: Subproblem) -> None:
        for term, hinges in cost.hinges.items():
            if isinstance(term, Term) and term.target == self.goal.target and term.kind in self._terms:
                cost.hinges[term] = replace(hinges, cc_per_gy=self.multiplier * hinges.cc_per_gy)
