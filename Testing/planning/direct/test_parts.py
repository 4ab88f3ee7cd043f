"""The optimiser's parts, against finite differences, analytic shapes, scipy and brute force."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.planning.direct.model.lesions import clusters_of
from GammaPlanLib.planning.direct.model.penalty import TOO_COLD, TOO_HOT, Hinges, Penalty
from GammaPlanLib.planning.direct.model.prices import Prices
from GammaPlanLib.planning.direct.model.rates import DepthModel, MeanRow, Rates
from GammaPlanLib.planning.direct.model.shot_set import ShotSet
from GammaPlanLib.planning.direct.model.surface import smoothed
from GammaPlanLib.planning.direct.moves.newton import improve_times
from GammaPlanLib.planning.direct.moves.rounding import round_to_steps
from GammaPlanLib.planning.direct.parameters import PARAMETERS
from GammaPlanLib.planning.direct.search.shot_order import short_path
from Testing.planning.direct.small_cases import TUMOUR, radiosurgery
from Testing.support import ellipsoid

CENTRE_MM = np.array([17.0, 11.0, -9.0])


def rates_of(points_mm, means=(), gy_per_min=1.0):
    engine = engine_of(radiosurgery())
    depth = DepthModel.fitted(engine, TUMOUR.shape.samples(500).points_mm, gy_per_min)
    return engine, Rates(engine, depth, points_mm, means)


def twelve_shots(may_move):
    """At random places in the tumour, which wants 15 to 16.5 Gy, in tissue that wants under 7.5 Gy."""
    random, inside_mm = np.random.default_rng(1), TUMOUR.shape.samples(600).points_mm
    inside = np.arange(len(inside_mm))
    hinges = [
        Hinges(inside, TOO_COLD, 15.0, 0.75, 7e-4),
        Hinges(inside, TOO_HOT, 16.5, 15.0, 7e-3),
        Hinges(len(inside) + inside, TOO_HOT, 7.5, 15.0, 1e-4),
    ]
    (cluster,) = clusters_of(radiosurgery(), PARAMETERS["radiosurgery"])
    shots = ShotSet(cluster, PARAMETERS["radiosurgery"], Prices(0.004, 0.0, 0.17), may_move)
    shots.place(inside_mm[random.choice(len(inside), 12)], random.integers(0, 3, (12, 8)), np.full(12, 0.5))
    shots.floor_min, shots.penalty = 0.17, Penalty(hinges, 2 * len(inside))
    shots.use_rates(rates_of(np.vstack([inside_mm, 2 * inside_mm - CENTRE_MM]), gy_per_min=3.5)[1])
    return shots


@settings(max_examples=30)
@given(st.integers(0, 10_000))
def test_the_gradient_is_the_slope_of_the_cost(seed):
    random = np.random.default_rng(seed)
    hinges = [
        Hinges(random.integers(-12, 12, 20), sign, random.uniform(0.9, 1.1, 20), 0.05, random.uniform(0, 3, 20))
        for sign in (TOO_COLD, TOO_HOT)
    ]
    penalty, dose_gy = Penalty(hinges, 12), random.uniform(0.8, 1.2, 12)
    slopes = (penalty.cost_cc(dose_gy + 1e-6 * np.eye(12)) - penalty.cost_cc(dose_gy - 1e-6 * np.eye(12))) / 2e-6
    assert penalty.gradient(dose_gy) == pytest.approx(slopes, abs=1e-3)


@pytest.mark.parametrize("radius_mm", [2.0, 6.0, 20.0])
def test_a_smoothed_ball_has_its_radius_area_and_normals(radius_mm):
    ball = smoothed(ellipsoid("Ball", CENTRE_MM, radius_mm, radius_mm / 16).shape)
    outwards_mm = ball.surface_mm - CENTRE_MM
    assert np.linalg.norm(outwards_mm, axis=1).mean() == pytest.approx(radius_mm, rel=0.01)
    assert ball.area_mm2 == pytest.approx(4 * np.pi * radius_mm**2, rel=0.03)
    assert (ball.normals * outwards_mm).sum(axis=1).mean() > 0.95 * radius_mm


def test_a_shots_rate_and_its_slopes_are_the_plain_sums():
    points_mm = np.random.default_rng(0).normal(CENTRE_MM, 5, (400, 3))
    engine, rates = rates_of(points_mm, [MeanRow(points_mm[:50], np.full(50, 0.02))])
    place_mm = CENTRE_MM + np.array([1.13, -0.71, 0.37])

    def exact(at_mm):
        plan = Plan((Shot(tuple(at_mm), (4, 8, 16, 0, 8, 8, 4, 16), 60.0),), 1, 1.0)
        return plain_sum_gy(plan, points_mm, engine.outline, engine.machine)

    _, (columns,) = rates.of_shots(place_mm[None], np.array([[0, 1, 2, 3, 1, 1, 0, 2]]))
    assert columns[0] == pytest.approx([*exact(place_mm), exact(place_mm)[:50].mean()], abs=0.012)
    for axis, step_mm in enumerate(0.2 * np.eye(3)):
        slope = (exact(place_mm + step_mm) - exact(place_mm - step_mm)) / 0.4
        assert np.linalg.norm(columns[1 + axis, :-1] - slope) < 0.2 * np.linalg.norm(slope)


def test_the_times_reach_the_optimum_that_scipy_finds():
    shots = twelve_shots(may_move=False)
    columns = shots.columns[:, 0].astype(float)
    best = minimize(
        lambda minutes: (
            shots.penalty.cost_cc(minutes @ columns) + 0.004 * minutes.sum(),
            columns @ shots.penalty.gradient(minutes @ columns) + 0.004,
        ),
        shots.minutes,
        jac=True,
        bounds=[(0.17, None)] * 12,
        method="SLSQP",
        tol=1e-10,
    )
    improve_times(shots, 40)
    assert shots.minutes.min() >= 0.17 - 1e-12
    assert shots.cost_cc == pytest.approx(best.fun, rel=0.005)


def test_rounding_puts_shots_on_the_steps_at_little_cost():
    shots = twelve_shots(may_move=True)
    for _ in range(6):
        improve_times(shots, 3, move_mm=0.6)
        shots.refresh()
    before_cc = shots.cost_cc
    round_to_steps(shots, moving=True)
    assert 100 * shots.minutes == pytest.approx((100 * shots.minutes).round())
    assert 10 * shots.positions_mm == pytest.approx((10 * shots.positions_mm).round())
    assert shots.minutes.min() >= 0.17 - 1e-12
    assert shots.cost_cc < 1.03 * before_cc


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.integers(1, 7))
def test_the_path_visits_every_point_and_is_near_the_shortest(seed, count):
    points_mm = np.random.default_rng(seed).uniform(-20, 20, (count, 3))

    def length_mm(orders):
        return np.linalg.norm(np.diff(points_mm[orders], axis=-2), axis=-1).sum(axis=-1)

    order = short_path(points_mm)
    assert sorted(order) == list(range(count))
    assert length_mm(order) <= 1.2 * length_mm(np.array(list(permutations(range(count))))).min()
