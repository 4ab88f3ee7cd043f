"""What is stored of a case, as JSON with a format version. Protocols and machines are as in their files."""

import dataclasses
import json
import types
import typing
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.formats.text.machine_file import machine_from_dict, machine_to_dict
from GammaPlanLib.formats.text.protocol_file import protocol_from_dict, protocol_to_dict
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.scene.nodes.geometry import Node
from GammaPlanLib.scene.storage.migrations import migrated
from GammaPlanLib.scene.storage.stored import Stored
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import unchecked

FORMAT = "gammaplan-scene"
VERSION = 3
PARAMETER = "stored"  # of the node that holds a case
EDITED = "edited"  # the changed shots are a text of their own, since they are written at every move of the mouse


def stored_in(case: Node) -> Stored:
    return _with_edited(case.GetParameter(PARAMETER), case.GetParameter(EDITED))


def store_in(case: Node, **changes: Any) -> None:
    stored = replace(stored_in(case), **changes)
    if changes.keys() != {"edited"} or not _is_of_this_version(case.GetParameter(PARAMETER)):
        case.SetParameter(PARAMETER, to_text(replace(stored, edited=None)))
    case.SetParameter(EDITED, json.dumps(stored.edited, default=_plain) if stored.edited else "")


def _is_of_this_version(text: str) -> bool:
    """An older release must refuse a scene with changed shots, which it would show beside the old verdict."""
    return text.startswith(json.dumps({"format": FORMAT, "version": VERSION}).removesuffix("}") + ",")


@lru_cache(maxsize=8)
@unchecked()
def _with_edited(text: str, edited: str) -> Stored:
    stored = from_text(text)
    with _naming_damage():
        return replace(stored, edited=_typed(tuple[Shot, ...], json.loads(edited))) if edited else stored


@contextmanager
def _naming_damage() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError(
            "GammaPlan's settings in this scene are damaged. Close the scene and load its segmentation alone."
        ) from error


def to_text(stored: Stored) -> str:
    return json.dumps({"format": FORMAT, "version": VERSION, **_plain(stored)}, default=_plain)


@lru_cache(maxsize=8)
@unchecked()
def from_text(text: str) -> Stored:
    if not text:
        return Stored()
    with _naming_damage():
        fields = json.loads(text)
        if fields["version"] <= VERSION:
            return migrated(typing.cast(Stored, _typed(Stored, fields)), fields["version"])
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
