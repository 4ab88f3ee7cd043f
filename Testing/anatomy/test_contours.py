import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from GammaPlanLib.anatomy.contours.assembly import Roi, structures_from_contours
from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.support.errors import InputError
from Testing.formats.clinic import HEAD, TARGET, Ellipsoid, assert_is, centres_mm, centroid_mm, circle

DISC_MM2 = np.pi * 25


def structure_of(loops, *others, image_spacing_mm=None):
    rois = [Roi(f"R{number}", number, own) for number, own in enumerate([loops, *others])]
    return structures_from_contours(rois, image_spacing_mm)[0]


def discs(heights_mm, x_mm=7, radius_mm=5):
    return [circle((x_mm, -3, z), radius_mm) for z in heights_mm]


def on_axis(structure, *heights_mm):
    return structure.shape.contains(np.array([(7, -3, z) for z in heights_mm], float)).tolist()


def keyhole(outer, inner):
    return np.vstack([outer, outer[:1], inner[:1], inner[::-1]])


@pytest.mark.parametrize(
    "ring",
    [lambda o, i: [o, i], lambda o, i: [i[::-1], o], lambda o, i: [keyhole(o, i)]],
    ids=["same", "other", "slit"],
)
def test_a_loop_inside_a_loop_is_a_hole(ring):
    loops = [loop for pair in zip(discs(range(4), radius_mm=10), discs(range(4)), strict=True) for loop in ring(*pair)]
    structure = structure_of(loops)
    assert structure.shape.volume_mm3 == pytest.approx(4 * 3 * DISC_MM2, rel=1e-3)
    assert on_axis(structure, 1) == [False]
    assert len(structure.shape.islands()) == 1


def test_a_hole_a_hair_above_its_plane_is_still_a_hole():
    structure = structure_of(discs(np.arange(4), radius_mm=10) + discs(np.arange(4) + 0.09))
    assert structure.shape.volume_mm3 == pytest.approx(4 * 3 * DISC_MM2, rel=1e-3)


def test_very_close_planes_stay_apart():
    assert structure_of(discs(np.arange(20) * 0.05)).shape.volume_mm3 == pytest.approx(DISC_MM2, rel=1e-3)


def box(x_mm, y_mm, width_mm, depth_mm):
    corners = np.array([(0, 0), (width_mm, 0), (width_mm, depth_mm), (0, depth_mm)]) + np.array([x_mm, y_mm])
    return [np.column_stack([corners, np.full(4, z)]).astype(float) for z in (0, 1)]


@pytest.mark.parametrize(
    ("boxes", "united_mm2", "even_odd_mm2"),
    [
        ([(0, 0, 4, 4), (3, 0, 4, 4)], 28, 24),
        ([(0, 4, 10, 2), (4, 0, 2, 10)], 36, 32),  # a cross: neither holds a corner of the other
        ([(0, 0, 8, 8), (2, 1, 8, 8), (4, 3, 2, 2)], 86 - 4, 44 + 4),  # a hole in both
        ([(0, 0, 10, 10), (1, 1, 4, 4), (3, 3, 4, 4)], 100 - 28, 100 - 24),  # holes that cross
        ([(0, 0, 10, 10), (2, 2, 4, 4), (4, 3, 8, 2)], 100 - 12 + 4, 100 - 24 + 8),  # a bar into a hole
    ],
)
def test_loops_that_cross_are_united_unless_they_are_of_the_even_odd_type(boxes, united_mm2, even_odd_mm2):
    loops = [loop for sizes in boxes for loop in box(*sizes)]
    united, even_odd = structures_from_contours([Roi("A", 1, loops), Roi("B", 2, loops, even_odd=True)])
    assert united.shape.volume_mm3 == pytest.approx(2 * united_mm2, rel=0.003)
    assert even_odd.shape.volume_mm3 == pytest.approx(2 * even_odd_mm2, rel=0.003)
    assert ["cross" in warning for warning in united.warnings + even_odd.warnings] == [True]


def test_an_island_in_a_hole_and_a_hole_at_the_edge_are_no_crossing():
    structure = structure_of(box(0, 0, 10, 10) + box(0, 2, 6, 6) + box(2, 4, 2, 2) + box(10, 0, 1, 10))
    assert structure.shape.volume_mm3 == pytest.approx(2 * (100 - 36 + 4 + 10), rel=0.003)
    assert structure.warnings == ()


@pytest.mark.parametrize(
    "copy",
    [
        lambda loop: loop,
        lambda loop: np.vstack([loop, loop[:1]]),
        lambda loop: np.roll(loop[::-1], 7, axis=0),
        lambda loop: (loop + 0.004).round(2),
        lambda loop: circle(loop.mean(axis=0), np.linalg.norm(loop[0] - loop.mean(axis=0)), 31),
    ],
    ids=["same", "closed", "turned round", "rounded", "other points"],
)
def test_a_loop_stored_twice_counts_once_however_it_is_written(copy):
    loops = discs([0, 1, 2]) + discs([0, 1, 2], radius_mm=3)
    structure = structure_of([*loops, copy(loops[1]), copy(loops[5])])
    assert structure.shape.volume_mm3 == pytest.approx(3 * np.pi * 16, rel=1e-3)
    assert structure.warnings == ("'R0' holds 2 of its contours twice; each was counted once.",)
    assert len(structure.shape.loops_mm) == 6


def test_a_loop_that_goes_round_twice_does_not_cancel_itself():
    loops = [np.vstack([loop, loop, loop[:1]]) for loop in discs([0, 1])]
    assert structure_of(loops).shape.volume_mm3 == pytest.approx(2 * DISC_MM2, rel=1e-3)


def test_a_thin_shell_is_no_loop_stored_twice():
    structure = structure_of(discs([0, 1], radius_mm=80) + discs([0, 1], radius_mm=79.7))
    assert structure.shape.volume_mm3 == pytest.approx(2 * np.pi * (80**2 - 79.7**2), rel=0.01)


@settings(max_examples=30)
@given(
    lesions=st.lists(
        st.tuples(st.sampled_from([0, 0.25, 0.5, 1, 3.3, 20]), st.sampled_from([0.6, 1, 2, 3]), st.integers(3, 7)),
        min_size=2,
        max_size=4,
    ),
    roof=st.booleans(),
)
def test_each_lesion_is_the_same_in_company_as_alone(lesions, roof):
    """They stand diagonally, so that their boxes overlap; and a wide one may lie above them all."""
    each = [
        [circle((7.5 * n, 7.5 * n, start_mm + plane * step_mm), 5) for plane in range(planes)]
        for n, (start_mm, step_mm, planes) in enumerate(lesions)
    ]
    each += [[circle((10, 10, z), 25) for z in (60, 61, 62)]] * roof
    together = structure_of([loop for loops in each for loop in loops]).shape
    alone = [structure_of(loops).shape for loops in each]
    assert together.volume_mm3 == pytest.approx(sum(shape.volume_mm3 for shape in alone), rel=0.005)
    assert len(together.islands()) == len(each)
    for shape in alone:
        assert together.contains(shape.samples(2000).points_mm).mean() > 0.98


@pytest.mark.parametrize(("x_mm", "z_mm"), [(30, 8), (30, 2), (30, 1), (7, 8), (9, 6)])
def test_lesions_on_one_plane_each_lend_one_another_no_thickness(x_mm, z_mm):
    structure = structure_of(discs([0]) + discs([z_mm], x_mm), image_spacing_mm=1)
    assert structure.shape.volume_mm3 == pytest.approx(2 * DISC_MM2, rel=1e-3)
    assert "1 mm was taken from the images" in structure.warnings[0]


def test_a_lesion_on_one_plane_beside_a_coarser_one():
    structure = structure_of(discs([0, 3, 6]) + discs([3], x_mm=30), image_spacing_mm=1)
    assert structure.shape.volume_mm3 == pytest.approx(10 * DISC_MM2, rel=1e-3)


def test_two_contours_several_images_apart_are_joined_with_a_warning():
    assert "was filled" in structure_of(discs([0, 4]), image_spacing_mm=1).warnings[0]


def test_a_thin_oblique_nerve_is_one_piece():
    structure = structure_of([circle((1.5 * z, 0, z), 1) for z in (0, 2, 4, 6)], image_spacing_mm=1)
    assert structure.shape.volume_mm3 == pytest.approx(8 * np.pi, rel=1e-3)
    assert structure.warnings == ()


def test_a_plane_that_one_of_two_lesions_lacks_is_told():
    structure = structure_of(discs(range(7)) + discs([0, 1, 2, 4, 5, 6], x_mm=30))
    assert structure.shape.volume_mm3 == pytest.approx(13 * DISC_MM2, rel=1e-3)
    assert "2.0 and 4.0 mm" in structure.warnings[0]


def test_one_lesion_drawn_axially_and_another_coronally():
    coronal = [loop[:, [0, 2, 1]] for loop in discs([40, 42, 44])]
    shape = structure_of(discs([0, 1, 2]) + coronal).shape
    assert shape.volume_mm3 == pytest.approx(9 * DISC_MM2, rel=1e-3)
    assert shape.contains(np.array([(7, -3, 2.4), (7, 44.9, -3), (7, 20, 0)])).tolist() == [True, True, False]
    assert shape.samples().mm3.sum() == pytest.approx(shape.volume_mm3)
    assert len(shape.islands()) == 2
    assert "parallel" in structure_of(discs([0, 1, 2]) + [loop - (0, 42, 0) for loop in coronal]).flaw


def test_two_discs_on_a_plane_are_two_islands():
    shape = structure_of(discs([0, 1], x_mm=-1) + discs([0, 1], x_mm=15)).shape
    assert not shape.contains(np.array([7.0, -3, 0]))
    assert [island.volume_mm3 for island in shape.islands()] == pytest.approx([2 * DISC_MM2] * 2, rel=1e-3)


def test_two_balls_apart_in_z_are_two_islands_with_no_warning():
    upper = Ellipsoid((21, -33, 72), (5, 5, 5), 1.0)
    structure = structure_of(TARGET.loops() + upper.loops())
    small, large = sorted(structure.shape.islands(), key=lambda island: island.volume_mm3)
    assert [small.volume_mm3, large.volume_mm3] == pytest.approx([1e3 * upper.volume_cc, 1e3 * TARGET.volume_cc], 0.01)
    assert small.bounds_mm[:, 2] == pytest.approx([67, 77])
    assert small.contains(np.array([upper.centre_mm, TARGET.centre_mm])).tolist() == [True, False]
    assert structure.warnings == ()


@pytest.mark.parametrize(
    ("heights_mm", "thickness_mm", "inside", "outside", "warned"),
    [
        ([0, 1, 2, 4, 5, 6], 6, [2.4, 3.6], [2.6, 3.4], True),
        ([0, 2, 3, 4], 4, [-0.4, 0.4], [-0.6, 1], True),
        ([0, 1, 3, 4], 4, [1.4], [2], True),
        ([0, 1, 2, 3, 5, 7, 9], 10.5, [-0.4, 4, 9.9], [-0.6, 10.1], False),
        ([0, 1, 2, 4, 7, 10, 13], 15, [3, 5.5], [14.6], False),
        ([0, 1, 2, 12, 22, 32, 42], 47.5, [7, 17], [47.1], False),
        ([0, 1, 2, 30, 55, 56, 57], 7, [30.4], [15, 30.6, 45], True),
        ([0, 1, 2, 32, 62, 63, 64], 7, [32], [15, 45], True),
        ([0, 1, 30, 60], 4, [30, 60.4], [15, 45], True),
    ],
)
def test_slabs_reach_halfway_and_gaps_stay_empty(heights_mm, thickness_mm, inside, outside, warned):
    structure = structure_of(discs(heights_mm))
    assert structure.shape.volume_mm3 == pytest.approx(thickness_mm * DISC_MM2, rel=1e-3)
    assert all(on_axis(structure, *inside))
    assert not any(on_axis(structure, *outside))
    assert bool(structure.warnings) == warned


def test_a_missing_plane_of_a_ball_is_told():
    loops = TARGET.loops()
    (warning,) = structure_of(loops[:6] + loops[7:]).warnings
    assert "40.5 and 42.5 mm" in warning


def test_each_roi_keeps_its_own_spacing_and_end_slabs():
    coarse, fine = discs([0, 3]), discs([0, 1.5, 3])
    assert structure_of(coarse, fine, image_spacing_mm=1.5).shape.bounds_mm[:, 2] == pytest.approx([-1.5, 4.5])
    assert structure_of(fine, coarse).shape.bounds_mm[:, 2] == pytest.approx([-0.75, 3.75])


def test_one_plane_takes_its_thickness_from_the_images_then_from_the_other_rois():
    for image_spacing_mm, thickness_mm, source in ((2.0, 2.0, "images"), (None, 1.0, "other structures")):
        structure = structure_of(discs([4]), HEAD.loops(), TARGET.loops(), image_spacing_mm=image_spacing_mm)
        assert structure.shape.volume_mm3 == pytest.approx(thickness_mm * DISC_MM2, rel=1e-3)
        assert source in structure.warnings[0]
    with pytest.raises(InputError, match="one plane only"):
        _ = structure_of(discs([4])).solid


def test_two_lone_planes_far_apart_are_not_joined():
    structure = structure_of(discs([0, 30]), TARGET.loops())
    assert structure.shape.volume_mm3 == pytest.approx(2 * DISC_MM2, rel=1e-3)
    assert structure.warnings


def test_jitter_order_and_repeated_points_change_nothing():
    random = np.random.default_rng(1)
    loops = [np.vstack([loop[0], loop[:2].mean(axis=0), loop[1:], loop[0]]) for loop in TARGET.loops()]
    loops = [loop + random.uniform(-0.001, 0.001, (len(loop), 1)) * (0, 0, 1) for loop in loops]
    structure = structure_of([loops[n] for n in random.permutation(len(loops))])
    assert structure.volume_cc == pytest.approx(structure_of(TARGET.loops()).volume_cc, rel=1e-4)
    assert structure.warnings == ()


@pytest.mark.parametrize("z_mm", [41.5, 41.9, 60])
def test_degenerate_loops_change_nothing_on_a_plane_or_off_it(z_mm):
    sliver = np.array([(20, -35, z_mm), (20.1, -35, z_mm), (20.1, -31, z_mm), (20, -31, z_mm)])
    structure = structure_of([sliver[:1], *TARGET.loops(), sliver[1:3], sliver])
    assert structure.volume_cc == pytest.approx(structure_of(TARGET.loops()).volume_cc)
    assert structure.warnings == ()


@pytest.mark.parametrize("degrees", [0.05, 3, 20, 45, 90, 180])
@pytest.mark.parametrize("axis", ["x", "y"])
def test_slabs_lie_along_the_normal_of_tilted_planes(axis, degrees):
    turn = Rotation.from_euler(axis, degrees, degrees=True)
    structure = structure_of([turn.apply(loop).round(2) for loop in TARGET.loops()])
    assert structure.volume_cc == pytest.approx(TARGET.volume_cc, rel=0.005)
    assert centroid_mm(structure) == pytest.approx(turn.apply(TARGET.centre_mm), abs=0.03)
    assert structure.warnings == ()


def zigzag(z_mm):
    return np.column_stack([np.linspace(0, 100, 2000), np.arange(2000) % 2 * 2000, np.full(2000, z_mm)])


@pytest.mark.parametrize(
    ("loops", "cause"),
    [
        ([], "is empty"),
        ([circle((0, 0, 0), 5)[:2]], "points and lines"),
        ([*discs([0, 1]), circle((0, 0, 0), 5)[:, ::-1]], "parallel planes"),
        (discs([0, 1, 1e9]), "apart"),
        (discs([0, 1], radius_mm=2000), "apart"),
        (discs([0, np.nan]), "not numbers"),
        ([zigzag(0), zigzag(1)], "intricate"),
        ([np.vstack([loop, loop[::-1]]) for loop in discs([0, 1])], "enclose nothing"),
    ],
)
def test_what_is_no_solid_is_refused_only_when_used(loops, cause):
    flawed, sound = structures_from_contours([Roi("Odd", 1, loops), Roi("Target", 2, TARGET.loops())])
    assert_is(sound, TARGET)
    assert flawed.volume_cc == 0
    with pytest.raises(InputError, match=f"'Odd' .*{cause}"):
        _ = flawed.solid


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    angles=st.one_of(st.just((0, 0, 0)), st.tuples(*[st.floats(-180, 180)] * 3)),
    order=st.permutations(range(3)),
    steps_mm=st.tuples(*[st.sampled_from([-1.3, -0.5, 0.5, 0.7, 2.0])] * 3),
)
def test_samples_contains_and_masks_tell_of_one_solid(angles, order, steps_mm):
    turn = Rotation.from_euler("xyz", angles, degrees=True)
    loops = TARGET.loops() + Ellipsoid(TARGET.centre_mm, (3, 2, 4), 1.0).loops()
    shape = pickle.loads(pickle.dumps(structure_of([turn.apply(loop) for loop in loops]).shape))
    samples = shape.samples(5000)
    assert len(samples.mm3) == pytest.approx(5000, rel=0.03)
    assert samples.mm3.sum() == pytest.approx(shape.volume_mm3)
    assert shape.contains(samples.points_mm).mean() > 0.999
    assert ((samples.points_mm >= shape.bounds_mm[0]) & (samples.points_mm <= shape.bounds_mm[1])).all()
    axes_mm = np.diag(steps_mm)[list(order)]
    grid = Grid((24, 25, 26), turn.apply(TARGET.centre_mm) - 11.3 * axes_mm.sum(axis=0), axes_mm)
    mask = shape.mask_on(grid)
    assert mask.any()
    assert np.array_equal(mask, shape.contains(centres_mm(grid)))


def test_a_grid_on_the_faces_of_the_slabs_counts_each_face_once():
    shape = structure_of(discs([0, 1.5, 3])).shape
    grid = Grid.around(shape.bounds_mm, 0.25, 1)
    assert shape.mask_on(grid).sum() * grid.voxel_mm3 == pytest.approx(shape.volume_mm3, rel=0.01)
    assert not shape.mask_on(Grid((3, 3, 3), np.full(3, 99.0), np.eye(3))).any()


def test_a_box_is_sampled_finely_in_a_large_shape():
    shape = structure_of(HEAD.loops()).shape
    box_mm = np.array([(0, 0, 9), (10, 5, 15)], float)
    samples = shape.samples(within_mm=box_mm)
    assert samples.mm3.sum() == pytest.approx(300, rel=0.05)
    assert samples.mm3.max() == pytest.approx(0.25**3, rel=0.05)
    assert len(shape.samples(within_mm=box_mm + 500).mm3) == 0
    assert shape.samples(1).mm3.sum() == pytest.approx(shape.volume_mm3)


@pytest.mark.parametrize("axis", range(3))
def test_samples_put_no_step_in_a_linear_gradient(axis):
    square = np.array([(0, 0, 1), (12, 0, 1), (12, 12, 1), (0, 12, 1)], float)
    places_mm = np.sort(
        structure_of([square + np.array([0, 0, z]) for z in range(0, 12, 2)]).shape.samples().points_mm[:, axis]
    )
    assert np.abs(places_mm - np.linspace(0, 12, len(places_mm))).max() < 0.03


@pytest.mark.parametrize(("x_mm", "radius_mm"), [(9, 5), (14, 5), (8, 2)], ids=["close", "grazing", "inside"])
@pytest.mark.parametrize("heights_mm", [np.arange(0.5, 6), np.arange(0.3, 6, 1.5)], ids=["halfway", "uneven"])
def test_overlapping_lesions_on_planes_of_their_own_give_a_warning(x_mm, radius_mm, heights_mm):
    structure = structure_of(discs(range(6)) + discs(heights_mm, x_mm, radius_mm))
    assert any("to and fro" in warning for warning in structure.warnings)


def test_a_waist_and_a_slant_are_no_zigzag():
    radii_mm = [5, 5, 2, 5, 5, 4, 3]
    assert not structure_of([circle((7 + z, -3, z), radius_mm) for z, radius_mm in enumerate(radii_mm)]).warnings
