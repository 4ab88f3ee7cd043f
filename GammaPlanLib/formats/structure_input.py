"""Decides which of a user's files give the structures, and says what was left out."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.formats.file_kinds import RASTER_KINDS, kind_of
from GammaPlanLib.formats.folders import Contents
from GammaPlanLib.formats.head_image import with_image
from GammaPlanLib.formats.images.mask_folder import MaskFolder, read_mask_file
from GammaPlanLib.formats.images.raster_files import RasterFiles, of_no_known_kind
from GammaPlanLib.formats.input_files import listed
from GammaPlanLib.support.errors import InputError

_WANTED = "a Slicer segmentation, a mask, a DICOM structure set or segmentation, or a folder or zip that holds them"


def of_file(path: Path) -> StructureSet:
    kind = kind_of(path)
    if kind in RASTER_KINDS:
        return read_mask_file(path)
    if kind != "dicom":
        raise of_no_known_kind(path, _WANTED)
    from GammaPlanLib.formats.dicom import pairing, selection

    file = selection.DicomFile.at(path)
    if file.role not in ("structures", "segmentation"):
        raise selection.wrong_kind(
            file, "a structure set (RTSTRUCT) or segmentation (SEG), or the folder that holds it"
        )
    found, images = pairing.read_drawn([file], selection.files_beside(path), whole_folder=False)
    return pairing.with_position_warning(with_image(found, images))


def of_folder(contents: Contents) -> StructureSet:
    masks = MaskFolder.of(RasterFiles.of(contents))
    if contents.dicom:
        return _with_dicom(contents, masks)
    return with_image(_checked(_joined(StructureSet(()), masks), contents), masks.images)


def _with_dicom(contents: Contents, masks: MaskFolder) -> StructureSet:
    """A structure set comes first, then segmentations and masks together. Our own export counts only by itself."""
    from GammaPlanLib.formats.dicom import pairing, selection

    files, errors = selection.dicom_files(contents.dicom)
    sets = [file for file in files if file.role == "structures"]
    foreign = [file for file in sets if not selection.is_own_export(file)]
    segmentations = [file for file in files if file.role == "segmentation"]
    if errors and not (foreign or segmentations or masks.structures):
        raise errors[0]
    contents.unread |= selection.unread_structures(files)
    left_out = [f"Left out: {error}" for error in errors[:1]]
    left_out += [f"Left out: {len(errors) - 1} more DICOM files that cannot be read."] * (len(errors) > 1)
    if foreign or (sets and not segmentations and not masks.structures):
        chosen = selection.only_structure_set(foreign or sets, contents.folder)
        found, images = pairing.read_drawn([chosen], files, whole_folder=True)
        left_out += _not_read(
            chosen.path, [*(contents.name_of(file.path) for file in segmentations), *masks.mask_names]
        )
        found = replace(found, warnings=(*found.warnings, *masks.warnings))
    elif segmentations:
        found, images = pairing.read_drawn(selection.distinct(segmentations), files, whole_folder=True)
        found = _joined(found, masks)
    else:
        found, images = pairing.beside_masks(_joined(StructureSet(()), masks), files)
    found = _checked(replace(found, warnings=(*found.warnings, *left_out)), contents, may_be_flawed=bool(sets))
    return pairing.with_position_warning(with_image(found, [*images, *masks.images]))


def _not_read(structure_set: Path, others: Sequence[str]) -> list[str]:
    if not others:
        return []
    names = listed([f"'{name}'" for name in others])
    return [f"The structures are those of '{structure_set.name}'; {names} beside it was not read."]


def _joined(found: StructureSet, masks: MaskFolder) -> StructureSet:
    added = (replace(one, number=number) for number, one in enumerate(masks.structures, _last_number(found) + 1))
    return replace(
        found,
        structures=(*found.structures, *added),
        checksums={**found.checksums, **masks.checksums},
        warnings=(*found.warnings, *masks.warnings),
    )


def _last_number(found: StructureSet) -> int:
    return max((structure.number for structure in found.structures), default=0)


def _checked(found: StructureSet, contents: Contents, *, may_be_flawed: bool = False) -> StructureSet:
    structures, left_out = found.structures, contents.unread_warnings()
    if not structures and not may_be_flawed:
        raise InputError(
            " ".join(
                [
                    f"'{contents.folder}' holds no structure set and no masks; images alone are not enough.",
                    "Export the contours as RTSTRUCT, DICOM SEG, NRRD or NIfTI into it.",
                    *left_out,
                    *found.warnings,
                ]
            )
        )
    if not may_be_flawed and all(structure.flaw for structure in structures):
        raise InputError(f"'{contents.folder}' holds no usable mask. '{structures[0].name}' {structures[0].flaw}")
    return replace(found, warnings=found.warnings + left_out)
