"""Which of a folder's files is its one dose, and what else in it might belong to that treatment."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.formats.file_kinds import has_ending, is_transform
from GammaPlanLib.formats.folders import OUR_DOSE, Contents, bundle_of
from GammaPlanLib.formats.found_dose import FoundDose
from GammaPlanLib.formats.images.mask_folder import may_be_a_dose
from GammaPlanLib.formats.images.raster_files import RasterFiles, is_dose_part, read_raster
from GammaPlanLib.formats.input_files import CHUNK_BYTES, NothingThere
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_DOSE_VOXELS

if TYPE_CHECKING:
    from GammaPlanLib.formats.dicom.files import DicomFile

WANTED = "an RTDOSE file, or a NRRD, NIfTI or MetaImage file in Gy"
_A_TRANSFORM = "is a transform that nothing applies. Give it as the transform of this treatment, or move it away."
_A_PLAN = "is a plan, and may be another treatment. Give each treatment by itself."
_DAMAGED = "is damaged. Export or copy it again."


@dataclass(frozen=True, eq=False)
class DoseFolder:
    contents: Contents
    rasters: RasterFiles
    dicom: list["DicomFile"]
    errors: list[InputError]  # of the DICOM files that cannot be read
    dicom_dose: list["DicomFile"]  # one file, a file for each plane, or none
    voxel_dose: Path | None

    @classmethod
    def of(cls, contents: Contents, rasters: RasterFiles) -> "DoseFolder":
        """Refuses a folder with several doses, in whatever formats."""
        files, errors, in_dicom = _dicom_in(contents)
        voxels = [path for path in contents.rasters if may_hold_a_dose(path, rasters)]
        voxels = [path for path in voxels if not _is_our_export_twice(path, in_dicom)]
        _check_only_one(contents.folder, in_dicom, voxels)
        return cls(contents, rasters, files, errors, in_dicom[0] if in_dicom else [], next(iter(voxels), None))

    def named_voxel_dose(self) -> Path:
        """A file's voxels do not prove it a dose. It must be called one, or be an archive's only volume."""
        contents, path = self.contents, self.voxel_dose
        if path and self.rasters.is_called_a_dose(path):
            return path
        if bundle_of(contents.folder) and len(contents.rasters) == 1 and not contents.scenes and path:
            return path
        likeliest = path or next(iter(contents.rasters), None)
        hint = f", such as '{likeliest}' if that is the dose" if likeliest else ""
        message = " ".join([f"'{contents.folder}' holds no dose. Give {WANTED}{hint}.", *contents.unread_warnings()])
        raise InputError(message) if path else NothingThere(message)

    def check_copies(self, dose: FoundDose, in_archives: Sequence[FoundDose]) -> None:
        rivals = [
            other.path for other in in_archives if other is not dose and not _are_equal(other.volume, dose.volume)
        ]
        _check_only_one(self.contents.folder, [], [dose.path, *rivals])

    def passed_over(self, dose: FoundDose) -> dict[Path, str]:
        """What might be a part of the treatment, or might place it."""
        found = dict(self.contents.unread)
        found |= dict.fromkeys(sorted(set(self.contents.dicom) - {file.path for file in self.dicom}), _DAMAGED)
        if not dose.frame:
            found |= {file.path: _A_TRANSFORM for file in self.dicom if file.role == "registration"}
        plans = {file.path for file in self.dicom if file.role == "plan"}
        if dose.plans or len(plans) > 1:  # one plan is the dose's own, even if an anonymiser has cut the link
            found |= dict.fromkeys(sorted(plans - set(dose.plans)), _A_PLAN)
        own_plan = dose.path.with_name("plan.json") if dose.path.with_name(OUR_DOSE).exists() else None
        for path in self.contents.others:
            if is_transform(path) and path.resolve() not in self.rasters.scene_files:
                found[path] = _A_TRANSFORM
            elif path != own_plan and _is_plan(path):
                found[path] = _A_PLAN
        return found


def may_hold_a_dose(path: Path, rasters: RasterFiles) -> bool:
    node = rasters.node_of(path)
    if is_dose_part(path) or (node and node.is_our_result):
        return False
    if rasters.is_called_a_dose(path):
        return True
    with suppress(InputError):
        return may_be_a_dose(read_raster(path))
    return not has_ending(path, ".seg.nrrd")


def _dicom_in(contents: Contents) -> tuple[list["DicomFile"], list[InputError], list[list["DicomFile"]]]:
    """The files, what is wrong with those that cannot be read, and the files of each dose."""
    if not contents.dicom:
        return [], [], []
    from GammaPlanLib.formats.dicom import dose_files, selection

    files, errors = selection.dicom_files(contents.dicom)
    whole = [file for file in files if file.role == "dose" and not dose_files.is_part(file)]
    return files, errors, dose_files.doses_among(whole)


def _is_our_export_twice(path: Path, in_dicom: Sequence[Sequence["DicomFile"]]) -> bool:
    """A plan's folder holds its dose both as NRRD and as DICOM."""
    if path.name != OUR_DOSE or len(in_dicom) != 1 or in_dicom[0][0].path.parent != path.parent:
        return False
    from GammaPlanLib.formats.dicom import dose_files, selection

    if not selection.is_own_export(in_dicom[0][0]):
        return False
    exported, saved = dose_files.read_paired(in_dicom[0], None, (), None).volume, read_raster(path, MAX_DOSE_VOXELS)
    return _are_equal(exported, Volume(saved.values[..., 0], saved.grid))


def _are_equal(one: Volume, other: Volume) -> bool:
    """To within the rounding of a file, whatever the order of their axes."""
    if one.values.size != other.values.size or not np.allclose(one.grid.bounds_mm, other.grid.bounds_mm, atol=1e-3):
        return False
    index = np.moveaxis(np.indices(one.grid.shape[1:]), 0, -1)
    within_gy = 1e-4 * float(one.values.max())
    for number, plane in enumerate(one.values):
        points_mm = one.grid.positions_mm(np.insert(index, 0, number, axis=-1))
        if not np.allclose(other.at(points_mm), plane, rtol=0, atol=within_gy):
            return False
    return True


def _check_only_one(folder: Path, in_dicom: Sequence[Sequence["DicomFile"]], others: Sequence[Path]) -> None:
    if (count := len(in_dicom) + len(others)) < 2:
        return
    choices = [f"'{path}'" for path in others]
    if in_dicom:
        from GammaPlanLib.formats.dicom.dose_files import told

        choices.insert(0, told(in_dicom))
    raise InputError(f"'{folder}' holds {count} doses, and they are not added up. Give one: {'; '.join(choices)}.")


def _is_plan(path: Path) -> bool:
    if not (has_ending(path, ".json") and path.is_file()):
        return False
    with path.open("rb") as file:
        return b'"sectors_mm"' in file.read(CHUNK_BYTES)
