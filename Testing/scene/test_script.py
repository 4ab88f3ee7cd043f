"""Resources/Scripts/plan_scene.py, beside the command."""

import json
import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import nrrd
import numpy as np
import pytest
import slicer
import slicer.util

from GammaPlanLib.cli import through_scene
from GammaPlanLib.formats.images.nrrd_writer import write_segmentation
from GammaPlanLib.formats.text.machine_file import machine_to_dict
from GammaPlanLib.formats.text.plan_file import plan_to_dict, read_plan
from GammaPlanLib.formats.text.protocol_file import write_protocol
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.drafting import draft
from Testing.scene import cases
from Testing.support import ROOT, shared

SCRIPT = ROOT / "Resources/Scripts/plan_scene.py"


def test_a_paper_case_goes_from_scene_to_dose_to_mrb_and_back_with_the_command_s_plan(tmp_path):
    case = shared("data/paper-cases/case3")
    arguments = [case / "structures.seg.nrrd", "--protocol", case / "protocol.json", "--out"]
    command = subprocess.run([sys.executable, "-m", "GammaPlanLib", "plan", *arguments, tmp_path / "a"], cwd=ROOT)
    scripted = subprocess.run([sys.executable, SCRIPT, *arguments, tmp_path / "b"], cwd=tmp_path)
    assert scripted.returncode == command.returncode == 0
    files, ours = ({path.name for path in (tmp_path / folder).iterdir()} for folder in "ab")
    assert ours == files | {"scene.mrb"}
    assert json.loads((tmp_path / "b/plan.json").read_bytes()) == json.loads((tmp_path / "a/plan.json").read_bytes())

    workspace = cases.new_workspace()
    assert workspace.scene.ReadFromMRB(str(tmp_path / "b/scene.mrb"), True)
    assert workspace.stored.plan.plan == read_plan(tmp_path / "a/plan.json")
    assert steps.mark_out_of_date(workspace) == ""
    dose_gy, header = nrrd.read(str(tmp_path / "a/dose.nrrd"))
    hot = np.argwhere(dose_gy > 6)
    points_ras_mm = (hot @ header["space directions"] + header["space origin"]) * (-1, -1, 1)
    in_scene_gy = cases.value_at_ras(workspace.own.find("result", "dose"), points_ras_mm)
    assert in_scene_gy == pytest.approx(dose_gy[tuple(hot.T)], abs=1e-4)


def run_in_slicer(monkeypatch, *arguments):
    """As `Slicer --no-main-window --python-script` does. The status is what the application is told to quit with."""
    statuses, workspace = [], cases.new_workspace()
    options = SimpleNamespace(runPythonAndExit=True)
    application = SimpleNamespace(layoutManager=lambda: None, commandOptions=lambda: options, exit=statuses.append)
    monkeypatch.setattr(slicer, "app", application, raising=False)
    monkeypatch.setattr(slicer, "mrmlScene", workspace.scene, raising=False)
    monkeypatch.setattr(sys, "argv", [str(SCRIPT), *map(str, arguments)])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    (status,) = statuses
    return status


def test_in_the_application_a_saved_scene_is_planned_and_a_missed_goal_gives_status_3(monkeypatch, tmp_path, capsys):
    cases.reloaded(cases.with_case(), tmp_path)
    write_protocol(tmp_path / "p.json", draft.with_organ(cases.PROTOCOL, "Brainstem", max_gy=2.0))
    arguments = ("--protocol", tmp_path / "p.json", "--out", tmp_path / "out", "--method", "paper")
    assert run_in_slicer(monkeypatch, "--", tmp_path / "scene.mrb", *arguments) == 3
    assert "Missed: PTV V95" in capsys.readouterr().err
    assert (tmp_path / "out/scene.mrb").exists()


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ("missing.seg.nrrd", "missing.seg.nrrd"),
        ("broken.mrb", "cannot be opened"),
        ("case.seg.nrrd", "'Brainstem'"),
        ("--what", "--help"),
    ],
)
def test_bad_input_gives_status_2_and_writes_nothing(monkeypatch, tmp_path, capsys, given, told):
    monkeypatch.chdir(tmp_path)
    write_segmentation(tmp_path / "case.seg.nrrd", cases.small_case(["Skull", "PTV", "GTV"]).structures)
    write_protocol("p.json", cases.PROTOCOL)
    (tmp_path / "broken.mrb").write_bytes(b"PK")
    assert run_in_slicer(monkeypatch, given, "--protocol", "p.json", "--out", "out") == 2
    said = capsys.readouterr().err
    assert told in said
    assert "Traceback" not in said
    assert not (tmp_path / "out").exists()


def test_the_command_s_options_reach_the_saved_scene_and_the_report(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    write_segmentation(tmp_path / "case.seg.nrrd", cases.small_case().structures)
    Path("old.json").write_text(json.dumps(plan_to_dict(Plan((cases.SHOT,), 1, 3.5))))
    Path("machine.json").write_text(json.dumps(machine_to_dict(replace(default_machine(), name="Ours"))))
    options = (
        *("--ptv", "PTV", "--prescription", 12, "--style", "radiosurgery", "--goal", "Brainstem: Mean[Gy] <= 9"),
        *("--earlier", "old.json", "--earlier-weight", 0.5, "--machine", "machine.json", "--start", "old.json"),
        *("--bed", "--order-for-bed", "--compare", "old.json"),
    )
    assert run_in_slicer(monkeypatch, "case.seg.nrrd", "--out", "out", *options) == 0
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert [word for word in ("BED", "Gamma index", "old.json") if word not in report] == []

    workspace = cases.new_workspace()
    assert workspace.scene.ReadFromMRB(str(tmp_path / "out/scene.mrb"), True)
    stored = workspace.stored
    assert (stored.machine.name, stored.earlier[0].weight) == ("Ours", 0.5)
    assert stored.protocol.organs[0].goals == ("Mean[Gy] <= 9",)
    assert stored.plan.plan.shots == read_plan("out/plan.json").shots


def test_the_script_needs_no_package_that_slicer_lacks():
    code = "import sys; sys.modules['rich'] = None; import GammaPlanLib.cli.through_scene"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_the_application_is_told_to_quit_even_after_a_fault(monkeypatch):
    monkeypatch.setattr(through_scene, "main", lambda *_: 1 / 0)
    assert run_in_slicer(monkeypatch) == 1


def test_the_manual_s_console_example_runs(monkeypatch):
    manual, workspace = (ROOT / "docs/slicer.md").read_text(encoding="utf-8"), cases.new_workspace()
    monkeypatch.setattr("GammaPlanLib.scene.loading.load_demo", lambda _: None)  # the small case is quicker
    cases.load_structures(workspace, "Case", cases.small_case())
    workspace.protocol = cases.PROTOCOL
    names = {"slicer": SimpleNamespace(mrmlScene=workspace.scene)}
    exec(manual.split("```py\n")[1].split("```")[0], names)
    used = {shot.position_lps_mm for shot in workspace.stored.plan.plan.shots}
    assert used
    assert used <= {isocentre.position_lps_mm for isocentre in names["isocentres"][::2]}
