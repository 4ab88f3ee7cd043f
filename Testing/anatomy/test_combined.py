import pickle

import numpy as np
import pytest

from GammaPlanLib.anatomy.combined import difference, intersection, union
from GammaPlanLib.anatomy.contours.assembly import Roi, structures_from_contours
from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.margins import shrunk
from GammaPlanLib.anatomy.voxels import VoxelShape
from Testing.support import ellipsoid


def a_cylinder(x_mm, radius_mm, planes=10):
    """Contours 1 mm apart, so that its height in mm is their number."""
    turn = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    ring = np.column_stack([x_mm + radius_mm * np.cos(turn), radius_mm * np.sin(turn)])
    loops = [np.column_stack([ring, np.full(len(ring), z)]) for z in range(planes)]
    return structures_from_contours([Roi("", 1, loops)])[0].solid


def lens_mm2(apart, one, other):
    """The area that two circles share."""
    angles = [np.arccos((apart**2 + a**2 - b**2) / (2 * apart * a)) for a, b in ((one, other), (other, one))]
    return sum(radius**2 * (angle - np.sin(2 * angle) / 2) for radius, angle in zip((one, other), angles, strict=True))


@pytest.mark.parametrize("seed", range(5))
def test_voxels_of_one_lattice_are_combined_exactly_whatever_their_order_of_axes(seed):
    random = np.random.default_rng(seed)
    axes_mm = np.diag([0.5, 0.7, 1.5]) @ np.linalg.qr(random.normal(size=(3, 3)))[0]
    grid = Grid((9, 8, 7), random.normal(size=3), axes_mm)
    a, b = random.random((2, *grid.shape)) < 0.5
    a[6:], b[:2] = False, False
    turned = Grid((7, 8, 9), grid.positions_mm([8, 0, 0]), axes_mm[::-1] * [[1], [1], [-1]])
    one, other = VoxelShape.from_mask(a, grid), VoxelShape.from_mask(b[::-1].T, turned)
    for shape, mask in [
        (union([one, other]), a | b),
        (difference(one, [other]), a & ~b),
        (intersection(one, [other]), a & b),
    ]:
        assert isinstance(shape, VoxelShape)
        assert np.array_equal(shape.mask_on(grid), mask)
        assert shape.volume_mm3 == pytest.approx(mask.sum() * grid.voxel_mm3)


@pytest.mark.parametrize(("apart_mm", "radius_mm"), [(6, 7), (9.5, 2)])
def test_contours_are_combined_to_the_volumes_of_geometry(apart_mm, radius_mm):
    large, small = a_cylinder(0, 10), a_cylinder(apart_mm, radius_mm)
    shared_mm3 = 10 * lens_mm2(apart_mm, 10, radius_mm)
    points_mm = np.random.default_rng(0).uniform(-15, 15, (20_000, 3))
    in_large, in_small = large.contains(points_mm), small.contains(points_mm)
    for shape, volume_mm3, inside in [
        (intersection(large, [small]), shared_mm3, in_large & in_small),
        (difference(large, [small]), 1000 * np.pi - shared_mm3, in_large & ~in_small),
        (difference(small, [large]), 10 * np.pi * radius_mm**2 - shared_mm3, in_small & ~in_large),
        (union([large, small]), 10 * np.pi * (100 + radius_mm**2) - shared_mm3, in_large | in_small),
    ]:
        samples = shape.samples(50_000)
        assert shape.volume_mm3 == pytest.approx(volume_mm3, rel=0.005)
        assert samples.mm3.sum() == pytest.approx(volume_mm3, rel=0.005)
        assert shape.contains(samples.points_mm).all()
        assert np.array_equal(pickle.loads(pickle.dumps(shape)).contains(points_mm), inside)


@pytest.mark.parametrize("make", [a_cylinder, lambda x_mm, radius_mm: ellipsoid("", (x_mm, 0, 0), radius_mm).solid])
def test_nothing_is_left_of_a_shape_inside_another_and_nothing_is_shared_with_a_distant_one(make):
    large, small, distant = make(0, 8), make(1, 3), make(30, 3)
    assert difference(small, [large]) is None
    assert difference(large, [large]) is None
    assert intersection(large, [distant]) is None
    assert difference(large, [distant]) is large


def test_a_cut_through_contours_gives_two_pieces():
    wall = VoxelShape(np.ones((1, 1, 1), bool), Grid((1, 1, 1), np.zeros(3), np.diag([2.0, 40, 40])))
    rest = difference(a_cylinder(0, 5), [wall])
    assert [piece.volume_mm3 for piece in rest.islands()] == pytest.approx([rest.volume_mm3 / 2] * 2, rel=0.01)


@pytest.mark.parametrize("margin_mm", [1, 3])
def test_a_shape_shrinks_by_the_margin(margin_mm):
    ball = shrunk(ellipsoid("", (0.1, 0.2, 0.3), 8).solid, margin_mm)
    assert (3 * ball.volume_mm3 / (4 * np.pi)) ** (1 / 3) == pytest.approx(8 - margin_mm, abs=0.1)
    cylinder_mm3 = np.pi * (8 - margin_mm) ** 2 * (10 - 2 * margin_mm)
    assert shrunk(a_cylinder(0, 8), margin_mm).volume_mm3 == pytest.approx(cylinder_mm3, rel=0.03)
    assert shrunk(ellipsoid("", (0, 0, 0), 0.8 * margin_mm).solid, margin_mm) is None
