"""Setup error against closed forms, and against the plain sum over all samples and fractions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from GammaPlanLib.analysis.setup_error import simulation as setup_error
from GammaPlanLib.analysis.setup_error.simulation import SetupError, simulate
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import DoseToVolume, OrganLimits, Protocol, TargetGoals
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.planning.planner import result_of_dose, result_of_plan
from GammaPlanLib.support.errors import Cancelled, InputError
from Testing.report.cases import CENTRE_MM, a_case, a_cone, a_dose, a_result
from Testing.support import ellipsoid

LIMITS = (OrganLimits("Brainstem", max_gy=13.2, mean_gy=7.0, dose_to_volume=(DoseToVolume(0.1, 12.5),)),)


def three_standard_errors(chance, trials):
    return 300 * np.sqrt(chance * (1 - chance) / trials)


@pytest.mark.parametrize("fractions", [1, 4, 25])
def test_on_a_ramp_the_mean_dose_is_normal_with_the_daily_error_averaged(fractions, monkeypatch):
    monkeypatch.setattr(setup_error, "SAMPLE_RANGE", (100, 100))  # a ramp needs few
    slope = np.array([0.2, -0.1, 0.2])  # 0.3 Gy/mm
    limits = (OrganLimits("Brainstem", mean_gy=18.3),)  # 1 mm above its 18 Gy
    case = a_case(fractions=fractions, organs=limits)
    error = SetupError(systematic_mm=0.6, daily_mm=2.0, trials=600)
    outcome = simulate(result_of_dose(case, a_dose(lambda at: 20 + at @ slope, -32, 65)), error).chances[-1]
    sigma_mm = np.sqrt(0.6**2 + 2.0**2 / fractions)
    chance = stats.norm.cdf(1 / sigma_mm)
    assert outcome.chance_percent == pytest.approx(100 * chance, abs=three_standard_errors(chance, error.trials))
    assert outcome.pessimistic == pytest.approx(18 + 0.3 * 1.645 * sigma_mm, abs=0.3 * 0.26 * sigma_mm)


@pytest.mark.parametrize(("goal", "isodose_mm", "share"), [(0, 8.0, 0.99), (1, 8.6, 0.95)])
def test_a_ball_stays_covered_as_often_as_the_shift_is_shorter_than_the_margin(goal, isodose_mm, share, monkeypatch):
    """The length of a normal shift in three dimensions has Maxwell's distribution."""
    monkeypatch.setattr(setup_error, "SAMPLE_RANGE", (8000, 8000))
    ball = ellipsoid("GTV", CENTRE_MM, 5.0, 0.25)
    case = build_case(StructureSet((ball,)), Protocol((TargetGoals("GTV", 12.0),)), need_outline=False)
    error = SetupError(systematic_mm=1.2, daily_mm=1.6, trials=600)
    outcome = simulate(result_of_dose(case, a_dose(a_cone)), error)
    shift_mm, gtv_mm = np.linspace(isodose_mm - 4.999, 6, 3000), 5.0
    lens_mm3 = (
        np.pi * (isodose_mm + gtv_mm - shift_mm) ** 2 / (12 * shift_mm)
        * (shift_mm**2 + 2 * shift_mm * (gtv_mm + isodose_mm) - 3 * (isodose_mm - gtv_mm) ** 2)
    )  # fmt: skip
    margin_mm = shift_mm[lens_mm3 >= share * 4 / 3 * np.pi * gtv_mm**3].max()
    chance = stats.maxwell.cdf(margin_mm, scale=2.0)
    assert outcome.chances[goal].chance_percent == pytest.approx(100 * chance, abs=three_standard_errors(chance, 600))
    short_enough = np.linalg.norm(error.shifts_mm(1)[:, 0], axis=1) <= margin_mm
    assert outcome.chances[goal].chance_percent == pytest.approx(100 * short_enough.mean(), abs=1.5)


def test_the_band_of_a_ramp_is_the_planned_curve_moved_by_its_percentiles():
    result = result_of_dose(a_case(), a_dose(lambda at: 20 + at @ [0.31, -0.23, 0.318]))  # 0.5 Gy/mm
    band = next(band for band in simulate(result, SetupError(1.0, 0.0, 600)).bands if band.name == "GTV")
    planned = next(row.dvh for row in result.evaluation.structures if row.name == "GTV")
    assert band.low_percent == pytest.approx(planned.curve_percent(band.dose_gy + 0.5 * 1.645), abs=7)
    assert np.interp(20, band.dose_gy, band.high_percent) == pytest.approx(planned.percent_at(20 - 0.82), abs=6)


def test_with_no_error_every_figure_is_the_planned_one():
    result = a_result(organs=LIMITS)
    outcome = simulate(result, SetupError(0, 0, trials=3))
    planned = [goal for goal in result.evaluation.goals if goal.structure in ("GTV", "Brainstem")]
    planned.insert(1, replace(planned[0], measure="V95", limit=95.0))  # the PTV's goal, on the GTV
    assert [chance.goal for chance in outcome.chances] == planned
    assert [chance.median for chance in outcome.chances] == [goal.value for goal in planned]
    assert [chance.chance_percent for chance in outcome.chances] == [100.0 * goal.met for goal in planned]


def test_few_samples_give_the_figures_of_all_samples_in_the_dose_of_the_shots():
    result, error = a_result(organs=LIMITS, fractions=10, dose_rate_gy_per_min=0.35), SetupError(2.0, 1.0, trials=5)
    engine, organ = engine_of(result.case), result.case.organs[0].structure.solid
    dose = engine.on_grid(result.plan, engine.grid_around(CENTRE_MM + np.array([[-26, -16, -19], [6, 16, 19]]), 0.5))
    samples = organ.samples()
    dvhs = [
        Dvh.of(np.mean([dose.at(samples.points_mm + shift) for shift in course], axis=0), samples.mm3)
        for course in error.shifts_mm(10)
    ]
    plain = np.median([[dvh.dose_to_mm3(1), dvh.mean_gy, dvh.dose_to_mm3(100)] for dvh in dvhs], axis=0)
    assert [chance.median for chance in simulate(result, error).chances[2:]] == pytest.approx(plain, rel=0.01)


def test_a_shifted_maximum_is_that_of_the_closed_surface():
    """On a ramp it is the planned maximum plus the ramp's rise along the shift, whichever corner holds it."""
    slope, error = np.array([0.3, -0.2, 0.1]), SetupError(1.5, 0.0, trials=7)
    case = a_case(organs=(OrganLimits("Brainstem", goals=("Max[Gy] <= 20",)),))
    chance = simulate(result_of_dose(case, a_dose(lambda at: 20 + at @ slope, -32, 65)), error).chances[-1]
    assert chance.median == pytest.approx(chance.goal.value + np.median(error.shifts_mm(1)[:, 0] @ slope), abs=0.01)


def test_only_the_new_dose_is_shifted():
    ramp, flat = a_dose(lambda at: 20 + 0.5 * at[..., 0], -32, 65), a_dose(lambda at: 0 * at[..., 0] + 5, -32, 65)
    case = replace(a_case(organs=(OrganLimits("Brainstem", mean_gy=30.0),)), earlier=(EarlierTreatment(ramp),))
    chance = simulate(result_of_dose(case, flat), SetupError(2.0, 0.0, trials=10)).chances[-1]
    assert chance.goal.value == pytest.approx(5 + 20 - 0.5 * 10, abs=0.02)
    assert chance.pessimistic == pytest.approx(chance.goal.value, abs=1e-3)


def test_beyond_a_given_grid_the_chance_is_unknown_and_the_user_is_told():
    result = result_of_dose(a_case(), a_dose(a_cone, -17, 35))
    assert not any(row.outside_percent for row in result.evaluation.structures if row.role == "organ")
    outcome = simulate(result, SetupError(trials=30))
    assert [chance.chance_percent is None for chance in outcome.chances] == [False, False, True]
    assert outcome.all_hold_percent is None
    assert [band.name for band in outcome.bands] == ["GTV", "PTV"]
    assert "'Brainstem' beyond the dose grid" in outcome.warnings[0]


def test_the_skin_moves_with_the_head_but_a_given_dose_ends_there():
    head, target = ellipsoid("Skull", (0, 0, 0), 60, 2.0), ellipsoid("PTV", (54, 0, 0), 4, 1.0)
    case = build_case(StructureSet((head, target)), Protocol((TargetGoals("PTV", 4.0),), external="Skull"))
    result, error = (
        result_of_plan(case, case.plan_of((Shot((54.0, 0.0, 0.0), (16,) * 8, 200.0),))),
        SetupError(trials=20),
    )
    of_shots, of_grid = simulate(result, error), simulate(result_of_dose(case, result.dose), error)
    assert of_shots.all_hold_percent == 100 > of_grid.all_hold_percent
    assert not of_shots.warnings
    assert "head outline" in of_grid.warnings[0]


def test_a_seed_fixes_the_outcome():
    first, again, other = (simulate(a_result(), SetupError(trials=20, seed=seed)).chances for seed in (1, 1, 2))
    assert first == again != other


def test_it_can_be_cancelled():
    def cancel(share, step):
        if share > 0.3:
            raise Cancelled

    with pytest.raises(Cancelled):
        simulate(a_result(), SetupError(trials=20), cancel)


@pytest.mark.parametrize(
    "fields", [{"systematic_mm": -1}, {"daily_mm": np.nan}, {"daily_mm": 50}, {"trials": 0}, {"seed": -1}]
)
def test_senseless_settings_are_refused(fields):
    with pytest.raises(InputError, match="Give"):
        SetupError(**fields)
