"""An earlier treatment from a plan.json or from a dose of any system."""

from pathlib import Path

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.formats.inputs import read_dose
from GammaPlanLib.formats.text.json_text import is_json
from GammaPlanLib.formats.text.stored_plan import StoredPlan
from GammaPlanLib.formats.text.transform_file import read_transform


def read_earlier(
    path: str | Path, structure_set: StructureSet, *, transform: str | Path | None = None, weight: float = 1.0
) -> EarlierTreatment:
    """Read an earlier treatment, for `build_case`.

    Args:
        path: A plan.json, or anything that `read_dose` reads.
        structure_set: That of the present case.
        transform: A rigid ITK transform file that lays the earlier image on the present one.
        weight: The share of its dose that still counts.

    Returns:
        The treatment, with the warnings from reading it.
    """
    path = Path(path)
    to_present = None if transform is None else tuple(map(tuple, read_transform(transform).tolist()))
    if not is_json(path):
        # The user's transform takes the place of any registration, so then only the patient is compared.
        patient = {key: value for key, value in structure_set.dicom.items() if key.startswith("Patient")}
        dose, warnings = read_dose(path, StructureSet((), dicom=patient) if to_present else structure_set)
        return EarlierTreatment(dose, weight, to_present, None, path.name, tuple(warnings))
    stored = StoredPlan.read(path)
    then, now = stored.record.get("input_sha256"), structure_set.checksums.values()
    from_this_input = isinstance(then, dict) and any(checksum in now for checksum in then.values())
    same_coordinates = (
        f"The earlier plan '{path.name}' has no transform, so it is taken to be in this case's coordinates."
    )
    warnings = () if to_present or from_this_input else (same_coordinates,)
    return EarlierTreatment(stored.plan, weight, to_present, stored.machine, path.name, warnings)
