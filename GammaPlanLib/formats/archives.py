"""Unpacks a zip, or a Slicer bundle, into a scratch folder that goes when the reading is done."""

import calendar
import errno
import os
import re
import shutil
import stat
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from GammaPlanLib.formats.archive_names import member_names
from GammaPlanLib.formats.folders import MAX_FILES, UNPACKED
from GammaPlanLib.formats.input_files import CHUNK_BYTES, reading
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.scratch import scratch_folder

MAX_UNPACKED_BYTES = 4_000_000_000
_BY_HAND = "Unpack it yourself, and give the folder."
_ENCRYPTED = 0x1
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*\x00-\x1f]|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d) *(\.|$))', re.IGNORECASE)


@dataclass(frozen=True)
class Unpacked:
    archive: Path
    folder: Path
    warnings: tuple[str, ...]

    def retold(self, message: str) -> str:
        """With the archive in place of the scratch folder. Such a path can be given as input."""
        return message.replace(str(self.folder), str(self.archive))


@contextmanager
def unpacked(archive: Path) -> Iterator[Unpacked]:
    with ExitStack() as stack:
        try:
            folder = stack.enter_context(scratch_folder()) / UNPACKED
            folder.mkdir()
        except OSError as error:
            raise _no_room(archive, error) from error
        with reading(archive), zipfile.ZipFile(archive) as file:
            _check(file.infolist(), archive)
            names, warnings = member_names(file.infolist(), archive)
            files = {member: _parts(name, archive) for member, name in names.items() if not name.endswith(("/", "\\"))}
            for member, parts in files.items():
                _extract(file, member, folder.joinpath(*parts), archive)
        opened = Unpacked(archive, folder, warnings)
        try:
            yield opened
        except InputError as error:
            raise type(error)(opened.retold(str(error))) from error


def _check(members: list[zipfile.ZipInfo], archive: Path) -> None:
    """zipfile never gives more bytes than a member declares."""
    if len(members) > MAX_FILES:
        raise InputError(f"'{archive}' holds {len(members):,} files, and the limit is {MAX_FILES:,}. Pack one patient.")
    if (size := sum(member.file_size for member in members)) > MAX_UNPACKED_BYTES:
        sizes = f"{size / 1e9:.1f} GB, and the limit is {MAX_UNPACKED_BYTES / 1e9:g} GB"
        raise InputError(f"'{archive}' would unpack to {sizes}. {_BY_HAND}")
    for member in members:
        if member.flag_bits & _ENCRYPTED:
            raise InputError(f"'{archive}' is a zip with a password. {_BY_HAND}")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # zipfile bounds no other's memory
            method = zipfile.compressor_names.get(member.compress_type, "a rare method")  # type: ignore[attr-defined]
            raise InputError(f"'{archive}' is a zip packed with {method}, which is not read here. {_BY_HAND}")
        if stat.S_ISLNK(member.external_attr >> 16):
            raise InputError(f"'{archive}' holds the link '{member.filename}', and links are not unpacked. {_BY_HAND}")


def _parts(name: str, archive: Path) -> list[str]:
    parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".")]
    if not parts or ".." in parts or re.match(r"[/\\]|[A-Za-z]:[/\\]", name):
        raise InputError(f"'{archive}' holds '{name}', which would lie outside its folder. Pack the files again.")
    return [_NOT_ON_WINDOWS.sub("_", part) for part in parts] if os.name == "nt" else parts


def _extract(file: zipfile.ZipFile, member: zipfile.ZipInfo, place: Path, archive: Path) -> None:
    try:
        place.parent.mkdir(parents=True, exist_ok=True)
        with file.open(member) as source, place.open("xb") as copy:
            shutil.copyfileobj(source, copy, CHUNK_BYTES)
        os.utime(place, (_saved_at_s(member),) * 2)  # the dates tell which of two scenes is the newer
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"'{archive}' holds two files named '{member.filename}'. Pack the files again.") from None
    except RecursionError:
        raise InputError(f"'{archive}' holds folders nested too deeply. Pack the files again.") from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise _no_room(archive, error) from error
        raise


def _saved_at_s(member: zipfile.ZipInfo) -> int:
    """Some writers leave the month and the day at 0."""
    year, month, *rest = member.date_time
    return calendar.timegm((year, min(max(month, 1), 12), *rest))


def _no_room(archive: Path, error: OSError) -> InputError:
    return InputError(f"'{archive}' cannot be unpacked among the temporary files: {error.strerror}. {_BY_HAND}")
