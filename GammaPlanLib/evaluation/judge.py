"""The one judge of goals, for the planners' checks and for the final figures alike."""

from dataclasses import replace
from functools import cached_property
from itertools import compress

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.case.index_metrics import IndexMetric
from GammaPlanLib.case.metrics import DoseMetric, DoseToColdestCc
from GammaPlanLib.case.shot_metrics import DeparturesFromFractions
from GammaPlanLib.evaluation.case_dose import CaseDose, CaseGeometry
from GammaPlanLib.evaluation.earlier_dose import earlier_dose
from GammaPlanLib.evaluation.fields import Dose
from GammaPlanLib.evaluation.grid_field import GridField
from GammaPlanLib.evaluation.plan_dose import dosed_box_mm, engine_of
from GammaPlanLib.evaluation.samples import DoseSamples
from GammaPlanLib.evaluation.shot_field import ShotField
from GammaPlanLib.evaluation.verdict_text import shown_share
from GammaPlanLib.evaluation.verdicts import Verdict
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.shots import Plan, positions_of
from GammaPlanLib.support.threads import each

_NEEDS_DAYS = "EQD2 needs the dose of each fraction, and they differ. Judge the plan itself."
_NEEDS_EARLIER_FRACTIONS = "EQD2 needs the number of fractions of each earlier dose (--earlier-fractions)."


class Judge(CaseGeometry):
    """Keeps what does not depend on the plan: the structures' geometry, and the earlier dose."""

    def __init__(self, case: Case, engine: DoseEngine | None = None) -> None:
        super().__init__(case)
        self._engine, self.earlier = engine, earlier_dose(case)

    def judged(self, plan: Plan, rough: bool = False) -> "Judgement":
        """Given an engine, the plan must be in that engine's frame.

        A rough judgement is for a planner's early checks: about twice as quick, and good to 1 % of the highest dose.
        """
        engine = self._engine or engine_of(self.case, plan)
        field = ShotField(engine, plan, dosed_box_mm(self.case), rough=rough)
        field.fractions = self.case.fractions_for_eqd2 or plan.fractions
        return Judgement(self, Dose(shots=(field,)), plan)

    def judged_dose(self, dose: Volume) -> "Judgement":
        protocol = self.case.protocol
        fractions = self.case.fractions_for_eqd2 or (None if protocol.has_unlike_fractions else protocol.fractions)
        return Judgement(self, Dose(grids=(GridField(dose, fractions),)), None)


class Judgement(CaseDose):
    """The verdicts on one dose."""

    judge: Judge

    @cached_property
    def verdicts(self) -> tuple[Verdict, ...]:
        """In the order of `case.goals_on`. A figure decides nothing where something given has not gone into it."""
        return tuple(map(self._accounted_for, self.measured))

    @cached_property
    def omissions(self) -> list[str]:
        return self.case.omissions(self.plan)

    @cached_property
    def measured(self) -> tuple[Verdict, ...]:
        """By the figures alone, as a planner needs them."""
        goals = self.case.goals_on(self.plan)
        on_shapes = {(g.shape, self.dose_of(g)) for g in goals if g.shape}
        each(lambda pair: self.sampled(*pair), sorted(on_shapes, key=lambda pair: -pair[0].volume_mm3))
        names = {goal.target for goal in goals if goal.scope is Scope.AROUND_TARGET}
        if names and self._hot_surroundings:  # made before the threads need it
            each(self.hot_part, [target for target in self.case.targets if target.name in names])
        return tuple(map(self.verdict, goals))

    def dose_of(self, goal: Goal) -> Dose:
        """Organs are judged on the sum of all treatments."""
        dose = self.dose + self.judge.earlier if goal.scope is Scope.ORGAN else self.dose
        return dose.in_eqd2(goal.alpha_beta_gy) if goal.alpha_beta_gy and dose.knows_its_fractions else dose

    def samples(self, goal: Goal) -> DoseSamples:
        """Of a goal on dose."""
        if goal.shape is None:
            raise ValueError(f"The goal '{goal}' is on shots or an index, and has no samples")
        if goal.scope is Scope.AROUND_TARGET:
            return self.hot_part(self._target_of(goal))
        is_coverage = goal.scope is not Scope.ORGAN and not goal.is_upper_limit
        return self.sampled(goal.shape, self.dose_of(goal), in_head=is_coverage)

    def verdict(self, goal: Goal) -> Verdict:
        if isinstance(goal.metric, DoseMetric):
            return self._dose_verdict(goal, goal.metric)
        if isinstance(goal.metric, IndexMetric):
            return self._index_verdict(goal, goal.metric)
        if self.plan is None:
            return Verdict.unknown(goal, "a dose holds no shots. Judge the plan itself, or leave this goal out.")
        shots, note = list(self.plan.shots), ""
        if goal.target and isinstance(goal.metric, DeparturesFromFractions):
            shots = self.shots_setting_days_of(goal.target)
            note = "" if shots else "It has no shot of its own. A shot inside two targets is that of the first listed."
        elif goal.target:
            positions_mm = positions_of(shots)
            shots = list(compress(shots, self.judge.territories.claims(self._number_of(goal.target), positions_mm)))
        return Verdict.on(goal, goal.metric.of_course(replace(self.plan, shots=tuple(shots))), note)

    def _target_of(self, goal: Goal) -> Target:
        return self.case.targets[self._number_of(goal.target)]

    def _accounted_for(self, verdict: Verdict) -> Verdict:
        if verdict.goal.slip:
            return Verdict.unknown(verdict.goal, f"it is refused as it is written. {verdict.goal.slip}")
        if verdict.goal.scope is Scope.ORGAN and self.omissions:
            return Verdict.unknown(verdict.goal, "an earlier treatment that a plan records is not counted as it was.")
        return verdict

    def _dose_verdict(self, goal: Goal, metric: DoseMetric) -> Verdict:
        assert goal.shape
        dose = self.dose_of(goal)
        if goal.alpha_beta_gy and not dose.knows_its_fractions:
            return Verdict.unknown(goal, _NEEDS_EARLIER_FRACTIONS if self.dose.knows_its_fractions else _NEEDS_DAYS)
        samples = self.samples(goal)
        if samples.unknown_percent or samples.dvh is None:
            grid = "the dose grid" if dose.grids == self.dose.grids else "the grid of a dose"
            return Verdict.unknown(goal, f"{shown_share(samples.unknown_percent)} % lies beyond {grid}.")
        if goal.scope is Scope.ORGAN and (blank_percent := self.judge.sampler.blank_percent(goal.shape, dose)):
            where = "lies outside the head outline, where a given dose was not calculated."
            return Verdict.unknown(goal, f"{shown_share(blank_percent)} % {where}")
        asks_for_a_peak = goal.scope is Scope.AROUND_TARGET and not goal.is_upper_limit
        if asks_for_a_peak and not self.owns_its_peak(self._target_of(goal)):
            note = "This is the target's own maximum. The hottest point of the dose lies elsewhere."
            own = self.sampled(goal.shape).dvh
            return Verdict.on(goal, own.max_gy if own else None, note)
        end = "highest" if isinstance(metric, DoseToColdestCc) else "lowest"
        reason = metric.why_meaningless(goal.shape.volume_mm3)
        note = f"{reason} Its {end} dose stands in for {goal.measure}." if reason else ""
        return Verdict.on(goal, metric.of(samples.dvh), note)

    def _index_verdict(self, goal: Goal, metric: IndexMetric) -> Verdict:
        target, number = self._target_of(goal), self._number_of(goal.target)
        if target.is_prescribed_to_maximum or number in self.judge.territories.hosts:
            return Verdict.unknown(goal, "the target has no isodose of its own, and so no indices.")
        volumes, lowest_gy = self.isodose_volumes(target), metric.lowest_level * self.judge.isodoses_gy(target)[0]
        if volumes is None or self.around(target).unknown_percent or self.edge_gy(target) >= lowest_gy:
            return Verdict.unknown(goal, "the dose grid cuts the target, or the isodose on which the index rests.")
        if not volumes.isodose_mm3:
            return Verdict.unknown(goal, "the dose nowhere reaches the covering isodose.")
        return Verdict.on(goal, metric.of(volumes))
