"""Changes to a draft protocol that concern more than one number: goals, prescriptions, points, derived structures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from GammaPlanLib.case.notation import read_goal, slip_in
from GammaPlanLib.case.protocol import DerivedStructure, OrganLimits, Protocol, TargetGoals
from GammaPlanLib.case.published_limits import PublishedLimits
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.support.arrays import Point
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import unchecked


@dataclass(frozen=True)
class Written:
    """One goal in the notation of TG-263."""

    segment: str
    number: int  # among that segment's
    text: str


def written_goals(protocol: Protocol) -> list[Written]:
    entries = [(draft.segment_of(target), target.goals) for target in protocol.targets]
    entries += [(organ.name, organ.goals) for organ in protocol.organs]
    return [Written(name, number, text) for name, goals in entries for number, text in enumerate(goals)]


@unchecked()
def with_goal(protocol: Protocol, segment: str, text: str) -> Protocol:
    """A segment that is neither a target nor an organ becomes an organ."""
    target = draft.target_of(protocol, segment)
    if target and target.prescription_gy == draft.NO_PRESCRIPTION:
        raise InputError(f"'{segment}' has no prescription. Enter it on the Case tab, and then its goals.")
    prescription_gy = target.prescription_gy if target else None
    read_goal(text, prescription_gy)
    if slip := slip_in(text, prescription_gy):
        raise InputError(slip)
    entry = target or draft.organ_of(protocol, segment)
    if entry is None:
        return replace(protocol, organs=(*protocol.organs, OrganLimits(segment, goals=(text,))))
    return draft.with_entry(protocol, segment, goals=(*entry.goals, text))


def without_goal(protocol: Protocol, goal: Written) -> Protocol:
    kept = (other.text for other in written_goals(protocol) if other.segment == goal.segment and other != goal)
    return draft.with_entry(protocol, goal.segment, goals=tuple(kept))


def with_goal_changed(protocol: Protocol, old: Written, segment: str, text: str) -> Protocol:
    """It keeps its place among the segment's goals, unless it goes to another segment."""
    protocol = with_goal(without_goal(protocol, old), segment, text)
    if segment != old.segment:
        return protocol
    *others, new = (goal.text for goal in written_goals(protocol) if goal.segment == segment)
    return draft.with_entry(protocol, segment, goals=(*others[: old.number], new, *others[old.number :]))


@unchecked()
def with_limits(protocol: Protocol, limits: PublishedLimits) -> Protocol:
    """They join the goals that the organs have. A target takes none, whatever its name."""
    known = {derived.name for derived in protocol.derived}
    protocol = replace(protocol, derived=(*protocol.derived, *(new for new in limits.derived if new.name not in known)))
    for organ in limits.organs:
        if own := draft.organ_of(protocol, organ.name):
            goals = tuple(dict.fromkeys((*own.goals, *organ.goals)))
            protocol = draft.with_organ(protocol, organ.name, goals=goals, source=organ.source)
        elif draft.role_of(protocol, organ.name) is None:
            protocol = replace(protocol, organs=(*protocol.organs, organ))
    return protocol


def with_prescriptions(protocol: Protocol, segments: Sequence[str], doses_gy: Sequence[float]) -> Protocol:
    """One dose for all of the targets, or one each."""
    if len(doses_gy) not in (1, len(segments)):
        raise InputError(
            f"There are {len(doses_gy)} doses for {len(segments)} targets. Enter one for all, or one each."
        )
    for number, segment in enumerate(segments):
        protocol = draft.with_target(protocol, segment, prescription_gy=doses_gy[number % len(doses_gy)])
    return protocol


@unchecked()
def with_points(protocol: Protocol, points: Sequence[tuple[str, Point]]) -> Protocol:
    """These labelled points are the only point targets. One keeps its settings as long as it keeps its label."""
    known = {target.ptv: target for target in protocol.targets if target.point_lps_mm}
    targets = [target for target in protocol.targets if not target.point_lps_mm]
    for label, point_lps_mm in points:
        target = known.get(label) or TargetGoals(label, draft.NO_PRESCRIPTION, prescribed_to="maximum")
        targets.append(replace(target, point_lps_mm=point_lps_mm))
    return replace(protocol, targets=tuple(targets))


def with_derived(protocol: Protocol, derived: DerivedStructure) -> Protocol:
    """It takes the place of one with the same name."""
    others = (other for other in protocol.derived if other.name != derived.name)
    return draft.with_settings(protocol, derived=(*others, derived))


def without_derived(protocol: Protocol, name: str) -> Protocol:
    """Its role and its goals go with it."""
    others = tuple(other for other in protocol.derived if other.name != name)
    if user := next((other for other in others if name in (*other.of, *other.minus)), None):
        raise InputError(f"'{user.name}' is made from '{name}'. Remove '{user.name}' first.")
    return draft.with_settings(draft.with_role(protocol, name, None), derived=others)
