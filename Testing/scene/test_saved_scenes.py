"""Scenes that users have saved must keep opening. Never change a fixture to make these pass."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest

from GammaPlanLib.case.protocol import DoseToVolume, OrganLimits
from GammaPlanLib.evaluation.setup_error.simulation import SetupError
from GammaPlanLib.scene import steps, stored
from GammaPlanLib.scene.fingerprints import change_between
from GammaPlanLib.support.errors import InputError
from Testing.scene import cases

FIXTURES = Path(__file__).with_name("fixtures")


@pytest.mark.parametrize("version", range(1, stored.VERSION + 1))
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
    assert change_between(record.inputs, replace(workspace.fingerprint(), machine=record.inputs.machine)) == ""

    hottest_gy = workspace.own.find("result", "dose").GetImageData().GetScalarRange()[1]
    assert steps.set_shots(workspace, record.plan.shots).run().result.dose.values.max() == pytest.approx(
        hottest_gy, abs=0.5
    )
    assert cases.names(workspace.scene, "vtkMRMLScalarVolumeNode") == ["GammaPlan dose"]


@pytest.mark.parametrize("text", ["{", "[]", '{"version": 1, "protocol": 3}', '{"version": 1, "plan": {}}'])
def test_damaged_settings_are_named_as_such(text):
    with pytest.raises(InputError, match="damaged"):
        stored.from_text(text)
