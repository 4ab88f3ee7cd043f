"""Large tables kept on disk between runs. A cache that is damaged or cannot be written only costs time."""

import contextlib
import os
import sys
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from tokenize import TokenError

import numpy as np

from GammaPlanLib.support.arrays import Floats
from GammaPlanLib.support.scratch import clear_abandoned, scratch_folder

KEPT_FILES = 3
_LONGEST_STORING_S = 600


def cache_folder() -> Path:
    if chosen := os.environ.get("GAMMAPLAN_CACHE"):
        return Path(chosen)
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "GammaPlan-cache"
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "GammaPlan"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gammaplan"


def cached(key: str, build: Callable[[], Floats]) -> Floats:
    """The float32 table stored under this key, or else a new one."""
    with contextlib.suppress(OSError, RuntimeError):
        _clear_leftovers(cache_folder())
        for path in list(cache_folder().glob(f"kernels-{key}-*.npy")):
            if (stored := _sound_table(path, key)) is not None:
                return stored
            path.unlink()
    table = build()
    with contextlib.suppress(OSError, RuntimeError):
        _store(cache_folder(), key, table)
    return table


def _clear_leftovers(folder: Path) -> None:
    """Of runs that were killed while they stored a table. Version 0.1 staged it in a folder with no lock."""
    clear_abandoned(folder)
    for path in list(folder.glob("tmp*/table.npy")):
        with contextlib.suppress(OSError):
            if time.time() - path.stat().st_mtime > _LONGEST_STORING_S:
                path.unlink()
                path.parent.rmdir()


def _sound_table(path: Path, key: str) -> Floats | None:
    """A damaged table is let go on return, since Windows can neither delete nor replace a mapped file."""
    try:
        table = np.asarray(np.load(path, mmap_mode="r"))
        return table if path.name == _file_name(key, table) else None
    except (ValueError, EOFError, TypeError, SyntaxError, TokenError):  # numpy parses the header as Python
        return None


def _file_name(key: str, table: Floats) -> str:
    """The name holds a checksum of the contents, since a damaged table would give a wrong dose in silence."""
    sums = table.reshape(len(table), -1).view(np.uint64).sum(axis=1)
    return f"kernels-{key}-{zlib.crc32(sums.tobytes() + repr((table.shape, table.dtype.str)).encode()):08x}.npy"


def _store(folder: Path, key: str, table: Floats) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with scratch_folder(folder) as staging:
        np.save(staging / "table.npy", table)
        (staging / "table.npy").replace(folder / _file_name(key, table))
    for old in sorted(folder.glob("kernels-*.npy"), key=lambda path: path.stat().st_mtime)[:-KEPT_FILES]:
        with contextlib.suppress(OSError):  # Windows keeps a table that some process has mapped
            old.unlink()
