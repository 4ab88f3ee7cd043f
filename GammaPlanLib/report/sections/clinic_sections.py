"""The report's sections on the vendor's plan."""

from GammaPlanLib.recovery.comparison import ClinicPlan
from GammaPlanLib.recovery.inference import Inference
from GammaPlanLib.recovery.recover import Recovery
from GammaPlanLib.recovery.vendor_plan import VendorPlan
from GammaPlanLib.report.drawing.markup import Content, Html, facts, heading, note, section, table, tag
from GammaPlanLib.report.sections import clinic_tables
from GammaPlanLib.report.sections.gamma import gamma_map


def clinic_section(clinic: ClinicPlan) -> Html:
    judged = "Its figures elsewhere in this report are those of its exported dose."
    if clinic.result.plan:
        judged = "The export holds no dose, so its figures elsewhere in this report are those of the inferred shots."
    figures = facts(clinic_tables.compared_figures(clinic))
    return section("clinic", "The clinic's plan", figures, note(judged), _tables(clinic.vendor, clinic.inference))


def recovery_section(recovery: Recovery) -> Html:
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
