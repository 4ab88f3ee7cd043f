"""Reads voxel files as structures: one file, or a folder of masks with their images."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.formats.file_kinds import has_ending
from GammaPlanLib.formats.folders import OUR_DOSE, Contents
from GammaPlanLib.formats.head_image import ImageSource
from GammaPlanLib.formats.images.label_values import Content
from GammaPlanLib.formats.images.masks import content_of, not_a_mask, stem_of, structures_of
from GammaPlanLib.formats.images.raster import Raster, is_segmentation, segment_names
from GammaPlanLib.formats.images.raster_files import RasterFiles, is_dose_part, notes_in
from GammaPlanLib.formats.input_files import by_name, checksum, reading
from GammaPlanLib.support.errors import InputError

_IMAGE_NAME = re.compile(r"ct|mri?|t[12]\w{0,2}|flair|image|img|imaging|volume", re.IGNORECASE)
_SEGMENTATION_ENDING = ".seg.nrrd"
_HIGHEST_USUAL_LABEL = 9
_BLURRED = "is neither a mask nor an image of the head. If it is a blurred or resampled mask, threshold it to 0 and 1."


def read_mask_file(path: Path) -> StructureSet:
    with reading(path):
        content, raster = content_of(RasterFiles.around(path).read(path))
        structures = structures_of(content, raster)
        return StructureSet(tuple(structures), checksums=_checksums(raster, path.name), warnings=raster.warnings)


@dataclass(eq=False)
class MaskFolder:
    """A file that is no usable mask is listed with its flaw, which stops a plan only if the protocol names it."""

    contents: Contents
    files: RasterFiles
    structures: list[Structure] = field(default_factory=list)
    mask_names: list[str] = field(default_factory=list)  # of the files that gave them
    checksums: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _mask_grids: list[Grid] = field(default_factory=list)
    _images: list[tuple[ImageSource, Grid]] = field(default_factory=list)

    @classmethod
    def of(cls, contents: Contents, files: RasterFiles) -> "MaskFolder":
        folder = cls(contents, files)
        _check_segmentations_read(contents)
        for path in contents.rasters:
            node = files.node_of(path)
            if path.name == OUR_DOSE or is_dose_part(path) or (node and (node.is_dose or node.is_our_result)):
                continue  # a plan's files often lie among its input
            try:
                with reading(path):
                    folder._add(path)
            except InputError as error:
                folder._add_flawed(path, f"cannot be used: {error}", _names_in(path, error))
        return folder

    @property
    def images(self) -> list[ImageSource]:
        return [
            replace(source, same_voxels=any(np.allclose(grid.axes_mm, own.axes_mm) for own in self._mask_grids))
            for source, grid in self._images
        ]

    def _add(self, path: Path) -> None:
        given = self.files.read(path)
        if "DoseUnits" in given.notes and not is_segmentation(given) and given.values.dtype.kind == "f":
            return
        content, raster = content_of(given)
        name, subject = self.contents.name_of(path), self._subject(content, given)
        if subject == "structures":
            found = structures_of(content, raster)
            self.structures += [replace(one, warnings=(*raster.warnings, *one.warnings)) for one in found]
            self.mask_names.append(name)
            self.checksums |= _checksums(raster, name)
            self._mask_grids.append(raster.grid)
        elif subject == "anatomy":
            self._images.append((self._source(given, name), given.grid))
        elif subject == "mask":
            self._add_flawed(path, not_a_mask(content) if content == "probabilities" else _BLURRED)
        elif not self._is_called_a_dose(given):
            self.warnings.append(f"Left out: '{name}' looks like a dose or a blurred mask, not like a mask or a head.")

    def _add_flawed(self, path: Path, flaw: str, names: Sequence[str] = ()) -> None:
        self.structures += [Structure(name, None, flaw=flaw) for name in names or [stem_of(path)]]
        self.mask_names.append(self.contents.name_of(path))

    def _is_called_a_dose(self, raster: Raster) -> bool:
        return self.files.is_called_a_dose(raster.path) or "DoseUnits" in raster.notes

    def _subject(self, content: Content, raster: Raster) -> str:
        """The name counts too: a phantom's image is as plain as a label map, and a rescaled one like probabilities."""
        named_as_image = bool(_IMAGE_NAME.fullmatch(stem_of(raster.path)))
        if content == "segmentation" or (content == "labels" and not (named_as_image and _may_be_a_phantom(raster))):
            return "structures"
        from GammaPlanLib.anatomy.image_survey import SMALLEST_HEAD_CC, Survey

        survey = Survey.of(_volume(raster))
        if content == "labels":
            return "anatomy" if survey.volume_cc >= SMALLEST_HEAD_CC else "structures"
        if self._is_called_a_dose(raster) and not survey.is_ct:
            return "dose"
        if named_as_image or (content == "image" and survey.subject != "anatomy"):
            return survey.subject
        if content == "probabilities":
            return "mask"
        if survey.volume_cc < SMALLEST_HEAD_CC:
            self.warnings.append(
                f"'{self.contents.name_of(raster.path)}' was taken for an image, though it shows only "
                f"{survey.volume_cc:.0f} cc. If it is a mask, save it with the values 0 and 1."
            )
        return "anatomy"

    def _source(self, raster: Raster, name: str) -> ImageSource:
        """Only the first image is kept in memory."""
        path, kept, files = raster.path, None if self._images else raster, self.files
        without_voxels = replace(raster, values=np.empty(0))

        def read() -> tuple[Volume, tuple[str, ...]]:
            image = kept or files.read(path)
            return _volume(image), image.warnings

        node = files.node_of(path)
        referred_to = bool(node and node.is_drawn_on)
        return ImageSource(f"'{name}'", read, lambda: _checksums(without_voxels, name), referred_to)


def may_be_a_dose(raster: Raster) -> bool:
    """By its voxels, whatever its name: all but structures and anatomy. A made-up dose can be as plain as a mask."""
    from GammaPlanLib.anatomy.image_survey import Survey

    content, _ = content_of(raster)
    if content == "segmentation" or raster.layers > 1:
        return False
    if "DoseUnits" in raster.notes:
        return "BED" not in raster.notes["DoseUnits"]
    if content == "labels":
        return raster.values.dtype.kind == "f" and np.nanmax(raster.values) not in (0, 1, 255)
    return Survey.of(_volume(raster)).subject != "anatomy"


def _check_segmentations_read(contents: Contents) -> None:
    """The names in one that is not read are unknown, so any other structure might be an older version."""
    for path, cause in contents.unread.items():
        saved_again = has_ending(path, ".seg.vtm") and path.with_suffix(".nrrd") in contents.rasters
        if saved_again or (has_ending(path, _SEGMENTATION_ENDING) and not contents.is_hidden(path)):
            raise InputError(f"'{path}' {cause} If it is out of date, move it away.")


def _names_in(path: Path, why_unusable: InputError) -> list[str]:
    """Of the segments in a file that cannot be used, so that no older namesake is taken in their place."""
    names = list(segment_names(notes_in(path) or {}).values())
    if not names and has_ending(path, _SEGMENTATION_ENDING):
        raise why_unusable
    return names


def _may_be_a_phantom(raster: Raster) -> bool:
    highest = raster.values.max()
    return bool(highest > _HIGHEST_USUAL_LABEL and not (highest == 255 and np.isin(raster.values, (0, 255)).all()))


def _volume(raster: Raster) -> Volume:
    values = raster.values[..., 0]
    if values.dtype.kind == "f":
        values = values.astype(np.float32)
        if not (finite := np.isfinite(values)).all():
            values[~finite] = values[finite].min(initial=0)
    return Volume(values, raster.grid)


def _checksums(raster: Raster, name: str) -> dict[str, str]:
    """A detached header says nothing of its voxels, so their files count too."""
    voxels = {f"{name} (voxels)": checksum(*raster.data_files)} if raster.data_files else {}
    return {name: checksum(raster.path), **voxels} | by_name({path: checksum(path) for path in raster.scene_files})
