"""`gammaplan cohort` beside one `gammaplan plan` after another, each held to one core.

python -m Testing.benchmarks.cohort [--cases N] [--demos]
"""

import argparse
import filecmp
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from GammaPlanLib.case.demo import DEMOS, demo_protocol, demo_structures
from GammaPlanLib.formats.images.nrrd_writer import write_segmentation
from GammaPlanLib.formats.text.protocol_file import write_protocol
from GammaPlanLib.physics.kernels import kernels_of
from GammaPlanLib.physics.machine import default_machine
from Testing.benchmarks.table import markdown
from Testing.public_data import ROOT, needed

REQUIRED_RATIO = 2 / 3
ON_TWO_CORES = "`cohort` on two cores"


def timed(cores, *commands):
    """The wall and CPU seconds of commands in turn. They inherit the cores that this process is held to."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    before, started = os.times(), time.perf_counter()
    for arguments in commands:
        command = [sys.executable, "-m", "GammaPlanLib", *arguments]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
        if done.returncode not in (0, 3):
            raise SystemExit(done.stderr)
    wall_s, after = time.perf_counter() - started, os.times()
    os.sched_setaffinity(0, allowed)
    return wall_s, after.children_user + after.children_system - before.children_user - before.children_system


def write_cases(folder, count, demos):
    if demos:
        for name in list(DEMOS)[:count]:
            write_segmentation(folder / name / "structures.seg.nrrd", demo_structures(name).structures)
            write_protocol(folder / name / "protocol.json", demo_protocol(name))
        return
    protocols = sorted(needed("data/vs-cohort").glob("*/protocol.json"))
    for protocol in protocols[:count]:
        (folder / protocol.parent.name).mkdir(parents=True)
        for path in protocol.parent.iterdir():
            shutil.copyfile(path, folder / protocol.parent.name / path.name)


def times(count=20, demos=False):
    two_cores = sorted(os.sched_getaffinity(0))[:2] if sys.platform == "linux" else []
    if len(two_cores) < 2:
        raise SystemExit("This needs Linux and two cores.")
    kernels_of(default_machine())  # so that neither side pays for the cache
    with tempfile.TemporaryDirectory() as scratch:
        cases, alone, together = (Path(scratch, name) for name in ("cases", "alone", "together"))
        write_cases(cases, count, demos)
        names = sorted(path.name for path in cases.iterdir())
        plans = [("plan", cases / n, "--protocol", cases / n / "protocol.json", "--out", alone / n) for n in names]
        cohort = ("cohort", cases, "--out", together)
        runs = {
            f"{len(names)} commands in turn, on one core": timed(two_cores[:1], *plans),
            ON_TWO_CORES: timed(two_cores, cohort),
            "`cohort` again, with nothing changed": timed(two_cores, cohort),
        }
        same = sum(filecmp.cmp(alone / n / "plan.json", together / n / "plan.json", shallow=False) for n in names)
    if same < len(names):
        raise SystemExit(f"Only {same} of {len(names)} plans are the same in the cohort as alone.")
    in_turn_s, _ = next(iter(runs.values()))
    yield "Run", "Wall, s", "CPU, s", "Ratio of wall times"
    for run, (wall_s, cpu_s) in runs.items():
        yield run, f"{wall_s:.1f}", f"{cpu_s:.1f}", f"{wall_s / in_turn_s:.2f}"
    if (ratio := runs[ON_TWO_CORES][0] / in_turn_s) > REQUIRED_RATIO:
        raise SystemExit(f"The cohort takes {ratio:.2f} of the time, and {REQUIRED_RATIO:.2f} is required.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=20, help="only the first so many")
    parser.add_argument("--demos", action="store_true", help="the built-in cases in place of vs-cohort")
    options = parser.parse_args()
    print(markdown(times(options.cases, options.demos)))
