"""The two ways in: structures and doses, from whatever file, folder or archive a user has.

pydicom is imported only where there is DICOM, and zipfile only for an archive, since both are slow to load.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeVar

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.formats.file_kinds import is_transform, kind_of, partner_of
from GammaPlanLib.formats.folders import Contents, contents_of
from GammaPlanLib.formats.found_dose import FoundDose
from GammaPlanLib.formats.input_files import NothingThere, reading
from GammaPlanLib.formats.structure_input import StructureReader
from GammaPlanLib.support.errors import InputError

if TYPE_CHECKING:
    from GammaPlanLib.formats.archives import Unpacked

MAX_NESTED_ARCHIVES = 2  # such as a bundle in a zip
Found = TypeVar("Found")
IsWanted = Callable[[Path], bool]


class Reader(Protocol[Found]):
    def of_file(self, path: Path) -> Found: ...

    def of_folder(self, contents: Contents, in_archives: Sequence[Found]) -> Found:
        """`in_archives` is what the archives in the folder hold. It must not contradict the loose files."""

    def retold(self, found: Found, opened: "Unpacked") -> Found:
        """With the archive's name in the place of the scratch folder's."""


def _any(path: Path) -> bool:
    return True


def read_structures(path: str | Path) -> StructureSet:
    """Read the structures of a patient, with the CT or MR if it lies there too.

    Args:
        path: A segmentation, a mask, a DICOM structure set, a folder, a zip or a Slicer bundle.

    Returns:
        The structures, and warnings about the input.
    """
    return find_structures(Path(path))


def find_structures(path: Path, is_wanted: IsWanted = _any) -> StructureSet:
    """`is_wanted` is asked of each file of a folder or an archive."""
    return read_with(path, StructureReader(), is_wanted)


def read_dose(path: str | Path, structure_set: StructureSet | None = None) -> tuple[Volume, tuple[str, ...]]:
    """Read a dose that another program computed.

    Args:
        path: An RTDOSE, a NRRD, NIfTI or MetaImage file in Gy, or a folder or zip that holds one dose.
        structure_set: If given, the dose is checked to belong to it, and a rigid DICOM registration beside either
            of them puts the dose into its frame of reference.

    Returns:
        The total dose in Gy, and warnings.
    """
    dose = find_dose(path, structure_set)
    return dose.volume, dose.warnings


def find_dose(path: str | Path, structure_set: StructureSet | None = None) -> FoundDose:
    """As `read_dose`, with the checksums of the files that were used."""
    from GammaPlanLib.formats.dose_input import in_gy, size_warnings

    dose = find_stored_dose(Path(path), structure_set, None)
    return replace(dose, volume=in_gy(dose), warnings=dose.warnings + size_warnings(dose))


def find_stored_dose(path: Path, structure_set: StructureSet | None, transform: Path | None) -> FoundDose:
    """With its values as they are stored, and no doubt about their size. A `transform` replaces any registration."""
    from GammaPlanLib.formats.dose_input import DoseReader

    return read_with(path, DoseReader(structure_set, transform))


def read_with(path: Path, reader: Reader[Found], is_wanted: IsWanted = _any, depth: int = 0) -> Found:
    """Whether `path` is a file, a folder or an archive, or leads into one."""
    with reading(path):
        archive, within = _archive_on(path)
        if archive is None and not path.is_dir():
            return reader.of_file(partner_of(path) or path if kind_of(path) is None else path)
        if archive is None:
            contents = contents_of(path, is_wanted)
            if len(contents.archives) != 1 or _has_loose_input(contents):
                return reader.of_folder(contents, _in_archives(contents, reader, is_wanted, depth))
            archive = contents.archives[0]
        if depth == MAX_NESTED_ARCHIVES:
            raise InputError(f"'{archive}' is an archive within {depth} others. Unpack it, and give what it holds.")
        from GammaPlanLib.formats.archives import unpacked

        with unpacked(archive) as opened:
            return reader.retold(read_with(opened.folder / within, reader, is_wanted, depth + 1), opened)


def _has_loose_input(contents: Contents) -> bool:
    return bool(contents.dicom or contents.rasters or contents.unread) or any(map(is_transform, contents.others))


def _in_archives(contents: Contents, reader: Reader[Found], is_wanted: IsWanted, depth: int) -> list[Found]:
    """An archive among other input may hold a newer version of it."""
    found = []
    for archive in contents.archives if _has_loose_input(contents) else ():
        try:
            with suppress(NothingThere):
                found.append(read_with(archive, reader, is_wanted, depth))
        except InputError as error:
            raise InputError(
                f"'{archive}' lies among other input, and whether it holds another version of that is unknown. "
                f"Move it away, or give the file that you mean. Reading it gave: {error}"
            ) from error
    return found


def _archive_on(path: Path) -> tuple[Path | None, Path]:
    """The archive that a path is or leads into, as `case.zip/T1/RS.dcm` does, and the rest of the path."""
    existing = next((part for part in (path, *path.parents) if part.exists()), path)
    within = path.relative_to(existing)
    return (existing, within) if kind_of(existing) == "zip" and ".." not in within.parts else (None, Path())
