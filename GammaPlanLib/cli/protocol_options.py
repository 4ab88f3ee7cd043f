"""The protocol that a file and the options ask for together. Both pass through the file's checks."""

from argparse import Namespace
from collections.abc import Collection
from typing import Any

from GammaPlanLib.case.checks import PRESCRIPTION
from GammaPlanLib.case.notation import read_goal
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.cli.frame_option import frame_in_file
from GammaPlanLib.formats.text.json_text import read_json
from GammaPlanLib.formats.text.plan_file import DELIVERY_KEYS
from GammaPlanLib.formats.text.protocol_file import protocol_from_dict, protocol_in
from GammaPlanLib.support.arrays import Matrix
from GammaPlanLib.support.errors import InputError

PROTOCOL_KEY_OF = {
    "fractions": "fractions",
    "style": "style",
    "external": "external",
    "dose_rate": "dose_rate_gy_per_min",
    "calibration_date": "calibration_date",
    "treatment_date": "treatment_date",
    "max_beam_on": "max_beam_on_min",
    "move_seconds": "move_seconds",
    "low_dose_priority": "low_dose_priority",
    "time_priority": "time_priority",
}
TARGET_KEY_OF = {
    "margin": "margin_mm",
    "split_lesions": "split_lesions",
    "overlap_coverage": "overlap_coverage_percent",
}
OPTIONS = (*PROTOCOL_KEY_OF, *TARGET_KEY_OF, "ptv", "gtv", "prescription", "organ", "goal", "frame", "gamma_angle")


class _Option(str):
    """A goal from the command line. It overrides the file, but never another option."""

    __slots__ = ()


def has_protocol_options(options: Namespace) -> bool:
    """Earlier treatments count, since they need a protocol's organs."""
    return any(getattr(options, name, None) is not None for name in (*OPTIONS, "earlier"))


def protocol_of(options: Namespace, names: Collection[str], frame: Matrix | None = None) -> Protocol:
    """`names` are the input's structures. `frame` is that of --frame, if it has been found already."""
    from_options = options.ptv or options.gtv
    path = options.protocol or getattr(options, "plan", None)
    if not (path or from_options):
        raise InputError(
            "There is no protocol. Give --protocol FILE, or --ptv NAME with --prescription GY. "
            "'gammaplan structures INPUT --write-protocol FILE' lists the names and writes a first protocol."
        )
    written = read_json(path, lambda value: _protocol_in(value, options), names) if path else {}
    if isinstance(written, dict):
        written = (
            written
            | _given(options, PROTOCOL_KEY_OF)
            | _frame(frame or frame_in_file(options.frame))
            | _gamma_angle(options)
        )
        written |= _targets(written.get("targets"), options) | _organs(written.get("organs"), options)
        for name, goal in options.goal or ():
            written |= _with_goal(written, name, _Option(goal))
    try:
        return protocol_from_dict(written)
    except InputError as error:
        sources = [str(path)] if path else []
        if has_protocol_options(options):
            sources.append("the options")
        raise InputError(f"In {' or '.join(sources)}: {error}") from None


def _protocol_in(value: Any, options: Namespace) -> Any:
    if options.protocol or value.get("protocol"):
        return protocol_in(value)
    if not (options.ptv or options.gtv):
        raise InputError("The plan records no protocol. Give --protocol FILE, or --ptv NAME with --prescription GY.")
    return {key: value.get(key) for key in DELIVERY_KEYS}


def _given(options: Namespace, key_of: dict[str, str]) -> dict[str, Any]:
    return {key: getattr(options, name) for name, key in key_of.items() if getattr(options, name) is not None}


def _frame(frame: Matrix | None) -> dict[str, Any]:
    return {"image_to_leksell": frame} if frame else {}


def _gamma_angle(options: Namespace) -> dict[str, Any]:
    if options.gamma_angle is None:
        return {}
    return {"gamma_angle_deg": int(options.gamma_angle) if options.gamma_angle.isdigit() else options.gamma_angle}


def _targets(targets: Any, options: Namespace) -> dict[str, Any]:
    ptvs, gtvs, doses_gy = options.ptv or [], options.gtv or [], options.prescription or []
    if ptvs and gtvs and len(ptvs) != len(gtvs):
        raise InputError(f"There are {len(ptvs)} --ptv and {len(gtvs)} --gtv. Give one --gtv for each --ptv, or none.")
    if ptvs or gtvs:
        if not doses_gy:
            raise InputError("--ptv and --gtv set the targets anew, so they need a dose. Add --prescription GY.")
        if not ptvs and options.margin is None:
            raise InputError("--gtv needs a PTV. Add --ptv NAME, or --margin MM to make one.")
        named = {key: names for key, names in (("ptv", ptvs), ("gtv", gtvs)) if names}
        targets = [dict(zip(named, names, strict=True)) for names in zip(*named.values(), strict=True)]
    if not _is_list_of_objects(targets):
        return {}
    if len(doses_gy) not in (0, 1, len(targets)):
        raise InputError(f"There are {len(doses_gy)} --prescription for {len(targets)} targets. Give one, or one each.")
    doses = [{"prescription_gy": doses_gy[n % len(doses_gy)]} if doses_gy else {} for n in range(len(targets))]
    return {"targets": [t | _given(options, TARGET_KEY_OF) | dose for t, dose in zip(targets, doses, strict=True)]}


def _organs(organs: Any, options: Namespace) -> dict[str, Any]:
    organs = [] if organs is None else organs
    if not (options.organ and _is_list_of_objects(organs)):
        return {}
    written = {str(organ.get("name")).strip().casefold(): organ for organ in organs}
    for name, max_gy in options.organ:
        if organ := written.pop(name.strip().casefold(), None):
            organ["max_gy"] = max_gy
        else:
            organs.append({"name": name, "max_gy": max_gy})
    return {"organs": organs}


def _with_goal(written: dict[str, Any], name: str, goal: str) -> dict[str, Any]:
    """The goal joins the target or organ of that name, in place of the file's like one. A new name is an organ."""
    targets, organs = written.get("targets"), written.get("organs") or []
    if not (_is_list_of_objects(targets) and _is_list_of_objects(organs)):
        return {}
    entry = _named(targets, "ptv", name) or _named(organs, "name", name)
    if entry is None and _named(targets, "gtv", name):
        raise InputError(
            f"--goal names the GTV '{name}', but a target's goals are on its PTV. Name the PTV instead; "
            "one that --margin makes can be given a name with --ptv."
        )
    if entry is None:
        return {"organs": [*organs, {"name": name, "goals": [goal]}]}
    if isinstance(goals := entry.get("goals") or [], list):
        kept = [other for other in goals if isinstance(other, _Option) or _kind_of(other) != _kind_of(goal)]
        entry["goals"] = [*kept, goal]
    return {}


def _named(entries: Any, key: str, name: str) -> Any:
    return next((entry for entry in entries if str(entry.get(key)).strip().casefold() == name.casefold()), None)


def _kind_of(goal: Any) -> Any:
    """Its metric and relation. A goal that cannot be read is like no other, and is left for the checks to refuse."""
    try:
        read = read_goal(str(goal), PRESCRIPTION.high)
    except InputError:
        return object()
    return read.metric, read.relation, read.in_eqd2


def _is_list_of_objects(value: Any) -> bool:
    """Anything else is left for the file's checks to refuse."""
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)
