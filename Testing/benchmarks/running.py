"""What the benchmarks of whole commands share: running one, and scoring its plan."""

import importlib
import json
import multiprocessing
import os
import subprocess
import sys
from functools import cache
from typing import NamedTuple

from Testing.public_data import ROOT


class Usage(NamedTuple):
    status: int
    cpu_s: float
    gigabytes: float


def measured(command, log, checkout=ROOT):
    """On one thread. This process stays small, since a child's peak memory starts from its parent's."""
    environment = {**os.environ, "PYTHONPATH": str(checkout), "GAMMAPLAN_THREADS": "1"}
    with log.open("w") as file:
        process = subprocess.Popen(command, cwd=checkout, env=environment, stdout=file, stderr=subprocess.STDOUT)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Usage(process.returncode, usage.ru_utime + usage.ru_stime, peak_bytes / 1e9)


def source_of(case):
    return next(case.glob("*.seg.nrrd"), None) or next(case.glob("*.dcm"))


def scored(scorer, case, out):
    """The scorer's figures. They are kept beside the plan, since one of the two scorers is slow."""
    kept = out / f"{scorer}.json"
    if not kept.exists() or kept.stat().st_mtime < (out / "plan.json").stat().st_mtime:
        judged = out / "plan.json" if scorer == "score_goals" else out
        kept.write_text(scoring_process().apply(_score, (scorer, case, judged)))
    return json.loads(kept.read_text())


@cache
def scoring_process():
    """A pool's workers end with their parent. For an executor's, a benchmark's own process would wait for ever."""
    return multiprocessing.get_context("spawn").Pool(1)


def _score(scorer, case, judged):
    return json.dumps(importlib.import_module(f"Testing.benchmarks.scorers.{scorer}").score(case, judged))
