"""The command line of both scorers."""

import argparse
import json
from pathlib import Path


class CannotJudge(Exception):
    """The case or the plan holds something that the scorer does not know."""


def run(score, description, judged):
    """Prints the score. The status is 0 if every goal is met, 3 if one is missed, and 1 if it cannot be judged."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", type=Path, metavar="CASE")
    parser.add_argument("judged", type=Path, metavar=judged)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    try:
        result = score(options.case, options.judged)
    except (CannotJudge, OSError) as error:
        raise SystemExit(f"Cannot judge this plan: {error}") from None
    if options.json:
        print(json.dumps(result))
    else:
        rows = [row for value in result.values() if isinstance(value, list) for row in value]
        print(*map(_described, [*rows, result]), sep="\n")
    return 0 if result["met"] else 3


def _described(row):
    shown = {key: value for key, value in row.items() if value is not None and not isinstance(value, list)}
    return "  ".join(
        f"{key} {format(value, '.4g' if isinstance(value, float) else '')}" for key, value in shown.items()
    )
