"""BED against a published example, numerical integration, the closed form for one shot, and the plain sum."""

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from GammaPlanLib import api
from GammaPlanLib.analysis.bed.formula import RunningQ, coupling
from GammaPlanLib.analysis.bed.order import Sequencing, reordered
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from Testing.cli.cases import CENTRE_MM, PLAN, TILTED, small_case
from Testing.support import ellipsoid

USUAL = api.BedParameters()
FIRST_MM, SECOND_MM = np.array([-24.0, 3.0, 4.0]), np.array([25.0, -6.0, -2.0])


def running_q(doses_gy, minutes, move_min, parameters):
    q = RunningQ((1,), move_min, parameters)
    for dose_gy, own_min in zip(doses_gy, minutes, strict=True):
        q.add(np.array([dose_gy], np.float32), own_min)
    return float(q.gy2[0])


def integrated_q(doses_gy, minutes, move_min, half_time_min):
    """The double integral by the midpoint rule, over the last axis of the doses."""
    starts_min = np.cumsum([0, *(np.array(minutes[:-1]) + move_min)])
    times_min = np.concatenate(
        [start + own * (np.arange(100) + 0.5) / 100 for start, own in zip(starts_min, minutes, strict=True)]
    )
    steps_gy = np.repeat(doses_gy, 100, axis=-1) / 100
    decay = 0.5 ** (np.abs(times_min[:, None] - times_min) / half_time_min)
    return ((steps_gy @ decay) * steps_gy).sum(axis=-1)


def integrated_bed(case, plan, points_mm):
    """With each shot's dose from the plain sum over its sources."""
    singles = [replace(plan, shots=(shot,), fractions=1) for shot in plan.shots]
    doses_gy = np.array([plain_sum_gy(one, points_mm, case.outline.solid, case.machine, 1.0) for one in singles]).T
    timing = [shot.seconds / 60 for shot in plan.shots], case.protocol.move_seconds / 60
    fast, slow = (integrated_q(doses_gy, *timing, half_time_min) for half_time_min in (11.4, 129.6))
    return plan.fractions * (doses_gy.sum(axis=1) + (fast + 0.98 * slow) / (1.98 * 2.47))


@cache
def two_lesions():
    """In two fractions and a tilted frame. The shots go to and fro between the lesions and within them."""
    structures = (
        ellipsoid("Skull", (0, 0, 0), (60, 55, 50), 2.0),
        ellipsoid("First", FIRST_MM, (6, 3, 3), 1.0),
        ellipsoid("Second", SECOND_MM, 3, 1.0),
    )
    targets = (api.TargetGoals("First", 30.0), api.TargetGoals("Second", 30.0))
    protocol = api.Protocol(targets, (), "radiosurgery", 2, "Skull", move_seconds=90.0, image_to_leksell=TILTED)
    case = api.build_case(StructureSet(structures), protocol)
    shots = (
        api.Shot(tuple(FIRST_MM - (3.3, 0, 0)), (4,) * 8, 400.0),
        api.Shot(tuple(SECOND_MM), (8,) * 8, 330.0),
        api.Shot(tuple(FIRST_MM + np.array([3.3, 0, 0])), (4, 4, 8, 8, 4, 4, 0, 8), 420.0),
        api.Shot(tuple(SECOND_MM + np.array([0, 1, 1])), (4,) * 8, 60.0),
        api.Shot(tuple(FIRST_MM - (3.0, 0.4, 0)), (8, 8, 0, 0, 16, 4, 4, 4), 200.0),
    )
    result = api.result_of_plan(case, case.plan_of(shots))
    return result, api.bed_of(result)


def test_the_worked_example():
    doses_gy, minutes = np.array([5, 1, 4, 2.5]), np.array([6.0, 3, 10, 4])
    for half_time_min, expected in ((11.4, 97.247), (129.6, 148.986)):
        one_kind = api.BedParameters(2.47, half_time_min, half_time_min)
        assert running_q(doses_gy, minutes, 0.5, one_kind) == pytest.approx(expected, abs=6e-4)
    assert 12.5 + running_q(doses_gy, minutes, 0.5, USUAL) / 2.47 == pytest.approx(62.24, abs=0.005)
    assert 12.5 + doses_gy @ coupling(minutes, 0.5, USUAL) @ doses_gy / 2.47 == pytest.approx(62.24, abs=0.005)


@pytest.mark.parametrize("seed", range(8))
def test_the_closed_forms_equal_numerical_integration(seed):
    random = np.random.default_rng(seed)
    doses_gy, minutes, move_min = random.uniform(0, 9, 5), random.uniform(0, 15, 5), random.uniform(0, 2)
    minutes[seed % 5] *= seed % 2  # a shot of no time
    fast_min, slow_min, c = random.uniform(4, 30), random.uniform(30, 300), random.uniform(0, 3)
    fast, slow = (integrated_q(doses_gy, minutes, move_min, half_time_min) for half_time_min in (fast_min, slow_min))
    parameters, expected = api.BedParameters(3, fast_min, slow_min, c), (fast + c * slow) / (1 + c)
    assert running_q(doses_gy, minutes, move_min, parameters) == pytest.approx(expected, rel=1e-4)
    assert doses_gy @ coupling(minutes, move_min, parameters) @ doses_gy == pytest.approx(expected, rel=1e-4)


def test_without_repair_bed_is_that_of_the_plain_linear_quadratic_model():
    result = api.result_of_plan(small_case(), PLAN)
    bed, dose_gy = api.bed_of(result, api.BedParameters(10, 1e9, 1e9)), result.dose.values
    np.testing.assert_allclose(bed.volume.values, dose_gy * (1 + dose_gy / 2 / 10), rtol=4e-3, atol=0.005)


def test_one_shot_has_the_closed_form_everywhere():
    result = api.result_of_plan(small_case(), api.Plan((api.Shot(CENTRE_MM, (4,) * 8, 1200.0),), 2, 3.5))
    fast, slow = (2 * (x - 1 + math.exp(-x)) / x**2 for x in (20 * math.log(2) / 11.4, 20 * math.log(2) / 129.6))

    def closed_form(dose_gy):
        return dose_gy * (1 + dose_gy / 2 * (fast + 0.98 * slow) / 1.98 / 2.47)

    bed = api.bed_of(result)
    hot = result.dose.values > 0.1 * result.dose.values.max()
    np.testing.assert_allclose(bed.volume.values[hot], closed_form(result.dose.values[hot]), rtol=1e-3)
    # Where a fine table hands over to a coarse one, the dose itself is no truer than this.
    np.testing.assert_allclose(bed.volume.values, closed_form(result.dose.values), rtol=0.01, atol=0.005)
    for row in result.evaluation.structures[1:]:
        histogram = bed.histograms[row.name]
        ours = [histogram.min_gy, histogram.dose_to_percent(95), histogram.dose_to_percent(5), histogram.max_gy]
        physical_gy = np.array([row.min_gy, row.d95_gy, row.d5_gy, row.max_gy])
        assert ours == pytest.approx(closed_form(physical_gy), rel=0.01)


def test_bed_is_that_of_each_shots_plain_sum():
    result, bed = two_lesions()
    random = np.random.default_rng(1)
    points_mm = np.vstack([centre_mm + random.uniform(-9, 9, (150, 3)) for centre_mm in (FIRST_MM, SECOND_MM)])
    assert bed.at(points_mm) == pytest.approx(integrated_bed(result.case, result.plan, points_mm), rel=0.02, abs=0.1)
    hot = np.argwhere(result.dose.values > 10)[::97]
    nodes_mm = result.dose.grid.positions_mm(hot)
    plain_gy = plain_sum_gy(result.plan, nodes_mm, result.case.outline.solid, result.case.machine)
    dose_error = np.abs(result.dose.values[tuple(hot.T)] / plain_gy - 1)
    bed_error = np.abs(bed.volume.values[tuple(hot.T)] / integrated_bed(result.case, result.plan, nodes_mm) - 1)
    assert (dose_error * plain_gy).max() < 0.005 * result.dose.values.max()
    assert (bed_error < 2 * dose_error + 0.005).all()  # BED goes at most as the square of the dose
    assert bed.at([[0.0, 0.0, 90.0]]) == 0  # outside the head


def test_a_histogram_is_that_of_the_plain_sum():
    result, bed = two_lesions()
    target = result.case.targets[0].ptv.solid
    points_mm = np.random.default_rng(2).uniform(*target.bounds_mm, (12_000, 3))
    expected_gy = integrated_bed(result.case, result.plan, points_mm[target.contains(points_mm)])
    row = bed.structures[0]
    assert row.bed_mean_gy == pytest.approx(expected_gy.mean(), rel=0.015)
    assert [row.bed50_gy, row.bed2_gy] == pytest.approx(np.percentile(expected_gy, [50, 98]), rel=0.02)
    assert row.bed_min_gy < expected_gy.min() < row.bed98_gy
    assert row.bed_max_gy == pytest.approx(expected_gy.max(), rel=0.015)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_best_of_all_orders(seed):
    random = np.random.default_rng(seed)
    doses_gy = random.uniform(0, 1, (6, 20)) ** 4
    sequencing = Sequencing(doses_gy @ doses_gy.T, random.uniform(0.2, 12, 6), 0.5, USUAL)
    best = max(sequencing.q(np.array(order)) for order in itertools.permutations(range(6)))
    assert sequencing.q(sequencing.best_order(np.arange(6))) == pytest.approx(best, rel=1e-5)


def test_reordering_raises_each_targets_bed_by_what_it_says_and_keeps_the_dose():
    result, before = two_lesions()
    reordering = reordered(result, USUAL)
    shots = reordering.result.plan.shots
    assert sorted(shots, key=repr) == sorted(result.plan.shots, key=repr)
    assert [shot.position_lps_mm[0] < 0 for shot in shots] == [True] * 3 + [False] * 2
    again = api.result_of_plan(result.case, reordering.result.plan)
    np.testing.assert_allclose(again.dose.values, result.dose.values, atol=1e-3)
    for old, new in zip(before.structures, api.bed_of(again).structures, strict=True):
        gain_percent = 100 * (new.bed_mean_gy / old.bed_mean_gy - 1)
        assert gain_percent > 1
        assert reordering.gains_percent[old.name] == pytest.approx(gain_percent, abs=0.2)
    assert api.order_for_bed(again) is again


@pytest.mark.parametrize(
    "given",
    [{"alpha_beta_gy": 0}, {"alpha_beta_gy": math.nan}, {"slow_weight": -1}, {"fast_half_time_min": 200}],
    ids=str,
)
def test_senseless_parameters_are_refused(given):
    with pytest.raises(api.InputError, match=r"must be a number|Swap them"):
        api.BedParameters(**given)


def test_a_dose_without_shots_has_no_bed():
    result = replace(two_lesions()[0], plan=None)
    for function in (api.bed_of, api.order_for_bed):
        with pytest.raises(api.InputError, match="each shot's dose"):
            function(result)
