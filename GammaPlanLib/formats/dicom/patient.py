"""Whose a DICOM file is."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from pydicom.dataset import Dataset

from GammaPlanLib.formats.dicom.files import text
from GammaPlanLib.formats.input_files import reading
from GammaPlanLib.support.errors import InputError

_PERSON = ("PatientID", "PatientName", "PatientBirthDate")
IDENTITY_KEYWORDS = (
    "PatientName",
    "PatientID",
    "PatientBirthDate",
    "PatientSex",
    "StudyInstanceUID",
    "StudyID",
    "StudyDate",
    "StudyTime",
    "StudyDescription",
    "AccessionNumber",
    "ReferringPhysicianName",
    "FrameOfReferenceUID",
    "PositionReferenceIndicator",
    "PatientPosition",
)


def identity_in(dataset: Dataset) -> dict[str, str]:
    identity = {}
    for keyword in IDENTITY_KEYWORDS:
        with suppress(InputError), reading(Path()):  # a garbled date is no reason to refuse the contours
            if value := text(dataset, keyword):
                identity[keyword] = value
    return identity


def are_two_patients(one: Mapping[str, str], other: Mapping[str, str]) -> bool:
    """By ID, name or date of birth, as far as both have them. Systems differ on case, separators and middle names."""
    ids, names, births = ([own.get(key, "") for own in (one, other)] for key in _PERSON)
    fewer, more = sorted((set(re.findall(r"[^\W_]+", name.casefold())) for name in names), key=len)
    differ = any(all(pair) and pair[0].strip().casefold() != pair[1].strip().casefold() for pair in (ids, births))
    return differ or not fewer <= more


def patient_of(identity: Mapping[str, str]) -> str:
    patient_id, name, birth = (identity.get(key, "") for key in _PERSON)
    return ", ".join(
        filter(None, [name and f"'{name}'", patient_id and f"ID '{patient_id}'", birth and f"born {birth}"])
    )


def other_patient_warnings(what: str, identity: Mapping[str, str], structures: Mapping[str, str]) -> tuple[str, ...]:
    if not are_two_patients(identity, structures):
        return ()
    return (
        f"{what} is of another patient ({patient_of(identity)}) than the structures ({patient_of(structures)}). "
        "Check that they belong together.",
    )
