"""Goals that can be met are met, whatever else is asked. Those that cannot come with a remedy."""

import re
from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib.anatomy.combined import difference
from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.margins import grown
from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import DoseToVolume, OrganLimits, TargetGoals
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.planning.direct.outcome import result_of
from GammaPlanLib.planning.direct.search.search import plan_without_organs
from GammaPlanLib.planning.direct.solving import Task, solve
from GammaPlanLib.planning.isocentres.gsp import regions_of
from GammaPlanLib.planning.planner import plan_case, result_of_plan
from GammaPlanLib.support.progress import silent
from Testing.planning.direct.small_cases import NEARBY, OVERLAPPING, dose_to, goal, homogeneous, radiosurgery
from Testing.support import ellipsoid


@pytest.fixture(scope="module")
def free():
    return plan_case(radiosurgery(NEARBY))


def task_of(case):
    return Task(case, regions_of(case))


def first_search(case):
    """Without the further searches that a missed goal brings."""
    task = task_of(case)
    return result_of(task, solve(task, silent, patiently=False))


def test_no_beam_on_limit_from_a_tight_one_upwards_makes_a_goal_missed():
    tight = homogeneous(fractions=5)
    usual_min = plan_case(tight).plan.beam_on_min
    for share in (0.7, 0.74, 0.78, 0.85, 1.0):
        case = radiosurgery(tight.targets[0].gtv, **{**vars(tight.protocol), "max_beam_on_min": share * usual_min})
        assert plan_case(case).evaluation.met, share


def test_no_organ_limit_from_a_tight_one_upwards_makes_a_goal_missed():
    for limit_gy in (6.0, 6.3, 6.8, 8.0, 10.0):
        assert plan_case(radiosurgery(NEARBY, organs=(OrganLimits("Nerve", max_gy=limit_gy),))).evaluation.met, limit_gy


def test_goals_that_a_plan_just_meets_are_met_when_they_are_added(free):
    nerve, target = (next(row for row in free.evaluation.structures if row.name == name) for name in ("Nerve", "PTV"))
    on_nerve = (f"Max[Gy] <= {1.005 * nerve.max_gy:.3f}", f"Mean[Gy] <= {1.005 * nerve.mean_gy:.3f}")
    on_target = (f"Min[Gy] >= {0.995 * target.min_gy:.3f}", f"D5%[Gy] <= {1.005 * target.d5_gy:.3f}")
    added = [
        {"organs": (OrganLimits("Nerve", goals=on_nerve),)},
        {"targets": (TargetGoals("PTV", 15.0, goals=on_target),)},
        {"max_beam_on_min": free.plan.beam_on_min + 0.001, "max_shots": len(free.plan.shots)},
    ]
    for settings in (*added, {key: value for one in added for key, value in one.items()}):
        case = radiosurgery(NEARBY, **settings)
        assert result_of_plan(case, free.plan).evaluation.met
        assert plan_case(case).evaluation.met, settings


def test_a_volume_limit_does_not_yield_to_overlap_coverage_that_it_leaves_room_for():
    organs = (OrganLimits("Stem", dose_to_volume=(DoseToVolume(0.3, 10.0),)),)
    without = plan_case(homogeneous(OVERLAPPING, organs=organs))
    assert without.evaluation.met
    assert without.evaluation.targets[0].coverage_in_overlap > 10
    assert plan_case(homogeneous(OVERLAPPING, organs=organs, overlap_coverage_percent=10)).evaluation.met


@pytest.mark.parametrize(
    ("settings", "in_the_way", "remedy"),
    [
        ({"max_beam_on_min": 2.0}, "Plan Beam-on time <= 2 min", r"Beam-on time at ([\d.]+) min"),
        ({"organs": (OrganLimits("Stem", max_gy=9.0),)}, "Stem D1mm³ <= 9 Gy", r"Stem at ([\d.]+) Gy"),
    ],
)
def test_a_limit_is_kept_and_named_and_planning_with_its_remedy_meets_every_goal(settings, in_the_way, remedy):
    result = plan_case(radiosurgery(OVERLAPPING, **settings))
    assert [verdict.measure for verdict in result.evaluation.goals if not verdict.met] == ["V100"]
    said = re.fullmatch(f"PTV V100 >= 98 % conflicts with {in_the_way}. It is met with {remedy}.", result.conflicts[0])
    (change,) = result.remedies
    assert change.limit == float(said[1])
    assert plan_case(build_case(result.case.structure_set, change.applied_to(result.case.protocol))).evaluation.met


def test_too_few_shots_for_the_lesions_are_named_with_the_number_that_will_do():
    far = ellipsoid("Far", (-30, -20, 20), 2.5)
    result = plan_case(radiosurgery(far, targets=(TargetGoals("PTV", 15.0), TargetGoals("Far", 15.0)), max_shots=1))
    assert len(result.plan.shots) == 1
    assert "Far V100 >= 98 %" in result.conflicts[0]
    assert [change.measure for change in result.remedies] == ["Shots"]


def test_a_hopeless_mean_gives_up_coverage_at_a_sane_time(free):
    brain = ellipsoid("Brain", (0, 5, 5), 55, 2.0)
    usual = result_of_plan(radiosurgery(brain), free.plan)
    mean_gy = next(row.mean_gy for row in usual.evaluation.structures if row.name == "Brain")
    result = first_search(radiosurgery(brain, organs=(OrganLimits("Brain", mean_gy=0.4 * mean_gy),)))
    assert goal(result, "Brain", "Dmean").met
    assert not goal(result, "PTV", "V100").met
    assert result.plan.beam_on_min < 4 * free.plan.beam_on_min


def test_a_time_limit_that_costs_much_conformity_says_what_it_cost(free):
    result = plan_case(radiosurgery(max_beam_on_min=0.4 * free.plan.beam_on_min))
    with_it, without = (one.evaluation.targets[0].paddick_index for one in (result, free))
    assert result.evaluation.met
    assert any(f"Paddick index of {without:.2f} instead of {with_it:.2f}" in warning for warning in result.warnings)
    assert free.warnings == ()


def test_the_organ_wins_the_overlap_unless_the_protocol_keeps_it():
    organs = (OrganLimits("Stem", max_gy=11.0),)
    spared = plan_case(homogeneous(OVERLAPPING, organs=organs))
    assert goal(spared, "Stem", "D1mm³").met
    assert spared.evaluation.targets[0].coverage_in_overlap < 5
    assert spared.evaluation.targets[0].coverage_outside_overlap > 75
    (conflict,) = spared.conflicts
    assert "conflict with Stem D1mm³ <= 11 Gy. They are met with Stem at " in conflict

    kept = first_search(homogeneous(OVERLAPPING, organs=organs, overlap_coverage_percent=60))
    assert 60 <= kept.evaluation.targets[0].coverage_in_overlap < 95
    assert not goal(kept, "Stem", "D1mm³").met


@pytest.mark.parametrize(
    "limits",
    [{"max_gy": 14.0}, *({"dose_to_volume": (DoseToVolume(cc, 14.0),)} for cc in (0.03, 0.15))],
    ids=["maximum", "0.03 cc", "0.15 cc"],
)
def test_a_target_cupped_by_an_organ_with_a_low_limit_is_covered_nearly_up_to_it(limits):
    ball = ellipsoid("Ball", (17, 11, -9), 7.5)
    grid = Grid.around(np.array([[15.5, -8, -28], [40, 30, 10]]), 0.75)
    radius_mm = np.linalg.norm(grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1)) - (17, 11, -9), axis=-1)
    cup = Structure("Cup", VoxelShape.from_mask((radius_mm > 6) & (radius_mm < 14), grid))
    goals = {"targets": (TargetGoals("Ball", 15.0),), "organs": (OrganLimits("Cup", **limits),)}
    clear = Structure("Clear", difference(ball.solid, [grown(cup.solid, 1.5)]))
    task = task_of(radiosurgery(ball, cup, clear, style="homogeneous", **goals))
    result = result_of(task, solve(task, silent, patiently=False))
    (limit,) = (goal for goal in result.evaluation.goals if goal.structure == "Cup")
    assert 0.99 * 14 < limit.value <= 14  # the room under the limit is used up
    assert dose_to(result, "Clear").dvh.percent_at(0.95 * 15) > 90
    assert result.plan.beam_on_min <= 2 * plan_without_organs(task.setup, silent).beam_on_min


def test_a_target_that_sticks_out_of_the_head_is_not_overdosed_in_vain():
    result = plan_case(radiosurgery(ellipsoid("Scalp", (66.5, 5, 5), 5.5), targets=(TargetGoals("Scalp", 15.0),)))
    assert "outside the head outline" in result.conflicts[0]
    assert goal(result, "Scalp", "Dmax").met
    assert result.evaluation.targets[0].ptv_v100 > 80


def test_a_limit_that_an_earlier_dose_has_broken_already_does_not_cost_the_target(free):
    earlier = EarlierTreatment(replace(free.plan, shots=(Shot((17.0, 21.0, -9.0), (8,) * 8, 300.0),)))
    alone = radiosurgery(NEARBY, organs=(OrganLimits("Nerve", max_gy=12.0),))
    result = plan_case(build_case(alone.structure_set, alone.protocol, earlier=[earlier]))
    assert goal(result, "PTV", "V100").met
    assert not goal(result, "Nerve", "D1mm³").met
    assert "the dose of earlier treatments" in result.conflicts[0]


def test_an_organ_beyond_an_earlier_doses_grid_cannot_be_judged_and_does_not_cost_the_target():
    grid = Grid.around(np.array([[0.0, 0, -20], [17, 30, 0]]), 1.0)
    earlier = EarlierTreatment(Volume(np.ones(grid.shape, np.float32), grid))
    alone = radiosurgery(NEARBY, organs=(OrganLimits("Nerve", max_gy=14.0),))
    result = plan_case(build_case(alone.structure_set, alone.protocol, earlier=[earlier]))
    assert goal(result, "PTV", "V100").met
    assert not goal(result, "Nerve", "D1mm³").met
    assert result.conflicts == ()


def test_isocentres_in_one_lesion_alone_leave_the_other_missed_and_say_so():
    far = ellipsoid("Far", (-30, -20, 20), 2.5)
    case = radiosurgery(far, targets=(TargetGoals("PTV", 15.0), TargetGoals("Far", 15.0)))
    result = plan_case(case, isocentres=[Isocentre((-30.0, -20.0, 20.0))])
    assert goal(result, "Far", "V100").met
    assert "the isocentres that were given" in result.conflicts[0]
