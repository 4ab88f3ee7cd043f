"""A protocol while it is being edited: roles of segments, and changes that leave every other setting as it is."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from GammaPlanLib.anatomy.roles import guess_role
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.protocol import DerivedStructure, OrganLimits, Protocol, TargetGoals
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import unchecked

NO_PRESCRIPTION = 0.0


@dataclass(frozen=True)
class Row:
    """A segment, under the name that the protocol calls it, or a name of the protocol that no segment has."""

    name: str
    role: str | None
    missing: bool = False
    kind: str = ""  # "derived" or "point", for what the protocol makes itself


def names_in(protocol: Protocol) -> list[str]:
    """The segments that a protocol needs. What it makes itself is not among them."""
    names = [name for target in protocol.targets for name in (target.ptv, target.gtv)]
    names += [*(organ.name for organ in protocol.organs), protocol.external]
    names += [name for derived in protocol.derived for name in (*derived.of, *derived.minus)]
    return list(dict.fromkeys(name for name in names if name is not None and not _is_made(protocol, name)))


def _is_made(protocol: Protocol, name: str) -> bool:
    made = [target.ptv for target in protocol.targets if target.margin_mm is not None or target.point_lps_mm]
    made += [derived.name for derived in protocol.derived]
    return name.strip().casefold() in {other.strip().casefold() for other in made}


def fault_of(protocol: Protocol) -> str:
    """What the library's checks say of the values that have been set so far; nothing if they make sense."""
    try:
        for part in (*protocol.targets, *protocol.organs, *protocol.derived, protocol.regions, protocol):
            part.checked()
    except InputError as refusal:
        return str(refusal)
    return ""


def label_for(name: str, segments: StructureSet) -> str | None:
    try:
        return segments.label(segments.find(name))
    except InputError:
        return None


def rows_of(protocol: Protocol, segments: StructureSet) -> list[Row]:
    labels = {name: label_for(name, segments) for name in names_in(protocol)}
    rows = []
    for label in (label for label in map(segments.label, segments.structures) if not _is_made(protocol, label)):
        spellings = [name for name, found in labels.items() if found == label and role_of(protocol, name)] or [label]
        rows += [Row(name, role_of(protocol, name)) for name in spellings]
    rows += [Row(derived.name, role_of(protocol, derived.name), kind="derived") for derived in protocol.derived]
    rows += [Row(target.ptv, "ptv", kind="point") for target in protocol.targets if target.point_lps_mm]
    return rows + [Row(name, role_of(protocol, name), True) for name, found in labels.items() if found is None]


def role_of(protocol: Protocol, name: str) -> str | None:
    roles = {
        "ptv": any(target.ptv == name and target.margin_mm is None for target in protocol.targets),
        "gtv": any(target.gtv == name for target in protocol.targets),
        "outline": protocol.external == name,
        "organ": organ_of(protocol, name) is not None,
    }
    return next((role for role, held in roles.items() if held), None)


def segment_of(target: TargetGoals) -> str:
    """The segment to which a target's goals belong: a drawn PTV, or the GTV from which the PTV is made."""
    return target.ptv if target.margin_mm is None else target.gtv or target.ptv


def target_of(protocol: Protocol, name: str) -> TargetGoals | None:
    return next((target for target in protocol.targets if segment_of(target) == name), None)


def organ_of(protocol: Protocol, name: str) -> OrganLimits | None:
    return next((organ for organ in protocol.organs if organ.name == name), None)


@unchecked()
def with_settings(protocol: Protocol, **changes: Any) -> Protocol:
    return replace(protocol, **changes)


@unchecked()
def with_regions(protocol: Protocol, **changes: Any) -> Protocol:
    return replace(protocol, regions=replace(protocol.regions, **changes))


def with_entry(protocol: Protocol, name: str, **changes: Any) -> Protocol:
    """Change the target or the organ that a segment is."""
    return (with_target if target_of(protocol, name) else with_organ)(protocol, name, **changes)


@unchecked()
def with_target(protocol: Protocol, name: str, **changes: Any) -> Protocol:
    old = target_of(protocol, name)
    return replace(protocol, targets=tuple(replace(t, **changes) if t is old else t for t in protocol.targets))


@unchecked()
def with_organ(protocol: Protocol, name: str, **changes: Any) -> Protocol:
    old = organ_of(protocol, name)
    return replace(protocol, organs=tuple(replace(o, **changes) if o is old else o for o in protocol.organs))


@unchecked()
def with_gtv(protocol: Protocol, ptv: str, gtv: str | None) -> Protocol:
    """Pair a drawn PTV with a GTV, which then stops being a target by itself."""
    alone = target_of(protocol, gtv) if gtv and role_of(protocol, gtv) == "gtv" else None
    return with_target(replace(protocol, targets=tuple(t for t in protocol.targets if t is not alone)), ptv, gtv=gtv)


@unchecked()
def with_role(protocol: Protocol, name: str, role: str | None) -> Protocol:
    if role == role_of(protocol, name):
        return protocol
    if role and (target := target_of(protocol, name)) and target.point_lps_mm:
        raise InputError(f"'{name}' is a point, which can only be a target.")
    protocol = _without(protocol, name)
    if role == "outline":
        return replace(protocol, external=name)
    if role == "organ":
        return replace(protocol, organs=(*protocol.organs, OrganLimits(name)))
    if role == "ptv":
        return _with_ptv(protocol, name)
    if role == "gtv":
        ptv = _partner(name, [t.ptv for t in protocol.targets if t.gtv is None], len(protocol.targets))
        if ptv is not None:
            return with_target(protocol, ptv, gtv=name)
        return replace(protocol, targets=(*protocol.targets, _from_gtv(TargetGoals("", NO_PRESCRIPTION, name))))
    return protocol


@unchecked()
def with_guessed_roles(protocol: Protocol, labels: Sequence[str]) -> Protocol:
    """The same settings for other segments. What belongs to one patient is not carried over."""
    protocol = replace(protocol, targets=(), organs=(), derived=(), external=None, image_to_leksell=None)
    protocol = replace(protocol, regions=replace(protocol.regions, isocentres=()))
    guesses = {label: guess_role(label) for label in labels}
    ptvs, gtvs = ([label for label in labels if guesses[label] == role] for role in ("ptv", "gtv"))
    paired = {_partner(gtv, ptvs, max(len(ptvs), len(gtvs))): gtv for gtv in gtvs}
    targets = [TargetGoals(ptv, NO_PRESCRIPTION, paired.get(ptv)) for ptv in ptvs]
    alone = [gtv for gtv in gtvs if all(target.gtv != gtv for target in targets)]
    return replace(
        protocol,
        targets=(*targets, *(_from_gtv(TargetGoals("", NO_PRESCRIPTION, gtv)) for gtv in alone)),
        organs=tuple(OrganLimits(label) for label in labels if guesses[label] == "organ"),
        external=next((label for label in labels if guesses[label] == "outline"), None),
    )


@unchecked()
def following(protocol: Protocol, then: Mapping[str, str], ids: Sequence[str], segments: StructureSet) -> Protocol:
    """The protocol after segments were renamed or deleted. `then` has their former labels by ID."""
    old = StructureSet(tuple(Structure(label, None) for label in then.values()))
    old_ids = {label: id_ for id_, label in then.items()}
    labels = dict(zip(ids, map(segments.label, segments.structures), strict=True))
    survivors = [labels[id_] for id_ in then if id_ in labels]

    def new_name(name: str) -> str:
        label = label_for(name, old)
        if _is_made(protocol, name) or label not in old_ids or labels.get(old_ids[label]) == label:
            return name
        if old_ids[label] in labels:
            return labels[old_ids[label]]
        # A segment that is drawn anew may take over the goals of a deleted one; its former neighbour may not.
        return f"{name} (deleted)" if label_for(name, segments) in survivors else name

    def target(old: TargetGoals) -> TargetGoals:
        return replace(old, ptv=new_name(old.ptv), gtv=old.gtv and new_name(old.gtv))

    def derived(old: DerivedStructure) -> DerivedStructure:
        return replace(old, of=tuple(map(new_name, old.of)), minus=tuple(map(new_name, old.minus)))

    return replace(
        protocol,
        targets=tuple(map(target, protocol.targets)),
        organs=tuple(replace(organ, name=new_name(organ.name)) for organ in protocol.organs),
        external=protocol.external and new_name(protocol.external),
        derived=tuple(map(derived, protocol.derived)),
    )


def _without(protocol: Protocol, name: str) -> Protocol:
    targets = []
    for target in protocol.targets:
        drawn = target.margin_mm is None
        if drawn and target.ptv == name:
            targets += [_from_gtv(target)] if target.gtv not in (None, name) else []
        elif target.gtv == name:
            targets += [replace(target, gtv=None)] if drawn else []
        else:
            targets.append(target)
    organs = tuple(organ for organ in protocol.organs if organ.name != name)
    external = None if protocol.external == name else protocol.external
    return replace(protocol, targets=tuple(targets), organs=organs, external=external)


def _with_ptv(protocol: Protocol, name: str) -> Protocol:
    gtv = _partner(name, [t.gtv for t in protocol.targets if t.gtv and t.margin_mm == 0], len(protocol.targets))
    if gtv is not None:
        return with_target(protocol, gtv, ptv=name, margin_mm=None)
    return replace(protocol, targets=(*protocol.targets, TargetGoals(name, NO_PRESCRIPTION)))


def _from_gtv(target: TargetGoals) -> TargetGoals:
    return replace(target, ptv=f"{target.gtv} PTV", margin_mm=0.0)


def _partner(name: str, candidates: Sequence[str], targets: int) -> str | None:
    """`GTV_b` goes with `PTV b`; in a case with one target, any GTV goes with any PTV."""

    def stem(text: str) -> str:
        return re.sub(r"[gp]tv|[\W_]", "", text.casefold())

    return next((other for other in candidates if targets == 1 or stem(other) == stem(name)), None)
