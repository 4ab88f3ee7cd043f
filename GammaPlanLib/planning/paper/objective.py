"""The terms of the SDO objective: where dose is looked at, what it should be, and how much that matters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.anatomy.region import Region
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.case.goals import Goal, Relation, Scope
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.planning.goal_dose import DoseScale, can_be_planned, earlier_gy
from GammaPlanLib.planning.paper.points import PointDrawer
from GammaPlanLib.planning.paper.sdo import Penalty
from GammaPlanLib.planning.paper.weights import FALL_OFF_MM, TARGET_BAND, WITH_OVERLAP, WITHOUT_OVERLAP, Weights
from GammaPlanLib.support.arrays import Floats

NO_LIMIT_GY = 1e6
_ORGAN_POINTS = 1500
_MEAN_POINTS = 400
_POINT_MM3 = 1.0  # a limit on no more than this is one on the hottest point
_ABOVE_LEVEL = 0.015  # of the prescription
_BELOW_LIMIT = 0.985  # a quadratic penalty always lets a little dose through


@dataclass(frozen=True, eq=False)
class Term:
    """A weight times the mean square of the relative dose beyond a level, at some points."""

    points_mm: Floats
    unit_gy: float  # the dose that counts as 1
    under_gy: Floats | float = 0.0
    under_weight: float = 0.0
    over_gy: Floats | float = NO_LIMIT_GY
    over_weight: float = 0.0
    goal: Goal | None = None  # that it serves
    of_mean: bool = False  # the penalty is on the points' mean dose
    of_organ: bool = False

    @property
    def size(self) -> int:
        return 1 if self.of_mean else len(self.points_mm)


def penalty_of(terms: Sequence[Term]) -> Penalty:
    def column(field: str, per_unit: bool = False) -> Floats:
        return np.concatenate(
            [np.broadcast_to(getattr(t, field) / (t.size * t.unit_gy**2 if per_unit else 1), t.size) for t in terms]
        )

    return Penalty(column("under_gy"), column("under_weight", True), column("over_gy"), column("over_weight", True))


def terms_of(case: Case, regions: Sequence[Region]) -> list[Term]:
    """The paper's terms and one for each goal on dose. A goal that asks for more dose to an organ gets none."""
    drawer = PointDrawer(case)
    terms: list[Term] = []
    for target in case.targets:
        own = [region for region in regions if region.target == target.name]
        weights = WITH_OVERLAP if any(region.kind == "OT" for region in own) else WITHOUT_OVERLAP
        terms += _region_terms(case, target, own, weights, drawer)
        for goal in _goals(case, ">=", Scope.TARGET, target):
            terms.append(_coverage_term(case, target, goal, weights, drawer))
        for goal in _goals(case, ">=", Scope.OVERLAP, target):
            terms += _overlap_terms(case, target, goal, own, weights, drawer)
        for goal in _goals(case, ">=", Scope.AROUND_TARGET, target):
            terms.append(_peak_term(target, goal, weights, drawer))
        for goal in _goals(case, "<=", Scope.TARGET, target):
            terms.append(_hot_part_term(case, target, goal, weights, drawer))
        terms.append(_tissue_term(case, target, weights, drawer))
    giving_way = organs_that_give_way(case, regions)
    for goal in _goals(case, "<=", Scope.ORGAN):
        overlapped = any(region.organ == goal.structure for region in regions)
        term = _organ_term(case, goal, WITH_OVERLAP if overlapped else WITHOUT_OVERLAP, drawer)
        terms.append(replace(term, over_weight=1.0, goal=None) if goal.structure in giving_way else term)
    return [term for term in terms if len(term.points_mm)]


def on_top_of(terms: Sequence[Term], judge: Judge) -> list[Term]:
    """Organs have room only for what earlier treatments left."""

    def lowered(term: Term) -> Term:
        if term.goal is None:  # the organ has given way
            return term
        scale = DoseScale(judge.case.eqd2_fractions, term.goal.alpha_beta_gy)
        used_gy = earlier_gy(judge, term.goal, term.points_mm)
        room_gy = scale.judged_gy(np.asarray(term.over_gy)) - (used_gy.mean() if term.of_mean else used_gy)
        return replace(term, over_gy=scale.physical_gy(np.maximum(room_gy, 0)))

    return [lowered(term) if term.of_organ else term for term in terms]


def organs_that_give_way(case: Case, regions: Sequence[Region]) -> set[str]:
    """Those in which the protocol asks for coverage at a dose that their limit does not allow."""
    wanted_gy = {goal.target: level_gy(goal) for goal in _goals(case, ">=", Scope.OVERLAP)}
    return {
        limit.structure
        for limit in _point_limits(case)
        if any(
            r.organ == limit.structure and _physical_gy(case, limit) <= wanted_gy.get(r.target, 0.0) for r in regions
        )
    }


def level_gy(goal: Goal) -> float:
    """The dose that a goal is about."""
    return goal.curve_point.level_gy if goal.curve_point else goal.limit


def _physical_gy(case: Case, goal: Goal) -> float:
    """The new dose that reaches a goal's level, which may be one of EQD2."""
    return float(DoseScale(case.eqd2_fractions, goal.alpha_beta_gy).physical_gy(np.array(level_gy(goal))))


def _hot_mm3(goal: Goal) -> float:
    return goal.curve_point.hot_mm3 if goal.curve_point else 0.0


def _solid(goal: Goal) -> Shape:
    assert goal.shape
    return goal.shape


def _goals(case: Case, relation: Relation, scope: Scope, target: Target | None = None) -> list[Goal]:
    """The relation is that of the dose: "<=" for goals that ask for less of it."""
    goals = (goal for goal in case.goals if (goal.is_upper_limit, goal.scope) == (relation == "<=", scope))
    return [goal for goal in goals if can_be_planned(goal, case) and (target is None or goal.target == target.name)]


def _point_limits(case: Case) -> list[Goal]:
    return [goal for goal in _goals(case, "<=", Scope.ORGAN) if goal.curve_point and _hot_mm3(goal) <= _POINT_MM3]


def _lowest_maximum(case: Case, target: Target) -> Goal | None:
    return min(_goals(case, "<=", Scope.AROUND_TARGET, target), key=level_gy, default=None)


def _region_terms(
    case: Case, target: Target, regions: Sequence[Region], weights: Weights, drawer: PointDrawer
) -> Iterator[Term]:
    """Each artificial region is held within a band of dose."""
    sizes = np.array([region.shape.volume_mm3 ** (2 / 3) for region in regions])
    for region, share in zip(regions, sizes / sizes.sum(), strict=True):
        points_mm = drawer.inside(region.shape, round(share * 2 * drawer.count(target)) + 20)
        under, over = weights.regions[region.kind]
        yield Term(
            points_mm,
            target.prescription_gy,
            _allowed_gy(case, points_mm, case.protocol.coverage_level * target.prescription_gy, drawer),
            0.0 if target.is_prescribed_to_maximum else share * under,
            _ceiling_gy(case, points_mm, drawer),
            share * over,
            goal=_lowest_maximum(case, target),
        )


def _coverage_term(case: Case, target: Target, goal: Goal, weights: Weights, drawer: PointDrawer) -> Term:
    """The stricter a coverage goal, the heavier its term. Dose is lowest at the surface, so most points lie there."""
    shape, wanted_gy = _solid(goal), _physical_gy(case, goal) + _ABOVE_LEVEL * target.prescription_gy
    if goal.curve_point is None:
        points_mm = drawer.inside(shape, _MEAN_POINTS)
        return Term(points_mm, target.prescription_gy, wanted_gy, weights.coverage, goal=goal, of_mean=True)
    count = round(drawer.count(target) * min(shape.volume_mm3 / target.ptv.solid.volume_mm3, 1) ** (1 / 3))
    points_mm = np.vstack([drawer.on_surface(shape, count), drawer.inside(shape, count // 2)])
    let_go_percent = 100 * (1 - _hot_mm3(goal) / shape.volume_mm3)
    under_gy, weight = _allowed_gy(case, points_mm, wanted_gy, drawer), weights.coverage / max(let_go_percent, 0.5)
    return Term(points_mm, target.prescription_gy, under_gy, weight, goal=goal)


def _overlap_terms(
    case: Case, target: Target, goal: Goal, regions: Sequence[Region], weights: Weights, drawer: PointDrawer
) -> Iterator[Term]:
    """The share of the overlap that the protocol wants covered: its shallowest part."""
    share = min(_hot_mm3(goal) / _solid(goal).volume_mm3 + 0.03, 1)
    under_gy = _physical_gy(case, goal) + _ABOVE_LEVEL * target.prescription_gy
    organs = {organ.name: organ.structure.solid for organ in case.organs}
    for region in regions:
        if region.kind == "OT" and region.organ:
            points_mm = drawer.shallowest(region.shape, organs[region.organ], share)
            yield Term(points_mm, target.prescription_gy, under_gy, weights.coverage, goal=goal)


def _peak_term(target: Target, goal: Goal, weights: Weights, drawer: PointDrawer) -> Term:
    """A maximum that is asked for is put at the deepest point, which keeps the model convex."""
    deepest_mm = drawer.from_the_surface_in(_solid(goal))[-1:]
    return Term(deepest_mm, target.prescription_gy, goal.limit / _BELOW_LIMIT, weights.coverage, goal=goal)


def _hot_part_term(case: Case, target: Target, goal: Goal, weights: Weights, drawer: PointDrawer) -> Term:
    """The volume of a target that may exceed a level is taken to be its deepest."""
    points_mm = drawer.from_the_surface_in(_solid(goal))
    count = round(len(points_mm) * (1 - _hot_mm3(goal) / _solid(goal).volume_mm3))
    term = Term(points_mm[:count], target.prescription_gy, goal=goal, of_mean=goal.curve_point is None)
    return replace(term, over_gy=_BELOW_LIMIT * _physical_gy(case, goal), over_weight=weights.coverage)


def _tissue_term(case: Case, target: Target, weights: Weights, drawer: PointDrawer) -> Term:
    """Outside the targets the dose should fall with distance, more slowly around a large one."""
    points_mm, distance_mm = drawer.around(target, 3 * drawer.count(target) // 2)
    half_mm = FALL_OFF_MM[case.protocol.style] * target.ptv.volume_cc ** (1 / 4)
    over_gy = case.protocol.coverage_level * target.prescription_gy / (1 + distance_mm / half_mm)
    return Term(points_mm, target.prescription_gy, over_gy=over_gy, over_weight=weights.tissue)


def _organ_term(case: Case, goal: Goal, weights: Weights, drawer: PointDrawer) -> Term:
    if goal.curve_point is None:
        points_mm = drawer.inside(_solid(goal), _MEAN_POINTS)
    elif _hot_mm3(goal) <= _POINT_MM3:
        points_mm = drawer.nearest_targets(_solid(goal), _ORGAN_POINTS)
    else:  # convex once the volume that may exceed is fixed: that nearest the targets
        points_mm = drawer.nearest_targets(_solid(goal), _ORGAN_POINTS // 2, skip_mm3=_hot_mm3(goal))
    term = Term(
        points_mm, max(_physical_gy(case, goal), 0.1), goal=goal, of_mean=goal.curve_point is None, of_organ=True
    )
    return replace(term, over_gy=_BELOW_LIMIT * _physical_gy(case, goal), over_weight=weights.organ)


def _allowed_gy(case: Case, points_mm: Floats, wanted_gy: float, drawer: PointDrawer) -> Floats:
    """Inside an organ, no more is asked for than its limit allows."""
    allowed_gy = np.full(len(points_mm), wanted_gy)
    for limit in _point_limits(case):
        if _physical_gy(case, limit) < wanted_gy:
            inside = drawer.contained(_solid(limit), points_mm)
            allowed_gy[inside] = np.minimum(allowed_gy[inside], 0.8 * _physical_gy(case, limit))
    return allowed_gy


def _ceiling_gy(case: Case, points_mm: Floats, drawer: PointDrawer) -> Floats:
    """The top of the band; where targets overlap, the higher one."""
    ceiling_gy = np.zeros(len(points_mm))
    for target in case.targets:
        top_gy = TARGET_BAND[case.protocol.style] * target.prescription_gy
        if maximum := _lowest_maximum(case, target):
            top_gy = min(top_gy, (2 * maximum.limit + target.prescription_gy) / 3)
        top_gy = max([top_gy, *(peak.limit for peak in _goals(case, ">=", Scope.AROUND_TARGET, target))])
        inside = drawer.contained(target.ptv.solid, points_mm)
        ceiling_gy[inside] = np.maximum(ceiling_gy[inside], top_gy)
    return np.where(ceiling_gy > 0, ceiling_gy, ceiling_gy.max() or NO_LIMIT_GY)
