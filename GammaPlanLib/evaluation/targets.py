"""Coverage, homogeneity, conformity and fall-off of each target."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from GammaPlanLib.anatomy.grid import Volume, bounds_of, boxes_meet
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.evaluation.figures import TargetFigures
from GammaPlanLib.evaluation.isodose import surroundings
from GammaPlanLib.evaluation.plan_dose import NECROSIS_GY
from GammaPlanLib.evaluation.sampling import SampledDose
from GammaPlanLib.support.arrays import Floats, Mask


def target_figures(
    case: Case, dose: Volume, sampled: Mapping[str, SampledDose]
) -> tuple[dict[str, TargetFigures], list[str]]:
    """The figures of every target that the dose reaches, by name, and warnings."""
    targets = [t for t in case.targets if all(len(sampled[s.name].dose_gy) for s in (t.ptv, t.gtv) if s)]
    if not targets:
        return {}, []
    lowest_gy = min(target.prescription_gy for target in targets) * case.protocol.coverage_level / 2
    if case.protocol.fractions == 1:
        lowest_gy = min(lowest_gy, NECROSIS_GY)
    around = surroundings(dose, lowest_gy, [sampled[target.name].samples.points_mm for target in targets])
    figures = {
        target.name: _figures(case, target, sampled, around.of_target(number), around.octant_mm3)
        for number, target in enumerate(targets)
    }
    return figures, [*_warnings(around.edge_gy, lowest_gy), *_overlap_warnings(targets, sampled)]


def in_any_organ(case: Case, points_mm: Floats) -> Mask:
    inside = np.zeros(len(points_mm), bool)
    bounds_mm = bounds_of(points_mm)
    for organ in case.organs:
        shape = organ.structure.solid
        if boxes_meet(shape.bounds_mm, bounds_mm):
            inside |= shape.contains(points_mm)
    return inside


def _figures(
    case: Case, target: Target, sampled: Mapping[str, SampledDose], around_gy: Floats, around_mm3: float
) -> TargetFigures:
    prescription_gy, level_gy = target.prescription_gy, target.prescription_gy * case.protocol.coverage_level
    ptv, gtv = sampled[target.name], sampled[(target.gtv or target.ptv).name]
    mm3, covered = ptv.samples.mm3, ptv.dose_gy >= level_gy
    overlap = in_any_organ(case, ptv.samples.points_mm)
    treated_mm3 = max(int(np.count_nonzero(around_gy >= level_gy)), 1) * around_mm3
    max_gy = max(float(ptv.dose_gy.max()), float(around_gy.max(initial=0)))
    single_fraction = case.protocol.fractions == 1
    return TargetFigures(
        name=target.name,
        prescription_gy=prescription_gy,
        volume_cc=target.ptv.volume_cc,
        gtv_v100=_percent(gtv.dose_gy >= prescription_gy, gtv.samples.mm3),
        gtv_v99=_percent(gtv.dose_gy >= 0.99 * prescription_gy, gtv.samples.mm3),
        ptv_v100=_percent(ptv.dose_gy >= prescription_gy, mm3),
        ptv_v99=_percent(ptv.dose_gy >= 0.99 * prescription_gy, mm3),
        ptv_v95=_percent(ptv.dose_gy >= 0.95 * prescription_gy, mm3),
        max_gy=max_gy,
        homogeneity_index=max_gy / prescription_gy,
        paddick_index=min(float(mm3[covered].sum() ** 2 / (mm3.sum() * treated_mm3)), 1.0),
        gradient_index=float(np.count_nonzero(around_gy >= level_gy / 2) * around_mm3 / treated_mm3),
        coverage_in_overlap=_percent(covered[overlap], mm3[overlap]) if overlap.any() else None,
        coverage_outside_overlap=_percent(covered[~overlap], mm3[~overlap]) if not overlap.all() else None,
        overlap_percent=_percent(overlap, mm3),
        isodose_percent=100 * prescription_gy / max(max_gy, 1e-9),
        v12gy_cc=float(np.count_nonzero(around_gy >= NECROSIS_GY) * around_mm3 / 1000) if single_fraction else None,
    )


def _percent(chosen: Mask, mm3: Floats) -> float:
    return 100.0 if chosen.all() else float(100 * mm3[chosen].sum() / mm3.sum())


def _overlap_warnings(targets: list[Target], sampled: Mapping[str, SampledDose]) -> Iterator[str]:
    for one, other in combinations(targets, 2):
        small, large = sorted((one, other), key=lambda target: target.ptv.volume_cc)
        points_mm = sampled[small.name].samples.points_mm
        may_overlap = boxes_meet(small.ptv.solid.bounds_mm, large.ptv.solid.bounds_mm)
        if may_overlap and large.ptv.solid.contains(points_mm[:: 1 + len(points_mm) // 2000]).mean() > 0.02:
            yield (
                f"The targets '{one.name}' and '{other.name}' overlap. Their coverage is right, but their "
                "Paddick and gradient indices are not meaningful, since each voxel is charged to one target."
            )


def _warnings(edge_gy: float, lowest_gy: float) -> Iterator[str]:
    if edge_gy >= lowest_gy:
        yield (
            f"The dose grid cuts through isodoses up to {edge_gy:.3g} Gy. Their volumes are too small, "
            "so the gradient index, and any conformity or 12 Gy figure at such a dose, are unreliable."
        )
