"""The values that a protocol may hold. Files, flags, the panel and Python all pass through here.

Each function returns the values in their plain types, with None for one that was left out.
"""

from collections.abc import Mapping
from datetime import date
from typing import Any

from GammaPlanLib.case.notation import StoredGoal, read_goal, slip_in
from GammaPlanLib.physics.frame_transform import checked_frame
from GammaPlanLib.physics.shots import COLLIMATORS_MM, FRACTIONS, MAX_SHOTS, POSITION, checked_gamma_angle
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.fields import Fields, Range, is_list
from GammaPlanLib.support.limits import MAX_DOSE_GY, MAX_HOMOGENEITY_INDEX

STYLES = ("homogeneous", "radiosurgery")
NO_PRESCRIPTION = 0.0  # of a target that is still being drafted
ISODOSE_TOLERANCE_PERCENT = 1.0
MAX_SOURCE_AGE_YEARS = 15  # three half-lives; sources are replaced after one or two

NOT_CENTIGRAY = "doses are in Gy, not cGy"
PRESCRIPTION = Range(0.1, MAX_DOSE_GY, "Gy", NOT_CENTIGRAY)
ORGAN_DOSE = Range(0.001, MAX_DOSE_GY, "Gy", NOT_CENTIGRAY)
DOSE_RATE = Range(0.1, 20, "Gy/min", "a new unit gives about 3.5")
COVERAGE = Range(1.01, 100, "percent", "write 95, not 0.95")
ISODOSE = Range(100 / MAX_HOMOGENEITY_INDEX, 99, "percent", """write 50, not 0.5; for 100, use 'prescribed_to'""")
HOMOGENEITY_INDEX = Range(1, MAX_HOMOGENEITY_INDEX, hint="it is the maximum dose divided by the prescription")
ALPHA_BETA = Range(0.5, 50, "Gy", "late effects in the brain have about 2, and most tumours 10")
MARGIN = Range(0, 20, "mm")
REGION_WIDTH = Range(0.5, 30, "mm")
PRIORITY = Range(0, 1, hint="0.5 is the usual balance")
SHOT_COUNT = Range(1, MAX_SHOTS, whole=True)


def checked_settings(given: Fields) -> dict[str, Any]:
    """Those of the protocol itself. A null that waits to be filled in does not pass for the default."""
    calibration_date, treatment_date = _dates(given)
    rate = "dose_rate_gy_per_min"
    return {
        "style": given.choice("style", STYLES) if given.has("style") else None,
        "fractions": int(given.number("fractions", FRACTIONS)) if "fractions" in given.values else None,
        "external": given.optional_text("external"),
        rate: given.number(rate, DOSE_RATE) if rate in given.values else None,
        "calibration_date": calibration_date,
        "treatment_date": treatment_date,
        "max_beam_on_min": given.optional_number("max_beam_on_min", Range(1 / 6, 1440, "minutes")),
        "move_seconds": given.optional_number("move_seconds", Range(0, 600, "s")),
        "image_to_leksell": checked_frame(given, "image_to_leksell"),
        "max_shots": _max_shots(given),
        "low_dose_priority": given.optional_number("low_dose_priority", PRIORITY),
        "time_priority": given.optional_number("time_priority", PRIORITY),
        "vary_fractions": given.flag("vary_fractions", False),
        "gamma_angle_deg": _gamma_angle(given),
    }


def checked_target(given: Fields) -> dict[str, Any]:
    is_draft = given.values.get("prescription_gy") == NO_PRESCRIPTION
    prescription_gy = NO_PRESCRIPTION if is_draft else given.number("prescription_gy", PRESCRIPTION)
    margin_mm = given.optional_number("margin_mm", MARGIN)
    if margin_mm is not None and not given.has("gtv"):
        raise given.refusal("gtv", "the name of the structure that 'margin_mm' is to grow into the PTV")
    if not given.has("ptv"):
        raise given.refusal("ptv", "the name of the structure to treat, unless 'gtv' and 'margin_mm' make one")
    return {
        "ptv": "" if is_draft and given.values["ptv"] == "" else given.text("ptv"),
        "prescription_gy": prescription_gy,
        "gtv": given.optional_text("gtv"),
        "margin_mm": margin_mm,
        "gtv_v100_percent": given.optional_number("gtv_v100_percent", COVERAGE),
        "ptv_v95_percent": given.optional_number("ptv_v95_percent", COVERAGE),
        "ptv_v100_percent": given.optional_number("ptv_v100_percent", COVERAGE),
        "overlap_coverage_percent": given.optional_number("overlap_coverage_percent", Range(0, 100, "percent")),
        "split_lesions": given.flag("split_lesions", False),
        "goals": _goals(given, prescription_gy),
        "alpha_beta_gy": given.optional_number("alpha_beta_gy", ALPHA_BETA),
        "point_lps_mm": given.numbers("point_lps_mm", POSITION, 3) if given.has("point_lps_mm") else None,
        "collimators_mm": _collimators_mm(given) if given.has("collimators_mm") else None,
        "max_shots": _max_shots(given),
        "fractions": int(given.number("fractions", FRACTIONS)) if given.has("fractions") else None,
        **_maximum(given, prescription_gy),
    }


def checked_organ(given: Fields) -> dict[str, Any]:
    return {
        "name": given.text("name"),
        "max_gy": given.optional_number("max_gy", ORGAN_DOSE),
        "mean_gy": given.optional_number("mean_gy", ORGAN_DOSE),
        "goals": _goals(given, None),
        "alpha_beta_gy": given.optional_number("alpha_beta_gy", ALPHA_BETA),
        "source": given.optional_text("source"),
        "minus_targets": given.flag("minus_targets", False),
    }


def checked_dose_to_volume(given: Fields) -> dict[str, Any]:
    volume_cc = given.number("volume_cc", Range(0.001, 5000, "cc"))
    return {"volume_cc": volume_cc, "max_gy": given.number("max_gy", ORGAN_DOSE)}


def checked_derived(given: Fields) -> dict[str, Any]:
    return {
        "name": given.text("name"),
        "of": given.texts("of", '["Brain"]', needed=True),
        "margin_mm": given.optional_number("margin_mm", Range(-50, 50, "mm", "a negative one shrinks")),
        "minus": given.texts("minus", '["PTV"]'),
    }


def checked_regions(given: Fields) -> dict[str, Any]:
    written = given.values["isocentres"] if given.has("isocentres") else {}
    are_pairs = is_list(written) and all(is_list(p) and len(p) == 2 and isinstance(p[0], str) for p in written)
    counts = Fields(dict(written) if are_pairs else written, "'isocentres'", None)
    return {
        "ring_mm": given.optional_number("ring_mm", REGION_WIDTH),
        "boundary_mm": given.optional_number("boundary_mm", REGION_WIDTH),
        "isocentres": tuple((name, int(counts.number(name, Range(0, 500, whole=True)))) for name in counts.values),
    }


def called(kind: str, values: Any, number: int | None = None) -> str:
    """An entry as a message names it, such as `target 2 ('PTV')`."""
    name = values.get("ptv", values.get("name")) if isinstance(values, Mapping) else None
    if number is None:
        return f"the {kind} '{name}'" if isinstance(name, str) else f"the {kind}"
    return f"{kind} {number} ('{name}')" if isinstance(name, str) else f"{kind} {number}"


def _gamma_angle(given: Fields) -> int | str:
    if str(given.values.get("gamma_angle_deg")).strip().lower() == "best":
        return "best"
    return checked_gamma_angle(given, '''70, 90, 110 or "best"''')


def _dates(given: Fields) -> tuple[date | None, date | None]:
    calibrated, treated = given.optional_date("calibration_date"), given.optional_date("treatment_date")
    if calibrated and treated and not 0 <= (treated - calibrated).days <= 366 * MAX_SOURCE_AGE_YEARS:
        wanted = f"on the 'calibration_date' ({calibrated}) or at most {MAX_SOURCE_AGE_YEARS} years after it"
        raise given.refusal("treatment_date", wanted)
    return calibrated, treated


def _maximum(given: Fields, prescription_gy: float) -> dict[str, Any]:
    """The three keys that set a target's maximum must leave room for one another."""
    isodose_percent = given.optional_number("isodose_percent", ISODOSE)
    prescribed_to = given.choice("prescribed_to", ["maximum"]) if given.has("prescribed_to") else None
    if prescribed_to and isodose_percent:
        raise given.refusal("isodose_percent", "left out, since 'prescribed_to' makes the prescription the maximum")
    lowest_gy, hint = prescription_gy, "it is a total dose in Gy"
    if isodose_percent:
        lowest_gy = 100 * prescription_gy / (isodose_percent + ISODOSE_TOLERANCE_PERCENT)
        hint = "a lower maximum does not fit its 'isodose_percent'"
    highest_gy = MAX_HOMOGENEITY_INDEX * (prescription_gy or PRESCRIPTION.high)
    max_gy = given.optional_number("max_gy", Range(lowest_gy, highest_gy, "Gy", hint))
    return {"max_gy": max_gy, "isodose_percent": isodose_percent, "prescribed_to": prescribed_to}


def _goals(given: Fields, prescription_gy: float | None) -> tuple[str, ...]:
    texts = given.texts("goals", '["Max[Gy] <= 8"]')
    for text in texts:
        try:
            read = read_goal(text, PRESCRIPTION.high if prescription_gy == NO_PRESCRIPTION else prescription_gy)
        except InputError as error:
            raise InputError(f"In 'goals' of {given.where}: {error}") from None
        if (slip := slip_in(text, prescription_gy)) and not isinstance(text, StoredGoal):
            raise InputError(f"In 'goals' of {given.where}: {slip}")
        if read.in_eqd2 and not given.has("alpha_beta_gy"):
            raise given.refusal(
                "alpha_beta_gy", f"given for the goal '{text}', since EQD2 depends on it and there is no default"
            )
    return texts


def _collimators_mm(given: Fields) -> tuple[int, ...]:
    sizes_mm = given.values["collimators_mm"]
    if not (is_list(sizes_mm) and len(sizes_mm) > 0 and all(size in COLLIMATORS_MM for size in sizes_mm)):
        raise given.refusal("collimators_mm", "a list of one or more of the sizes 4, 8 and 16, as in [4, 8]")
    return tuple(sorted({int(size) for size in sizes_mm}))


def _max_shots(given: Fields) -> int | None:
    return int(given.number("max_shots", SHOT_COUNT)) if given.has("max_shots") else None
