"""The two ways in: structures and doses, from whatever file or folder a user has.

pydicom is imported only where there is DICOM, since it is slow to load.
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.formats.images.mask_folder import read_mask_file, read_mask_folder, read_raster
from GammaPlanLib.formats.images.masks import is_segmentation
from GammaPlanLib.formats.input_files import Kind, damaged, kind_of, reading
from GammaPlanLib.support.errors import InputError

MAX_FILES = 20_000
HIGHEST_LIKELY_GY = 400.0  # a trigeminal nerve gets up to 90 Gy, a thalamotomy up to 200
_RASTER_ENDINGS = (".nrrd", ".nii", ".nii.gz")
_STRUCTURE_KINDS = "a Slicer segmentation, a NRRD or NIfTI mask, a DICOM structure set, or a folder that holds them"
_DOSE_KINDS = "an RTDOSE file, or a NRRD or NIfTI file in Gy"


def read_structures(path: str | Path) -> StructureSet:
    """The structures of a file or a folder, with the CT or MR if it lies there too."""
    path = Path(path)
    with reading(path):
        if path.is_dir():
            return _read_folder(path)
        if _known_kind(path, _STRUCTURE_KINDS) != "dicom":
            return read_mask_file(path)
        from GammaPlanLib.formats.dicom import selection

        file = selection.DicomFile.at(path)
        if file.role != "structures":
            raise selection.wrong_kind(file, "the structure set (RTSTRUCT), or the folder that holds it")
        beside, _ = selection.dicom_files(_dicom_beside(path))
        return selection.read_structure_set(path, beside, whole_folder=False)


def read_dose(path: str | Path, structure_set: StructureSet | None = None) -> tuple[Volume, tuple[str, ...]]:
    """Total Gy, and warnings. With `structure_set`, the dose is checked to belong to it."""
    path = Path(path)
    with reading(path):
        path = _dose_in(path) if path.is_dir() else path
        if _known_kind(path, _DOSE_KINDS) == "dicom":
            from GammaPlanLib.formats.dicom import rtdose, selection

            file = selection.DicomFile.at(path)
            if file.role != "dose":
                raise selection.wrong_kind(file, _DOSE_KINDS)
            frame_of_reference = structure_set.dicom.get("FrameOfReferenceUID", "") if structure_set else ""
            dose, warnings = rtdose.read_rtdose(path, frame_of_reference)
        else:
            dose, warnings = _raster_dose(path)
        if structure_set:
            _check_overlap(dose, structure_set, path)
        return dose, warnings + _value_warnings(dose, path)


def _known_kind(path: Path, wanted: str) -> Kind:
    size = path.stat().st_size
    if kind := kind_of(path):
        return kind
    if path.is_file() and not size:
        raise damaged(path, "it is empty")
    raise InputError(f"'{path}' is not NRRD, NIfTI or DICOM, or its start is damaged. Give {wanted}.")


def _read_folder(folder: Path) -> StructureSet:
    """A plan's files often lie among its input, so our own export counts only where there is nothing else."""
    dicom_paths, raster_paths = _files_in(folder)
    raster_paths = [path for path in raster_paths if path.name != "dose.nrrd"]
    if not dicom_paths:
        return _with_structures(read_mask_folder(folder, raster_paths), folder)
    from GammaPlanLib.formats.dicom import selection

    files, errors = selection.dicom_files(dicom_paths)
    sets = [file for file in files if file.role == "structures"]
    if foreign := [file for file in sets if not selection.is_own_export(file)]:
        path = selection.only_structure_set(foreign, folder).path
        found = selection.read_structure_set(path, files, whole_folder=True)
        if unread := [other.name for other in raster_paths if ".seg." in other.name.lower()]:
            warning = f"The structures are those of '{path.name}'; '{unread[0]}' beside it was not read."
            return replace(found, warnings=(*found.warnings, warning))
        return found
    found = read_mask_folder(folder, raster_paths)
    if errors and not found.structures:
        raise errors[0]
    if sets and not found.structures:
        path = selection.only_structure_set(sets, folder).path
        return selection.read_structure_set(path, files, whole_folder=True)
    return selection.with_only_series(_with_structures(found, folder), files)


def _with_structures(found: StructureSet, folder: Path) -> StructureSet:
    if not found.structures:
        raise InputError(
            f"'{folder}' holds no structure set and no masks; images alone are not enough. "
            "Export the contours as RTSTRUCT, NRRD or NIfTI into it."
        )
    return found


def _files_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """The DICOM files and the NRRD and NIfTI files in and under a folder, the nearest first."""
    paths: list[Path] = []
    seen = 0
    for parent, folders, names in os.walk(folder):
        seen += len(names) + len(folders)
        if seen > MAX_FILES:
            raise InputError(f"'{folder}' holds over {MAX_FILES:,} files. Give the folder of one patient.")
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        paths += [Path(parent, name) for name in names if not name.startswith(".")]
    kinds = {path: _kind_if_readable(path) for path in sorted(paths, key=lambda path: (len(path.parts), path))}
    rasters = [
        path for path, kind in kinds.items() if kind in ("nrrd", "nifti") or path.name.lower().endswith(_RASTER_ENDINGS)
    ]
    return [path for path, kind in kinds.items() if kind == "dicom"], rasters


def _dicom_beside(path: Path) -> list[Path]:
    """Where a structure set's images are looked for when the set itself is given."""
    try:
        others = sorted(other for other in path.parent.iterdir() if other != path and not other.name.startswith("."))
    except OSError:
        return []
    return [other for other in others[:MAX_FILES] if _kind_if_readable(other) == "dicom" and not _is_rt(other)]


def _is_rt(path: Path) -> bool:
    """By the stem that the RT classes' UIDs share; far faster than parsing a folder of structure sets."""
    with path.open("rb") as file:
        return b"1.2.840.10008.5.1.4.1.1.481." in file.read(256)


def _kind_if_readable(path: Path) -> Kind | None:
    try:
        return kind_of(path)
    except OSError:
        return None


def _dose_in(folder: Path) -> Path:
    dicom_paths, raster_paths = _files_in(folder)
    if dicom_paths:
        from GammaPlanLib.formats.dicom import selection

        files, errors = selection.dicom_files(dicom_paths)
        if doses := [file for file in files if file.role == "dose"]:
            return selection.only_dose(doses, folder).path
        if errors:
            raise errors[0]
    named = [path for path in raster_paths if "dose" in path.name.lower()]
    if len(named) > 1:
        listed = "; ".join(f"'{path}'" for path in named)
        raise InputError(f"'{folder}' holds {len(named)} doses, and they are not added up. Give one: {listed}.")
    if not named:
        raise InputError(f"'{folder}' holds no dose. Give {_DOSE_KINDS}.")
    return named[0]


def _raster_dose(path: Path) -> tuple[Volume, tuple[str, ...]]:
    raster = read_raster(path)
    if is_segmentation(raster):
        raise InputError(f"'{path}' is a segmentation, not a dose. Give {_DOSE_KINDS}.")
    if raster.layers > 1:
        raise InputError(f"'{path}' holds {raster.layers} volumes, and a dose is one. Save the total dose by itself.")
    if (units := raster.notes.get("DoseUnits", "Gy")).strip().lower() != "gy":
        raise InputError(f"'{path}' is not in gray: DoseUnits is {units}. Save it in Gy.")
    return Volume(np.ascontiguousarray(raster.values[..., 0], np.float32), raster.grid), raster.warnings


def _value_warnings(dose: Volume, path: Path) -> tuple[str, ...]:
    """Refuses values that are no dose; a little undershoot from resampling is let through."""
    low_gy, high_gy = float(dose.values.min()), float(dose.values.max())
    if not np.isfinite([low_gy, high_gy]).all():
        raise InputError(f"'{path}' holds values that are not numbers (NaN or infinity). Export the dose again.")
    if low_gy < -0.02 * high_gy:
        raise InputError(f"'{path}' holds values down to {low_gy:.4g}, so is no dose in Gy. Give {_DOSE_KINDS}.")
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
