import json
import os
import subprocess
import sys
from pathlib import Path

import nrrd
import numpy as np
import pytest

from GammaPlanLib.formats.text.plan_file import read_plan
from GammaPlanLib.report.outputs import PLAN_FILES
from Testing.benchmarks.scorers import score_plan
from Testing.cli.cases import ORGAN, PLAN, contents, gammaplan, write_small_case
from Testing.support import ROOT

CASE = ("case.seg.nrrd", "--protocol", "protocol.json")
EXPORT = ("export", *CASE, "--plan", "shots.json")


def record(folder):
    return json.loads(Path(folder, "plan.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planned")
    write_small_case(folder)
    run = gammaplan("plan", folder / CASE[0], "--protocol", folder / "protocol.json", "--out", folder / "out")
    return folder, run


def whole_files(names):
    """Whether a target gets a grid of its own depends on the shots."""
    return {name for name in names if not name.startswith("targets")}


def test_a_plan_meets_its_goals_and_writes_every_file(planned):
    folder, run = planned
    assert (run.status, run.err) == (0, "")
    assert whole_files(contents(folder / "out")) == set(PLAN_FILES)
    for text in (ORGAN, "Every goal is met", "not a medical device"):
        assert text in run.out


def test_the_independent_scorer_agrees(planned, tmp_path):
    folder, _ = planned
    protocol = json.loads((folder / "protocol.json").read_text(encoding="utf-8"))
    (tmp_path / "protocol.json").write_text(json.dumps(protocol | {"organs": []}))  # it reads only ASCII names
    (tmp_path / "case.seg.nrrd").write_bytes((folder / "case.seg.nrrd").read_bytes())
    score, figures = score_plan.score(tmp_path, folder / "out"), record(folder / "out")["figures"]
    assert score["deliverable"]
    assert score["beam_on_min"] == pytest.approx(figures["delivery"]["beam_on_min"], abs=1e-3)
    assert score["targets"][0]["hi"] == pytest.approx(figures["targets"][0]["homogeneity_index"], abs=0.01)


def test_options_in_another_process_give_the_very_same_plan_file(planned, here):
    options = ["--ptv", "PTV", "--gtv", "GTV", "--prescription", "12", "--fractions", "2", "--external", "Skull"]
    command = [
        sys.executable,
        "-m",
        "GammaPlanLib",
        "plan",
        CASE[0],
        *options,
        "--organ",
        f"{ORGAN}=24",
        "--out",
        "out",
    ]
    like_a_windows_pipe = {"PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(command, env=os.environ | like_a_windows_pipe, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (here / "out/plan.json").read_bytes() == (planned[0] / "out/plan.json").read_bytes()


def test_the_dose_of_the_written_plan_is_the_written_dose(planned, here):
    run = gammaplan("dose", CASE[0], "--plan", planned[0] / "out/plan.json", "--out", "again.nrrd")
    assert (run.status, run.err) == (0, "")
    again, first = (nrrd.read(str(path))[0] for path in (here / "again.nrrd", planned[0] / "out/dose.nrrd"))
    np.testing.assert_allclose(again, first, atol=1e-3)


def test_a_plan_is_optimised_again_from_an_edited_one_and_compared_with_it(here):
    run = gammaplan("plan", *CASE, "--start", "shots.json", "--compare", "shots.json", "--fractions", 1, "--out", "out")
    assert run.status == 0
    assert "has fractions = 2, but the protocol has 1. The new plan follows the protocol." in run.err
    assert "Targets, compared" in run.out
    assert "Compared" in (here / "out/report.html").read_text(encoding="utf-8")
    assert record("out")["fractions"] == 1
    assert record("out")["figures"]["targets"][0]["homogeneity_index"] < 1.4  # the start has 1.7


def test_goals_in_conflict_give_a_plan_the_missed_goal_and_status_3(here):
    run = gammaplan("plan", CASE[0], "--ptv", "PTV", "--prescription", 12, "--organ", "GTV=6", "--out", "out")
    assert run.status == 3
    assert "MISSED: PTV V" in run.out
    assert [goal["met"] for goal in record("out")["figures"]["goals"] if goal["structure"] == "GTV"] == [True]


def test_the_unit_as_it_stands_reaches_the_plan_file(here):
    (here / "frame.tfm").write_text(
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
        "Parameters: 1 0 0 0 1 0 0 0 1 4 0 0\nFixedParameters: 0 0 0\n"
    )
    dates = ("--calibration-date", "2020-01-01", "--treatment-date", "2025-04-09")  # one half-life apart
    run = gammaplan("plan", *CASE, *dates, "--frame", "frame.tfm", "--setup-error", "--trials", 10, "--out", "out")
    assert run.status == 0
    assert "Setup error: 1 mm systematic, 1 mm daily, 10 courses" in run.out
    assert record("out")["dose_rate_gy_per_min"] == pytest.approx(1.75, abs=1e-3)
    for shot in record("out")["shots"]:
        x, y, z = shot["position_lps_mm"]
        assert shot["position_leksell_mm"] == pytest.approx([96 + x, 100 - y, 100 - z], abs=0.01)


def test_export_keeps_the_shots_replaces_earlier_files_and_leaves_the_users_alone(planned, here):
    (here / "out").mkdir()
    for name, data in {
        **{name: (planned[0] / "out" / name).read_bytes() for name in PLAN_FILES},
        "notes.txt": b"mine",
        "protocol.json": b"mine",
    }.items():
        (here / "out" / name).write_bytes(data)
    before = contents(here / "out")
    assert gammaplan(*EXPORT, "--out", "out").status == 0
    after = contents(here / "out")
    assert read_plan("out/plan.json") == PLAN
    assert whole_files(name for name in before | after if before.get(name) != after.get(name)) == set(PLAN_FILES)
    assert "PTV T'" in gammaplan("structures", "out/rtstruct.dcm").out


def test_ctrl_c_while_writing_leaves_the_earlier_output(here, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    (here / "out").mkdir()
    (here / "out/report.html").write_text("earlier")
    monkeypatch.setattr("GammaPlanLib.formats.dicom.export.objects.write_dicom", interrupted)
    run = gammaplan(*EXPORT, "--out", "out")
    assert (run.status, run.err) == (130, "gammaplan: stopped.\n")
    assert contents(here / "out") == {"report.html": b"earlier"}


def test_explore_keeps_each_plan_clears_an_earlier_family_and_one_can_be_picked(here):
    for name in ("plan-1/dose.nrrd", "plan-7/plan.json", "plan-8/plan.json", "plan-8/notes.txt"):
        (here / "family" / name).parent.mkdir(parents=True, exist_ok=True)
        (here / "family" / name).write_text("earlier")
    run = gammaplan("explore", *CASE, "--count", 2, "--out", "family")
    assert run.status == 0
    files = {f"plan-{n}/{name}" for n in (1, 2) for name in ("plan.json", "report.html", "dvh.csv", "shots.csv")}
    assert contents(here / "family").keys() == files | {
        "explore.html",
        "plan-1",
        "plan-2",
        "plan-8",
        "plan-8/notes.txt",
    }
    picked = gammaplan("export", CASE[0], "--plan", "family/plan-2/plan.json", "--out", "picked")
    assert picked.err == ""
    assert record("picked")["shots"] == record("family/plan-2")["shots"]
    assert record("picked")["figures"]["met"] == record("family/plan-2")["figures"]["met"]


def test_the_demo_never_replaces_a_users_protocol(here):
    before = contents(here)
    run = gammaplan("demo", "--out", ".")
    assert (run.status, contents(here)) == (2, before)
    assert "protocol.json' is not the demo's own" in run.err
