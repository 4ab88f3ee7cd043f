"""What the plan costs the tissue outside the targets."""

import re

from GammaPlanLib.anatomy.combined import difference, intersection
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.figures import HealthyTissue
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.evaluation.plan_dose import NECROSIS_GY

_BRAIN = re.compile(r"((whole|normal|healthy)[ _-]?)?(brain|(ge)?hirn|cerveau)", re.IGNORECASE)


def healthy_tissue(judgement: Judgement) -> HealthyTissue:
    structure = _brain(judgement.case) or judgement.case.outline
    mean_gy = _mean_outside_targets_gy(judgement, structure.solid) if structure else None
    return HealthyTissue(_v12_outside_targets_cc(judgement), structure.name if structure else None, mean_gy)


def _brain(case: Case) -> Structure | None:
    named = [s for s in case.structure_set.structures if s.shape and _BRAIN.fullmatch(s.name.strip())]
    return max(named, key=lambda structure: structure.volume_cc, default=None)


def _mean_outside_targets_gy(judgement: Judgement, shape: Shape) -> float | None:
    """The targets' integral dose is taken off that of the whole, which has been sampled already."""
    whole = judgement.sampled(shape)
    if whole.dvh is None or whole.unknown_percent:
        return None
    integral_gy_mm3, volume_mm3 = whole.dvh.mean_gy * whole.dvh.volume_mm3, whole.dvh.volume_mm3
    for part in _apart(judgement.case):
        if (inside := intersection(part, [shape])) is None:
            continue
        if dvh := judgement.sampled(part if inside.volume_mm3 > 0.999 * part.volume_mm3 else inside).dvh:
            integral_gy_mm3 -= dvh.integral_gy_mm3()
            volume_mm3 -= dvh.volume_mm3
    return max(integral_gy_mm3, 0.0) / volume_mm3 if volume_mm3 > 0.01 * shape.volume_mm3 else None


def _v12_outside_targets_cc(judgement: Judgement) -> float | None:
    case, hosts = judgement.case, judgement.judge.territories.hosts
    if not case.is_single_dose:
        return None
    outside_mm3 = 0.0
    for number, target in enumerate(case.targets):
        own, around = judgement.sampled(target.ptv.solid, in_head=True).dvh, judgement.around(target).dvh
        if own is None or around is None or judgement.edge_gy(target) >= NECROSIS_GY:
            return None
        outside_mm3 += around.mm3_at(NECROSIS_GY) - own.mm3_at(NECROSIS_GY)
        rim = difference(target.ptv.solid, [case.targets[hosts[number]].ptv.solid]) if number in hosts else None
        if rim and (dvh := judgement.sampled(rim).dvh):  # its host has counted it as surroundings
            outside_mm3 -= dvh.mm3_at(NECROSIS_GY)
    return max(outside_mm3, 0.0) / 1000


def _apart(case: Case) -> list[Shape]:
    """The PTVs, each without those before it."""
    shapes = [target.ptv.solid for target in case.targets]
    return [part for number, shape in enumerate(shapes) if (part := difference(shape, shapes[:number]))]
