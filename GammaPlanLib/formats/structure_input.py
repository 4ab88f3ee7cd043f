"""Decides which of a user's files give the structures, and says what was left out."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from GammaPlanLib.anatomy.structures import Structure, StructureSet, loose_name
from GammaPlanLib.formats.file_kinds import RASTER_ENDINGS, RASTER_KINDS, has_ending, kind_of
from GammaPlanLib.formats.folders import Contents, bundle_of
from GammaPlanLib.formats.head_image import with_image
from GammaPlanLib.formats.images.mask_folder import MaskFolder, read_mask_file
from GammaPlanLib.formats.images.masks import stem_of
from GammaPlanLib.formats.images.raster_files import RasterFiles, of_no_known_kind, scenes_around
from GammaPlanLib.formats.input_files import NothingThere, checksum, listed
from GammaPlanLib.support.errors import InputError

if TYPE_CHECKING:
    from GammaPlanLib.formats.archives import Unpacked

_WANTED = "a Slicer segmentation, a mask, a DICOM structure set or segmentation, or a folder or zip that holds them"
_DRAWN = ("structures", "segmentation")
_PROBES = 2000


class StructureReader:
    def of_file(self, path: Path) -> StructureSet:
        kind = kind_of(path)
        if kind in RASTER_KINDS:
            return replace(read_mask_file(path), scenes=_lasting(scenes_around(path)))
        if kind != "dicom":
            raise of_no_known_kind(path, _WANTED)
        from GammaPlanLib.formats.dicom import pairing, selection

        file = selection.DicomFile.at(path)
        if file.role not in _DRAWN:
            wanted = "a structure set (RTSTRUCT) or segmentation (SEG), or the folder that holds it"
            raise selection.wrong_kind(file, wanted)
        RasterFiles.around(path).check_unmoved([path])
        found, images = pairing.read_drawn([file], selection.files_beside(path), whole_folder=False)
        return pairing.with_position_warning(with_image(found, images))

    def of_folder(self, contents: Contents, in_archives: Sequence[StructureSet]) -> StructureSet:
        files = RasterFiles.around(contents.folder, contents.scenes)
        files.check_folder()
        files.check_unmoved(contents.dicom)
        masks = MaskFolder.of(contents, files)
        if len(in_archives) == 1 and not masks.structures and not _holds_drawn_dicom(contents):
            return _packed(in_archives[0], contents, masks)
        if contents.dicom:
            found = _with_dicom(contents, masks)
        else:
            found = with_image(_checked(_joined(StructureSet(()), masks), contents), masks.images)
        for path in contents.unread:
            if has_ending(path, *RASTER_ENDINGS) and not contents.is_hidden(path):
                found = _contested(found, _unread([stem_of(path)]), f"'{contents.name_of(path)}'")
        for packed in in_archives:
            found = _contested(found, packed.structures, f"'{next(iter(packed.checksums))}'")
        return replace(found, scenes=_lasting([*contents.scenes, *scenes_around(contents.folder)]))

    def retold(self, found: StructureSet, opened: "Unpacked") -> StructureSet:
        structures = tuple(
            replace(one, flaw=opened.retold(one.flaw), warnings=tuple(map(opened.retold, one.warnings)))
            for one in found.structures
        )
        warnings = (*map(opened.retold, found.warnings), *opened.warnings)
        checksums = {opened.archive.name: checksum(opened.archive), **found.checksums}
        return replace(found, structures=structures, warnings=warnings, checksums=checksums)


def _holds_drawn_dicom(contents: Contents) -> bool:
    """Or may do so. Our own export does not count, since `--out` may lie inside the input."""
    from GammaPlanLib.formats.dicom.selection import dicom_files, is_own_export

    files, errors = dicom_files(contents.dicom)
    return bool(errors) or any(file.role in _DRAWN and not is_own_export(file) for file in files)


def _packed(found: StructureSet, contents: Contents, masks: MaskFolder) -> StructureSet:
    """The structures of an archive, beside which lie doses, registrations or the files of a plan."""
    from GammaPlanLib.formats.dicom.selection import dicom_files
    from GammaPlanLib.formats.dicom.spatial_registration import registrations_among

    archive = next(iter(found.checksums))
    left_out = replace(contents, archives=[path for path in contents.archives if path.name != archive])
    files, warnings = dicom_files(contents.dicom)[0], [*found.warnings, *left_out.unread_warnings()]
    if masks.images or any(file.role == "image" for file in files):
        warnings.append(f"The structures are those of '{archive}', and the images beside it were not read.")
    return replace(
        found,
        registrations=found.registrations + registrations_among(files),
        warnings=tuple(warnings),
        scenes=_lasting(contents.scenes),
    )


def _lasting(scenes: Sequence[Path]) -> tuple[Path, ...]:
    """Those that will still be there when a dose is read."""
    return tuple(path.resolve() for path in scenes if not bundle_of(path))


def _contested(found: StructureSet, unread: Sequence[Structure], where: str) -> StructureSet:
    """A structure cannot be used if one that is not read has its name, and is not the same: either may be stale."""

    def checked(structure: Structure) -> Structure:
        namesakes = [other for other in unread if loose_name(other.name) == loose_name(structure.name)]
        if not namesakes or any(_are_equal(structure, other) for other in namesakes):
            return structure
        flaw = (
            f"is drawn again in {where}, and which of the two is meant is unknown. "
            "Give the file that you mean as the input, or move the other away."
        )
        return replace(structure, shape=None, point_mm=None, flaw=flaw)

    return replace(found, structures=tuple(map(checked, found.structures)))


def _unread(names: Sequence[str]) -> list[Structure]:
    return [Structure(name, None) for name in names]


def _are_equal(one: Structure, other: Structure) -> bool:
    if one.shape is None or other.shape is None:
        return one.shape is other.shape and one.point_mm == other.point_mm
    if abs(one.shape.volume_mm3 - other.shape.volume_mm3) > 1e-6:
        return False
    own_mm, other_mm = (shape.samples(_PROBES).points_mm for shape in (one.shape, other.shape))
    return own_mm.shape == other_mm.shape and np.allclose(own_mm, other_mm, rtol=0, atol=1e-4)


def _with_dicom(contents: Contents, masks: MaskFolder) -> StructureSet:
    """A structure set comes first, then segmentations and masks together. Our own export counts only by itself."""
    from GammaPlanLib.formats.dicom import exports, pairing, segmentation, selection

    files, errors = selection.dicom_files(contents.dicom)
    sets = [file for file in files if file.role == "structures"]
    foreign = [file for file in sets if not selection.is_own_export(file)]
    segmentations = [file for file in files if file.role == "segmentation"]
    if errors and not (foreign or segmentations or masks.structures):
        raise errors[0]
    contents.unread |= selection.unread_structures(files)
    left_out = [f"Left out: {error}" for error in errors[:1]]
    if len(errors) > 1:
        left_out.append(f"Left out: {len(errors) - 1} more DICOM files that cannot be read.")
    if foreign or (sets and not segmentations and not masks.structures):
        rivals, of_copies = exports.sets_of_one_plan(foreign or sets, files, contents.folder)
        chosen = selection.only_structure_set(rivals, contents.folder)
        left_out += of_copies
        found, images = pairing.read_drawn([chosen], files, whole_folder=True)
        left_out += _not_read(
            chosen.path, [*(contents.name_of(file.path) for file in segmentations), *masks.mask_names]
        )
        found = replace(found, warnings=(*found.warnings, *masks.warnings))
        found = _contested(found, masks.structures, "a mask or segmentation beside the structure set")
        for file in segmentations:
            found = _contested(found, _unread(segmentation.names_in(file)), f"'{contents.name_of(file.path)}'")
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
        raise NothingThere(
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
