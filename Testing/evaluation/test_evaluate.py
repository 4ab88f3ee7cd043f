"""Figures of doses whose isodoses are known in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import DoseToVolume, OrganLimits, Protocol, TargetGoals
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.evaluate import evaluate
from GammaPlanLib.evaluation.plan_dose import plan_dose
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.physics.shots import Shot
from Testing.support import ellipsoid

CENTRE_MM = np.array([21.0, -13.0, 8.0])
HEAD = ellipsoid("Skull", (0, 0, 0), (75, 90, 80), 2.0)
BALL = ellipsoid("PTV", CENTRE_MM, 8)


def case_of(*others, organs=(), prescription_gy=20.0):
    protocol = Protocol((TargetGoals("PTV", prescription_gy),), organs, "radiosurgery", external="Skull")
    return build_case(StructureSet((HEAD, BALL, *others)), protocol)


def cone(spacing_mm=1.0, half_mm=24, order="C"):
    """38 Gy at the centre, less 2 Gy a millimetre: 20 Gy at a radius of 9 mm, 12 Gy at 13 and 10 Gy at 14."""
    grid = Grid.around(CENTRE_MM + np.array([[-half_mm, -half_mm - 3, -half_mm], [half_mm] * 3]), spacing_mm)
    radius_mm = np.linalg.norm(grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1)) - CENTRE_MM, axis=-1)
    return Volume(np.array(np.maximum(38 - 2 * radius_mm, 0), order=order), grid)


@pytest.mark.parametrize(("spacing_mm", "order"), [(0.5, "C"), (1.0, "C"), (1.0, "F"), (2.0, "C")])
def test_indices_of_a_cone_of_dose(spacing_mm, order):
    (figures,) = evaluate(case_of(), cone(spacing_mm, order=order), all_structures=False).targets
    assert figures.ptv_v100 == 100
    assert figures.paddick_index == pytest.approx((8 / 9) ** 3, abs=0.005 + 0.006 * spacing_mm**2)
    assert figures.gradient_index == pytest.approx((14 / 9) ** 3, rel=0.025)
    assert figures.v12gy_cc == pytest.approx(4 / 3 * np.pi * 1.3**3, rel=0.02)
    assert figures.homogeneity_index == pytest.approx(1.9, abs=0.02 + 0.1 * spacing_mm)


def test_coverage_is_the_share_of_the_ball_inside_the_isodose():
    evaluation = evaluate(case_of(prescription_gy=26.0), cone(0.5), all_structures=False)
    assert evaluation.targets[0].ptv_v100 == pytest.approx(100 * (6 / 8) ** 3, abs=0.7)
    assert [(goal.measure, goal.met) for goal in evaluation.goals] == [("V100", False), ("Dmax", True)]
    assert not evaluation.met


def test_each_kind_of_organ_limit_is_judged():
    shell_gy = 38 - 2 * (3 * 500 / (4 * np.pi)) ** (1 / 3)  # the dose at the edge of the hottest 0.5 cc
    limits = OrganLimits("Organ", max_gy=36.0, mean_gy=23.5, dose_to_volume=(DoseToVolume(0.5, 28.0),))
    evaluation = evaluate(case_of(ellipsoid("Organ", CENTRE_MM, 10), organs=(limits,)), cone(0.5), all_structures=False)
    found = {goal.measure: (goal.value, goal.met) for goal in evaluation.goals if goal.structure == "Organ"}
    assert found == {
        "D1mm³": (pytest.approx(38 - 2 * 0.62, abs=0.2), False),
        "Dmean": (pytest.approx(38 - 2 * 7.5, abs=0.1), True),
        "D0.5cc": (pytest.approx(shell_gy, abs=0.1), False),
    }


def test_a_cut_isodose_is_not_reported_in_silence():
    warnings = evaluate(case_of(), cone(half_mm=11), all_structures=False).warnings
    assert any("cuts through isodoses" in warning for warning in warnings)


def test_an_eye_beyond_the_grid_gets_the_dose_of_the_shots():
    eye = ellipsoid("Eye", (25, -68, 20), 9, 1.0)
    case = case_of(eye)
    plan = case.plan_of((Shot(tuple(CENTRE_MM), (16,) * 8, 600.0),))
    dose = plan_dose(case, plan)
    points_mm = eye.shape.samples(3000).points_mm
    evaluation = evaluate(case, dose, plan)
    row = next(row for row in evaluation.structures if row.name == "Eye")
    assert not dose.grid.covers(points_mm).any()
    assert row.mean_gy == pytest.approx(plain_sum_gy(plan, points_mm, HEAD.shape, case.machine).mean(), rel=0.05)
    assert not evaluation.warnings


def test_the_grid_grows_until_it_holds_the_half_prescription_isodose():
    case = case_of(prescription_gy=8.0)
    dose = plan_dose(case, case.plan_of((Shot(tuple(CENTRE_MM), (16,) * 8, 600.0),)), 1.0)
    hot = dose.values >= 4.0
    assert hot.sum() == hot[1:-1, 1:-1, 1:-1].sum()
    assert np.ptp(np.argwhere(hot)[:, 0]) > 2 * (8 + 11)  # wider than the first guess


@settings(max_examples=50)
@given(st.lists(st.tuples(st.floats(0, 100), st.floats(0.01, 5)), min_size=1, max_size=60))
def test_a_histogram_is_ordered_and_keeps_the_mean(samples):
    dose_gy, mm3 = np.array(samples).T
    dvh = Dvh.of(dose_gy, mm3)
    doses_gy = [dvh.min_gy, *(dvh.dose_to_percent(percent) for percent in (99, 95, 5, 1)), dvh.max_gy]
    assert doses_gy == sorted(doses_gy)
    assert dvh.mean_gy == pytest.approx(np.average(dose_gy, weights=mm3))
    assert dvh.percent_at(50) == pytest.approx(100 * mm3[dose_gy >= 50].sum() / mm3.sum())
    assert dvh.dose_to_mm3(1000) == dvh.min_gy


def test_indices_of_targets_that_overlap_come_with_a_warning():
    protocol = Protocol((TargetGoals("PTV", 20.0), TargetGoals("Boost", 28.0)), style="radiosurgery")
    case = build_case(StructureSet((HEAD, BALL, ellipsoid("Boost", CENTRE_MM, 4))), protocol)
    assert any("'PTV' and 'Boost' overlap" in line for line in evaluate(case, cone(), all_structures=False).warnings)
