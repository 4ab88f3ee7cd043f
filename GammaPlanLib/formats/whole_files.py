"""Files that appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from GammaPlanLib.support.errors import InputError

STAGING_PREFIX = ".gammaplan-"


def check_writable(folder: str | Path) -> None:
    """Refuse a folder that cannot take files, before the work is done and without making it."""
    folder = Path(folder)
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise InputError(f"Cannot write into '{folder}': '{existing}' is not a folder. Choose another place.")
        with tempfile.TemporaryDirectory(prefix=STAGING_PREFIX, dir=existing) as trial:
            missing = [path.name for path in reversed(_missing(folder)) if path.name != ".."]
            Path(trial, *missing).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from None


@contextmanager
def staged(folder: str | Path, stale: Iterable[str] = ()) -> Iterator[Path]:
    """A scratch folder whose contents move into `folder` together, if the block ends well.

    The files named in `stale` are removed in the same step. Other files are left alone.
    """
    folder = Path(folder)
    made = _missing(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=STAGING_PREFIX, dir=folder))
        try:
            (scratch / "new").mkdir()
            yield scratch / "new"
            _swap(scratch / "new", scratch / "old", folder, stale)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except BaseException as error:
        for path in made:
            with suppress(OSError):
                path.rmdir()
        if isinstance(error, OSError):
            raise _unwritable(folder, error) from None
        raise


def write_whole(path: str | Path, write: Callable[[Path], object]) -> None:
    path = Path(path)
    with staged(path.parent) as scratch:
        write(scratch / path.name)


def write_text_whole(path: str | Path, text: str) -> None:
    write_whole(path, lambda scratch: write_text(scratch, text))


def write_text(path: Path, text: str) -> None:
    """The same bytes on every system."""
    path.write_bytes(text.encode("utf-8", "backslashreplace"))


def _missing(folder: Path) -> list[Path]:
    """The folders that would have to be made, innermost first."""
    return [path for path in (folder, *folder.absolute().parents) if not os.path.lexists(path)]


def _swap(new: Path, old: Path, folder: Path, stale: Iterable[str]) -> None:
    """Move the old files out and the new ones in. If one is locked, as by a spreadsheet, put everything back."""
    fresh = sorted(path.relative_to(new) for path in new.rglob("*") if path.is_file())
    for name in fresh:
        if (folder / name).is_dir():
            raise InputError(
                f"Cannot write '{folder / name}': a folder has that name. Move it or choose another place."
            )
    leaving = sorted(name for name in {*fresh, *map(Path, stale)} if (folder / name).is_file())
    moves = [(folder / name, old / name) for name in leaving] + [(new / name, folder / name) for name in fresh]
    begun = []
    try:
        for source, place in moves:
            place.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, place))
            source.replace(place)
    except BaseException:
        for source, place in reversed(begun):
            with suppress(OSError):
                place.replace(source)
        raise


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write into '{folder}': {error.strerror or error}. "
        "Close any program that has its files open, free some space, or choose another place."
    )
