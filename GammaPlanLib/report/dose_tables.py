"""The figures of targets and structures. With two results, each has a row of its own under one name."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from GammaPlanLib.evaluation.figures import Evaluation, StructureDose, TargetFigures
from GammaPlanLib.protocol import Protocol
from GammaPlanLib.report.markup import Content, Html, heading, join, note, number, table, tag

Row = TypeVar("Row", TargetFigures, StructureDose)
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


def target_tables(protocol: Protocol, evaluations: Sequence[Evaluation], labels: Sequence[str]) -> Html:
    targets = [evaluation.targets for evaluation in evaluations]
    overlapping = [[row for row in rows if row.overlap_percent] for rows in targets]
    level = f"{100 * protocol.coverage_level:g} %"
    columns = _target_columns(protocol, any(row.v12gy_cc is not None for rows in targets for row in rows))
    return join(
        _table("Target", columns, targets, labels, lambda row: row.name),
        _table("Target", _OVERLAP_COLUMNS, overlapping, labels, lambda row: row.name),
        note(
            "V100 is the share of the volume that gets 100 % of the prescription or more; a target with no GTV "
            "counts as its own. Homogeneity is the maximum over the prescription. The Paddick index, the gradient "
            f"index and overlap coverage are taken at {level} of the prescription. Dose outside the targets counts "
            "for the nearest one.",
            " V12 holds target and tissue." if columns[-1][0] == "V12" else None,
        ),
    )


def structure_table(evaluations: Sequence[Evaluation], labels: Sequence[str]) -> Html:
    structures = [evaluation.structures for evaluation in evaluations]
    return join(
        _table("Structure", _STRUCTURE_COLUMNS, structures, labels, _structure_name),
        note("Totals over all fractions. D95 is the lowest dose in the hottest 95 %, D1mm³ in the hottest 1 mm³."),
    )


def _target_columns(protocol: Protocol, with_v12: bool) -> list[Column]:
    columns = [
        ("Dose", "Gy", "prescription_gy", 1),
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
    unused = {"GTV V99" if protocol.style == "radiosurgery" else "Isodose", "" if with_v12 else "V12"}
    return [column for column in columns if column[0] not in unused]


def _table(
    title: str,
    columns: Sequence[Column],
    results: Sequence[Sequence[Row]],
    labels: Sequence[str],
    name_of: Callable[[Row], Content],
) -> Content:
    labelled = [(row, label) for rows, label in zip(results, labels, strict=True) for row in rows]
    order = list(dict.fromkeys(row.name for row, _ in labelled))
    lines: list[list[Content]] = []
    for row, label in sorted(labelled, key=lambda pair: order.index(pair[0].name)):
        name = join(name_of(row), tag("small", label) if label else None)
        lines.append([name, *(_cell(row, field, decimals) for _, _, field, decimals in columns)])
    return table([title, *(heading(name, unit) for name, unit, _, _ in columns)], lines, "lr") if lines else None


def _cell(row: TargetFigures | StructureDose, field: str, decimals: int) -> str:
    value = getattr(row, field)
    if field == "prescription_gy":
        return f"{value:g}"
    return number(value, decimals + (field == "volume_cc" and 0 < value < 0.1))


def _structure_name(row: StructureDose) -> Content:
    if not row.volume_cc:
        return join(row.name, tag("small", "empty"))
    if row.outside_percent:
        share = f"{row.outside_percent:.3g} %" if row.dvh else "all"
        return join(row.name, tag("small", f"{share} beyond the dose grid"))
    return row.name
