"""The panel as a module among Slicer's: its size, its help, its selectors, and what it does to the views."""

import ast
import re
from dataclasses import replace

import pytest
import slicer.util
from PySide6 import QtWidgets

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.limit_change import LimitChange
from GammaPlanLib.formats.text.json_text import json_text
from GammaPlanLib.formats.text.machine_file import machine_to_dict
from GammaPlanLib.formats.text.plan_file import plan_to_dict
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from GammaPlanLib.scene.nodes.new_segments import add_segmentation
from GammaPlanLib.scene.review import exporting
from Testing.scene import cases
from Testing.scene.cases import SHOT
from Testing.support import ROOT, ellipsoid

CONTROLS = (
    QtWidgets.QAbstractButton,
    QtWidgets.QLineEdit,
    QtWidgets.QComboBox,
    QtWidgets.QAbstractItemView,
    QtWidgets.QSlider,
)


def is_part_of_another(widget):
    """Such as a table's header, or the list that drops from a menu."""
    parent = widget.parent()
    return isinstance(parent, QtWidgets.QTabBar | QtWidgets.QFrame) or isinstance(parent.parent(), QtWidgets.QComboBox)


def tip_of(widget):
    in_node_selector = type(widget.parent()).__name__ == "qMRMLNodeComboBox"
    return (widget.parent() if in_node_selector else widget).toolTip()


@pytest.fixture
def missed(user_of):
    """A plan that misses a goal, with a remedy."""
    workspace = cases.with_case(protocol=draft.with_organ(cases.PROTOCOL, "Brainstem", max_gy=5.0))
    workspace.view = workspace.scene.AddNewNodeByClass("vtkMRMLSliceNode")
    workspace.view.SetFieldOfView(300, 200, 1)
    snapshot = Snapshot.of(workspace)
    remedy = LimitChange.of(snapshot.inputs.case().goals[2], 15)
    shots = cases.Shots((SHOT, replace(SHOT, seconds=10.0)), remedies=(remedy,))
    steps.step_of(workspace, snapshot, cases.recompute, shots).run()
    return user_of(workspace)


def test_on_a_laptop_every_tab_leaves_optimise_the_verdict_export_and_a_refusal_in_view(missed):
    missed.type("Fractions", "many")
    for section in missed.sections():
        section.setProperty("collapsed", False)
    tabs = missed.find("tabs")
    for index in range(tabs.count()):
        tabs.setCurrentIndex(index)
        missed.settle()
        area = tabs.widget(index)
        area.verticalScrollBar().setValue(area.verticalScrollBar().maximum())
        assert missed.window.verticalScrollBar().maximum() == area.horizontalScrollBar().maximum() == 0
        assert all(map(missed.is_in_view, ("Optimise", "verdict", "Export files and report…", "status")))

    missed.help.setMinimumHeight(900)  # so that Slicer's own area scrolls
    missed.settle()
    assert not missed.is_in_view("status")
    missed.click("Optimise")
    missed.settle()
    assert missed.is_in_view("status")


def test_every_control_has_a_tooltip(user_of):
    window = user_of(cases.with_case()).window
    controls = [widget for kind in CONTROLS for widget in window.findChildren(kind) if not is_part_of_another(widget)]
    assert len(controls) > 100
    assert [widget.objectName() for widget in controls if not tip_of(widget)] == []


def test_the_result_is_zoomed_has_a_legend_and_takes_the_user_s_isodoses_and_a_remedy(missed):
    workspace = missed.panel.workspace
    assert workspace.view.GetFieldOfView() == pytest.approx((45, 30, 1))
    assert not workspace.own.find("shots").GetDisplayNode().GetPointLabelsVisibility()
    missed.type("Isodoses (Gy)", "12; 3; 99")
    assert sorted(cases.isodose_colours(workspace)) == [3, 12]
    legend = slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode(workspace.own.find("isodoses"))
    colours = legend.GetPrimaryDisplayNode().GetColorNode()
    assert [colours.GetColorName(n) for n in range(2)] == ["3 Gy", "12 Gy"]
    assert missed.text("levels") == "12 Gy: prescription."
    missed.type("Isodoses (Gy)", "")
    assert sorted(cases.isodose_colours(workspace)) == [5, 6, 11.4, 12, 13.2]

    assert missed.rows("remedies") == [["Brainstem D1mm³ ≤ 15 Gy"]]
    missed.click("Apply and optimise")
    assert missed.panel.runner.busy


def test_twelve_metastases_get_their_prescriptions_at_once_and_a_click_shows_each(user_of):
    centres_mm = [(5 + 10 * (n % 4), -20 + 12 * (n // 4), 10) for n in range(12)]
    lesions = (ellipsoid(f"PTV {n + 1}", centre_mm, 1.6, 1.0) for n, centre_mm in enumerate(centres_mm))
    workspace = cases.with_case(StructureSet((*cases.small_case(["Skull"]).structures, *lesions)), protocol=None)
    view, user = workspace.scene.AddNewNodeByClass("vtkMRMLSliceNode"), user_of(workspace)
    for doses, expected in (
        ("22", [22] * 12),
        ("18; 20", [22] * 12),
        ("; ".join(["18", *["20"] * 11]), [18] + [20] * 11),
    ):
        user.type("Prescriptions (Gy)", doses, finish=False)
        user.click("Give to all targets")
        assert [target.prescription_gy for target in workspace.protocol.targets] == expected
        assert ("2 doses for 12 targets" in user.text("status")) == (doses == "18; 20")

    snapshot = Snapshot.of(workspace).asking(needs_regions=False, needs_gsp=False)
    shot = replace(SHOT, position_lps_mm=centres_mm[0], sectors_mm=(4,) * 8, seconds=500.0)
    steps.step_of(workspace, snapshot, cases.recompute, cases.Shots((shot,))).run()
    user.settle()
    assert [row[0] for row in user.rows("targets")] == [f"PTV {n + 1}" for n in range(12)]
    assert user.rows("targets")[11][-1] == "–"
    assert "PTV 12" in user.text("dashes")
    assert sorted(cases.isodose_colours(workspace)) == [9, 17.1, 18, 19.8]
    user.choose_row("targets", 9)
    assert sorted(cases.isodose_colours(workspace)) == [10, 19, 20, 22]
    centre_ras_mm = slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())[:3, 3]
    assert centre_ras_mm * (-1, -1, 1) == pytest.approx(centres_mm[9], abs=0.6)


def test_the_selectors_offer_what_suits_and_switch_between_cases(user_of):
    workspace = cases.with_case(cases.small_case(with_image=True))
    cases.give_plan(workspace)
    add_segmentation(workspace.scene, "Second", cases.small_case().structures)
    user = user_of(workspace)
    assert user.options("segmentation") == ["Choose one", "Case", "Second"]
    assert user.options("image") == ["None", "Case image"]
    assert user.options("isocentres")[1:] == ["GammaPlan isocentres"]
    user.type("Fractions", "3", finish=False)
    user.type("PTV V95 at least (%)", "90", finish=False)
    user.pick("segmentation", "Second")
    assert [user.text(name) for name in ("image", "Fractions", "Prescription in row 2", "verdict")] == [
        "None",
        "1",
        "",
        "",
    ]
    assert user.text("PTV V95 at least (%)") == ""
    user.pick("image", "Case image")
    assert "different cases" in user.text("mismatch")
    user.pick("segmentation", "Case")
    assert [user.text(name) for name in ("Prescription in row 2", "mismatch")] == ["12", ""]
    assert "goals" in user.text("verdict")


def test_a_scene_that_is_added_to_the_open_one_takes_nothing_from_its_case(user_of, tmp_path):
    second = cases.with_case(protocol=replace(cases.PROTOCOL, fractions=3))
    second.segmentation().SetName("Second")
    second.scene.WriteToMRB(str(tmp_path / "second.mrb"))
    workspace = cases.with_case(cases.small_case(with_image=True))
    user = user_of(workspace)
    workspace.scene.ReadFromMRB(str(tmp_path / "second.mrb"), False)
    user.settle()
    assert [user.text(name) for name in ("segmentation", "image", "Fractions")] == ["Second", "None", "3"]
    user.pick("segmentation", "Case")
    assert (workspace.protocol, user.text("image")) == (cases.PROTOCOL, "Case image")

    second.scene.RemoveNode(second.parameters)
    second.scene.WriteToMRB(str(tmp_path / "plain.mrb"))
    workspace.scene.ReadFromMRB(str(tmp_path / "plain.mrb"), False)
    user.settle()
    assert (workspace.protocol, user.text("segmentation")) == (cases.PROTOCOL, "Case")


def test_the_library_s_checks_speak_of_the_panel_s_fields_and_a_file_s_of_its_keys(user_of, tmp_path):
    user = user_of(cases.with_case())
    user.type("Calibration date", "2020-01-01")
    user.click("Optimise")
    assert "only one of 'Calibration date' and 'Treatment date'" in user.text("status")
    user.type("PTV V95 at least (%)", "0.95")
    assert user.text("status").startswith("'PTV V95 at least (%)' of")
    user.type("Goal", "D95 > 12", finish=False)
    user.click("Add the goal")
    assert "ambiguous" in user.text("status")
    (tmp_path / "bad.json").write_text('{"fractions": 0, "targets": [{"ptv": "PTV", "prescription_gy": 12}]}')
    user.click("Load protocol…", tmp_path / "bad.json")
    assert "'fractions' of" in user.text("status")


def test_a_machine_an_earlier_plan_and_a_plan_come_from_files(user_of, tmp_path):
    workspace = cases.with_case()
    user, machine = user_of(workspace), replace(default_machine(), name="Ours")
    (tmp_path / "machine.json").write_text(json_text(machine_to_dict(machine)))
    (tmp_path / "plan.json").write_text(json_text(plan_to_dict(Plan((replace(SHOT, seconds=125.0),), 2, 3.5))))
    user.click("Load a machine file…", tmp_path / "machine.json")
    user.type("Weight", "50")
    user.click("Add a plan file…", tmp_path / "plan.json")
    assert "write 0.5, not 50" in user.text("status")
    user.type("Weight", "0.5")
    user.click("Add a plan file…", tmp_path / "plan.json")
    assert user.rows("earlier") == [["plan.json", "Plan", "0.5"]]

    user.run("Load a plan file…", tmp_path / "plan.json")
    assert (workspace.stored.plan.plan.shots, workspace.stored.plan.plan.machine) == ((SHOT,), machine)
    assert user.rows("goals")[0][0] == "Brainstem (with the earlier dose)"
    assert "fractions = 2" in user.text("notes")
    assert "fractions = 2" in exporting.export(workspace, tmp_path / "out").job.args[1].file_warnings[0]
    user.choose_row("earlier", 0)
    user.click("Remove the treatment")
    assert user.text("verdict").startswith("OUT OF DATE: the earlier treatments have changed")


def test_a_scene_of_the_first_release_shows_its_plan_as_it_was_saved_and_says_which_model_it_keeps(user_of):
    workspace = cases.new_workspace()
    user = user_of(workspace)
    assert workspace.scene.ReadFromMRB(str(ROOT / "Testing/scene/fixtures/version-1.mrb"), True)
    saved = workspace.parameters.GetParameter("stored")
    user.settle()
    assert (user.text("status"), workspace.parameters.GetParameter("stored")) == ("", saved)
    assert "goals missed" in user.text("verdict")
    assert all(user.rows(name) for name in ("goals", "targets", "family", "chances", "comparison"))
    assert "dose model of an earlier release" in user.text("notes")
    assert user.find("Recompute the dose of these shots").isVisible()


def test_each_remedy_that_the_panel_rewords_is_one_that_the_library_gives():
    """Or a reworded message would bring the command's options back into the panel unnoticed."""
    from GammaPlanLib.panel import wording

    trees = (
        ast.parse(path.read_bytes()) for path in (ROOT / "GammaPlanLib").rglob("*.py") if path.parent.name != "panel"
    )
    texts = [node.value for tree in trees for node in ast.walk(tree) if isinstance(getattr(node, "value", 0), str)]
    assert [remedy for remedy in wording.REMEDIES if not any(re.search(remedy, text) for text in texts)] == []
