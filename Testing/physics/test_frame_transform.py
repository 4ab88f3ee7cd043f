"""The frame's conventions, its effect on the dose, and the decay of cobalt-60."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.physics.engine import DoseEngine
from GammaPlanLib.physics.frame import leksell_mm, machine_axes
from GammaPlanLib.physics.frame_transform import image_to_leksell, tilt_deg
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.physics.shots import Plan, Shot, frame_warnings
from GammaPlanLib.planning.planner import result_of_plan
from GammaPlanLib.support.errors import InputError
from Testing.report.cases import CENTRE_MM, SHOTS, a_case, a_result

CENTRED_TO_LEKSELL = np.array([[1, 0, 0, 100], [0, -1, 0, 100], [0, 0, -1, 100], [0, 0, 0, 1.0]])
RAS_TO_LPS = np.diag([-1.0, -1, 1, 1])
FRAME_SPACES = [np.eye(4), CENTRED_TO_LEKSELL, RAS_TO_LPS @ CENTRED_TO_LEKSELL]
vectors = st.tuples(*[st.floats(-1, 1)] * 3).map(np.array)


def rigid(rotation_deg=(0, 0, 0), shift_mm=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([Rotation.from_rotvec(rotation_deg, degrees=True).as_matrix(), shift_mm])
    return matrix


def test_leksell_axes_run_left_front_and_down_from_a_centre_of_100():
    assert leksell_mm((10, 20, 30), image_to_leksell(np.eye(4))) == pytest.approx([110, 80, 70])


@settings(derandomize=True, max_examples=50, deadline=None)
@given(vectors, vectors)
def test_every_frame_space_gives_the_same_coordinates(turn, shift):
    centred = rigid(34 * turn, 200 * shift)
    for space in FRAME_SPACES:
        matrix = image_to_leksell(space @ centred)
        assert np.array(matrix) == pytest.approx(CENTRED_TO_LEKSELL @ centred, abs=1e-9)
        assert tilt_deg(matrix) == pytest.approx(34 * np.linalg.norm(turn), abs=1e-4)


def test_no_rotation_puts_the_sources_towards_the_feet():
    heights = []
    for rotation in Rotation.random(500, 0):
        try:
            heights.append(machine_axes(image_to_leksell(rigid(rotation.as_rotvec(degrees=True))))[2, 2])
        except InputError:
            continue
    assert 50 < len(heights) < 150  # three spaces, each with 5.8 % of all rotations
    assert min(heights) >= 0.5


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (rigid((0, 0, 180)), "tilts"),
        (rigid((90, 0, 0)), "tilts"),
        (np.diag([1, 1, -1, 1]), "mirrors"),
        (np.diag([1.01, 1, 1, 1]), "not rigid"),
        (np.full((4, 4), np.nan), "finite"),
        (np.eye(3), "4 x 4"),
    ],
)
def test_what_fits_no_frame_is_refused(matrix, cause):
    with pytest.raises(InputError, match=cause):
        image_to_leksell(matrix)


def test_rounded_digits_are_accepted_and_made_rigid():
    axes = machine_axes(image_to_leksell(rigid((12, -7, 3)).round(4)))
    assert axes @ axes.T == pytest.approx(np.eye(3), abs=1e-12)


def test_a_frame_space_with_the_wrong_origin_gets_a_warning():
    plan = Plan(SHOTS, 1, 3.5, image_to_leksell(rigid(shift_mm=(5, 5, 5))))
    assert not frame_warnings(plan)
    (warning,) = frame_warnings(replace(plan, image_to_leksell=image_to_leksell(rigid(shift_mm=(100, 100, 100)))))
    assert "Shot 2 lies 187 mm from the frame's centre" in warning


def test_the_warning_reaches_the_result():
    result = a_result(image_to_leksell=image_to_leksell(rigid(shift_mm=(100, 100, 100))))
    assert any("frame's centre" in warning for warning in result.warnings)


@pytest.mark.parametrize("space", FRAME_SPACES)
def test_an_untilted_frame_gives_the_same_dose_as_none(space):
    framed = a_result(image_to_leksell=image_to_leksell(space @ rigid(shift_mm=(3.3, -7.1, 12))))
    assert np.allclose(framed.dose.grid.origin_mm, a_result().dose.grid.origin_mm)
    assert np.allclose(framed.dose.values, a_result().dose.values, atol=1e-4)


def test_a_tilted_frame_is_the_anatomy_tilted_the_other_way():
    to_frame = rigid((20, -8, 11), (3, -4, 5))

    def moved(points_mm):
        return points_mm @ to_frame[:3, :3].T + to_frame[:3, 3]

    head, machine = a_case().outline.solid, default_machine()
    moved_head = VoxelShape(
        head.mask, Grid(head.grid.shape, moved(head.grid.origin_mm), head.grid.axes_mm @ to_frame[:3, :3].T)
    )
    moved_shots = tuple(Shot(tuple(moved(np.array(s.position_lps_mm))), s.sectors_mm, s.seconds) for s in SHOTS)
    points_mm = CENTRE_MM + np.random.default_rng(0).uniform(-12, 12, (500, 3))
    expected_gy = DoseEngine(moved_head, machine).beams(Plan(moved_shots, 1, 3.5)).at(moved(points_mm))
    tilted = a_result(image_to_leksell=image_to_leksell(to_frame))
    assert tilted.dose.at(points_mm) == pytest.approx(expected_gy, abs=0.25)
    assert np.abs(a_result().dose.at(points_mm) - expected_gy).max() > 2


@pytest.mark.parametrize(("half_lives", "share"), [(0, 1), (1, 0.5), (2, 0.25)])
def test_the_dose_halves_with_each_half_life(half_lives, share):
    calibrated = date(2020, 3, 1)
    treated = calibrated + timedelta(days=round(1925.2 * half_lives))  # the half-life of cobalt-60
    case = a_case(calibration_date=calibrated, treatment_date=treated)
    assert case.dose_rate_gy_per_min == pytest.approx(3.5 * share, rel=1e-3)
    dose_gy = result_of_plan(case, case.plan_of(SHOTS)).dose.at(CENTRE_MM[None])
    assert dose_gy == pytest.approx(share * a_result().dose.at(CENTRE_MM[None]), rel=1e-3)
