"""Five plans against one, as whole commands: python -m Testing.benchmarks.families [CASE ...]"""

import sys
import tempfile
from pathlib import Path
from statistics import median

from Testing.benchmarks.running import SHARED, hardware, measured, print_head, print_row, source_of

CASES = ("case1", "case3", "case5", "case6", "case7", "vs010")  # those with an overlap, and one of radiosurgery


def seconds(case, scratch, *command):
    files = [source_of(case), "--protocol", case / "protocol.json", "--out", scratch / "-".join((case.name, *command))]
    status, wall_s, _ = measured([sys.executable, "-m", "GammaPlanLib", *command, *files], scratch / "log")
    return wall_s if status in (0, 3) else None  # a case with no overlap is refused


def main(names):
    print(f"Hardware: {hardware()}.")
    print_head("Five plans against one", "Case", "One plan, s", "Along beam-on time, s", "Along overlap, s")
    ratios = []
    with tempfile.TemporaryDirectory() as scratch:
        for name in names:
            (case,) = SHARED.glob(f"data/*/{name}")
            one_s = seconds(case, Path(scratch), "plan")
            five = [seconds(case, Path(scratch), "explore", "--along", along) for along in ("beam-on", "overlap")]
            print_row(name, f"{one_s:.1f}", *(f"{s:.1f} ({s / one_s:.1f} x)" if s else "no overlap" for s in five))
            ratios.append([s and s / one_s for s in five])
    along = ([ratio for ratio in column if ratio] for column in zip(*ratios, strict=True))
    print_row("Median", "", *(f"{median(found):.1f} x" if found else "" for found in along))


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
