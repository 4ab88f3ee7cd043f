"""Finds the dose among a user's files, and checks that it is one, and that it goes with the structures."""

from pathlib import Path

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.dose_check import NEGATIVE_SHARE
from GammaPlanLib.formats.file_kinds import RASTER_KINDS, kind_of
from GammaPlanLib.formats.folders import Contents
from GammaPlanLib.formats.images.masks import is_segmentation
from GammaPlanLib.formats.images.raster import Raster
from GammaPlanLib.formats.images.raster_files import RasterFiles, of_no_known_kind, read_raster
from GammaPlanLib.support.errors import InputError

HIGHEST_LIKELY_GY = 400.0  # a trigeminal nerve gets up to 90 Gy, a thalamotomy up to 200
_WANTED = "an RTDOSE file, or a NRRD, NIfTI or MetaImage file in Gy"
Dose = tuple[Volume, tuple[str, ...]]  # with its warnings


def of_file(path: Path, structure_set: StructureSet | None) -> Dose:
    kind = kind_of(path)
    if kind in RASTER_KINDS:
        return _checked(_of_raster(read_raster(path)), structure_set, path)
    if kind != "dicom":
        raise of_no_known_kind(path, _WANTED)
    from GammaPlanLib.formats.dicom import dose_files, selection

    file = selection.DicomFile.at(path)
    if file.role != "dose":
        raise selection.wrong_kind(file, _WANTED)
    planes = dose_files.with_other_planes(file)
    dose = dose_files.read_paired(planes, structure_set, lambda: selection.registrations_beside(path))
    return _checked(dose, structure_set, path)


def of_folder(contents: Contents, structure_set: StructureSet | None) -> Dose:
    folder = contents.folder
    if contents.dicom:
        from GammaPlanLib.formats.dicom import dose_files, selection

        files, errors = selection.dicom_files(contents.dicom)
        if doses := [file for file in files if file.role == "dose"]:
            planes = dose_files.only_dose(doses, folder)
            volume, warnings = dose_files.read_paired(planes, structure_set, lambda: files)
            left_out = tuple(f"Left out: {error}" for error in errors[:1])
            return _checked((volume, warnings + left_out), structure_set, planes[0].path)
        if errors:
            raise errors[0]
    rasters = RasterFiles.of(contents)
    named = [path for path in contents.rasters if rasters.is_called_a_dose(path)]
    if len(named) > 1:
        listed = "; ".join(f"'{path}'" for path in named)
        raise InputError(f"'{folder}' holds {len(named)} doses, and they are not added up. Give one: {listed}.")
    if not named and not (contents.is_unpacked and len(contents.rasters) == 1 and not contents.scenes):
        hint = f", such as '{contents.rasters[0]}' if that is the dose" if contents.rasters else ""
        raise InputError(" ".join([f"'{folder}' holds no dose. Give {_WANTED}{hint}.", *contents.unread_warnings()]))
    path = (named or contents.rasters)[0]
    return _checked(_of_raster(rasters.read(path)), structure_set, path)


def _of_raster(raster: Raster) -> Dose:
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
    return Volume(np.ascontiguousarray(raster.values[..., 0], np.float32), raster.grid), raster.warnings


def _checked(dose: Dose, structure_set: StructureSet | None, path: Path) -> Dose:
    volume, warnings = dose
    if structure_set:
        _check_overlap(volume, structure_set, path)
    return volume, warnings + _value_warnings(volume, path)


def _value_warnings(dose: Volume, path: Path) -> tuple[str, ...]:
    """Refuses values that are no dose; a little undershoot from resampling is let through."""
    low_gy, high_gy = float(dose.values.min()), float(dose.values.max())
    if not np.isfinite([low_gy, high_gy]).all():
        raise InputError(f"'{path}' holds values that are not numbers (NaN or infinity). Export the dose again.")
    if low_gy < -NEGATIVE_SHARE * high_gy:
        raise InputError(f"'{path}' holds values down to {low_gy:.4g}, so is no dose in Gy. Give {_WANTED}.")
    if high_gy > HIGHEST_LIKELY_GY:
        return (f"'{path.name}' reaches {high_gy:.0f} and was read as Gy. If it is in cGy, divide it by 100.",)
    return () if high_gy > 0 else (f"'{path.name}' is 0 Gy everywhere.",)


def _check_overlap(dose: Volume, structure_set: StructureSet, path: Path) -> None:
    boxes_mm = [structure.shape.bounds_mm for structure in structure_set.structures if structure.shape]
    if boxes_mm and not any(dose.values[dose.grid.window(box_mm)].size for box_mm in boxes_mm):
        raise InputError(
            f"The dose grid of '{path}' overlaps none of the structures. "
            "Give the dose of this patient, in the structures' frame of reference."
        )
