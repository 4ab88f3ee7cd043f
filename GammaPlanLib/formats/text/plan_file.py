"""plan.json: the shots, which a user may edit, and a record of how they came about."""

from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from GammaPlanLib.case.earlier import WEIGHT, records_of
from GammaPlanLib.evaluation.figures import Evaluation, StructureDose
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.file_kinds import kind_of
from GammaPlanLib.formats.text.json_fields import PLAN_FORMAT
from GammaPlanLib.formats.text.json_text import read_json
from GammaPlanLib.formats.text.machine_file import machine_from_dict, machine_to_dict
from GammaPlanLib.formats.text.protocol_file import protocol_to_dict
from GammaPlanLib.physics.frame import LEVEL_DEG, leksell_mm
from GammaPlanLib.physics.frame_transform import rigid
from GammaPlanLib.physics.shots import (
    FRACTIONS,
    MAX_SHOTS,
    MIN_SHOT_SECONDS,
    POSITION,
    SECONDS,
    EarlierRecord,
    Plan,
    Shot,
    checked_delivery,
    checked_shot,
)
from GammaPlanLib.support import about
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields, Range

VERSION = 2
DELIVERY_KEYS = ("fractions", "dose_rate_gy_per_min", "image_to_leksell", "gamma_angle_deg")
PLAN_KEYS = ("format", "version", *DELIVERY_KEYS, "short_shots", "shots")
RECORD_KEYS = ("disclaimer", "software", "method", "protocol", "figures", "gamma_angles", "warnings")
SOURCE_KEYS = ("machine", "machine_sha256", "input_sha256", "earlier")
SHOT_KEYS = ("position_lps_mm", "sectors_mm", "seconds", "in_fractions", "position_leksell_mm")
DELIVERABLE = Range(MIN_SHOT_SECONDS - 1e-6, 86_400, "s", "lengthen or delete a shot that is too short to deliver")


def read_plan(path: str | Path) -> Plan:
    """Read the shots of a plan.

    Args:
        path: A plan.json.

    Returns:
        The plan. If the file records its machine, that is the plan's `machine`, with which it keeps its dose.
    """
    refuse_dicom(Path(path))
    return read_json(path, plan_from_dict)


def refuse_dicom(path: Path) -> None:
    with suppress(OSError):  # reading it as JSON will say why
        if kind_of(path) == "dicom":
            raise InputError(
                f"'{path}' is DICOM, not a plan.json. If it is a plan of Leksell GammaPlan, 'gammaplan recover' "
                "makes a plan.json of it. Otherwise judge its RTDOSE, with 'gammaplan evaluate INPUT --dose RTDOSE'."
            )


def plan_from_dict(value: Any) -> Plan:
    head = Fields(value, "the plan", None)
    if head.values.get("format") != PLAN_FORMAT:
        raise head.refusal("format", f'"{PLAN_FORMAT}". Check that this is a plan.json')
    if head.number("version", Range(1, 1000, whole=True)) > VERSION:
        raise InputError(f"The plan has version {value['version']}, which is newer than this program. Update it.")
    given = Fields(value, "the plan", PLAN_KEYS + RECORD_KEYS + SOURCE_KEYS)
    shots = given.items("shots", needed=True)
    if len(shots) > MAX_SHOTS:
        raise InputError(f"The plan has {len(shots)} shots, and the limit is {MAX_SHOTS}. Remove some.")
    seconds = SECONDS if given.flag("short_shots", False) else DELIVERABLE
    return Plan(
        shots=tuple(_shot(item, number, seconds) for number, item in enumerate(shots, 1)),
        **checked_delivery(given),
        machine=machine_from_dict(value) if value.get("machine") else None,
        earlier=earlier_records(value),
    )


def earlier_records(value: Any) -> tuple[EarlierRecord, ...]:
    items = Fields(value, "the plan", None).items("earlier")
    return tuple(_earlier(item, number) for number, item in enumerate(items, 1))


def plan_to_dict(plan: Plan) -> dict[str, Any]:
    """Nothing is rounded, so the plan that is read back gives the very same dose."""
    frame = plan.image_to_leksell
    shots: list[dict[str, Any]] = []
    for shot in plan.shots:
        position_mm, sectors_mm = [float(x) for x in shot.position_lps_mm], [int(size) for size in shot.sectors_mm]
        shots.append({"position_lps_mm": position_mm, "sectors_mm": sectors_mm, "seconds": float(shot.seconds)})
        if shot.in_fractions:
            shots[-1]["in_fractions"] = [int(day) for day in shot.in_fractions]
        if frame is not None:
            shots[-1]["position_leksell_mm"] = leksell_mm(np.array(position_mm), frame).round(4).tolist()
    return {
        "format": PLAN_FORMAT,
        "version": lowest_version(plan),
        "fractions": int(plan.fractions),
        "dose_rate_gy_per_min": float(plan.dose_rate_gy_per_min),
        "image_to_leksell": None if frame is None else np.array(frame, float).tolist(),
        **({} if plan.gamma_angle_deg == LEVEL_DEG else {"gamma_angle_deg": plan.gamma_angle_deg}),
        **({} if all(DELIVERABLE.holds(shot.seconds) for shot in plan.shots) else {"short_shots": True}),
        "shots": shots,
    }


def lowest_version(plan: Plan) -> int:
    """A program that knows only version 1 must refuse a plan whose dose it would get wrong."""
    return 1 if plan.is_uniform and plan.gamma_angle_deg == LEVEL_DEG else 2


def plan_record(result: Result, plan: Plan) -> dict[str, Any]:
    """All of plan.json. It holds no clock time and no path, so the same input gives the same file."""
    case = result.case
    earlier = [asdict(record) for record in records_of(case.earlier, case.records_for(plan))]
    for record in earlier:  # version 0.2.0 refuses the key, and only EQD2 depends on it
        if record["fractions"] is None or not case.has_goal_in_eqd2:
            del record["fractions"]
    return plan_to_dict(plan) | {
        "disclaimer": f"{about.DISCLAIMER} {about.NOT_MODELLED}",
        "software": {"name": about.NAME, "version": about.VERSION},
        "method": result.method or None,
        "protocol": protocol_to_dict(case.protocol),
        "machine": machine_to_dict(case.machine),
        "machine_sha256": case.machine.checksum,
        "input_sha256": dict(sorted(case.structure_set.checksums.items())),
        **({"earlier": earlier} if earlier else {}),
        "figures": figures_to_dict(result.evaluation),
        **({"gamma_angles": _rounded([asdict(angle) for angle in result.angles])} if result.angles else {}),
        "warnings": list(result.warnings),
    }


def figures_to_dict(evaluation: Evaluation) -> dict[str, Any]:
    figures: dict[str, Any] = {
        "met": evaluation.met,
        "goals": [verdict.to_dict() for verdict in evaluation.goals],
        "targets": [asdict(target) for target in evaluation.targets],
        "delivery": asdict(evaluation.delivery) if evaluation.delivery else None,
        "healthy_tissue": asdict(evaluation.healthy) if evaluation.healthy else None,
    }
    if evaluation.course:
        figures["course"] = asdict(evaluation.course)
    organs = [row for row in evaluation.structures if row.role == "organ" and row.earlier]
    if organs:
        figures["earlier_doses"] = [_new_earlier_and_summed(row) for row in organs]
    return dict(_rounded(figures))


def _new_earlier_and_summed(row: StructureDose) -> dict[str, Any]:
    keys = ("mean_gy", "d003cc_gy", "d1mm3_gy", "max_gy", "outside_percent")
    doses = {"new": row, "earlier": row.earlier, "summed": row.summed}
    return {"name": row.name} | {which: {key: getattr(dose, key) for key in keys} for which, dose in doses.items()}


def _rounded(value: Any) -> Any:
    """Plain JSON values: no numpy types, and null for a figure that has no finite value."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    if isinstance(value, float | np.floating):
        return round(float(value), 4) if np.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def _shot(value: Any, number: int, seconds: Range) -> Shot:
    given = Fields(value, f"shot {number}", SHOT_KEYS)
    if given.has("position_leksell_mm"):
        given.numbers("position_leksell_mm", POSITION, 3)
    return Shot(**checked_shot(given, seconds))


def _earlier(value: Any, number: int) -> EarlierRecord:
    given = Fields(value, f"earlier treatment {number}", [field.name for field in fields(EarlierRecord)])
    to_present = None
    if given.has("to_present"):
        to_present = tuple(map(tuple, rigid(value["to_present"], f"The transform of {given.where}").tolist()))
    fractions = int(given.number("fractions", FRACTIONS)) if given.has("fractions") else None
    weight = given.number("weight", WEIGHT)
    return EarlierRecord(given.text("label"), given.text("sha256"), weight, to_present, fractions)
