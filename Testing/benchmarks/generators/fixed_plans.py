"""Plans that are part of a case. Released versions make them, so that a case stays the same as the planner changes."""

import io
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from Testing.benchmarks.generators.case_files import SEGMENTATION, read_json, write_json
from Testing.benchmarks.generators.sources import git
from Testing.public_data import ROOT

COMMITS = {"0.1.0": "92297aa", "0.2.0": "bec54fc"}
PLAN_KEYS = ("format", "version", "fractions", "dose_rate_gy_per_min", "machine")
SHOT_KEYS = ("position_lps_mm", "sectors_mm", "seconds")


def planned_by(version, case, protocol):
    """The shots and the machine of that version's plan, for the structures in the folder `case`."""
    library = git(ROOT, "archive", "--format=zip", COMMITS[version], "GammaPlanLib")
    with tempfile.TemporaryDirectory() as scratch:
        zipfile.ZipFile(io.BytesIO(library)).extractall(scratch)
        write_json(Path(scratch, "protocol.json"), protocol)
        arguments = ["plan", case.resolve() / SEGMENTATION, "--protocol", "protocol.json", "--out", "out"]
        done = subprocess.run(
            [sys.executable, "-m", "GammaPlanLib", *arguments],
            cwd=scratch,
            env=os.environ | {"PYTHONPATH": scratch},
            capture_output=True,
            check=False,
        )
        if done.returncode not in (0, 3):  # a plan that misses a goal will do
            raise RuntimeError(f"Version {version} could not plan {case.name}: {done.stderr.decode(errors='replace')}")
        plan = read_json(Path(scratch, "out/plan.json"))
    shots = [{key: shot[key] for key in SHOT_KEYS} for shot in plan["shots"]]
    return {key: plan[key] for key in PLAN_KEYS} | {"shots": shots}
