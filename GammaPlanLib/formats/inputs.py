"""The two ways in: structures and doses, from whatever file, folder or archive a user has.

pydicom is imported only where there is DICOM, and zipfile only for an archive, since both are slow to load.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.formats import structure_input
from GammaPlanLib.formats.file_kinds import kind_of, partner_of
from GammaPlanLib.formats.folders import Contents, contents_of
from GammaPlanLib.formats.input_files import checksum, reading
from GammaPlanLib.support.errors import InputError

MAX_NESTED_ARCHIVES = 2  # such as a bundle in a zip
Found = TypeVar("Found")
Retell = Callable[[str], str]


def read_structures(path: str | Path) -> StructureSet:
    """Read the structures of a patient, with the CT or MR if it lies there too.

    Args:
        path: A segmentation, a mask, a DICOM structure set, a folder, a zip or a Slicer bundle.

    Returns:
        The structures, and warnings about the input.
    """

    def retold(found: StructureSet, archive: Path, retell: Retell) -> StructureSet:
        structures = tuple(
            replace(one, flaw=retell(one.flaw), warnings=tuple(map(retell, one.warnings))) for one in found.structures
        )
        checksums = {archive.name: checksum(archive), **found.checksums}
        return replace(found, structures=structures, warnings=tuple(map(retell, found.warnings)), checksums=checksums)

    return _read(Path(path), structure_input.of_file, structure_input.of_folder, retold)


def read_dose(path: str | Path, structure_set: StructureSet | None = None) -> tuple[Volume, tuple[str, ...]]:
    """Read a dose that another program computed.

    Args:
        path: An RTDOSE, a NRRD, NIfTI or MetaImage file in Gy, or a folder or zip that holds one dose.
        structure_set: If given, the dose is checked to belong to it, and a rigid DICOM registration beside either
            of them puts the dose into its frame of reference.

    Returns:
        The total dose in Gy, and warnings.
    """
    from GammaPlanLib.formats import dose_input

    return _read(
        Path(path),
        lambda file: dose_input.of_file(file, structure_set),
        lambda contents: dose_input.of_folder(contents, structure_set),
        lambda found, _, retell: (found[0], tuple(map(retell, found[1]))),
    )


def _read(
    path: Path,
    of_file: Callable[[Path], Found],
    of_folder: Callable[[Contents], Found],
    retold: Callable[[Found, Path, Retell], Found],
    depth: int = 0,
) -> Found:
    with reading(path):
        archive, within = _archive_on(path)
        if archive is None and not path.is_dir():
            return of_file(partner_of(path) or path if kind_of(path) is None else path)
        if archive is None:
            contents = contents_of(path)
            if len(contents.archives) != 1 or contents.dicom or contents.rasters or contents.unread:
                return of_folder(replace(contents, is_unpacked=depth > 0))
            archive = contents.archives[0]
        if depth == MAX_NESTED_ARCHIVES:
            raise InputError(f"'{archive}' is an archive within {depth} others. Unpack it, and give what it holds.")
        from GammaPlanLib.formats.archives import unpacked

        with unpacked(archive) as opened:
            return retold(_read(opened.folder / within, of_file, of_folder, retold, depth + 1), archive, opened.retold)


def _archive_on(path: Path) -> tuple[Path | None, Path]:
    """The archive that a path is or leads into, as `case.zip/T1/RS.dcm` does, and the rest of the path."""
    existing = next((part for part in (path, *path.parents) if part.exists()), path)
    within = path.relative_to(existing)
    return (existing, within) if kind_of(existing) == "zip" and ".." not in within.parts else (None, Path())
