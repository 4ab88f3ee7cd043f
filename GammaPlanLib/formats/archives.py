"""Unpacks a zip, or a Slicer bundle, into a scratch folder that goes when the reading is done."""

import errno
import os
import re
import shutil
import stat
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from GammaPlanLib.formats.folders import MAX_FILES
from GammaPlanLib.formats.input_files import CHUNK_BYTES, reading
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.scratch import scratch_folder

MAX_UNPACKED_BYTES = 4_000_000_000
_BY_HAND = "Unpack it yourself, and give the folder."
_ENCRYPTED, _UTF_8_NAME = 0x1, 0x800
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*\x00-\x1f]|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d) *(\.|$))', re.IGNORECASE)


@dataclass(frozen=True)
class Unpacked:
    archive: Path
    folder: Path

    def retold(self, message: str) -> str:
        """With the archive in place of the scratch folder. Such a path can be given as input."""
        return message.replace(str(self.folder), str(self.archive))


@contextmanager
def unpacked(archive: Path) -> Iterator[Unpacked]:
    with ExitStack() as stack:
        try:
            folder = stack.enter_context(scratch_folder()) / "files"
            folder.mkdir()
        except OSError as error:
            raise _no_room(archive, error) from error
        with reading(archive), zipfile.ZipFile(archive) as file:
            for member, parts in _checked_members(file, archive):
                _extract(file, member, folder.joinpath(*parts), archive)
        opened = Unpacked(archive, folder)
        try:
            yield opened
        except InputError as error:
            raise InputError(opened.retold(str(error))) from error


def _checked_members(file: zipfile.ZipFile, archive: Path) -> list[tuple[zipfile.ZipInfo, list[str]]]:
    """The files, each with the parts of its path. zipfile never gives more bytes than a member declares."""
    members = file.infolist()
    if len(members) > MAX_FILES:
        raise InputError(f"'{archive}' holds {len(members):,} files, and the limit is {MAX_FILES:,}. Pack one patient.")
    if (size := sum(member.file_size for member in members)) > MAX_UNPACKED_BYTES:
        sizes = f"{size / 1e9:.1f} GB, and the limit is {MAX_UNPACKED_BYTES / 1e9:g} GB"
        raise InputError(f"'{archive}' would unpack to {sizes}. {_BY_HAND}")
    files = [(member, _parts(member, archive)) for member in members if not member.filename.endswith(("/", "\\"))]
    for member, _ in files:
        if member.flag_bits & _ENCRYPTED:
            raise InputError(f"'{archive}' is a zip with a password. {_BY_HAND}")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # zipfile bounds no other's memory
            method = zipfile.compressor_names.get(member.compress_type, "a rare method")  # type: ignore[attr-defined]
            raise InputError(f"'{archive}' is a zip packed with {method}, which is not read here. {_BY_HAND}")
        if stat.S_ISLNK(member.external_attr >> 16):
            raise InputError(f"'{archive}' holds the link '{member.filename}', and links are not unpacked. {_BY_HAND}")
    return files


def _parts(member: zipfile.ZipInfo, archive: Path) -> list[str]:
    name = member.filename
    if not member.flag_bits & _UTF_8_NAME:
        with suppress(UnicodeError):  # macOS and Linux write UTF-8 without saying so
            name = name.encode("cp437").decode("utf-8")
    parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".")]
    if not parts or ".." in parts or re.match(r"[/\\]|[A-Za-z]:[/\\]", name):
        raise InputError(f"'{archive}' holds '{name}', which would lie outside its folder. Pack the files again.")
    return [_NOT_ON_WINDOWS.sub("_", part) for part in parts] if os.name == "nt" else parts


def _extract(file: zipfile.ZipFile, member: zipfile.ZipInfo, place: Path, archive: Path) -> None:
    try:
        place.parent.mkdir(parents=True, exist_ok=True)
        with file.open(member) as source, place.open("xb") as copy:
            shutil.copyfileobj(source, copy, CHUNK_BYTES)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"'{archive}' holds two files named '{member.filename}'. Pack the files again.") from None
    except RecursionError:
        raise InputError(f"'{archive}' holds folders nested too deeply. Pack the files again.") from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise _no_room(archive, error) from error
        raise


def _no_room(archive: Path, error: OSError) -> InputError:
    return InputError(f"'{archive}' cannot be unpacked among the temporary files: {error.strerror}. {_BY_HAND}")
