"""Where the public data lies. CONTRIBUTING.md says how to get it."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SETTING = "GAMMAPLAN_TEST_DATA"
SHARED = (ROOT / (os.environ.get(SETTING) or "../shared")).resolve()  # the sets are in its `data` folder


def absence(relative):
    return f"{relative} is not in the folder that {SETTING} names: see CONTRIBUTING.md"


def needed(relative):
    """A path in the public data, for a benchmark, which stops where it is absent."""
    if not (SHARED / relative).exists():
        raise SystemExit(absence(relative))
    return SHARED / relative
