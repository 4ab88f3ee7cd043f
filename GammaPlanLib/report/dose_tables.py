"""The figures of targets and structures. With two results, each has a row of its own under one name."""

from collections.abc import Sequence
from itertools import chain

from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.figures import SUM_OF_DOSES, Evaluation, StructureDose, TargetFigures, reasons_for_dashes
from GammaPlanLib.report.markup import Content, Html, heading, join, note, number, table, tag

Row = TargetFigures | StructureDose
Column = tuple[str, str, str, int]  # title, unit, field, decimals

_STRUCTURE_COLUMNS: tuple[Column, ...] = (
    ("Volume", "cc", "volume_cc", 2),
    ("Min", "Gy", "min_gy", 2),
    ("D99", "Gy", "d99_gy", 2),
    ("D95", "Gy", "d95_gy", 2),
    ("Mean", "Gy", "mean_gy", 2),
    ("D5", "Gy", "d5_gy", 2),
    ("D1", "Gy", "d1_gy", 2),
    ("D0.03cc", "Gy", "d003cc_gy", 2),
    ("D1mm³", "Gy", "d1mm3_gy", 2),
    ("Max", "Gy", "max_gy", 2),
)
_OVERLAP_COLUMNS: tuple[Column, ...] = (
    ("PTV inside organs", "%", "overlap_percent", 1),
    ("Coverage inside the overlap", "%", "coverage_in_overlap", 1),
    ("Coverage outside it", "%", "coverage_outside_overlap", 1),
)


def target_tables(case: Case, evaluations: Sequence[Evaluation], labels: Sequence[str]) -> Html:
    targets = [evaluation.targets for evaluation in evaluations]
    overlapping = [[row for row in rows if row.overlap_percent] for rows in targets]
    level = f"{100 * case.protocol.coverage_level:g} %"
    columns = _target_columns(case, any(row.v12gy_cc is not None for rows in targets for row in rows))
    return join(
        _table("Target", columns, targets, labels),
        _table("Target", _OVERLAP_COLUMNS, overlapping, labels),
        _piece_table(targets, labels, level),
        note(
            "V100 is the share of the volume that gets 100 % of the prescription or more; a target with no GTV "
            "counts as its own. Homogeneity is the maximum over the prescription. The Paddick index, the gradient "
            f"index and overlap coverage are taken at {level} of the prescription. Dose outside the targets counts "
            "for the nearest one.",
            " V12 is the volume of target and tissue that gets 12 Gy." if columns[-1][0] == "V12" else None,
            map(_total_v12, targets, labels),
        ),
    )


def structure_table(evaluations: Sequence[Evaluation], labels: Sequence[str]) -> Html:
    structures = [[row for row in evaluation.structures if row.volume_cc] for evaluation in evaluations]
    empty = [row.name for row in evaluations[0].structures if not row.volume_cc]
    earlier = [row.earlier for row in structures[0] if row.earlier]
    if earlier:
        structures += [earlier, *([row.summed for row in rows if row.summed] for rows in structures)]
        labels = [*(f"{label} new" for label in labels), "earlier", *(f"{label} sum" for label in labels)]
    return join(
        _table("Structure", _STRUCTURE_COLUMNS, structures, [label.strip() for label in labels]),
        note(SUM_OF_DOSES) if earlier else None,
        note("Totals over all fractions. D95 is the lowest dose in the hottest 95 %, D1mm³ in the hottest 1 mm³."),
        note(f"With no volume: {', '.join(empty)}.") if empty else None,
    )


def _piece_table(targets: Sequence[Sequence[TargetFigures]], labels: Sequence[str], level: str) -> Content:
    rows = [
        [
            join(target.name, tag("small", label) if label else None),
            ", ".join(number(mm, 0) for mm in piece.centre_lps_mm),
            number(piece.volume_cc, 3),
            number(piece.coverage_percent),
        ]
        for figures, label in zip(targets, labels, strict=True)
        for target in figures
        for piece in target.pieces
    ]
    header = ["Target", heading("Piece at", "LPS mm"), heading("Volume", "cc"), heading(f"Covered by {level}", "%")]
    return table(header, rows, "llr") if rows else None


def _total_v12(rows: Sequence[TargetFigures], label: str) -> Content:
    volumes_cc = [row.v12gy_cc for row in rows if row.v12gy_cc is not None]
    whose = f" ({label})" if label else ""
    return tag("b", f" V12 of all targets{whose}: {sum(volumes_cc):.2f} cc.") if len(volumes_cc) > 1 else None


def _target_columns(case: Case, with_v12: bool) -> list[Column]:
    columns = [
        ("Prescribed", "Gy", "prescription_gy", 1),
        ("PTV", "cc", "volume_cc", 2),
        ("GTV V100", "%", "gtv_v100", 1),
        ("GTV V99", "%", "gtv_v99", 1),
        ("PTV V100", "%", "ptv_v100", 1),
        ("PTV V95", "%", "ptv_v95", 1),
        ("Max", "Gy", "max_gy", 2),
        ("Isodose", "% of max", "isodose_percent", 0),
        ("Homogeneity", "index", "homogeneity_index", 2),
        ("Paddick", "index", "paddick_index", 2),
        ("Gradient", "index", "gradient_index", 2),
        ("V12", "cc", "v12gy_cc", 2),
    ]
    unused = ["GTV V99" if case.protocol.style == "radiosurgery" else "Isodose"]
    unused += [] if with_v12 else ["V12"]
    unused += [] if any(target.gtv for target in case.targets) else ["GTV V100", "GTV V99"]
    return [column for column in columns if column[0] not in unused]


def _table(
    title: str,
    columns: Sequence[Column],
    results: Sequence[Sequence[Row]],
    labels: Sequence[str],
) -> Content:
    lines: dict[str, list[list[Content]]] = {}
    for rows, label in zip(results, labels, strict=True):
        for row in rows:
            cells = [_cell(row, field, decimals) for _, _, field, decimals in columns]
            remark = "; ".join(text for text in (label, _remark(row)) if text)
            name = join(None if row.name in lines else row.name, tag("small", remark) if remark else None)
            lines.setdefault(row.name, []).append([name, *cells])
    header = [title, *(heading(name, unit) for name, unit, _, _ in columns)]
    reasons = reasons_for_dashes(chain.from_iterable(results), (field for _, _, field, _ in columns))
    return join(table(header, chain.from_iterable(lines.values()), "lr"), map(note, reasons)) if lines else None


def _cell(row: Row, field: str, decimals: int) -> str:
    value = getattr(row, field)
    if field == "prescription_gy":
        return f"{value:g}"
    return number(value, decimals + (field == "volume_cc" and 0 < value < 0.1))


def _remark(row: Row) -> str:
    if isinstance(row, StructureDose) and row.outside_percent:
        return f"{row.outside_percent:.3g} % beyond the dose grid" if row.dvh else "wholly beyond the dose grid"
    return ""
