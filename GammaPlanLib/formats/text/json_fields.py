"""What the JSON files share."""

from typing import Any

from GammaPlanLib.physics.frame_transform import checked_frame
from GammaPlanLib.support import fields
from GammaPlanLib.support.arrays import Matrix
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Range

__all__ = ["PLAN_FORMAT", "Fields", "Range", "part_of_plan"]

PLAN_FORMAT = "gammaplan-plan"


class Fields(fields.Fields):
    def optional_frame(self, key: str) -> Matrix | None:
        return checked_frame(self, key)


def part_of_plan(value: Any, key: str) -> Any:
    """A plan.json records its protocol and its machine, so it can stand in for either file."""
    if not (isinstance(value, dict) and value.get("format") == PLAN_FORMAT):
        return value
    if value.get(key) is None:
        raise InputError(f"This is a plan, and it does not record its {key}. Give the {key} file instead.")
    return value[key]
