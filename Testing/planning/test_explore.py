"""Families of plans."""

from itertools import combinations

import pytest

from GammaPlanLib.case.protocol import OrganLimits
from GammaPlanLib.planning.explore import explore
from GammaPlanLib.planning.planner import plan_case
from Testing.planning.direct.small_cases import NEARBY, OVERLAPPING, goal, homogeneous, radiosurgery


@pytest.fixture(scope="module")
def free():
    return plan_case(radiosurgery(NEARBY))


@pytest.fixture(scope="module")
def by_time(free):
    return [alternative.result for alternative in explore(free.case, "beam-on", 3)]


def test_the_family_holds_the_usual_plan_and_trades_time_for_quality(free, by_time):
    assert by_time[1].plan == free.plan  # the same input gives the same plan
    assert all(result.evaluation.met for result in by_time)
    assert by_time[0].plan.beam_on_min < by_time[1].plan.beam_on_min < by_time[2].plan.beam_on_min
    assert by_time[0].evaluation.targets[0].gradient_index > by_time[2].evaluation.targets[0].gradient_index


def test_no_slower_plan_is_worse_in_both_conformity_and_fall_off(by_time):
    for faster, slower in combinations((result.evaluation.targets[0] for result in by_time), 2):
        assert slower.paddick_index > faster.paddick_index or slower.gradient_index < faster.gradient_index


def test_planning_from_a_chosen_plan_keeps_its_time(free, by_time):
    for chosen in (by_time[0], by_time[2]):
        again = plan_case(free.case, start=chosen.plan)
        assert again.evaluation.met
        assert again.plan.beam_on_min == pytest.approx(chosen.plan.beam_on_min, rel=0.06)


def test_the_family_trades_overlap_coverage_for_organ_dose():
    family = explore(homogeneous(OVERLAPPING, organs=(OrganLimits("Stem", max_gy=16.2),)), "overlap", 3)
    organ = [goal(alternative.result, "Stem", "D1mm³") for alternative in family]
    covered = [alternative.result.evaluation.targets[0].coverage_in_overlap for alternative in family]
    assert all(limit.met for limit in organ)
    assert organ[0].value < organ[1].value < organ[2].value
    assert covered[0] <= covered[1] < covered[2]
