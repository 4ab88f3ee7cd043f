"""Runs one step at a time in the worker process, without ever blocking Slicer."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import qt

from GammaPlanLib.jobs.job import Job
from GammaPlanLib.jobs.worker import Mailbox, News, WorkerFailure
from GammaPlanLib.support.progress import Progress

Ended = Callable[[Callable[[], Any]], None]
"""Gets a function that returns a job's answer or raises its failure."""
_PATIENCE_MS = 3000


@dataclass(frozen=True)
class _Run:
    number: int
    ended: Ended
    is_quiet: bool
    told: Callable[[Any], None]


class Runner:
    """A quiet job is one that the user has not asked for. It shows no progress, and gives way to any other."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._mailbox: Mailbox | None = None
        self._run: _Run | None = None
        self._processes: list[Any] = []  # Qt kills a process whose object goes, so cancelled ones are held too

    @property
    def busy(self) -> bool:
        return self._run is not None and not self._run.is_quiet

    @property
    def idle(self) -> bool:
        return self._run is None

    def warm_up(self) -> None:
        """Start the worker before it is needed."""
        if self._mailbox is None:
            self._mailbox = Mailbox()
            self._launch(self._mailbox)

    def start(
        self, job: Job, ended: Ended, quietly: bool = False, told: Callable[[Any], None] = lambda _: None
    ) -> None:
        """`told` gets the first part of an answer that comes in stages."""
        self.cancel()
        is_new = self._mailbox is None
        self._mailbox = self._mailbox or Mailbox()
        try:
            self._run = _Run(self._mailbox.post(job), ended, quietly, told)
        finally:
            if is_new:  # only now, since a failure to start may be told at once
                self._launch(self._mailbox)

    def cancel(self) -> None:
        """`ended` is then never called. The user's own job is stopped at once, which takes the process with it."""
        run, self._run = self._run, None
        if run and run.is_quiet and self._mailbox:
            self._mailbox.drop(run.number)
        elif run:
            self._retire()

    def close(self) -> None:
        """Leave no process behind."""
        self._run = None
        self._retire()
        for process in self._processes:
            if _is_alive(process) and not process.waitForFinished(_PATIENCE_MS):
                process.kill()
                process.waitForFinished(_PATIENCE_MS)

    def _retire(self) -> None:
        mailbox, self._mailbox = self._mailbox, None
        if mailbox is not None:
            mailbox.close()

    def _launch(self, mailbox: Mailbox) -> None:
        process = qt.QProcess()
        # The last one is kept in any case: this may be called from its slot.
        self._processes = [*(old for old in self._processes[:-1] if _is_alive(old)), *self._processes[-1:], process]
        program, *arguments = mailbox.command
        process.setWorkingDirectory(str(mailbox.working_folder))
        process.connect("readyReadStandardOutput()", lambda: self._on_output(process, mailbox))
        process.connect("finished(int,QProcess::ExitStatus)", lambda: self._on_finished(process, mailbox))
        process.connect("errorOccurred(QProcess::ProcessError)", lambda error: self._on_error(mailbox, error))
        process.start(program, arguments)

    def _on_output(self, process: Any, mailbox: Mailbox) -> None:
        while process.canReadLine():
            news, run = News.read(process.readLine().data()), self._run
            if news is None or run is None or mailbox is not self._mailbox or news.job != run.number:
                continue
            if news.is_done:
                self._end(mailbox, partial(mailbox.answer, run.number, _messages_of(process)))
            elif news.has_interim:
                run.told(mailbox.interim(run.number))
            elif not run.is_quiet:
                self._progress(news.share, news.step)

    def _on_finished(self, process: Any, mailbox: Mailbox) -> None:
        if mailbox is self._mailbox:
            self._lose(mailbox, partial(mailbox.answer, self._run.number if self._run else 0, _messages_of(process)))

    def _on_error(self, mailbox: Mailbox, error: Any) -> None:
        def fail() -> None:
            raise WorkerFailure(f"'{mailbox.command[0]}' could not be started.")

        if error == qt.QProcess.FailedToStart and mailbox is self._mailbox:  # after any other, it also finishes
            self._lose(mailbox, fail)

    def _lose(self, mailbox: Mailbox, answer: Callable[[], Any]) -> None:
        """The process has ended by itself. The next job gets a new one."""
        self._mailbox = None
        try:
            self._end(mailbox, answer)
        finally:
            mailbox.close()

    def _end(self, mailbox: Mailbox, answer: Callable[[], Any]) -> None:
        run, self._run = self._run, None
        if run is not None:
            try:
                run.ended(answer)
            finally:
                mailbox.drop(run.number)


def _is_alive(process: Any) -> bool:
    return bool(process.state() != qt.QProcess.NotRunning)


def _messages_of(process: Any) -> str:
    messages = str(process.readAllStandardError().data().decode("utf-8", "replace"))
    if messages:
        logging.warning("GammaPlan's worker: %s", messages)
    return messages
