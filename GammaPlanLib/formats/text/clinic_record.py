"""The vendor's plan and the checks of its inferred sectors, as JSON values."""

from __future__ import annotations  # the fit takes long to import, and most commands need none of it

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from GammaPlanLib.recovery.checks import ShotCheck
    from GammaPlanLib.recovery.comparison import ClinicPlan
    from GammaPlanLib.recovery.inference import Inference
    from GammaPlanLib.recovery.vendor_plan import VendorPlan


def recovery_to_dict(vendor: VendorPlan, inference: Inference | None) -> dict[str, Any]:
    shots = [asdict(shot) for shot in vendor.shots]
    if inference:
        shots = [shot | _check_to_dict(check) for shot, check in zip(shots, inference.checks, strict=True)]
    return {
        "label": vendor.label,
        "fractions": vendor.fractions,
        "beam_on_min": round(vendor.beam_on_min, 4),
        "sectors_inferred": inference is not None,
        "dose_rate_gy_per_min": inference.plan.dose_rate_gy_per_min if inference else None,
        "gamma_angle_deg": inference.plan.gamma_angle_deg if inference else None,
        "gamma_pass_percent": _rounded(inference.pass_percent) if inference else None,
        "targets": [asdict(target) for target in vendor.targets],
        "shots": shots,
    }


def clinic_to_dict(clinic: ClinicPlan) -> dict[str, Any]:
    at_our_rate = {"beam_on_min_at_our_dose_rate": _rounded(clinic.minutes_at_our_rate)}
    return at_our_rate | recovery_to_dict(clinic.vendor, clinic.inference)


def _check_to_dict(check: ShotCheck) -> dict[str, Any]:
    return {
        "sectors_mm": list(check.sectors_mm),
        "unsure_sectors": list(check.unsure_sectors),
        "dose_rate_set_difference_percent": _rounded(check.focus_percent),
        "beam_dose_difference_percent": _rounded(check.point_percent),
        "agrees": None if check.focus_percent is None and check.point_percent is None else check.agrees,
    }


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 4)
