"""Reads the dose that a user gave, and checks that it is one, and that it goes with the structures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.dose_check import NEGATIVE_SHARE
from GammaPlanLib.formats.dose_folder import WANTED, DoseFolder
from GammaPlanLib.formats.file_kinds import RASTER_KINDS, kind_of
from GammaPlanLib.formats.folders import Contents
from GammaPlanLib.formats.found_dose import FoundDose
from GammaPlanLib.formats.images.raster import Raster, is_segmentation
from GammaPlanLib.formats.images.raster_files import RasterFiles, of_no_known_kind
from GammaPlanLib.formats.input_files import checksum
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.limits import MAX_DOSE_VOXELS

if TYPE_CHECKING:
    from GammaPlanLib.formats.archives import Unpacked
    from GammaPlanLib.formats.dicom.files import DicomFile

HIGHEST_LIKELY_GY = 400.0  # a trigeminal nerve gets up to 90 Gy, a thalamotomy up to 200


@dataclass(frozen=True, eq=False)
class DoseReader:
    structure_set: StructureSet | None
    transform: Path | None = None  # the user's own, which the caller applies

    def of_file(self, path: Path) -> FoundDose:
        kind = kind_of(path)
        if kind in RASTER_KINDS:
            return self._checked(_of_raster(self._rasters(path).read(path, MAX_DOSE_VOXELS)))
        if kind != "dicom":
            raise of_no_known_kind(path, WANTED)
        from GammaPlanLib.formats.dicom import dose_files, selection

        file = selection.DicomFile.at(path)
        if file.role != "dose":
            raise selection.wrong_kind(file, WANTED)
        return self._of_dicom(dose_files.with_other_planes(file), self._rasters(path), ())

    def of_folder(self, contents: Contents, in_archives: Sequence[FoundDose]) -> FoundDose:
        """The only dose that it holds, in whatever format. One in an archive beside it must be a copy."""
        rasters = self._rasters(contents.folder, contents.scenes)
        rasters.check_folder()
        folder = DoseFolder.of(contents, rasters)
        if folder.dicom_dose:
            dose = self._of_dicom(folder.dicom_dose, rasters, folder.dicom)
        elif folder.errors:
            raise folder.errors[0]
        elif len(in_archives) == 1 and not (folder.voxel_dose or folder.dicom or contents.scenes):
            dose = in_archives[0]
        else:
            dose = self._checked(_of_raster(rasters.read(folder.named_voxel_dose(), MAX_DOSE_VOXELS)))
        folder.check_copies(dose, in_archives)
        warnings = (*dose.warnings, *(f"Left out: {error}" for error in folder.errors[:1]))
        return replace(dose, warnings=warnings, passed_over={**dose.passed_over, **folder.passed_over(dose)})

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
            raise InputError(f"'{dose.path}' holds values down to {low_gy:.4g}, so is no dose in Gy. Give {WANTED}.")
        return dose


def in_gy(dose: FoundDose) -> Volume:
    return Volume(np.ascontiguousarray(dose.volume.values, np.float32), dose.volume.grid)


def size_warnings(dose: FoundDose) -> tuple[str, ...]:
    high_gy = float(dose.volume.values.max())
    if high_gy > HIGHEST_LIKELY_GY:
        return (f"'{dose.path.name}' reaches {high_gy:.0f} and was read as Gy. If it is in cGy, divide it by 100.",)
    return () if high_gy > 0 else (f"'{dose.path.name}' is 0 Gy everywhere.",)


def _of_raster(raster: Raster) -> FoundDose:
    """Its values keep the type that they were stored in, by which a mask is known."""
    path = raster.path
    if is_segmentation(raster):
        raise InputError(f"'{path}' is a segmentation, not a dose. Give {WANTED}.")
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
