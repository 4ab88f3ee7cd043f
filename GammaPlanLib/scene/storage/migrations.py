"""What a scene of an earlier format version holds, as the present version would hold it."""

from contextlib import suppress
from dataclasses import replace

from GammaPlanLib.case.notation import read_goal, slip_in
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.evaluation.isodose_levels import BLUE, GREEN, MAGENTA, PRESCRIPTION_COLOURS, Level
from GammaPlanLib.evaluation.verdicts import Verdict
from GammaPlanLib.physics.machine import machine_by_checksum
from GammaPlanLib.scene.storage.stored import Fingerprint, PlanRecord, Stored, Summary
from GammaPlanLib.support.errors import InputError

_VERSION_1_ISODOSES = {50: BLUE, 95: GREEN, 100: PRESCRIPTION_COLOURS[0], 110: MAGENTA}
_UNKNOWN = "Cannot be judged"
_NOT_COUNTED = "an earlier treatment that the plan records is not counted"


def migrated(stored: Stored, version: int) -> Stored:
    if version <= 1:
        stored = _from_version_1(stored)
    return _from_version_2(stored) if version <= 2 else stored


def _from_version_1(stored: Stored) -> Stored:
    """Version 1 knew only the bundled machine, and held only its checksum. Every plan gets that machine."""
    plan, kept, family = stored.plan and _record_from_version_1(stored.plan), stored.kept, stored.family
    if plan and kept:
        kept = replace(kept, machine=plan.plan.machine)
    if family:
        plans = tuple(map(_record_from_version_1, family.plans))
        family = replace(family, inputs=_as_bundled(family.inputs), plans=plans)
    return replace(stored, plan=plan, kept=kept, family=family)


def _record_from_version_1(record: PlanRecord) -> PlanRecord:
    machine, comparison = machine_by_checksum(record.inputs.machine), record.comparison
    if comparison and comparison.plan:
        comparison = replace(comparison, plan=replace(comparison.plan, machine=machine))
    levels = {
        Level(target.prescription_gy * percent / 100, f"{percent} %", colour)
        for target in record.summary.targets
        for percent, colour in _VERSION_1_ISODOSES.items()
    }
    plan, inputs = replace(record.plan, machine=machine), _as_bundled(record.inputs)
    return replace(record, plan=plan, inputs=inputs, comparison=comparison, levels=tuple(sorted(levels)))


def _as_bundled(inputs: Fingerprint) -> Fingerprint:
    return replace(inputs, machine="") if machine_by_checksum(inputs.machine) else inputs


def _from_version_2(stored: Stored) -> Stored:
    family = stored.family
    if family:
        family = replace(family, plans=tuple(map(_record_from_version_2, family.plans)))
    return replace(stored, plan=stored.plan and _record_from_version_2(stored.plan), family=family)


def _record_from_version_2(record: PlanRecord) -> PlanRecord:
    """Version 2 told only in a verdict's note that it was unknown, and took goals that are now held to be slips."""
    slips, comparison = _slips_in(record.inputs.protocol), record.comparison

    def restated(verdict: Verdict) -> Verdict:
        if slip := slips.get((verdict.measure, verdict.relation, verdict.limit)):
            return replace(verdict, value=None, met=False, note=f"{_UNKNOWN}: {slip}")
        return replace(verdict, value=None) if verdict.note.startswith(_UNKNOWN) else verdict

    def with_restated(summary: Summary) -> Summary:
        return replace(summary, goals=tuple(map(restated, summary.goals)))

    if comparison:
        comparison = replace(comparison, summary=with_restated(comparison.summary))
    if any(_NOT_COUNTED in verdict.note for verdict in record.summary.goals):
        record = replace(record, left_out=record.plan.earlier)
    return replace(record, summary=with_restated(record.summary), comparison=comparison)


def _slips_in(protocol: Protocol) -> dict[tuple[str, str, float], str]:
    """By the goal's measure, relation and limit."""
    texts: list[tuple[str, float | None]] = [(text, None) for organ in protocol.organs for text in organ.goals]
    texts += [(text, target.prescription_gy) for target in protocol.targets for text in target.goals]
    slips: dict[tuple[str, str, float], str] = {}
    for text, prescription_gy in texts:
        with suppress(InputError):  # one that cannot be read at all is refused when it is next used
            if slip := slip_in(text, prescription_gy):
                goal = read_goal(text, prescription_gy)
                slips[goal.measure, goal.relation, goal.limit] = slip
    return slips
