"""The worker process, with no Qt and no scene."""

import os
import shutil
import subprocess
import time
from functools import partial

import pytest

from GammaPlanLib.jobs.worker import Mailbox, WorkerFailure, progress_in
from GammaPlanLib.support.errors import InputError


def talk(progress):
    print("noise from a library")
    progress(0.25, "脑干")
    return {"answer": 42}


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


def start(job):
    mailbox = Mailbox(job)
    pipe, environment = subprocess.PIPE, os.environ | {"PYTHONIOENCODING": "cp1252"}  # as a pipe has on Windows
    return mailbox, subprocess.Popen(
        mailbox.command, cwd=mailbox.working_folder, stdout=pipe, stderr=pipe, env=environment
    )


def finish(job):
    mailbox, process = start(job)
    output, errors = process.communicate(timeout=120)
    try:
        return mailbox.answer(errors.decode()), [progress_in(line) for line in output.splitlines()]
    finally:
        mailbox.close()


def test_progress_and_the_answer_come_back():
    assert finish(talk) == ({"answer": 42}, [None, (0.25, "脑干")])


def test_a_refusal_stays_a_refusal_and_a_crash_is_named():
    with pytest.raises(InputError, match="Draw 'Müller'"):
        finish(refuse)
    with pytest.raises(WorkerFailure, match="MemoryError: no room for 脑干"):
        finish(crash)


def test_closing_stops_a_job_that_reports_nothing_and_lets_it_tidy_up(tmp_path):
    mailbox, process = start(partial(dawdle, tmp_path / "marker"))
    assert progress_in(process.stdout.readline()) == (0.0, "Started")
    mailbox.close()
    assert process.communicate(timeout=120)[1] == b""
    assert (tmp_path / "marker").read_text() == "tidied up"
    assert not mailbox.folder.exists()


def test_an_early_cancel_stops_the_job_even_where_an_open_file_cannot_be_deleted(tmp_path, monkeypatch):
    """As on Windows, while the worker is still reading its job."""
    mailbox, process = start(partial(dawdle, tmp_path / "marker"))
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "rmtree", lambda *_, **__: None)
        mailbox.close()
    assert process.communicate(timeout=120)[1] == b""
    assert not mailbox.folder.exists()
