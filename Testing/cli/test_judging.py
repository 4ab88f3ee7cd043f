import hashlib
import json

import nrrd
import numpy as np
import pytest

from GammaPlanLib.cli.arguments import parser
from GammaPlanLib.cli.loading import load_plan
from GammaPlanLib.physics.machine import DEFAULT_MACHINE_FILE
from Testing.cli.cases import CENTRE_MM, ORGAN, contents, gammaplan

CASE = ("case.seg.nrrd", "--protocol", "protocol.json")
DOSE = ("dose", *CASE, "--plan", "shots.json", "--spacing", 1)
KEYS = ["name", "volume_cc", "min_gy", "mean_gy", "max_gy", "d99_gy", "d95_gy", "d5_gy", "d1_gy", "d0.03cc_gy"]


@pytest.fixture
def sloping(here):
    """A dose that is 15 Gy at the target's centre, on a grid that holds the head."""
    positions_mm = 2 * np.moveaxis(np.indices((55, 55, 55)), 0, -1) - 54
    header = {"space": "LPS", "space origin": [-54.0] * 3, "space directions": 2 * np.eye(3), "encoding": "raw"}
    nrrd.write("other.nrrd", 15 + (positions_mm - CENTRE_MM) @ [0.1, -0.05, 0.02], header)
    return "other.nrrd"


def test_evaluate_prints_json_alone_and_writes_its_report_apart(here, sloping):
    run = gammaplan("evaluate", CASE[0], "--dose", sloping, "--json")
    rows = {row["name"]: row for row in json.loads(run.out)["structures"]}
    assert (run.status, run.err, list(rows)) == (0, "", ["Skull", "PTV", "GTV", ORGAN])
    assert list(rows["PTV"])[: len(KEYS)] == KEYS
    assert (rows["PTV"]["mean_gy"], rows[ORGAN]["mean_gy"]) == pytest.approx((15, 15 - 0.6 - 0.05 - 0.02), abs=0.01)
    assert contents(here / "evaluation").keys() == {"report.html", "dvh.csv"}
    report = (here / "evaluation/report.html").read_text(encoding="utf-8")
    assert hashlib.sha256((here / sloping).read_bytes()).hexdigest() in report
    assert ORGAN in (here / "evaluation/dvh.csv").read_text(encoding="utf-8-sig")


@pytest.mark.parametrize(("prescription_gy", "status"), [(12, 0), (15, 3)])
def test_another_systems_dose_is_judged_by_the_goals(here, sloping, prescription_gy, status):
    before = contents(here)
    run = gammaplan("evaluate", *CASE, "--dose", sloping, "--prescription", prescription_gy, "--json", "--no-report")
    assert (run.status, json.loads(run.out)["met"]) == (status, status == 0)
    assert contents(here) == before


def test_a_plan_and_a_dose_share_a_report_and_no_shot_list_outlives_its_plan(here, sloping):
    run = gammaplan("evaluate", *CASE, "--plan", "shots.json", "--compare", sloping, "--trials", 10, "--json")
    printed = json.loads(run.out)
    assert (printed["delivery"]["shots"], printed["compared"]["delivery"]) == (2, None)
    assert printed["setup_error"]["trials"] == 10
    assert contents(here / "evaluation").keys() == {"report.html", "dvh.csv", "shots.csv"}
    assert "Dose in Gy" in gammaplan("evaluate", CASE[0], "--dose", sloping).out
    assert contents(here / "evaluation").keys() == {"report.html", "dvh.csv"}


def test_evaluate_never_replaces_the_report_of_a_plan(here, sloping):
    (here / "evaluation").mkdir()
    (here / "evaluation/plan.json").write_text("{}")
    by_default = gammaplan("evaluate", CASE[0], "--dose", sloping, "--json")
    assert (by_default.status, "No report was written" in by_default.err) == (0, True)
    assert gammaplan("evaluate", CASE[0], "--dose", sloping, "--out", "evaluation").status == 2
    assert contents(here / "evaluation") == {"plan.json": b"{}"}


def test_a_dose_is_that_of_the_plans_own_fractions_with_a_warning_if_they_differ(here):
    assert gammaplan(*DOSE, "--out", "a.nrrd").err == ""
    run = gammaplan(*DOSE, "--fractions", 5, "--out", "new/b.nrrd")
    assert "has fractions = 2, but the protocol has 5" in run.err
    (first, header), (second, _) = nrrd.read("a.nrrd"), nrrd.read("new/b.nrrd")
    assert header["space directions"] == pytest.approx(np.eye(3))
    assert "not a medical device" in header["Disclaimer"]
    assert (first == second).all()


def test_a_plan_brings_its_own_machine_unless_another_is_given(here):
    def loaded(*options):
        case, _, differences = load_plan(parser().parse_args([*map(str, DOSE), "--out", "a.nrrd", *options]))
        return case.machine.calibration_depth_mm, " ".join((*case.warnings, *differences))

    machine = json.loads(DEFAULT_MACHINE_FILE.read_text()) | {"name": "Ours", "calibration_depth_mm": 70}
    (here / "machine.json").write_text(json.dumps(machine))
    assert (loaded(), loaded("--machine", "machine.json")) == ((80, ""), (70, ""))
    (here / "shots.json").write_text(json.dumps(json.loads((here / "shots.json").read_text()) | {"machine": machine}))
    assert loaded() == (70, "The plan records its own machine numbers ('Ours'), which are used.")
    depth_mm, warning = loaded("--machine", str(DEFAULT_MACHINE_FILE))
    assert (depth_mm, "made with other machine numbers" in warning) == (80, True)
