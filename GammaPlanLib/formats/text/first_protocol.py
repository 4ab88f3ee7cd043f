"""A first protocol from the names in a structure set, and from its RTPLAN. What neither tells is left to the user."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

from GammaPlanLib.anatomy.head import find_outline
from GammaPlanLib.anatomy.lesions import share_inside
from GammaPlanLib.anatomy.roles import guess_role
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.case.published_limits import PublishedLimits, published_limits
from GammaPlanLib.formats.text.protocol_file import protocol_to_dict
from GammaPlanLib.recovery.targets import match_targets
from GammaPlanLib.recovery.vendor_plan import VendorPlan
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_TARGET_CC

INSIDE_SHARE = 0.9
Entry = dict[str, Any]


@dataclass(frozen=True)
class FirstProtocol:
    written: Entry  # the file's content
    notes: tuple[str, ...]  # what the user must check


def first_protocol(
    structure_set: StructureSet, plan: VendorPlan | None = None, fractions: int | None = None, limits: str | None = None
) -> FirstProtocol:
    """`fractions` overrides the plan's. `limits` names a published table."""
    fractions = fractions or (plan.fractions if plan else None)
    if limits and fractions is None:
        raise InputError(
            "Published limits depend on the number of fractions, and no RTPLAN gives it. Add --fractions N."
        )
    published = published_limits(structure_set, fractions, limits) if limits and fractions else None
    limited = {organ.name for organ in published.organs} if published else set()
    free = [own for own in structure_set.structures if own.shape and structure_set.label(own) not in limited]
    targets, notes = _guessed_targets(structure_set, free), list[str]()
    if plan and plan.targets:
        targets, notes = _prescribed_targets(structure_set, plan, targets, limited)
    if plan and plan.targets and fractions != plan.fractions:
        notes.append(
            f"The prescriptions are the RTPLAN's, for fractions = {plan.fractions}. Check them for {fractions}."
        )
    treated = {target.get(key) for target in targets for key in ("ptv", "gtv")}
    organs = [structure_set.label(own) for own in free if guess_role(own.name) == "organ"]
    written: Entry = {
        "style": "radiosurgery" if plan and plan.shots else None,
        "fractions": fractions or Protocol.fractions,
        "dose_rate_gy_per_min": Protocol.dose_rate_gy_per_min,
        "external": find_outline(structure_set)[0],
        "targets": targets or [{"ptv": None, "prescription_gy": None}],
        "organs": [{"name": name, "max_gy": None} for name in organs if name not in treated],
    }
    if published:
        written, notes = _with_limits(written, published), [*notes, *published.notes]
        if others := [name for name in published.unrecognised if name not in (*treated, written["external"])]:
            notes.append(f"The table has no limits for these, so give them your own: {', '.join(map(repr, others))}.")
    return FirstProtocol(written, tuple(notes))


def _with_limits(written: Entry, published: PublishedLimits) -> Entry:
    limits = protocol_to_dict(Protocol((), published.organs, derived=published.derived), draft=True)
    derived = {"derived": limits["derived"]} if published.derived else {}
    return written | {"organs": [*limits.get("organs", ()), *written["organs"]], **derived}


def _prescribed_targets(
    structure_set: StructureSet, plan: VendorPlan, guessed: list[Entry], limited: set[str]
) -> tuple[list[Entry], list[str]]:
    """A prescription whose structure is not known is kept, with the name left open."""
    targets, notes = [], [f"The prescriptions are those of the RTPLAN '{plan.label}'."]
    for match in match_targets(plan, structure_set):
        name = structure_set.label(match.structure) if match.structure else None
        if name is None and not plan.shots and len(plan.targets) == len(guessed) == 1:
            name = guessed[0]["ptv"]
            notes.append(f"The plan's only target, '{match.target.label}', was taken to be '{name}'.")
        elif name is None or name in limited:
            name = None
            notes.append(f"The plan's target '{match.target.label}' is no target structure here. Name its 'ptv'.")
        entry = next((target for target in guessed if target["ptv"] == name), {"ptv": name})
        targets.append(entry | {"prescription_gy": match.target.prescription_gy})
        notes += match.warnings
    treated = {target.get(key) for target in targets for key in ("ptv", "gtv")}
    if untreated := [target["ptv"] for target in guessed if target["ptv"] not in treated]:
        notes.append(f"The RTPLAN prescribes nothing to these, which are left out: {', '.join(map(repr, untreated))}.")
    return targets, notes


def _guessed_targets(structure_set: StructureSet, drawn: list[Structure]) -> list[Entry]:
    ptvs, gtvs = ([own for own in drawn if guess_role(own.name) == role] for role in ("ptv", "gtv"))
    ptvs = _without_unions([ptv for ptv in ptvs or gtvs if ptv.volume_cc <= MAX_TARGET_CC])
    return [_target(structure_set, ptv, gtvs) for ptv in ptvs]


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
