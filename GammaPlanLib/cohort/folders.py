"""Which folders of a cohort are its cases, and what each of their files is for."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from GammaPlanLib.formats.folders import contents_of, files_under
from GammaPlanLib.formats.images.raster_files import RasterFiles, voxel_files
from GammaPlanLib.formats.input_files import checksum, listed, reading
from GammaPlanLib.support.errors import InputError

PROTOCOL_NAME = "protocol.json"
PAGE_NAME = "cohort.html"
RECORDS_NAME = ".cohort"  # the folder, in the output, that tells what each case was planned from
_SYSTEM_FILES = (".", "__MACOSX", "Thumbs.db", "desktop.ini")


@dataclass(frozen=True)
class CaseFiles:
    folder: Path
    sha256: dict[str, str]  # of every file in and under the folder, by its relative name
    voxels: dict[Path, list[Path]]  # the files that each detached header names
    linked_sha256: list[str]  # of the files that the case depends on wherever they lie: voxels, scenes and transforms

    @classmethod
    def read(cls, folder: Path) -> "CaseFiles":
        """The readers warn of what cannot be read. Here it only has to differ from any content."""
        unread: dict[Path, str] = {}
        with reading(folder):
            paths = sorted(path for path in files_under(folder, unread) if not _is_system_file(path.name))
            contents = contents_of(folder)
        digests = {path: _digest(path) for path in paths} | dict.fromkeys(unread, "")
        sha256 = {path.relative_to(folder).as_posix(): digests[path] for path in sorted(digests)}
        voxels = {path: voxel_files(path) for path in contents.rasters}
        linked = [file for files in voxels.values() for file in files]
        linked += RasterFiles.around(folder, contents.scenes).scene_files
        return cls(folder, sha256, voxels, [digests.get(path) or _digest(path) for path in linked])

    @property
    def protocol(self) -> str | None:
        names = [name for name in self.sha256 if name.lower() == PROTOCOL_NAME]
        if len(names) > 1:
            raise InputError(f"There are {len(names)} protocols: {quoted(names)}. Keep one.")
        return names[0] if names else None


def find_cases(folder: Path, out: Path) -> tuple[list[Path], list[str]]:
    """The cases' folders, with numbers in their natural order, and warnings of all else that lies there."""
    if folder.is_file():
        raise InputError(f"'{folder}' is a file. Give the folder that holds one subfolder for each case.")
    with reading(folder):
        entries = sorted((path for path in folder.iterdir() if not _is_system_file(path.name)), key=_natural_order)
    entries = [path for path in entries if path.resolve() != out.resolve() or _is_in_use(out)]
    cases = [path for path in entries if path.is_dir() and not _is_output(path)]
    if not cases:
        raise InputError(
            f"'{folder}' holds no cases. Give a folder with one subfolder for each case; for one case, use 'plan'."
        )
    _check_apart(folder, cases, out)
    others = [path.name for path in entries if path not in cases]
    warnings = [f"Not a case's folder, so not planned: {quoted(others)}."] if others else []
    return cases, warnings


def quoted(names: Iterable[str]) -> str:
    return listed([f"'{name}'" for name in names])


def _is_output(folder: Path) -> bool:
    return os.path.lexists(folder / PAGE_NAME)


def _is_in_use(out: Path) -> bool:
    return out.is_dir() and not _is_output(out) and any(not _is_system_file(path.name) for path in out.iterdir())


def _check_apart(folder: Path, cases: list[Path], out: Path) -> None:
    """Plans among the inputs would be read as inputs by the next run."""
    inputs = {case.resolve() for case in cases}
    written = {out.resolve(), *((out / case.name).resolve() for case in cases)}
    if folder.resolve() in written or any(inputs.intersection([place, *place.parents]) for place in written):
        raise InputError(f"The plans in '{out}' would lie among the cases' own files. Choose a new folder for them.")


def _digest(path: Path) -> str:
    try:
        return checksum(path) if path.is_file() else ""  # a pipe would be read for ever
    except OSError:
        return ""


def _is_system_file(name: str) -> bool:
    return name.startswith(_SYSTEM_FILES)


def _natural_order(path: Path) -> tuple[str, str]:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), path.name.casefold()), path.name
