"""The steps, by clicks."""

import json
import os
import signal
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest
import slicer
import slicer.util

from GammaPlanLib.report.outputs import PLAN_FILES
from GammaPlanLib.scene.drafting import draft
from Testing.panel import python_qt
from Testing.scene import cases
from Testing.scene.cases import SHOT


@pytest.fixture
def planned(user_of):
    workspace = cases.with_case()
    cases.give_plan(workspace, [SHOT, replace(SHOT, position_lps_mm=(33.004, -11.0, 17.0), seconds=20.0)])
    return user_of(workspace)


def worker_of(user):
    return SimpleNamespace(process=user.panel.runner._processes[-1], folder=user.panel.runner._mailbox.folder)


def start_optimising(user):
    user.click("Optimise")
    user.wait(lambda: user.text("status") != "Starting…")
    assert user.panel.runner.busy
    assert user.find("progress").isVisible()
    assert not user.find("tabs").isEnabled()
    return worker_of(user)


@pytest.mark.usefixtures("worker")
def test_one_button_takes_a_case_to_a_plan_that_is_exported_and_comes_back_with_the_scene(user_of, tmp_path):
    workspace = cases.with_case(cases.small_case(["PTV", "GTV", "Brainstem"], with_image=True), protocol=None)
    user = user_of(workspace)
    user.type("Prescription in row 1", "12")
    user.type("Maximum in row 3", "14", finish=False)
    worker = worker_of(user)
    user.run("Optimise")
    assert user.text("verdict").startswith("✓ All 4 goals met")
    assert [row[:2] for row in user.rows("goals")][2] == ["Brainstem", "D1mm³ ≤ 14 Gy"]
    user.click("Ask SlicerRT")
    assert "SlicerRT is not installed" in user.text("status")
    assert user.text("outline") == "From the image"
    assert [row[0] for row in user.rows("regions")] == ["PTV OT Brainstem", "PTV Ring Brainstem", "PTV T'"]

    workspace.scene.WriteToMRB(str(tmp_path / "scene.mrb"))
    tables = [user.rows(name) for name in ("goals", "targets", "shots")]
    workspace.scene.Clear(False)
    user.settle()
    assert (user.rows("goals"), user.rows("segments"), user.text("verdict")) == ([], [], "")
    workspace.scene.ReadFromMRB(str(tmp_path / "scene.mrb"), False)
    user.settle()
    assert [user.rows(name) for name in ("goals", "targets", "shots")] == tables
    assert user.text("verdict").startswith("✓")

    out = tmp_path / "Müller 脑"
    user.run("Export files and report…", out)
    assert {path.name for path in out.iterdir()} - {"targets"} == set(PLAN_FILES)
    written = json.loads((out / "plan.json").read_text(encoding="utf-8"))
    assert [shot["seconds"] for shot in written["shots"]] == [s.seconds for s in workspace.stored.plan.plan.shots]
    assert written["method"] == "goals"
    assert f"{written['figures']['goals'][2]['value']:.2f} Gy" == tables[0][2][2]
    assert worker_of(user) == worker  # one process has served every step
    assert sorted(path.name for path in worker.folder.iterdir()) == [".lock", "wanted"]
    user.click("Open the report")
    assert python_qt.opened_urls.pop() == (out / "report.html").as_posix()


def test_export_asks_before_it_replaces_a_plan(planned, tmp_path):
    (tmp_path / "plan.json").write_text("another patient's")
    for answer in ("No", "Enter"):
        planned.click("Export files and report…", tmp_path, answer)
        assert "plan.json" in python_qt.questions.pop()
        assert not planned.panel.runner.busy
    assert (tmp_path / "plan.json").read_text() == "another patient's"
    planned.click("Export files and report…", tmp_path, "Yes")
    assert planned.panel.runner.busy


def test_a_result_never_arrives_in_another_case(user_of):
    workspace = cases.with_case(cases.small_case(with_image=True))
    user = user_of(workspace)
    user.click("Derive from the image")
    cases.load_structures(workspace, "Second", cases.small_case())
    user.wait()
    assert "the result was dropped" in user.text("status")
    assert cases.names(workspace.scene, "vtkMRMLSegmentationNode") == ["Case", "Second"]


@pytest.mark.usefixtures("worker")
def test_cancel_stops_the_process_and_leaves_the_scene_as_it_was(planned):
    before = cases.state_of(planned.panel.workspace)
    run = start_optimising(planned)
    planned.click("Cancel")
    assert planned.find("Optimise").isEnabled()
    planned.wait(lambda: run.process.state() == python_qt.qt.QProcess.NotRunning)
    assert not run.folder.exists()
    assert planned.text("status").startswith("Cancelled")
    assert cases.state_of(planned.panel.workspace) == before


@pytest.mark.usefixtures("worker")
def test_closing_the_scene_during_a_run_brings_nothing_into_the_next(planned):
    run, scene = start_optimising(planned), planned.panel.workspace.scene
    scene.Clear(False)
    planned.wait(lambda: run.process.state() == python_qt.qt.QProcess.NotRunning)
    planned.settle()
    assert cases.names(scene, "vtkMRMLDisplayableNode") == []
    assert planned.find("Optimise").isEnabled()


@pytest.mark.usefixtures("worker")
def test_a_refusal_a_crash_and_a_failure_to_start_are_told_and_leave_the_scene_as_it_was(planned, monkeypatch):
    workspace = planned.panel.workspace
    before = cases.state_of(workspace)
    worker = start_optimising(planned)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "executable", "no-such-python")
        os.kill(worker.process.processId(), signal.SIGTERM)
        planned.wait()
        assert planned.text("status").startswith("The step failed")
        planned.click("Optimise")
        planned.wait()
        assert "'no-such-python' could not be started" in planned.text("status")
    assert planned.find("Optimise").isEnabled()
    assert cases.state_of(workspace) == before

    workspace.protocol = draft.with_target(workspace.protocol, "PTV", gtv="GVT")
    planned.click("Optimise")
    planned.wait()
    assert planned.text("status").startswith("No structure is named 'GVT'")


def test_choosing_a_shot_centres_the_views_on_it(planned):
    view = planned.panel.workspace.scene.AddNewNodeByClass("vtkMRMLSliceNode")
    planned.choose_row("shots", 1)
    assert slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())[:3, 3] == pytest.approx([-33.004, 11, 17])


def test_a_change_is_flagged_and_the_same_shots_can_be_recomputed_for_a_later_day_in_a_frame(planned):
    workspace = planned.panel.workspace
    hottest_gy = workspace.stored.plan.summary.targets[0].max_gy
    points = workspace.chosen("isocentres")
    points.SetNthControlPointPosition(0, -30, 12, 18)
    planned.settle()
    assert planned.text("verdict").startswith("OUT OF DATE: the isocentres have changed")
    assert "are yours" in planned.text("isocentre state")
    cases.add_transform(workspace.scene, shift_ras_mm=(0, 0, 10), name="Frame")
    planned.type("Calibration date", "2020-01-01")
    planned.type("Treatment date", "2025-04-09")
    planned.pick("frame", "Frame")

    planned.run("Recompute the dose of these shots")
    assert workspace.stored.plan.summary.targets[0].max_gy == pytest.approx(hottest_gy / 2, rel=0.005)
    assert planned.rows("shots")[0][3] == "131.0, 112.0, 72.0"
    assert "4.5 min of beam, 4.6 min with the moves" in planned.text("verdict")
    cases.erase_a_voxel(cases.segment(workspace, "PTV"))
    planned.settle()
    assert planned.text("verdict").startswith("OUT OF DATE: 'PTV' has changed")


def test_regions_and_isocentres_are_steps_of_their_own(user_of):
    user = user_of(cases.with_case())
    user.run("Make regions")
    assert (len(user.rows("regions")), user.text("isocentres")) == (3, "None: place them when needed")
    user.type("Isocentres by region", "OT: 1; Ring: 2; T': 3")
    user.run("Place isocentres")
    assert [row[1] for row in user.rows("regions")] == ["1", "2", "3"]


def test_setup_error_bed_and_a_comparison_are_shown_and_go_when_the_plan_changes(planned, tmp_path):
    from GammaPlanLib.formats.text.plan_file import plan_to_dict

    workspace = planned.panel.workspace
    for name, text in (("Systematic (mm)", "0"), ("Daily (mm)", "0"), ("Courses simulated", "3")):
        planned.type(name, text)
    planned.run("Simulate")
    assert {(row[0], row[2]) for row in planned.rows("chances")} == {("GTV", "100.0"), ("Brainstem", "0.0")}
    assert len(cases.curves_in(workspace.own.find("setup-error"))) == 6

    planned.type("Fast repair: half-time (min)", "1e9")
    planned.type("Slow repair: half-time (min)", "1e9")
    planned.run("Compute the BED")
    hottest_gy = workspace.stored.plan.summary.targets[0].max_gy  # with no repair, the plain linear-quadratic formula
    assert float(planned.rows("bed")[0][-1]) == pytest.approx(hottest_gy * (1 + hottest_gy / 2.47), rel=0.005)

    planned.click("Keep this plan")
    planned.type("Gamma: threshold (%)", "90")
    (tmp_path / "other.json").write_text(json.dumps(plan_to_dict(replace(workspace.stored.kept, fractions=2))))
    planned.run("With a plan file…", tmp_path / "other.json")
    ours, theirs = next(row[1:] for row in planned.rows("comparison") if row[0] == "Maximum (Gy)")
    assert float(theirs) == pytest.approx(2 * float(ours), abs=0.02)
    assert planned.text("gamma") == "Gamma pass rate: 0.0 % (2 %/1 mm, global, above 90 %)."
    assert "fractions = 2" in planned.text("comparison notes")

    cases.give_plan(workspace)
    planned.settle()
    assert (planned.rows("comparison"), planned.rows("chances"), workspace.own.find("comparison")) == ([], [], None)
    assert (planned.rows("bed"), workspace.own.find("bed")) == ([], None)
    planned.run("With the kept plan")
    assert ["Shots", "1", "2"] in planned.rows("comparison")


def test_a_family_is_a_curve_and_a_table_and_the_picked_plan_becomes_the_plan(user_of):
    workspace = cases.with_case()
    user = user_of(workspace)
    user.pick("Trade-off", "Overlap coverage against organ dose")
    user.type("Plans", "2")
    user.run("Explore")
    rows, family = user.rows("family"), workspace.stored.family
    ((covered_percent, organ_gy),) = cases.curves_in(workspace.own.find("trade-off")).values()
    assert sorted(float(row[2]) for row in rows) == pytest.approx(covered_percent, abs=0.051)
    assert sorted(float(row[3]) for row in rows) == pytest.approx(sorted(organ_gy), abs=0.0051)
    assert workspace.stored.plan is None

    for index in (len(rows) - 1, 0):
        user.choose_row("family", index)
        user.run("Use the chosen plan")
        assert workspace.stored.plan.plan == family.plans[index].plan
        assert workspace.protocol == family.plans[index].inputs.protocol
        assert user.rows("goals")[-2][2].startswith(rows[index][3])
        assert not user.text("verdict").startswith("OUT OF DATE")
    user.type("Fractions", "2")
    user.click("Use the chosen plan")
    assert "out of date" in user.text("status")
