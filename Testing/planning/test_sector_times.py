import numpy as np
import pytest

from GammaPlanLib import api
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from Testing.cli.cases import CENTRE_MM, ORGAN, PLAN, TILTED, small_case

ISOCENTRES = (api.Isocentre(CENTRE_MM), (16.0, -8.0, 4.5))


@pytest.mark.parametrize("frame", [None, TILTED])
def test_the_matrix_gives_the_dose_of_the_plan_of_the_same_times(frame):
    dates = {"calibration_date": "2020-01-01", "treatment_date": "2024-01-01"}
    case, random = small_case(image_to_leksell=frame, **dates), np.random.default_rng(0)
    seconds = random.uniform(0, 100, 48) * (random.random(48) < 0.3)
    points_mm = np.vstack([CENTRE_MM + random.normal(0, 6, (150, 3)), (0, 0, 60)])
    dose_gy = api.dose_rate_matrix(case, ISOCENTRES, points_mm) @ seconds
    plan = api.plan_of_sector_times(case, ISOCENTRES, seconds)
    summed_gy = plain_sum_gy(plan, points_mm, case.outline.solid, case.machine)
    assert dose_gy == pytest.approx(summed_gy, rel=0.003)
    assert dose_gy[-1] == 0
    longest_sectors_s = seconds.reshape(2, 3, 8).sum(axis=1).max(axis=1)
    assert 60 * plan.beam_on_min == pytest.approx(longest_sectors_s.sum(), abs=0.01)


def test_the_columns_are_in_the_stated_order_and_noise_makes_no_shot():
    seconds = np.zeros((2, 3, 8))
    seconds[0, 2, 0], seconds[1, 0], seconds[1, 0, 3], seconds[0, 1, 1] = 12, 30, 30 + 1e-9, -1e-9
    assert api.plan_of_sector_times(small_case(), ISOCENTRES, seconds).shots == (
        api.Shot(CENTRE_MM, (16, 0, 0, 0, 0, 0, 0, 0), 12),
        api.Shot(ISOCENTRES[1], (4,) * 8, 30),
    )


def test_the_judge_finds_the_matrix_s_dose_and_a_shot_too_short_to_deliver():
    seconds = np.r_[np.zeros(8), 203, np.full(7, 200), np.zeros(8)]
    dose_gy = api.dose_rate_matrix(small_case(), [CENTRE_MM], api.points_in(small_case(), ORGAN, 1 / 3)) @ seconds
    result = api.result_of_plan(small_case(), api.plan_of_sector_times(small_case(), [CENTRE_MM], seconds))
    assert [(goal.value, goal.met) for goal in result.evaluation.goals if goal.unit == "s"] == [(3, False)]
    assert api.metric(result, ORGAN, "Mean[Gy]") == pytest.approx(dose_gy.mean(), rel=0.01)


def test_a_written_plan_with_a_shot_too_short_to_deliver_is_read_again(tmp_path):
    plan = api.plan_of_sector_times(small_case(), [CENTRE_MM], np.r_[np.zeros(8), 203, np.full(7, 200), np.zeros(8)])
    api.write_outputs(api.result_of_plan(small_case(), plan), tmp_path)
    assert api.read_plan(tmp_path / "plan.json") == plan


def test_a_metric_comes_in_the_unit_that_its_name_ends_with():
    result = api.result_of_plan(small_case(), PLAN)
    for other, usual, ratio in ("Max[cGy]", "Max[Gy]", 100), ("D95%[%]", "D95%[Gy]", 100 / 12):
        assert api.metric(result, "PTV", other) == pytest.approx(ratio * api.metric(result, "PTV", usual))
    assert api.metric(result, "PTV", "V1Gy[mm3]") == pytest.approx(205)


def test_the_points_of_a_structure_fill_it():
    points_mm = api.points_in(small_case(), "PTV", 0.2)
    assert len(points_mm) * 0.2**3 / 1000 == pytest.approx(small_case().structure_set.find("PTV").volume_cc)
    assert points_mm.mean(axis=0) == pytest.approx(CENTRE_MM, abs=0.01)


@pytest.mark.parametrize(
    ("function", "arguments", "words"),
    [
        (api.plan_of_sector_times, (ISOCENTRES, np.ones(24)), "give 48"),
        (api.plan_of_sector_times, (ISOCENTRES, np.ones((2, 8, 3))), "give 48"),
        (api.plan_of_sector_times, (ISOCENTRES, np.arange(48) - 1), "negative"),
        (api.plan_of_sector_times, (ISOCENTRES, np.zeros(48)), "above 0"),
        (api.plan_of_sector_times, (ISOCENTRES, None), "finite"),
        (api.dose_rate_matrix, ([(100, 100, 100)], [CENTRE_MM]), "outside the head"),
        (api.dose_rate_matrix, (ISOCENTRES, np.zeros((3, 5))), "one row of x, y and z"),
        (api.dose_rate_matrix, (np.zeros((500, 3)), np.zeros((100_000, 3))), "in parts"),
        (api.points_in, ("GTV", 40), "smaller spacing"),
        (api.points_in, ("Skull", 0.05), "larger spacing"),
    ],
)
def test_bad_arguments_are_refused(function, arguments, words):
    with pytest.raises(api.InputError, match=words):
        function(small_case(), *arguments)
