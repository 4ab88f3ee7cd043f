"""The one judge of goals, for the planners' checks and for the final figures alike."""

from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from GammaPlanLib.anatomy.cells import CellTree
from GammaPlanLib.anatomy.grid import Volume, bounds_of, widened
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.case.index_metrics import IndexMetric, IsodoseVolumes
from GammaPlanLib.case.metrics import DoseMetric, DoseToColdestCc
from GammaPlanLib.case.shot_metrics import DeparturesFromFractions
from GammaPlanLib.evaluation.earlier_dose import earlier_dose
from GammaPlanLib.evaluation.extremes import HOTTEST, extreme
from GammaPlanLib.evaluation.fields import Dose, GridField, ShotField
from GammaPlanLib.evaluation.plan_dose import NECROSIS_GY, dosed_box_mm, engine_of, half_dose_margin_mm, plan_dose
from GammaPlanLib.evaluation.samples import DoseSamples, Sampler
from GammaPlanLib.evaluation.surroundings import Surroundings, Territories
from GammaPlanLib.evaluation.verdict_text import shown_share
from GammaPlanLib.evaluation.verdicts import Verdict
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.threads import each

HOT_REACH_MM = 10.0  # from a focus
HOT_SHARE = 0.75  # of a target's maximum or its limit: the part in which hot spots are sought
OWN_PEAK_SHARE = 0.9  # of the prescription. Tissue that gets so much joins a target to its peak
PATH_POINTS = 50
SAME_DOSE = 1.0002  # two searches find one peak this closely, and it is to be one number


class Judge:
    """Keeps what does not depend on the plan: the structures' geometry, and the earlier dose."""

    def __init__(self, case: Case, engine: DoseEngine | None = None) -> None:
        self.case, self._engine = case, engine
        self.sampler = Sampler(case.outline.solid if case.outline else None)
        self.territories = Territories([target.ptv.solid for target in case.targets], self.sampler)
        self.earlier = earlier_dose(case)

    def judged(self, plan: Plan, rough: bool = False) -> "Judgement":
        """Given an engine, the plan must be in that engine's frame.

        A rough judgement is for a planner's early checks: about twice as quick, and good to 1 % of the highest dose.
        """
        engine = self._engine or engine_of(self.case, plan)
        field = ShotField(engine, plan, dosed_box_mm(self.case), rough=rough)
        field.fractions = self.case.fractions_for_eqd2 or plan.fractions
        return Judgement(self, Dose(shots=(field,)), plan)

    def round_targets_mm(self, plan: Plan) -> Floats:
        """A box that holds the targets' fall-off and the shots, and so every hot spot."""
        boxes_mm = [widened(t.ptv.solid.bounds_mm, half_dose_margin_mm(t.ptv.volume_cc)) for t in self.case.targets]
        boxes_mm += [widened(np.array([shot.position_lps_mm] * 2), HOT_REACH_MM) for shot in plan.shots]
        return bounds_of(np.vstack(boxes_mm))

    def judged_dose(self, dose: Volume) -> "Judgement":
        protocol = self.case.protocol
        fractions = self.case.fractions_for_eqd2 or (None if protocol.has_unlike_fractions else protocol.fractions)
        return Judgement(self, Dose(grids=(GridField(dose, fractions),)), None)

    def nearest_target(self, points_mm: Floats) -> Integers:
        """For each point, a place in `case.targets`."""
        return self.territories.nearest(points_mm)

    def levels_gy(self, shape: Shape) -> list[float]:
        """The doses at which a goal reads the histogram of a shape."""
        points = [goal.curve_point for goal in self.case.goals if goal.shape is shape]
        return sorted({point.level_gy for point in points if point and 0 < point.hot_mm3 < shape.volume_mm3})

    def isodoses_gy(self, target: Target) -> list[float]:
        """Those whose volumes are reported."""
        level_gy = target.prescription_gy * self.case.protocol.coverage_level
        return [level_gy, level_gy / 2, *[NECROSIS_GY] * self.case.is_single_dose]


class Judgement:
    """One dose in one case. Each structure is sampled when it is first asked for."""

    def __init__(self, judge: Judge, dose: Dose, plan: Plan | None) -> None:
        self.judge, self.case, self.dose, self.plan = judge, judge.case, dose, plan
        self._samples: dict[tuple[Shape, Dose, bool], DoseSamples] = {}
        self._hot: dict[str, DoseSamples] = {}
        self._around: dict[str, DoseSamples] = {}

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

    def dose_at(self, points_mm: Floats) -> Floats:
        """The new dose alone."""
        return self.dose.at(points_mm)

    def dose_grid(self) -> Volume:
        """The dose of the shots on the grid that is written and drawn."""
        (field,) = self.dose.shots
        return plan_dose(self.case, field.plan, engine=field.engine, nested=None if field.is_rough else field.nested)

    def dose_of(self, goal: Goal) -> Dose:
        """Organs are judged on the sum of all treatments."""
        dose = self.dose + self.judge.earlier if goal.scope is Scope.ORGAN else self.dose
        return dose.in_eqd2(goal.alpha_beta_gy) if goal.alpha_beta_gy and dose.knows_its_fractions else dose

    def samples(self, goal: Goal) -> DoseSamples:
        """Of a goal on dose."""
        if goal.shape is None:
            raise ValueError(f"The goal '{goal}' is on shots or an index, and has no samples")
        if goal.scope is Scope.AROUND_TARGET:
            return self.hot_part(self.case.targets[self._number_of(goal.target)])
        is_coverage = goal.scope is not Scope.ORGAN and not goal.is_upper_limit
        return self.sampled(goal.shape, self.dose_of(goal), in_head=is_coverage)

    def sampled(self, shape: Shape, dose: Dose | None = None, in_head: bool = False) -> DoseSamples:
        """In the new dose, unless another is given. `in_head` is for coverage: air is never covered."""
        dose, sampler = dose or self.dose, self.judge.sampler
        key = (shape, dose, in_head and bool(dose.shots and sampler.outside_head(shape)))
        if key not in self._samples:
            self._samples[key] = sampler.sample(shape, dose, self.judge.levels_gy(shape), in_head=key[2])
        return self._samples[key]

    def hot_part(self, target: Target) -> DoseSamples:
        """The hottest of the target and of all that is nearest to it. Of its histogram only the top holds."""
        own, number = self.sampled(target.ptv.solid), self._number_of(target.name)
        if own.dvh is None or number in self.judge.territories.hosts:
            return own
        if target.name not in self._hot:
            filling = self._hot_surroundings.of_target(number, self._hot_gy(target))
            extremes = [*own.extremes, (np.array(own.coldest_mm), 0.0)]  # so that the histogram starts at no dose
            if any((dosed.dose_gy + dosed.reach_gy).max() > own.dvh.max_gy for dosed in filling):
                point_mm, dose_gy = extreme(self._space.shape, self.dose, filling, HOTTEST)
                extremes += [(point_mm, dose_gy)] if dose_gy > SAME_DOSE * own.dvh.max_gy else []
            self._hot[target.name] = DoseSamples(filling, extremes, own.unknown_percent)
        return self._hot[target.name]

    def around(self, target: Target) -> DoseSamples:
        """The target with all that is nearest to it. Its histogram holds at its `isodoses_gy`, and at the top."""
        hot, number = self.hot_part(target), self._number_of(target.name)
        if hot.dvh is None or number in self.judge.territories.hosts:
            return hot
        if target.name not in self._around:
            levels_gy = self.judge.isodoses_gy(target)
            filling = self._surroundings.of_target(number, min(levels_gy), levels_gy)
            self._around[target.name] = DoseSamples(filling, hot.extremes, hot.unknown_percent)
        return self._around[target.name]

    def isodose_volumes(self, target: Target) -> IsodoseVolumes | None:
        """None if the dose is known nowhere in the target."""
        own, around = self.sampled(target.ptv.solid, in_head=True).dvh, self.around(target).dvh
        if own is None or around is None:
            return None
        level_gy = self.judge.isodoses_gy(target)[0]
        covered_mm3 = own.mm3_at(level_gy)
        isodose_mm3 = max(around.mm3_at(level_gy), covered_mm3)
        return IsodoseVolumes(own.volume_mm3, covered_mm3, isodose_mm3, around.mm3_at(level_gy / 2))

    def sample_surroundings(self) -> None:
        """Of all targets, side by side on several cores."""
        if self._hot_surroundings and self._surroundings:  # made before the threads need them
            each(self.around, self.case.targets)

    def edge_gy(self, target: Target) -> float:
        """Up to this dose the faces of a given grid cut a target's isodoses. Zero if they cut none that is reported."""
        dose_gy, owners = self._on_faces
        return float(dose_gy[owners == self._number_of(target.name)].max(initial=0))

    def shots_of(self, target_name: str | None) -> list[Shot]:
        """Those nearest to a target, or all. A shot in two targets is the first one's."""
        shots = list(self.plan.shots) if self.plan else []
        if target_name is None:
            return shots
        return [shots[n] for n in np.flatnonzero(self._shot_owners == self._number_of(target_name))]

    def shots_setting_days_of(self, target_name: str) -> list[Shot]:
        """Those on whose days a target is treated."""
        groups = self.judge.territories.treated_together([self.case.fractions_of(t) for t in self.case.targets])
        return list(compress(self.shots_of(None), groups[self._shot_owners] == groups[self._number_of(target_name)]))

    @cached_property
    def _shot_owners(self) -> Integers:
        return self.judge.nearest_target(np.array([shot.position_lps_mm for shot in self.shots_of(None)]))

    @cached_property
    def _on_faces(self) -> tuple[Floats, Integers]:
        points_mm, dose_gy = self.dose.grids[0].on_faces(self._lowest_gy) if self.dose.grids else (np.empty(0),) * 2
        return dose_gy, self.judge.territories.nearest(points_mm, with_nested=False)

    @property
    def _lowest_gy(self) -> float:
        return min(min(self.judge.isodoses_gy(target)) for target in self.case.targets)

    @cached_property
    def _surroundings(self) -> Surroundings:
        return Surroundings(self._space, self.dose, self.judge.territories, self._lowest_gy)

    @cached_property
    def _hot_surroundings(self) -> Surroundings:
        lowest_gy = min(map(self._hot_gy, self.case.targets))
        box_mm = self.judge.round_targets_mm(self.plan) if self.plan else None
        return Surroundings(self._space, self.dose, self.judge.territories, lowest_gy, box_mm)

    def _hot_gy(self, target: Target) -> float:
        """Round a target that is left cold, only its lowest isodose counts as a hot spot."""
        dvh = self.sampled(target.ptv.solid).dvh
        limits_gy = [g.limit for g in self.case.goals if g.scope is Scope.AROUND_TARGET and g.target == target.name]
        return HOT_SHARE * max(min([*limits_gy, dvh.max_gy if dvh else 0.0]), min(self.judge.isodoses_gy(target)))

    @property
    def _space(self) -> CellTree:
        return self.judge.sampler.tree(self.dose.grids[0].box if self.dose.grids else self.dose.shots[0].engine.outline)

    def _number_of(self, target_name: str | None) -> int:
        return next(number for number, target in enumerate(self.case.targets) if target.name == target_name)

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
            positions_mm = np.array([shot.position_lps_mm for shot in shots])
            shots = list(compress(shots, self.judge.territories.claims(self._number_of(goal.target), positions_mm)))
        return Verdict.on(goal, goal.metric.of_course(replace(self.plan, shots=tuple(shots))), note)

    def _accounted_for(self, verdict: Verdict) -> Verdict:
        if verdict.goal.slip:
            return Verdict.unknown(verdict.goal, f"it is refused as it is written. {verdict.goal.slip}")
        if verdict.goal.scope is Scope.ORGAN and self.omissions:
            return Verdict.unknown(verdict.goal, "an earlier treatment that a plan records is not counted as it was.")
        return verdict

    def _dose_verdict(self, goal: Goal, metric: DoseMetric) -> Verdict:
        if goal.alpha_beta_gy and not self.dose.knows_its_fractions:
            return Verdict.unknown(
                goal, "EQD2 needs the dose of each fraction, and they differ. Judge the plan itself."
            )
        if goal.alpha_beta_gy and not self.dose_of(goal).knows_its_fractions:
            return Verdict.unknown(
                goal, "EQD2 needs the number of fractions of each earlier dose (--earlier-fractions)."
            )
        assert goal.shape
        dose, samples = self.dose_of(goal), self.samples(goal)
        if samples.unknown_percent or samples.dvh is None:
            grid = "the dose grid" if dose.grids == self.dose.grids else "the grid of a dose"
            return Verdict.unknown(goal, f"{shown_share(samples.unknown_percent)} % lies beyond {grid}.")
        if goal.scope is Scope.ORGAN and (blank_percent := self.judge.sampler.blank_percent(goal.shape, dose)):
            where = "lies outside the head outline, where a given dose was not calculated."
            return Verdict.unknown(goal, f"{shown_share(blank_percent)} % {where}")
        if goal.scope is Scope.AROUND_TARGET and not goal.is_upper_limit and not self._owns_its_peak(goal):
            note = "This is the target's own maximum. The hottest point of the dose lies elsewhere."
            own = self.sampled(goal.shape).dvh
            return Verdict.on(goal, own.max_gy if own else None, note)
        end = "highest" if isinstance(metric, DoseToColdestCc) else "lowest"
        reason = metric.why_meaningless(goal.shape.volume_mm3)
        return Verdict.on(
            goal, metric.of(samples.dvh), reason and f"{reason} Its {end} dose stands in for {goal.measure}."
        )

    def _index_verdict(self, goal: Goal, metric: IndexMetric) -> Verdict:
        number = self._number_of(goal.target)
        target = self.case.targets[number]
        if target.is_prescribed_to_maximum or number in self.judge.territories.hosts:
            return Verdict.unknown(goal, "the target has no isodose of its own, and so no indices.")
        volumes, lowest_gy = self.isodose_volumes(target), metric.lowest_level * self.judge.isodoses_gy(target)[0]
        if volumes is None or self.around(target).unknown_percent or self.edge_gy(target) >= lowest_gy:
            return Verdict.unknown(goal, "the dose grid cuts the target, or the isodose on which the index rests.")
        if not volumes.isodose_mm3:
            return Verdict.unknown(goal, "the dose nowhere reaches the covering isodose.")
        return Verdict.on(goal, metric.of(volumes))

    def _owns_its_peak(self, goal: Goal) -> bool:
        """A maximum that is asked for must be the target's own, and not that of a shot somewhere else."""
        target = self.case.targets[self._number_of(goal.target)]
        own_mm, peak_mm = self.sampled(target.ptv.solid).hottest_mm, self.hot_part(target).hottest_mm
        path_gy = self.dose.at(np.linspace(own_mm, peak_mm, PATH_POINTS))
        return own_mm == peak_mm or bool(path_gy.min() >= OWN_PEAK_SHARE * target.prescription_gy)
