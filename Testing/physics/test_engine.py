"""Every shortcut of the engine, against the plain sum."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.physics import kernels, table_cache
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.kernels import _first_two_sectors, _turn_to_all_sectors
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.physics.plain_sum import beam_rates, plain_sum_gy
from GammaPlanLib.physics.resampling import Box
from GammaPlanLib.physics.shots import Plan, Shot
from Testing.support import ellipsoid

MIXED = (4, 8, 16, 0, 16, 16, 8, 4)


@pytest.fixture(scope="module")
def engine():
    return DoseEngine(ellipsoid("Head", (3, 10, -5), (75, 95, 80), 1.5).shape, default_machine())


def worst_error(engine, plan, grid):
    """At voxels near the first shot and far from it, as a share of the highest dose."""
    dose = engine.on_grid(plan, grid)
    spread_mm = np.repeat([2, 6, 15, 40], 300)[:, None] * np.random.default_rng(1).normal(size=(1200, 3))
    index = np.rint(grid.index_of(plan.shots[0].position_lps_mm + spread_mm)).astype(int)
    index = index.clip(0, np.array(grid.shape) - 1)
    exact_gy = plain_sum_gy(plan, grid.positions_mm(index), engine.outline, engine.machine)
    return np.abs(dose.values[tuple(index.T)] - exact_gy).max() / exact_gy.max()


@pytest.mark.parametrize("at_mm", [(5.3, 3.1, -4.27), (43.2, 30.1, 47.3), (68.1, 20.3, -4.6)])
@pytest.mark.parametrize("sectors_mm", [(4,) * 8, (16,) * 8, MIXED])
def test_one_shot_on_a_grid_is_the_plain_sum_even_just_under_the_skin(engine, at_mm, sectors_mm):
    plan = Plan((Shot(at_mm, sectors_mm, 45.0),), 3, 2.7)
    assert worst_error(engine, plan, engine.grid_around(np.add(at_mm, [[-40], [40]]), 1.0)) < 0.01


@pytest.mark.parametrize(("spacing_mm", "half_mm"), [(0.25, 12), (0.5, 25), (0.7, 30), (2.5, 80), (10, 60), (1, 0.4)])
def test_any_spacing_and_size_of_grid_will_do(engine, spacing_mm, half_mm):
    places_mm = np.random.default_rng(2).normal((10, 20, 5), 4, (10, 3))
    plan = Plan(tuple(Shot(tuple(p), tuple(np.roll(MIXED, n)), 10.0 + n) for n, p in enumerate(places_mm)), 1, 3.5)
    assert (
        worst_error(engine, plan, engine.grid_around(np.add((10, 20, 5), [[-half_mm], [half_mm]]), spacing_mm)) < 0.006
    )


def test_a_shot_far_outside_the_grid_still_doses_it(engine):
    plan = Plan((Shot((-40.0, 10.0, -20.0), (16,) * 8, 60.0),), 1, 3.5)
    grid = engine.grid_around(np.array([[30.0, 0, 0], [50, 20, 20]]), 1.0)
    points_mm = grid.positions_mm(np.argwhere(np.ones(grid.shape))[::9])
    exact_gy = plain_sum_gy(plan, points_mm, engine.outline, engine.machine)
    assert exact_gy.mean() > 0.02
    assert engine.on_grid(plan, grid).at(points_mm).mean() == pytest.approx(exact_gy.mean(), rel=0.05)
    assert engine.beams(plan).at(points_mm) * engine.outline.contains(points_mm) == pytest.approx(exact_gy, rel=0.01)


def test_shots_under_the_skin_give_a_second_target_the_right_dose(engine):
    """Their beams reach it through very different depths, and all shots of one target err alike."""
    places_mm = np.random.default_rng(4).normal((45, 25, 35), 4, (6, 3))
    plan = Plan(tuple(Shot(tuple(place), (16,) * 8, 10.0) for place in places_mm), 1, 1.0)
    grid = engine.grid_around(np.array([[-15.0, -30, -15], [5, 70, 40]]), 2.0)
    points_mm = grid.positions_mm(np.argwhere(np.ones(grid.shape))[::7])
    exact_gy = plain_sum_gy(plan, points_mm, engine.outline, engine.machine, 1.0)
    errors_gy = engine.on_grid(plan, grid).at(points_mm) - exact_gy
    assert np.linalg.norm(errors_gy) < 0.03 * np.linalg.norm(exact_gy)


def test_sector_rates_add_up_to_the_dose_of_a_shot(engine):
    at_mm = (20.2, -7.9, 11.4)
    points_mm = np.random.default_rng(3).normal(at_mm, 7, (500, 3))
    rates = engine.sector_rates(np.array([at_mm]), points_mm)[0].reshape(3, 8, -1)
    summed = sum(rates[(4, 8, 16).index(size), sector] for sector, size in enumerate(MIXED) if size)
    exact = plain_sum_gy(Plan((Shot(at_mm, MIXED, 60.0),), 1, 1.0), points_mm, engine.outline, engine.machine)
    assert np.abs(summed - exact).max() < 0.012 * exact.max()


def test_a_grid_off_the_machines_axes_is_not_filled_wrongly(engine):
    with pytest.raises(ValueError, match="machine's axes"):
        engine.on_grid(Plan((), 1, 3.5), Grid((4, 4, 4), np.zeros(3), np.diag([-1.0, 1, 1])))


def test_the_tables_follow_a_machine_whose_sectors_turn_the_other_way():
    machine = replace(default_machine(), sectors_rise_to_left=False)
    table = np.empty((65, 65, 65, 24), np.float32)
    _turn_to_all_sectors(_first_two_sectors(machine, 0.5)[0], machine, table)
    beams, outputs = machine.source_directions()[1], machine.source_outputs()[1]
    offset_mm = np.array([[5.0, -2.0, 1.5]])
    exact = [(beam_rates(offset_mm, beams[n], machine.collimators[1].profile, machine) @ outputs)[0] for n in range(8)]
    assert beams[2, :, 0].max() < 0  # sector 3 is on the right
    assert table[42, 28, 35, 8:16] == pytest.approx(exact, rel=1e-3)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.sampled_from([0.3, 0.5, 1.0, 2.0]))
def test_resampling_is_exact_for_cubics(seed, step_mm):
    random = np.random.default_rng(seed)
    coefficients, start_mm = random.normal(size=(3, 4)), random.uniform(-3, -2, 3)

    def cubic(first_mm, step, count):
        x, y, z = (
            np.polyval(c, (first + step * np.arange(count)) / 4)
            for c, first in zip(coefficients, first_mm, strict=True)
        )
        return np.einsum("i,j,k", x, y, z).astype(np.float32)

    found = Box(cubic([-4] * 3, 1.0, 9), np.full(3, -4.0), 1.0).resampled(start_mm, step_mm, (4, 4, 4))
    assert found == pytest.approx(cubic(start_mm, step_mm, 4), abs=1e-3)


@pytest.mark.parametrize("damage", [None, "cut", "one byte", "empty"])
def test_a_cached_table_is_used_only_while_it_is_sound(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("GAMMAPLAN_CACHE", str(tmp_path))
    built = []

    def build():
        built.append(True)
        return np.arange(64, dtype=np.float32).reshape(4, 16)

    table_cache.cached("key", build)
    (path,) = tmp_path.iterdir()
    stored = path.read_bytes()
    path.write_bytes({None: stored, "cut": stored[:-9], "one byte": stored[:-1] + b"\x01", "empty": b""}[damage])
    assert table_cache.cached("key", build).ravel().tolist() == list(range(64))
    assert len(built) == (2 if damage else 1)


def test_the_cache_key_follows_the_formula_as_well_as_the_numbers(monkeypatch):
    machine = default_machine()
    key = kernels.cache_key(machine)
    assert kernels.cache_key(machine) == key != kernels.cache_key(replace(machine, attenuation_per_mm=0.0064))
    monkeypatch.setattr(kernels, "beam_rates", lambda *arguments: 1.001 * beam_rates(*arguments))
    assert kernels.cache_key(machine) != key


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("")
    monkeypatch.setenv("GAMMAPLAN_CACHE", str(tmp_path / "file" / "cache"))
    assert table_cache.cached("key", lambda: np.ones((2, 2), np.float32)).sum() == 4
