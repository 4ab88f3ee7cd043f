"""The clinic's own plan in a case's folder: its prescriptions, and its figures beside ours."""

from pathlib import Path

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.protocol import Protocol, TargetGoals
from GammaPlanLib.cohort.folders import PROTOCOL_NAME
from GammaPlanLib.cohort.outcome import Row, organ_cells
from GammaPlanLib.formats.export_input import export_on
from GammaPlanLib.formats.inputs import IsWanted
from GammaPlanLib.formats.text.clinic_record import clinic_to_dict
from GammaPlanLib.formats.text.plan_file import figures_to_dict
from GammaPlanLib.recovery.comparison import ClinicPlan, clinic_plan
from GammaPlanLib.recovery.targets import match_targets
from GammaPlanLib.recovery.vendor_plan import VendorExport, VendorPlan
from GammaPlanLib.support.errors import InputError

_JUDGED = ("ptv_v100", "ptv_v95", "max_gy", "homogeneity_index", "paddick_index", "gradient_index", "v12gy_cc")
_STORED = ("prescription_gy", "isodose_percent", "paddick_index", "gradient_index", "v12_cc")
_NOT_COMPARED = "The case is compared with no plan of the clinic's."


def export_in(folder: Path, structure_set: StructureSet, is_wanted: IsWanted) -> tuple[VendorExport | None, list[str]]:
    """The export, or the warning of why there is none."""
    try:
        return export_on(folder, structure_set, is_wanted), []
    except InputError as error:
        return None, [f"{_NOT_COMPARED} {error}"]


def compared_with(export: VendorExport, case: Case) -> tuple[ClinicPlan | None, list[str]]:
    try:
        clinic = clinic_plan(export, case)
    except InputError as error:
        return None, [f"{_NOT_COMPARED} {error}"]
    return clinic, [f"Compared: {warning}" for warning in clinic.result.warnings if warning not in case.warnings]


def prescribed_protocol(vendor: VendorPlan, structure_set: StructureSet) -> tuple[Protocol, list[str]]:
    targets, warnings = [], ["The protocol is the RTPLAN's prescriptions alone, so no organ has a limit."]
    for match in match_targets(vendor, structure_set):
        if match.structure is None:
            raise InputError(
                f"The plan's target '{match.target.label}' is no structure of the case, so it cannot be planned again. "
                f"Put a {PROTOCOL_NAME} into the case's folder."
            )
        targets.append(TargetGoals(structure_set.label(match.structure), match.target.prescription_gy))
        warnings += match.warnings
    return Protocol(tuple(targets), style="radiosurgery", fractions=vendor.fractions), warnings


def clinic_cells(clinic: ClinicPlan) -> list[Row]:
    """For each target: `clinic_` figures are judged as ours are, and `stored_` ones are the vendor's own."""
    case, figures, plan = clinic.result.case, figures_to_dict(clinic.result.evaluation), clinic_to_dict(clinic)
    of_case = {
        "clinic_case_shots": len(clinic.vendor.shots),
        "clinic_case_beam_on_min": plan["beam_on_min"],
        "clinic_case_beam_on_min_at_our_dose_rate": plan["beam_on_min_at_our_dose_rate"],
        **{f"clinic {column}": value for column, value in organ_cells(clinic.result, figures).items()},
    }
    stored_of = {match.structure: match.target for match in match_targets(clinic.vendor, case.structure_set)}
    rows = []
    for target, judged in zip(case.targets, figures["targets"], strict=True):
        stored = {f"stored_{key}": getattr(stored_of.get(target.ptv), key, None) for key in _STORED}
        rows.append({f"clinic_{key}": judged[key] for key in _JUDGED} | stored | of_case)
    return rows
