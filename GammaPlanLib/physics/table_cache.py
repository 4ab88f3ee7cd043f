"""Large tables kept on disk between runs. A cache that is damaged or cannot be written only costs time."""

import contextlib
import os
import sys
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from GammaPlanLib.support.arrays import Floats

KEPT_FILES = 3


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
    with contextlib.suppress(OSError, ValueError, EOFError, RuntimeError):
        for path in cache_folder().glob(f"kernels-{key}-*.npy"):
            table = np.asarray(np.load(path, mmap_mode="r"))
            if path.name == _file_name(key, table):
                return table
    table = build()
    with contextlib.suppress(OSError, RuntimeError):
        _store(cache_folder(), key, table)
    return table


def _file_name(key: str, table: Floats) -> str:
    """The name holds a checksum of the contents, since a damaged table would give a wrong dose in silence."""
    sums = table.reshape(len(table), -1).view(np.uint64).sum(axis=1)
    return f"kernels-{key}-{zlib.crc32(sums.tobytes() + repr((table.shape, table.dtype.str)).encode()):08x}.npy"


def _store(folder: Path, key: str, table: Floats) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as staging:
        np.save(Path(staging) / "table.npy", table)
        (Path(staging) / "table.npy").replace(folder / _file_name(key, table))
    for old in sorted(folder.glob("kernels-*.npy"), key=lambda path: path.stat().st_mtime)[:-KEPT_FILES]:
        old.unlink()
