"""What the JSON files share."""

from typing import Any

from GammaPlanLib.support.errors import InputError

PLAN_FORMAT = "gammaplan-plan"


def part_of_plan(value: Any, key: str) -> Any:
    """A plan.json records its protocol and its machine, so it can stand in for either file."""
    if not (isinstance(value, dict) and value.get("format") == PLAN_FORMAT):
        return value
    if value.get(key) is None:
        raise InputError(f"This is a plan, and it does not record its {key}. Give the {key} file instead.")
    return value[key]
