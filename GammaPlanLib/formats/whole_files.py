"""Files that appear whole or not at all."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.scratch import PREFIX, ScratchFolder, clear_abandoned, scratch_folder

# In a scratch folder: the files to come, those that they replace, and an empty namesake of each file to come.
_NEW, _OLD, _LISTED = "new", "old", "listed"
_PAUSES_S = (0.05, 0.1, 0.2, 0.4) if sys.platform == "win32" else ()


def check_writable(folder: str | Path) -> None:
    """Refuse a folder that cannot take files, before the work is done and without making it."""
    folder = Path(folder)
    try:
        existing = next((path for path in (folder, *folder.absolute().parents) if os.path.lexists(path)), None)
        if existing is None or not existing.is_dir():  # on Windows, the drive itself may be missing
            cause = f"'{existing or folder.anchor}' is not a folder"
            raise InputError(f"Cannot write into '{folder}': {cause}. Choose another place.")
        clear_abandoned(existing, _undo_swap)
        with scratch_folder(existing) as trial:
            missing = [path.name for path in reversed(_missing(folder)) if path.name != ".."]
            trial.joinpath(*missing).mkdir(parents=True, exist_ok=True)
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
        clear_abandoned(folder, _undo_swap)
        scratch = ScratchFolder(folder)
        try:
            (scratch.path / _NEW).mkdir()
            yield scratch.path / _NEW
            _swap(scratch.path, stale)
        finally:
            try:
                _undo_swap(scratch.path)
                scratch.remove()
            finally:
                scratch.abandon()  # if an old file could not be put back, the next run does it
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


def _swap(scratch: Path, stale: Iterable[str]) -> None:
    """Move the old files out and the new ones in. It fails if one is locked, as by a spreadsheet."""
    folder, fresh = scratch.parent, _files_under(scratch / _NEW)
    for name in fresh:
        if (folder / name).is_dir():
            raise InputError(
                f"Cannot write '{folder / name}': a folder has that name. Move it or choose another place."
            )
        (scratch / _LISTED / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / _LISTED / name).touch()
    for name in sorted({*fresh, *map(Path, stale)}):
        if (folder / name).is_file():
            _move(folder / name, scratch / _OLD / name)
    for name in fresh:
        _move(scratch / _NEW / name, folder / name)


def _undo_swap(scratch: Path) -> None:
    """Put back the files of a swap that did not finish. This too may be stopped at any point, and begun again."""
    folder, unfinished = scratch.parent, bool(_files_under(scratch / _NEW))
    if not unfinished:
        return
    for name in _files_under(scratch / _LISTED):
        if not (scratch / _NEW / name).exists() and (folder / name).is_file():
            _move(folder / name, scratch / _NEW / name)
        (scratch / _LISTED / name).unlink()
    for name in _files_under(scratch / _OLD):
        _move(scratch / _OLD / name, folder / name)


def _files_under(folder: Path) -> list[Path]:
    """Without the `._NAME` that macOS puts beside a file on a foreign disk, and moves with it."""
    files = {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}
    return sorted(files - {path.with_name(f"._{path.name}") for path in files})


def _move(source: Path, place: Path) -> None:
    """On Windows a virus scanner or an indexer holds a new file open for a moment."""
    place.parent.mkdir(parents=True, exist_ok=True)
    for pause_s in _PAUSES_S:
        with suppress(PermissionError):
            source.replace(place)
            return
        time.sleep(pause_s)
    source.replace(place)


def _unwritable(folder: Path, error: OSError) -> InputError:
    folder = next((path.parent for path in reversed(folder.parents) if path.name.startswith(PREFIX)), folder)
    return InputError(
        f"Cannot write into '{folder}': {error.strerror or error}. "
        "Close any program that has its files open, free some space, or choose another place."
    )
