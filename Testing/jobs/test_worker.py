"""The worker process, with no Qt and no scene."""

import os
import shutil
import subprocess
import time
from functools import partial

import pytest

from GammaPlanLib.jobs.job import Interim
from GammaPlanLib.jobs.worker import Mailbox, News, WorkerFailure
from GammaPlanLib.support.errors import InputError


def talk(progress):
    print("noise from a library", end="")
    progress(0.25, "脑干")
    return {"answer": 42}


def in_stages(progress):
    return Interim("early", lambda _: "late")


def refuse(progress):
    raise InputError("Draw 'Müller'.")


def crash(progress):
    raise MemoryError("no room for 脑干")


def dawdle(marker, progress):
    try:
        progress(0.0, "Started")
        while True:
            time.sleep(0.01)
    finally:
        marker.write_text("tidied up")


def patient(progress):
    while True:
        progress(0.0, "Waiting")
        time.sleep(0.01)


@pytest.fixture
def worker():
    mailbox = Mailbox()
    pipe, environment = subprocess.PIPE, os.environ | {"PYTHONIOENCODING": "cp1252"}  # as a pipe has on Windows
    with subprocess.Popen(
        mailbox.command, cwd=mailbox.working_folder, stdout=pipe, stderr=pipe, env=environment
    ) as process:
        yield mailbox, process
        mailbox.close()
        process.wait(120)


def news_until(process, is_last):
    news = []
    for line in process.stdout:
        news += filter(None, [News.read(line)])
        if news and is_last(news[-1]):
            break
    return news


def finish(worker, job):
    mailbox, process = worker
    number = mailbox.post(job)
    news = [one for one in news_until(process, lambda one: one.is_done) if one.job == number]
    errors = "" if news and news[-1].is_done else process.communicate(timeout=120)[1].decode()
    return mailbox.answer(number, errors), [(one.share, one.step) for one in news[:-1]]


def test_one_process_answers_refuses_and_gives_up_a_dropped_job_until_a_crash_is_named(worker):
    mailbox, process = worker
    assert finish(worker, talk) == ({"answer": 42}, [(0.25, "脑干")])
    with pytest.raises(InputError, match="Draw 'Müller'"):
        finish(worker, refuse)
    assert (finish(worker, in_stages)[0], mailbox.interim(3)) == ("late", "early")
    dropped = mailbox.post(patient)
    news_until(process, lambda one: one.job == dropped)
    mailbox.drop(dropped)
    assert finish(worker, talk)[0] == {"answer": 42}
    assert list(mailbox.folder.glob(f"{dropped}.*")) == []
    with pytest.raises(WorkerFailure, match="MemoryError: no room for 脑干"):
        finish(worker, crash)


def test_closing_stops_a_job_that_reports_nothing_and_lets_it_tidy_up(worker, tmp_path):
    mailbox, process = worker
    mailbox.post(partial(dawdle, tmp_path / "marker"))
    news_until(process, lambda one: one.step == "Started")
    mailbox.close()
    assert process.communicate(timeout=120)[1] == b""
    assert (tmp_path / "marker").read_text() == "tidied up"
    assert not mailbox.folder.exists()


def test_an_early_cancel_stops_the_job_even_where_an_open_file_cannot_be_deleted(worker, tmp_path, monkeypatch):
    """As on Windows, while the worker is still reading its job."""
    mailbox, process = worker
    mailbox.post(partial(dawdle, tmp_path / "marker"))
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "rmtree", lambda *_, **__: None)
        mailbox.close()
    assert process.communicate(timeout=120)[1] == b""
    assert not mailbox.folder.exists()


def test_a_worker_whose_slicer_has_crashed_ends_and_deletes_the_patient_s_data(worker):
    mailbox, process = worker
    mailbox._scratch.abandon()  # the system lets go of a dead process's lock
    assert process.communicate(timeout=120)[1] == b""
    assert not mailbox.folder.exists()
