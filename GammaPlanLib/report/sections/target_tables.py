"""The figures of the targets. With two results, each has a row of its own under one name."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.figures import TargetFigures, reasons_for_dashes
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.verdict_text import SIGNS
from GammaPlanLib.evaluation.verdicts import status_of
from GammaPlanLib.report.drawing.markup import (
    UNKNOWN,
    Content,
    Html,
    cubic_centimetres,
    heading,
    join,
    minutes,
    note,
    number,
    table,
    tag,
)

TABLE_LETTERS = 120  # across a printed page


class Column(NamedTuple):
    title: str
    unit: str
    field: str
    decimals: int

    def shown(self, value: float | None) -> str:
        if value and self.unit in ("cc", "min"):
            return cubic_centimetres(value) if self.unit == "cc" else minutes(value)
        return number(value, self.decimals)


_VOLUME, _V12 = Column("Volume", "cc", "volume_cc", 2), Column("V12", "cc", "v12gy_cc", 2)
_PRESCRIPTION = Column("Prescription", "", "isodose_percent", 0)  # the field for whose dash a reason is given
_V100, _V95 = Column("V100", "%", "ptv_v100", 1), Column("V95", "%", "ptv_v95", 1)
_HOMOGENEITY = Column("Homogeneity", "index", "homogeneity_index", 2)
_ICRU_DOSES = (
    Column("Near-min", "Gy", "near_min_gy", 1),
    Column("D50%", "Gy", "d50_gy", 1),
    Column("Near-max", "Gy", "near_max_gy", 1),
)
_MAX = Column("Max", "Gy", "max_gy", 1)
_PADDICK, _GRADIENT = Column("Paddick", "index", "paddick_index", 2), Column("Gradient", "index", "gradient_index", 2)
_CONFORMITY = Column("Conformity", "RTOG index", "conformity_index", 2)
_FRACTIONS = Column("Fractions", "", "fractions", 0)  # from the case, not from the figures
_SELECTIVITY = Column("Selectivity", "", "selectivity", 2)
_EFFICIENCY = Column("Efficiency", "index", "efficiency_index", 2)
_LEAST_NEEDED = (_EFFICIENCY, _SELECTIVITY, *_ICRU_DOSES[::-1])
_DELIVERY = (Column("Shots", "", "shots", 0), Column("Beam-on", "min", "beam_on_min", 1))
_OF_GTV = (Column("GTV V100", "%", "gtv_v100", 1), Column("GTV V99", "%", "gtv_v99", 1))
_OVERLAP = (
    Column("PTV inside organs", "%", "overlap_percent", 1),
    Column("Coverage inside the overlap", "%", "coverage_in_overlap", 1),
    Column("Coverage outside it", "%", "coverage_outside_overlap", 1),
)


def prescription(case: Case, figures: TargetFigures) -> str:
    """As clinics write it: the dose, and the share of the maximum that it is."""
    dose = f"{figures.prescription_gy:g} Gy"
    if any(target.name == figures.name and target.is_prescribed_to_maximum for target in case.targets):
        return f"{dose} at the maximum"
    return dose if figures.isodose_percent is None else f"{dose} at {figures.isodose_percent:.0f} %"


def main_columns(results: Sequence[Result]) -> list[Column]:
    """Where the targets' names are long, the least needed columns make room for them."""
    case = results[0].case
    columns = [_VOLUME, _PRESCRIPTION]
    if any(case.fractions_of(target) < case.protocol.fractions for target in case.targets):
        columns.append(_FRACTIONS)
    columns.append(_V100 if case.protocol.style == "radiosurgery" else _V95)
    columns += [*_ICRU_DOSES, _MAX, _PADDICK, _SELECTIVITY, _GRADIENT, _EFFICIENCY]
    if case.protocol.style == "homogeneous":
        columns.append(_HOMOGENEITY)
    if len(case.targets) > 1 and any(result.plan for result in results):
        columns += _DELIVERY
    if any(result.case.is_single_dose for result in results):
        columns.append(_V12)
    longest = max(len(target.name) for target in case.targets)
    for column in _LEAST_NEEDED:
        if name_letters(columns) < longest:
            columns.remove(column)
    return columns


def name_letters(columns: Sequence[Column]) -> int:
    """How many letters of a name fit on one printed line beside these columns."""
    return TABLE_LETTERS - sum(len(column.title) + 1 for column in columns)


def main_rows(results: Sequence[Result], labels: Sequence[str], *, one_each: bool = True) -> list[list[Content]]:
    """A row for each target, or else the range of each figure; then the totals."""
    columns = main_columns(results)
    rows = _rows(columns, results, labels) if one_each else []
    for result, label in zip(results, labels, strict=True):
        if len(result.case.targets) > 1:
            rows += [] if one_each else _range_rows(columns, result, label)
            totals = _totals(result)
            cells = [column.shown(totals[column]) if column in totals else "" for column in columns]
            rows.append([_name(tag("b", "All"), label), *(tag("b", cell) for cell in cells)])
    return rows


def main_table(results: Sequence[Result], rows: Sequence[Sequence[Content]]) -> Html:
    return tag("div", _table(main_columns(results), rows), map(note, main_notes(results)), class_="targets")


def main_notes(results: Sequence[Result]) -> list[str]:
    columns = main_columns(results)
    notes = _dash_notes(results, columns)
    if _DELIVERY[0] in columns and any(result.evaluation.course for result in results):
        notes.append("Doses are totals over the course. Shots and beam-on are the most on one day, under “All” too.")
    return notes


def _dash_notes(results: Sequence[Result], columns: Sequence[Column]) -> list[str]:
    targets = [figures for result in results for figures in result.evaluation.targets]
    return reasons_for_dashes(targets, (column.field for column in columns))


def further_tables(results: Sequence[Result], labels: Sequence[str]) -> Html:
    """What the first page leaves out."""
    case = results[0].case
    columns = [*(_OF_GTV if any(target.gtv for target in case.targets) else ()), _V100, _V95, _HOMOGENEITY]
    columns.append(_CONFORMITY)
    columns += [column for column in _LEAST_NEEDED[::-1] if column not in main_columns(results)]
    if any(figures.overlap_percent for result in results for figures in result.evaluation.targets):
        columns += _OVERLAP
    figures = tag("div", _table(columns, _rows(columns, results, labels)), class_="targets")
    return join(figures, map(note, _dash_notes(results, columns)), _piece_table(results, labels), _definitions(case))


def _definitions(case: Case) -> Html:
    level = f"{100 * case.protocol.coverage_level:g} % of the prescription"
    return note(
        "“13 Gy at 52 %” means that the prescription is 52 % of the maximum, the hottest point in or round the target. "
        "V100 is the share of the PTV that gets 100 % of the prescription or more; a target with no GTV counts as its "
        "own. Near-min and near-max are those of ICRU 91: D98% and D2%, or under 2 cc the dose to all but 35 mm³ and "
        f"to the hottest 35 mm³. Homogeneity is the maximum over the prescription. The isodose at {level} gives the "
        "overlap coverage and the indices. Selectivity is the share of its volume that lies in the PTV, and the "
        "Paddick index is selectivity times coverage. The RTOG's conformity index is its volume over the PTV's. "
        "The gradient index is the volume of half that dose over its own. "
        "The efficiency index is the integral dose in the PTV over that inside the half isodose. "
        "Dose and shots outside the targets count for the nearest one, and a shot inside two for the first.",
        " V12 is the volume of target and tissue that gets 12 Gy." if case.is_single_dose else None,
    )


def _table(columns: Sequence[Column], rows: Sequence[Sequence[Content]]) -> Content:
    return table(["Target", *(heading(column.title, column.unit) for column in columns)], rows, "lr") if rows else None


def _name(name: Content, label: str) -> Html:
    return join(name, tag("small", label) if label else None)


def _rows(columns: Sequence[Column], results: Sequence[Result], labels: Sequence[str]) -> list[list[Content]]:
    lines: dict[str, list[list[Content]]] = {}
    for result, label in zip(results, labels, strict=True):
        case = result.case
        numbers = {target.name: f"{n}. " if len(case.targets) > 1 else "" for n, target in enumerate(case.targets, 1)}
        for figures in result.evaluation.targets:
            name = join(None if figures.name in lines else numbers[figures.name] + figures.name, _sign(result, figures))
            cells = [
                prescription(case, figures) if column is _PRESCRIPTION else column.shown(_value(case, figures, column))
                for column in columns
            ]
            lines.setdefault(figures.name, []).append([_name(name, label), *cells])
    return [line for own in lines.values() for line in own]


def _sign(result: Result, figures: TargetFigures) -> Content:
    status = status_of([verdict for verdict in result.evaluation.goals if verdict.goal.target == figures.name])
    title = "Misses a goal" if status == "missed" else "Has a goal that cannot be judged"
    return None if status == "met" else tag("span", SIGNS[status], class_=status, title=title)


def _value(case: Case, figures: TargetFigures, column: Column) -> float | None:
    if column is _FRACTIONS:
        return next(case.fractions_of(target) for target in case.targets if target.name == figures.name)
    value: float | None = figures.prescription_gy if column is _PRESCRIPTION else getattr(figures, column.field)
    return value


def _range_rows(columns: Sequence[Column], result: Result, label: str) -> Iterator[list[Content]]:
    for title, end in (("Lowest", min), ("Highest", max)):
        cells = []
        for column in columns:
            every = (_value(result.case, figures, column) for figures in result.evaluation.targets)
            values = [value for value in every if value is not None]
            shown = "{:g} Gy".format if column is _PRESCRIPTION else column.shown
            cells.append(shown(end(values)) if values else UNKNOWN)
        yield [_name(title, label), *cells]


def _totals(result: Result) -> dict[Column, float | None]:
    """Volumes are added only if no two targets can overlap, and V12 only if the dose grid holds all of it."""
    evaluation, targets = result.evaluation, result.case.targets
    totals: dict[Column, float | None] = dict.fromkeys((*_DELIVERY, _V12))
    low_mm, high_mm = np.swapaxes([target.ptv.solid.bounds_mm for target in targets], 0, 1)
    if np.count_nonzero(((low_mm[:, None] < high_mm) & (high_mm[:, None] > low_mm)).all(axis=2)) == len(targets):
        totals[_VOLUME] = sum(target.ptv.volume_cc for target in targets)
    if evaluation.delivery:
        totals |= zip(_DELIVERY, (evaluation.delivery.shots, evaluation.delivery.beam_on_min), strict=True)
    if evaluation.healthy and evaluation.healthy.v12gy_cc is not None:
        totals[_V12] = sum(figures.v12gy_cc or 0.0 for figures in evaluation.targets)
    return totals


def _piece_table(results: Sequence[Result], labels: Sequence[str]) -> Content:
    rows = [
        [
            _name(target.name, label),
            ", ".join(number(mm, 0) for mm in piece.centre_lps_mm),
            number(piece.volume_cc, 3),
            _V100.shown(piece.coverage_percent),
        ]
        for result, label in zip(results, labels, strict=True)
        for target in result.evaluation.targets
        for piece in target.pieces
    ]
    coverage = heading(f"V{100 * results[0].case.protocol.coverage_level:g}", "%")
    header = ["Target", heading("Piece at", "LPS mm"), heading("Volume", "cc"), coverage]
    return table(header, rows, "llr") if rows else None
