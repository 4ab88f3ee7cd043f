import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from GammaPlanLib.planning.paper.composite import composite_shots, shot_times, whole_steps, within_time
from GammaPlanLib.planning.paper.sdo import Penalty, Problem, beam_on_cost, overtime_cost, projected_gradient
from Testing.benchmarks.linear_programme import Rows, solve
from Testing.support import shared

SEKER = ("tumor", "ring", "OAR1", "OAR2")


def seker_instance():
    """Gy a second as [time, voxel], and each voxel's structure. The factor 3.5 is explained in its SOURCE.md."""
    matrices = [np.loadtxt(shared(f"data/sdo-seker-2022/doseRateMatrix_{name}.txt")) for name in SEKER]
    return np.vstack(matrices).T * 3.5 / 60, np.repeat(np.arange(4), [len(matrix) for matrix in matrices])


def a_problem(seed, times=48, points=60):
    random = np.random.default_rng(seed)
    under_gy = random.uniform(0, 12, points)
    penalty = Penalty(under_gy, random.random(points), under_gy + random.random(points), random.random(points))
    return Problem(random.random((times, points)) ** 4 / 50, penalty)


def least_cost(problem):
    """By Lawson and Hanson's active set method: a one-sided square is a square with a slack that is not negative."""
    penalty, slack = problem.penalty, np.eye(problem.rates.shape[1])
    roots = np.sqrt(np.concatenate([penalty.under_weight, penalty.over_weight]))
    matrix = np.block([[problem.rates.T, -slack, 0 * slack], [problem.rates.T, 0 * slack, slack]])
    levels_gy = np.concatenate([penalty.under_gy, penalty.over_gy])
    return optimize.nnls(roots[:, None] * matrix, roots * levels_gy, maxiter=100_000)[1] ** 2


def cost_of(problem, seconds):
    return problem.cost(seconds, problem.dose_gy(seconds))


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([np.float32, np.float64]))
def test_the_optimum_is_that_of_an_active_set_solver(seed, precision):
    problem = a_problem(seed)
    seconds = projected_gradient(
        Problem(problem.rates.astype(precision), problem.penalty), np.zeros(48), rounds=100, tolerance=1e-8
    )
    assert seconds.min() >= 0
    assert cost_of(problem, seconds) == pytest.approx(least_cost(problem), rel=1e-4)


def test_the_optimum_of_the_published_instance_is_that_of_an_active_set_solver():
    rates, structure = seker_instance()
    # With the published limits alone the least cost is zero, which would show little; these conflict.
    levels = np.array([[12, 50, 13, 0.5], [0, 0, 6, 0.4], [0, 0, 5, 1 / 3], [0, 0, 4, 1]])
    problem = Problem(rates, Penalty(*levels[structure].T))
    seconds = projected_gradient(problem, np.zeros(48), rounds=1000, tolerance=1e-10)
    assert least_cost(problem) > 1
    assert cost_of(problem, seconds) == pytest.approx(least_cost(problem), rel=1e-5)


def test_the_published_prescription_and_limits_are_met():
    rates, structure = seker_instance()
    levels = np.array([[12, 1, 24, 1], [0, 0, 12, 1], [0, 0, 15, 1], [0, 0, 11.5, 1]])[structure].T
    problem = Problem(rates, Penalty(*levels))
    seconds = projected_gradient(problem, np.zeros(48), rounds=1000, tolerance=1e-10)
    assert cost_of(problem, seconds) == pytest.approx(least_cost(problem), abs=1e-6)


def test_the_benchmarks_linear_programme_gives_the_published_plan():
    rates, structure = seker_instance()
    tumour, others = np.flatnonzero(structure == 0), np.flatnonzero(structure > 0)
    weights, limits_gy = np.array([0.5, 0.4, 1 / 3, 1])[structure], np.array([24, 12, 15, 11.5])[structure]
    voxels = np.concatenate([tumour, np.arange(len(structure)), others])
    rows = Rows(
        voxels,
        np.where(np.arange(len(voxels)) < len(tumour), -1, 1),
        np.concatenate([np.full(len(tumour), 12), limits_gy, np.zeros(len(others))]),
        np.concatenate([np.full(len(tumour), 50), weights, weights[others]]),
    )
    seconds = solve(rates[:, voxels], rows, beam_on_weight=1.75 / 60)
    treated = seconds @ rates >= 12 - 1e-5
    assert treated[tumour].all()
    assert len(tumour) / treated.sum() == pytest.approx(0.741, abs=0.001)
    beam_on_s = sum(duration for times in seconds.reshape(2, 24) for _, duration in composite_shots(times))
    assert beam_on_s / 60 == pytest.approx(19.3, abs=0.05)


@pytest.mark.parametrize("time_cost", [None, beam_on_cost(0.01), overtime_cost(900, 0.01)])
def test_bounds_and_time_costs_give_the_optimum_of_a_quasi_newton_solver(time_cost):
    plain = a_problem(1)
    problem = Problem(plain.rates, plain.penalty, time_cost)
    low_s, high_s = np.tile([0.0, 10.0, 5.0], 16), np.tile([np.inf, np.inf, 5.0], 16)
    # No gradient is handed over, so this checks ours as well.
    other = optimize.minimize(
        lambda seconds: cost_of(problem, seconds),
        low_s + 1,
        method="L-BFGS-B",
        bounds=optimize.Bounds(low_s, high_s),
        options={"ftol": 1e-13, "maxfun": 10**6},
    )
    seconds = projected_gradient(problem, np.zeros(48), low_s, high_s, rounds=300, tolerance=1e-10)
    assert ((seconds >= low_s) & (seconds <= high_s)).all()
    assert cost_of(problem, seconds) == pytest.approx(other.fun, rel=1e-5)


@given(st.lists(st.integers(0, 4), min_size=24, max_size=24))
def test_composite_shots_give_the_sector_times_in_the_least_beam_on_time(steps):
    times, delivered = np.reshape(steps, (3, 8)), np.zeros((3, 8))
    shots = list(composite_shots(times.ravel()))
    for sectors_mm, duration in shots:
        assert any(sectors_mm)
        assert duration >= 1
        delivered += duration * (np.array(sectors_mm) == np.array([[4], [8], [16]]))
    assert (delivered == times).all()
    assert sum(duration for _, duration in shots) == times.sum(axis=0).max()


def test_rounding_in_passes_loses_less_than_rounding_at_once():
    problem = a_problem(2, times=96, points=80)
    seconds = projected_gradient(problem, np.zeros(96), rounds=100)
    best = cost_of(problem, seconds)
    in_passes, at_once = 40.0 * whole_steps(problem, seconds, 40), 40 * np.round(seconds / 40)
    assert cost_of(problem, in_passes) - best < 0.8 * (cost_of(problem, at_once) - best)


def test_shots_are_dropped_or_last_ten_seconds():
    problem = a_problem(3)
    seconds = shot_times(problem, np.full(48, 20.0))
    assert seconds[seconds > 0].min() >= 10
    assert cost_of(problem, seconds) < 1.02 * least_cost(problem)


@given(st.lists(st.just(0.0) | st.floats(10, 500), min_size=1, max_size=20), st.floats(1, 2000))
def test_a_beam_on_limit_is_kept_by_deliverable_shots(given_s, most_s):
    seconds = within_time(np.array(given_s), most_s)
    assert seconds.sum() <= most_s + 1e-9
    assert ((seconds == 0) | (seconds >= 10)).all()
    assert (seconds <= np.array(given_s) + 1e-9).all()
