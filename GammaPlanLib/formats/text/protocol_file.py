"""The protocol file. Its keys are the fields of `Protocol`; a value that makes no sense is refused."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from pathlib import Path
from typing import Any

from GammaPlanLib.case import checks
from GammaPlanLib.case.notation import StoredGoal
from GammaPlanLib.case.protocol import (
    DerivedStructure,
    DoseToVolume,
    OrganLimits,
    Protocol,
    RegionSettings,
    TargetGoals,
    check_complete,
)
from GammaPlanLib.formats.text.json_fields import part_of_plan
from GammaPlanLib.formats.text.json_text import json_text, read_json
from GammaPlanLib.formats.whole_files import write_text_whole
from GammaPlanLib.support.fields import Fields, unchecked

Check = Callable[[Fields], dict[str, Any]]


def read_protocol(path: str | Path, names: Collection[str] = ()) -> Protocol:
    """Read a protocol.

    Args:
        path: A protocol file, or a plan.json that records one.
        names: Those of the input's structures. With them, a file in any Windows code page is read rightly.

    Returns:
        The checked protocol.
    """
    return read_json(path, protocol_from_dict, names)


def write_protocol(path: str | Path, protocol: Protocol) -> None:
    """Write a protocol as JSON, whole or not at all.

    Args:
        path: The file to make or replace.
        protocol: What `read_protocol` will give back.
    """
    write_text_whole(path, json_text(protocol_to_dict(protocol)))


def protocol_from_dict(value: Any, *, draft: bool = False) -> Protocol:
    """A `draft` is one that a scene keeps while it is edited: its values are taken as they are."""
    written = _with_stored_goals(value) if draft else protocol_in(value)
    given = Fields(written, "the protocol", _keys(Protocol))
    reader = _Reader(draft)
    with unchecked():  # the reader checks, since it can say where in the file a value stands
        regions = Fields(given.values["regions"] if given.has("regions") else {}, "'regions'", _keys(RegionSettings))
        protocol: Protocol = reader.made(
            Protocol,
            given,
            checks.checked_settings,
            targets=tuple(reader.target(*pair) for pair in enumerate(given.items("targets", needed=not draft), 1)),
            organs=tuple(reader.organ(*pair) for pair in enumerate(given.items("organs"), 1)),
            derived=tuple(reader.derived(*pair) for pair in enumerate(given.items("derived"), 1)),
            regions=reader.made(RegionSettings, regions, checks.checked_regions),
        )
    if not draft:
        check_complete(protocol)
    return protocol


def protocol_in(value: Any) -> Any:
    """The contents of a protocol file as they are, or the protocol that a plan.json records."""
    written = part_of_plan(value, "protocol")
    return written if written is value else _with_stored_goals(written)


def protocol_to_dict(protocol: Protocol, *, draft: bool = False) -> dict[str, Any]:
    """Plain JSON values. What is at its default is left out, but for the settings that fix the dose."""
    written = {key: _plain(getattr(protocol, key)) for key in ("style", "fractions", "dose_rate_gy_per_min")}
    written |= {key: value for key, value in _plain(protocol).items() if key not in ("targets", "organs")}
    if draft and not protocol.states_style:
        del written["style"]
    if protocol.regions.isocentres:
        written["regions"]["isocentres"] = dict(protocol.regions.isocentres)
    return written | {"targets": _plain(protocol.targets), "organs": _plain(protocol.organs)}


class _Reader:
    def __init__(self, draft: bool) -> None:
        self._draft = draft

    def made(self, kind: type, given: Fields, check: Check, **parts: Any) -> Any:
        values = _as_they_are(given) if self._draft else check(given)
        return kind(**{key: value for key, value in (values | parts).items() if value is not None})

    def target(self, number: int, value: Any) -> Any:
        given = Fields(value, checks.called("target", value, number), [*_keys(TargetGoals), "max_homogeneity_index"])
        return self.made(TargetGoals, given, _checked_target)

    def organ(self, number: int, value: Any) -> Any:
        given = Fields(value, checks.called("organ", value, number), _keys(OrganLimits))
        items = enumerate(given.items("dose_to_volume"), 1)
        limits = (Fields(item, f"dose_to_volume {n} of {given.where}", _keys(DoseToVolume)) for n, item in items)
        dose_to_volume = tuple(self.made(DoseToVolume, limit, checks.checked_dose_to_volume) for limit in limits)
        return self.made(OrganLimits, given, checks.checked_organ, dose_to_volume=dose_to_volume)

    def derived(self, number: int, value: Any) -> Any:
        given = Fields(value, checks.called("derived structure", value, number), _keys(DerivedStructure))
        return self.made(DerivedStructure, given, checks.checked_derived)


def _with_stored_goals(value: Any, key: str = "") -> Any:
    """What a release has accepted must still open, even if such a goal is now refused."""
    if isinstance(value, dict):
        return {name: _with_stored_goals(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_stored_goals(item, key) for item in value]
    return StoredGoal(value) if key == "goals" and isinstance(value, str) else value


def _checked_target(given: Fields) -> dict[str, Any]:
    """A file has two short cuts: a PTV that is made needs no name, and the maximum may be given as an index."""
    values, prescription_gy = dict(given.values), given.number("prescription_gy", checks.PRESCRIPTION)
    if given.has("margin_mm") and not given.has("ptv"):
        values["ptv"] = f"{given.optional_text('gtv')} + {given.number('margin_mm', checks.MARGIN):g} mm"
    if given.has("max_homogeneity_index"):
        if given.has("max_gy"):
            raise given.refusal("max_gy", "left out, since 'max_homogeneity_index' sets the same limit")
        values["max_gy"] = given.number("max_homogeneity_index", checks.HOMOGENEITY_INDEX) * prescription_gy
    return checks.checked_target(Fields(values, given.where, None))


def _as_they_are(given: Fields) -> dict[str, Any]:
    dates = {key: given.optional_date(key) for key in ("calibration_date", "treatment_date") if key in given.values}
    return {key: _frozen(value) for key, value in given.values.items()} | dates


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return tuple(value.items())
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        pairs = ((field, getattr(value, field.name)) for field in fields(value))
        return {field.name: _plain(item) for field, item in pairs if item != field.default}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, date | str) else value


def _keys(kind: type) -> list[str]:
    return [field.name for field in fields(kind)]
