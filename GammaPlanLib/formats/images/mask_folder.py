"""Reads NRRD and NIfTI files as structures: one file, or a folder of masks with their image."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.formats.images.masks import content_of, not_a_mask, stem_of, structures_of
from GammaPlanLib.formats.images.nifti import read_nifti
from GammaPlanLib.formats.images.nrrd_reader import read_nrrd
from GammaPlanLib.formats.images.raster import Raster
from GammaPlanLib.formats.input_files import checksum, damaged, kind_of, reading
from GammaPlanLib.support.errors import InputError

_IMAGE_NAME = re.compile(r"ct|mri?|t[12]\w{0,2}|flair|image|img|imaging|volume", re.IGNORECASE)
_AIR_HU = -500


def read_raster(path: Path) -> Raster:
    with reading(path):
        kind = kind_of(path)
    if kind not in ("nrrd", "nifti"):
        raise damaged(path, "it starts neither as NRRD nor as NIfTI")
    return read_nrrd(path) if kind == "nrrd" else read_nifti(path)


def read_mask_file(path: Path) -> StructureSet:
    with reading(path):
        raster = read_raster(path)
        structures = structures_of(raster, content_of(raster))
        return StructureSet(tuple(structures), checksums={path.name: checksum(path)}, warnings=raster.warnings)


def read_mask_folder(folder: Path, paths: Sequence[Path]) -> StructureSet:
    """A file that is no usable mask is listed with its flaw, which matters only if the protocol names it."""
    structures: list[Structure] = []
    checksums: dict[str, str] = {}
    image: Raster | None = None
    for path in paths:
        try:
            with reading(path):
                found = _structures_or_image(path)
        except InputError as error:
            found = [Structure(stem_of(path), None, flaw=f"cannot be used: {error}")]
        if isinstance(found, Raster):
            image = max(image, found, key=_image_rank) if image else found
        elif found:
            structures += found
            checksums[path.relative_to(folder).as_posix()] = checksum(path)
    if structures and all(structure.flaw for structure in structures):
        raise InputError(f"'{folder}' holds no usable mask. '{structures[0].name}' {structures[0].flaw}")
    numbered = tuple(replace(structure, number=number) for number, structure in enumerate(structures, 1))
    if image is None:
        return StructureSet(numbered, checksums=checksums)
    checksums[image.path.relative_to(folder).as_posix()] = checksum(image.path)
    values = image.values[..., 0]
    volume = Volume(np.nan_to_num(values.astype(np.float32)) if values.dtype.kind == "f" else values, image.grid)
    return StructureSet(numbered, volume, checksums=checksums, warnings=image.warnings)


def _structures_or_image(path: Path) -> list[Structure] | Raster:
    raster = read_raster(path)
    content, stem = content_of(raster), stem_of(path)
    # An image of a phantom can be as plain as a label map, and a rescaled one can look like probabilities.
    if content != "segmentation" and _IMAGE_NAME.fullmatch(stem) and (content != "labels" or raster.values.max() > 9):
        return raster
    if content in ("image", "probabilities") and ("dose" in stem.lower() or "DoseUnits" in raster.notes):
        return []
    if content == "image":
        return raster
    if content == "probabilities":
        return [Structure(stem, None, flaw=not_a_mask(content))]
    return [replace(structure, warnings=raster.warnings) for structure in structures_of(raster, content)]


def _image_rank(raster: Raster) -> tuple[bool, bool, int]:
    """A CT gives the best head outline."""
    return bool(raster.values.min() < _AIR_HU), bool(_IMAGE_NAME.match(stem_of(raster.path))), raster.values.size
