"""A plan as DICOM RT: structures, dose, and the plan object that ties them together.

The plan object has no beams. DICOM has no agreed form for sector shots, and none of this can drive a unit.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset
from pydicom.tag import Tag
from pydicom.uid import RTDoseStorage, RTPlanStorage

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.case.case import Target
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.dicom.export.header import (
    RESEARCH_ONLY,
    decimal,
    identity_of,
    item,
    new_object,
    reference_to,
    save,
    short_text,
)
from GammaPlanLib.formats.dicom.export.structures import structure_set_object
from GammaPlanLib.formats.dicom.export.upright import upright_dose, upright_part
from GammaPlanLib.formats.dose_parts import PART_OF_DOSE
from GammaPlanLib.support import about

HOTTEST_PIXEL = 65_000  # of 65,535, so that rounding the scale cannot wrap it round


def write_dicom(
    result: Result,
    dose_path: Path,
    structures_path: Path,
    plan_path: Path,
    parts: Sequence[tuple[Target, Volume, Path]] = (),
) -> None:
    """Of a result that has shots. `parts` are the targets that have a grid of their own, each with its file."""
    identity = identity_of(result.case.structure_set)
    structures = structure_set_object(result, identity)
    plan = _plan_object(result, identity, structures)
    save(structures, structures_path)
    save(plan, plan_path)
    save(_dose_object(upright_dose(result), identity, plan), dose_path)
    for target, dose, path in parts:
        part = _dose_object(upright_part(dose, target), identity, plan)
        part.SeriesDescription = part.DoseComment = short_text(f"{PART_OF_DOSE}, round {target.name}")
        part.ImageComments = f"{PART_OF_DOSE}. Never add it to the whole dose, which holds it. {about.DISCLAIMER}"
        save(part, path)


def _plan_object(result: Result, identity: Mapping[str, str], structures: Dataset) -> Dataset:
    dataset = new_object(RTPlanStorage, "RTPLAN", identity)
    assert result.plan, "only shots are exported"
    fraction_groups = [
        item(
            FractionGroupNumber=number,
            NumberOfFractionsPlanned=len(kind.days),
            NumberOfBeams=0,
            NumberOfBrachyApplicationSetups=0,
        )
        for number, kind in enumerate(result.plan.kinds_of_day, 1)
    ]
    description = f"{about.DISCLAIMER} This object holds no beams; the shots are in plan.json."
    description += f" The gamma angle is {result.plan.gamma_angle_deg} degrees."
    if not result.plan.is_uniform:
        for group, kind in zip(fraction_groups, result.plan.kinds_of_day, strict=True):
            group.FractionGroupDescription = short_text(f"Days of the course: {', '.join(map(str, kind.days))}")
    prescriptions = [
        item(
            DoseReferenceNumber=number,
            DoseReferenceStructureType="SITE",
            DoseReferenceDescription=short_text(target.name),
            DoseReferenceType="TARGET",
            TargetPrescriptionDose=decimal(target.prescription_gy),
        )
        for number, target in enumerate(result.case.targets, 1)
    ]
    dataset.update(
        item(
            RTPlanLabel="Research only",
            RTPlanName=about.MANUFACTURER,
            RTPlanDescription=description,
            RTPlanDate=dataset.InstanceCreationDate,
            RTPlanTime=dataset.InstanceCreationTime,
            PlanIntent="RESEARCH",
            ApprovalStatus="UNAPPROVED",
            RTPlanGeometry="PATIENT",
            ReferencedStructureSetSequence=reference_to(structures),
            DoseReferenceSequence=prescriptions,
            FractionGroupSequence=fraction_groups,
        )
    )
    return dataset


def _dose_object(dose: Volume, identity: Mapping[str, str], plan: Dataset) -> Dataset:
    grid, spacing_mm = dose.grid, dose.grid.spacing_mm
    columns, rows, frames = dose.values.shape
    gy_per_level = decimal(max(float(dose.values.max()), 1e-3) / HOTTEST_PIXEL)
    levels = np.rint(dose.values.clip(0) / np.float32(gy_per_level)).astype("<u2")
    dataset = new_object(RTDoseStorage, "RTDOSE", identity)
    dataset.update(
        item(
            DoseUnits="GY",
            DoseType="PHYSICAL",
            DoseSummationType="PLAN",
            DoseComment=RESEARCH_ONLY,
            ImageComments=about.DISCLAIMER,
            TissueHeterogeneityCorrection="WATER",
            ReferencedRTPlanSequence=reference_to(plan),
            DoseGridScaling=gy_per_level,
            ImagePositionPatient=[decimal(x) for x in grid.origin_mm],
            ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
            PixelSpacing=[decimal(spacing_mm[1]), decimal(spacing_mm[0])],
            SliceThickness=decimal(spacing_mm[2]),
            GridFrameOffsetVector=[decimal(frame * spacing_mm[2]) for frame in range(frames)],
            FrameIncrementPointer=Tag("GridFrameOffsetVector"),
            Columns=columns,
            Rows=rows,
            NumberOfFrames=frames,
            SamplesPerPixel=1,
            PhotometricInterpretation="MONOCHROME2",
            BitsAllocated=16,
            BitsStored=16,
            HighBit=15,
            PixelRepresentation=0,
        )
    )
    dataset.add_new("PixelData", "OW", levels.tobytes(order="F"))
    return dataset
