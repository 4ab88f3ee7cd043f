"""Join a protocol to the structures that it names, and refuse what cannot be planned."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.combined import difference
from GammaPlanLib.anatomy.head import checked_outline, find_outline
from GammaPlanLib.anatomy.lesions import lesions_of, share_inside
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.case import Case, Organ, Target, with_default_goals
from GammaPlanLib.case.case_structures import POINT_CC, CaseStructures, check_target_volume, speck_at
from GammaPlanLib.case.cautions import warnings_of
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.protocol import Protocol, TargetGoals, check_complete
from GammaPlanLib.physics.frame import GAMMA_ANGLES_DEG
from GammaPlanLib.physics.machine import Machine, default_machine
from GammaPlanLib.physics.shots import Plan, positions_of
from GammaPlanLib.support import limits
from GammaPlanLib.support.arrays import Point
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields

GTV_INSIDE_PTV = 0.98  # less than this share is no longer a matter of sampling


def build_case(
    structure_set: StructureSet,
    protocol: Protocol,
    machine: Machine | None = None,
    *,
    need_outline: bool = True,
    earlier: Sequence[EarlierTreatment] = (),
) -> Case:
    """Join a protocol to the structures that it names, and check both.

    Args:
        structure_set: From `read_structures` or `structures_from_masks`.
        protocol: What is asked for.
        machine: From `read_machine`, in place of the bundled one.
        need_outline: If False, the case can judge a given dose but may be unable to compute one.
        earlier: Treatments whose dose is added in the organs.

    Returns:
        A case that is ready to plan. Read its `warnings`.
    """
    if not isinstance(structure_set, StructureSet):
        raise InputError("The structures must come from 'read_structures' or 'structures_from_masks'.")
    if not isinstance(machine, Machine | None):
        raise InputError("The machine must come from 'read_machine', or be left out for the bundled one.")
    check_complete(protocol)
    earlier = Fields({"earlier": earlier}, "the case", None).instances("earlier", EarlierTreatment)
    machine_given, machine = machine is not None, machine or default_machine()
    _check_target_count(len(protocol.targets))
    structures = CaseStructures(structure_set, protocol)
    organs = tuple(Organ(structures.use(organ.name), organ) for organ in protocol.organs)
    whole = [_target(structures, with_default_goals(goals, protocol), machine) for goals in protocol.targets]
    check_target_volume([target.ptv for target in whole])
    _check_one_role_each(whole, organs)
    for derived in protocol.derived:  # one that no goal uses is still reported
        structures.use(derived.name)
    organs = tuple(
        _without_targets(structures, organ, whole) if organ.limits.minus_targets else organ for organ in organs
    )
    targets = tuple(piece for target in whole for piece in _split(structures, target))
    _check_target_count(len(targets))
    need_outline |= any(isinstance(treatment.source, Plan) for treatment in earlier)
    outline = _outline(structures, protocol, machine, whole) if need_outline else _named_outline(structures, protocol)
    _check_earlier(earlier, outline)
    all_structures = replace(structure_set, structures=tuple(structures.all))
    case = Case(protocol, all_structures, outline, targets, organs, machine, (), earlier, machine_given, protocol)
    return replace(
        case, warnings=tuple(dict.fromkeys((*structure_set.warnings, *structures.warnings, *warnings_of(case))))
    )


def _without_targets(structures: CaseStructures, organ: Organ, targets: list[Target]) -> Organ:
    rest = difference(organ.structure.solid, [target.ptv.solid for target in targets if not target.point_lps_mm])
    if rest is None:
        raise InputError(
            f"Nothing is left of the organ '{organ.name}' without the targets. Leave out its 'minus_targets'."
        )
    if rest is organ.structure.solid:
        return organ
    return replace(organ, without_targets=structures.add(f"{organ.name} without targets", rest, organ.structure.colour))


def _target(structures: CaseStructures, goals: TargetGoals, machine: Machine) -> Target:
    if point_lps_mm := goals.point_lps_mm or structures.find(goals.ptv).point_mm:
        return _point_target(structures, goals, point_lps_mm, machine)
    gtv = None if goals.gtv is None else structures.use(goals.gtv)
    ptv = structures.use(goals.ptv)
    if goals.margin_mm is not None:
        return Target(ptv, gtv, goals)
    check_target_volume([ptv])
    if gtv is None or gtv is ptv:
        return Target(ptv, None, goals)
    inside = share_inside(gtv.solid, ptv.solid)
    if inside == 0:
        raise InputError(f"The GTV '{gtv.name}' lies outside its PTV '{ptv.name}'. Pair each PTV with its own GTV.")
    if inside < GTV_INSIDE_PTV:
        structures.warnings.append(
            f"{100 * (1 - inside):.0f} % of the GTV '{gtv.name}' lies outside its PTV '{ptv.name}'. "
            "Check that the two are not swapped."
        )
    return Target(ptv, gtv, goals)


def _point_target(structures: CaseStructures, goals: TargetGoals, point_lps_mm: Point, machine: Machine) -> Target:
    """A speck stands for the point, so that a point needs no other code than a structure does."""
    coverage = (goals.gtv_v100_percent, goals.ptv_v100_percent, goals.ptv_v95_percent, goals.overlap_coverage_percent)
    if not goals.prescribed_to or goals.gtv or any(coverage) or goals.goals:
        raise InputError(
            f"The target '{goals.ptv}' is a point, which has no volume to cover. "
            """Give it "prescribed_to": "maximum", and no GTV, coverage or 'goals'."""
        )
    speck, namesake = speck_at(point_lps_mm, machine), structures.named(goals.ptv)
    if goals.point_lps_mm is None:
        drawn = structures.find(goals.ptv)
        structures.warnings += drawn.warnings
        return Target(structures.add(drawn.name, speck), None, goals, point_lps_mm=point_lps_mm)
    if namesake and namesake.volume_cc > POINT_CC:
        raise InputError(
            f"The point target is to be called '{goals.ptv}', but the input has a structure of that name. "
            "Choose a new name for 'ptv', or leave out 'point_lps_mm' to treat the structure."
        )
    return Target(structures.add(goals.ptv, speck), None, goals, point_lps_mm=point_lps_mm)


def _split(structures: CaseStructures, target: Target) -> list[Target]:
    if not target.goals.split_lesions:
        return [target]
    pieces = target.ptv.solid.islands()
    _check_target_count(len(pieces))
    if len(pieces) == 1:
        return [target]
    lesions = []
    for number, (ptv_shape, gtv_shape) in enumerate(lesions_of(pieces, target.gtv), 1):
        ptv, gtv = structures.add(f"{target.name} lesion {number}", ptv_shape, target.ptv.colour), None
        if target.gtv and gtv_shape:
            gtv = structures.add(f"{target.gtv.name} lesion {number}", gtv_shape, target.gtv.colour)
        elif target.gtv:
            structures.warnings.append(
                f"'{ptv.name}' holds no part of '{target.gtv.name}', so it is planned without a GTV."
            )
        goals = replace(target.goals, ptv=ptv.name, gtv=gtv.name if gtv else None, margin_mm=None, split_lesions=False)
        lesions.append(Target(ptv, gtv, goals, lesion_of=target.entry))
    return lesions


def _outline(structures: CaseStructures, protocol: Protocol, machine: Machine, targets: list[Target]) -> Structure:
    ptvs = [target.ptv for target in targets]
    name, notes = (protocol.external, ()) if protocol.external else find_outline(structures.given)
    structures.warnings += notes
    drawn = structures.use(name) if name else _outline_from_image(structures)
    if drawn in ptvs:
        raise InputError(f"'{drawn.name}' is both a target and the head outline. Name the head as 'external'.")
    angles_deg = GAMMA_ANGLES_DEG if protocol.gamma_angle_deg == "best" else [protocol.gamma_angle_deg]
    towards_sources = machine.source_directions()[-1].reshape(-1, 3)
    beams = np.vstack([towards_sources @ machine.axes(protocol.image_to_leksell, angle) for angle in angles_deg])
    shape, notes = checked_outline(drawn, ptvs, beams)
    structures.warnings += notes
    return drawn if shape is drawn.shape else structures.add(f"{drawn.name} filled", shape, drawn.colour)


def _outline_from_image(structures: CaseStructures) -> Structure:
    if structures.given.image is None:
        raise InputError(
            "The input has no head outline, and the dose depends on the depth under the skin. Name a structure as "
            "the protocol's 'external', draw one called 'External', or give a folder that also holds the CT or MR."
        )
    from GammaPlanLib.anatomy.outline import outline_from_image, outline_warnings

    outline = structures.add("Head outline", outline_from_image(structures.given.image))
    structures.warnings += outline_warnings(structures.given.image, outline.solid, structures.given.image_note)
    return outline


def _named_outline(structures: CaseStructures, protocol: Protocol) -> Structure | None:
    """A given dose is judged without the outline, so that a missing or flawed one stops nothing."""
    name = protocol.external or find_outline(structures.given)[0]
    try:
        return structures.use(name) if name else None
    except InputError as error:
        structures.warnings.append(f"The head outline is not needed to judge a dose, and was left out. {error}")
        return None


def _check_target_count(count: int) -> None:
    if count > limits.MAX_TARGETS:
        raise InputError(
            f"There are {count} targets or lesions, and the limit is {limits.MAX_TARGETS}. "
            "Remove stray specks from the structures, or plan them in groups."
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


def _check_earlier(earlier: Sequence[EarlierTreatment], outline: Structure | None) -> None:
    """Shots in other coordinates would add next to nothing, and the sum would pass for safe."""
    for treatment in earlier:
        if outline and isinstance(treatment.source, Plan):
            matrix = np.array(treatment.to_present or np.eye(4))
            own_mm = positions_of(treatment.source.shots)
            inside = outline.solid.contains(own_mm @ matrix[:3, :3].T + matrix[:3, 3])
            if inside.mean() < 0.5:
                raise InputError(
                    f"Most shots of the earlier plan '{treatment.label}' lie outside the head outline "
                    f"'{outline.name}'. Give the transform that lays its image on the present one."
                )
