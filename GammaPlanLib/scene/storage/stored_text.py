"""What is stored of a case, as one JSON text with a format version. Protocols and machines are as in their files."""

import dataclasses
import json
import types
import typing
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.evaluation.isodose_levels import BLUE, GREEN, MAGENTA, PRESCRIPTION_COLOURS, Level
from GammaPlanLib.formats.text.machine_file import machine_from_dict, machine_to_dict
from GammaPlanLib.formats.text.protocol_file import protocol_from_dict, protocol_to_dict
from GammaPlanLib.physics.machine import Machine, machine_by_checksum
from GammaPlanLib.scene.nodes.geometry import Node
from GammaPlanLib.scene.storage.stored import Fingerprint, PlanRecord, Stored
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import unchecked

FORMAT = "gammaplan-scene"
VERSION = 2
PARAMETER = "stored"  # of the node that holds a case
_VERSION_1_ISODOSES = {50: BLUE, 95: GREEN, 100: PRESCRIPTION_COLOURS[0], 110: MAGENTA}


def stored_in(case: Node) -> Stored:
    return from_text(case.GetParameter(PARAMETER))


def to_text(stored: Stored) -> str:
    return json.dumps({"format": FORMAT, "version": VERSION, **_plain(stored)}, default=_plain)


@lru_cache(maxsize=8)
@unchecked()
def from_text(text: str) -> Stored:
    if not text:
        return Stored()
    try:
        fields = json.loads(text)
        if fields["version"] <= VERSION:
            stored = typing.cast(Stored, _typed(Stored, fields))
            return _from_version_1(stored) if fields["version"] == 1 else stored
    except (ValueError, TypeError, KeyError, AttributeError, InputError) as error:
        raise InputError(
            "GammaPlan's settings in this scene are damaged. Close the scene and load its segmentation alone."
        ) from error
    raise InputError("This scene was saved by a newer GammaPlan. Update the extension to see its plan.")


def _plain(value: Any) -> Any:
    """One level of what JSON has no form for."""
    if isinstance(value, Protocol):
        return protocol_to_dict(value, draft=True)
    if isinstance(value, Machine):
        return machine_to_dict(value)
    if dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value) if field.metadata.get("stored", True))
        return {name: getattr(value, name) for name in names}
    return value.tolist()


def _typed(kind: Any, value: Any) -> Any:
    """A JSON value as the annotation `kind` wants it."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):  # only ever "X | None"
        return None if value is None else _typed(parts[0], value)
    if origin is tuple:
        kinds = [parts[0]] * len(value) if parts[-1] is ... else parts
        return tuple(_typed(part, item) for part, item in zip(kinds, value, strict=True))
    if kind is Protocol:
        return protocol_from_dict(value, draft=True)
    if kind is Machine:
        return machine_from_dict(value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = field_types(kind)
        return kind(**{name: _typed(hints[name], item) for name, item in value.items() if name in hints})
    return value


@cache
def field_types(kind: type) -> dict[str, Any]:
    return typing.get_type_hints(kind, localns={"Machine": Machine})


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
