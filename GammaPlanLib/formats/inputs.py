"""The two ways in: structures and doses, from whatever file or folder a user has."""

from pathlib import Path

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.formats.input_files import checksum, kind_of, reading
from GammaPlanLib.formats.masks import content_of, structures_of
from GammaPlanLib.formats.nrrd_reader import read_nrrd


def read_structures(path: str | Path) -> StructureSet:
    path = Path(path)
    with reading(path):
        if kind_of(path) == "dicom":
            from GammaPlanLib.anatomy.contours import structures_from_contours
            from GammaPlanLib.formats.dicom_files import read_dataset
            from GammaPlanLib.formats.rtstruct import rois_of

            structures = structures_from_contours(rois_of(read_dataset(path), path))
            return StructureSet(structures, checksums={path.name: checksum(path)})
        raster = read_nrrd(path)
        return StructureSet(tuple(structures_of(raster, content_of(raster))), checksums={path.name: checksum(path)})


def read_dose(path: str | Path, structure_set: StructureSet | None = None) -> tuple[Volume, tuple[str, ...]]:
    raster = read_nrrd(Path(path))
    return Volume(raster.values[..., 0], raster.grid), ()
