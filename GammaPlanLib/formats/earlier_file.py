"""An earlier treatment from a plan.json or from a dose of any system."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.dose_check import earlier_dose_doubts, earlier_size_warnings
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.formats.file_kinds import kind_of
from GammaPlanLib.formats.found_dose import FoundDose
from GammaPlanLib.formats.input_files import reading
from GammaPlanLib.formats.inputs import find_stored_dose
from GammaPlanLib.formats.text.json_text import is_json
from GammaPlanLib.formats.text.stored_plan import StoredPlan
from GammaPlanLib.formats.text.transform_file import read_transform
from GammaPlanLib.support.arrays import Matrix
from GammaPlanLib.support.errors import InputError


@dataclass(frozen=True, eq=False)
class FoundEarlier:
    treatment: EarlierTreatment
    files: list[Path]  # all that were used
    is_placed: bool  # by a transform, a registration, a scene, or the structures' own frame of reference


def read_earlier(
    path: str | Path,
    structure_set: StructureSet,
    *,
    transform: str | Path | None = None,
    weight: float = 1.0,
    unit: str | None = None,
    fractions: int | None = None,
) -> EarlierTreatment:
    """Read an earlier treatment, for `build_case`.

    Args:
        path: A plan.json, or anything that `read_dose` reads.
        structure_set: That of the present case.
        transform: A rigid ITK transform file or DICOM registration that lays the earlier image on the present one.
        weight: The share of its dose that still counts.
        unit: "gy" says that a dose is in Gy, though it looks like a mask or a relative dose.
        fractions: In how many equal ones a dose was given. Without it, the number is that of the RTPLAN to which an
            RTDOSE refers, if it lies beside the dose.

    Returns:
        The treatment, with the warnings from reading it.
    """
    transform_file = None if transform is None else Path(transform)
    found = find_earlier(Path(path), structure_set, transform_file, unit)
    if fractions is not None and found.treatment.fractions not in (None, fractions):
        raise InputError(
            f"The earlier treatment '{found.treatment.label}' has {found.treatment.fractions} fractions by its plan, "
            f"not {fractions}. Leave the number out, or give the dose without that plan."
        )
    return replace(found.treatment, weight=weight, fractions=found.treatment.fractions or fractions)


def find_earlier(
    path: Path, structure_set: StructureSet, transform: Path | None, unit: str | None = None
) -> FoundEarlier:
    if path.is_dir() or not is_json(path):
        return _of_dose(path, structure_set, transform, unit)
    stored = StoredPlan.read(path)
    to_present = _matrix_in(transform, "", structure_set) if transform else None
    then, now = stored.record.get("input_sha256"), structure_set.checksums.values()
    from_this_input = isinstance(then, dict) and any(digest in now for digest in then.values())
    same_coordinates = (
        f"The earlier plan '{path.name}' has no transform, so it is taken to be in this case's coordinates."
    )
    warnings = () if to_present or from_this_input else (same_coordinates,)
    movers = [transform] if transform else []
    treatment = EarlierTreatment(stored.plan, 1.0, to_present, stored.machine, _label(path.name, movers), warnings)
    return FoundEarlier(treatment, [path, *movers], bool(transform))


def _of_dose(path: Path, structure_set: StructureSet, transform: Path | None, unit: str | None) -> FoundEarlier:
    from GammaPlanLib.formats.dose_input import in_gy

    dose = find_stored_dose(path, structure_set, transform)
    for other, what in dose.passed_over.items():
        if not (transform and other.resolve() == transform.resolve()):
            raise InputError(f"The earlier treatment '{path}' cannot be counted whole: '{other.name}' {what}")
    to_present = _matrix_in(transform, dose.frame, structure_set) if transform else None
    if transform and to_present and dose.scene_move:
        _check_same_move(dose, to_present, transform)
        to_present = None
    name = f"{path.resolve().name}/{dose.path.relative_to(path).as_posix()}" if path in dose.path.parents else path.name
    movers = [*dose.placed_by, *([transform] if transform else [])]
    label = _label(name, [*movers, *dose.plans] if dose.fractions else movers)
    if dose.states_gy and unit is None:
        doubts = earlier_size_warnings(dose.volume, label)
    else:
        doubts = earlier_dose_doubts(dose.volume, label, unit)
    in_frame = bool(dose.frame and dose.placed_by) or dose.frame == structure_set.dicom.get("FrameOfReferenceUID")
    is_placed = in_frame or bool(transform or dose.scene_move)
    treatment = EarlierTreatment(in_gy(dose), 1.0, to_present, None, label, dose.warnings + doubts, dose.fractions)
    return FoundEarlier(treatment, [*dose.files, *movers, *dose.plans], is_placed)


def _matrix_in(transform: Path, frame: str, structure_set: StructureSet) -> Matrix:
    """`frame` is the treatment's frame of reference, if it has one."""
    with reading(transform):
        is_dicom = kind_of(transform) == "dicom"
    if is_dicom:
        from GammaPlanLib.formats.dicom.spatial_registration import move_by_file

        matrix = move_by_file(transform, frame, structure_set.dicom.get("FrameOfReferenceUID", "")).matrix
    else:
        matrix = read_transform(transform)
    return tuple(map(tuple, matrix.tolist()))


def _check_same_move(dose: FoundDose, to_present: Matrix, transform: Path) -> None:
    """The scene's own transform, given once more, counts once. Another might be meant with it or in its place."""
    if dose.scene_move and not np.allclose(dose.scene_move.matrix, to_present, atol=1e-3):
        raise InputError(
            f"'{dose.path}' lies under a transform in its scene, and is given another, '{transform.name}'. "
            "Leave that out; or if both are meant, harden the first in Slicer and save the scene again."
        )


def _label(name: str, companions: list[Path]) -> str:
    """It names every file that says where the treatment lies, or how it was given."""
    others = dict.fromkeys(path.name for path in companions)
    return f"{name} with {', '.join(others)}" if others else name
