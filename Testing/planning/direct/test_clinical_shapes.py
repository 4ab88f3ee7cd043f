"""The whole command on real shapes, judged by the independent scorer and by the plain sum."""

from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib.api import build_case, plan_case, read_protocol, result_of_dose
from GammaPlanLib.cli.main import main
from GammaPlanLib.formats.inputs import read_dose, read_structures
from GammaPlanLib.formats.text.plan_file import read_plan
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from Testing.benchmarks.scorers import score_plan
from Testing.support import shared


def test_a_goal_of_the_whole_target_is_met_beside_an_organ_that_has_room():
    case = shared("data/vs-cohort/vs012")
    protocol = read_protocol(case / "protocol.json")
    protocol = replace(protocol, targets=(replace(protocol.targets[0], ptv_v100_percent=100.0),))
    result = plan_case(build_case(read_structures(case / "RTSS.dcm"), protocol))
    assert result.evaluation.met, result.conflicts


@pytest.mark.parametrize(
    ("folder", "file", "outline", "worst"),
    [
        ("paper-cases/case5", "structures.seg.nrrd", "Skull", {"hi": 1.15, "paddick": 0.85, "min_per_gy": 4.3}),
        ("vs-cohort/vs012", "RTSS.dcm", "*Skull", {"hi": 2.5, "paddick": 0.85, "min_per_gy": 3.0}),
    ],
)
def test_every_goal_is_met_and_the_figures_are_the_scorers(tmp_path, folder, file, outline, worst):
    case = shared(f"data/{folder}")
    assert main(["plan", str(case / file), "--protocol", str(case / "protocol.json"), "--out", str(tmp_path)]) == 0
    score = score_plan.score(case, tmp_path)
    (judged,) = score["targets"]
    assert score["met"]
    assert judged["hi"] <= worst["hi"]
    assert judged["paddick"] >= worst["paddick"]
    assert score["min_per_gy"] <= worst["min_per_gy"]

    # This scorer reads the written dose, so it is set beside our figures of that same dose.
    structure_set, (dose, _) = read_structures(case / file), read_dose(tmp_path / "dose.nrrd")
    of_dose = result_of_dose(build_case(structure_set, read_protocol(case / "protocol.json")), dose)
    own = vars(of_dose.evaluation.targets[0])
    for key in ("gtv_v100", "ptv_v100", "ptv_v95"):
        assert own[key] == pytest.approx(judged[key], abs=0.5)
    assert (own["homogeneity_index"], own["paddick_index"]) == pytest.approx(
        (judged["hi"], judged["paddick"]), abs=0.01
    )

    index = np.random.default_rng(0).integers(0, dose.grid.shape, (500, 3))
    hot = np.argwhere(dose.values > own["prescription_gy"] / 2)
    index = np.vstack([index, hot[:: len(hot) // 500]])
    head = structure_set.find(outline).shape
    exact_gy = plain_sum_gy(
        read_plan(tmp_path / "plan.json"), dose.grid.positions_mm(index), head, default_machine(), 0.5
    )
    assert np.abs(dose.values[tuple(index.T)] - exact_gy).max() < 0.015 * own["prescription_gy"]
