"""A first protocol from the names in a structure set. The doses are left for the user to fill in."""

from itertools import combinations
from typing import Any

from GammaPlanLib.anatomy.head import find_outline
from GammaPlanLib.anatomy.lesions import share_inside
from GammaPlanLib.anatomy.roles import guess_role
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.support.limits import MAX_TARGET_CC

INSIDE_SHARE = 0.9


def first_protocol(structure_set: StructureSet) -> dict[str, Any]:
    drawn = [structure for structure in structure_set.structures if structure.shape]
    ptvs, gtvs, organs = ([s for s in drawn if guess_role(s.name) == role] for role in ("ptv", "gtv", "organ"))
    ptvs = _without_unions([ptv for ptv in ptvs or gtvs if ptv.volume_cc <= MAX_TARGET_CC])
    targets = [_target(structure_set, ptv, gtvs) for ptv in ptvs]
    return {
        "style": None,
        "fractions": Protocol.fractions,
        "dose_rate_gy_per_min": Protocol.dose_rate_gy_per_min,
        "external": find_outline(structure_set)[0],
        "targets": targets or [{"ptv": None, "prescription_gy": None}],
        "organs": [{"name": structure_set.label(organ), "max_gy": None} for organ in organs],
    }


def _target(structure_set: StructureSet, ptv: Structure, gtvs: list[Structure]) -> dict[str, Any]:
    inside = [gtv for gtv in gtvs if _holds(ptv, gtv)]
    gtv = {"gtv": structure_set.label(max(inside, key=lambda gtv: gtv.volume_cc))} if inside else {}
    return {"ptv": structure_set.label(ptv), **gtv, "prescription_gy": None}


def _without_unions(targets: list[Structure]) -> list[Structure]:
    """Sets often hold each lesion and also their sum; of one lesion drawn twice, the larger is kept."""
    single = sorted((t for t in targets if not _is_union(t, targets)), key=lambda target: -target.volume_cc)
    kept = [part for n, part in enumerate(single) if not any(_holds(whole, part) for whole in single[:n])]
    return [target for target in targets if target in kept]


def _is_union(whole: Structure, targets: list[Structure]) -> bool:
    parts = [part for part in targets if _holds(whole, part)]
    apart = (share_inside(a.solid, b.solid) == 0 for a, b in combinations(parts, 2))
    return any(apart) and len(whole.solid.islands()) > 1


def _holds(whole: Structure, part: Structure) -> bool:
    return whole is not part and share_inside(part.solid, whole.solid) >= INSIDE_SHARE
