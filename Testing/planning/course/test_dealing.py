"""Dealing shots over days keeps the dose. What a search must find is asked only with room to spare."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from GammaPlanLib import api
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.evaluation.figures import AngleFigures
from GammaPlanLib.evaluation.verdicts import Verdict
from GammaPlanLib.planning.course.dealing import dealt
from GammaPlanLib.planning.course.method import next_limit, shortfall
from GammaPlanLib.planning.gamma_angle import best_of
from Testing.cli.cases import CENTRE_MM, ORGAN, PLAN, small_case, small_structures
from Testing.support import ellipsoid

PLACES_MM = {"A": (-20, 0, 0), "B": (-20, 9, 0), "C": (20, 0, 0), "D": (20, 9, 0)}


@cache
def four_lesions(counts, **settings):
    lesions = [ellipsoid(name, place_mm, 2.2) for name, place_mm in PLACES_MM.items()]
    structures = StructureSet((small_structures().structures[0], *lesions, ellipsoid("Nerve", (20, -6, 0), 2)))
    targets = tuple(api.TargetGoals(name, 18, fractions=count) for name, count in zip(PLACES_MM, counts, strict=True))
    return api.build_case(structures, api.Protocol(targets, style="radiosurgery", **settings))


def totals_s(plan):
    totals = {}
    for shot in plan.shots:
        totals[shot.position_lps_mm] = totals.get(shot.position_lps_mm, 0) + shot.seconds * len(plan.days_of(shot))
    return totals


@settings(max_examples=10)
@given(st.lists(st.integers(17, 120), min_size=2, max_size=8), st.integers(2, 25))
def test_dealt_shots_keep_their_total_times_and_can_be_delivered(steps, fractions):
    case = small_case(fractions=fractions, vary_fractions=True)
    shots = [api.Shot(np.add(CENTRE_MM, (0.3 * n, 0, 0)), (8,) * 8, 0.6 * count) for n, count in enumerate(steps)]
    equal = api.Plan(shots, max(fractions // 3, 1), 3.5)
    course = dealt(case, equal)
    assert totals_s(course) == pytest.approx(totals_s(equal))
    seconds = np.array([shot.seconds for shot in course.shots])
    assert seconds.min() >= 10
    assert seconds / 0.6 == pytest.approx(np.rint(seconds / 0.6))


def test_shots_on_one_spot_take_turns():
    shots = [api.Shot(np.add(CENTRE_MM, (0.1 * n, 0, 0)), (8,) * 8, 10.2) for n in range(3)]
    course = dealt(small_case(fractions=6, vary_fractions=True), api.Plan(shots, 2, 3.5))
    assert course.schedule.sum(axis=0).tolist() == [1] * 6


def test_lesions_that_are_treated_once_get_even_days_and_neighbours_are_parted():
    result = api.plan_case(four_lesions((1, 1, 1, 1), fractions=2, max_beam_on_min=30, max_shots=8))
    days = {target.name: target.days for target in result.evaluation.course.targets}
    assert result.evaluation.met
    assert (days["A"] != days["B"], days["C"] != days["D"]) == (True, True)
    assert result.evaluation.targets[0].v12gy_cc > 0


@pytest.mark.parametrize("step", [1, -1])
def test_a_boost_is_treated_on_the_days_of_the_target_round_it_wherever_it_is_listed(step):
    boosted = (api.TargetGoals("PTV", 12, fractions=1), api.TargetGoals("GTV", 14, fractions=1))
    case = small_case(targets=boosted[::step], fractions=2)
    in_boost, in_rim = (api.Shot(np.add(CENTRE_MM, (x_mm, 0, 0)), (8,) * 8, 100) for x_mm in (0, 4))
    evaluation = api.result_of_plan(case, dealt(case, api.Plan((in_boost, in_rim), 1, 3.5))).evaluation
    assert [target.days for target in evaluation.course.targets] == [(1,), (1,)]
    assert [verdict.value for verdict in evaluation.goals if verdict.measure.startswith("Departures")] == [0, 0]


def test_a_boost_that_cannot_have_days_of_its_own_is_told_why_and_a_loose_limit_on_shots_stops_nothing():
    targets = (api.TargetGoals("PTV", 12), api.TargetGoals("GTV", 14, fractions=1))
    result = api.plan_case(small_case(targets=targets, style="radiosurgery", max_shots=9999))
    assert any("no shot of its own" in conflict for conflict in result.conflicts)


def test_a_limit_in_eqd2_holds_for_the_days_as_they_are_dealt():
    """The stand-in's three fractions understate what the lesion beside the nerve gives it in one."""
    free = api.plan_case(four_lesions((3, 3, 1, 3), fractions=3))
    limit_gy = 0.7 * api.metric(free, "Nerve", "Max[Gy]")
    nerve = api.OrganLimits("Nerve", goals=(f"Max[EQD2Gy] <= {limit_gy * (limit_gy + 2) / 4:.1f}",), alpha_beta_gy=2)
    result = api.plan_case(four_lesions((3, 3, 1, 3), fractions=3, organs=(nerve,)))
    assert result.evaluation.met
    assert [len(target.days) for target in result.evaluation.course.targets] == [3, 3, 1, 3]


def test_a_locked_shot_keeps_its_days_and_its_target_follows():
    case = four_lesions((1, 1, 1, 1), fractions=2)
    shot = api.Shot(PLACES_MM["A"], (4,) * 8, 60.0, in_fractions=(2,))
    result = api.plan_case(case, start=case.plan_of((shot,)), locked=[0])
    assert (result.plan.shots.count(shot), result.evaluation.course.targets[0].days) == (1, (2,))


def test_a_start_whose_days_differ_becomes_equal_fractions_if_the_protocol_asks_for_those():
    start = replace(PLAN, shots=(PLAN.shots[0], replace(PLAN.shots[1], in_fractions=(1,))))
    assert api.plan_case(small_case(), start=start).plan.is_uniform
    with pytest.raises(api.InputError, match="some days only"):
        api.plan_case(small_case(), start=start, locked=[1])


def test_the_best_angle_is_one_of_three_that_were_planned():
    result = api.plan_case(small_case(gamma_angle_deg="best", organs=(api.OrganLimits(ORGAN, 24),)))
    assert [angle.gamma_angle_deg for angle in result.angles] == [70, 90, 110]
    chosen = best_of(result.angles)
    assert (result.plan.gamma_angle_deg, result.plan.beam_on_min) == (chosen.gamma_angle_deg, chosen.beam_on_min)
    assert api.result_of_plan(result.case, result.plan).evaluation.met == result.evaluation.met


@pytest.mark.parametrize(
    ("figures", "best"),
    [
        ([(0, 0.80, 50), (1, 0.90, 20), (1, 0.90, 20)], 70),
        ([(0, 0.85, 30), (0, 0.85, 30), (0, 0.87, 40)], 110),
        ([(0, 0.855, 30), (0, 0.85, 31), (0, 0.85, 30)], 90),
        ([(0, None, 30), (0, None, 40), (0, None, 31)], 70),
    ],
)
def test_goals_come_first_then_conformity_then_time(figures, best):
    rows = zip((70, 90, 110), figures, strict=True)
    angles = [AngleFigures(angle, not_met, paddick, 3.0, 9, minutes) for angle, (not_met, paddick, minutes) in rows]
    assert best_of(angles).gamma_angle_deg == best


@pytest.mark.parametrize(
    ("limit", "stand_in", "in_course", "following"),
    [(24, 24, 48, 11.88), (12, 12, 20, 14.256), (12, 12, 23.9, None), (12, 6, 10, None), (24, 24, 24, None)],
)
def test_a_stand_ins_limit_is_tightened_for_the_days_and_loosened_where_that_went_too_far(
    limit, stand_in, in_course, following
):
    asked = small_case().goals[2]  # at most 24 Gy
    found = next_limit(Verdict.on(replace(asked, limit=limit), stand_in), Verdict.on(asked, in_course))
    assert found == pytest.approx(following)


def test_of_two_courses_that_miss_a_goal_the_one_that_spares_the_organ_is_kept():
    coverage, _, organ, _ = small_case().goals
    sparing, covering = ([Verdict.on(coverage, percent), Verdict.on(organ, gy)] for percent, gy in ((90, 24), (99, 48)))
    assert shortfall(sparing) < shortfall(covering)
