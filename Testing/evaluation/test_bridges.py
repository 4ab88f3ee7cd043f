"""Bridges, in doses whose value between the lesions is known."""

import numpy as np
import pytest

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import Protocol, TargetGoals
from GammaPlanLib.evaluation.bridges import bridge_warnings
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.physics.shots import Shot
from Testing.support import ellipsoid

GRID = Grid.around(np.array([[-24.0] * 3, [24.0] * 3]), 1.0)
X, Y, Z = np.moveaxis(GRID.positions_mm(np.moveaxis(np.indices(GRID.shape), 0, -1)), -1, 0)
PAIR = (ellipsoid("A", (-8, 0, 0), 3, 1.0), ellipsoid("B", (8, 0, 0), 3, 1.0))
TARGETS = (TargetGoals("A", 18.0), TargetGoals("B", 24.0))
PEAKS_GY = np.where(np.sqrt((np.abs(X) - 8) ** 2 + Y**2 + Z**2) < 5, 30.0, 0.0)


def warning(between_gy, structures=PAIR, targets=TARGETS, fractions=1):
    protocol = Protocol(targets, (), "radiosurgery", fractions)
    case = build_case(StructureSet(structures), protocol, need_outline=False)
    dose = Volume(np.maximum(PEAKS_GY, between_gy), GRID)
    return " ".join(bridge_warnings(Judge(case).judged_dose(dose), dose))


@pytest.mark.parametrize(
    ("between_gy", "fractions", "expected"),
    [
        (11.9, 1, ""),
        (12.1, 1, "12 Gy joins 'A' and 'B'"),
        (17.9, 1, "12 Gy joins 'A' and 'B'"),
        (25.0, 1, "18 Gy, the lower prescription, joins 'A' and 'B'"),
        (17.9, 3, ""),
        (18.1, 3, "18 Gy, the lower prescription, joins 'A' and 'B'"),
    ],
)
def test_the_dose_between_two_lesions_decides(between_gy, fractions, expected):
    found = warning(between_gy, fractions=fractions)
    assert found.partition(": ")[2].partition(". ")[0] == expected


def test_a_bridge_need_not_lie_on_the_straight_line():
    arch = (np.hypot(np.hypot(X, Y) - 8, Z) < 2) & (Y > 0)
    assert "12 Gy joins" in warning(13.0 * arch)


def test_a_boost_and_a_target_that_touches_are_no_bridge():
    host, beside = ellipsoid("B", (-8, 0, 0), 6, 1.0), ellipsoid("B", (-1, 0, 0), 3, 1.0)
    assert warning(25.0, (PAIR[0], host)) == warning(25.0, (PAIR[0], beside)) == ""


def test_the_pieces_of_one_target_are_lesions_too():
    both = Structure("Mets", VoxelShape(PAIR[0].solid.mask_on(GRID) | PAIR[1].solid.mask_on(GRID), GRID))
    targets = (TargetGoals("Mets", 20.0),)
    assert "12 Gy joins piece 1 of 'Mets' and piece 2 of 'Mets'" in warning(13.0, (both,), targets)
    assert warning(11.0, (both,), targets) == ""


def test_in_a_course_12_gy_is_that_of_one_day():
    """On day 2 a broad shot at B gives 17 Gy as far as A. The total stays under the prescriptions."""
    targets = (TargetGoals("A", 40.0), TargetGoals("B", 40.0, fractions=1))
    structure_set = StructureSet((ellipsoid("Skull", (0, 0, 0), 60, 4.0), *PAIR))
    case = build_case(structure_set, Protocol(targets, (), "radiosurgery", 2, external="Skull"))
    shots = (Shot((-8.0, 0.0, 0.0), (4,) * 8, 300.0), Shot((1.0, 0.0, 0.0), (16,) * 8, 300.0, (2,)))
    judgement = Judge(case).judged(case.plan_of(shots))
    (found,) = bridge_warnings(judgement, judgement.dose_grid())
    assert "lesions: 12 Gy on day 2 joins 'A' and 'B'." in found
