"""The preview, against the plain sum of the shots and against the judge."""

from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib.evaluation.preview import Preview
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.planning.planner import result_of_plan
from Testing.cli.cases import CENTRE_MM, ORGAN, PLAN, TILTED, small_case


@pytest.mark.parametrize("frame", [None, TILTED])
def test_after_any_changes_the_preview_is_the_dose_of_the_shots_and_has_the_judge_s_figures(frame):
    case, plan = small_case(image_to_leksell=frame), replace(PLAN, image_to_leksell=frame)
    true_dose = result_of_plan(case, plan).dose
    before_gy, preview = true_dose.values.copy(), Preview(case, plan, case.targets[0], true_dose)
    random, shots = np.random.default_rng(3), list(plan.shots)
    for step in range(12):
        changed = Shot(CENTRE_MM + random.uniform(-2, 2, 3), random.choice([0, 4, 8, 16], 8), random.uniform(10, 30))
        shots[1:] = [[changed], [changed, changed], [*shots[1:], changed], shots[2:]][step % 4]
        preview.follow(shots)
    shots[0] = replace(shots[0], position_lps_mm=(16.0, -9.0, 6.5), seconds=95.0)
    preview.follow(shots)
    assert np.array_equal(true_dose.values, before_gy)

    plan = replace(plan, shots=tuple(shots))
    points_mm = CENTRE_MM + random.uniform(-8, 8, (300, 3))
    true_gy = plain_sum_gy(plan, points_mm, case.outline.solid, case.machine)
    assert preview.dose.at(points_mm) == pytest.approx(true_gy, abs=0.02 * 12)
    judged, figures = result_of_plan(case, plan).evaluation, preview.figures()
    organ = next(row for row in judged.structures if row.name == ORGAN)
    assert 20 < judged.targets[0].ptv_v95 < 99.9
    assert figures.coverage_percent == pytest.approx(judged.targets[0].ptv_v95, abs=1.5)
    assert figures.paddick_index == pytest.approx(judged.targets[0].paddick_index, abs=0.03)
    assert figures.organs_max_gy == ((ORGAN, pytest.approx(organ.max_gy, abs=0.02 * 12)),)


def test_an_isodose_that_leaves_the_preview_s_grid_has_no_paddick_index():
    case = small_case()
    preview = Preview(case, PLAN, case.targets[0], result_of_plan(case, PLAN).dose)
    preview.follow([Shot(CENTRE_MM, (16,) * 8, 900.0)])
    assert (preview.figures().coverage_percent, preview.figures().paddick_index) == (100, None)
