"""The vendor's plan in words and tables, for the terminal and the report alike."""

from __future__ import annotations  # the fit takes long to import, and most commands need none of it

from dataclasses import dataclass
from typing import TYPE_CHECKING

from GammaPlanLib.physics.machine import SECTORS
from GammaPlanLib.recovery.checks import AGREEMENT_PERCENT, ShotCheck
from GammaPlanLib.recovery.vendor_plan import VendorPlan
from GammaPlanLib.report.drawing.markup import UNKNOWN, counted, minutes, number
from GammaPlanLib.report.sections.gamma import pass_rate

if TYPE_CHECKING:
    from GammaPlanLib.recovery.comparison import ClinicPlan
    from GammaPlanLib.recovery.inference import Inference

_STORED = (  # a heading, its unit, the field and its decimals
    ("Volume", "cc", "volume_cc", 3),
    ("Isodose", "%", "isodose_percent", 0),
    ("In isodose", "cc", "isodose_cc", 3),
    ("Covered", "cc", "covered_cc", 3),
    ("Paddick", "", "paddick_index", 2),
    ("Gradient", "", "gradient_index", 2),
    ("V12Gy", "cc", "v12_cc", 2),
)


@dataclass(frozen=True)
class Table:
    """Its first column holds names, and the others numbers."""

    title: str
    header: list[tuple[str, str]]  # each with its unit
    rows: list[list[str]]
    note: str


def figures(vendor: VendorPlan, inference: Inference | None) -> list[tuple[str, str]]:
    shots, times = counted(len(vendor.shots), "shot"), f"{vendor.fractions} x {minutes(vendor.beam_on_min)} min"
    found = [("Exported plan", f"'{vendor.label}': {shots}, {times} beam-on")]
    if inference:
        found.append(("Dose rate", f"{inference.plan.dose_rate_gy_per_min:.3f} Gy/min, inferred"))
        found.append(("Gamma angle", f"{inference.plan.gamma_angle_deg} degrees, inferred"))
    if inference and inference.gammas:
        unsure = sum(len(check.unsure_sectors) for check in inference.checks)
        found.append(("Sectors", f"inferred from the dose; {unsure} of {SECTORS * len(vendor.shots)} are in doubt"))
        passed, criteria = pass_rate(inference.pass_percent), inference.gammas[0].criteria
        found.append(("Gamma", f"{passed} of the exported dose passes at {criteria}"))
    elif inference:
        found.append(("Sectors", "inferred without a dose, as one collimator for each shot"))
    return found


def compared_figures(clinic: ClinicPlan) -> list[tuple[str, str]]:
    at_our_rate = "unknown" if clinic.minutes_at_our_rate is None else f"{minutes(clinic.minutes_at_our_rate)} min"
    ours = ("At our dose rate", f"{at_our_rate} beam-on a fraction, at {clinic.our_gy_per_min:.3f} Gy/min")
    first, *others = figures(clinic.vendor, clinic.inference)
    return [first, ours, *others]


def target_table(vendor: VendorPlan) -> Table:
    stored = [column for column in _STORED if any(getattr(target, column[2]) for target in vendor.targets)]
    header = [("Target", ""), ("Prescription", "Gy"), ("Shots", ""), *(column[:2] for column in stored)]
    rows = []
    for target in vendor.targets:
        indices = [number(getattr(target, key), decimals) for _, _, key, decimals in stored]
        rows.append([target.label, f"{target.prescription_gy:g}", str(len(vendor.shots_of(target))), *indices])
    note = "The RTPLAN stores no indices."
    if stored:
        note = "The indices are from private elements. Which of them are the gradient index and V12 is unconfirmed."
    return Table("Targets, as the vendor stored them", header, rows, note)


def shot_table(vendor: VendorPlan, inference: Inference | None) -> Table:
    header = [("Shot", ""), *((axis, "LPS") for axis in "xyz"), ("Time", "min")]
    rows = [[own.name, *(number(mm, 1) for mm in own.position_lps_mm), number(own.minutes, 2)] for own in vendor.shots]
    if inference is None:
        return Table("Shots, as exported", header, rows, "The RTPLAN holds no sectors, and none were inferred.")
    header += [("Sectors 1 to 8", "mm"), ("DoseRateSet", "off by %"), ("BeamDose", "Gy"), ("", "off by %"), ("", "")]
    rows = [[*row, *_checked(check)] for row, check in zip(rows, inference.checks, strict=True)]
    note = (
        "A sector of 0 is blocked, and one marked ? cannot be told from the dose. A shot is OFF where the model misses "
        f"DoseRateSet by over {AGREEMENT_PERCENT:g} %, or BeamDose by over {AGREEMENT_PERCENT:g} % of the shot's dose "
        "at its own focus."
    )
    note += " The fit used neither figure." if inference.gammas else " The collimators were chosen to meet both."
    return Table("Shots, with inferred sectors", header, rows, note)


def _checked(check: ShotCheck) -> list[str]:
    marks = ["?" if sector in check.unsure_sectors else " " for sector in range(1, len(check.sectors_mm) + 1)]
    sectors = "".join(f"{size_mm:>2}{mark}" for size_mm, mark in zip(check.sectors_mm, marks, strict=True))
    focus, point = (
        UNKNOWN if own is None else f"{round(own, 1) + 0.0:+.1f}" for own in (check.focus_percent, check.point_percent)
    )
    return [sectors, focus, number(check.shot.point_gy, 2), point, "" if check.agrees else "OFF"]
