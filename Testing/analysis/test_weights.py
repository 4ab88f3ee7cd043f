"""Weights, and what typing them does, against closed forms and the plain sum."""

from functools import cache

import numpy as np
import pytest

from GammaPlanLib.analysis.weights import Weights
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.evaluation.judging import result_of_plan
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.physics.shots import Plan, Shot
from Testing.support import ellipsoid

RATE_GY_PER_MIN = 3.0
CENTRE, BESIDE = (0.0, 0.0, 0.0), (16.0, 0.0, 0.0)
ALL_16, HALF_16 = (16,) * 8, (16, 0) * 4


@cache
def phantom():
    """The calibration sphere, at whose centre all 16 mm sectors give the stated dose rate."""
    ball = ellipsoid("Skull", CENTRE, default_machine().calibration_depth_mm, 2.0)
    return StructureSet(
        (ball, ellipsoid("A", CENTRE, 3, 1.0), ellipsoid("B", BESIDE, 3, 1.0), ellipsoid("Far", (60, 0, 0), 3, 1.0))
    )


@cache
def peak_over_focus():
    """By the plain sum. The sources lie towards the top of the head, so the peak lies above the focus."""
    plan = Plan((Shot(CENTRE, ALL_16, 60.0),), 1, 1.0)
    axis_mm = np.outer(np.linspace(-8, 8, 81), (0, 0, 1))
    return plain_sum_gy(plan, axis_mm, phantom().find("Skull").solid, default_machine()).max()


def weights_of(shots, *targets, fractions=1, organs=()):
    protocol = Protocol(
        targets, organs, "radiosurgery", fractions, external="Skull", dose_rate_gy_per_min=RATE_GY_PER_MIN
    )
    case = build_case(phantom(), protocol)
    result = result_of_plan(case, case.plan_of(tuple(shots)))
    return Weights(result, result.plan)


def test_a_weight_is_the_dose_at_the_focus_and_not_the_time():
    """Half of the sectors for 1.5 times as long give three quarters of the dose."""
    weights = weights_of([Shot(CENTRE, ALL_16, 240.0), Shot(CENTRE, HALF_16, 360.0)], TargetGoals("A", 14.0))
    assert weights.focus_gy_per_min == pytest.approx([3.0, 1.5], rel=0.005)
    assert weights.of_shots == pytest.approx([1.0, 0.75], abs=0.001)
    ((own,),) = (sheet.targets for sheet in weights.sheets)
    assert (own.dose_gy, own.isodose_percent) == (14.0, pytest.approx(100 * 14 / 21 / peak_over_focus(), abs=0.2))
    assert weights.rounding.lost == ()


def test_the_times_follow_from_the_rounded_weights_and_the_maximum():
    """Weights of 1 and 0.034 become 1 and 0.03, and share the same 310.2 s: the second shot falls under 10 s."""
    weights = weights_of([Shot(CENTRE, ALL_16, 300.0), Shot(CENTRE, ALL_16, 10.2)], TargetGoals("A", 12.0))
    (lost,) = weights.rounding.lost
    assert (lost.measure, lost.value) == ("Shortest shot", pytest.approx(310.2 * 0.03 / 1.03, abs=0.02))
    assert weights.rounding.time_change_s == pytest.approx(310.2 / 1.03 - 300, abs=0.25)


def test_a_goal_on_dose_that_rounding_breaks_is_named_and_one_missed_before_is_not():
    """The broad shot, which feeds the target's rim, loses a third of its time. The coverage is missed anyway."""
    shots = [Shot(CENTRE, (4,) * 8, 6000.0), Shot(CENTRE, ALL_16, 6000.0 * 0.012)]
    coldest_gy = weights_of(shots, TargetGoals("A", 100.0)).result.evaluation.structures[1].min_gy
    weights = weights_of(shots, TargetGoals("A", 100.0, goals=(f"Min[Gy] >= {coldest_gy - 0.01:.3f}",)))
    assert weights.of_shots[1] == pytest.approx(0.0147, abs=0.0003)
    assert not weights.result.evaluation.met
    assert [verdict.measure for verdict in weights.rounding.lost] == ["Min[Gy]"]


def test_an_organs_limit_is_lost_where_a_weak_shot_in_it_is_rounded_up():
    """From 0.0155 to 0.02, which is 29 % more. One limit has 15 % of room, and the other 100 %."""
    shots = [Shot(CENTRE, (4,) * 8, 6000.0), Shot((60.0, 0.0, 0.0), (4,) * 8, 6000.0 * 0.0155 / 1.12)]
    target = TargetGoals("A", 100.0)
    hottest_gy = weights_of(shots, target).result.evaluation.structures[3].max_gy
    organ = OrganLimits("Far", goals=tuple(f"Max[Gy] <= {room * hottest_gy:.2f}" for room in (1.15, 2)))
    weights = weights_of(shots, target, organs=(organ,))
    assert 0.015 < weights.of_shots[1] < 0.0165
    assert [verdict.limit for verdict in weights.rounding.lost] == [round(1.15 * hottest_gy, 2)]


def test_each_target_gets_its_typed_maximum_in_the_dose_of_the_other():
    shots = [Shot(CENTRE, (8,) * 8, 600.0), Shot((1.0, 0.0, 0.0), ALL_16, 24.0), Shot(BESIDE, (8,) * 8, 500.0)]
    weights = weights_of(shots, TargetGoals("A", 20.0), TargetGoals("B", 18.0))
    assert weights.of_shots[[0, 2]].tolist() == [1.0, 1.0]
    typed, case = weights.rounding.plan, weights.result.case
    focus_gy = np.array([shot.seconds for shot in typed.shots]) * weights.focus_gy_per_min
    assert focus_gy[1] / focus_gy[0] == pytest.approx(0.04)
    for own in weights.sheets[0].targets:
        dose_gy = plain_sum_gy(typed, own.hottest_mm[None], case.outline.solid, case.machine)
        assert dose_gy == pytest.approx(100 * own.dose_gy / own.isodose_percent, rel=0.002)


def test_the_maximum_holds_where_rounding_makes_another_spot_the_hottest():
    """Weights of 0.326, 0.326 and 0.346 at one focus are typed as 1.01 in all, beside a weight of 1 at another."""
    one, other = (-5.0, 0.0, 0.0), (5.0, 0.0, 0.0)
    shots = [Shot(one, (4,) * 8, 1000.0), *(Shot(other, (4,) * 8, s) for s in (326.0, 326.0, 346.0))]
    weights = weights_of(shots, TargetGoals("A", 20.0))
    (own,) = weights.sheets[0].targets
    (typed,) = result_of_plan(weights.result.case, weights.rounding.plan).evaluation.targets
    assert own.hottest_mm[0] < 0 < typed.hottest_lps_mm[0]
    assert typed.max_gy == pytest.approx(own.typed_max_gy, rel=0.001)


def test_a_prescription_to_the_maximum_is_typed_as_the_maximum_that_the_plan_has():
    weights = weights_of([Shot(CENTRE, ALL_16, 1590.0)], TargetGoals("A", 80.0, prescribed_to="maximum"))
    (own,) = weights.sheets[0].targets
    assert (own.dose_gy, own.isodose_percent) == (pytest.approx(79.5 * peak_over_focus(), abs=0.2), 100.0)
    assert weights.rounding.time_change_s < 0.2


def test_each_kind_of_day_has_its_own_weights_dose_and_isodose():
    shots = [Shot(CENTRE, ALL_16, 120.0, (1,)), Shot(CENTRE, ALL_16, 60.0), Shot(CENTRE, HALF_16, 60.0, (2, 3))]
    weights = weights_of(shots, TargetGoals("A", 12.0), fractions=3)
    assert weights.of_shots == pytest.approx([1, 0.5, 0.25], abs=0.001)
    first, later = weights.sheets
    assert (first.days, later.days) == ((1,), (2, 3))
    max_gy = 9.0 * peak_over_focus()  # in one day of 3 min, and in two of 1.5 min with all sectors
    for (own,), dose_gy in ((first.targets, 4.0), (later.targets, 8.0)):
        assert own.weights == pytest.approx([1, 0.5], abs=0.001)
        assert (own.dose_gy, own.isodose_percent) == (dose_gy, pytest.approx(100 * dose_gy / max_gy, rel=0.004))
    assert weights.rounding.time_change_s < 0.2


def test_a_target_keeps_its_fractions_though_its_times_differ_by_day():
    shots = [Shot(CENTRE, ALL_16, 200.0), Shot(BESIDE, (8,) * 8, 600.0, (2,))]
    weights = weights_of(shots, TargetGoals("A", 15.0), TargetGoals("B", 20.0, fractions=1), fractions=2)
    assert weights.result.evaluation.met
    assert weights.rounding.lost == ()


@pytest.mark.parametrize("shots", [[], [Shot(CENTRE, ALL_16, 0.0)]])
def test_a_plan_with_no_dose_has_nothing_to_lose(shots):
    weights = weights_of(shots, TargetGoals("A", 12.0))
    assert weights.of_shots.tolist() == [0.0] * len(shots)
    assert weights.rounding.lost == ()
