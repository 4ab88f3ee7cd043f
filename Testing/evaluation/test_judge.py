"""The figures of shots: against the plain sum, and what must hold for any shots and shapes."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from GammaPlanLib.anatomy.cells import CellTree
from GammaPlanLib.anatomy.combined import intersection
from GammaPlanLib.anatomy.contours.assembly import Roi, structures_from_contours
from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.evaluation import refinement
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.earlier_dose import earlier_on_grid
from GammaPlanLib.evaluation.evaluate import evaluate
from GammaPlanLib.evaluation.judge import Judge
from GammaPlanLib.evaluation.plan_dose import engine_of
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.planning.planner import result_of_plan
from Testing.support import ellipsoid

HEAD = ellipsoid("Skull", (0, 0, 0), (70, 85, 70), 2.0)
CENTRE_MM = np.array([20.0, -12.0, 9.0])
PTV = ellipsoid("PTV", CENTRE_MM, (4, 5, 3.5))
NERVE = ellipsoid("Nerve", CENTRE_MM + np.array([8, 0, 0]), (2, 8, 2))


def case_of(*others, targets=("PTV",), organs=(), earlier=()):
    protocol = Protocol(tuple(TargetGoals(name, 14.0) for name in targets), organs, "radiosurgery", external="Skull")
    return build_case(StructureSet((HEAD, PTV, *others)), protocol, earlier=earlier)


def random_plan(random, count=3):
    places_mm, sectors_mm = random.normal(CENTRE_MM, 2, (count, 3)), random.choice([4, 4, 8, 8, 16], (count, 8))
    shots = (
        Shot(tuple(place), tuple(sizes), random.uniform(150, 250))
        for place, sizes in zip(places_mm, sectors_mm, strict=True)
    )
    return Plan(tuple(shots), 1, 3.0)


def contoured_ball(name, centre_mm, radius_mm):
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    heights_mm = np.arange(0.3 - radius_mm, radius_mm, 1.25)
    loops_mm = [centre_mm + np.sqrt(radius_mm**2 - z**2) * circle + (0, 0, z) for z in heights_mm]
    return structures_from_contours([Roi(name=name, number=1, loops_mm=loops_mm)])[0]


def rows_of(case, plan):
    return {row.name: row for row in result_of_plan(case, plan).evaluation.structures}


@pytest.mark.parametrize("seed", range(3))
def test_a_maximum_is_never_under_that_of_a_part(seed):
    random = np.random.default_rng(seed)
    large = ellipsoid("Large", CENTRE_MM + random.normal(0, 12, 3), random.uniform(15, 25, 3), 1.0)
    drawn = contoured_ball("Drawn", random.normal(CENTRE_MM, 3), 9.0)
    parts = [Structure(f"Part {n}", intersection(large.shape, [s.shape])) for n, s in enumerate((drawn, PTV))]
    rows = rows_of(case_of(large, drawn, *parts), random_plan(random))
    inside = [(name, "Skull") for name in rows] + [("Part 0", "Large"), ("Part 0", "Drawn"), ("Part 1", "Large")]
    for part, whole in inside:
        assert rows[whole].max_gy >= 0.999 * (rows[part].max_gy or 0), (part, whole)


@pytest.mark.parametrize("seed", range(2))
def test_a_distant_lesion_with_no_shots_changes_no_figure_of_another(seed):
    random = np.random.default_rng(seed)
    plan, distant = random_plan(random), ellipsoid("Distant", random.normal((-35, 35, -20), 4), 1.5)
    alone, beside = (
        result_of_plan(case_of(distant, targets=targets), plan).evaluation.targets[0]
        for targets in (("PTV",), ("PTV", "Distant"))
    )
    figures = {key: value for key, value in asdict(alone).items() if isinstance(value, float)}
    assert {key: getattr(beside, key) for key in figures} == pytest.approx(figures, rel=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_figures_are_those_of_the_plain_sum(seed):
    random = np.random.default_rng(seed)
    frame = np.eye(4)
    frame[:3, :3] = np.diag([1, -1, -1]) @ Rotation.from_rotvec(random.normal(0, 0.1, 3)).as_matrix()
    plan = replace(random_plan(random, 2), image_to_leksell=tuple(map(tuple, frame)))
    others = (contoured_ball("Near", CENTRE_MM + 3, 4.0), ellipsoid("Eye", (-25, 55, random.uniform(-20, 0)), 8, 1.0))
    case = case_of(*others)
    rows = rows_of(case, plan)
    for structure in others:
        samples, row = structure.shape.samples(6000), rows[structure.name]
        plain = Dvh.of(plain_sum_gy(plan, samples.points_mm, HEAD.shape, case.machine, 1.0), samples.mm3)
        assert row.mean_gy == pytest.approx(plain.mean_gy, rel=0.01)
        assert (row.d5_gy, row.d95_gy) == pytest.approx([plain.dose_to_percent(p) for p in (5, 95)], 0.015, 0.01)
        at_hottest_gy = plain_sum_gy(plan, np.array([row.hottest_lps_mm]), HEAD.shape, case.machine)[0]
        assert row.max_gy == pytest.approx(at_hottest_gy, rel=0.005)
        assert row.max_gy > 0.995 * plain.max_gy


def test_finer_cells_change_the_figures_no_more(monkeypatch):
    case, plan = case_of(), random_plan(np.random.default_rng(5))
    usual = evaluate(case, None, plan, all_structures=False).targets[0]
    for name, finer in (("STEEP", 0.2), ("AT_EDGE", 0.06), ("CELLS_IN_REST", 1000), ("FINEST_MM", 0.1)):
        monkeypatch.setattr(refinement, name, finer)
    fine = evaluate(case, None, plan, all_structures=False).targets[0]
    assert 50 < fine.ptv_v100 < 100
    for key in ("ptv_v100", "paddick_index", "gradient_index", "v12gy_cc", "near_min_gy", "max_gy"):
        assert getattr(usual, key) == pytest.approx(getattr(fine, key), rel=0.004), key


def test_a_rough_judgement_is_close_and_is_never_reported():
    case, plan = case_of(NERVE, organs=(OrganLimits("Nerve", max_gy=8.0),)), random_plan(np.random.default_rng(1))
    rough, true = (Judge(case).judged(plan, rough) for rough in (True, False))
    assert [v.value for v in rough.verdicts] == pytest.approx([v.value for v in true.verdicts], rel=0.015)
    assert evaluate(case, None, plan, all_structures=False, judgement=rough).goals == true.verdicts != rough.verdicts


def test_the_dose_between_two_lesions_is_shared_at_the_midplane():
    """Twins in mirrored doses get the same, and together all of it."""
    twins = [ellipsoid(name, (side * 7, 0.25, 0.25), 3) for name, side in (("Left", 1), ("Right", -1))]
    shots = tuple(Shot((side * 7.0, 0.0, 0.0), (8,) * 8, 450.0) for side in (1, -1))
    evaluation = result_of_plan(case_of(*twins, targets=("Left", "Right")), Plan(shots, 1, 3.0)).evaluation
    (left, right), head = evaluation.targets, evaluation.structures[0]
    assert left.gradient_index == pytest.approx(right.gradient_index, rel=0.01)
    assert left.v12gy_cc + right.v12gy_cc == pytest.approx(head.dvh.mm3_at(12) / 1000, rel=0.01)
    assert (left.shots, left.beam_on_min) == (1, 7.5)


def test_a_structure_that_sticks_out_of_the_head_is_tissue_even_if_it_has_no_limit():
    ear, plan = ellipsoid("Ear", (76, 0, 0), 9), Plan((Shot((64.0, 0.0, 0.0), (16,) * 8, 300.0),), 1, 3.0)
    case = case_of(ear)
    true_gy = engine_of(case).beams(plan).at(ear.shape.samples(20_000).points_mm)
    assert rows_of(case, plan)["Ear"].mean_gy == pytest.approx(true_gy.mean(), rel=0.01)


def test_organs_are_judged_on_the_sum_and_targets_on_the_new_dose():
    """The earlier plan was made on another image, which is turned and shifted against the present one."""
    random, organs = np.random.default_rng(2), (OrganLimits("Nerve", mean_gy=5.0),)
    plan, old = random_plan(random), random_plan(random)
    to_present = np.eye(4)
    to_present[:3, :3], to_present[:3, 3] = Rotation.from_euler("z", 90, degrees=True).as_matrix(), (5, -3, 2)
    places_mm = (np.array([shot.position_lps_mm for shot in old.shots]) - to_present[:3, 3]) @ to_present[:3, :3]
    turn = 2 if case_of().machine.sectors_rise_to_left else -2
    as_it_was = [
        Shot(tuple(p), tuple(np.roll(s.sectors_mm, -turn)), s.seconds)
        for p, s in zip(places_mm, old.shots, strict=True)
    ]
    treatment = EarlierTreatment(replace(old, shots=tuple(as_it_was)), 0.5, tuple(map(tuple, to_present)))
    case = case_of(NERVE, organs=organs, earlier=[treatment])
    new, earlier = (evaluate(case_of(NERVE, organs=organs), None, one, all_structures=False) for one in (plan, old))
    both = evaluate(case, None, plan, all_structures=False)
    (_, row), (_, alone), (_, before) = both.structures, new.structures, earlier.structures
    assert both.goals[:2] == new.goals[:2]
    assert (row.mean_gy, row.earlier.max_gy) == pytest.approx((alone.mean_gy, before.max_gy / 2), rel=0.003)
    assert both.goals[2].value == row.summed.mean_gy == pytest.approx(alone.mean_gy + before.mean_gy / 2, rel=0.003)
    assert both.goals[2].basis == "with the earlier dose"
    picture = earlier_on_grid(case, Grid.around(NERVE.shape.bounds_mm, 0.5))
    assert picture.at(NERVE.shape.samples().points_mm).mean() == pytest.approx(before.mean_gy / 2, rel=0.01)


def test_an_organ_beyond_an_earlier_doses_grid_cannot_be_judged():
    grid = Grid.around(NERVE.shape.bounds_mm - (0, 6, 0), 1.0, 1.0)
    earlier = [EarlierTreatment(Volume(np.ones(grid.shape), grid))]
    case = case_of(NERVE, organs=(OrganLimits("Nerve", mean_gy=90.0),), earlier=earlier)
    evaluation = evaluate(case, None, random_plan(np.random.default_rng(0)), all_structures=False)
    assert not evaluation.goals[2].met
    assert evaluation.goals[2].note.startswith("Cannot be judged")
    assert "earlier dose does not hold all of" in evaluation.warnings[0]


@pytest.mark.parametrize("shape", [PTV.shape, contoured_ball("Ball", CENTRE_MM, 4.0).shape])
def test_cells_keep_the_volume_and_the_centroid_at_every_size(shape):
    tree = CellTree(shape)
    cells, centroid_mm = tree.top, shape.samples().points_mm.mean(axis=0)
    while cells.size_mm > 0.12:
        cells = tree.halved(cells)
        assert cells.mm3.sum() == pytest.approx(shape.volume_mm3, rel=0.003)
        assert np.average(cells.centres_mm, 0, cells.mm3) == pytest.approx(centroid_mm, abs=0.02)


@pytest.mark.parametrize("shots", [(), (Shot((0.0, 0.0, 0.0), (8,) * 8, 0.0),)])
def test_a_plan_that_gives_no_dose_has_dashes_and_misses(shots):
    evaluation = result_of_plan(case_of(NERVE, targets=("PTV", "Nerve")), Plan(shots, 1, 3.0)).evaluation
    figures = evaluation.targets[0]
    assert (figures.max_gy, figures.ptv_v100) == pytest.approx((0, 0), abs=1e-6)
    assert (figures.paddick_index, figures.gradient_index, figures.isodose_percent) == (None, None, None)
    assert not evaluation.met


def test_a_point_target_has_a_maximum_and_no_coverage():
    point = TargetGoals("Nerve root", 80.0, prescribed_to="maximum", point_lps_mm=tuple(CENTRE_MM))
    case = build_case(StructureSet((HEAD,)), Protocol((point,), style="radiosurgery"))
    plan = Plan((Shot(tuple(CENTRE_MM), (4,) * 8, 1800.0),), 1, 3.0)
    (figures,) = result_of_plan(case, plan).evaluation.targets
    assert figures.max_gy == pytest.approx(plain_sum_gy(plan, CENTRE_MM[None], HEAD.shape, case.machine)[0], rel=0.003)
    assert (figures.ptv_v100, figures.paddick_index, figures.d50_gy) == (None, None, None)


def test_the_narrow_beams_of_one_shot_do_not_bias_the_mean_of_the_head():
    plan, case = Plan((Shot(tuple(CENTRE_MM), (4,) * 8, 1800.0),), 1, 3.0), case_of()
    engine, points_mm = engine_of(case), HEAD.shape.samples(250_000).points_mm
    mean_gy = engine.beams(plan).at(points_mm).mean()
    assert Judge(case, engine).judged(plan).sampled(HEAD.shape).dvh.mean_gy == pytest.approx(mean_gy, rel=0.015)


@pytest.mark.parametrize("offset_mm", [(-35, -40, 25), (-55, 30, 20)])
def test_an_eye_far_from_one_strong_shot_has_the_histogram_of_the_plain_sum(offset_mm):
    eye = ellipsoid("Eye", CENTRE_MM + offset_mm, (9, 9, 9), 1.0)
    case, plan = case_of(eye), Plan((Shot(tuple(CENTRE_MM), (4,) * 8, 2000.0),), 1, 3.0)
    found = Judge(case).judged(plan).sampled(eye.solid).dvh
    samples = eye.solid.samples(30_000)
    true = Dvh.of(plain_sum_gy(plan, samples.points_mm, HEAD.solid, case.machine), samples.mm3)
    assert true.max_gy > 0.7  # beams cross it
    assert found.dose_to_mm3(35) == pytest.approx(true.dose_to_mm3(35), rel=0.015)
    assert found.mean_gy == pytest.approx(true.mean_gy, abs=0.003)
    for percent in (20, 50, 99):
        assert found.dose_to_percent(percent) == pytest.approx(true.dose_to_percent(percent), abs=0.01)
