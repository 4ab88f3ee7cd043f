"""The protocol, by clicks and keys."""

import dataclasses
import json
from datetime import date

import pytest

from GammaPlanLib.case.protocol import (
    DerivedStructure,
    DoseToVolume,
    OrganLimits,
    Protocol,
    RegionSettings,
    TargetGoals,
)
from GammaPlanLib.formats.text.protocol_file import read_protocol
from GammaPlanLib.scene.nodes.segments import ids_by_label
from GammaPlanLib.support.about import DISCLAIMER
from Testing.scene import cases

EVERYTHING = Protocol(
    targets=(
        TargetGoals("GTV PTV", 24.5, "GTV", 1.5, 99.5, 96.0, 90.0, 40.0, 30.0, True, ("D99% >= 20 Gy",), 70.0),
        TargetGoals(
            "Nerve",
            80.0,
            prescribed_to="maximum",
            point_lps_mm=(10, 5, 2),
            collimators_mm=(4, 8),
            max_shots=2,
            fractions=1,
            alpha_beta_gy=10.0,
        ),
    ),
    organs=(
        OrganLimits(
            "Brainstem",
            20.0,
            7.25,
            (DoseToVolume(0.5, 10.0), DoseToVolume(0.03, 18.0)),
            minus_targets=True,
            alpha_beta_gy=2.0,
            source="Ours",
        ),
        OrganLimits("Shell", goals=("V12Gy[cc] <= 5",)),
    ),
    derived=(DerivedStructure("Shell", ("PTV", "GTV"), 2.0, ("Brainstem",)),),
    max_shots=9,
    vary_fractions=True,
    low_dose_priority=0.8,
    time_priority=0.25,
    gamma_angle_deg=110,
    style="radiosurgery",
    fractions=3,
    external="Skull",
    dose_rate_gy_per_min=3.123456789012345,
    calibration_date=date(2020, 1, 1),
    treatment_date=date(2025, 4, 9),
    max_beam_on_min=45.0,
    move_seconds=6.0,
    regions=RegionSettings(3.0, 5.0, (("OT", 2), ("GTV PTV T'", 6))),
    image_to_leksell=((1.0, 0.0, 0.0, 100.0), (0.0, -1.0, 0.0, 100.0), (0.0, 0.0, -1.0, 100.0), (0.0, 0.0, 0.0, 1.0)),
)


def test_the_example_sets_every_field_so_that_a_new_setting_cannot_be_forgotten():
    for parts in ([EVERYTHING], EVERYTHING.targets, EVERYTHING.organs, EVERYTHING.derived, [EVERYTHING.regions]):
        fields = dataclasses.fields(parts[0])
        assert [f.name for f in fields if all(getattr(part, f.name) == f.default for part in parts)] == []


def test_every_setting_can_be_entered_and_saved(user_of, tmp_path):
    workspace = cases.with_case(protocol=None)
    cases.add_transform(workspace.scene, name="Frame")
    user = user_of(workspace)
    assert user.text("disclaimer") == DISCLAIMER
    assert [user.text(f"Role in row {n}") for n in (1, 2, 3, 4)] == ["Head outline", "PTV", "GTV", "Organ"]
    user.pick("Role in row 2", "–")
    user.pick("Style", "Radiosurgery")
    user.pick("Separate lesions", "Plan each by itself")
    user.pick("frame", "Frame")
    user.pick("A target's fractions", "May differ")
    user.pick("Gamma angle", "110°")
    user.slide("Steep fall-off", 0.8)
    user.slide("Short time", 0.25)
    for name, text in {
        "Prescription in row 3": "24.5",
        "Margin in row 3": "1.5",
        "Maximum in row 3": "40",
        "GTV V100 at least (%)": "99.5",
        "PTV V95 at least (%)": "96",
        "PTV V100 at least (%)": "90",
        "Overlap kept covered (%)": "30",
        "Isodose level (%)": "70",
        "Shots at most, in all": "9",
        "Maximum in row 4": "20",
        "Fractions": "3",
        "Beam-on limit a fraction (min)": "45",
        "Couch movement a shot (s)": "6",
        "Dose rate (Gy/min)": "3.123456789012345",
        "Calibration date": "2020-01-01",
        "Treatment date": "2025-04-09",
        "Ring around an overlap (mm)": "3",
        "Boundary region (mm)": "5",
        "Isocentres by region": "OT: 2; GTV PTV T': 6",
    }.items():
        user.type(name, text)
    user.type("Name", "Shell")
    user.type("Grown by (mm)", "2")
    user.tick("Made of", "GTV", "PTV")
    user.tick("Without", "Brainstem")
    user.run("Make the structure")
    assert ids_by_label(workspace.own.find("derived")).keys() == {"Shell"}
    for structure, goal in (("Shell", "Max[Gy] <= 1"), ("Shell", "Mean[Gy] <= 2"), ("GTV", "D99% >= 20 Gy")):
        user.pick("Structure of the goal", structure)
        user.type("Goal", goal)  # and Enter
    user.choose_row("written goals", 2)
    user.type("Goal", "V12Gy[cc] <= 5", finish=False)
    user.click("Change the goal")
    user.choose_row("written goals", 1)
    user.click("Remove the goal")

    user.click("Place a target point")
    cases.click_in_a_view(workspace.scene, (-10, -5, 2)).SetNthControlPointLabel(0, "Nerve")
    user.settle()
    assert user.rows("segments")[4:] == [["Shell (derived)"], ["Nerve (point)"]]
    user.choose_row("segments", 5)
    for name, text in {"Prescription in row 6": "80", "Collimators (mm)": "4; 8", "Shots at most": "2"}.items():
        user.type(name, text)
    user.type("Its fractions", "1")
    user.type("Alpha/beta for EQD2 (Gy)", "10")
    assert user.text("Prescribed to") == "The maximum"
    user.choose_row("segments", 3)
    user.pick("Judged", "Without the targets")
    user.type("Mean at most (Gy)", "7.25")
    user.type("Source of its limits", "Ours")
    user.type("Its alpha/beta for EQD2 (Gy)", "2")
    user.type("Dose to a volume (cc: Gy)", "0.5: 10; 0.03: 18", finish=False)
    user.click("Save protocol…", tmp_path / "protocol.json")

    assert read_protocol(tmp_path / "protocol.json") == EVERYTHING
    assert user.text("decay").startswith("1.562 Gy/min")  # one half-life


def test_a_protocol_file_loses_nothing_by_loading_editing_and_saving(user_of, tmp_path):
    from GammaPlanLib.formats.text.protocol_file import write_protocol

    organs = (
        dataclasses.replace(EVERYTHING.organs[0], name="brainstem "),
        OrganLimits("Skull", 90.0),
        OrganLimits("Lens", 2.0),
    )
    protocol = dataclasses.replace(EVERYTHING, organs=organs)
    write_protocol(tmp_path / "in.json", protocol)
    user = user_of(cases.with_case())
    user.click("Load protocol…", tmp_path / "in.json")
    assert user.rows("segments")[-1] == ["✗ Lens (missing)"]
    user.type("Dose rate (Gy/min)", user.text("Dose rate (Gy/min)"))
    for fractions in ("5", "3"):
        user.type("Fractions", fractions)
    user.click("Save protocol…", tmp_path / "out.json")
    assert (tmp_path / "out.json").read_bytes() == (tmp_path / "in.json").read_bytes()

    user.pick("Role in row 7", "–")
    user.click("Remove the file's frame")
    assert user.panel.workspace.protocol == dataclasses.replace(protocol, organs=organs[:2], image_to_leksell=None)
    assert len(user.rows("segments")) == 6


@pytest.mark.parametrize("typed", ["12,5", "nan", "1_2", "12 Gy"])
def test_text_that_is_no_number_stays_in_sight_and_stops_the_run(user_of, typed):
    user = user_of(cases.with_case())
    user.type("Maximum in row 4", typed)
    user.type("Fractions", "2")
    user.click("Optimise")
    assert not user.panel.runner.busy
    assert f"Maximum in row 4: '{typed}' cannot be read" in user.text("status")
    assert user.text("Maximum in row 4") == typed


def test_refusals_are_told_and_change_nothing(user_of, tmp_path):
    empty = user_of(cases.new_workspace())
    empty.click("Optimise")
    assert "No segmentation is chosen" in empty.text("status")
    user = user_of(cases.with_case())
    (tmp_path / "bad.json").write_text(json.dumps({"targets": [{"ptv": "PTV", "prescripton_gy": 12}]}))
    user.click("Load protocol…", tmp_path / "bad.json")
    assert "prescription_gy" in user.text("status")
    user.click("Load protocol…", "")
    assert user.panel.workspace.protocol == cases.PROTOCOL


def test_the_panel_follows_the_scene_and_shows_names_as_text(user_of):
    workspace = cases.new_workspace()
    user = user_of(workspace)
    structures = cases.small_case().structures
    from GammaPlanLib.scene.nodes.new_segments import add_segmentation

    node = add_segmentation(workspace.scene, "Drawn", structures)
    add_segmentation(workspace.scene, "Another patient", structures[:1])
    user.settle()
    user.pick("segmentation", "Drawn")
    cases.segment(workspace, "Skull").SetName("<b>A&B</b>")
    user.settle()
    assert user.rows("segments")[0] == ["<b>A&B</b>"]
    assert (user.text("outline"), user.find("outline").textFormat().name) == ("<b>A&B</b>", "PlainText")
    workspace.scene.RemoveNode(node)
    user.settle()
    assert (user.text("segmentation"), user.rows("segments")) == ("Another patient", [["Skull"]])


def test_a_scene_from_a_newer_release_is_named_as_such_and_not_overwritten(user_of):
    workspace, newer = cases.with_case(), json.dumps({"format": "gammaplan-scene", "version": 99})
    user = user_of(workspace)
    workspace.parameters.SetParameter("stored", newer)
    user.settle()
    user.type("Fractions", "2")
    assert "newer GammaPlan" in user.text("status")
    assert workspace.parameters.GetParameter("stored") == newer


def test_the_demo_case_is_ready_to_plan(user_of):
    from GammaPlanLib.case.demo import demo_protocol, demo_structures

    user = user_of(cases.new_workspace())
    user.click("Load the demo case")
    structures, protocol = user.panel.workspace.case_inputs()
    assert protocol == demo_protocol()
    assert [s.volume_cc for s in structures.structures] == pytest.approx(
        [s.volume_cc for s in demo_structures().structures]
    )
    assert (user.text("segmentation"), user.text("image")) == ("Demo", "Demo image")


def test_leaving_a_segment_keeps_what_was_typed_for_it_or_says_why_not(user_of):
    user = user_of(cases.with_case())
    user.type("PTV V95 at least (%)", "97", finish=False)
    user.choose_row("segments", 3)
    assert user.panel.workspace.protocol.targets[0].ptv_v95_percent == 97
    user.type("Mean at most (Gy)", "4,5", finish=False)
    user.choose_row("segments", 1)
    assert "'4,5' cannot be read" in user.text("status")


def test_published_limits_join_the_organs_own_goals_once(user_of):
    protocol = dataclasses.replace(cases.PROTOCOL, organs=(OrganLimits("Brainstem", goals=("Mean[Gy] <= 5",)),))
    user = user_of(cases.with_case(protocol=protocol))
    for _ in range(2):
        user.run("Add the limits of TG-101")
    assert [goal for _, goal in user.rows("written goals")] == [
        "Mean[Gy] <= 5",
        "D0.5cc[Gy] <= 10",
        "D0.035cc[Gy] <= 15",
    ]
    assert "check each of them" in user.text("status")
