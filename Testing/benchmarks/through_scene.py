"""Clinic cases through a Slicer scene, and back from its .mrb.

python -m Testing.benchmarks.through_scene [CASE ...]
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import slicer.util

from GammaPlanLib.cli.through_scene import main
from GammaPlanLib.formats.text.plan_file import read_plan
from GammaPlanLib.formats.text.protocol_file import read_protocol
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.review import exporting
from GammaPlanLib.scene.workspace import Workspace
from Testing.scene.cases import new_workspace
from Testing.support import SHARED


def dose_of(workspace: Workspace):
    return slicer.util.arrayFromVolume(workspace.own.find("result", "dose"))


def goal_values(folder):
    return [goal["value"] for goal in json.loads((folder / "plan.json").read_bytes())["figures"]["goals"]]


def run(name, out):
    case, first, again = SHARED / "data/clinic-cases" / name, new_workspace(), new_workspace()
    earlier = ["--earlier", case / "earlier.json"] * (case / "earlier.json").exists()
    arguments = [case / "structures.seg.nrrd", "--protocol", case / "protocol.json", "--out", out, *earlier]
    started = time.process_time()
    status = main([str(argument) for argument in arguments], first.scene)
    seconds = time.process_time() - started

    again.scene.ReadFromMRB(str(out / "scene.mrb"), True)
    exporting.export(again, out / "again").run()
    before, after = goal_values(out), goal_values(out / "again")
    checks = {
        "settings and figures": again.stored == first.stored,
        "protocol": again.protocol == read_protocol(case / "protocol.json"),
        "shots": again.stored.plan.plan == read_plan(out / "plan.json"),
        "dose": np.array_equal(dose_of(again), dose_of(first)),
        "up to date": steps.mark_out_of_date(again) == "",
        "figures of a new export": np.allclose(before, after, atol=0.01),
    }
    goals, lost = first.stored.plan.summary.goals, [part for part, kept in checks.items() if not kept]
    met = f"{sum(goal.met for goal in goals)} of {len(goals)} goals met"
    print(f"{name}: exit {status}, {met}, {seconds:.0f} CPU s. Lost in the .mrb: {', '.join(lost) or 'nothing'}.")
    return status == 0 and not lost


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sound = [run(name, Path(scratch, name)) for name in sys.argv[1:] or ("boost", "retreatment", "trigeminal")]
    sys.exit(0 if all(sound) else 1)
