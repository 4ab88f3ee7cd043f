"""How the command ends, and what it says on standard error."""

import re
import sys
from collections.abc import Iterable

DONE = 0
FAILED = 1
BAD_INPUT = 2
GOAL_MISSED = 3
INTERRUPTED = 130


def printable(text: str) -> str:
    """Control characters in a name are shown, so that the terminal does not obey them."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)


def warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        print(f"gammaplan: warning: {printable(warning)}", file=sys.stderr)
