from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from GammaPlanLib.physics.frame import leksell_mm
from GammaPlanLib.physics.frame_transform import image_to_leksell
from GammaPlanLib.physics.machine import Steps, default_machine
from GammaPlanLib.physics.steps import on_position_steps, on_time_steps, shortest_shot_s

MACHINE = replace(default_machine(), steps=Steps(position_mm=0.1, time_s=0.6))
POSITIONS_MM = np.random.default_rng(0).uniform(-90, 90, (200, 3))


def test_without_a_frame_positions_become_plain_decimals():
    assert on_position_steps([21.04, -3.26, -0.04], MACHINE, None).tolist() == [21.0, -3.3, 0.0]


def test_with_a_frame_it_is_the_leksell_coordinates_that_lie_on_steps():
    transform = np.eye(4)
    transform[:3] = np.c_[Rotation.from_rotvec((12, -7, 3), degrees=True).as_matrix(), (1.23, 4.56, -7.89)]
    frame = image_to_leksell(transform)
    entered_mm = leksell_mm(on_position_steps(POSITIONS_MM, MACHINE, frame), frame)
    assert entered_mm == pytest.approx(leksell_mm(POSITIONS_MM, frame).round(1), abs=1e-9)


@pytest.mark.parametrize(
    ("rounding", "expected_s"),
    [
        ("nearest", [0, 10.2, 12.0, 12.6, 29.4]),
        ("down", [0, 10.2, 12.0, 12.0, 29.4]),
        ("up", [0, 10.2, 12.6, 12.6, 29.4]),
    ],
)
def test_times_lie_on_steps_and_none_falls_under_ten_seconds(rounding, expected_s):
    assert on_time_steps([0, 10.0, 12.1, 12.5, 49 * 0.6], MACHINE, rounding).tolist() == expected_s


def test_a_machine_without_steps_changes_nothing():
    machine = replace(MACHINE, steps=None)
    assert (on_position_steps(POSITIONS_MM, machine, None) == POSITIONS_MM).all()
    assert on_time_steps([10.0, 12.345], machine).tolist() == [10.0, 12.345]
    assert (shortest_shot_s(machine), shortest_shot_s(MACHINE)) == (10.0, 10.2)
