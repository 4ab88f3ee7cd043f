"""Goals on indices, on cold volumes and in EQD2, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib import api
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.physics.eqd2 import physical_gy
from Testing.cli.cases import ORGAN, PLAN, PROTOCOL, small_structures
from Testing.support import ellipsoid

BALL = ellipsoid("Ball", (0, 0, 0), 5, 0.25)
GRID = api.Grid.around(np.array([[-18.0] * 3, [18.0] * 3]), 0.5)
RADII_MM = np.linalg.norm(GRID.positions_mm(np.moveaxis(np.indices(GRID.shape), 0, -1)), axis=-1)
CONE = api.Volume((24 - 2 * RADII_MM).clip(0), GRID)  # 12 Gy at 6 mm, and 6 Gy at 9 mm


def verdicts_on_the_ball(*goals, dose=CONE, **target):
    protocol = api.Protocol((api.TargetGoals("Ball", 12, goals=goals, **target),), style="radiosurgery")
    case = api.build_case(StructureSet((BALL,)), protocol, need_outline=False)
    return api.result_of_dose(case, dose).evaluation.goals[2:]


def eqd2_gy(total_gy, fractions, alpha_beta_gy):
    return total_gy * (total_gy / fractions + alpha_beta_gy) / (2 + alpha_beta_gy)


def test_the_indices_of_a_ball_in_a_cone():
    paddick, gradient, rtog = verdicts_on_the_ball("Paddick >= 0.85", "GI <= 3.5", "RTOG CI < 1.5")
    assert [paddick.value, gradient.value, rtog.value] == pytest.approx([(5 / 6) ** 3, 1.5**3, (6 / 5) ** 3], rel=0.015)
    assert [paddick.status, gradient.status, rtog.status] == ["missed", "met", "missed"]


def test_an_index_whose_isodose_the_grid_cuts_is_unknown():
    window = (slice(21, -21),) * 3
    cut = api.Volume(CONE.values[window], GRID.cropped((slice(21, GRID.shape[0] - 21),) * 3))
    assert [verdict.status for verdict in verdicts_on_the_ball("Paddick > 0.5", "GI < 9", dose=cut)] == [
        "met",
        "unknown",
    ]


def test_cold_volumes_are_the_complements_of_hot_ones():
    cc, percent, dose = verdicts_on_the_ball("CV18Gy[cc] >= 0.5", "CV18Gy[%] <= 80", "DC0.2555cc[Gy] >= 15")
    assert (cc.value, percent.value) == pytest.approx(
        (4 / 3 * np.pi * (125 - 27) / 1000, 100 * (1 - 27 / 125)), rel=0.02
    )
    assert dose.value == pytest.approx(16, abs=0.05)
    assert [verdict.goal.is_upper_limit for verdict in (cc, percent, dose)] == [True, False, False]


def test_eqd2_is_converted_at_each_point_and_not_from_the_mean():
    (mean,) = verdicts_on_the_ball("Mean[EQD2Gy] <= 80", alpha_beta_gy=2)
    true_gy = eqd2_gy(CONE.at(BALL.solid.samples().points_mm), 1, 2)
    assert mean.value == pytest.approx(true_gy.mean(), rel=0.002)
    assert mean.value > 1.008 * eqd2_gy(16.5, 1, 2)


@pytest.mark.parametrize("weight", [1, 0.5])
def test_three_fractions_on_ten_earlier_ones(weight):
    goals = ("Max[EQD2Gy] <= 54", "D0.035cc < 54 Gy EQD2", "Mean[EQD2Gy] <= 54", "V50EQD2Gy[%] <= 10")
    protocol = replace(PROTOCOL, fractions=3, organs=(api.OrganLimits(ORGAN, goals=goals, alpha_beta_gy=3),))
    whole_brain = api.Volume(np.full((2, 2, 2), 30.0), api.Grid((2, 2, 2), np.full(3, -50.0), 100 * np.eye(3)))
    earlier = api.EarlierTreatment(whole_brain, weight, fractions=10)
    case, plan = api.build_case(small_structures(), protocol, earlier=[earlier]), replace(PLAN, fractions=3)
    samples = case.organs[0].structure.solid.samples()
    true_gy = eqd2_gy(engine_of(case).beams(plan).at(samples.points_mm), 3, 3) + weight * eqd2_gy(30, 10, 3)
    result = api.result_of_plan(case, plan)
    hottest, small, mean, share = (verdict.value for verdict in result.evaluation.goals[2:6])
    assert hottest == pytest.approx(eqd2_gy(api.metric(result, ORGAN, "Max[Gy]"), 3, 3) + weight * 36, rel=0.003)
    assert small == pytest.approx(np.sort(true_gy)[-round(35 / samples.mm3[0])], rel=0.015)
    assert (mean, share) == (
        pytest.approx(true_gy.mean(), rel=0.005),
        pytest.approx(100 * np.mean(true_gy >= 50), abs=1),
    )
    assert not any("physical" in warning for warning in result.warnings)

    without = api.build_case(small_structures(), protocol, earlier=[replace(earlier, fractions=None)])
    assert {verdict.status for verdict in api.result_of_plan(without, plan).evaluation.goals[2:6]} == {"unknown"}


def test_eqd2_has_no_default_alpha_beta():
    with pytest.raises(api.InputError, match=r"'alpha_beta_gy'.*no default"):
        api.OrganLimits(ORGAN, goals=("Dmax < 50 Gy EQD2",))


def test_the_physical_dose_of_an_eqd2():
    assert physical_gy([eqd2_gy(24, 3, 2), -1], 3, 2) == pytest.approx([24, 0])
