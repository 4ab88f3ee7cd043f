"""Both scorers on cases with known answers."""

import json

import nrrd
import numpy as np
import pytest

from Testing.benchmarks.generators.atlas import Grid
from Testing.benchmarks.generators.case_files import radiosurgery, target, write_case, write_json
from Testing.benchmarks.scorers import score_plan
from Testing.benchmarks.scorers.command import CannotJudge
from Testing.support import ROOT


def written(folder, step_mm, head_mm, ptv_mm, protocol):
    """Two balls round the origin, and a plan of one minute with all sectors at 16 mm. Returns each voxel's radius."""
    half = round(head_mm / step_mm) + 1
    grid = Grid((-half * step_mm,) * 3, step_mm, (2 * half + 1,) * 3)
    radius_mm = np.linalg.norm(grid.positions_mm(tuple(map(slice, grid.shape))), axis=-1)
    write_case(folder, grid, {"Skull": radius_mm <= head_mm, "PTV": radius_mm <= ptv_mm}, protocol)
    plan = {
        "fractions": 1,
        "dose_rate_gy_per_min": 3.0,
        "machine": json.loads((ROOT / "GammaPlanLib/physics/perfexion.json").read_text(encoding="utf-8")),
        "shots": [{"position_lps_mm": [0, 0, 0], "sectors_mm": [16] * 8, "seconds": 60}],
    }
    write_json(folder / "plan.json", plan)
    return radius_mm


def test_the_calibration_shot_gives_the_calibration_rate_and_a_goal_over_it_is_missed(tmp_path):
    pytest.importorskip("numba")
    from Testing.benchmarks.scorers.score_goals import score

    goals = ["Mean[Gy] >= 2.9", "Mean[Gy] >= 3.1"]
    written(tmp_path, 2.0, 80, 1, radiosurgery([target("PTV", 2.5, goals=goals)]))
    scored = score(tmp_path, tmp_path / "plan.json")
    assert scored["goals"][0]["value"] == pytest.approx(3.0, rel=0.005)
    assert [goal["goal"] for goal in scored["goals"] if not goal["met"]] == goals[1:]
    assert not scored["met"]

    write_json(tmp_path / "protocol.json", radiosurgery([target("PTV", 2.5, margin_mm=1)]))
    with pytest.raises(CannotJudge, match="margin_mm"):
        score(tmp_path, tmp_path / "plan.json")


@pytest.mark.parametrize(("ptv_mm", "is_met"), [(5, True), (7, False)])
def test_a_cone_of_dose_has_the_indices_of_its_spheres(tmp_path, ptv_mm, is_met):
    """12 Gy reach 6 mm from the centre, and 6 Gy reach 9 mm."""
    radius_mm = written(tmp_path, 0.5, 12, ptv_mm, radiosurgery([target("PTV", 12)]))
    header = {"space": "left-posterior-superior", "space origin": [-12.5] * 3, "space directions": 0.5 * np.eye(3)}
    nrrd.write(str(tmp_path / "dose.nrrd"), np.maximum(24 - 2 * radius_mm, 0), header)
    scored = score_plan.score(tmp_path, tmp_path)
    (figures,) = scored["targets"]
    assert figures["paddick"] == pytest.approx(min(ptv_mm / 6, 6 / ptv_mm) ** 3, rel=0.02)
    assert figures["gi"] == pytest.approx((9 / 6) ** 3, rel=0.02)
    assert scored["met"] == is_met
