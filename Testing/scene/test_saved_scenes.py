"""Scenes that users have saved must keep opening. Never change a fixture to make these pass."""

import json
from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest

from GammaPlanLib.analysis.setup_error.simulation import SetupError
from GammaPlanLib.case.protocol import DoseToVolume, OrganLimits
from GammaPlanLib.physics.machine import default_machine, earlier_machines
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.cases import shelf
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from GammaPlanLib.scene.review import exporting, showing, trade_offs
from GammaPlanLib.scene.storage import stored_text
from GammaPlanLib.support.errors import InputError
from Testing.scene import cases

FIXTURES = Path(__file__).with_name("fixtures")


@pytest.mark.parametrize("version", range(1, stored_text.VERSION + 1))
def test_a_scene_of_every_version_opens_with_its_settings_and_plan_and_can_be_worked_on(version):
    path, workspace = FIXTURES / f"version-{version}.mrb", cases.new_workspace()
    assert workspace.scene.ReadFromMRB(str(path), True)
    organs = (OrganLimits("Brainstem", 14.0, 6.0, (DoseToVolume(0.1, 10.0),)),)
    dates = {"calibration_date": date(2025, 1, 1), "treatment_date": date(2025, 7, 1)}
    assert workspace.protocol == replace(cases.PROTOCOL, organs=organs, **dates)

    record = workspace.stored.plan
    assert record.plan.shots == (cases.SHOT,)
    assert record.plan.image_to_leksell[2] == (0, 0, -1, 90)
    assert record.comparison.plan == workspace.stored.kept
    assert record.robustness.error == SetupError(0.5, 0.5, 20, 7)
    assert len(workspace.stored.family.plans) > 1
    assert workspace.user_isocentres() is None
    assert steps.mark_out_of_date(workspace) == ""

    hottest_gy = workspace.own.find("result", "dose").GetImageData().GetScalarRange()[1]
    assert steps.set_shots(workspace, record.plan.shots).run().result.dose.values.max() == pytest.approx(
        hottest_gy, abs=0.5
    )
    assert cases.names(workspace.scene, "vtkMRMLScalarVolumeNode").count("GammaPlan dose") == 1
    assert cases.names(workspace.scene, "vtkMRMLMarkupsFiducialNode").count("GammaPlan shots") == 1


@pytest.mark.parametrize("text", ["{", "[]", '{"version": 1, "protocol": 3}', '{"version": 1, "plan": {}}'])
def test_damaged_settings_are_named_as_such(text):
    with pytest.raises(InputError, match="damaged"):
        stored_text.from_text(text)


def test_a_plan_of_the_first_release_keeps_its_machine_until_it_is_optimised_again(tmp_path):
    workspace, (first,) = cases.new_workspace(), earlier_machines()
    assert workspace.scene.ReadFromMRB(str(FIXTURES / "version-1.mrb"), True)
    workspace.store(method="paper")  # any change writes the present version
    stored = stored_text.from_text(workspace.parameters.GetParameter("stored"))
    plans = (stored.plan.plan, stored.kept, stored.plan.comparison.plan, *(plan.plan for plan in stored.family.plans))
    assert {plan.machine for plan in plans} == {first}
    assert steps.mark_out_of_date(workspace) == ""

    def machine_of(step):
        return step.job.args[0].case().machine

    assert machine_of(exporting.export(workspace, tmp_path)) == machine_of(trade_offs.pick(workspace, 0)) == first
    assert machine_of(steps.optimise(workspace, again=True)) == default_machine()
    showing.set_isodoses(workspace, (5, 12))
    assert sorted(cases.isodose_colours(workspace)) == [5, 12]


def holds_all_of(new, old):
    """A JSON value has every key and value of an older one."""
    if isinstance(old, dict):
        return all(key in new and holds_all_of(new[key], value) for key, value in old.items())
    return len(new) == len(old) and all(map(holds_all_of, new, old)) if isinstance(old, list) else new == old


def test_a_scene_of_version_2_loses_no_key_and_its_waiting_case_comes_back_up_to_date():
    workspace = cases.new_workspace()
    assert workspace.scene.ReadFromMRB(str(FIXTURES / "version-2.mrb"), True)
    for case in (workspace.parameters, *shelf.waiting_cases(workspace.scene)):
        old = case.GetParameter("stored")
        new = stored_text.to_text(stored_text.from_text(old))
        assert holds_all_of(json.loads(new) | {"version": 2}, json.loads(old))

    workspace.choose("segmentation", workspace.scene.GetFirstNodeByName("Retreatment"))
    inputs = Snapshot.of(workspace).inputs
    assert steps.mark_out_of_date(workspace) == ""
    assert (inputs.machine.name, inputs.earlier[0].weight, inputs.earlier[0].to_present[0][3]) == ("Ours", 0.5, -5)
    assert inputs.protocol.targets[1].point_lps_mm == (36, -12, 18)
    assert workspace.stored.plan.summary.remedies[0].applied_to(inputs.protocol).organs[0].goals == ("Mean[Gy] <= 30",)


def test_changed_shots_and_locks_come_back_and_never_lie_in_a_scene_that_an_older_release_would_open():
    workspace = cases.new_workspace()
    assert workspace.scene.ReadFromMRB(str(FIXTURES / "version-3.mrb"), True)
    workspace.choose("segmentation", workspace.scene.GetFirstNodeByName("Retreatment"))
    assert ([shot.seconds for shot in workspace.stored.edited], workspace.stored.locked) == ([250, 20], (cases.SHOT,))
    assert steps.mark_out_of_date(workspace) == steps.CHANGED_BY_HAND

    assert workspace.scene.ReadFromMRB(str(FIXTURES / "version-2.mrb"), True)
    assert workspace.stored.edited is None
    workspace.store(edited=(replace(cases.SHOT, seconds=20.0),))
    assert json.loads(workspace.parameters.GetParameter("stored"))["version"] == 3
