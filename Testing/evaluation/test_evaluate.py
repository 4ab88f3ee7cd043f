"""Figures of doses whose isodoses are known in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from GammaPlanLib.anatomy.combined import union
from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import DoseToVolume, OrganLimits, Protocol, TargetGoals
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.evaluate import evaluate, evaluate_structures
from GammaPlanLib.evaluation.figures import reasons_for_dashes
from GammaPlanLib.evaluation.plan_dose import plan_dose
from GammaPlanLib.evaluation.queries import metric
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.planning.planner import result_of_dose
from GammaPlanLib.support.errors import InputError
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
    evaluation = evaluate(case_of(), cone(half_mm=11))
    (figures,) = evaluation.targets
    assert any("cuts through isodoses" in warning for warning in evaluation.warnings)
    assert (figures.gradient_index, figures.v12gy_cc, evaluation.healthy.v12gy_cc) == (None, None, None)
    assert figures.paddick_index == pytest.approx((8 / 9) ** 3, abs=0.011)


def test_v95_and_d95_of_a_ball_in_a_cone():
    case = build_case(StructureSet((HEAD, BALL)), Protocol((TargetGoals("PTV", 25.0),), style="homogeneous"))
    evaluation = evaluate(case, cone(0.5), all_structures=False)
    (figures,), (row,) = evaluation.targets, evaluation.structures
    v95 = 100 * 4 / 3 * np.pi * ((38 - 0.95 * 25) / 2) ** 3 / BALL.shape.volume_mm3
    assert figures.ptv_v95 == pytest.approx(v95, abs=0.3)
    assert [goal.value for goal in evaluation.goals if goal.measure == "V95"] == [figures.ptv_v95]
    for dose_gy, share in ((row.d95_gy, 0.95), (row.d5_gy, 0.05), (figures.d50_gy, 0.5), (figures.near_max_gy, 0.02)):
        assert dose_gy == pytest.approx(38 - 2 * 8 * share ** (1 / 3), abs=0.07)


def test_selectivity_efficiency_and_healthy_tissue_in_a_cone():
    def integral_gy_mm3(radius_mm):
        return 4 * np.pi * (38 * radius_mm**3 / 3 - 2 * radius_mm**4 / 4)

    brain = ellipsoid("Brain", CENTRE_MM, 16)
    evaluation = evaluate(case_of(brain), cone(0.5))
    (figures,), healthy = evaluation.targets, evaluation.healthy
    assert figures.selectivity == pytest.approx((8 / 9) ** 3, abs=0.006)
    assert figures.efficiency_index == pytest.approx(integral_gy_mm3(8) / integral_gy_mm3(14), abs=0.003)
    assert figures.hottest_lps_mm == pytest.approx(CENTRE_MM, abs=0.05)
    assert healthy.v12gy_cc == pytest.approx(4 / 3 * np.pi * (1.3**3 - 0.8**3), rel=0.01)
    mean_gy = (integral_gy_mm3(16) - integral_gy_mm3(8)) / (4 / 3 * np.pi * (16**3 - 8**3))
    assert (healthy.structure, healthy.mean_gy) == ("Brain", pytest.approx(mean_gy, rel=0.005))


@pytest.mark.parametrize("value_gy", [60.0, 0.0])
def test_one_odd_voxel_in_a_large_structure_is_found(value_gy):
    grid = Grid.around(HEAD.shape.bounds_mm, 1.5, 2)
    values = np.full(grid.shape, 10.0, np.float32)
    values[41, 77, 58] = value_gy
    (row,) = evaluate_structures(StructureSet((HEAD,)), Volume(values, grid)).structures
    assert (row.min_gy, row.max_gy) == pytest.approx(sorted([10, value_gy]), abs=0.3)
    assert row.dvh.percent_at(10) == pytest.approx(100, abs=0.01)


def test_extremes_are_those_of_the_closed_shape():
    box = VoxelShape(np.ones((20, 30, 10), bool), Grid((20, 30, 10), np.array([0.5, 0.5, 1.5]), np.diag([1.0, 1, 3])))
    grid = Grid.around(box.bounds_mm, 2.0, 4)
    ramp = 20 + grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1)) @ [1.0, -0.5, 0.25]
    (row,) = evaluate_structures(StructureSet((Structure("Box", box),)), Volume(ramp, grid)).structures
    assert (row.min_gy, row.max_gy) == pytest.approx((20 - 15, 20 + 20 + 7.5), abs=0.005)
    assert row.hottest_lps_mm == pytest.approx((20, 0, 30), abs=0.01)


def test_figures_with_no_meaning_are_dashes_with_a_reason():
    speck = ellipsoid("Speck", CENTRE_MM, 1.3, 0.25)
    evaluation = evaluate(case_of(speck, prescription_gy=37.0), cone(0.5))
    (figures,), row = evaluation.targets, next(row for row in evaluation.structures if row.name == "Speck")
    assert (figures.gradient_index, row.d003cc_gy) == (None, None)
    assert "Hardly any volume gets 37 Gy" in reasons_for_dashes([figures], ["gradient_index"])[0]
    assert reasons_for_dashes([row], ["d003cc_gy"]) == ["Speck: No D0.03cc. The structure is smaller than 0.03 cc."]
    assert row.d1mm3_gy > 36
    (unreached,) = evaluate(case_of(prescription_gy=50.0), cone(), all_structures=False).targets
    assert (unreached.paddick_index, unreached.gradient_index, unreached.ptv_v100) == (None, None, 0)


def test_a_piece_that_misses_the_goal_which_the_whole_meets_is_named():
    speck = ellipsoid("Speck", CENTRE_MM + np.array([13, 0, 0]), 1.5)
    both = Structure("PTV", union([BALL.shape, speck.shape]))
    case = build_case(StructureSet((HEAD, both)), Protocol((TargetGoals("PTV", 20.0),), style="radiosurgery"))
    evaluation = evaluate(case, cone(), all_structures=False)
    assert evaluation.met
    assert [piece.coverage_percent for piece in evaluation.targets[0].pieces] == [100, 0]
    assert "1 of its 2 pieces misses it: 0.0154 cc at (34, -13, 8) mm has 0.00 %" in evaluation.warnings[0]


def test_any_metric_of_any_structure():
    result = result_of_dose(case_of(ellipsoid("Shell", CENTRE_MM, 15)), cone(0.5))
    assert metric(result, "shell", "V12Gy[cc]") == pytest.approx(4 / 3 * np.pi * 1.3**3, rel=0.005)
    assert metric(result, "PTV", "V130%[%]") == pytest.approx(100 * (6 / 8) ** 3, abs=0.5)
    for name, wanted, why in (("Skull", "Max[Gy]", "beyond"), ("PTV", "D5cc[Gy]", "smaller"), ("PTV", "D5", "unit")):
        with pytest.raises(InputError, match=why):
            metric(result, name, wanted)


def test_an_eye_beyond_the_grid_gets_the_dose_of_the_shots():
    eye = ellipsoid("Eye", (25, -68, 20), 9, 1.0)
    case = case_of(eye)
    plan = case.plan_of((Shot(tuple(CENTRE_MM), (16,) * 8, 600.0),))
    dose = plan_dose(case, plan)
    points_mm = eye.shape.samples(4000).points_mm
    evaluation = evaluate(case, dose, plan)
    row = next(row for row in evaluation.structures if row.name == "Eye")
    assert not dose.grid.covers(points_mm).any()
    assert row.mean_gy == pytest.approx(plain_sum_gy(plan, points_mm, HEAD.shape, case.machine).mean(), rel=0.01)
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
    evaluation = evaluate(case, cone(), all_structures=False)
    assert any("'PTV' and 'Boost' overlap" in line for line in evaluation.warnings)
    assert [figures.paddick_index for figures in evaluation.targets] == [pytest.approx((8 / 9) ** 3, abs=0.011), None]
