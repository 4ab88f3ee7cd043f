from dataclasses import replace

import pytest

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.evaluation.isodose_levels import default_levels, with_doses
from Testing.support import ellipsoid

STRUCTURES = StructureSet(tuple(ellipsoid(name, (9 * n, 0, 0), 3, 1.0) for n, name in enumerate(("A", "B", "Optic"))))
OPTIC = OrganLimits("Optic", goals=("D0.035cc[Gy] <= 8", "Mean[Gy] <= 3", "V4Gy[%] <= 50"))
SURGERY = Protocol((TargetGoals("A", 20.0),), (OPTIC,), style="radiosurgery")


def levels_of(protocol):
    return default_levels(build_case(STRUCTURES, protocol, need_outline=False))


@pytest.mark.parametrize(
    ("changes", "labels"),
    [
        ({}, ["8 Gy, Optic limit", "10 Gy, 50 %", "12 Gy", "20 Gy, prescription"]),
        ({"fractions": 3, "organs": ()}, ["10 Gy, 50 %", "20 Gy, prescription"]),
        ({"targets": (TargetGoals("A", 24.0),), "organs": ()}, ["12 Gy, 50 %", "24 Gy, prescription"]),
        ({"style": "homogeneous", "organs": ()}, ["10 Gy, 50 %", "19 Gy, 95 %", "20 Gy, prescription", "22 Gy, 110 %"]),
        (
            {"targets": (TargetGoals("A", 18.0), TargetGoals("B", 22.0)), "organs": ()},
            ["9 Gy, 50 % of 18 Gy", "12 Gy", "18 Gy, prescription", "22 Gy, prescription"],
        ),
    ],
)
def test_the_levels_suit_the_style_and_each_has_a_colour_of_its_own(changes, labels):
    levels = levels_of(replace(SURGERY, **changes))
    assert [level.label for level in levels] == labels
    assert len({level.colour for level in levels}) == len(levels)


def test_a_chosen_dose_that_is_a_default_level_keeps_its_meaning():
    levels = with_doses(levels_of(SURGERY), [30, 20, 8, 20.001])
    assert [level.label for level in levels] == ["8 Gy, Optic limit", "20 Gy, prescription", "30 Gy"]
    assert len({level.colour for level in levels}) == 3
