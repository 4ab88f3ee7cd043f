"""Array work on several cores. numpy lets go of the interpreter's lock, so threads are enough."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
MAX_THREADS = 4  # the work is bound by memory, and more threads only queue for it


def each(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Results in the order of the items. `work` must not call this again."""
    listed = list(items)
    if len(listed) < 2:
        return [work(item) for item in listed]
    return list(_pool(os.getpid()).map(work, listed))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(min(os.cpu_count() or 1, MAX_THREADS))
