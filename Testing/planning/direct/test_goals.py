"""The user states goals, and the planner meets them or says which are in conflict."""

from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.protocol import DoseToVolume, OrganLimits, TargetGoals
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.planning.explore import explore
from GammaPlanLib.planning.planner import plan_case, result_of_plan
from GammaPlanLib.support.errors import Cancelled, InputError
from Testing.planning.direct.small_cases import NEARBY, OVERLAPPING, TUMOUR, goal, homogeneous, radiosurgery
from Testing.support import ellipsoid


@pytest.fixture(scope="module")
def free():
    return plan_case(radiosurgery(NEARBY))


def dose_to(result, name):
    return next(row for row in result.evaluation.structures if row.name == name)


def test_the_dose_that_is_judged_is_that_of_the_listed_shots(free):
    assert free.evaluation.met
    assert not free.conflicts
    again = result_of_plan(free.case, free.plan)
    assert np.abs(again.dose.values - free.dose.values).max() < 1e-4 * free.dose.values.max()
    assert all(shot.seconds >= 10 and any(shot.sectors_mm) for shot in free.plan.shots)


def test_a_mean_and_a_volume_limit_that_bind_are_kept(free):
    unlimited = dose_to(free, "Nerve")
    volume_limit = DoseToVolume(0.01, 0.8 * unlimited.dvh.dose_to_mm3(10))
    for limits in (
        OrganLimits("Nerve", mean_gy=0.7 * unlimited.mean_gy),
        OrganLimits("Nerve", dose_to_volume=(volume_limit,)),
    ):
        result = plan_case(radiosurgery(NEARBY, organs=(limits,)))
        assert result.evaluation.met, result.conflicts


def test_a_beam_on_limit_is_kept(free):
    limit_min = 0.6 * free.plan.beam_on_min
    result = plan_case(radiosurgery(max_beam_on_min=limit_min))
    assert 0.9 * limit_min < result.plan.beam_on_min <= limit_min
    assert result.evaluation.met


def test_a_beam_on_limit_too_short_for_the_prescription_is_kept_and_named():
    result = plan_case(radiosurgery(max_beam_on_min=2.0))
    assert result.plan.beam_on_min <= 2.0
    assert result.conflicts == ("PTV V100 >= 98 % conflicts with Plan Beam-on time <= 2 min.",)


def test_slow_couch_moves_give_fewer_shots(free):
    result = plan_case(radiosurgery(move_seconds=240))
    assert result.evaluation.met
    assert len(result.plan.shots) < 0.7 * len(free.plan.shots)


def test_a_maximum_dose_and_a_coverage_goal_can_be_set():
    result = plan_case(radiosurgery(targets=(TargetGoals("PTV", 15.0, ptv_v100_percent=99.5, max_gy=19.0),)))
    assert result.evaluation.met
    assert result.evaluation.targets[0].max_gy <= 19.0
    assert result.evaluation.targets[0].ptv_v100 >= 99.5


def test_the_organ_wins_the_overlap_unless_the_protocol_keeps_it():
    organs = (OrganLimits("Stem", max_gy=11.0),)
    spared = plan_case(homogeneous(OVERLAPPING, organs=organs))
    assert goal(spared, "Stem", "D1mm³").met
    assert spared.evaluation.targets[0].coverage_in_overlap < 5
    assert spared.evaluation.targets[0].coverage_outside_overlap > 75
    assert all("conflicts with Stem D1mm³ <= 11 Gy" in line for line in spared.conflicts)
    assert spared.conflicts

    kept = plan_case(homogeneous(OVERLAPPING, organs=organs, overlap_coverage_percent=60))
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
    result = plan_case(radiosurgery(ball, cup, style="homogeneous", **goals))
    (limit,) = (goal for goal in result.evaluation.goals if goal.structure == "Cup")
    assert 0.95 * 14 < limit.value <= 14
    assert result.evaluation.targets[0].coverage_outside_overlap > 78
    assert result.evaluation.delivery.min_per_gy < 5.5


def test_targets_that_dose_one_another_each_get_their_own_prescription():
    small = ellipsoid("Small", (17, -4, -7), 3.5)
    result = plan_case(radiosurgery(small, targets=(TargetGoals("PTV", 15.0), TargetGoals("Small", 22.0))))
    assert result.evaluation.met
    assert [figures.ptv_v100 for figures in result.evaluation.targets] == pytest.approx([98.9, 98.9], abs=0.9)


def test_every_island_of_a_target_is_covered_however_small():
    speck = ellipsoid("Speck", (-20, -10, 20), 1.2)
    grid = Grid.around(np.array([[-25.0, -15, -15], [26, 18, 24]]), 0.5)
    both = Structure("Both", VoxelShape.from_mask(TUMOUR.shape.mask_on(grid) | speck.shape.mask_on(grid), grid))
    result = plan_case(radiosurgery(both, speck, targets=(TargetGoals("Both", 15.0),)))
    assert speck.volume_cc < 0.02 * both.volume_cc
    assert result.evaluation.met
    assert dose_to(result, "Speck").dvh.percent_at(15.0) > 90


def test_given_isocentres_stay_exactly_where_they_are():
    places_mm = [(13.123456, 11.0, -9.0), (17.0, 12.5, -8.0), (17.0, 9.0, -10.1), (21.0, 11.0, -9.0)]
    result = plan_case(radiosurgery(), isocentres=[Isocentre(place) for place in places_mm])
    assert {shot.position_lps_mm for shot in result.plan.shots} <= set(places_mm)
    assert [isocentre.position_lps_mm for isocentre in result.isocentres] == places_mm
    assert result.evaluation.met


def test_a_spoilt_plan_is_mended_from_where_it_is(free):
    stray = Shot((-30.0, 0.0, 0.0), (16,) * 8, 100.0)
    spoilt = replace(free.plan, shots=(*free.plan.shots[::2], stray))
    assert not result_of_plan(free.case, spoilt).evaluation.met
    result = plan_case(free.case, start=spoilt)
    assert result.evaluation.met
    assert all(shot.position_lps_mm[0] > 0 for shot in result.plan.shots)


def test_the_family_holds_the_usual_plan_and_trades_time_for_quality(free):
    results = [alternative.result for alternative in explore(free.case, "beam-on", 3)]
    assert results[1].plan == free.plan  # the same input gives the same plan
    assert all(result.evaluation.met for result in results)
    assert results[0].plan.beam_on_min < results[1].plan.beam_on_min < results[2].plan.beam_on_min
    assert results[0].evaluation.targets[0].gradient_index > results[2].evaluation.targets[0].gradient_index


def test_the_family_trades_overlap_coverage_for_organ_dose():
    family = explore(homogeneous(OVERLAPPING, organs=(OrganLimits("Stem", max_gy=16.2),)), "overlap", 3)
    organ = [goal(alternative.result, "Stem", "D1mm³") for alternative in family]
    covered = [alternative.result.evaluation.targets[0].coverage_in_overlap for alternative in family]
    assert all(limit.met for limit in organ)
    assert organ[0].value < organ[1].value < organ[2].value
    assert covered[0] <= covered[1] < covered[2]


def test_progress_only_rises_and_can_cancel():
    shares = []

    def progress(share, step):
        shares.append(share)
        if share > 0.6:
            raise Cancelled

    with pytest.raises(Cancelled):
        plan_case(radiosurgery(), progress=progress)
    assert shares == sorted(shares)
    assert len(shares) > 8


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda case: plan_case(case, "best"), "no method 'best'"),
        (lambda case: plan_case(case, isocentres=[]), "no isocentres"),
        (lambda case: plan_case(case, isocentres=[Isocentre((300.0, 0.0, 0.0))]), "outside the head"),
        (lambda case: explore(case, "overlap"), "No organ of the protocol overlaps"),
        (lambda case: explore(case, count=1), "from 2 to"),
    ],
)
def test_what_cannot_be_planned_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call(radiosurgery())


def test_a_target_that_sticks_out_of_the_head_is_not_overdosed_in_vain():
    result = plan_case(radiosurgery(ellipsoid("Scalp", (66.5, 5, 5), 5.5), targets=(TargetGoals("Scalp", 15.0),)))
    assert "outside the head outline" in result.conflicts[0]
    assert goal(result, "Scalp", "Dmax").met
    assert result.evaluation.targets[0].ptv_v100 > 80
