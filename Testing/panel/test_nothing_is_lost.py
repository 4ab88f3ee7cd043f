"""No click, goal or dose of the user's is lost, and no verdict outlasts what it was given for."""

from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtTest import QTest

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.case.protocol import DerivedStructure
from GammaPlanLib.formats.text.json_text import json_text
from GammaPlanLib.formats.text.plan_file import plan_to_dict
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from GammaPlanLib.scene.nodes.doses import add_dose
from GammaPlanLib.scene.nodes.volumes import add_volume
from GammaPlanLib.scene.review import comparison
from GammaPlanLib.scene.storage.stored import SecondOpinion
from Testing.panel import python_qt
from Testing.panel.user import LEFT
from Testing.scene import cases

MET = draft.with_organ(cases.PROTOCOL, "Brainstem", max_gy=20.0)
RAMP = Volume(np.linspace(0, 9, np.prod(cases.GRID.shape)).reshape(cases.GRID.shape), cases.GRID)


@pytest.fixture
def planned(user_of):
    workspace = cases.with_case(protocol=MET)
    cases.give_plan(workspace)
    user = user_of(workspace)
    assert user.text("verdict").startswith("✓")
    return user


def test_a_button_acts_only_on_the_goal_that_was_chosen(user_of):
    workspace = cases.with_case(protocol=draft.with_organ(MET, "Brainstem", goals=("Mean[Gy] <= 5", "D1cc[Gy] <= 12")))
    user = user_of(workspace)
    user.choose_row("written goals", 0)
    for limit_gy in (6, 7):
        user.type("Goal", f"Mean[Gy] <= {limit_gy}", finish=False)
        user.click("Change the goal")
    assert workspace.protocol.organs[0].goals == ("Mean[Gy] <= 7", "D1cc[Gy] <= 12")

    user.choose_row("written goals", 1)
    user.pick("Structure of the goal", "PTV")
    for limit_gy in (20, 21):
        user.type("Goal", f"D1cc[Gy] <= {limit_gy}", finish=False)
        user.click("Change the goal")
    assert user.rows("written goals") == [["PTV", "D1cc[Gy] <= 21"], ["Brainstem", "Mean[Gy] <= 7"]]
    user.click("Remove the goal")
    assert user.rows("written goals") == [["Brainstem", "Mean[Gy] <= 7"]]
    assert not user.find("Change the goal").isEnabled()
    user.type("Goal", "Min >= 20 cGy")
    assert "1 Gy is 100 cGy" in user.text("status")


def test_a_chosen_derived_structure_can_be_removed(user_of):
    derived = (DerivedStructure("Shell", ("PTV",), 2.0), DerivedStructure("Core", ("PTV",), -1.0))
    user = user_of(cases.with_case(protocol=replace(MET, derived=derived)))
    user.choose_row("derived", 0)
    user.run("Remove the structure")
    assert user.panel.workspace.protocol.derived == derived[1:]
    assert not user.find("Remove the structure").isEnabled()


@pytest.mark.parametrize(
    ("typing", "button"),
    [
        ({"Fractions": "2"}, "Load protocol…"),
        ({"Calibration date": "2020-01-01", "Treatment date": "2021-01-01"}, "Load a machine file…"),
    ],
)
def test_the_first_click_after_typing_counts_because_nothing_moves_while_the_mouse_is_down(planned, typing, button):
    for name, text in typing.items():
        planned.type(name, text, finish=name != list(typing)[-1])
    field, pressed = planned.find(name), planned.usable(button)
    field.setFocus()
    before, tabs_at = planned.panel.workspace.protocol, planned.find("tabs").pos()
    place = pressed.mapToGlobal(pressed.rect().center())
    python_qt.dialog_answers[:] = [""]

    QTest.mousePress(pressed, LEFT)
    field.clearFocus()
    QTest.qWait(250)
    assert planned.panel.workspace.protocol != before
    assert pressed.mapToGlobal(pressed.rect().center()) == place
    QTest.mouseRelease(pressed, LEFT)
    assert python_qt.dialog_answers == []
    assert planned.text("verdict").startswith("OUT OF DATE")
    assert planned.find("tabs").pos() == tabs_at


def test_only_doses_are_offered_and_what_is_entered_but_not_added_stops_the_run(user_of):
    workspace = cases.with_case(cases.small_case(with_image=True))
    for name in ("Another MR", "Old dose", "BED of the old dose"):
        add_volume(workspace.scene, name, RAMP)
    add_dose(workspace.scene, "2019", RAMP, None)
    cases.add_transform(workspace.scene, name="Registration")
    user = user_of(workspace)
    assert user.options("earlier dose")[1:] == user.options("compared")[1:] == ["Old dose", "2019"]

    user.pick("earlier dose", "2019")
    user.click("Optimise")
    assert "'2019' is chosen, but not added" in user.text("status")
    user.pick("earlier transform", "Registration")
    user.click("Add this dose")
    assert "moves only an earlier plan" in user.text("status")
    user.pick("earlier transform", "None")
    user.type("Fractions of the dose", "10")
    user.click("Add this dose")
    assert Snapshot.of(workspace).inputs.earlier[0].fractions == 10

    user.type("Goal", "Max[Gy] <= 1", finish=False)
    user.click("Optimise")
    assert "'Max[Gy] <= 1' is typed, but not added" in user.text("status")
    assert not user.panel.runner.busy


def test_no_table_calls_a_goal_met_once_its_plan_is_out_of_date_or_its_settings_are_unreadable(planned):
    workspace = planned.panel.workspace

    tables = ["goals", "goals of the shots", "comparison"]

    def tables_with_met():
        planned.settle()
        return [name for name in tables if "Met" in str(planned.rows(name)) and planned.find(name).isVisible()]

    workspace.choose("compared", other := add_dose(workspace.scene, "Theirs", RAMP, None))
    comparison.compare_with_dose(workspace).run()
    assert tables_with_met() == tables
    other.SetOrigin(0, 0, 0)
    assert tables_with_met() == ["goals", "goals of the shots"]
    planned.type("Maximum in row 4", "2")
    assert tables_with_met() == []
    planned.type("Maximum in row 4", "20")
    assert planned.text("verdict").startswith("✓")
    workspace.parameters.SetParameter("stored", "{")
    assert tables_with_met() == []
    assert "unknown" in planned.text("verdict")


def test_a_saved_verdict_that_the_judge_does_not_give_again_is_withdrawn(user_of):
    workspace = cases.with_case()
    cases.give_plan(workspace)
    record = workspace.stored.plan
    wrongly_met = tuple(replace(goal, met=True) for goal in record.summary.goals)
    workspace.store(plan=replace(record, summary=replace(record.summary, goals=wrongly_met)))
    user = user_of(workspace)
    user.rest()
    assert "another verdict" in user.text("verdict")
    workspace.store(plan=replace(workspace.stored.plan, second_opinion=SecondOpinion((), "It failed")))
    user.rest()
    assert "another verdict" in user.text("verdict")
    user.run("Recompute the dose of these shots")
    assert user.text("verdict").startswith("✗")


def test_an_earlier_treatment_that_a_loaded_plan_lacks_is_not_forgotten_by_a_change_of_its_shots(planned, tmp_path):
    workspace, path = planned.panel.workspace, tmp_path / "plan.json"
    plan = Plan((cases.SHOT,), 1, 3.5)
    path.write_text(
        json_text(plan_to_dict(plan) | {"earlier": [{"label": "Last year", "sha256": "0" * 64, "weight": 1}]})
    )
    planned.run("Load a plan file…", path)
    cases.move_to(workspace.own.find("shots"), 0, (31.01, -12.0, 18.0))
    planned.rest()
    assert (workspace.stored.edited, steps.mark_out_of_date(workspace)) == (None, "")
    assert planned.text("verdict").startswith("? 1 of 4 goals unknown")
    notes = planned.text("notes")
    assert "'Last year', which is NOT counted" in notes
    assert [word for word in ("--", "file.", "'earlier'") if word in notes] == []


def test_segments_are_outlines_while_the_module_shows_a_dose_and_then_as_the_user_had_them(user_of):
    workspace = cases.with_case()
    display, user = workspace.segmentation().GetDisplayNode(), user_of(workspace)
    display.SetSliceIntersectionThickness(1)

    def looks():
        user.settle()
        return bool(display.GetVisibility2DFill()), display.GetSliceIntersectionThickness()

    assert looks() == (True, 1)
    cases.give_plan(workspace)
    assert looks() == (False, 2)
    user.panel.exit()
    assert looks() == (True, 1)
    assert workspace.own.find("shots").GetLocked()
    user.panel.enter()
    assert looks() == (False, 2)
    display.SetSliceIntersectionThickness(3)
    workspace.scene.RemoveNode(workspace.own.find("result", "dose"))
    assert looks() == (True, 3)
