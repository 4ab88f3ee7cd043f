"""The frame from an image's box, and the vendor's plan from its export."""

import numpy as np
import pytest

from GammaPlanLib.case.protocol import Protocol, TargetGoals
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.nodes.volumes import add_volume
from Testing.fiducials.drawn_boxes import Scan
from Testing.recovery.made_up_export import MadeUp
from Testing.scene import cases


def test_the_frame_is_found_in_the_image_and_becomes_the_chosen_transform(user_of):
    scan, workspace = Scan(tilt_deg=(4, -2, 3), centre_mm=(5, -8, 3), slice_mm=4.0), cases.with_case()
    workspace.choose("image", add_volume(workspace.scene, "MR", scan.image()))
    user = user_of(workspace)
    user.run("Find it in the image")
    assert scan.error_mm(workspace.framed_protocol().image_to_leksell) < 0.2
    assert user.text("frame") == "Leksell frame"
    assert "Check left and right" in user.text("tilt")


def test_the_vendor_s_plan_arrives_with_its_rate_and_angle_and_always_says_that_it_was_inferred(
    user_of, tmp_path, monkeypatch
):
    monkeypatch.setattr("GammaPlanLib.recovery.voxels.FEWEST", 1500)
    theirs = MadeUp(shots=2, gamma_angle_deg=110, margin_mm=14.0)
    protocol = Protocol((TargetGoals("Met A", 5.0),), style="radiosurgery", external="*Skull")
    workspace = cases.with_case(read_structures(theirs.write(tmp_path) / "RTSS.dcm"), protocol)
    user = user_of(workspace)
    user.run("The vendor's plan…", tmp_path)
    plan = workspace.stored.plan.plan
    assert np.all(theirs.is_right([shot.sectors_mm for shot in plan.shots]))
    assert (workspace.protocol.gamma_angle_deg, steps.mark_out_of_date(workspace)) == (110, "")
    assert workspace.protocol.dose_rate_gy_per_min == pytest.approx(theirs.gy_per_min, rel=0.03)

    user.choose_row("shots", 0)
    user.click("Copy")
    user.rest()
    assert len(workspace.stored.plan.plan.shots) == 3
    assert "inferred" in user.text("notes")
