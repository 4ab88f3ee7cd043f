"""Reads the RTPLAN that Leksell GammaPlan exports: one beam for each shot, and one dose reference for each target."""

import re
from contextlib import suppress
from pathlib import Path

from pydicom.dataset import Dataset

from GammaPlanLib.formats.dicom.files import (
    first_item,
    items,
    name_in,
    number,
    numbers,
    read_dataset,
    text,
    whole_number,
)
from GammaPlanLib.formats.input_files import Malformed, NothingThere, reading
from GammaPlanLib.physics.shots import FRACTIONS, POSITION, SECONDS
from GammaPlanLib.recovery.vendor_plan import VendorPlan, VendorShot, VendorTarget
from GammaPlanLib.support.about import MANUFACTURER
from GammaPlanLib.support.arrays import Point
from GammaPlanLib.support.errors import InputError

_DUMMY_BEAM = "bogus name"
_PRIVATE_GROUP, _PRIVATE_CREATOR = 0x0009, "ELEKTA GAMMAPLAN"
_STORED_INDICES = {  # by their place in the private block
    "volume_cc": 0x21,
    "isodose_cc": 0x22,
    "covered_cc": 0x23,
    "paddick_index": 0x24,
    "gradient_index": 0x25,
    "v12_cc": 0x26,
    "isodose_percent": 0x27,
}


def is_vendors(header: Dataset) -> bool:
    """An anonymiser may have removed the maker's name, but a linac's plan names another."""
    maker, model = (text(header, keyword).casefold() for keyword in ("Manufacturer", "ManufacturerModelName"))
    if maker == MANUFACTURER.casefold():
        return False
    return "gammaplan" in model.replace(" ", "") or (not model and (not maker or "elekta" in maker))


def read_vendor_plan(path: Path) -> VendorPlan:
    with reading(path):
        dataset = read_dataset(path)
        _check_has_shots(dataset, path)
        fractions, group = _fraction_group(dataset, path)
        given = {text(item, "ReferencedBeamNumber").strip(): item for item in items(group, "ReferencedBeamSequence")}
        shots = [_shot(beam, given.get(text(beam, "BeamNumber").strip())) for beam in items(dataset, "BeamSequence")]
        timed = tuple(sorted((shot for shot in shots if shot.minutes > 0), key=lambda shot: _name_order(shot.name)))
        if not timed:
            raise InputError(f"No shot of '{path}' has a time. Prescribe a dose, and export the plan again.")
        plan = VendorPlan(name_in(dataset, "RTPlanLabel", dataset), timed, _targets(dataset), fractions)
        treated = tuple(target for target in plan.targets if plan.shots_of(target))
        if not treated:
            raise InputError(f"'{path}' prescribes no dose to its shots' targets. Prescribe one, and export it again.")
        return VendorPlan(plan.label, timed, treated, fractions)


def read_prescriptions(path: Path) -> VendorPlan:
    """The targets and fractions of any RTPLAN, with its shots only if it is the vendor's and has some."""
    with suppress(InputError):
        return read_vendor_plan(path)
    with reading(path):
        dataset = read_dataset(path)
        return VendorPlan(text(dataset, "RTPlanLabel"), (), _targets(dataset), _fraction_group(dataset, path)[0])


def _check_has_shots(dataset: Dataset, path: Path) -> None:
    beams = items(dataset, "BeamSequence")
    if any(text(beam, "BeamName").strip().casefold() == _DUMMY_BEAM for beam in beams):
        raise NothingThere(
            f"'{path}' is the dummy plan of Leksell GammaPlan 10.1: one beam, called '{_DUMMY_BEAM}', and no shots. "
            "Export it from a later version, or judge its dose with 'gammaplan evaluate --dose'."
        )
    in_minutes = all(text(beam, "PrimaryDosimeterUnit").strip().upper() == "MINUTE" for beam in beams)
    if not (beams and in_minutes and is_vendors(dataset)):
        maker = " ".join(filter(None, (text(dataset, key) for key in ("Manufacturer", "ManufacturerModelName"))))
        raise NothingThere(
            f"'{path}' is no plan of Leksell GammaPlan with shots timed in minutes: it was written by "
            f"'{maker or 'an unnamed program'}', and has {len(beams)} beams. "
            "Judge its dose instead, with 'gammaplan evaluate --dose'."
        )


def _fraction_group(dataset: Dataset, path: Path) -> tuple[int, Dataset]:
    groups = items(dataset, "FractionGroupSequence")
    if len(groups) != 1:
        raise InputError(f"'{path}' has {len(groups)} groups of fractions, and one is needed. Export a single plan.")
    fractions = whole_number(groups[0], "NumberOfFractionsPlanned", 1)
    if not FRACTIONS.holds(fractions):
        raise Malformed(f"it has {fractions} fractions")
    return fractions, groups[0]


def _shot(beam: Dataset, given: Dataset | None) -> VendorShot:
    name, start = text(beam, "BeamName").strip() or text(beam, "BeamNumber"), first_item(beam, "ControlPointSequence")
    given = given or Dataset()
    minutes = number(given, "BeamMeterset")
    minutes = number(beam, "FinalCumulativeMetersetWeight") if minutes is None else minutes
    position_mm = _point(start, "IsocenterPosition") if start else None
    if start is None or position_mm is None or minutes is None or not SECONDS.holds(60 * minutes):
        raise Malformed(f"shot {name} has no usable position or time")
    point_mm = _point(given, "BeamDoseSpecificationPoint")
    point_gy = _positive(number(given, "BeamDose")) if point_mm else None
    return VendorShot(name, position_mm, minutes, _positive(number(start, "DoseRateSet")), point_gy, point_mm)


def _point(item: Dataset, keyword: str) -> Point | None:
    if not len(numbers(item, keyword)):
        return None
    x, y, z = numbers(item, keyword, 3).tolist()
    if not all(map(POSITION.holds, (x, y, z))):
        raise Malformed(f"{keyword} lies metres away")
    return x, y, z


def _name_order(name: str) -> tuple[int, str, int]:
    """A2 before A10, and Z1 before AA1."""
    letters = name.rstrip("0123456789")
    return len(letters), letters, int(name[len(letters) :] or 0)


def _targets(dataset: Dataset) -> tuple[VendorTarget, ...]:
    targets = []
    for item in items(dataset, "DoseReferenceSequence"):
        if prescription_gy := _positive(number(item, "TargetPrescriptionDose")):
            description = name_in(item, "DoseReferenceDescription", dataset)
            lettered = re.fullmatch(r"([A-Za-z]{1,2}):(.*)", description, re.DOTALL)
            letter, name = lettered.groups() if lettered else ("", description)
            targets.append(VendorTarget(letter, name.strip(), prescription_gy, **_stored_indices(item)))
    return tuple(sorted(targets, key=lambda target: _name_order(target.letter)))


def _stored_indices(item: Dataset) -> dict[str, float]:
    """They are text, which pydicom leaves as bytes where the file does not state their kind."""
    indices = {}
    for key, place in _STORED_INDICES.items():
        with suppress(KeyError, ValueError):
            value = item.private_block(_PRIVATE_GROUP, _PRIVATE_CREATOR)[place].value
            written = value.decode("latin-1") if isinstance(value, bytes) else str(value)
            if stored := _positive(float(written.strip(" \0%").replace(",", "."))):
                indices[key] = stored
    return indices


def _positive(value: float | None) -> float | None:
    return value if value is not None and 0 < value < float("inf") else None
