"""One dose in the structures of one case, and round its targets."""

from functools import cached_property
from itertools import compress

import numpy as np

from GammaPlanLib.anatomy.cells import CellTree
from GammaPlanLib.anatomy.grid import Volume, bounds_of, widened
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.case.goals import Scope
from GammaPlanLib.case.index_metrics import IsodoseVolumes
from GammaPlanLib.evaluation.extremes import HOTTEST, extreme
from GammaPlanLib.evaluation.fields import Dose
from GammaPlanLib.evaluation.plan_dose import NECROSIS_GY, half_dose_margin_mm, plan_dose
from GammaPlanLib.evaluation.samples import DoseSamples, Sampler
from GammaPlanLib.evaluation.surroundings import Surroundings, Territories
from GammaPlanLib.physics.shots import Plan, Shot, positions_of
from GammaPlanLib.support.arrays import Floats, Integers
from GammaPlanLib.support.threads import each

HOT_REACH_MM = 10.0  # from a focus
HOT_SHARE = 0.75  # of a target's maximum or its limit: the part in which hot spots are sought
SAME_DOSE = 1.0002  # two searches find one peak this closely, and it is to be one number
OWN_PEAK_SHARE = 0.9  # of the prescription. Tissue that gets so much joins a target to its peak
PATH_POINTS = 50


class CaseGeometry:
    """Where and at which doses a case is sampled. None of it depends on the plan."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.sampler = Sampler(case.outline.solid if case.outline else None)
        self.territories = Territories([target.ptv.solid for target in case.targets], self.sampler)

    def round_targets_mm(self, plan: Plan) -> Floats:
        """A box that holds the targets' fall-off and the shots, and so every hot spot."""
        boxes_mm = [widened(t.ptv.solid.bounds_mm, half_dose_margin_mm(t.ptv.volume_cc)) for t in self.case.targets]
        boxes_mm += [widened(np.array([shot.position_lps_mm] * 2), HOT_REACH_MM) for shot in plan.shots]
        return bounds_of(np.vstack(boxes_mm))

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
        return [level_gy, level_gy / 2, NECROSIS_GY] if self.case.is_single_dose else [level_gy, level_gy / 2]


class CaseDose:
    """Each structure is sampled when it is first asked for."""

    def __init__(self, judge: CaseGeometry, dose: Dose, plan: Plan | None) -> None:
        self.judge, self.case, self.dose, self.plan = judge, judge.case, dose, plan
        self._samples: dict[tuple[Shape, Dose, bool], DoseSamples] = {}
        self._hot: dict[str, DoseSamples] = {}
        self._around: dict[str, DoseSamples] = {}

    def dose_at(self, points_mm: Floats) -> Floats:
        """The new dose alone."""
        return self.dose.at(points_mm)

    def dose_grid(self) -> Volume:
        """The dose of the shots on the grid that is written and drawn."""
        (field,) = self.dose.shots
        return plan_dose(self.case, field.plan, engine=field.engine, nested=None if field.is_rough else field.nested)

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

    def owns_its_peak(self, target: Target) -> bool:
        """A maximum that is asked for must be the target's own, and not that of a shot somewhere else."""
        own_mm, peak_mm = self.sampled(target.ptv.solid).hottest_mm, self.hot_part(target).hottest_mm
        path_gy = self.dose.at(np.linspace(own_mm, peak_mm, PATH_POINTS))
        return own_mm == peak_mm or bool(path_gy.min() >= OWN_PEAK_SHARE * target.prescription_gy)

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
        return self.judge.nearest_target(positions_of(self.shots_of(None)))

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
