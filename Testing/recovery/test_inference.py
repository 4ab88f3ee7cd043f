"""Sectors, dose rate and gamma angle from the doses of a unit that is not the bundled one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from GammaPlanLib.anatomy.grid import Volume, widened
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.recovery import least_squares
from GammaPlanLib.recovery.inference import infer_plan
from GammaPlanLib.support.errors import InputError
from Testing.commissioning.made_up_unit import head
from Testing.recovery.made_up_export import MadeUp

COARSE = {"spacing_mm": 1.5, "margin_mm": 18}
THREE = MadeUp(3, **COARSE)


def inferred(made_up, doses=None, vendor=None, **more):
    doses = [made_up.dose] if doses is None else doses
    return infer_plan(vendor or made_up.vendor, doses, head().shape, default_machine(), **more)


def sectors_of(inference):
    return [shot.sectors_mm for shot in inference.plan.shots]


@pytest.mark.parametrize(
    "made_up",
    [
        MadeUp(1, gamma_angle_deg=70, tilt_deg=(4, -3, 3), seed=3, **COARSE),
        MadeUp(3, gamma_angle_deg=110, fractions=3, other_sources=True, seed=1, **COARSE),
    ],
    ids=["one shot, tilted with no frame", "three fractions, on other sources"],
)
def test_the_sectors_rate_and_angle_are_found(made_up):
    inference = inferred(made_up)
    plan = inference.plan
    assert made_up.is_right(sectors_of(inference)).all()
    assert plan.dose_rate_gy_per_min == pytest.approx(made_up.gy_per_min, rel=0.01)
    assert (plan.gamma_angle_deg, plan.fractions) == (made_up.gamma_angle_deg, made_up.fractions)
    assert plan.image_to_leksell is None
    assert any("shows a tilt of 5." in warning for warning in inference.warnings) == any(made_up.tilt_deg)


def test_shots_beyond_the_dose_grid_are_marked_and_the_others_are_not():
    made_up = MadeUp(2, targets=2, spacing_mm=2.0, margin_mm=16)
    window = made_up.dose.grid.window(widened(made_up.vendor.positions_mm[[0, 0]], 13))
    inference = inferred(made_up, [Volume(made_up.dose.values[window], made_up.dose.grid.cropped(window))])
    assert made_up.is_right(sectors_of(inference))[0].all()
    assert [len(check.unsure_sectors) for check in inference.checks] == [0, 8]
    assert not inference.is_sure
    assert any("B1 (all sectors)" in warning for warning in inference.warnings)


def linac_dose(made_up):
    """An even ball with a wide penumbra."""
    grid = made_up.dose.grid
    offsets_mm = grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1)) - made_up.vendor.positions_mm.mean(
        axis=0
    )
    return Volume(18 / (1 + np.exp((np.linalg.norm(offsets_mm, axis=-1) - 11) / 1.8)), grid)


def with_other_sectors(made_up):
    other = replace(made_up)
    shots = tuple(replace(shot, sectors_mm=(16, 0, 16, 16, 0, 16, 4, 16)) for shot in made_up.plan.shots)
    vars(other)["plan"] = replace(made_up.plan, shots=shots)
    return other.dose


def with_longer_times(made_up):
    return Volume(1.08 * made_up.dose.values, made_up.dose.grid)


@pytest.mark.parametrize("dose_of", [linac_dose, with_other_sectors, with_longer_times])
def test_the_dose_of_another_plan_or_machine_is_refused(dose_of):
    with pytest.raises(InputError, match="No sectors explain the dose"):
        inferred(THREE, [dose_of(THREE)])


def test_without_a_dose_shots_of_one_size_are_told_by_the_plans_own_figures():
    made_up = MadeUp(4, one_size=True, seed=5)
    assert len({shot.sectors_mm for shot in made_up.plan.shots}) > 1
    inference = inferred(made_up, [])
    assert made_up.is_right(sectors_of(inference)).all()
    assert inference.plan.dose_rate_gy_per_min == pytest.approx(made_up.gy_per_min, rel=0.02)
    assert (inference.pass_percent, inference.plan.gamma_angle_deg) == (None, 90)

    first, *others = made_up.vendor.shots
    spoilt = replace(made_up.vendor, shots=(replace(first, point_gy=0.9 * first.point_gy), *others))
    with pytest.raises(InputError, match="one collimator for each shot does not explain"):
        inferred(made_up, [], spoilt)


def test_without_a_dose_or_a_frame_a_small_tilt_is_allowed_for():
    """The hottest point lies in the second shot's steep fall-off, where a tilt changes its BeamDose most."""
    made_up = MadeUp(2, one_size=True, tilt_deg=(3, 0, 0))
    shots = (Shot((18.0, -10.0, 8.0), (8,) * 8, 200.0), Shot((18.0, -6.0, 5.0), (4,) * 8, 20.0))
    vars(made_up)["plan"] = replace(made_up.plan, shots=shots)
    inference = inferred(made_up, [])
    assert made_up.is_right(sectors_of(inference)).all()
    assert inference.plan.gamma_angle_deg == 90
    assert any("with the frame tilted by" in warning for warning in inference.warnings)
    with pytest.raises(InputError, match="does not explain"):
        inferred(made_up, [], image_to_leksell=MadeUp().plan.image_to_leksell)


def test_without_a_dose_mixed_sectors_are_refused():
    with pytest.raises(InputError, match="mix or block"):
        inferred(THREE, [])


def test_without_a_dose_a_single_shot_needs_the_dose_rate():
    made_up = MadeUp(1, one_size=True)
    with pytest.raises(InputError, match="fit several collimators"):
        inferred(made_up, [])
    assert made_up.is_right(sectors_of(inferred(made_up, [], gy_per_min=made_up.gy_per_min))).all()


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 1000))
def test_the_solver_agrees_with_scipy_and_prices_each_change_rightly(seed):
    random = np.random.default_rng(seed)
    columns, wanted = random.uniform(0, 1, (30, 12)), random.uniform(2, 6, 30)
    gram, moments = columns.T @ columns, columns.T @ wanted

    def cost(x):
        return np.sum((columns @ x.ravel() - wanted) ** 2)

    limits = {"type": "ineq", "fun": lambda x: 2 - x.reshape(4, 3).sum(axis=1)}
    theirs = minimize(cost, np.zeros(12), bounds=[(0, None)] * 12, constraints=limits, tol=1e-10)
    assert cost(least_squares.relaxed(gram, moments, 2.0)) == pytest.approx(theirs.fun, rel=1e-3)

    settings = np.array([0, 3, 1, 2])
    rate, changed = least_squares.best_rate(gram, moments, settings), np.array([2, 3, 1, 3])
    before, after = (cost(rate * least_squares.OPENINGS[own]) for own in (settings, changed))
    assert least_squares.costs_of_changes(gram, moments, settings)[1, 9] == pytest.approx(after - before)
