import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from GammaPlanLib.anatomy.contours.assembly import Roi, structures_from_contours
from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.margins import grown
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.support.errors import InputError
from Testing.support import ellipsoid

CENTRE_MM = np.array([0.13, 0.31, 0.22])


def radius_of(shape):
    return (3 * shape.volume_mm3 / (4 * np.pi)) ** (1 / 3)


def a_ball_on(axes_mm, radius_mm):
    half = np.ceil(1.5 * radius_mm / np.linalg.norm(axes_mm, axis=1)).astype(int)
    grid = Grid(tuple(2 * half + 1), -half @ axes_mm, axes_mm)
    points_mm = grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1))
    return VoxelShape.from_mask(np.linalg.norm(points_mm - CENTRE_MM, axis=-1) <= radius_mm, grid)


@pytest.mark.parametrize("margin_mm", [0.5, 1, 2, 5])
@pytest.mark.parametrize(("radius_mm", "voxel_mm"), [(2, 0.5), (5, 1), (10, 0.75)])
def test_a_ball_grows_by_the_margin_to_a_tenth_of_a_millimetre(radius_mm, voxel_mm, margin_mm):
    ball = ellipsoid("GTV", CENTRE_MM, radius_mm, voxel_mm).solid
    assert radius_of(grown(ball, margin_mm)) - radius_of(ball) == pytest.approx(margin_mm, abs=0.1)


@pytest.mark.parametrize(
    "axes_mm",
    [
        np.diag([0.5, -0.5, 2.0]),
        np.diag([0.6, 0.8, 1.2]) @ Rotation.from_euler("xyz", [20, 35, 10], degrees=True).as_matrix(),
        np.array([[0.7, 0, 0], [0, 0.7, 0], [0, 0.4, 1.0]]),
    ],
    ids=["thick slices", "oblique", "sheared"],
)
def test_the_margin_is_in_millimetres_on_any_grid(axes_mm):
    ball = a_ball_on(axes_mm, 8)
    result = grown(ball, 3)
    assert radius_of(result) - radius_of(ball) == pytest.approx(3, abs=0.15)
    assert result.bounds_mm - CENTRE_MM == pytest.approx(np.array([[-11] * 3, [11] * 3]), abs=1)


@pytest.mark.parametrize("margin_mm", [1, 1.5, 3])
def test_a_box_follows_steiners_formula(margin_mm):
    box = VoxelShape(np.ones((20, 16, 12), bool), Grid((20, 16, 12), np.zeros(3), np.eye(3)))
    faces, edges = 2 * (20 * 16 + 16 * 12 + 20 * 12), 20 + 16 + 12
    expected_mm3 = 20 * 16 * 12 + faces * margin_mm + np.pi * edges * margin_mm**2 + 4 / 3 * np.pi * margin_mm**3
    result = grown(box, margin_mm)
    assert result.volume_mm3 == pytest.approx(expected_mm3, rel=0.03)  # smoothing takes a little off the edges
    assert np.abs(result.bounds_mm - box.bounds_mm) == pytest.approx(np.full((2, 3), margin_mm), abs=0.15)


def test_a_contoured_cylinder_follows_steiners_formula():
    turn = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    loops = [np.column_stack([6 * np.cos(turn), 6 * np.sin(turn), np.full(120, z)]) for z in np.arange(7) * 1.5]
    (cylinder,) = structures_from_contours([Roi("GTV", 1, loops)])
    radius, height, margin = 6, 10.5, 2
    rim_mm3 = np.pi**2 * radius * margin**2 + 4 / 3 * np.pi * margin**3
    expected_mm3 = np.pi * (radius + margin) ** 2 * height + 2 * np.pi * radius**2 * margin + rim_mm3
    assert grown(cylinder.solid, margin).volume_mm3 == pytest.approx(expected_mm3, rel=0.025)


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from([0.05, 0.3, 0.6]), st.floats(0.2, 2.5))
def test_any_shape_lies_inside_its_margin_and_no_voxel_is_forgotten(seed, density, margin_mm):
    mask = np.random.default_rng(seed).random((4, 4, 3)) < density
    mask[0, 0, 0] = True
    shape = VoxelShape.from_mask(mask, Grid(mask.shape, np.array([5.0, -3, 2]), np.diag([1.0, 1, 1.5])))
    result = grown(shape, margin_mm)
    assert result.contains(shape.samples().points_mm).all()
    assert np.abs(result.bounds_mm - shape.bounds_mm).max() <= margin_mm + 0.5


@pytest.mark.parametrize("shape", [(1, 1, 1), (12, 12, 1), (12, 1, 1)], ids=["voxel", "sheet", "line"])
def test_a_shape_one_voxel_thick_gets_its_whole_margin(shape):
    thin = VoxelShape(np.ones(shape, bool), Grid(shape, np.zeros(3), np.diag([1.0, 1, 3])))
    assert np.abs(grown(thin, 2).bounds_mm - thin.bounds_mm) == pytest.approx(np.full((2, 3), 2), abs=0.3)


def test_no_margin_changes_nothing():
    ball = ellipsoid("GTV", CENTRE_MM, 4).solid
    assert grown(ball, 0).volume_mm3 == ball.volume_mm3


@pytest.mark.parametrize("margin_mm", [-1, float("nan"), float("inf"), 1e4])
def test_a_senseless_margin_is_refused(margin_mm):
    with pytest.raises(InputError, match="margin"):
        grown(ellipsoid("GTV", CENTRE_MM, 4).solid, margin_mm)
