"""Opens a NRRD, NIfTI or MetaImage file, and places it as the Slicer scene that was saved with it does."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from GammaPlanLib.formats.dose_parts import PART_NOTE
from GammaPlanLib.formats.file_kinds import RASTER_ENDINGS, has_ending, kind_of, other_format, partner_of
from GammaPlanLib.formats.folders import bundle_of, contents_of
from GammaPlanLib.formats.images.raster import Raster
from GammaPlanLib.formats.input_files import damaged, reading
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_INPUT_VOXELS

if TYPE_CHECKING:
    from GammaPlanLib.formats.images.scene_file import Node
    from GammaPlanLib.formats.images.scenes import Scenes

FOLDERS_ABOVE = 2  # in which a file's scene is looked for. Slicer saves it in the file's folder, or in the one above


def read_raster(path: Path, most_voxels: int = MAX_INPUT_VOXELS) -> Raster:
    """Each reader is loaded only when it is needed."""
    with reading(path):
        kind = kind_of(path)
        if kind == "nrrd":
            from GammaPlanLib.formats.images.nrrd_reader import read_nrrd

            return read_nrrd(path, most_voxels)
        if kind == "nifti":
            from GammaPlanLib.formats.images.nifti import read_nifti

            return read_nifti(path, most_voxels)
        if kind == "metaimage":
            from GammaPlanLib.formats.images.metaimage import read_metaimage

            return read_metaimage(path, most_voxels)
        raise of_no_known_kind(path, "a NRRD, NIfTI or MetaImage file")


def voxel_files(path: Path) -> list[Path]:
    """Those that a detached header names. None for any other file, or for one that its reader will refuse."""
    from GammaPlanLib.formats.images.metaimage import voxel_files_of_metaimage
    from GammaPlanLib.formats.images.nrrd_reader import voxel_files_of_nrrd

    with suppress(InputError, OSError):
        kind = kind_of(path)
        if kind == "nrrd":
            return voxel_files_of_nrrd(path)
        if kind == "metaimage":
            return voxel_files_of_metaimage(path)
        if kind == "nifti" and (partner := partner_of(path)):
            return [partner]
    return []


def notes_in(path: Path) -> dict[str, str] | None:
    """The key-value pairs of a NRRD file, without its voxels. None if it has no such header that can be read."""
    from GammaPlanLib.formats.images.nrrd_reader import notes_of_nrrd

    with suppress(InputError, OSError):
        if kind_of(path) == "nrrd":
            return notes_of_nrrd(path)
    return None


def is_dose_part(path: Path) -> bool:
    """One of the fine grids that a plan's folder holds beside the whole dose."""
    return PART_NOTE in (notes_in(path) or {})


def of_no_known_kind(path: Path, wanted: str) -> InputError:
    """Only a file whose name promises a format that is read here is called damaged."""
    if not path.stat().st_size and path.is_file():
        return InputError(f"'{path}' is empty. Export or copy it again.")
    other, promising = other_format(path), has_ending(path, *RASTER_ENDINGS, ".dcm", ".zip", ".mrb")
    if other and not (promising and has_ending(path, ".gz", ".bz2") and "compressed" in other.name):
        return InputError(f"'{path}' {other}")
    if promising:
        return damaged(path, "it does not start as its name leads one to expect")
    return InputError(f"'{path}' is not NRRD, NIfTI or DICOM, nor of another format that is read here. Give {wanted}.")


def scenes_around(path: Path) -> list[Path]:
    """Those in the folder that is or holds `path`, and in the folders just above it."""
    found = []
    for place in dict.fromkeys([path.parent.resolve() / path.name, path.resolve()]):
        own = place if place.is_dir() else place.parent
        for folder in (own, *own.parents[:FOLDERS_ABOVE]):
            with suppress(OSError):
                entries = sorted(folder.iterdir())
                found += [entry for entry in entries if has_ending(entry, ".mrml") and not entry.name.startswith(".")]
    return found


@dataclass(frozen=True, eq=False)
class RasterFiles:
    scenes: "Scenes | None"

    @classmethod
    def around(cls, path: Path, within: Sequence[Path] = (), nearby: Iterable[Path] = ()) -> "RasterFiles":
        """For a file, or for a folder with scenes `within` it. In an archive, all of its scenes count, and no other."""
        if bundle := bundle_of(path):
            given, others = contents_of(bundle).scenes, []
        else:
            given, others = list(within), [*scenes_around(path), *nearby]
        if not (given or others):
            return cls(None)
        from GammaPlanLib.formats.images.scenes import Scenes

        return cls(Scenes.read(given, others))

    def read(self, path: Path, most_voxels: int = MAX_INPUT_VOXELS) -> Raster:
        raster = read_raster(path, most_voxels)
        return self.scenes.placed(raster) if self.scenes else raster

    def check_folder(self) -> None:
        if self.scenes:
            self.scenes.check_whole()

    def check_unmoved(self, dicom: Iterable[Path]) -> None:
        if self.scenes:
            self.scenes.check_unmoved(dicom)

    def node_of(self, path: Path) -> "Node | None":
        return next(iter(self.scenes.nodes_of(path)), None) if self.scenes else None

    def is_called_a_dose(self, path: Path) -> bool:
        node = self.node_of(path)
        return "dose" in path.name.lower() or bool(node and node.is_dose)

    @property
    def scene_files(self) -> list[Path]:
        """The scenes, with the newest first, and their transforms."""
        if self.scenes is None:
            return []
        sound = [path for scene in self.scenes.newest_first for path in (scene.path, *scene.transform_files)]
        return [*sound, *self.scenes.damaged]
