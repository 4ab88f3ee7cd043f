"""The user states goals, and the planner meets them."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import DoseToVolume, OrganLimits, TargetGoals
from GammaPlanLib.physics.frame import leksell_mm
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.planning.explore import explore
from GammaPlanLib.planning.planner import plan_case, result_of_plan
from GammaPlanLib.support.errors import Cancelled, InputError
from Testing.planning.direct.small_cases import NEARBY, TUMOUR, dose_to, goal, homogeneous, radiosurgery
from Testing.support import ellipsoid


@pytest.fixture(scope="module")
def free():
    return plan_case(radiosurgery(NEARBY))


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


def test_slow_couch_moves_give_fewer_shots(free):
    result = plan_case(radiosurgery(move_seconds=240))
    assert result.evaluation.met
    assert len(result.plan.shots) < 0.7 * len(free.plan.shots)


def test_a_maximum_dose_and_a_coverage_goal_can_be_set():
    result = plan_case(radiosurgery(targets=(TargetGoals("PTV", 15.0, ptv_v100_percent=99.5, max_gy=19.0),)))
    assert result.evaluation.met
    assert result.evaluation.targets[0].max_gy <= 19.0
    assert result.evaluation.targets[0].ptv_v100 >= 99.5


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
        (lambda case: plan_case(case, isocentres=[Isocentre((17.0, 11.0))]), "three numbers"),
        (lambda case: explore(case, "overlap"), "No organ of the protocol overlaps"),
        (lambda case: explore(case, count=1), "from 2 to"),
        (lambda _: explore(radiosurgery(gamma_angle_deg="best")), "one gamma angle"),
        (lambda _: explore(radiosurgery(fractions=5, vary_fractions=True)), "equal fractions"),
    ],
)
def test_what_cannot_be_planned_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call(radiosurgery())


@pytest.mark.parametrize(
    "goals",
    [
        {"goals": ("Min[Gy] >= 14.5", "D2%[Gy] <= 21")},
        {"goals": ("Mean[Gy] >= 24",)},
        {"goals": ("V130%[%] >= 70",)},
        {"isodose_percent": 70.0},
        {"isodose_percent": 42.0, "max_shots": 3},
        {"collimators_mm": (4,)},
    ],
    ids=str,
)
def test_goals_on_a_target_that_its_usual_plan_misses_are_met(free, goals):
    case = radiosurgery(targets=(TargetGoals("PTV", 15.0, **goals),))
    assert not result_of_plan(case, free.plan).evaluation.met
    result = plan_case(case)
    assert result.evaluation.met, result.conflicts


def test_a_volume_of_healthy_tissue_can_be_limited():
    tissue, usual = ellipsoid("Brain", (17, 11, -9), 30, 1.0), plan_case(homogeneous())
    spilt_cc = dose_to(usual, "Skull").dvh.mm3_at(6.0) / 1000 - TUMOUR.volume_cc
    limits = OrganLimits("Brain", goals=(f"V6Gy[cc] <= {0.8 * spilt_cc:.2f}",), minus_targets=True)
    case = homogeneous(tissue, organs=(limits,))
    assert not result_of_plan(case, usual.plan).evaluation.met
    assert plan_case(case).evaluation.met


def test_an_organ_is_kept_under_its_limit_with_an_earlier_dose(free):
    earlier = replace(free.plan, shots=(Shot((17.0, 24.0, -9.0), (8,) * 8, 60.0),))
    alone = radiosurgery(NEARBY, organs=(OrganLimits("Nerve", max_gy=1.05 * dose_to(free, "Nerve").d1mm3_gy),))
    case = build_case(alone.structure_set, alone.protocol, earlier=[EarlierTreatment(earlier)])
    assert not result_of_plan(case, free.plan).evaluation.met
    assert plan_case(case).evaluation.met


def test_a_prescription_to_the_maximum_at_a_point_gives_one_shot_there():
    nerve = TargetGoals(
        "Nerve", 80.0, prescribed_to="maximum", point_lps_mm=(17.03, 11.0, -9.0), collimators_mm=(4,), max_shots=1
    )
    result = plan_case(radiosurgery(targets=(nerve,)))
    (shot,) = result.plan.shots
    assert result.evaluation.met
    assert shot.position_lps_mm == pytest.approx(nerve.point_lps_mm, abs=0.1)
    assert result.dose.values.max() == pytest.approx(80, rel=0.015)


def test_shots_lie_on_the_steps_of_a_tilted_frame():
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xz", (6, -4), degrees=True).as_matrix() @ np.diag([1.0, -1, -1])
    matrix[:3, 3] = (100.03, 99.98, 100.01)
    result = plan_case(radiosurgery(image_to_leksell=tuple(map(tuple, matrix))))
    tenths_mm = 10 * leksell_mm(np.array([shot.position_lps_mm for shot in result.plan.shots]), matrix)
    hundredths_min = np.array([shot.seconds for shot in result.plan.shots]) / 0.6
    assert result.evaluation.met
    assert tenths_mm == pytest.approx(tenths_mm.round(), abs=1e-4)
    assert hundredths_min == pytest.approx(hundredths_min.round(), abs=1e-4)


def test_small_lesions_get_simple_plans_listed_one_by_one_under_one_budget():
    places_mm = [(-30, -20, 20), (35, 30, 20), (-30, 30, -15)]
    specks = [ellipsoid(f"Met {n}", place_mm, 2.0, 0.25) for n, place_mm in enumerate(places_mm)]
    targets = (TargetGoals("PTV", 15.0), *(TargetGoals(speck.name, 20.0) for speck in specks))
    result = plan_case(radiosurgery(*specks, targets=targets, max_beam_on_min=30.0, max_shots=8))
    centres_mm = np.array([(17, 11, -9), *places_mm])
    owners = [np.linalg.norm(centres_mm - shot.position_lps_mm, axis=1).argmin() for shot in result.plan.shots]
    assert result.evaluation.met
    assert sorted(owner for owner, _ in groupby(owners)) == [0, 1, 2, 3]
    assert max(np.bincount(owners)[1:]) <= 2


def test_the_plan_does_not_depend_on_the_number_of_cores(free, monkeypatch):
    for threads in ("1", "3"):
        monkeypatch.setenv("GAMMAPLAN_THREADS", threads)
        assert plan_case(free.case).plan == free.plan


@pytest.mark.parametrize("method", ["goals", "paper"])
def test_a_retreatment_in_three_fractions_on_ten_is_planned_to_limits_in_eqd2(free, method):
    earlier = EarlierTreatment(replace(free.plan, fractions=10, shots=(Shot((17.0, 22.0, -9.0), (16,) * 8, 25.0),)))

    def case_of(*goals):
        organs = (OrganLimits("Nerve", goals=goals, alpha_beta_gy=2.0),)
        alone = radiosurgery(NEARBY, targets=(TargetGoals("PTV", 24.0),), fractions=3, organs=organs)
        return build_case(alone.structure_set, alone.protocol, earlier=[earlier])

    loose = case_of("Max[EQD2Gy] <= 200", "Mean[EQD2Gy] <= 200")
    shots = tuple(replace(shot, seconds=shot.seconds * 24 / 15 / 3) for shot in free.plan.shots)
    unspared, before = (result_of_plan(loose, loose.plan_of(own)) for own in (shots, (replace(shots[0], seconds=0),)))
    measures = ("Max[EQD2Gy]", "Mean[EQD2Gy]")
    limits = [0.35 * goal(before, "Nerve", one).value + 0.65 * goal(unspared, "Nerve", one).value for one in measures]
    result = plan_case(case_of(*(f"{one} <= {gy:.2f}" for one, gy in zip(measures, limits, strict=True))), method)
    verdicts = [goal(result, "Nerve", one) for one in measures]
    assert all(verdict.met for verdict in verdicts)
    assert max(verdict.value / verdict.limit for verdict in verdicts) > 0.9  # so it was not taken for physical dose
    assert result.evaluation.met or method == "paper"
