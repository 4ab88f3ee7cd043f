"""Run jobs in a process of their own, so that Slicer stays responsive: `python -m GammaPlanLib.jobs.worker FOLDER`.

The process stays for the next job, so that only the first pays for its start. The folder is private to the two
processes, which is why pickle is safe here. News goes to standard output, one JSON object a line.

The process runs only while an empty file exists, and so does each job. Nobody holds those files open, since Windows
cannot delete a file that is open.
"""

import _thread
import importlib
import json
import os
import pickle
import shutil
import signal
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from GammaPlanLib.jobs.job import Interim, Job
from GammaPlanLib.support.errors import Cancelled, InputError
from GammaPlanLib.support.progress import Progress
from GammaPlanLib.support.scratch import ScratchFolder, clear_abandoned

_JOB, _INTERIM, _ANSWER, _WANTED = "job", "interim", "answer", "wanted"  # a job's files are NUMBER.job and so on
_POLL_S = 0.02
_ORPHAN_POLL_S = 5.0
_GRACE_S = 5.0  # for a cancelled job to take back half-written files


class WorkerFailure(Exception):
    """The process ended without an answer."""


@dataclass(frozen=True)
class News:
    """One line of the worker's output."""

    job: int
    share: float = 1.0
    step: str = ""
    has_interim: bool = False
    is_done: bool = False

    @classmethod
    def read(cls, line: bytes) -> "News | None":
        """None for whatever else a library printed."""
        try:
            return cls(**json.loads(line))
        except (ValueError, TypeError):
            return None


class Mailbox:
    """The calling side of one worker process."""

    def __init__(self) -> None:
        self._scratch = ScratchFolder()
        self.folder, self._count = self._scratch.path, 0
        (self.folder / _WANTED).touch()

    @property
    def command(self) -> list[str]:
        python = shutil.which("PythonSlicer") or sys.executable
        return [python, "-u", "-m", "GammaPlanLib.jobs.worker", str(self.folder)]

    @property
    def working_folder(self) -> Path:
        """Where the process finds this very copy of the library."""
        return Path(__file__).resolve().parents[2]

    def post(self, job: Job) -> int:
        """Returns the job's number."""
        self._count += 1
        try:
            _file(self.folder, self._count, _WANTED).touch()
            _write(_file(self.folder, self._count, _JOB), job)
        except BaseException:
            self.drop(self._count)
            raise
        return self._count

    def interim(self, number: int) -> Any:
        return _read(_file(self.folder, number, _INTERIM))

    def answer(self, number: int, standard_error: str) -> Any:
        """What a job returned, once it is done or the process has ended. Its refusal is raised again here."""
        if not _file(self.folder, number, _ANSWER).exists():
            lines = standard_error.strip().splitlines()
            raise WorkerFailure(lines[-1] if lines else "It gave no message; the computer may have run out of memory.")
        answer = _read(_file(self.folder, number, _ANSWER))
        if isinstance(answer, InputError):
            raise answer
        return answer

    def drop(self, number: int) -> None:
        """Delete a job's data from the disk. If it still runs, it stops when it next reports its progress."""
        _delete_files_of(self.folder, number)

    def close(self) -> None:
        """End the process, at once even in the middle of a job, and delete the patient's data from the disk."""
        with suppress(OSError):
            (self.folder / _WANTED).unlink()
        self._scratch.remove()  # the worker deletes what it still holds open


def main(folder: Path) -> None:
    signal.signal(signal.SIGINT, _cancel)
    try:
        threading.Thread(target=_watch, args=(folder,), daemon=True).start()
        importlib.import_module("GammaPlanLib.jobs.steps")  # before the first job waits for it
        while True:
            for number in sorted(int(path.stem) for path in folder.glob(f"*.{_JOB}")):
                _serve(folder, number)
            time.sleep(_POLL_S)
    except (Cancelled, OSError):
        if _exists(folder / _WANTED):
            raise
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        if not _exists(folder / _WANTED):
            shutil.rmtree(folder, ignore_errors=True)


def _serve(folder: Path, number: int) -> None:
    """A fault of a wanted job ends the process, and its traceback is the message."""
    wanted = _file(folder, number, _WANTED)

    def report(share: float, step: str) -> None:
        if not _exists(wanted):
            raise Cancelled
        _tell(News(number, float(share), step))

    try:
        job = _read(_file(folder, number, _JOB))
        _file(folder, number, _JOB).unlink()
        answer = _answer_to(job, report)
        if isinstance(answer, Interim):
            _write(_file(folder, number, _INTERIM), answer.value)
            _tell(News(number, has_interim=True))
            answer = _answer_to(answer.rest, report)
        _write(_file(folder, number, _ANSWER), answer)
        _tell(News(number, is_done=True))
    except (Exception, Cancelled):
        if _exists(wanted) or not _exists(folder / _WANTED):
            raise
    if not _exists(wanted):
        _delete_files_of(folder, number)


def _answer_to(job: Job, progress: Progress) -> Any:
    try:
        return job(progress)
    except InputError as refusal:
        return InputError(str(refusal))


def _tell(news: News) -> None:
    sys.stdout.write(f"\n{json.dumps(vars(news))}\n")  # a library may have left its line unfinished
    sys.stdout.flush()


def _cancel(*_: object) -> None:
    raise Cancelled


def _watch(folder: Path) -> None:
    """Stop even a step that reports no progress. Killing would not do: PythonSlicer is only a launcher."""
    looked_s = time.monotonic()
    while _exists(folder / _WANTED):
        time.sleep(5 * _POLL_S)
        if time.monotonic() > looked_s + _ORPHAN_POLL_S:
            clear_abandoned(folder.parent)  # this folder too, if Slicer has crashed
            looked_s = time.monotonic()
    _thread.interrupt_main()
    time.sleep(_GRACE_S)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _file(folder: Path, number: int, kind: str) -> Path:
    return folder / f"{number}.{kind}"


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110  # Path.exists raises while Windows is deleting a file


def _delete_files_of(folder: Path, number: int) -> None:
    for kind in (_WANTED, _JOB, _INTERIM, _ANSWER):
        with suppress(OSError):
            _file(folder, number, kind).unlink()


def _write(path: Path, value: Any) -> None:
    unfinished = path.with_name(f"{path.name}-part")
    with unfinished.open("wb") as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    unfinished.replace(path)


def _read(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)


if __name__ == "__main__":
    sys.stderr.reconfigure(encoding="utf-8")  # type: ignore[union-attr]  # on Windows, a pipe has the local code page
    main(Path(sys.argv[1]))
