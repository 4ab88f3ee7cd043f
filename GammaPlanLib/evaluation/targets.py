"""Coverage, homogeneity, conformity and fall-off of each target."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from GammaPlanLib.anatomy.combined import difference, intersection
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.case.goals import Scope
from GammaPlanLib.case.index_metrics import ConformityIndex, GradientIndex, PaddickIndex
from GammaPlanLib.case.shot_metrics import BeamOnTime, ShotCount
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.figures import Dash, TargetFigures
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.evaluation.plan_dose import NECROSIS_GY

ICRU_SMALL_MM3, ICRU_END_MM3, ICRU_END_PERCENT = 2000.0, 35.0, 2.0
SMALLEST_ISODOSE = 0.1  # of the target's volume. The gradient index divides by it, and soars as it vanishes
_COVERAGE = ("gtv_v100", "gtv_v99", "ptv_v100", "ptv_v99", "ptv_v95", "coverage_in_overlap", "coverage_outside_overlap")
_CONFORMITY, _FALL_OFF = ("paddick_index", "selectivity", "conformity_index"), ("gradient_index", "efficiency_index")
_NEAR_ENDS = ("near_min_gy", "near_max_gy")


def target_figures(judgement: Judgement, target: Target) -> TargetFigures | None:
    """None if the dose is known nowhere in the target."""
    ptv, gtv = (judgement.sampled(s.solid, in_head=True).dvh for s in (target.ptv, target.gtv or target.ptv))
    surroundings, volumes = judgement.around(target), judgement.isodose_volumes(target)
    if ptv is None or gtv is None or volumes is None or (around := surroundings.dvh) is None:
        return None
    case, prescription_gy = judgement.case, target.prescription_gy
    by_time = sorted(judgement.shots_of(target.name), key=lambda shot: shot.seconds)  # no order changes their sum
    own = judgement.plan and replace(judgement.plan, shots=tuple(by_time))
    level_gy = prescription_gy * case.protocol.coverage_level
    has_isodose = volumes.isodose_mm3 > 0
    in_half_isodose_gy_mm3 = around.integral_gy_mm3(level_gy / 2)
    end_mm3 = ICRU_END_MM3 if ptv.volume_mm3 < ICRU_SMALL_MM3 else ptv.volume_mm3 * ICRU_END_PERCENT / 100
    overlap = _overlap(case, target)
    beside_overlap = overlap and difference(target.ptv.solid, [organ.judged.solid for organ in case.organs])
    figures = TargetFigures(
        name=target.name,
        prescription_gy=prescription_gy,
        volume_cc=target.ptv.volume_cc,
        gtv_v100=gtv.percent_at(prescription_gy),
        gtv_v99=gtv.percent_at(0.99 * prescription_gy),
        ptv_v100=ptv.percent_at(prescription_gy),
        ptv_v99=ptv.percent_at(0.99 * prescription_gy),
        ptv_v95=ptv.percent_at(0.95 * prescription_gy),
        max_gy=around.max_gy,
        homogeneity_index=around.max_gy / prescription_gy,
        paddick_index=PaddickIndex().of(volumes) if has_isodose else 0.0,
        gradient_index=GradientIndex().of(volumes) if has_isodose else None,
        conformity_index=ConformityIndex().of(volumes),
        coverage_in_overlap=coverage_of(judgement, overlap, level_gy),
        coverage_outside_overlap=coverage_of(judgement, beside_overlap if overlap else target.ptv.solid, level_gy),
        overlap_percent=min(100 * overlap.volume_mm3 / target.ptv.solid.volume_mm3, 100.0) if overlap else 0.0,
        isodose_percent=100 * prescription_gy / around.max_gy if around.max_gy else None,
        v12gy_cc=around.mm3_at(NECROSIS_GY) / 1000 if case.is_single_dose else None,
        selectivity=volumes.covered_mm3 / volumes.isodose_mm3 if has_isodose else 0.0,
        efficiency_index=ptv.integral_gy_mm3() / in_half_isodose_gy_mm3 if in_half_isodose_gy_mm3 else None,
        d50_gy=ptv.dose_to_percent(50),
        near_min_gy=ptv.dose_to_mm3(ptv.volume_mm3 - end_mm3),
        near_max_gy=ptv.dose_to_mm3(end_mm3),
        hottest_lps_mm=surroundings.hottest_mm,
        shots=int(ShotCount().of_course(own)) if own else None,
        beam_on_min=BeamOnTime().of_course(own) if own else None,
    )
    for dash in _dashes(judgement, target, ptv, around):
        if not set(dash.figures) <= {name for earlier in figures.dashes for name in earlier.figures}:
            blanks: dict[str, Any] = dict.fromkeys(dash.figures)
            figures = replace(figures, **blanks, dashes=(*figures.dashes, dash))
    return figures


def coverage_of(judgement: Judgement, shape: Shape | None, level_gy: float) -> float | None:
    dvh = judgement.sampled(shape, in_head=True).dvh if shape else None
    return dvh.percent_at(level_gy) if dvh else None


def target_warnings(judgement: Judgement) -> Iterator[str]:
    targets, territories = judgement.case.targets, judgement.judge.territories
    cut_gy = [gy for target in targets if (gy := judgement.edge_gy(target)) >= min(judgement.judge.isodoses_gy(target))]
    if cut_gy:
        yield (
            f"The dose grid cuts through isodoses up to {max(cut_gy):.3g} Gy, so the indices and 12 Gy volumes that "
            "rest on them are not given. Export the dose on a wider grid."
        )
    for small, large in territories.overlaps:
        one, other = (targets[number].name for number in sorted((small, large)))
        doubt = "their Paddick and gradient indices count the same dose twice"
        if small in territories.hosts:
            doubt = f"'{targets[small].name}' lies inside the other, and has no indices of its own"
        yield f"The targets '{one}' and '{other}' overlap. Their coverage is right, but {doubt}."


def _overlap(case: Case, target: Target) -> Shape | None:
    """That of its goal, if it has one, so that figure and verdict are one number."""
    judged = (goal.shape for goal in case.goals if goal.scope is Scope.OVERLAP and goal.target == target.name)
    return next(judged, None) or intersection(target.ptv.solid, [organ.judged.solid for organ in case.organs])


def _dashes(judgement: Judgement, target: Target, ptv: Dvh, around: Dvh) -> Iterator[Dash]:
    """The figures that have no meaning, the widest reason first."""
    case, indices = judgement.case, (*_CONFORMITY, *_FALL_OFF)
    level_gy, edge_gy = target.prescription_gy * case.protocol.coverage_level, judgement.edge_gy(target)
    host = judgement.judge.territories.hosts.get(case.targets.index(target))
    if target.point_lps_mm:
        yield Dash((*_COVERAGE, *indices, "d50_gy", *_NEAR_ENDS), "No coverage or indices. The target is a point.")
    if host is not None:
        yield Dash((*indices, "v12gy_cc"), f"No indices or V12. The target lies inside '{case.targets[host].name}'.")
    if target.is_prescribed_to_maximum:
        yield Dash(indices, "No indices. A prescription to the maximum has no isodose volume.")
    if edge_gy >= level_gy:
        yield Dash(indices, f"No indices. The dose grid cuts through the {level_gy:.3g} Gy isodose.")
    if not around.max_gy:
        yield Dash((*indices, "isodose_percent"), "No indices or isodose level. The target gets no dose.")
    if around.max_gy < level_gy:
        yield Dash(indices, f"No indices. The dose nowhere reaches {level_gy:.3g} Gy.")
    if edge_gy >= level_gy / 2:
        yield Dash(_FALL_OFF, f"No gradient or efficiency index. The dose grid cuts the {level_gy / 2:.3g} Gy isodose.")
    if around.mm3_at(level_gy) < SMALLEST_ISODOSE * ptv.volume_mm3:
        yield Dash(_FALL_OFF, f"No gradient or efficiency index. Hardly any volume gets {level_gy:.3g} Gy.")
    if edge_gy >= NECROSIS_GY and case.is_single_dose:
        yield Dash(("v12gy_cc",), "No V12. The dose grid cuts through the 12 Gy isodose.")
    if ptv.volume_mm3 <= 2 * ICRU_END_MM3:
        yield Dash(_NEAR_ENDS, "No near-minimum or near-maximum. Each would leave out half of the target or more.")
