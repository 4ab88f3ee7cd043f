"""The released options, JSON keys and values. Add to these lists; never change or remove an entry."""

import json
import re
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from GammaPlanLib import api
from GammaPlanLib.cli.arguments import parser
from Testing.cli.cases import ORGAN, PLAN, PROTOCOL, TILTED, gammaplan, small_case, write_small_case

AS_OPTIONS = (
    "protocol ptv gtv margin prescription organ fractions style external split-lesions overlap-coverage max-beam-on "
    "dose-rate calibration-date treatment-date frame machine"
)
REVIEW = "compare setup-error systematic-error daily-error trials seed"
OPTIONS = {
    "demo": "out method",
    "structures": "json write-protocol",
    "plan": f"out method start {AS_OPTIONS} {REVIEW}",
    "explore": f"out along count {AS_OPTIONS}",
    "export": f"plan out {AS_OPTIONS} {REVIEW}",
    "dose": f"plan out spacing {AS_OPTIONS}",
    "evaluate": f"dose plan json out no-report {AS_OPTIONS} {REVIEW}",
}
KEYS = {
    "structures": "name volume_cc min_gy mean_gy max_gy d99_gy d95_gy d5_gy d1_gy d0.03cc_gy d1mm3_gy outside_percent",
    "goals": "structure measure relation limit value unit met note",
    "targets": "name prescription_gy volume_cc gtv_v100 gtv_v99 ptv_v100 ptv_v99 ptv_v95 max_gy homogeneity_index "
    "paddick_index gradient_index coverage_in_overlap coverage_outside_overlap overlap_percent isodose_percent "
    "v12gy_cc",
    "delivery": "shots shortest_s beam_on_min min_per_gy treatment_min",
}
PLAN_KEYS = (
    "format version fractions dose_rate_gy_per_min image_to_leksell shots disclaimer software method protocol machine "
    "machine_sha256 input_sha256 figures warnings"
)
FILES = "report.html plan.json dose.nrrd shots.csv dvh.csv rtdose.dcm rtstruct.dcm rtplan.dcm"


def missing(names, given):
    return set(names.split()) - set(given)


def first(rows):
    return rows[0] if isinstance(rows, list | tuple) else rows


@pytest.mark.parametrize("command", OPTIONS)
def test_each_command_keeps_its_options(command, capsys):
    with pytest.raises(SystemExit):
        parser().parse_args([command, "--help"])
    assert not missing(OPTIONS[command], re.findall(r"^  --([\w-]+)", capsys.readouterr().out, re.MULTILINE))


def test_the_printed_json_keeps_its_keys_and_the_command_its_statuses(tmp_path, monkeypatch):
    write_small_case(tmp_path)
    monkeypatch.chdir(tmp_path)
    evaluate = ["evaluate", "case.seg.nrrd", "--protocol", "protocol.json", "--plan", "shots.json", "--no-report"]
    run = gammaplan(*evaluate, "--json", "--compare", "shots.json", "--trials", 10)
    printed = json.loads(run.out)
    assert (run.status, printed["met"], printed["warnings"]) == (0, True, [])
    assert not any(missing(names, first(printed[key])) for key, names in KEYS.items())
    assert not missing("met goals targets delivery", printed["compared"])
    assert not missing("systematic_mm daily_mm trials seed goals all_hold_percent", printed["setup_error"])
    assert not missing("goal chance_percent median pessimistic", printed["setup_error"]["goals"][0])
    assert [goal["measure"] for goal in printed["goals"]] == ["V100", "V95", "D1mm³", "Shortest shot"]
    assert [gammaplan(*evaluate, "--organ", f"{ORGAN}={limit}").status for limit in (1, -1)] == [3, 2]


def test_a_result_keeps_its_attributes_and_its_files(tmp_path):
    result = api.result_of_plan(small_case(), PLAN)
    assert not missing("case plan dose evaluation method isocentres conflicts warnings", dir(result))
    assert not missing("protocol structure_set warnings", dir(result.case))
    for key, names in KEYS.items():
        assert not missing(names.replace("d0.03", "d003"), dir(first(getattr(result.evaluation, key))))
    api.write_outputs(result, tmp_path)
    assert not missing(FILES, [path.name for path in tmp_path.iterdir()])
    assert not missing(PLAN_KEYS, json.loads((tmp_path / "plan.json").read_bytes()))


def test_numpy_values_and_lists_stand_for_plain_values_and_tuples():
    target = api.TargetGoals(np.str_("PTV"), np.float32(12), "GTV", split_lesions=np.False_)
    organ = api.OrganLimits(ORGAN, np.int64(24), dose_to_volume=[])
    assert api.Protocol([target], [organ], "homogeneous", np.int64(2), "Skull") == PROTOCOL
    shot = api.Shot(np.array([1, 2, 3]), np.full(8, 8.0), np.array(2.5))
    plan = api.Plan([shot], 2.0, np.float32(3.5), np.array(TILTED))
    assert (plan.shots, plan.fractions) == ((api.Shot((1, 2, 3), (8,) * 8, 2.5),), 2)
    np.testing.assert_allclose(plan.image_to_leksell, TILTED, atol=1e-12)
    assert replace(PROTOCOL, treatment_date=np.datetime64("2025-03-14")).treatment_date == date(2025, 3, 14)
