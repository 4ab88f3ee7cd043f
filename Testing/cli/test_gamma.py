"""--compare gives the gamma index, in the terminal, in JSON and in the report."""

import json
from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib.analysis.gamma import gamma_index
from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.planning.planner import result_of_plan
from GammaPlanLib.report.outputs import write_dose
from Testing.cli.cases import CENTRE_MM, PLAN, gammaplan, small_case

EVALUATE = ("evaluate", "case.seg.nrrd", "--protocol", "protocol.json", "--plan", "shots.json")
WIDE_PLAN = replace(PLAN, shots=(replace(PLAN.shots[0], sectors_mm=(16,) * 8),))


def summed_plainly(plan, reach_mm, spacing_mm):
    case, grid = small_case(), Grid.around(np.array([CENTRE_MM] * 2), spacing_mm, reach_mm)
    points_mm = grid.positions_mm(np.argwhere(np.ones(grid.shape)))
    return Volume(plain_sum_gy(plan, points_mm, case.outline.solid, case.machine).reshape(grid.shape), grid)


def test_the_pass_rate_follows_the_criteria(here):
    dose = summed_plainly(PLAN, 12, 1.5)
    write_dose(here / "theirs.nrrd", Volume(1.04 * dose.values, dose.grid))
    strict = json.loads(gammaplan(*EVALUATE, "--compare", "theirs.nrrd", "--json", "--no-report").out)["gamma"]
    assert strict["points"] == (dose.values >= 0.1 * dose.values.max()).sum()
    assert (strict["dose_percent"], strict["distance_mm"], strict["threshold_percent"]) == (2, 1, 10)
    assert 80 < strict["pass_percent"] < 100  # only the flat top is too far from its dose
    run = gammaplan(*EVALUATE, "--compare", "theirs.nrrd", "--gamma-dose", "5", "--out", "review")
    assert "Gamma index, 5 %/1 mm, global, above 10 %: 100.0 %" in run.out
    page = (here / "review/report.html").read_text(encoding="utf-8")
    assert "5 % / 1 mm" in page
    assert page.count("data:image/png") == 3


def test_a_plan_is_judged_down_to_the_threshold_also_beyond_its_own_grid():
    result, reference = result_of_plan(small_case(), WIDE_PLAN), summed_plainly(WIDE_PLAN, 36, 3)
    found = gamma_index(reference, result)
    judged_mm = reference.grid.positions_mm(np.argwhere(np.isfinite(found.map.values)))
    assert not result.dose.grid.covers(judged_mm).all()
    assert (found.outside_percent, found.pass_percent) == (0, 100)
    as_reference = gamma_index(result, result)
    assert len(as_reference.values) * as_reference.map.grid.voxel_mm3 == pytest.approx(27 * len(judged_mm), rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [(("--gamma-dose", "3"), "Add --compare"), (("--compare", "shots.json", "--gamma-distance", "0"), "from 0.05")],
)
def test_criteria_that_cannot_be_used_are_refused(here, options, message):
    run = gammaplan(*EVALUATE, *options)
    assert (run.status, message in run.err) == (2, True)
