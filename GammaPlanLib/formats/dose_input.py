"""Finds the dose among a user's files, and checks that it is one, and that it goes with the structures."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.dose_check import NEGATIVE_SHARE
from GammaPlanLib.formats.file_kinds import RASTER_KINDS, has_ending, is_transform, kind_of
from GammaPlanLib.formats.folders import OUR_DOSE, Contents, bundle_of
from GammaPlanLib.formats.found_dose import FoundDose
from GammaPlanLib.formats.images.mask_folder import may_be_a_dose
from GammaPlanLib.formats.images.raster import Raster, is_segmentation
from GammaPlanLib.formats.images.raster_files import RasterFiles, is_dose_part, of_no_known_kind, read_raster
from GammaPlanLib.formats.input_files import CHUNK_BYTES, NothingThere, checksum
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_DOSE_VOXELS

if TYPE_CHECKING:
    from GammaPlanLib.formats.archives import Unpacked
    from GammaPlanLib.formats.dicom.files import DicomFile

HIGHEST_LIKELY_GY = 400.0  # a trigeminal nerve gets up to 90 Gy, a thalamotomy up to 200
_WANTED = "an RTDOSE file, or a NRRD, NIfTI or MetaImage file in Gy"
_A_TRANSFORM = "is a transform that nothing applies. Give it as the transform of this treatment, or move it away."
_A_PLAN = "is a plan, and may be another treatment. Give each treatment by itself."


@dataclass(frozen=True, eq=False)
class DoseReader:
    structure_set: StructureSet | None
    transform: Path | None = None  # the user's own, which the caller applies

    def of_file(self, path: Path) -> FoundDose:
        kind = kind_of(path)
        if kind in RASTER_KINDS:
            return self._checked(_of_raster(self._rasters(path).read(path, MAX_DOSE_VOXELS)))
        if kind != "dicom":
            raise of_no_known_kind(path, _WANTED)
        from GammaPlanLib.formats.dicom import dose_files, selection

        file = selection.DicomFile.at(path)
        if file.role != "dose":
            raise selection.wrong_kind(file, _WANTED)
        return self._of_dicom(dose_files.with_other_planes(file), self._rasters(path), ())

    def of_folder(self, contents: Contents, in_archives: Sequence[FoundDose]) -> FoundDose:
        """The only dose that it holds, in whatever format. One in an archive beside it must be a copy."""
        rasters = self._rasters(contents.folder, contents.scenes)
        rasters.check_folder()
        files, errors, in_dicom = _dicom_in(contents)
        voxels = [path for path in contents.rasters if may_hold_a_dose(path, rasters)]
        voxels = [path for path in voxels if not _is_our_export_twice(path, in_dicom)]
        _check_only_one(contents.folder, in_dicom, voxels)
        if in_dicom:
            dose = self._of_dicom(in_dicom[0], rasters, files)
        elif errors:
            raise errors[0]
        else:
            path = _voxel_dose(contents, voxels, rasters)
            dose = self._checked(_of_raster(rasters.read(path, MAX_DOSE_VOXELS)))
        if rivals := [other.path for other in in_archives if not _are_equal(other.volume, dose.volume)]:
            _check_only_one(contents.folder, [], [dose.path, *rivals])
        warnings = (*dose.warnings, *(f"Left out: {error}" for error in errors[:1]))
        return replace(dose, warnings=warnings, passed_over=_passed_over(contents, dose, files, rasters))

    def retold(self, dose: FoundDose, opened: "Unpacked") -> FoundDose:
        def paths(files: Mapping[Path, str]) -> dict[Path, str]:
            return {Path(opened.retold(str(path))): value for path, value in files.items()}

        return replace(
            dose,
            warnings=(*map(opened.retold, dose.warnings), *opened.warnings),
            files=paths(dose.files),
            placed_by=paths(dose.placed_by),
            plans=[Path(opened.retold(str(path))) for path in dose.plans],
            passed_over=paths(dose.passed_over),
        )

    def _rasters(self, path: Path, scenes: Sequence[Path] = ()) -> RasterFiles:
        return RasterFiles.around(path, scenes, self.structure_set.scenes if self.structure_set else ())

    def _of_dicom(self, planes: Sequence["DicomFile"], rasters: RasterFiles, files: Sequence["DicomFile"]) -> FoundDose:
        from GammaPlanLib.formats.dicom import dose_files, selection

        beside = [*files, *selection.companions_of_dose(planes[0].path)]
        rasters.check_unmoved(file.path for file in planes)
        return self._checked(dose_files.read_paired(planes, self.structure_set, beside, self.transform))

    def _checked(self, dose: FoundDose) -> FoundDose:
        """Refuses values that are no dose; a little undershoot from resampling is let through."""
        if self.structure_set and not self.transform:
            _check_overlap(dose.volume, self.structure_set, dose.path)
        low_gy, high_gy = float(dose.volume.values.min()), float(dose.volume.values.max())
        if not np.isfinite([low_gy, high_gy]).all():
            raise InputError(
                f"'{dose.path}' holds values that are not numbers (NaN or infinity). Export the dose again."
            )
        if low_gy < -NEGATIVE_SHARE * high_gy:
            raise InputError(f"'{dose.path}' holds values down to {low_gy:.4g}, so is no dose in Gy. Give {_WANTED}.")
        return dose


def in_gy(dose: FoundDose) -> Volume:
    return Volume(np.ascontiguousarray(dose.volume.values, np.float32), dose.volume.grid)


def size_warnings(dose: FoundDose) -> tuple[str, ...]:
    high_gy = float(dose.volume.values.max())
    if high_gy > HIGHEST_LIKELY_GY:
        return (f"'{dose.path.name}' reaches {high_gy:.0f} and was read as Gy. If it is in cGy, divide it by 100.",)
    return () if high_gy > 0 else (f"'{dose.path.name}' is 0 Gy everywhere.",)


def _dicom_in(contents: Contents) -> tuple[list["DicomFile"], list[InputError], list[list["DicomFile"]]]:
    """The files, what is wrong with those that cannot be read, and the files of each dose."""
    if not contents.dicom:
        return [], [], []
    from GammaPlanLib.formats.dicom import dose_files, selection

    files, errors = selection.dicom_files(contents.dicom)
    whole = [file for file in files if file.role == "dose" and not dose_files.is_part(file)]
    return files, errors, dose_files.doses_among(whole)


def may_hold_a_dose(path: Path, rasters: RasterFiles) -> bool:
    if is_dose_part(path):
        return False
    if rasters.is_called_a_dose(path):
        return True
    with suppress(InputError):
        return may_be_a_dose(read_raster(path))
    return not has_ending(path, ".seg.nrrd")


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


def _voxel_dose(contents: Contents, candidates: Sequence[Path], rasters: RasterFiles) -> Path:
    """One that is called a dose, or an archive's only volume."""
    if candidates and rasters.is_called_a_dose(candidates[0]):
        return candidates[0]
    if candidates and bundle_of(contents.folder) and len(contents.rasters) == 1 and not contents.scenes:
        return candidates[0]
    likeliest = [*candidates, *contents.rasters]
    hint = f", such as '{likeliest[0]}' if that is the dose" if likeliest else ""
    message = " ".join([f"'{contents.folder}' holds no dose. Give {_WANTED}{hint}.", *contents.unread_warnings()])
    raise (InputError if candidates else NothingThere)(message)


def _passed_over(
    contents: Contents, dose: FoundDose, dicom: Sequence["DicomFile"], rasters: RasterFiles
) -> dict[Path, str]:
    """What the folder holds that might be a part of the treatment, or might place it."""
    found = dict(contents.unread)
    found |= dict.fromkeys(set(contents.dicom) - {file.path for file in dicom}, "is damaged. Export or copy it again.")
    if not dose.frame:
        found |= {file.path: _A_TRANSFORM for file in dicom if file.role == "registration"}
    plans = {file.path for file in dicom if file.role == "plan"}
    if dose.plans or len(plans) > 1:  # one plan is the dose's own, even if an anonymiser has cut the link
        found |= dict.fromkeys(sorted(plans - set(dose.plans)), _A_PLAN)
    of_scenes = rasters.scene_files
    for path in contents.others:
        if is_transform(path) and path.resolve() not in of_scenes:
            found[path] = _A_TRANSFORM
        elif _is_plan(path) and not (path == dose.path.with_name("plan.json") and path.with_name(OUR_DOSE).exists()):
            found[path] = _A_PLAN
    return found


def _is_plan(path: Path) -> bool:
    if not (has_ending(path, ".json") and path.is_file()):
        return False
    with path.open("rb") as file:
        return b'"sectors_mm"' in file.read(CHUNK_BYTES)


def _of_raster(raster: Raster) -> FoundDose:
    """Its values keep the type that they were stored in, by which a mask is known."""
    path = raster.path
    if is_segmentation(raster):
        raise InputError(f"'{path}' is a segmentation, not a dose. Give {_WANTED}.")
    if raster.layers > 1:
        raise InputError(f"'{path}' holds {raster.layers} volumes, and a dose is one. Save the total dose by itself.")
    if "BED" in (units := raster.notes.get("DoseUnits", "Gy")):
        raise InputError(
            f"'{path}' holds biologically effective dose (BED), not physical dose, so no goal can be judged on it. "
            "Give the physical dose, or the plan.json."
        )
    if units.strip().lower() != "gy":
        raise InputError(f"'{path}' is not in gray: DoseUnits is {units}. Save it in Gy.")
    return FoundDose(
        Volume(raster.values[..., 0], raster.grid),
        raster.warnings,
        {file: checksum(file) for file in (path, *raster.data_files)},
        states_gy="DoseUnits" in raster.notes,
        placed_by={file: checksum(file) for file in raster.scene_files},
        scene_move=raster.move,
    )


def _check_overlap(dose: Volume, structure_set: StructureSet, path: Path) -> None:
    boxes_mm = [structure.shape.bounds_mm for structure in structure_set.structures if structure.shape]
    if boxes_mm and not any(dose.values[dose.grid.window(box_mm)].size for box_mm in boxes_mm):
        raise InputError(
            f"The dose grid of '{path}' overlaps none of the structures. "
            "Give the dose of this patient, in the structures' frame of reference."
        )
