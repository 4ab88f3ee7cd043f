"""Run one job in a process of its own, so that Slicer stays responsive: `python -m GammaPlanLib.jobs.worker FOLDER`.

The folder is private to the two processes and lives for one job, which is why pickle is safe here. Progress goes
to standard output, one JSON object a line. The job runs only while an empty file exists, and deleting that
cancels it. Nobody holds that file open, since Windows cannot delete a file that is open.
"""

import _thread
import json
import os
import pickle
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from GammaPlanLib.support.errors import Cancelled, InputError
from GammaPlanLib.support.progress import Progress
from GammaPlanLib.support.scratch import ScratchFolder

Job = Callable[[Progress], Any]
"""A function of the library with all its arguments but the last, as `functools.partial` makes it."""

_JOB, _ANSWER, _WANTED = "job.pickle", "answer.pickle", "wanted"
_POLL_S = 0.1
_GRACE_S = 5.0  # for a cancelled job to take back half-written files


class WorkerFailure(Exception):
    """The process ended without an answer."""


class Mailbox:
    """The calling side of one job."""

    def __init__(self, job: Job) -> None:
        self._scratch = ScratchFolder()
        self.folder = self._scratch.path
        try:
            (self.folder / _WANTED).touch()
            _write(self.folder / _JOB, job)
        except BaseException:
            self.close()
            raise

    @property
    def command(self) -> list[str]:
        return [
            shutil.which("PythonSlicer") or sys.executable,
            "-u",
            "-m",
            "GammaPlanLib.jobs.worker",
            str(self.folder),
        ]

    @property
    def working_folder(self) -> Path:
        """Where the process finds this very copy of the library."""
        return Path(__file__).resolve().parents[2]

    def answer(self, standard_error: str) -> Any:
        """What the job returned, once the process has ended. Its refusal is raised again here."""
        if not (self.folder / _ANSWER).exists():
            lines = standard_error.strip().splitlines()
            raise WorkerFailure(lines[-1] if lines else "It gave no message; the computer may have run out of memory.")
        answer = _read(self.folder / _ANSWER)
        if isinstance(answer, InputError):
            raise answer
        return answer

    def close(self) -> None:
        """Cancel the job if it still runs, and delete the patient's data from the disk."""
        with suppress(OSError):
            (self.folder / _WANTED).unlink()
        self._scratch.remove()  # the worker deletes what it still holds open


def progress_in(line: bytes) -> tuple[float, str] | None:
    """The report in a line of the worker's output, or None for whatever else a library printed."""
    try:
        report = json.loads(line)
        return float(report["share"]), str(report["step"])
    except (ValueError, TypeError, KeyError):
        return None


def main(folder: Path) -> None:
    signal.signal(signal.SIGINT, _cancel)
    try:
        threading.Thread(target=_watch, args=(folder,), daemon=True).start()
        _write(folder / _ANSWER, _answer_to(_read(folder / _JOB)))
    except (Cancelled, OSError):
        if _is_wanted(folder):
            raise
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        if not _is_wanted(folder):
            shutil.rmtree(folder, ignore_errors=True)


def _is_wanted(folder: Path) -> bool:
    return os.path.exists(folder / _WANTED)  # noqa: PTH110  # Path.exists raises while Windows is deleting a file


def _answer_to(job: Job) -> Any:
    try:
        return job(_report)
    except InputError as refusal:
        return InputError(str(refusal))


def _report(share: float, step: str) -> None:
    sys.stdout.write(json.dumps({"share": float(share), "step": step}) + "\n")
    sys.stdout.flush()


def _cancel(*_: object) -> None:
    raise Cancelled


def _watch(folder: Path) -> None:
    """Stop even a step that reports no progress. Killing would not do: PythonSlicer is only a launcher."""
    while _is_wanted(folder):
        time.sleep(_POLL_S)
    _thread.interrupt_main()
    time.sleep(_GRACE_S)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _write(path: Path, value: Any) -> None:
    unfinished = path.with_suffix(".part")
    with unfinished.open("wb") as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    unfinished.replace(path)


def _read(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)


if __name__ == "__main__":
    sys.stderr.reconfigure(encoding="utf-8")  # type: ignore[union-attr]  # on Windows, a pipe has the local code page
    main(Path(sys.argv[1]))
