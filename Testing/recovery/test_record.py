import pytest

from GammaPlanLib.formats.text.clinic_record import recovery_to_dict
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.recovery.checks import ShotCheck
from GammaPlanLib.recovery.inference import Inference
from GammaPlanLib.recovery.vendor_plan import VendorPlan, VendorShot


@pytest.mark.parametrize(("stated_gy_per_min", "agrees"), [(3.0, True), (2.0, False), (None, None)])
def test_a_shot_with_nothing_to_check_against_is_not_recorded_as_agreeing(stated_gy_per_min, agrees):
    stated, sectors_mm = VendorShot("A1", (0, 0, 0), 1.0, stated_gy_per_min), (8,) * 8
    plan = Plan((Shot((0, 0, 0), sectors_mm, 60),), 1, 3.5)
    inference = Inference(plan, (ShotCheck(stated, sectors_mm, (), 3.0, 3.0),), (), ())
    (shot,) = recovery_to_dict(VendorPlan("plan", (stated,), ()), inference)["shots"]
    assert shot["agrees"] is agrees
