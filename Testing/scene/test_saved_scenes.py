"""Scenes that users have saved must keep opening. Never change a fixture to make these pass."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest

from GammaPlanLib.case.protocol import DoseToVolume, OrganLimits
from GammaPlanLib.evaluation.setup_error.simulation import SetupError
from GammaPlanLib.physics.machine import default_machine, earlier_machines
from GammaPlanLib.scene import display, review, steps, stored_text
from GammaPlanLib.support.errors import InputError
from Testing.scene import cases

FIXTURES = Path(__file__).with_name("fixtures")


@pytest.mark.parametrize("version", range(1, stored_text.VERSION))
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
    assert cases.names(workspace.scene, "vtkMRMLScalarVolumeNode") == ["GammaPlan dose"]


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

    assert machine_of(review.export(workspace, tmp_path)) == machine_of(review.pick(workspace, 0)) == first
    assert machine_of(steps.optimise(workspace, again=True)) == default_machine()
    display.set_isodoses(workspace, (5, 12))
    assert sorted(cases.isodose_colours(workspace)) == [5, 12]
