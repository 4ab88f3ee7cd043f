"""The protocol's goals in the planner's terms, each with a correction learnt from the full dose."""

from dataclasses import dataclass, field

import numpy as np

from GammaPlanLib.anatomy.shape import Samples, Shape
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.case.case import Case, Organ, Target
from GammaPlanLib.evaluation.targets import in_any_organ
from GammaPlanLib.planning.direct.sketch import distances_mm, evenly_mm, spread
from GammaPlanLib.planning.direct.tuning import Tuning
from GammaPlanLib.support.arrays import Floats

EDGE_FROM_PERCENT = 85.0  # a PTV goal this high puts its isodose on the surface
# A lowered limit is pressed hard, and a plan of a family has one round in which to learn that.
LOWERED_LIMIT_SHIFT, UNCOVERING_LIMIT_SHIFT = 0.022, 0.04
PRESSED_COVERAGE_GAIN, PRESSED_CEILING_GAIN = 2.0, 4.0
CAUTION = 0.003  # a plan that is changed and checked only once needs more margin
KEPT_HEADROOM = 1.05  # where coverage is kept inside an organ, the dose may rise this far above the covering level


def _no_points() -> Floats:
    return np.zeros((0, 3))


@dataclass(eq=False, kw_only=True)
class Demand:
    level_gy: float
    shift: float = 0.0  # a share of the level, by which the optimiser aims past it
    gain: float = 1.0  # on its penalty
    checks: int = 0
    offenders_mm: Floats = field(default_factory=_no_points)  # where the full dose broke it


@dataclass(eq=False, kw_only=True)
class Coverage(Demand):
    """At least `percent` of a structure, or of a PTV's part inside organs, gets the level."""

    target: Target
    structure: Structure
    percent: float
    on_edge: bool = False  # its isodose is the one that follows the PTV's surface
    overlap: Samples | None = None
    kept_mm: Floats = field(default_factory=_no_points)  # the part of the overlap that is to be covered

    @property
    def aim_gy(self) -> float:
        return self.level_gy * (1 + self.shift)

    @property
    def is_nearly_whole(self) -> bool:
        """Then a few cold points decide."""
        return self.percent > 99


@dataclass(eq=False, kw_only=True)
class Limit(Demand):
    @property
    def aim_gy(self) -> float:
        return self.level_gy * (1 - self.shift)


@dataclass(eq=False, kw_only=True)
class Ceiling(Limit):
    """The hottest point in or round a target: the protocol's goal or the style's wish, whichever is lower."""

    target: Target


@dataclass(eq=False, kw_only=True)
class OrganLimit(Limit):
    organ: Organ
    volume_mm3: float | None  # the hottest part that may exceed the level; None limits the mean
    misses: int = 0
    yields: bool  # to coverage that the protocol keeps in the overlap
    held: Shape | None = None  # the part of the organ in which every point must keep the level
    watched_mm: Floats = field(default_factory=_no_points)
    skin_mm: Floats = field(default_factory=_no_points)  # watched too, where the limit costs coverage


@dataclass(eq=False)
class Demands:
    coverage: list[Coverage]
    ceilings: list[Ceiling]
    organs: list[OrganLimit]

    def learn_from(self, other: "Demands", same_goals: bool) -> None:
        """Take over where the dose runs hot and cold, and for the same goals the corrections too."""
        known = {_identity(old): old for old in (*other.coverage, *other.ceilings, *other.organs)}
        for demand in (*self.coverage, *self.ceilings, *self.organs):
            if old := known.get(_identity(demand)):
                demand.checks, demand.offenders_mm = old.checks, old.offenders_mm
                if same_goals:
                    demand.shift, demand.gain = old.shift + CAUTION, old.gain
                if isinstance(demand, OrganLimit) and isinstance(old, OrganLimit):
                    demand.held, demand.watched_mm, demand.skin_mm = old.held, old.watched_mm, old.skin_mm
                    if demand.level_gy < old.level_gy:
                        self._brace_for(demand)

    def _brace_for(self, lowered: OrganLimit) -> None:
        uncovers = lowered.level_gy < 1.03 * min(demand.level_gy for demand in self.coverage)
        lowered.shift = UNCOVERING_LIMIT_SHIFT if uncovers else LOWERED_LIMIT_SHIFT
        for demand in self.coverage:
            demand.gain = PRESSED_COVERAGE_GAIN
        for ceiling in self.ceilings:
            ceiling.gain = PRESSED_CEILING_GAIN


def _identity(demand: Demand) -> tuple[object, ...]:
    if isinstance(demand, OrganLimit):
        return demand.organ.name, demand.volume_mm3
    if isinstance(demand, Coverage):
        return demand.target.name, demand.structure.name, demand.level_gy, demand.overlap is None
    assert isinstance(demand, Ceiling)
    return (demand.target.name,)


def demands_of(case: Case, tuning: Tuning) -> Demands:
    coverage = [demand for target in case.targets for demand in _coverage(case, target)]
    organs = [demand for organ in case.organs for demand in _organ_limits(organ, coverage, tuning)]
    return Demands(coverage, [_ceiling(target, tuning) for target in case.targets], organs)


def _coverage(case: Case, target: Target) -> list[Coverage]:
    goals, prescription_gy = target.goals, target.prescription_gy
    wanted: dict[tuple[Structure, float], float] = {}
    for structure, share, percent in (
        (target.gtv or target.ptv, 1.0, goals.gtv_v100_percent),
        (target.ptv, 1.0, goals.ptv_v100_percent),
        (target.ptv, 0.95, goals.ptv_v95_percent),
    ):
        if percent:
            wanted[structure, share] = max(percent, wanted.get((structure, share), 0))
    if target.gtv and target.gtv.volume_cc > 0.99 * target.ptv.volume_cc and goals.gtv_v100_percent:  # no margin
        wanted[target.ptv, 1.0] = max(goals.gtv_v100_percent, wanted.get((target.ptv, 1.0), 0))
    found = [
        Coverage(level_gy=share * prescription_gy, target=target, structure=structure, percent=percent)
        for (structure, share), percent in wanted.items()
    ]
    on_ptv = [demand for demand in found if demand.structure is target.ptv and demand.percent >= EDGE_FROM_PERCENT]
    if not on_ptv:  # the edge is still drawn on the surface, but no share of it is owed
        level_gy = case.protocol.coverage_level * prescription_gy
        on_ptv = [Coverage(level_gy=level_gy, target=target, structure=target.ptv, percent=0.0)]
        found += on_ptv
    max(on_ptv, key=lambda demand: demand.level_gy).on_edge = True
    return found + _kept_overlap(case, target)


def _kept_overlap(case: Case, target: Target) -> list[Coverage]:
    """The part of the overlap that is kept is the one nearest to the rest of the target."""
    percent = target.goals.overlap_coverage_percent
    if not percent:
        return []
    samples = target.ptv.solid.samples()
    inside = in_any_organ(case, samples.points_mm)
    if not inside.any():
        return []
    overlap = Samples(samples.points_mm[inside], samples.mm3[inside])
    points_mm = evenly_mm(overlap.points_mm, 1500)
    rest_mm = samples.points_mm[~inside] if not inside.all() else points_mm.mean(axis=0, keepdims=True)
    depth_mm = distances_mm(points_mm, rest_mm[spread(len(rest_mm), 8000)])
    level_gy = case.protocol.coverage_level * target.prescription_gy
    kept_mm = points_mm[depth_mm <= np.percentile(depth_mm, percent)]
    return [
        Coverage(
            level_gy=level_gy, target=target, structure=target.ptv, percent=percent, overlap=overlap, kept_mm=kept_mm
        )
    ]


def _ceiling(target: Target, tuning: Tuning) -> Ceiling:
    """The style keeps the dose low even where the protocol allows more."""
    aim_gy, level_gy = tuning.ceiling * target.prescription_gy, tuning.hottest * target.prescription_gy
    goal_gy = target.goals.max_gy
    if goal_gy is not None and goal_gy < level_gy:
        aim_gy, level_gy = min(aim_gy, goal_gy - 0.35 * abs(goal_gy - target.prescription_gy)), goal_gy
    return Ceiling(level_gy=level_gy, shift=1 - aim_gy / level_gy, target=target)


def _organ_limits(organ: Organ, coverage: list[Coverage], tuning: Tuning) -> list[OrganLimit]:
    limits = organ.limits
    kept = [demand for demand in coverage if organ.structure.solid.contains(demand.kept_mm).any()]
    needed_gy = max((KEPT_HEADROOM * demand.level_gy for demand in kept), default=0.0)
    pairs = [(limits.max_gy, 1.0), (limits.mean_gy, None)]
    pairs += [(limit.max_gy, 1000 * limit.volume_cc) for limit in limits.dose_to_volume]
    return [
        OrganLimit(
            level_gy=level_gy,
            shift=tuning.organ_margin + 0.005,
            organ=organ,
            volume_mm3=volume_mm3,
            yields=level_gy < needed_gy,
        )
        for level_gy, volume_mm3 in pairs
        if level_gy is not None
    ]
