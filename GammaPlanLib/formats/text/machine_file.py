"""A clinic's own machine numbers, in the form of physics/perfexion.json."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from GammaPlanLib.formats.text.json_fields import Fields, Range, part_of_plan
from GammaPlanLib.formats.text.json_text import read_json
from GammaPlanLib.physics.machine import Collimator, Machine, Steps, stated_fields
from GammaPlanLib.physics.shots import COLLIMATORS_MM
from GammaPlanLib.support.errors import InputError

MAX_SOURCES_PER_SECTOR = 100


def read_machine(path: str | Path) -> Machine:
    return read_json(path, machine_from_dict)


def machine_from_dict(value: Any) -> Machine:
    """The ranges are wide for a fit to measurements, and narrow enough to catch a wrong unit."""
    given = Fields(part_of_plan(value, "machine"), "the machine", [field.name for field in fields(Machine)])
    sources = tuple(int(count) for count in given.numbers("sources_per_ring", Range(1, 50, whole=True)))
    if sum(sources) > MAX_SOURCES_PER_SECTOR:
        raise given.refusal("sources_per_ring", f"the counts of one sector, {MAX_SOURCES_PER_SECTOR} at most in all")
    by_size = Fields(given.values.get("collimators"), "'collimators'", [str(size) for size in COLLIMATORS_MM])
    collimators = tuple(_collimator(by_size, size, len(sources)) for size in COLLIMATORS_MM)
    if not collimators[0].radius_mm < collimators[1].radius_mm < collimators[2].radius_mm:
        raise InputError("'radius_mm' must rise from the 4 mm collimator to the 16 mm one. Check their order.")
    return Machine(
        name=given.text("name"),
        source_distance_mm=given.number("source_distance_mm", Range(300, 1000, "mm")),
        attenuation_per_mm=given.number("attenuation_per_mm", Range(0, 0.02, "per mm", "water has about 0.0063")),
        calibration_depth_mm=given.number("calibration_depth_mm", Range(20, 150, "mm")),
        half_life_years=given.number("half_life_years", Range(1, 100, "years", "cobalt-60 has 5.27")),
        sectors_rise_to_left=given.flag("sectors_rise_to_left"),
        sources_per_ring=sources,
        ring_elevation_deg=given.numbers("ring_elevation_deg", Range(-30, 70, "degrees"), len(sources)),
        collimators=collimators,
        steps=_steps(given.values["steps"]) if given.has("steps") else None,
        sectors_confirmed=given.flag("sectors_confirmed", False),
    )


def machine_to_dict(machine: Machine) -> dict[str, Any]:
    by_size = {str(size): stated_fields(c) for size, c in zip(COLLIMATORS_MM, machine.collimators, strict=True)}
    steps = {"steps": stated_fields(machine.steps)} if machine.steps else {}
    return stated_fields(machine) | {"collimators": by_size} | steps


def _steps(value: Any) -> Steps:
    given = Fields(value, "'steps'", [field.name for field in fields(Steps)])
    position_mm, time_s = given.number("position_mm", Range(0.01, 1, "mm")), given.number("time_s", Range(0.01, 6, "s"))
    return Steps(position_mm, time_s, given.flag("assumed", False))


def _collimator(by_size: Fields, size_mm: int, rings: int) -> Collimator:
    if not by_size.has(str(size_mm)):
        raise by_size.refusal(str(size_mm), "an object with that collimator's numbers")
    given = Fields(by_size.values[str(size_mm)], f"the {size_mm} mm collimator", [f.name for f in fields(Collimator)])
    return Collimator(
        ring_output=given.numbers("ring_output", Range(0.05, 2), rings),
        elevation_shift_deg=given.number("elevation_shift_deg", Range(-15, 15, "degrees")),
        radius_mm=given.number("radius_mm", Range(0.25 * size_mm, 0.8 * size_mm, "mm", "it is half the field's width")),
        sigma_mm=given.number("sigma_mm", Range(0.3, 3, "mm")),
        tail=given.number("tail", Range(0, 0.3, hint="it is a share, not a percentage")),
        tail_length_mm=given.number("tail_length_mm", Range(0.5, 50, "mm")),
        far_tail=given.number("far_tail", Range(0, 0.1), 0),
        far_tail_length_mm=given.number("far_tail_length_mm", Range(2, 200, "mm")) if given.has("far_tail") else None,
    )
