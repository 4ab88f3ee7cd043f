"""Finds the one CT or MR among a user's files, with or without structures beside it."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.formats.file_kinds import RASTER_KINDS, kind_of
from GammaPlanLib.formats.folders import Contents
from GammaPlanLib.formats.images.masks import is_segmentation
from GammaPlanLib.formats.images.raster import Raster
from GammaPlanLib.formats.images.raster_files import RasterFiles, of_no_known_kind
from GammaPlanLib.formats.input_files import NothingThere, listed
from GammaPlanLib.formats.inputs import read_with
from GammaPlanLib.formats.structure_input import StructureReader
from GammaPlanLib.support.errors import InputError

if TYPE_CHECKING:
    from GammaPlanLib.formats.archives import Unpacked
    from GammaPlanLib.formats.dicom.series import Series

_WANTED = "a CT or MR: a folder or zip of DICOM files, or a NRRD, NIfTI or MetaImage file"
Image = tuple[Volume, tuple[str, ...]]  # with its warnings


def read_image(path: str | Path) -> Image:
    """Read a CT or an MR.

    Args:
        path: A NRRD, NIfTI or MetaImage file, one file of a DICOM series, or a folder or zip that holds one image.
            Where structures come with it, the image is theirs, in their coordinates.

    Returns:
        The image, and warnings.
    """
    return read_with(Path(path), _ImageReader())


class _ImageReader:
    def of_file(self, path: Path) -> Image:
        return _of_file(path)

    def of_folder(self, contents: Contents, in_archives: Sequence[Image]) -> Image:
        return image_in(contents)

    def retold(self, found: Image, opened: "Unpacked") -> Image:
        return found[0], (*map(opened.retold, found[1]), *opened.warnings)


def image_of(structure_set: StructureSet) -> Volume:
    if structure_set.image is None:
        causes = [warning for warning in structure_set.warnings if "image" in warning]
        raise InputError(" ".join(["No image came with the structures. Give a folder that holds both.", *causes]))
    return structure_set.image


def _of_file(path: Path) -> Image:
    kind = kind_of(path)
    if kind in RASTER_KINDS:
        return _of_raster(RasterFiles.around(path).read(path))
    if kind != "dicom":
        raise of_no_known_kind(path, _WANTED)
    from GammaPlanLib.formats.dicom import selection
    from GammaPlanLib.formats.dicom.series import series_among

    file = selection.DicomFile.at(path)
    if file.role in ("structures", "segmentation"):
        found = StructureReader().of_file(path)
        return image_of(found), found.warnings
    if file.role != "image":
        raise selection.wrong_kind(file, _WANTED)
    return _of_series(next(one for one in series_among([file, *selection.files_beside(path)]) if file in one.files))


def image_in(contents: Contents) -> Image:
    with suppress(InputError):  # there need be no structures
        found = StructureReader().of_folder(contents, ())
        return image_of(found), found.warnings
    if contents.dicom:
        from GammaPlanLib.formats.dicom.selection import dicom_files
        from GammaPlanLib.formats.dicom.series import series_among

        files, errors = dicom_files(contents.dicom)
        if stacks := [series for series in series_among(files) if len(series.slices) > 2]:
            _check_only(contents, [series.files[0].path for series in stacks])
            image, warnings = _of_series(stacks[0])
            return image, (*warnings, *(f"Left out: {error}" for error in errors[:1]))
        if errors:
            raise errors[0]
    rasters = RasterFiles.around(contents.folder, contents.scenes)
    paths = [path for path in contents.rasters if not (rasters.is_called_a_dose(path) or ".seg." in path.name)]
    _check_only(contents, paths)
    return _of_raster(rasters.read(paths[0]))


def _check_only(contents: Contents, paths: Sequence[Path]) -> None:
    if not paths:
        raise NothingThere(
            " ".join([f"'{contents.folder}' holds no image. Give {_WANTED}.", *contents.unread_warnings()])
        )
    if len(paths) > 1:
        choices = listed([f"'{path}'" for path in paths])
        raise InputError(
            f"'{contents.folder}' holds {len(paths)} images, and each may have a frame of its own. Give one: {choices}."
        )


def _of_series(series: "Series") -> Image:
    image, warnings = series.image()
    if image is None:
        raise InputError(warnings[0].removeprefix("The report must do without the images: "))
    return image, warnings


def _of_raster(raster: Raster) -> Image:
    if is_segmentation(raster) or raster.layers > 1:
        what = "is a segmentation" if is_segmentation(raster) else f"holds {raster.layers} volumes"
        raise InputError(f"'{raster.path}' {what}. Give {_WANTED}.")
    values = raster.values[..., 0]
    if not (is_finite := np.isfinite(values)).all():
        values = np.where(is_finite, values, values[is_finite].min(initial=0))
    return Volume(values, raster.grid), raster.warnings
