"""The biologically effective dose of targets and organs."""

from GammaPlanLib.analysis.bed.figures import Bed
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.report.drawing.markup import Html, heading, join, note, number, table
from GammaPlanLib.report.pictures.histograms import bed_histograms
from GammaPlanLib.support.errors import InputError

_COLUMNS = ("Min", "BED98%", "BED50%", "Mean", "BED2%", "Max")


def bed_section(result: Result, bed: Bed) -> Html:
    case = result.case
    if bed.plan != result.plan:
        raise InputError("This BED is of other shots, or of another order of them. Call 'bed_of' on this result.")
    rows = [[row.name, *(number(gy) for gy in row[1:])] for row in bed.structures]
    return join(
        note(
            f"For {bed.conditions}, with the shots in the order in which they are listed and no other pause. "
            "Fractions add. BED is no physical dose, and no goal is judged on it. "
            "BED98% is the lowest BED in the 98 % of the volume where it is highest.",
            " Earlier treatments are not counted." if case.earlier else None,
        ),
        bed_histograms(case, bed.histograms),
        table(["Structure", *(heading(title, "Gy of BED") for title in _COLUMNS)], rows, "lr"),
    )
