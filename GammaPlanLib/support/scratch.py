"""Scratch folders that go when their work ends, or else when a later run finds that their maker was killed.

`tempfile.mkdtemp` is not used. On Windows it retries almost for ever in a folder that may not be written
(CPython issue 66305), and its owner-only access list stays on files that are moved out (issue 118486).
"""

import errno
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

PREFIX = ".gammaplan-"
_LOCK_NAME = ".lock"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)  # as on some network file systems
_MAKING_S = 60  # far longer than it takes from making a folder to locking it
_LONGEST_RUN_S = 24 * 3600


class ScratchFolder:
    """A new folder, `path`, in `parent` or among the system's temporary files. Raises OSError at once if it cannot be.

    It holds a lock, which the system lets go however the process ends.
    """

    def __init__(self, parent: str | Path | None = None) -> None:
        private = parent is None  # files made beside their destination must get the permissions of that place
        if parent is None:
            parent = tempfile.gettempdir()
            clear_abandoned(Path(parent))
        self.path = Path(parent, PREFIX + os.urandom(6).hex())
        self._held = ExitStack()
        self.path.mkdir(0o700 if private else 0o777)
        try:
            lock = self._held.enter_context((self.path / _LOCK_NAME).open("wb", buffering=0))
            with suppress(OSError):  # some network file systems have no locks
                _take_lock(lock.fileno())
            lock.write(b"1")  # an empty one is not locked yet
        except BaseException:
            self.remove()
            raise

    def abandon(self) -> None:
        """Leave the folder to `clear_abandoned`."""
        self._held.close()

    def remove(self) -> None:
        """Never fails. What another program holds open, as Windows lets it, is left to a later run."""
        self.abandon()
        shutil.rmtree(self.path, ignore_errors=True)


@contextmanager
def scratch_folder(parent: str | Path | None = None) -> Iterator[Path]:
    folder = ScratchFolder(parent)
    try:
        yield folder.path
    finally:
        folder.remove()


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Hold the folder's lock, which the system lets go however the process ends. Gives False if another holds it."""
    with (folder / _LOCK_NAME).open("ab", buffering=0) as lock:
        try:
            _take_lock(lock.fileno())
            is_free = True
        except OSError as error:
            is_free = error.errno in _NO_LOCKS
        try:
            yield is_free
        finally:
            with suppress(OSError):
                _let_go(lock.fileno())


def clear_abandoned(parent: Path, rescue: Callable[[Path], None] = lambda folder: None) -> None:
    """Remove the scratch folders in `parent` that no process uses. One for which `rescue` raises OSError stays."""
    with suppress(OSError):
        for folder in list(parent.glob(PREFIX + "*")):
            with suppress(OSError):
                if folder.is_dir() and not folder.is_symlink() and _is_abandoned(folder):
                    rescue(folder)
                    shutil.rmtree(folder, ignore_errors=True)


def _is_abandoned(folder: Path) -> bool:
    age_s, lock = time.time() - folder.stat().st_mtime, folder / _LOCK_NAME
    if not lock.is_file() or not lock.stat().st_size:
        return age_s > _MAKING_S or any(path != lock for path in folder.iterdir())
    with lock.open("r+b", buffering=0) as file:
        try:
            _take_lock(file.fileno())
        except OSError as error:
            return error.errno in _NO_LOCKS and age_s > _LONGEST_RUN_S
    return True


def _take_lock(descriptor: int) -> None:
    """Without waiting. Closing the file lets it go."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _let_go(descriptor: int) -> None:
    """Closing is not enough where a process that was forked meanwhile has the file open too."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_UN)
