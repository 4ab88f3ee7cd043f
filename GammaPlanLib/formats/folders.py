"""Sorts the files in and under a folder by their kind, and notes what might be a structure but cannot be read."""

import os
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from GammaPlanLib.formats.file_kinds import RASTER_ENDINGS, RASTER_KINDS, has_ending, is_scene, kind_of, other_format
from GammaPlanLib.formats.input_files import listed
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.scratch import PREFIX

MAX_FILES = 20_000
OUR_DOSE = "dose.nrrd"  # as a plan's folder has it
UNPACKED = "files"  # in a scratch folder, the folder that holds an archive's files
_BARE_VOXELS = (".raw", ".zraw", ".img", ".img.gz", ".raw.gz", ".raw.bz2")
_DOCUMENTS = (".json", ".csv", ".tsv", ".html", ".md")
_DETACHED_HEADERS = (".nhdr", ".mhd", ".hdr", ".hdr.gz")


@dataclass(eq=False)
class Contents:
    """Each list has the nearest files first."""

    folder: Path
    dicom: list[Path] = field(default_factory=list)
    rasters: list[Path] = field(default_factory=list)
    archives: list[Path] = field(default_factory=list)
    scenes: list[Path] = field(default_factory=list)
    others: list[Path] = field(default_factory=list)  # such as documents, plans and transforms
    unread: dict[Path, str] = field(default_factory=dict)  # what each is, and the remedy

    def name_of(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def is_hidden(self, path: Path) -> bool:
        return self.unread.get(path) == _HIDDEN

    def unread_warnings(self) -> tuple[str, ...]:
        """One for each cause."""
        names = defaultdict(list)
        for path, cause in (self.unread | dict.fromkeys(self.archives, _ARCHIVE)).items():
            names[cause].append(f"'{self.name_of(path)}'")
        return tuple(
            f"Left out: {own[0]} {cause}" + (f" The same goes for {listed(own[1:])}." if own[1:] else "")
            for cause, own in names.items()
        )


_ARCHIVE = "is an archive among other input. To read it, give it by itself."
_HIDDEN = "is hidden. To read it, take the dot from the start of its name, or of its folder's."


def contents_of(folder: Path, is_wanted: Callable[[Path], bool] = lambda path: True) -> Contents:
    unread: dict[Path, str] = {}
    paths = sorted(filter(is_wanted, files_under(folder, unread)), key=lambda path: (len(path.parts), path))
    contents = Contents(folder, unread={path: cause for path, cause in unread.items() if is_wanted(path)})
    has_headers = any(has_ending(path, *_DETACHED_HEADERS) for path in paths)
    for path in paths:
        try:
            if not (has_headers and has_ending(path, *_BARE_VOXELS) and kind_of(path) != "dicom"):
                _sort_in(path, contents)
        except OSError as error:
            contents.unread[path] = _unreadable(error)
    return contents


def _sort_in(path: Path, contents: Contents) -> None:
    kind = kind_of(path)
    if kind == "dicom":
        contents.dicom.append(path)
    elif kind == "zip":
        contents.archives.append(path)
    elif kind in RASTER_KINDS or has_ending(path, *RASTER_ENDINGS):
        contents.rasters.append(path)
    elif is_scene(path):
        contents.scenes.append(path)
    elif not has_ending(path, *_DOCUMENTS) and (other := other_format(path)) and other.may_hold_structures:
        contents.unread[path] = str(other)
    elif has_ending(path, ".dcm", ".zip", ".mrb"):
        contents.unread[path] = "does not start as its name leads one to expect. Export or copy it again."
    else:
        contents.others.append(path)


def bundle_of(path: Path) -> Path | None:
    """The folder into which the archive that held this path was unpacked, if there is one."""
    places = (path, *path.parents)
    return next((place for place in places if place.name == UNPACKED and place.parent.name.startswith(PREFIX)), None)


def may_name(file: Path, other: Path) -> bool:
    """A header or a scene out of an archive may name only files of that archive."""
    bundle = bundle_of(file)
    return bundle is None or other.resolve().is_relative_to(bundle.resolve())


def files_under(folder: Path, unread: dict[Path, str]) -> Iterator[Path]:
    """Linked folders come last, and none is entered twice. Nor is one that holds `folder`: that way is a circle."""
    top = folder.resolve()
    entered, waiting, count = set(top.parents), deque([folder]), 0
    while waiting:
        parent = waiting.popleft()
        if (real := parent.resolve()) in entered:
            continue
        entered.add(real)
        for entry in _entries(parent, unread, must_open=parent is folder):
            if (count := count + 1) > MAX_FILES:
                raise InputError(f"'{folder}' holds over {MAX_FILES:,} files. Give the folder of one patient.")
            path = parent / entry.name
            if entry.name.startswith((".", "__MACOSX")):
                unread |= dict.fromkeys(_hidden_masks(path), _HIDDEN)
            elif entry.is_symlink() and not os.path.exists(path):  # noqa: PTH110 (it never raises)
                unread[path] = "is a link that leads nowhere. Mend it, or copy what it stood for."
            elif not entry.is_dir():
                yield path
            elif entry.is_symlink():
                waiting.append(path)
            else:
                waiting.appendleft(path)


def _entries(folder: Path, unread: dict[Path, str], *, must_open: bool) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            return sorted(entries, key=lambda entry: entry.name)
    except OSError as error:
        if must_open:
            raise
        unread[folder] = _unreadable(error)
        return []


def _hidden_masks(hidden: Path) -> list[Path]:
    with suppress(OSError):
        paths = sorted(hidden.iterdir()) if hidden.is_dir() else [hidden]
        return [path for path in paths if has_ending(path, *RASTER_ENDINGS) and not path.name.startswith("._")]
    return []


def _unreadable(error: OSError) -> str:
    return f"cannot be read: {error.strerror}. Check its permissions."
