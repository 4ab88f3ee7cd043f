"""The dose to every structure. With two results or an earlier dose, each has a row of its own under one name."""

from collections.abc import Sequence
from itertools import chain

from GammaPlanLib.evaluation.figures import DOSE_FIELDS, SUM_OF_DOSES, Evaluation, StructureDose, reasons_for_dashes
from GammaPlanLib.report.drawing.markup import Content, Html, cubic_centimetres, heading, join, note, number, table, tag


def structure_table(evaluations: Sequence[Evaluation], labels: Sequence[str]) -> Html:
    structures = [[row for row in evaluation.structures if row.volume_cc] for evaluation in evaluations]
    empty = [row.name for row in evaluations[0].structures if not row.volume_cc]
    earlier = [row.earlier for row in structures[0] if row.earlier]
    if earlier:
        structures += [earlier, *([row.summed for row in rows if row.summed] for rows in structures)]
        labels = [*(f"{label} new" for label in labels), "earlier", *(f"{label} sum" for label in labels)]
    lines: dict[str, list[list[Content]]] = {}
    for rows, label in zip(structures, labels, strict=True):
        for row in rows:
            line = _line(row, label.strip(), named=row.name not in lines)
            lines.setdefault(row.name, []).append(line)
    header = ["Structure", heading("Volume", "cc"), *(heading(title, "Gy") for title in DOSE_FIELDS)]
    return join(
        table(header, chain.from_iterable(lines.values()), "lr") if lines else None,
        map(note, reasons_for_dashes(chain.from_iterable(structures), DOSE_FIELDS.values())),
        note(SUM_OF_DOSES) if earlier else None,
        note("Totals over all fractions. D95 is the lowest dose in the hottest 95 %, D1mm³ in the hottest 1 mm³."),
        note(f"With no volume: {', '.join(empty)}.") if empty else None,
    )


def _line(row: StructureDose, label: str, named: bool) -> list[Content]:
    beyond = f"{row.outside_percent:.3g} % beyond the dose grid" if row.dvh else "wholly beyond the dose grid"
    remark = "; ".join(text for text in (label, beyond if row.outside_percent else "") if text)
    return [
        join(row.name if named else None, tag("small", remark) if remark else None),
        cubic_centimetres(row.volume_cc),
        *(number(getattr(row, field), 2) for field in DOSE_FIELDS.values()),
    ]
