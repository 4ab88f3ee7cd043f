"""What the three exported DICOM objects share: whose they are, who made them, and how they are stored."""

import hashlib
import io
import re
import uuid
import warnings
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import pydicom
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import UID, ImplicitVRLittleEndian

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.support import about

RESEARCH_ONLY = "Unapproved. GammaPlan research software, not a medical device."  # fits a 64-character tag
IMPLEMENTATION_UID = UID("2.25.11299822574765799406118023902548989748")
_DATE, _TIME = r"\d{8}", r"\d\d(\d\d(\d\d(\.\d{1,6})?)?)?"
_FORM_OF = {"PatientBirthDate": _DATE, "StudyDate": _DATE, "StudyTime": _TIME, "PatientSex": "[MFO]"}
_BYTES_OF = {"StudyID": 16, "AccessionNumber": 16, "ReferringPhysicianName": 64, "PositionReferenceIndicator": 64}


def identity_of(structure_set: StructureSet) -> dict[str, str]:
    """The input's patient, study and frame of reference. Masks have none, so their checksums stand in."""
    given = structure_set.dicom
    seed = "".join(sorted(structure_set.checksums.values())) or uuid.uuid4().hex
    stand_in = "" if given.get("StudyInstanceUID") else f"GP-{hashlib.sha256(seed.encode()).hexdigest()[:12]}"
    return {
        "PatientName": given.get("PatientName") or (stand_in and "Unnamed^Research"),
        "PatientID": given.get("PatientID") or stand_in,
        **{key: given.get(key) or _uid_from(key + seed) for key in ("StudyInstanceUID", "FrameOfReferenceUID")},
        **{key: given[key] if re.fullmatch(form, given.get(key, "")) else "" for key, form in _FORM_OF.items()},
        **{key: short_text(given.get(key, ""), size) for key, size in _BYTES_OF.items()},
        "StudyDescription": short_text(given.get("StudyDescription", "")),
    }


def new_object(sop_class: UID, modality: str, identity: Mapping[str, str]) -> Dataset:
    now = datetime.now()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a name or UID that breaks a rule is still the patient's, and is kept
        dataset = item(**identity)
    dataset.update(
        item(
            SpecificCharacterSet="ISO_IR 192",
            SOPClassUID=sop_class,
            SOPInstanceUID=_uid_from(uuid.uuid4().hex),
            SeriesInstanceUID=_uid_from(uuid.uuid4().hex),
            InstanceCreationDate=f"{now:%Y%m%d}",
            InstanceCreationTime=f"{now:%H%M%S}",
            Modality=modality,
            SeriesNumber=1,
            InstanceNumber=1,
            SeriesDescription=RESEARCH_ONLY,
            OperatorsName="",
            Manufacturer=about.MANUFACTURER,
            ManufacturerModelName=about.MANUFACTURER,
            SoftwareVersions=about.VERSION,
        )
    )
    return dataset


def item(**values: Any) -> Dataset:
    dataset = Dataset()
    for keyword, value in values.items():
        setattr(dataset, keyword, value)
    return dataset


def reference_to(dataset: Dataset) -> list[Dataset]:
    return [item(ReferencedSOPClassUID=dataset.SOPClassUID, ReferencedSOPInstanceUID=dataset.SOPInstanceUID)]


def decimal(value: float) -> str:
    """At most 16 characters, as a decimal string must be."""
    return f"{round(float(value), 14) + 0.0:.9g}"


def short_text(text: str, size: int = 64) -> str:
    """Without what a DICOM string may not hold. Some readers count its length in bytes."""
    plain = re.sub(r"[\x00-\x1f\x7f]", " ", text).replace("\\", "/")
    return plain.encode("utf-8", "replace")[:size].decode("utf-8", "ignore")


def save(dataset: Dataset, path: Path) -> None:
    """With implicit VR, since explicit VR cannot hold a contour of more than 64 kB."""
    meta = dataset.file_meta = FileMetaDataset()
    meta.MediaStorageSOPClassUID, meta.MediaStorageSOPInstanceUID = dataset.SOPClassUID, dataset.SOPInstanceUID
    meta.TransferSyntaxUID = ImplicitVRLittleEndian
    meta.ImplementationClassUID, meta.ImplementationVersionName = IMPLEMENTATION_UID, f"GPLIB {about.VERSION}"
    content = io.BytesIO()  # pydicom would put a whole traceback into the message of a full disk
    if int(pydicom.__version__.split(".")[0]) >= 3:
        dataset.save_as(content, enforce_file_format=True)
    else:
        dataset.is_little_endian = dataset.is_implicit_VR = True
        dataset.save_as(content, write_like_original=False)
    path.write_bytes(content.getbuffer())


def _uid_from(text: str) -> str:
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, text).int}"
