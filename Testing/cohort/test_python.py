import os
import shutil
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from GammaPlanLib import api
from GammaPlanLib.cohort import task
from GammaPlanLib.cohort.folders import CaseFiles
from GammaPlanLib.cohort.outcome import Cohort, outcome_of
from GammaPlanLib.cohort.page import cohort_html
from GammaPlanLib.cohort.workers import WorkerLost, Workers
from GammaPlanLib.physics.machine import default_machine
from Testing.cli.cases import PLAN, contents, small_case
from Testing.cohort.cases import PROTOCOL, TARGET, plan_of, table_of, write_case
from Testing.formats.retreatment import old_gy, save_dose, save_scene, save_shift


class Refusing(Executor):
    """Plans nothing, and so shows cheaply which cases a run would plan."""

    def submit(self, function, /, *arguments):
        future = Future()
        future.set_exception(RuntimeError("no worker"))
        return future


def to_be_planned(here, **settings):
    cohort = api.plan_cohort(here / "cases", here / "out", executor=Refusing(), **settings)
    return [case.name for case in cohort.cases if not case.kept]


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    here = tmp_path_factory.mktemp("planned")
    write_case(here / "cases/a", 8.0)
    write_case(here / "cases/b", 9.0, x_mm=10.0)
    with ThreadPoolExecutor(2) as threads:
        return here, api.plan_cohort(here / "cases", here / "out", executor=threads)


@pytest.fixture
def here(planned, tmp_path):
    """A copy in another place, with other times on its files."""
    return Path(shutil.copytree(planned[0], tmp_path / "copy", copy_function=shutil.copy))


def test_a_second_run_plans_nothing_and_gives_the_same_table(planned, here):
    before = contents(here / "out")
    again = api.plan_cohort(here / "cases", here / "out", executor=Refusing())
    assert [row["max_gy"] for row in again.rows] == pytest.approx([8, 9], rel=0.01)
    assert (again.met, again.rows, contents(here / "out")) == (True, planned[1].rows, before)
    assert repr(again) == "<Cohort of 2 cases: 2 with every goal met>"


CHANGES = {
    "its protocol": lambda here: write_case(here / "cases/b", 9.5, x_mm=10.0),
    "its structures": lambda here: write_case(here / "cases/b", 9.0, x_mm=12.0),
    "a new file": lambda here: (here / "cases/b/earlier.json").write_text("{}"),
    "a lost dose": lambda here: (here / "out/b/dose.nrrd").unlink(),
    "an edited plan": lambda here: shutil.copy(here / "out/a/plan.json", here / "out/b"),
    "a damaged record": lambda here: (here / "out/.cohort/b.json").write_text("[1"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_only_the_case_that_changed_is_planned_again(change, here):
    CHANGES[change](here)
    assert to_be_planned(here) == ["b"]


def test_another_method_protocol_machine_or_version_has_every_case_planned_again(here, monkeypatch):
    machine = replace(default_machine(), attenuation_per_mm=0.006)
    for settings in ({"method": "paper"}, {"protocol": PROTOCOL}, {"machine": machine}):
        assert to_be_planned(here, **settings) == ["a", "b"]
    assert to_be_planned(here) == []
    monkeypatch.setattr(task, "_software_sha256", lambda: "another")
    assert to_be_planned(here) == ["a", "b"]


def test_old_files_of_a_case_that_now_fails_or_is_gone_are_kept_but_not_counted(here):
    before = contents(here / "out/b")
    shutil.rmtree(here / "cases/a")
    (here / "cases/b/protocol.json").write_text("{")
    with ThreadPoolExecutor(1) as threads:
        cohort = api.plan_cohort(here / "cases", here / "out", executor=threads)
    (row,) = table_of(here / "out")
    assert (row["status"], row["target"], contents(here / "out/b")) == ("failed", "", before)
    assert "earlier run" in row["warnings"]
    assert "the plans of 'a'" in cohort.warnings[0]


def test_an_output_folder_beside_the_cases_is_no_case(here):
    out = (here / "out").rename(here / "cases/plans")
    cohort = api.plan_cohort(here / "cases", out, executor=Refusing())
    assert ([case.name for case in cohort.cases], cohort.met, cohort.warnings) == (["a", "b"], True, ())


def test_cancelling_leaves_a_table_of_what_is_done(here):
    def cancel(share, step):
        if step == "2 of 3 cases":
            raise api.Cancelled

    write_case(here / "cases/c")
    with pytest.raises(api.Cancelled):
        api.plan_cohort(here / "cases", here / "out", progress=cancel)
    assert [row["status"] for row in table_of(here / "out")] == ["met", "met", "not planned"]


def test_a_missed_goal_is_named_and_marked_in_the_plots():
    result = api.result_of_plan(small_case(), replace(PLAN, shots=PLAN.shots[1:]))
    cohort = Cohort((outcome_of("cold", result, []),))
    (row,), page = cohort.rows, cohort_html(cohort)
    assert (cohort.met, row["status"], row["cause"]) == (False, "missed", "MISSED: GTV V100, PTV V95.")
    assert row["cause"] in page
    assert "<title>cold, PTV: 0.0</title><path" in page  # a cross, not a circle


def test_a_second_cohort_is_refused_while_one_writes_and_goes_on_after_it(here):
    refusals = []

    def start_another(share, step):
        if step == "Checking b":
            with pytest.raises(api.InputError, match="Another cohort is writing") as caught:
                to_be_planned(here, method="paper")
            refusals.append(caught.value)

    assert to_be_planned(here, progress=start_another) == []
    assert (len(refusals), to_be_planned(here)) == (1, [])


@pytest.mark.parametrize("changed", ["voxels/old.raw", "S.mrml", "T.tfm"])
def test_a_file_outside_the_folder_on_which_a_case_depends_has_it_planned_again(tmp_path, changed):
    folder = write_case(tmp_path / "a")
    header = save_dose(tmp_path / "voxels/old.nhdr", old_gy, encoding="raw").read_text()
    (folder / "earlier.nhdr").write_text(header.replace("old.raw", "../voxels/old.raw"))
    save_shift(tmp_path / "T.tfm")
    save_scene(tmp_path / "S.mrml", moved=["a/earlier.nhdr"], transform="T.tfm")
    given = task.Task(folder, tmp_path / "out", None, None, "goals", "")
    before = task._fingerprint(given, CaseFiles.read(folder))
    with (tmp_path / changed).open("ab") as file:
        file.write(b"\n")
    assert task._fingerprint(given, CaseFiles.read(folder)) != before


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"protocol": "protocol.json"}, "read_protocol"),
        ({"method": "best"}, "no method"),
        ({"machine": "machine.json"}, "read_machine"),
        ({"jobs": 0}, "whole number"),
        ({"executor": "dask"}, "get_executor"),
        ({"executor": Refusing(), "jobs": 2}, "either"),
    ],
)
def test_bad_settings_are_refused_before_any_case_begins(settings, words, tmp_path):
    with pytest.raises(api.InputError, match=words):
        api.plan_cohort(tmp_path, tmp_path / "out", **settings)


def test_a_worker_that_dies_takes_no_other_job_with_it():
    with Workers(1, threads_each=1) as workers:
        first, fatal, last = workers.submit(os.getpid), workers.submit(os._exit, 7), workers.submit(os.getpid)
        with pytest.raises(WorkerLost, match="status 7"):
            fatal.result()
        assert len({first.result(), last.result(), os.getpid()}) == 3


def test_a_dask_cluster_gives_the_same_plans_by_one_protocol_for_all(planned, here, tmp_path):
    distributed = pytest.importorskip("distributed")
    (here / "cases/empty").mkdir()
    shutil.rmtree(here / "cases/a")
    protocol = replace(PROTOCOL, targets=(replace(TARGET, prescription_gy=9.0),))
    on_loopback = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    on_loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}  # its status port
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **on_loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        cohort = api.plan_cohort(here / "cases", tmp_path / "out", protocol, executor=client.get_executor())
    assert [case.status for case in cohort.cases] == ["met", "failed"]
    assert plan_of(tmp_path / "out/b") == plan_of(planned[0] / "out/b")
    assert "not the folder's own protocol.json" in cohort.cases[0].warnings[0]
