"""Shots that are given on some days only: their dose, times, limits, EQD2, BED and setup error."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from GammaPlanLib import api
from GammaPlanLib.formats.text.plan_file import plan_from_dict, plan_to_dict
from GammaPlanLib.physics.days import deal_days
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.physics.shots import in_equal_fractions
from Testing.cli.cases import CENTRE_MM, ORGAN, PLAN, small_case

STRONG, WEAK = PLAN.shots
OTHER = api.Shot((11.0, -8.0, 5.0), (4,) * 8, 90.0)
COURSE = api.Plan((STRONG, replace(WEAK, in_fractions=(1, 3)), replace(OTHER, in_fractions=(2,))), 3, 3.5)
DAYS = [api.Plan(shots, 1, 3.5) for shots in ((STRONG, WEAK), (STRONG, OTHER), (STRONG, WEAK))]
POINTS_MM = np.array(CENTRE_MM) + np.random.default_rng(0).normal(0, 3, (40, 3))


def days_gy(case, points_mm):
    return np.array([plain_sum_gy(day, points_mm, case.outline.solid, case.machine, 1.0) for day in DAYS])


def test_the_dose_is_the_sum_of_the_days_and_limits_hold_on_the_worst_day():
    case = small_case(fractions=3, vary_fractions=True, max_beam_on_min=3.5, max_shots=2)
    result, true_gy = api.result_of_plan(case, COURSE), days_gy(case, POINTS_MM).sum(axis=0)
    assert result.dose.at(POINTS_MM) == pytest.approx(true_gy, abs=0.02 * true_gy.max())
    on_shots = {verdict.measure: (verdict.value, verdict.met) for verdict in result.evaluation.goals[-3:]}
    assert on_shots == {
        "Beam-on time": (pytest.approx(220 / 60), False),
        "Shots": (2, True),
        "Departures from 3 fractions": (0, True),
    }
    assert [day.beam_on_min for day in result.evaluation.course.days] == [day.beam_on_min for day in DAYS]
    assert result.evaluation.delivery.min_per_gy == pytest.approx((390 + 41 + 90) / 60 / 12)


def test_days_that_the_protocol_does_not_allow_are_missed():
    for changes in ({}, {"targets": (api.TargetGoals("PTV", 12, fractions=2),), "vary_fractions": True}):
        departures = api.result_of_plan(small_case(fractions=3, **changes), COURSE).evaluation.goals[-1]
        assert (departures.measure[:10], departures.status) == ("Departures", "missed")


def test_eqd2_is_converted_for_each_day_and_unknown_for_a_total_dose():
    organ = api.OrganLimits(ORGAN, goals=("Mean[EQD2Gy] <= 50",), alpha_beta_gy=2)
    case = small_case(fractions=3, vary_fractions=True, organs=(organ,))
    result = api.result_of_plan(case, COURSE)
    gy = days_gy(case, case.organs[0].structure.solid.samples(4000).points_mm)
    total_gy, true_gy = gy.sum(axis=0), (gy * (gy + 2) / 4).sum(axis=0).mean()
    assert result.evaluation.goals[2].value == pytest.approx(true_gy, rel=0.004)
    assert true_gy > 1.01 * (total_gy * (total_gy / 3 + 2) / 4).mean()
    assert api.result_of_dose(case, result.dose).evaluation.goals[2].status == "unknown"

    gy = days_gy(case, case.targets[0].ptv.solid.samples(4000).points_mm)
    (target,) = result.evaluation.course.targets
    assert target.d2_gy == pytest.approx(np.percentile(gy, 98, axis=1), rel=0.01)
    assert target.eqd2_change_gy[1] == pytest.approx((3 * gy.var(axis=0) / 4).max(), rel=0.02)


def test_bed_is_the_sum_of_the_days():
    bed = api.bed_of(api.result_of_plan(small_case(fractions=3), COURSE))
    one, two = (api.bed_of(api.result_of_plan(small_case(fractions=1), day)).at(POINTS_MM) for day in DAYS[:2])
    assert bed.at(POINTS_MM) == pytest.approx(2 * one + two, rel=0.01)


def test_a_shot_moves_by_the_shift_of_its_own_day():
    """With one day's shots alone, a course spreads as one fraction does: nothing averages out."""
    limits = (api.OrganLimits(ORGAN, mean_gy=9),)
    once = api.Plan((replace(STRONG, in_fractions=(1,)),), 3, 3.5)
    error = api.SetupError(0, 1.5, trials=1, seed=3)
    chance = api.simulate_setup_error(api.result_of_plan(small_case(fractions=3, organs=limits), once), error).chances[
        -1
    ]
    case = small_case()
    moved_mm = case.organs[0].structure.solid.samples(4000).points_mm + error.shifts_mm(3)[0, 0]
    true_gy = plain_sum_gy(once, moved_mm, case.outline.solid, case.machine, 1.0).mean()
    assert chance.median == pytest.approx(true_gy, rel=0.01) != chance.goal.value


def test_a_course_is_version_2_and_one_of_like_days_is_written_as_ever():
    written = plan_to_dict(COURSE)
    assert (written["version"], [shot.get("in_fractions") for shot in written["shots"]]) == (2, [None, [1, 3], [2]])
    assert plan_from_dict(written) == COURSE
    every_day = replace(PLAN, shots=[replace(shot, in_fractions=[2, 1]) for shot in PLAN.shots])
    assert plan_to_dict(every_day) == plan_to_dict(PLAN)
    assert in_equal_fractions(COURSE, 5).course_min == pytest.approx(COURSE.course_min)


@pytest.mark.parametrize(
    ("days", "cause"), [([4], "only 3"), ([], "on no day"), ([0], "from 1"), ([1, 1], "each day once"), (2, "a list")]
)
def test_days_outside_the_course_are_refused(days, cause):
    written = plan_to_dict(COURSE)
    written["shots"][1]["in_fractions"] = days
    with pytest.raises(api.InputError, match=cause):
        plan_from_dict(written)


def test_a_target_has_no_more_fractions_than_the_course():
    with pytest.raises(api.InputError, match="at most the protocol's own 'fractions', 2"):
        small_case(targets=(api.TargetGoals("PTV", 12, fractions=3),))


def test_a_target_that_gets_its_dose_on_another_targets_days_is_warned_of():
    case = small_case(
        fractions=3, targets=(api.TargetGoals("PTV", 12), api.TargetGoals(ORGAN, 5, fractions=1)), organs=()
    )
    weak, strong = (api.Shot((6, -8, 5), (16,) * 8, seconds, in_fractions=(1,)) for seconds in (10, 90))
    for shot, count in ((weak, 1), (strong, 0)):
        warnings = api.result_of_plan(case, case.plan_of((STRONG, shot))).warnings
        assert sum("On its own days" in warning for warning in warnings) == count


def test_a_long_fraction_names_the_days_that_would_do():
    targets = (api.TargetGoals("PTV", 12), api.TargetGoals(ORGAN, 12))
    case = small_case(fractions=1, targets=targets, organs=())
    shots = (replace(STRONG, seconds=100 * 60), api.Shot((7, -8, 5), (4,) * 8, 100 * 60))
    assert any("different days: 2 days" in text for text in api.result_of_plan(case, case.plan_of(shots)).warnings)


@given(st.lists(st.tuples(st.floats(1, 60), st.integers(1, 4)), min_size=1, max_size=8))
def test_each_lesion_gets_its_days_and_no_day_is_needlessly_long(lesions):
    minutes, counts = (np.array(column) for column in zip(*lesions, strict=True))
    treated = deal_days(minutes, counts, 4)
    assert treated.sum(axis=1).tolist() == counts.tolist()
    assert np.ptp(minutes @ treated) <= minutes.max() + 1e-6


def test_close_lesions_get_different_days_where_the_lengths_allow():
    closeness = np.zeros((4, 4))
    closeness[0, 2] = closeness[1, 3] = 1
    days = deal_days(np.full(4, 10.0), [1] * 4, 2, closeness).argmax(axis=1)
    assert (days[0] != days[2], days[1] != days[3]) == (True, True)
    assert deal_days(np.array([10.0, 20, 10]), [1] * 3, 2, closeness[:3, :3]).argmax(axis=1).tolist() == [1, 0, 1]
