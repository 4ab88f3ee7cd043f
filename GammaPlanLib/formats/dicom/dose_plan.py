"""In how many fractions an RTDOSE was given, by the RTPLAN that it refers to."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from GammaPlanLib.formats.dicom.files import DicomFile, items, read_dataset, text, whole_number
from GammaPlanLib.formats.input_files import reading
from GammaPlanLib.support.errors import InputError


def fractions_of(dose: DicomFile, others: Sequence[DicomFile]) -> tuple[int | None, list[Path]]:
    """The number, and the plan's files. It is known only for the whole dose of one plan whose fractions are alike."""
    plans: list[DicomFile] = []
    with suppress(InputError), reading(dose.path):  # a goal that needs the number is then unknown
        if candidates := [file for file in others if file.role == "plan"]:
            referred = items(read_dataset(dose.path, with_pixels=False), "ReferencedRTPlanSequence")
            uids = [text(item, "ReferencedSOPInstanceUID") for item in referred]
            plans = [file for file in candidates if text(file.header, "SOPInstanceUID") in filter(None, uids)]
            is_whole = len(uids) == 1 and text(dose.header, "DoseSummationType").upper() == "PLAN"
            if is_whole and len(counts := {_planned(plan) for plan in plans}) == 1:
                return counts.pop(), [plan.path for plan in plans]
    return None, [plan.path for plan in plans]


def _planned(plan: DicomFile) -> int | None:
    groups = items(read_dataset(plan.path), "FractionGroupSequence")
    count = whole_number(groups[0], "NumberOfFractionsPlanned", 0) if len(groups) == 1 else 0
    return count if count > 0 else None
