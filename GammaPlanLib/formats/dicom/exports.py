"""Which structure set and doses belong to which RTPLAN, in a folder that may hold several plans."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.formats.dicom.dose_files import doses_among
from GammaPlanLib.formats.dicom.files import DicomFile, items, read_dataset, text
from GammaPlanLib.formats.dicom.patient import are_two_patients, identity_in
from GammaPlanLib.formats.dicom.rtplan import is_vendors, read_vendor_plan
from GammaPlanLib.formats.dicom.selection import distinct, is_own_export, with_labels
from GammaPlanLib.formats.input_files import checksum, reading
from GammaPlanLib.support.errors import InputError

_FRAME = "FrameOfReferenceUID"


@dataclass(frozen=True, eq=False)
class PlanFiles:
    plan: DicomFile
    structures: Sequence[DicomFile]  # the set that it refers to, perhaps in several copies
    doses: Sequence[Sequence[DicomFile]]  # the files of each
    has_images: bool
    warnings: tuple[str, ...] = ()


def plans_among(files: Sequence[DicomFile]) -> list[PlanFiles]:
    """Those of other programs than ours. Where references are broken, a lone plan takes the doses that lie there."""
    foreign = [file for file in files if not is_own_export(file)]
    plans = distinct([file for file in foreign if file.role == "plan"])
    doses = doses_among([file for file in foreign if file.role == "dose"]) if plans else []
    referred = [_referred(planes[0], "ReferencedRTPlanSequence") for planes in doses]
    found = []
    for plan in plans:
        set_uids, frame = _referred(plan, "ReferencedStructureSetSequence"), text(plan.header, _FRAME)
        sets = [file for file in foreign if file.role == "structures" and _uid(file) in set_uids]
        own = [planes for planes, uids in zip(doses, referred, strict=True) if _uid(plan) in uids]
        warnings: tuple[str, ...] = ()
        if not own and doses and len(plans) == 1:
            own = doses
            warnings = (f"'{doses[0][0].path.name}' does not refer to '{plan.path.name}', but was taken for its dose.",)
        has_images = any(file.role == "image" and text(file.header, _FRAME) == frame for file in foreign)
        found.append(PlanFiles(plan, sets, own, has_images, warnings))
    return found


def only_plan(plans: Sequence[PlanFiles], folder: Path, structure_set: StructureSet | None = None) -> PlanFiles:
    """The one that was made on these structures; of copies of one plan on several images, the most complete."""
    plans = [own for own in plans if is_vendors(own.plan.header)] or plans
    if structure_set and len(plans) > 1:
        digests, frame = set(structure_set.checksums.values()), structure_set.dicom.get(_FRAME)
        on_them = [own for own in plans if any(checksum(file.path) in digests for file in own.structures)]
        plans = on_them or [own for own in plans if text(own.plan.header, _FRAME) == frame] or plans
    if len(plans) == 1:
        return plans[0]
    if not _are_copies(plans):
        choices = with_labels([own.plan for own in plans], "SeriesDescription")
        raise InputError(
            f"'{folder}' holds {len(plans)} different plans. Give the file of one, and its structures and dose are "
            f"found from it: {choices}."
        )
    chosen = max(plans, key=lambda own: (bool(own.doses), bool(own.structures), own.has_images))
    name = chosen.plan.path.relative_to(folder).as_posix()
    note = f"The same plan is there {len(plans)} times, as on several images. '{name}' was used, with its structures."
    return PlanFiles(chosen.plan, chosen.structures, chosen.doses, chosen.has_images, (*chosen.warnings, note))


def sets_of_one_plan(
    sets: Sequence[DicomFile], files: Sequence[DicomFile], folder: Path
) -> tuple[Sequence[DicomFile], tuple[str, ...]]:
    """If all structure sets belong to copies of one plan, that of one copy and a warning; or else all of them."""
    if len({_uid(file) for file in sets}) > 1:
        with suppress(InputError):
            plans = plans_among(files)
            if set(sets) <= {file for own in plans for file in own.structures} and _are_copies(plans):
                chosen = only_plan([own for own in plans if own.structures], folder)
                return chosen.structures, chosen.warnings[-1:]
    return sets, ()


def _are_copies(plans: Sequence[PlanFiles]) -> bool:
    """Of one patient, with the same shots and prescriptions. Their positions differ from image to image."""
    patients = [identity_in(own.plan.header) for own in plans]
    treatments = set()
    for own in plans:
        plan = read_vendor_plan(own.plan.path)
        shots = tuple((shot.name, round(shot.minutes, 2)) for shot in plan.shots)
        treatments.add((shots, plan.fractions, *((target.letter, target.prescription_gy) for target in plan.targets)))
    return len(treatments) == 1 and not any(are_two_patients(patients[0], other) for other in patients)


def _uid(file: DicomFile) -> str:
    return text(file.header, "SOPInstanceUID")


def _referred(file: DicomFile, sequence: str) -> set[str]:
    with reading(file.path):
        referred = items(read_dataset(file.path, with_pixels=False), sequence)
        return {text(item, "ReferencedSOPInstanceUID") for item in referred} - {""}
