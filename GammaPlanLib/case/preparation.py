"""Join a protocol to the structures that it names, and refuse what cannot be planned."""

from collections import Counter
from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.head import checked_outline, find_outline
from GammaPlanLib.anatomy.lesions import lesions_of, share_inside
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.case import Case, Organ, Target, with_default_goals
from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.physics.frame import machine_axes
from GammaPlanLib.physics.machine import Machine, default_machine
from GammaPlanLib.support import limits
from GammaPlanLib.support.errors import InputError

GTV_INSIDE_PTV = 0.98  # less than this share is no longer a matter of sampling


def build_case(
    structure_set: StructureSet, protocol: Protocol, machine: Machine | None = None, *, need_outline: bool = True
) -> Case:
    """Without `need_outline`, the case can judge a given dose but may be unable to compute one."""
    machine = machine or default_machine()
    _check_target_count(len(protocol.targets))
    stock = _Stock(structure_set)
    organs = tuple(_organ(stock, organ) for organ in protocol.organs)
    whole = [_target(stock, with_default_goals(goals, protocol)) for goals in protocol.targets]
    _check_target_volume([target.ptv for target in whole])
    _check_one_role_each(whole, organs)
    targets = tuple(piece for target in whole for piece in _split(stock, target))
    _check_target_count(len(targets))
    outline = _outline(stock, protocol, machine, whole) if need_outline else _named_outline(stock, protocol)
    warnings = tuple(dict.fromkeys((*structure_set.warnings, *stock.warnings)))
    structure_set = replace(structure_set, structures=tuple(stock.structures))
    return Case(protocol, structure_set, outline, targets, organs, machine, warnings)


class _Stock:
    """The input's structures, each under a name of its own, then those made from them; and what was noticed."""

    def __init__(self, given: StructureSet) -> None:
        self.given = given
        self.structures = [
            structure if given.label(structure) == structure.name else replace(structure, name=given.label(structure))
            for structure in given.structures
        ]
        self.warnings: list[str] = []

    def use(self, name: str) -> Structure:
        structure = self.structures[self.given.structures.index(self.given.find(name))]
        extent_mm = float(np.ptp(structure.solid.bounds_mm, axis=0).max())
        if not extent_mm <= limits.MAX_EXTENT_MM:
            raise InputError(
                f"The structure '{structure.name}' is {extent_mm:.0f} mm across, and the limit is "
                f"{limits.MAX_EXTENT_MM:.0f} mm. Check that the file is in millimetres, and remove stray parts."
            )
        self.warnings += structure.warnings
        return structure

    def named(self, name: str) -> Structure | None:
        return next((s for s in self.structures if s.name.strip().casefold() == name.strip().casefold()), None)

    def add(self, name: str, shape: Shape, colour: tuple[float, float, float] | None = None) -> Structure:
        """A made structure. An export of an earlier run holds it already; any other namesake is kept apart."""
        number = max((structure.number for structure in self.structures), default=0) + 1
        if namesake := self.named(name):
            if namesake.shape and _alike(namesake.shape, shape):
                return namesake
            name = f"{name}#{number}"
        self.structures.append(Structure(name, shape, number, colour))
        return self.structures[-1]


def _alike(one: Shape, other: Shape) -> bool:
    return min(share_inside(one, other), share_inside(other, one)) > 0.97


def _organ(stock: _Stock, organ: OrganLimits) -> Organ:
    structure = stock.use(organ.name)
    if organ.max_gy is None and organ.mean_gy is None and not organ.dose_to_volume:
        stock.warnings.append(f"The organ '{structure.name}' has no limit in the protocol; its dose is only reported.")
    for limit in organ.dose_to_volume:
        if limit.volume_cc >= structure.volume_cc:
            stock.warnings.append(
                f"The organ '{structure.name}' ({structure.volume_cc:.3f} cc) is smaller than the {limit.volume_cc:g} "
                "cc of one of its limits, which therefore only holds down its lowest dose."
            )
    return Organ(structure, organ)


def _target(stock: _Stock, goals: TargetGoals) -> Target:
    gtv = None if goals.gtv is None else stock.use(goals.gtv)
    if goals.margin_mm is not None:
        return Target(_grown_ptv(stock, gtv, goals.ptv, goals.margin_mm), gtv, goals)
    ptv = stock.use(goals.ptv)
    _check_target_volume([ptv])
    if gtv is None or gtv is ptv:
        return Target(ptv, None, goals)
    inside = share_inside(gtv.solid, ptv.solid)
    if inside == 0:
        raise InputError(f"The GTV '{gtv.name}' lies outside its PTV '{ptv.name}'. Pair each PTV with its own GTV.")
    if inside < GTV_INSIDE_PTV:
        stock.warnings.append(
            f"{100 * (1 - inside):.0f} % of the GTV '{gtv.name}' lies outside its PTV '{ptv.name}'. "
            "Check that the two are not swapped."
        )
    return Target(ptv, gtv, goals)


def _grown_ptv(stock: _Stock, gtv: Structure | None, name: str, margin_mm: float) -> Structure:
    from GammaPlanLib.anatomy.margins import grown

    if gtv is None:
        raise InputError(f"The target '{name}' has a margin but no GTV. Name the structure to grow as its 'gtv'.")
    _check_target_volume([gtv])
    namesake = stock.named(name)
    ptv = stock.add(name, grown(gtv.solid, margin_mm) if margin_mm else gtv.solid)
    if namesake and (ptv is not namesake or ptv is gtv):
        raise InputError(
            f"The PTV to be made from '{gtv.name}' is to be called '{name}', but the input has a structure of that "
            "name. Choose a new name for 'ptv', or leave out 'margin_mm' to treat the structure as it was drawn."
        )
    return ptv


def _split(stock: _Stock, target: Target) -> list[Target]:
    if not target.goals.split_lesions:
        return [target]
    pieces = target.ptv.solid.islands()
    _check_target_count(len(pieces))
    if len(pieces) == 1:
        return [target]
    lesions = []
    for number, (ptv_shape, gtv_shape) in enumerate(lesions_of(pieces, target.gtv), 1):
        ptv, gtv = stock.add(f"{target.name} lesion {number}", ptv_shape, target.ptv.colour), None
        if target.gtv and gtv_shape:
            gtv = stock.add(f"{target.gtv.name} lesion {number}", gtv_shape, target.gtv.colour)
        elif target.gtv:
            stock.warnings.append(f"'{ptv.name}' holds no part of '{target.gtv.name}', so it is planned without a GTV.")
        goals = replace(target.goals, ptv=ptv.name, gtv=gtv.name if gtv else None, margin_mm=None, split_lesions=False)
        lesions.append(Target(ptv, gtv, goals))
    return lesions


def _outline(stock: _Stock, protocol: Protocol, machine: Machine, targets: list[Target]) -> Structure:
    ptvs = [target.ptv for target in targets]
    name, notes = (protocol.external, ()) if protocol.external else find_outline(stock.given)
    stock.warnings += notes
    drawn = stock.use(name) if name else _outline_from_image(stock)
    if drawn in ptvs:
        raise InputError(f"'{drawn.name}' is both a target and the head outline. Name the head as 'external'.")
    beams = machine.source_directions()[-1].reshape(-1, 3) @ machine_axes(protocol.image_to_leksell)
    shape, notes = checked_outline(drawn, ptvs, beams)
    stock.warnings += notes
    return drawn if shape is drawn.shape else stock.add(f"{drawn.name} filled", shape, drawn.colour)


def _outline_from_image(stock: _Stock) -> Structure:
    if stock.given.image is None:
        raise InputError(
            "The input has no head outline, and the dose depends on the depth under the skin. Name a structure as "
            "the protocol's 'external', draw one called 'External', or give a folder that also holds the CT or MR."
        )
    from GammaPlanLib.anatomy.outline import outline_from_image

    outline = stock.add("Head outline", outline_from_image(stock.given.image))
    stock.warnings.append(f"The head outline ({outline.volume_cc:.0f} cc) was derived from the image. Check it.")
    return outline


def _named_outline(stock: _Stock, protocol: Protocol) -> Structure | None:
    """A given dose is judged without the outline, so that a missing or flawed one stops nothing."""
    name = protocol.external or find_outline(stock.given)[0]
    try:
        return stock.use(name) if name else None
    except InputError as error:
        stock.warnings.append(f"The head outline is not needed to judge a dose, and was left out. {error}")
        return None


def _check_target_count(count: int) -> None:
    if count == 0:
        raise InputError("The protocol has no target. Name a structure to treat, with its prescription.")
    if count > limits.MAX_TARGETS:
        raise InputError(
            f"There are {count} targets or lesions, and the limit is {limits.MAX_TARGETS}. "
            "Remove stray specks from the structures, or plan them in groups."
        )


def _check_target_volume(targets: list[Structure]) -> None:
    total_cc = sum(target.volume_cc for target in targets)
    if total_cc > limits.MAX_TARGET_CC:
        names = ", ".join(f"'{target.name}'" for target in targets)
        raise InputError(
            f"The target volume of {names} is {total_cc:.0f} cc, and the limit is {limits.MAX_TARGET_CC:.0f} cc. "
            "Check that the right structure is named, and that the file is in millimetres."
        )


def _check_one_role_each(targets: list[Target], organs: tuple[Organ, ...]) -> None:
    treated = {structure for target in targets for structure in (target.ptv, target.gtv) if structure}
    for organ in organs:
        if organ.structure in treated:
            raise InputError(f"'{organ.name}' is both a target and an organ. To limit a target, give it a 'max_gy'.")
    for kind, names in (("target", [t.name for t in targets]), ("organ", [o.name for o in organs])):
        for name, count in Counter(names).items():
            if count > 1:
                raise InputError(f"The protocol lists the {kind} '{name}' {count} times. Merge them into one entry.")
