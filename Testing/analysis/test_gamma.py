"""The gamma index against cases with a known answer, a search by brute force, and plastimatch."""

import shutil
import subprocess
from itertools import product

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from GammaPlanLib.analysis.gamma import GammaCriteria, gamma_index, gamma_of_profile, pass_percent
from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.formats.inputs import read_dose
from GammaPlanLib.report.outputs import write_dose
from GammaPlanLib.support.errors import InputError


def cube(reach_mm, spacing_mm):
    return Grid.around(np.array([[-reach_mm] * 3, [reach_mm] * 3]), spacing_mm)


def dose_on(grid, gy_at):
    return Volume(gy_at(grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1))).astype(np.float32), grid)


def blob(centre_mm=(0, 0, 0), peak_gy=20, sigma_mm=4):
    return lambda points_mm: peak_gy * np.exp(-((points_mm - centre_mm) ** 2).sum(axis=-1) / (2 * sigma_mm**2))


@pytest.mark.parametrize(("gy", "gamma", "passed"), [(10.0, 0, 100), (10.1, 0.5, 100), (9.7, 1.5, 0), (15, 2, 0)])
def test_in_an_even_dose_only_the_dose_difference_counts(gy, gamma, passed):
    grid = cube(3, 1)
    found = gamma_index(Volume(np.full(grid.shape, 10.0), grid), Volume(np.full(grid.shape, gy), grid))
    assert found.values == pytest.approx(gamma, abs=1e-6)
    assert found.pass_percent == passed


@pytest.mark.parametrize("gy_per_mm", [0.05, 0.5, 5.0])
@pytest.mark.parametrize("local", [False, True])
def test_on_a_ramp_gamma_is_the_distance_to_a_plane_whatever_the_grid(gy_per_mm, local):
    slope = gy_per_mm * np.array([2, -1, 2]) / 3
    axes_mm = np.diag([0.7, -1.1, 2.0]) @ Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix()
    oblique = Grid((31, 21, 13), -np.array([15, 10, 6]) @ axes_mm, axes_mm)
    reference = dose_on(cube(2, 1), lambda points_mm: 50 + points_mm @ slope)
    evaluated = dose_on(oblique, lambda points_mm: 51.3 + points_mm @ slope)
    found = gamma_index(reference, evaluated, GammaCriteria(3, 0.8, local=local))
    tolerance_gy = 0.03 * (reference.values if local else reference.values.max())
    assert found.map.values == pytest.approx(1.3 / np.hypot(tolerance_gy, 0.8 * gy_per_mm), abs=1e-3)


def test_a_shifted_profile_has_the_gamma_of_its_shift_on_the_slope():
    fine_mm, offsets_mm = np.arange(-10, 10, 0.1), np.array([-3, -1.2, 0.4, 5, 9.0])
    found = gamma_of_profile(offsets_mm, 5 - offsets_mm / 2, fine_mm, 5 - (fine_mm - 0.6) / 2, GammaCriteria(2, 0.5))
    assert found == pytest.approx([0.3 / np.hypot(0.13, 0.25)] * 4, abs=1e-3)  # the last point is under the threshold


@pytest.mark.parametrize("seed", range(3))
def test_in_a_bumpy_dose_the_search_finds_what_brute_force_finds(seed):
    random, grid = np.random.default_rng(seed), cube(6, 0.75)
    evaluated = Volume(20 + 12 * ndimage.gaussian_filter(random.normal(size=grid.shape), 1.2), grid)
    reference = Volume(20 + random.normal(0, 0.9, (5, 5, 5)), cube(2, 1))
    moves_mm = np.array([move for move in product(np.arange(-2, 2.01, 0.125), repeat=3) if np.dot(move, move) <= 4])
    points_mm = reference.grid.positions_mm(np.argwhere(reference.values))
    miss = (evaluated.at(points_mm[:, None] + moves_mm) - reference.values.reshape(-1, 1)) / reference.values.max()
    expected = np.sqrt((miss / 0.02) ** 2 + (moves_mm**2).sum(axis=1)).min(axis=1).clip(max=2)
    assert 0.1 < np.mean(expected > 1) < 0.8
    found = gamma_index(reference, evaluated).values
    assert (found[expected < 0.98] <= 1).all()
    assert np.mean(found < expected + 0.05) > 0.85  # the rest end in a local minimum that changes no verdict
    assert (found > expected - 0.2).all()  # brute force overshoots by its own step times the slope


@pytest.mark.skipif(not shutil.which("plastimatch"), reason="plastimatch is not installed")
def test_the_map_and_the_pass_rate_are_those_of_plastimatch(tmp_path):
    """Its search is over voxels, so it is given fine ones, and its gamma can only be the higher."""
    grid = cube(4, 0.2)
    reference, evaluated = dose_on(grid, blob(sigma_mm=6)), dose_on(grid, blob((0.9, 0.5, 0.3), 20.4, 6.2))
    write_dose(tmp_path / "reference.nrrd", reference)
    write_dose(tmp_path / "evaluated.nrrd", evaluated)
    criteria = "--dose-tolerance 0.02 --dta-tolerance 1 --analysis-threshold 0.93 --ref-only-threshold"
    command = ["plastimatch", "gamma", *criteria.split(), "--output", "gamma.nrrd", "reference.nrrd", "evaluated.nrrd"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    found = gamma_index(reference, evaluated, GammaCriteria(threshold_percent=93))
    theirs = read_dose(tmp_path / "gamma.nrrd")[0].at(grid.positions_mm(np.argwhere(np.isfinite(found.map.values))))
    assert (found.values < theirs + 0.01).all()
    assert np.median(theirs - found.values) < 0.03
    assert 30 < found.pass_percent < 95
    assert found.pass_percent == pytest.approx(100 * np.mean(theirs <= 1), abs=1)


def test_points_under_the_threshold_or_beyond_the_other_grid_are_left_out_and_told():
    reference = dose_on(cube(12, 1), blob())
    upper_half = reference.grid.cropped((slice(0, 25), slice(0, 25), slice(12, 25)))
    found = gamma_index(reference, dose_on(upper_half, blob()))
    above = reference.values >= 2
    assert (len(found.values), found.pass_percent) == (above[..., 12:].sum(), 100)
    assert found.outside_percent == pytest.approx(100 * above[..., :12].sum() / above.sum())
    assert "beyond the other dose's grid" in found.warnings[0]


def test_a_dose_of_very_many_voxels_is_thinned_to_the_same_pass_rate(monkeypatch):
    reference, evaluated = dose_on(cube(9, 0.5), blob()), dose_on(cube(11, 0.5), blob((1.2, 0.5, 0.3)))
    every = gamma_index(reference, evaluated)
    monkeypatch.setattr("GammaPlanLib.analysis.gamma.MOST_POINTS", 8000)
    some = gamma_index(reference, evaluated)
    assert len(some.values) == pytest.approx(len(every.values) / 8, rel=0.03)
    assert some.pass_percent == pytest.approx(every.pass_percent, abs=1)
    assert 30 < some.pass_percent < 95


def test_a_thinned_dose_stays_in_its_place(monkeypatch):
    monkeypatch.setattr("GammaPlanLib.analysis.gamma.MOST_POINTS", 8000)
    dose = dose_on(cube(9, 0.5), blob((0.5, 0.5, 0.5)))  # its peak is on no second voxel
    found = gamma_index(dose, dose, GammaCriteria(1, 0.1))
    assert found.map.grid.spacing_mm.tolist() == [1, 1, 1]
    assert found.values.max() < 0.01


@pytest.mark.parametrize(("gamma", "pass_percent"), [(0.98, 100), (1.02, 0)])
def test_a_point_passes_up_to_a_gamma_of_1(gamma, pass_percent):
    reference, evaluated = (dose_on(cube(2, 1), lambda at, gy=gy: gy + 0 * at[..., 0]) for gy in (10, 10 + 0.2 * gamma))
    assert gamma_index(reference, evaluated).pass_percent == pass_percent


def test_a_reference_without_dose_has_no_pass_rate():
    found = gamma_index(dose_on(cube(3, 1), blob(peak_gy=0)), dose_on(cube(3, 1), blob()))
    assert found.pass_percent is None
    assert "no gamma index" in found.warnings[0]


@pytest.mark.parametrize("wrong", [{"dose_percent": 0.02}, {"distance_mm": np.nan}, {"threshold_percent": "10"}])
def test_senseless_criteria_are_refused(wrong):
    with pytest.raises(InputError, match="Give a number from"):
        GammaCriteria(**wrong)


def test_a_point_passes_up_to_a_gamma_of_exactly_one():
    assert pass_percent(np.array([0.5, 1.0, 1.001, 1.09])) == 50
