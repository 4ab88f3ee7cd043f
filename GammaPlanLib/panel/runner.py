"""Runs one step at a time in the worker process, without ever blocking Slicer."""

import logging
from collections.abc import Callable
from typing import Any

import qt

from GammaPlanLib.jobs.worker import Job, Mailbox, WorkerFailure, progress_in
from GammaPlanLib.support.progress import Progress

_PATIENCE_MS = 3000


class Runner:
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._run: _Run | None = None
        self._processes: list[Any] = []  # Qt kills a process whose object goes, so cancelled ones are held too

    @property
    def busy(self) -> bool:
        return self._run is not None and self._run.wanted

    def start(self, job: Job, ended: Callable[[Callable[[], Any]], None]) -> None:
        """`ended` gets a function that returns the job's answer or raises its failure. Not after `cancel`."""
        self.cancel()
        self._processes = [process for process in self._processes if process.state() != qt.QProcess.NotRunning]
        self._run = _Run(Mailbox(job), self._progress, ended)
        self._processes.append(self._run.process)
        self._run.start()

    def cancel(self) -> None:
        if self._run is not None:
            self._run.drop()

    def close(self) -> None:
        """Leave no process behind."""
        self.cancel()
        for process in self._processes:
            if process.state() != qt.QProcess.NotRunning and not process.waitForFinished(_PATIENCE_MS):
                process.kill()
                process.waitForFinished(_PATIENCE_MS)


class _Run:
    def __init__(self, mailbox: Mailbox, progress: Progress, ended: Callable[[Callable[[], Any]], None]) -> None:
        self.wanted = True
        self.process = qt.QProcess()
        self._mailbox, self._progress, self._ended = mailbox, progress, ended

    def start(self) -> None:
        program, *arguments = self._mailbox.command
        self.process.setWorkingDirectory(str(self._mailbox.working_folder))
        self.process.connect("readyReadStandardOutput()", self._on_output)
        self.process.connect("finished(int,QProcess::ExitStatus)", self._on_finished)
        self.process.connect("errorOccurred(QProcess::ProcessError)", self._on_error)
        self.process.start(program, arguments)

    def drop(self) -> None:
        self.wanted = False
        self._mailbox.close()

    def _on_output(self) -> None:
        while self.process.canReadLine():
            report = progress_in(self.process.readLine().data())
            if report and self.wanted:
                self._progress(*report)

    def _on_finished(self) -> None:
        messages = self.process.readAllStandardError().data().decode("utf-8", "replace")
        if messages and self.wanted:
            logging.warning("GammaPlan's worker: %s", messages)
        self._end(lambda: self._mailbox.answer(messages))

    def _on_error(self, error: Any) -> None:
        def fail() -> None:
            raise WorkerFailure(f"'{self._mailbox.command[0]}' could not be started.")

        if error == qt.QProcess.FailedToStart:  # after any other error, the process also finishes
            self._end(fail)

    def _end(self, answer: Callable[[], Any]) -> None:
        try:
            if self.wanted:
                self.wanted = False
                self._ended(answer)
        finally:
            self._mailbox.close()
