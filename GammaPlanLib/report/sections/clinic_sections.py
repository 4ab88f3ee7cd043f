"""The report's sections on the vendor's plan, and the files of a recovered one."""

from pathlib import Path

from GammaPlanLib.formats.text.clinic_record import recovery_to_dict
from GammaPlanLib.formats.text.json_text import json_text
from GammaPlanLib.formats.text.plan_file import plan_record
from GammaPlanLib.formats.whole_files import write_text
from GammaPlanLib.recovery.comparison import ClinicPlan
from GammaPlanLib.recovery.inference import Inference
from GammaPlanLib.recovery.recover import Recovery
from GammaPlanLib.recovery.vendor_plan import VendorPlan
from GammaPlanLib.report.drawing.markup import Content, Html, facts, heading, note, section, table, tag
from GammaPlanLib.report.outputs import write_outputs
from GammaPlanLib.report.sections import clinic_tables
from GammaPlanLib.report.sections.gamma import gamma_map


def write_recovery(recovery: Recovery, folder: str | Path) -> None:
    """Write a recovered plan's files, as `write_outputs` does, with its checks in the report and in plan.json.

    Args:
        recovery: From `recover`.
        folder: It is made if need be. Files of an earlier run are replaced.
    """

    def write_plan(scratch: Path) -> None:
        record = plan_record(recovery.result, recovery.inference.plan)
        record["figures"]["recovery"] = recovery_to_dict(recovery.vendor, recovery.inference)
        write_text(scratch / "plan.json", json_text(record))

    write_outputs(recovery.result, folder, extra=write_plan, sections=[_recovery_section(recovery)])


def clinic_section(clinic: ClinicPlan) -> Html:
    judged = "Its figures elsewhere in this report are those of its exported dose."
    if clinic.result.plan:
        judged = "The export holds no dose, so its figures elsewhere in this report are those of the inferred shots."
    figures = facts(clinic_tables.compared_figures(clinic))
    return section("clinic", "The clinic's plan", figures, note(judged), _tables(clinic.vendor, clinic.inference))


def _recovery_section(recovery: Recovery) -> Html:
    vendor, inference = recovery.vendor, recovery.inference
    maps = [gamma_map(gamma, "Gamma: the exported dose against this plan's") for gamma in inference.gammas]
    figures = facts(clinic_tables.figures(vendor, inference))
    return section("recovery", "How the sectors were inferred", figures, _tables(vendor, inference), maps)


def _tables(vendor: VendorPlan, inference: Inference | None) -> Content:
    parts = []
    for own in (clinic_tables.target_table(vendor), clinic_tables.shot_table(vendor, inference)):
        header = [heading(*column) for column in own.header]
        rows = [[name, *(tag("code", cell) if " " in cell else cell for cell in cells)] for name, *cells in own.rows]
        parts.append([tag("h3", own.title), tag("div", table(header, rows, "lr"), class_="shots"), note(own.note)])
    return parts
