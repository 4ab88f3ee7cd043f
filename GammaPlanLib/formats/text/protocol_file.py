"""The protocol file. Its keys are the fields of `Protocol`; a value that makes no sense is refused."""

from collections.abc import Collection
from dataclasses import asdict, fields
from datetime import date
from pathlib import Path
from typing import Any, cast, get_args

from GammaPlanLib.case.protocol import (
    DerivedStructure,
    DoseToVolume,
    OrganLimits,
    Protocol,
    RegionSettings,
    Style,
    TargetGoals,
)
from GammaPlanLib.formats.text.json_fields import Fields, Range, part_of_plan
from GammaPlanLib.formats.text.json_text import json_text, read_json
from GammaPlanLib.formats.whole_files import write_text_whole
from GammaPlanLib.support.errors import InputError

NOT_CENTIGRAY = "doses are in Gy, not cGy"
PRESCRIPTION = Range(0.1, 200, "Gy", NOT_CENTIGRAY)  # functional radiosurgery goes up to about 180 Gy
ORGAN_DOSE = Range(0.001, 200, "Gy", NOT_CENTIGRAY)
FRACTIONS = Range(1, 100, whole=True)
DOSE_RATE = Range(0.1, 20, "Gy/min", "a new unit gives about 3.5")
COVERAGE = Range(1.01, 100, "percent", "write 95, not 0.95")
HOMOGENEITY_INDEX = Range(1, 10, hint="it is the maximum dose divided by the prescription")
REGION_WIDTH = Range(0.5, 30, "mm")
MAX_SOURCE_AGE_YEARS = 15  # three half-lives; sources are replaced after one or two


def read_protocol(path: str | Path, names: Collection[str] = ()) -> Protocol:
    """With the input's structure `names`, a file in any Windows code page is read rightly."""
    return read_json(path, protocol_from_dict, names)


def write_protocol(path: str | Path, protocol: Protocol) -> None:
    write_text_whole(path, json_text(protocol_to_dict(protocol)))


def protocol_from_dict(value: Any) -> Protocol:
    given = Fields(part_of_plan(value, "protocol"), "the protocol", _keys(Protocol))
    calibration_date, treatment_date = _dates(given)
    return Protocol(
        targets=tuple(_target(item, n) for n, item in enumerate(given.items("targets", needed=True), 1)),
        organs=tuple(_organ(item, n) for n, item in enumerate(given.items("organs"), 1)),
        style=cast(Style, given.choice("style", get_args(Style))),
        fractions=int(given.number("fractions", FRACTIONS, _unless_blank(given, "fractions"))),
        external=given.optional_text("external"),
        dose_rate_gy_per_min=given.number(
            "dose_rate_gy_per_min", DOSE_RATE, _unless_blank(given, "dose_rate_gy_per_min")
        ),
        calibration_date=calibration_date,
        treatment_date=treatment_date,
        max_beam_on_min=given.optional_number("max_beam_on_min", Range(1 / 6, 1440, "minutes")),
        move_seconds=given.number("move_seconds", Range(0, 120, "s"), Protocol.move_seconds),
        regions=_regions(given.values["regions"]) if given.has("regions") else RegionSettings(),
        image_to_leksell=given.optional_frame("image_to_leksell"),
        derived=tuple(
            DerivedStructure(item["name"], tuple(item["of"]), item.get("margin_mm", 0.0), tuple(item.get("minus", ())))
            for item in given.items("derived")
        ),
        max_shots=given.values.get("max_shots"),
    )


def protocol_to_dict(protocol: Protocol) -> dict[str, Any]:
    """Plain JSON values. What is at its default is left out, but for the settings that fix the dose."""
    always = ("style", "fractions", "dose_rate_gy_per_min")
    written = {key: getattr(protocol, key) for key in always} | _changed(protocol)
    for key in ("calibration_date", "treatment_date"):
        if key in written:
            written[key] = written[key].isoformat()
    if protocol.image_to_leksell is not None:
        written["image_to_leksell"] = [list(row) for row in protocol.image_to_leksell]
    if protocol.derived:
        written["derived"] = [_changed(derived) for derived in protocol.derived]
    if "regions" in written:
        written["regions"] = _changed(protocol.regions)
        if protocol.regions.isocentres:
            written["regions"]["isocentres"] = dict(protocol.regions.isocentres)
    written = {key: value for key, value in written.items() if key not in ("targets", "organs")}
    targets, organs = [_changed(t) for t in protocol.targets], [_organ_to_dict(o) for o in protocol.organs]
    return written | {"targets": targets, "organs": organs}


def _organ_to_dict(organ: OrganLimits) -> dict[str, Any]:
    limits = [asdict(limit) for limit in organ.dose_to_volume]
    return _changed(organ) | ({"dose_to_volume": limits} if limits else {})


def _keys(kind: type) -> list[str]:
    return [field.name for field in fields(kind)]


def _changed(settings: Any) -> dict[str, Any]:
    return {f.name: getattr(settings, f.name) for f in fields(settings) if getattr(settings, f.name) != f.default}


def _unless_blank(given: Fields, key: str) -> float | None:
    """The default of a key that is left out. A null that waits to be filled in gets none."""
    return None if key in given.values else getattr(Protocol, key)


def _dates(given: Fields) -> tuple[date | None, date | None]:
    calibrated, treated = given.optional_date("calibration_date"), given.optional_date("treatment_date")
    if (calibrated is None) != (treated is None):
        raise InputError(
            "The protocol has only one of 'calibration_date' and 'treatment_date'. "
            "Give both, so that the dose rate can decay from one to the other, or neither."
        )
    if calibrated and treated and not 0 <= (treated - calibrated).days <= 366 * MAX_SOURCE_AGE_YEARS:
        wanted = f"on the 'calibration_date' ({calibrated}) or at most {MAX_SOURCE_AGE_YEARS} years after it"
        raise given.refusal("treatment_date", wanted)
    return calibrated, treated


def _target(value: Any, number: int) -> TargetGoals:
    given = Fields(value, _called("target", number, value, "ptv"), [*_keys(TargetGoals), "max_homogeneity_index"])
    gtv, margin_mm = given.optional_text("gtv"), given.optional_number("margin_mm", Range(0, 20, "mm"))
    if margin_mm is not None and gtv is None:
        raise given.refusal("gtv", "the name of the structure that 'margin_mm' is to grow into the PTV")
    if not given.has("ptv") and margin_mm is None:
        raise given.refusal("ptv", "the name of the structure to treat, unless 'gtv' and 'margin_mm' make one")
    prescription_gy = given.number("prescription_gy", PRESCRIPTION)
    return TargetGoals(
        ptv=given.optional_text("ptv") or f"{gtv} + {margin_mm:g} mm",
        prescription_gy=prescription_gy,
        gtv=gtv,
        margin_mm=margin_mm,
        gtv_v100_percent=given.optional_number("gtv_v100_percent", COVERAGE),
        ptv_v95_percent=given.optional_number("ptv_v95_percent", COVERAGE),
        ptv_v100_percent=given.optional_number("ptv_v100_percent", COVERAGE),
        max_gy=_target_max_gy(given, prescription_gy),
        overlap_coverage_percent=given.number("overlap_coverage_percent", Range(0, 100, "percent"), 0),
        split_lesions=given.flag("split_lesions", False),
        goals=tuple(given.items("goals")),
        isodose_percent=given.optional_number("isodose_percent", Range(10, 99, "percent")),
        prescribed_to="maximum" if given.has("prescribed_to") and given.choice("prescribed_to", ["maximum"]) else None,
        point_lps_mm=cast(Any, given.numbers("point_lps_mm", Range(-1e5, 1e5), 3))
        if given.has("point_lps_mm")
        else None,
        collimators_mm=tuple(given.items("collimators_mm")) or None,
        max_shots=given.values.get("max_shots"),
    )


def _target_max_gy(given: Fields, prescription_gy: float) -> float | None:
    if not given.has("max_homogeneity_index"):
        allowed = Range(prescription_gy, HOMOGENEITY_INDEX.high * prescription_gy, "Gy", "it is a total dose in Gy")
        return given.optional_number("max_gy", allowed)
    if given.has("max_gy"):
        raise given.refusal("max_gy", "left out, since 'max_homogeneity_index' sets the same limit")
    return given.number("max_homogeneity_index", HOMOGENEITY_INDEX) * prescription_gy


def _organ(value: Any, number: int) -> OrganLimits:
    given = Fields(value, _called("organ", number, value, "name"), _keys(OrganLimits))
    limits = [
        Fields(item, f"dose_to_volume {n} of {given.where}", _keys(DoseToVolume))
        for n, item in enumerate(given.items("dose_to_volume"), 1)
    ]
    return OrganLimits(
        name=given.text("name"),
        max_gy=given.optional_number("max_gy", ORGAN_DOSE),
        mean_gy=given.optional_number("mean_gy", ORGAN_DOSE),
        dose_to_volume=tuple(
            DoseToVolume(limit.number("volume_cc", Range(0.001, 5000, "cc")), limit.number("max_gy", ORGAN_DOSE))
            for limit in limits
        ),
        goals=tuple(given.items("goals")),
        minus_targets=given.flag("minus_targets", False),
    )


def _regions(value: Any) -> RegionSettings:
    given = Fields(value, "'regions'", _keys(RegionSettings))
    counts = Fields(given.values["isocentres"] if given.has("isocentres") else {}, "'isocentres'", None)
    return RegionSettings(
        ring_mm=given.number("ring_mm", REGION_WIDTH, RegionSettings.ring_mm),
        boundary_mm=given.number("boundary_mm", REGION_WIDTH, RegionSettings.boundary_mm),
        isocentres=tuple((name, int(counts.number(name, Range(0, 500, whole=True)))) for name in counts.values),
    )


def _called(kind: str, number: int, value: Any, key: str) -> str:
    name = value.get(key) if isinstance(value, dict) else None
    return f"{kind} {number} ('{name}')" if isinstance(name, str) else f"{kind} {number}"
