"""What the benchmarks of whole commands share: running one, scoring its plan, and printing tables."""

import json
import os
import platform
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"


def measured(command, log, checkout=ROOT):
    """Exit status, wall seconds and peak GB. This process stays small, since a child starts from its peak."""
    environment = {**os.environ, "PYTHONPATH": str(checkout)}
    started = time.perf_counter()
    with log.open("w") as file:
        process = subprocess.Popen(command, cwd=checkout, env=environment, stdout=file, stderr=subprocess.STDOUT)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return process.returncode, time.perf_counter() - started, peak_bytes / 1e9


def source_of(case):
    return next(case.glob("*.seg.nrrd"), None) or next(case.glob("*.dcm"))


def scored(scorer, case, out):
    """The scorer's JSON. It is kept beside the plan, since one of the two scorers is slow."""
    kept = out / f"{scorer}.json"
    if not kept.exists() or kept.stat().st_mtime < (out / "plan.json").stat().st_mtime:
        judged = out / "plan.json" if scorer == "score_goals" else out
        command = [sys.executable, SHARED / "tools" / f"{scorer}.py", case, judged, "--json"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode not in (0, 3):
            raise RuntimeError(f"{scorer} refused {out}: {done.stderr.strip()[-300:]}")
        kept.write_text(done.stdout)
    return json.loads(kept.read_text())


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(title, *cells):
    print(f"\n## {title}\n")
    print_row(*cells)
    print_row(*["---"] * len(cells))


def hardware():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory_gb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    software = f"Python {platform.python_version()}, numpy {version('numpy')}, scipy {version('scipy')}"
    return f"{next(names, platform.machine())}, {cores} cores, {memory_gb:.0f} GB; {platform.system()}, {software}"
