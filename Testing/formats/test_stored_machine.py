"""Which machine computes a stored plan, in Python and in the command."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib import api
from GammaPlanLib.case.machines import case_for_compared, case_for_plan, case_for_start
from GammaPlanLib.physics.machine import default_machine, earlier_machines
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.report.sections.record import result_record
from Testing.cli.cases import gammaplan, small_case, write_small_case
from Testing.support import ROOT

RELEASED_PLAN = ROOT / "Testing/formats/version_1/plan.json"
POINTS_MM = np.array([[14, -9, 6], [14, -9, 13], [14, -9, -12], [-10, 0, -25.0]])
RELEASED_GY = [19.90937, 3.18955, 0.095787, 0.221039]  # at those points, by the plain sum of the first release
FIRST, PRESENT = earlier_machines()[0], default_machine()
OURS = replace(PRESENT, name="Ours", sectors_rise_to_left=False)


def gy_of(result):
    return plain_sum_gy(result.plan, POINTS_MM, result.case.outline.solid, result.case.machine)


def test_in_python_a_plan_of_the_release_keeps_its_dose_and_only_the_report_tells():
    result = api.result_of_plan(small_case(), api.read_plan(RELEASED_PLAN))
    assert gy_of(result) == pytest.approx(RELEASED_GY, rel=1e-4)
    assert not [warning for warning in result.warnings if "machine" in warning]
    assert "An earlier model was used" in result_record(result, "")


def test_a_plan_with_no_record_gets_the_corrected_dose():
    result = api.result_of_plan(small_case(), replace(api.read_plan(RELEASED_PLAN), machine=None))
    assert result.case.machine == PRESENT
    assert gy_of(result)[2] > 1.04 * RELEASED_GY[2]
    assert "earlier model" not in result_record(result, "")


def test_in_the_command_a_plan_of_the_release_keeps_its_machine_when_it_is_written_again(tmp_path, monkeypatch):
    write_small_case(tmp_path)
    monkeypatch.chdir(tmp_path)
    shutil.copy(RELEASED_PLAN, "old.json")
    run = gammaplan("export", "case.seg.nrrd", "--plan", "old.json", "--out", "again")
    assert "machine" not in run.err
    old, new = (json.loads((tmp_path / name).read_text(encoding="utf-8")) for name in ("old.json", "again/plan.json"))
    assert [new[key] for key in ("shots", "machine", "machine_sha256")] == [
        old[key] for key in ("shots", "machine", "machine_sha256")
    ]
    assert api.read_dose("again/dose.nrrd")[0].at(POINTS_MM[:1]) == pytest.approx(RELEASED_GY[:1], rel=0.003)


@pytest.mark.parametrize(
    ("rule", "given", "recorded", "used", "warning"),
    [
        (case_for_plan, None, OURS, OURS, "records its own machine numbers"),
        (case_for_plan, PRESENT, FIRST, PRESENT, "made with other machine numbers"),
        (case_for_plan, OURS, None, OURS, None),
        (case_for_start, None, FIRST, PRESENT, None),
        (case_for_start, None, OURS, OURS, "records its own machine numbers"),
        (case_for_start, FIRST, FIRST, FIRST, None),
        (case_for_compared, None, FIRST, FIRST, None),
        (case_for_compared, OURS, PRESENT, PRESENT, "other machine numbers that it records"),
    ],
)
def test_the_users_choice_comes_first_then_the_record_then_the_bundled_machine(rule, given, recorded, used, warning):
    case = replace(small_case(), warnings=(), machine=given or PRESENT, machine_given=given is not None)
    settled = rule(case, recorded)
    assert settled.machine == used
    assert [warning in text for text in settled.warnings] == [True] * bool(warning)
    assert rule(settled, recorded).warnings == settled.warnings


def test_a_compared_plan_with_no_record_does_not_inherit_an_earlier_model():
    assert case_for_compared(case_for_plan(small_case(), FIRST), None).machine == PRESENT
