"""A clinic's own machine numbers, in the form of physics/perfexion.json."""

from pathlib import Path
from typing import Any

from GammaPlanLib.formats.text.json_fields import part_of_plan
from GammaPlanLib.formats.text.json_text import json_text, read_json
from GammaPlanLib.physics.machine import Machine, stated_fields
from GammaPlanLib.physics.shots import COLLIMATORS_MM


def read_machine(path: str | Path) -> Machine:
    """Read a machine's numbers, for `build_case`.

    Args:
        path: A machine file, or a plan.json that records its machine.

    Returns:
        The checked machine.
    """
    return read_json(path, machine_from_dict)


def machine_text(machine: Machine) -> str:
    return json_text(machine_to_dict(machine))


def machine_from_dict(value: Any) -> Machine:
    return Machine.from_dict(part_of_plan(value, "machine"))


def machine_to_dict(machine: Machine) -> dict[str, Any]:
    """Keys at their defaults are left out, so a file of version 0.1.0 is written as it was read."""
    by_size = {str(size): stated_fields(c) for size, c in zip(COLLIMATORS_MM, machine.collimators, strict=True)}
    steps = {"steps": stated_fields(machine.steps)} if machine.steps else {}
    return stated_fields(machine) | {"collimators": by_size} | steps
