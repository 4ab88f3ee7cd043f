"""BED through the command."""

import json
from dataclasses import replace

import nrrd
import numpy as np
import pytest

from GammaPlanLib import api
from GammaPlanLib.formats.text.plan_file import plan_to_dict
from Testing.cli.cases import PLAN, gammaplan, small_case, write_small_case


@pytest.fixture
def given(tmp_path, monkeypatch):
    write_small_case(tmp_path)
    monkeypatch.chdir(tmp_path)
    return "case.seg.nrrd", "--protocol", "protocol.json"


def test_a_bed_file_holds_what_python_gives_and_never_passes_for_a_dose(given):
    options = ("--bed", "--alpha-beta", 3, "--fast-half-time", 2, "--slow-half-time", 60, "--slow-weight", 0.5)
    run = gammaplan("dose", *given, "--plan", "shots.json", "--out", "dose.nrrd", *options, "--move-seconds", 100)
    assert (run.status, run.err) == (0, "")
    values, header = nrrd.read("dose.nrrd")
    bed = api.bed_of(api.result_of_plan(small_case(move_seconds=100.0), PLAN), api.BedParameters(3, 2, 60, 0.5))
    np.testing.assert_allclose(values, bed.volume.values, rtol=2e-3, atol=0.01)
    assert header["BedParameters"] == "alpha/beta 3 Gy, repair half-times 2 and 60 min, c 0.5, 100 s between shots"
    with_plan = ("--plan", "shots.json")
    for use in (("--dose",), (*with_plan, "--compare"), (*with_plan, "--earlier")):
        run = gammaplan("evaluate", *given, *use, "dose.nrrd")
        assert run.status == 2
        assert "BED" in run.err


def test_export_reorders_the_shots_and_reports_their_bed(given, tmp_path):
    first = PLAN.shots[0]
    shots = (first, replace(first, position_lps_mm=(20.0, -9.0, 6.0), seconds=900.0), replace(first, seconds=100.0))
    (tmp_path / "three.json").write_text(json.dumps(plan_to_dict(replace(PLAN, shots=shots))))
    run = gammaplan("export", *given, "--plan", "three.json", "--out", "out", "--order-for-bed", "--bed")
    assert "reordered" in run.out
    written = api.read_plan("out/plan.json").shots
    assert set(written) == set(shots)
    assert written[1] != shots[1]
    figures = json.loads(gammaplan("evaluate", *given, "--plan", "out/plan.json", "--bed", "--json").out)["bed"]
    assert figures["alpha_beta_gy"] == 2.47
    mean_gy = f"{figures['structures'][0]['bed_mean_gy']:.1f}"
    assert mean_gy in run.out
    assert f"<td>{mean_gy}</td>" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (("dose", "--plan", "shots.json", "--out", "new.nrrd", "--alpha-beta", 3), "Add --bed"),
        (("dose", "--plan", "shots.json", "--out", "new.nrrd", "--bed", "--alpha-beta", -3), "must be a number"),
        (("evaluate", "--dose", "any.nrrd", "--bed"), "Give --plan"),
    ],
)
def test_options_that_cannot_be_followed_are_refused(given, tmp_path, arguments, remedy):
    run = gammaplan(arguments[0], *given, *arguments[1:])
    assert (run.status, remedy in run.err, (tmp_path / "new.nrrd").exists()) == (2, True, False)
