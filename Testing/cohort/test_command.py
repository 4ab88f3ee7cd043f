import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from GammaPlanLib.report.outputs import PLAN_FILES
from GammaPlanLib.support.about import DISCLAIMER
from Testing.cli.cases import contents, gammaplan
from Testing.cohort.cases import plan_of, table_of, write_case
from Testing.support import ROOT

EARLIER = {
    "format": "gammaplan-plan",
    "version": 1,
    "fractions": 1,
    "dose_rate_gy_per_min": 3.0,
    "shots": [{"position_lps_mm": [-4, 0, 0], "sectors_mm": [8] * 8, "seconds": 60}],
}
ODD_NAME = "=1+1 & Müller #3"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A sound case, one with an earlier plan, and two bad ones."""
    here = tmp_path_factory.mktemp("study")
    (write_case(here / "cases/10") / "notes.txt").write_text("left side")
    (write_case(here / "cases/9") / "earlier.json").write_text(json.dumps(EARLIER))
    (write_case(here / "cases" / ODD_NAME) / "case.seg.nrrd").write_bytes(b"NRRD0004\n")
    (write_case(here / "cases/bare") / "protocol.json").unlink()
    (here / "cases/case.zip").write_bytes(b"")
    return here, gammaplan("cohort", here / "cases", "--out", here / "out", "--jobs", 1)


def test_a_bad_case_stops_no_other_and_has_a_row_with_its_cause(study):
    here, run = study
    rows = table_of(here / "out")
    assert run.status == 3
    assert [(row["case"], row["target"], row["status"]) for row in rows] == [
        ("9", "Spot", "met"),
        ("10", "Spot", "met"),
        (f"'{ODD_NAME}", "", "failed"),
        ("bare", "", "failed"),
    ]
    for row, cause in zip(rows, ("", "", "case.seg.nrrd", "There is no protocol"), strict=True):
        assert cause in row["cause"]
        assert row["cause"] in run.out
    assert DISCLAIMER in rows[0]["notice"]
    assert {path.name for path in (here / "out").iterdir()} == {".cohort", "9", "10", "cohort.csv", "cohort.html"}


def test_a_case_is_planned_as_plan_does_it_and_its_row_holds_the_same_figures(study, tmp_path):
    here, _ = study
    case = here / "cases/9"
    options = ("--protocol", case / "protocol.json", "--earlier", case / "earlier.json")
    assert gammaplan("plan", case / "case.seg.nrrd", *options, "--out", tmp_path).status == 0
    alone, in_cohort = contents(tmp_path), contents(here / "out/9")
    assert set(alone) == set(in_cohort)
    assert [name for name in ("plan.json", "dose.nrrd", "dvh.csv") if alone[name] != in_cohort[name]] == []

    figures, row = plan_of(tmp_path)["figures"], table_of(here / "out")[0]
    numbers = {key: value for key, value in figures["targets"][0].items() if key in row}
    numbers |= {f"case_{key}": value for key, value in figures["delivery"].items()}
    assert {"volume_cc", "max_gy", "paddick_index", "beam_on_min", "shots"} <= set(numbers)
    for key, value in numbers.items():
        assert row[key] == ("" if value is None else str(value))
    (summed_gy,) = (float(value) for key, value in row.items() if key.startswith("Nerve") and value)
    assert summed_gy == next(goal["value"] for goal in figures["goals"] if goal["structure"] == "Nerve") > 3


def test_no_file_is_passed_over_in_silence(study):
    here, run = study
    page, rows = (here / "out/cohort.html").read_text(encoding="utf-8"), table_of(here / "out")
    for warning in ("10: Not used: 'notes.txt'.", "not planned: 'case.zip'."):
        assert warning in run.err
        assert warning in page
    assert [row["earlier"] for row in rows[:2]] == ["earlier.json", ""]
    assert rows[1]["warnings"] == "Not used: 'notes.txt'."


def test_the_page_plots_each_target_and_keeps_names_as_text(study):
    page = (study[0] / "out/cohort.html").read_text(encoding="utf-8")
    assert "<title>10, Spot: 8.0</title>" in page
    assert "4 cases: 2 with every goal met, 2 failed" in page
    assert "=1+1 &amp; Müller #3" in page
    assert 'href="./10/report.html"' in page
    assert DISCLAIMER in page


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("missing", "--out", "out"), "does not exist"),
        (("cases/a", "--out", "out"), "holds no cases"),
        (("cases/a/protocol.json", "--out", "out"), "is a file"),
        (("cases", "--out", "cases"), "among the cases' own files"),
        (("cases", "--out", "cases/a"), "among the cases' own files"),
        (("cases", "--out", "cases/a/plans"), "among the cases' own files"),
        (("cases", "--out", "out", "--protocol", "cases/a/case.seg.nrrd"), "case.seg.nrrd"),
        (("cases", "--out", "out", "--jobs", "0"), "whole number"),
    ],
)
def test_what_would_fail_every_case_is_refused_with_nothing_written(arguments, words, tmp_path, monkeypatch):
    write_case(tmp_path / "cases/a")
    monkeypatch.chdir(tmp_path)
    before = contents(tmp_path)
    run = gammaplan("cohort", *arguments)
    assert (run.status, contents(tmp_path)) == (2, before)
    assert words in run.err


def running_in_group(group):
    """The processes of a group, without those that have ended and wait to be collected."""
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, _, own_group = path.read_text().rpartition(")")[2].split()[:3]
        except OSError:
            continue
        found += [int(path.parent.name)] if int(own_group) == group and state != "Z" else []
    return found


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize(("how", "status"), [("Ctrl-C", 130), ("SIGTERM", 130), ("SIGKILL", -9)])
def test_a_run_that_is_stopped_while_it_writes_leaves_whole_cases_and_no_worker(how, status, study, tmp_path):
    out = tmp_path / "out"
    shutil.copytree(study[0] / "cases/10", tmp_path / "cases/10")
    for name in ("10", ".cohort"):
        shutil.copytree(study[0] / "out" / name, out / name)
    for name in ("11", "12", "13"):
        write_case(tmp_path / "cases" / name)
    command = [sys.executable, "-m", "GammaPlanLib", "cohort", tmp_path / "cases", "--out", out, "--jobs", "1"]
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background job inherits SIG_IGN
    with subprocess.Popen(
        command, cwd=ROOT, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=heed_ctrl_c
    ) as process:
        try:
            wait_until((out / "11").exists)
            assert len(running_in_group(process.pid)) == 2
            if how == "Ctrl-C":
                os.killpg(process.pid, signal.SIGINT)
            else:
                process.send_signal(signal.Signals[how])
            assert process.wait(60) == status
            assert how == "SIGKILL" or running_in_group(process.pid) == []
            wait_until(lambda: not running_in_group(process.pid))
        finally:
            process.kill()
        assert "Traceback" not in process.stderr.read()
    assert list(out.rglob(".gammaplan-*")) == []
    assert all({path.name for path in folder.iterdir()} - {"targets"} == set(PLAN_FILES) for folder in out.glob("1?"))
    statuses = [row["status"] for row in table_of(out)]
    assert (statuses[0], statuses[-1]) == ("met", "not planned")
