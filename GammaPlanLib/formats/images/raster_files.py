"""Opens a NRRD, NIfTI or MetaImage file, alone or as one of a folder's."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from GammaPlanLib.formats.file_kinds import RASTER_ENDINGS, has_ending, kind_of, other_format
from GammaPlanLib.formats.folders import Contents
from GammaPlanLib.formats.images.raster import Raster
from GammaPlanLib.formats.input_files import damaged, reading
from GammaPlanLib.support.errors import InputError

if TYPE_CHECKING:
    from GammaPlanLib.formats.images.scene_file import SavedNode


def read_raster(path: Path) -> Raster:
    """Each reader is loaded only when it is needed."""
    with reading(path):
        kind = kind_of(path)
        if kind == "nrrd":
            from GammaPlanLib.formats.images.nrrd_reader import read_nrrd

            return read_nrrd(path)
        if kind == "nifti":
            from GammaPlanLib.formats.images.nifti import read_nifti

            return read_nifti(path)
        if kind == "metaimage":
            from GammaPlanLib.formats.images.metaimage import read_metaimage

            return read_metaimage(path)
        raise of_no_known_kind(path, "a NRRD, NIfTI or MetaImage file")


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


@dataclass(frozen=True, eq=False)
class RasterFiles:
    """Those of a folder, placed as the Slicer scene that was saved with them shows them."""

    contents: Contents
    nodes: Mapping[Path, "SavedNode"]

    @classmethod
    def of(cls, contents: Contents) -> "RasterFiles":
        if not (contents.scenes and contents.rasters):
            return cls(contents, {})
        from GammaPlanLib.formats.images.scene_file import saved_nodes

        with reading(contents.folder):
            by_age = sorted(contents.scenes, key=lambda scene: scene.stat().st_mtime)
        return cls(contents, {path: node for scene in by_age for path, node in saved_nodes(scene).items()})

    def read(self, path: Path) -> Raster:
        raster = read_raster(path)
        return self.nodes[path].placed(raster) if path in self.nodes else raster

    def is_called_a_dose(self, path: Path) -> bool:
        return "dose" in path.name.lower() or (path in self.nodes and self.nodes[path].is_dose)
