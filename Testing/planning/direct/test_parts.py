"""The optimiser's parts, against finite differences, analytic shapes and scipy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.planning.direct.draft import Draft, Prices
from GammaPlanLib.planning.direct.newton import improve_times
from GammaPlanLib.planning.direct.penalty import Penalty, Side, Term
from GammaPlanLib.planning.direct.rates import DepthModel, Rates
from GammaPlanLib.planning.direct.sketch import sketch_of
from Testing.planning.direct.small_cases import TUMOUR, radiosurgery
from Testing.support import ellipsoid

CENTRE_MM = np.array([17.0, 11.0, -9.0])


def rates_of(terms):
    engine = engine_of(radiosurgery())
    return engine, Rates(engine, DepthModel.fitted(engine, TUMOUR.shape.samples(500).points_mm), terms)


@settings(max_examples=30)
@given(st.integers(0, 10_000))
def test_the_gradient_is_the_slope_of_the_cost(seed):
    random = np.random.default_rng(seed)
    sides = [Side(random.uniform(0.9, 1.1, 12), random.uniform(0, 3, 12), 0.05) for _ in range(2)]
    penalty, dose = Penalty([Term(np.zeros((12, 3)), *sides)]), random.uniform(0.8, 1.2, 12)
    slopes = (penalty.cost(dose + 1e-6 * np.eye(12)) - penalty.cost(dose - 1e-6 * np.eye(12))) / 2e-6
    assert penalty.gradient(dose) == pytest.approx(slopes, abs=1e-3)


@pytest.mark.parametrize("radius_mm", [2.0, 6.0, 20.0])
def test_the_sketch_of_a_ball_has_its_radius_area_and_normals(radius_mm):
    sketch = sketch_of(ellipsoid("Ball", CENTRE_MM, radius_mm, radius_mm / 16).shape)
    outwards_mm = sketch.surface_mm - CENTRE_MM
    assert np.linalg.norm(outwards_mm, axis=1).mean() == pytest.approx(radius_mm, rel=0.01)
    assert sketch.area_mm2 == pytest.approx(4 * np.pi * radius_mm**2, rel=0.03)
    assert (sketch.normals * outwards_mm).sum(axis=1).mean() > 0.95 * radius_mm


def test_a_shots_rate_and_its_slopes_are_the_plain_sums():
    points_mm = np.random.default_rng(0).normal(CENTRE_MM, 5, (400, 3))
    engine, rates = rates_of([Term(points_mm), Term(points_mm[:50], on_mean=True)])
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
    random = np.random.default_rng(1)
    inside_mm = TUMOUR.shape.samples(600).points_mm
    terms = [
        Term(inside_mm, Side(1.0, 0.01, 0.05), Side(1.1, 0.1)),
        Term(2 * inside_mm - CENTRE_MM, above=Side(0.5, 0.002)),
    ]
    draft = Draft(Prices(time=0.02, shot=0.0, shortest=0.05), None)
    draft.start_from(inside_mm[random.choice(len(inside_mm), 12)], random.integers(0, 3, (12, 8)), np.full(12, 0.1))
    draft.look_at(rates_of(terms)[1], Penalty(terms))
    columns = draft.columns[:, 0].astype(float)
    best = minimize(
        lambda times: (
            draft.penalty.cost(times @ columns) + 0.02 * times.sum(),
            columns @ draft.penalty.gradient(times @ columns) + 0.02,
        ),
        draft.times,
        jac=True,
        bounds=[(0.05, None)] * 12,
    )
    improve_times(draft, 40)
    assert draft.times.min() >= 0.05 - 1e-12
    assert draft.cost == pytest.approx(best.fun, rel=0.005)
