"""What a recovered plan says of itself. Its file keeps these warnings, and they are repeated whenever it is judged."""

from typing import Any

INFERRED = "The sectors were inferred"


def inferred_among(recorded_warnings: Any) -> list[str]:
    """Of a plan.json, which may have been edited."""
    warnings = recorded_warnings if isinstance(recorded_warnings, list) else []
    return [warning for warning in warnings if isinstance(warning, str) and warning.startswith(INFERRED)]
