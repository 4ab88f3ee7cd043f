"""An executor of worker processes that never outlive their parent.

`ProcessPoolExecutor` would not do: when one of its workers dies, as for want of memory, all others are stopped;
its running work cannot be cancelled; and its workers run the user's script again, and stay if the parent is killed.

Jobs and answers are pickles in two private pipes. A worker stops when its pipe closes, however that came about.
"""

import _thread
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import IO, Any

from GammaPlanLib.support.errors import Cancelled

_GRACE_S = 10.0  # for a stopped job to take back half-written files
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class WorkerLost(Exception):
    """A worker ended without an answer."""


class Workers(ThreadPoolExecutor):
    """Each thread waits on one process. Leaving the `with` block stops whatever still runs."""

    def __init__(self, count: int, threads_each: int) -> None:
        super().__init__(count)
        self._environment = {"GAMMAPLAN_THREADS": str(threads_each), "OPENBLAS_NUM_THREADS": "1", **os.environ}
        self._workers: dict[int, _Worker] = {}  # by the thread that waits on it
        self._starting = threading.Lock()
        self._stopped = False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._in_own_worker, partial(fn, *args, **kwargs))

    def __exit__(self, *_: object) -> None:
        with self._starting:
            self._stopped = True
        for worker in self._workers.values():
            worker.stop()
        self.shutdown(cancel_futures=True)
        for worker in self._workers.values():
            worker.close()

    def _in_own_worker(self, job: Callable[[], Any]) -> Any:
        with self._starting:
            if self._stopped:
                raise Cancelled
            worker = self._workers.get(threading.get_ident())
            if worker is None or worker.is_closed:
                worker = self._workers[threading.get_ident()] = _Worker(self._environment)
        return worker.answer(job)


class _Worker:
    def __init__(self, environment: dict[str, str]) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        command = [sys.executable, "-c", _START, *sys.path]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._log, env=environment
        )
        assert self._process.stdin
        assert self._process.stdout
        self._jobs, self._answers = self._process.stdin, self._process.stdout

    @property
    def is_closed(self) -> bool:
        return self._log.closed

    def answer(self, job: Callable[[], Any]) -> Any:
        try:
            _send(job, self._jobs)
            return pickle.load(self._answers)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            self.stop()
            status = self._process.wait()
            self._log.seek(0)
            last_words = self._log.read().decode(errors="replace").strip().splitlines()[-1:]
            self.close()
        advice = "If memory ran out, plan fewer cases at once."
        raise WorkerLost(" ".join([f"its process ended with status {status}.", *last_words, advice]))

    def stop(self) -> None:
        with suppress(OSError):
            self._jobs.close()

    def close(self) -> None:
        self._process.wait()
        self._answers.close()
        self._log.close()


def serve() -> None:
    """The worker's side."""
    jobs, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a library prints must not get among the answers
    inbox: SimpleQueue[Callable[[], Any] | None] = SimpleQueue()
    with suppress(KeyboardInterrupt, BrokenPipeError):
        _on_stop_signals(_stop_once)
        threading.Thread(target=_listen, args=(jobs, inbox), daemon=True).start()
        while job := inbox.get():
            _send(job(), answers)
    os._exit(0)  # without waiting for threads that still compute


def _listen(jobs: IO[bytes], inbox: SimpleQueue[Callable[[], Any] | None]) -> None:
    try:
        while True:
            inbox.put(pickle.load(jobs))
    except EOFError:
        _thread.interrupt_main(signal.SIGTERM)
    except Exception as error:
        print(f"{type(error).__name__}: {error}", file=sys.stderr, flush=True)
    inbox.put(None)
    time.sleep(_GRACE_S)
    os._exit(1)


def _stop_once(*_: object) -> None:
    """Ctrl-C reaches a worker twice, directly and through its pipe. The second must not cut its cleaning up short."""
    _on_stop_signals(lambda *_: None)
    raise KeyboardInterrupt


def _on_stop_signals(handler: Callable[..., None]) -> None:
    """What the parent ignores, as SIGHUP under `nohup`, stays ignored."""
    signal.signal(signal.SIGTERM, handler)
    for number in (getattr(signal, name, None) for name in ("SIGINT", "SIGHUP", "SIGBREAK")):
        if number and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handler)


def _send(value: Any, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()
