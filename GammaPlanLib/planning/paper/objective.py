"""The terms of the SDO objective: where dose is looked at, what it should be, and how much that matters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.anatomy.region import Region
from GammaPlanLib.case.case import Case, Organ, Target
from GammaPlanLib.evaluation.verdicts import ORGAN_MAX, OVERLAP_COVERAGE, TARGET_MAX
from GammaPlanLib.planning.paper.points import Sampler
from GammaPlanLib.planning.paper.sdo import Penalty
from GammaPlanLib.planning.paper.weights import FALL_OFF_MM, TARGET_BAND, WITH_OVERLAP, WITHOUT_OVERLAP, Weights
from GammaPlanLib.support.arrays import Floats

NO_LIMIT_GY = 1e6
_ORGAN_POINTS = 1500
_MEAN_POINTS = 400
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
    goal: tuple[str, str] | None = None  # the structure and measure of the goal that it serves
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
    sampler = Sampler(case)
    terms: list[Term] = []
    for target in case.targets:
        own = [region for region in regions if region.target == target.name]
        weights = WITH_OVERLAP if any(region.kind == "OT" for region in own) else WITHOUT_OVERLAP
        terms += _region_terms(case, target, own, weights, sampler)
        terms += _coverage_terms(case, target, weights, sampler)
        terms += _overlap_terms(case, target, own, weights, sampler)
        terms.append(_tissue_term(case, target, weights, sampler))
    for organ in case.organs:
        overlapped = any(region.organ == organ.name for region in regions)
        terms += _organ_terms(organ, WITH_OVERLAP if overlapped else WITHOUT_OVERLAP, sampler)
    giving_way = organs_that_give_way(case, regions)
    terms = [replace(t, over_weight=1.0, goal=None) if t.goal and t.goal[0] in giving_way else t for t in terms]
    return [term for term in terms if len(term.points_mm)]


def organs_that_give_way(case: Case, regions: Sequence[Region]) -> set[str]:
    """Those in which the protocol asks for coverage at a dose that their limit does not allow."""
    level = case.protocol.coverage_level
    wanted_gy = {t.name: level * t.prescription_gy for t in case.targets if t.goals.overlap_coverage_percent}
    limits_gy = {organ.name: organ.limits.max_gy for organ in case.organs if organ.limits.max_gy is not None}
    return {r.organ for r in regions if r.organ and limits_gy.get(r.organ, NO_LIMIT_GY) <= wanted_gy.get(r.target, 0.0)}


def _region_terms(
    case: Case, target: Target, regions: Sequence[Region], weights: Weights, sampler: Sampler
) -> Iterator[Term]:
    """Each artificial region is held within a band of dose."""
    sizes = np.array([region.shape.volume_mm3 ** (2 / 3) for region in regions])
    for region, share in zip(regions, sizes / sizes.sum(), strict=True):
        points_mm = sampler.inside(region.shape, round(share * 2 * sampler.count(target)) + 20)
        under, over = weights.regions[region.kind]
        yield Term(
            points_mm,
            target.prescription_gy,
            _allowed_gy(case, points_mm, case.protocol.coverage_level * target.prescription_gy, sampler),
            share * under,
            _ceiling_gy(case, points_mm, sampler),
            share * over,
            goal=(target.name, TARGET_MAX),
        )


def _coverage_terms(case: Case, target: Target, weights: Weights, sampler: Sampler) -> Iterator[Term]:
    """The stricter a coverage goal, the heavier its term. Dose is lowest at the surface, so most points lie there."""
    goals = target.goals
    for structure, measure, level, percent in (
        (target.gtv or target.ptv, "V100", 1.0, goals.gtv_v100_percent),
        (target.ptv, "V100", 1.0, goals.ptv_v100_percent),
        (target.ptv, "V95", 0.95, goals.ptv_v95_percent),
    ):
        if percent:
            count = round(sampler.count(target) * min(structure.volume_cc / target.ptv.volume_cc, 1) ** (1 / 3))
            points_mm = np.vstack(
                [sampler.on_surface(structure.solid, count), sampler.inside(structure.solid, count // 2)]
            )
            under_gy = _allowed_gy(case, points_mm, (level + 0.015) * target.prescription_gy, sampler)
            weight = weights.coverage / max(100 - percent, 0.5)
            yield Term(points_mm, target.prescription_gy, under_gy, weight, goal=(structure.name, measure))


def _overlap_terms(
    case: Case, target: Target, regions: Sequence[Region], weights: Weights, sampler: Sampler
) -> Iterator[Term]:
    """The share of the overlap that the protocol wants covered: its shallowest part."""
    percent = target.goals.overlap_coverage_percent
    organs = {organ.name: organ.structure.solid for organ in case.organs}
    for region in regions:
        if percent and region.kind == "OT" and region.organ:
            points_mm = sampler.shallowest(region.shape, organs[region.organ], min(percent + 3, 100) / 100)
            under_gy = (case.protocol.coverage_level + 0.015) * target.prescription_gy
            yield Term(
                points_mm, target.prescription_gy, under_gy, weights.coverage, goal=(target.name, OVERLAP_COVERAGE)
            )


def _tissue_term(case: Case, target: Target, weights: Weights, sampler: Sampler) -> Term:
    """Outside the targets the dose should fall with distance, more slowly around a large one."""
    points_mm, distance_mm = sampler.around(target, 3 * sampler.count(target) // 2)
    half_mm = FALL_OFF_MM[case.protocol.style] * target.ptv.volume_cc ** (1 / 4)
    over_gy = case.protocol.coverage_level * target.prescription_gy / (1 + distance_mm / half_mm)
    return Term(points_mm, target.prescription_gy, over_gy=over_gy, over_weight=weights.tissue)


def _organ_terms(organ: Organ, weights: Weights, sampler: Sampler) -> Iterator[Term]:
    limits, shape = organ.limits, organ.structure.solid

    def term(points_mm: Floats, limit_gy: float, measure: str) -> Term:
        return Term(
            points_mm,
            max(limit_gy, 0.1),
            over_gy=_BELOW_LIMIT * limit_gy,
            over_weight=weights.organ,
            goal=(organ.name, measure),
            of_organ=True,
        )

    if limits.max_gy is not None:
        yield term(sampler.nearest_targets(shape, _ORGAN_POINTS), limits.max_gy, ORGAN_MAX)
    if limits.mean_gy is not None:
        yield replace(term(sampler.inside(shape, _MEAN_POINTS), limits.mean_gy, "Dmean"), of_mean=True)
    for limit in limits.dose_to_volume:  # convex once the volume that may exceed is fixed: that nearest the targets
        points_mm = sampler.nearest_targets(shape, _ORGAN_POINTS // 2, skip_mm3=1000 * limit.volume_cc)
        yield term(points_mm, limit.max_gy, f"D{limit.volume_cc:g}cc")


def _allowed_gy(case: Case, points_mm: Floats, wanted_gy: float, sampler: Sampler) -> Floats:
    """Inside an organ, no more is asked for than its limit allows."""
    allowed_gy = np.full(len(points_mm), wanted_gy)
    for organ in case.organs:
        if organ.limits.max_gy is not None and organ.limits.max_gy < wanted_gy:
            inside = sampler.contained(organ.structure.solid, points_mm)
            allowed_gy[inside] = np.minimum(allowed_gy[inside], 0.8 * organ.limits.max_gy)
    return allowed_gy


def _ceiling_gy(case: Case, points_mm: Floats, sampler: Sampler) -> Floats:
    """The top of the band; where targets overlap, the higher one."""
    ceiling_gy = np.zeros(len(points_mm))
    for target in case.targets:
        top_gy = TARGET_BAND[case.protocol.style] * target.prescription_gy
        if target.goals.max_gy is not None:
            top_gy = min(top_gy, (2 * target.goals.max_gy + target.prescription_gy) / 3)
        inside = sampler.contained(target.ptv.solid, points_mm)
        ceiling_gy[inside] = np.maximum(ceiling_gy[inside], top_gy)
    return np.where(ceiling_gy > 0, ceiling_gy, ceiling_gy.max() or NO_LIMIT_GY)
