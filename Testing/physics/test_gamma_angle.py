"""The frame docks at 70, 90 or 110 degrees: the shots stay, and the beams turn."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from GammaPlanLib import api
from GammaPlanLib.formats.text.plan_file import plan_from_dict, plan_to_dict
from GammaPlanLib.formats.text.protocol_file import protocol_from_dict, protocol_to_dict
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from Testing.cli.cases import CENTRE_MM, ORGAN, PLAN, PROTOCOL, small_case, small_structures
from Testing.support import ellipsoid


def test_at_110_degrees_the_units_axis_leans_to_the_back():
    machine = default_machine()
    assert machine.axes(None, 110)[2] == pytest.approx([0, 0.342, 0.940], abs=1e-3)
    assert machine.axes(None, 90).tolist() == np.eye(3).tolist()
    assert replace(machine, chin_down_at_110=False).axes(None, 70) == pytest.approx(machine.axes(None, 110))


def test_in_a_sphere_the_dose_turns_with_the_angle():
    sphere, machine = ellipsoid("Head", (0, 0, 0), 40, 0.5).shape, default_machine()
    level = api.Plan((api.Shot((0, 0, 0), (4, 8, 16, 0, 16, 0, 8, 4), 60),), 1, 3.0)
    points_mm = np.random.default_rng(0).normal(0, 5, (50, 3))
    turned_mm = Rotation.from_euler("x", -20, degrees=True).apply(points_mm)
    turned_gy = plain_sum_gy(replace(level, gamma_angle_deg=110), turned_mm, sphere, machine)
    assert turned_gy == pytest.approx(plain_sum_gy(level, points_mm, sphere, machine), rel=0.002)


def test_a_plan_is_judged_at_its_own_angle_as_the_new_or_the_earlier_treatment():
    level = replace(PLAN, shots=(api.Shot(CENTRE_MM, (4, 0, 0, 0, 0, 0, 0, 0), 60),))
    plan, case = replace(level, gamma_angle_deg=70), small_case()
    result = api.result_of_plan(case, plan)
    points_mm = np.array(CENTRE_MM) + np.random.default_rng(0).normal(0, 4, (50, 3))
    true_gy = plain_sum_gy(plan, points_mm, case.outline.solid, case.machine)
    assert result.dose.at(points_mm) == pytest.approx(true_gy, abs=0.02 * true_gy.max())
    assert any("gamma angle of 70" in warning for warning in result.warnings)
    again = api.result_of_plan(
        api.build_case(small_structures(), PROTOCOL, earlier=[api.EarlierTreatment(plan)]), level
    )
    earlier_gy, level_gy = (api.metric(again, ORGAN, "D1%[Gy]", which) for which in ("earlier", "new"))
    assert earlier_gy == pytest.approx(api.metric(result, ORGAN, "D1%[Gy]"), rel=0.002)
    assert earlier_gy != pytest.approx(level_gy, rel=0.01)


@pytest.mark.parametrize(("angle_deg", "version"), [(70, 2), (90, 1), (110, 2)])
def test_only_a_turned_plan_is_version_2(angle_deg, version):
    plan = replace(PLAN, gamma_angle_deg=angle_deg)
    written = plan_to_dict(plan)
    assert (written["version"], "gamma_angle_deg" in written) == (version, version == 2)
    assert plan_from_dict(written) == plan


def test_a_protocol_takes_the_three_angles_or_best():
    for angle in (70, 110.0, "Best"):
        protocol = replace(PROTOCOL, gamma_angle_deg=angle)
        assert protocol_from_dict(protocol_to_dict(protocol)) == protocol
    for angle in (100, "90 deg", [90]):
        with pytest.raises(api.InputError, match="70, 90, 110"):
            replace(PROTOCOL, gamma_angle_deg=angle)
