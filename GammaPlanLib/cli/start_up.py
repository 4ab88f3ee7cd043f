"""A quick start for a process that runs one command. Loading the libraries is a third of a small plan's time."""

import gc
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_NEVER_USED = ("f2py", "testing")  # parts of numpy that scipy loads only by importing every name


@contextmanager
def quick_imports() -> Iterator[None]:
    """What is imported lives as long as the process, so the garbage collector need never look at it."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # see `threads.one_blas_thread`
    gc.disable()
    try:
        for name in _NEVER_USED:
            _load_on_first_use(name)
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def imported_meanwhile(name: str) -> Iterator[None]:
    """Load a library on another core, beside work that leaves the interpreter free, such as unpacking voxels."""

    def load() -> None:
        with suppress(Exception):  # it fails again where it is needed, and is reported there
            importlib.import_module(name)

    thread = threading.Thread(target=load, daemon=True)
    with suppress(RuntimeError):
        thread.start()
    try:
        yield
    finally:
        if thread.is_alive():
            thread.join()


def _load_on_first_use(name: str) -> None:
    import numpy as np

    spec = None if f"numpy.{name}" in sys.modules else importlib.util.find_spec(f"numpy.{name}")
    if spec and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(np, name, module)
