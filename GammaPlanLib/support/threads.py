"""Array work on several cores. numpy lets go of the interpreter's lock, so threads are enough."""

import ctypes
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
MAX_THREADS = 4  # the work is bound by memory, and more threads only queue for it
_THREAD_NAME = "gammaplan"
_BLAS_LOCK = threading.Lock()
_BLAS_FOUND: list[int] = []  # a count of threads for each call of `one_blas_thread` that is under way


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def each(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Results in the order of the items. Called from within such work, it keeps to that thread."""
    listed, threads = list(items), _thread_count()
    if min(len(listed), threads) < 2 or threading.current_thread().name.startswith(_THREAD_NAME):
        return [work(item) for item in listed]
    return list(_pool(os.getpid(), threads).map(work, listed))


def _thread_count() -> int:
    """The variable GAMMAPLAN_THREADS can lower it, as for processes that work side by side."""
    wanted = os.environ.get("GAMMAPLAN_THREADS", "")
    return min(cores(), MAX_THREADS, int(wanted) if wanted.isdecimal() else MAX_THREADS)


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """One for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(threads, _THREAD_NAME)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep numpy's OpenBLAS from starting threads of its own beside ours.

    Its threads spin while they wait, which starves ours, and its sums depend on how many it has,
    which would make a plan depend on the machine's cores. threadpoolctl does this job, but Slicer lacks it.
    The setting is the whole process's, so of overlapping calls the last to end restores what the first found.
    """
    controls = _openblas_controls()
    if controls is None:
        yield
        return
    get_threads, set_threads = controls
    with _BLAS_LOCK:
        _BLAS_FOUND.append(get_threads())
        set_threads(1)
    try:
        yield
    finally:
        with _BLAS_LOCK:
            found = _BLAS_FOUND.pop()
            if not _BLAS_FOUND:
                set_threads(found)


@cache
def _openblas_controls() -> tuple[Any, Any] | None:
    """None where numpy was built on another BLAS."""
    package = Path(np.__file__).parent
    for path in [*package.with_name("numpy.libs").glob("*openblas*"), *package.glob(".dylibs/*openblas*")]:
        for name in ("scipy_openblas_{}_num_threads64_", "scipy_openblas_{}_num_threads"):
            with suppress(OSError, AttributeError):
                library = ctypes.CDLL(str(path))
                return library[name.format("get")], library[name.format("set")]
    return None
