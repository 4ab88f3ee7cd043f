"""cohort.html: what went wrong first, then the targets' figures as plots and tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import fsencode
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike

from GammaPlanLib.cohort.clinic_page import against_the_clinic
from GammaPlanLib.cohort.outcome import CaseOutcome, Cohort, Row
from GammaPlanLib.report.drawing.chart import HALF_WIDTH, Axis, Chart
from GammaPlanLib.report.drawing.markup import (
    Content,
    Html,
    counted,
    document,
    heading,
    note,
    number,
    section,
    table,
    tag,
)
from GammaPlanLib.report.drawing.pens import GREY, Pen, legend
from GammaPlanLib.report.sections import record, verdict
from GammaPlanLib.support.about import NOT_MODELLED
from GammaPlanLib.support.arrays import Floats


@dataclass(frozen=True)
class _Figure:
    column: str  # of cohort.csv
    title: str
    unit: str
    decimals: int

    @property
    def label(self) -> str:
        return f"{self.title}{' ' if self.unit in ('index', '') else ', '}{self.unit}".strip()


_VOLUME = _Figure("volume_cc", "Volume", "cc", 2)
_PADDICK = _Figure("paddick_index", "Paddick", "index", 3)
_GRADIENT = _Figure("gradient_index", "Gradient", "index", 2)
_DELIVERY = (_Figure("beam_on_min", "Beam-on", "min", 1), _Figure("shots", "Shots", "", 0))
_V12 = _Figure("v12gy_cc", "V12Gy", "cc", 2)
# Coverage and the indices mean something else for each kind of target, so the kinds are never pooled.
_KINDS = {
    "radiosurgery": ("Radiosurgery style", (_PADDICK, _GRADIENT, _Figure("ptv_v100", "PTV V100", "%", 1), _V12)),
    "homogeneous": (
        "Homogeneous style",
        (
            _PADDICK,
            _GRADIENT,
            _Figure("ptv_v95", "PTV V95", "%", 1),
            _Figure("homogeneity_index", "Homogeneity", "index", 3),
        ),
    ),
    "maximum": ("Prescribed to the maximum", (_Figure("max_gy", "Maximum", "Gy", 1), _V12)),
}
_MEDIAN_PEN = Pen(GREY, "5 3", 1.2)


class _LogAxis(Axis):
    def share(self, values: ArrayLike) -> Floats:
        return np.asarray(np.log(np.asarray(values, float) / self.ticks[0]) / np.log(self.ticks[-1] / self.ticks[0]))


def cohort_html(cohort: Cohort) -> str:
    planned = [row for row in cohort.rows if row["target"] is not None]
    by_kind = {kind: [row for row in planned if (row["prescribed_to"] or row["style"]) == kind] for kind in _KINDS}
    settings = dict.fromkeys(f"{key}: {row[key]}" for row in planned for key in ("method", "machine"))
    warnings, dots = cohort.all_warnings, {met: _dot(met) for met in (True, False)}
    banner = tag(
        "p",
        tag("strong", "✓ " if cohort.met else "✗ ", cohort.summary),
        verdict.warning_link(len(warnings)),
        class_="banner all-met" if cohort.met else "banner some-missed",
    )
    return document(
        "Cohort",
        " · ".join([counted(len(planned), "planned target"), *settings]),
        section("verdict", "Verdict", banner, _troubles(cohort.cases)),
        (_kind_section(kind, rows) for kind, rows in by_kind.items() if rows),
        (against_the_clinic(kind, _KINDS[kind][0], rows, dots) for kind, rows in by_kind.items()),
        record.warnings_section(warnings),
    )


def _troubles(cases: Sequence[CaseOutcome]) -> Content:
    rows = [
        [_link(case.name) if case.targets else case.name, verdict.mark(False, case.status), case.cause]
        for case in cases
        if case.status in ("missed", "failed")
    ]
    waiting = ", ".join(case.name for case in cases if case.status == "not planned")
    return [
        table(["Case", "Status", "Cause"], rows, "l") if rows else None,
        tag("p", f"Not planned: {waiting}. The run is still going, or was stopped.") if waiting else None,
    ]


def _kind_section(kind: str, rows: list[Row]) -> Html:
    title, own = _KINDS[kind]
    figures = [figure for figure in (*own, *_DELIVERY) if _with(figure, rows)]
    with_dashes = [row for row in rows if row["why_empty"] and any(row[figure.column] is None for figure in figures)]
    key: list[tuple[Pen | Html, Content]] = [
        (tag("svg", _dot(True), viewBox="-8 -8 16 16"), "Its case meets every goal"),
        (tag("svg", _dot(False), viewBox="-8 -8 16 16"), "Its case misses a goal"),
        (_MEDIAN_PEN, "Median"),
    ]
    return section(
        kind,
        title,
        _statistics(rows, [_VOLUME, *figures]),
        legend(key),
        tag("div", (_plot(rows, figure) for figure in figures), class_="halves"),
        note(f"Times are those of one fraction. A shot counts for the nearest target. {NOT_MODELLED}"),
        _target_table(rows, [_VOLUME, *figures]),
        (note(f"{row['case']}, {row['target']}: {row['why_empty']}") for row in with_dashes),
    )


def _with(figure: _Figure, rows: list[Row]) -> list[Row]:
    return [row for row in rows if row[figure.column] is not None]


def _statistics(rows: list[Row], figures: list[_Figure]) -> Html:
    lines = []
    for figure in figures:
        values = [row[figure.column] for row in _with(figure, rows)]
        spread = [*np.percentile(values, [0, 25, 50, 75, 100]), np.mean(values)]
        lines.append([figure.label, str(len(values)), *(number(value, max(figure.decimals, 1)) for value in spread)])
    header = ["Figure", "Targets", "Lowest", "1st quartile", "Median", "3rd quartile", "Highest", "Mean"]
    return table(header, lines, "lr")


def _plot(rows: list[Row], figure: _Figure) -> Html:
    rows = _with(figure, rows)
    values = np.array([row[figure.column] for row in rows], float)
    volumes_cc = np.maximum([row["volume_cc"] for row in rows], 0.001)  # a point target has next to none
    across = _volume_axis(volumes_cc)
    room = max(0.06 * np.ptp(values), 5 * 10.0**-figure.decimals)  # the last digit must not look large
    highest = min(values.max() + room, 100) if figure.unit == "%" else values.max() + room
    chart = Chart(across, Axis.over(figure.label, max(values.min() - room, 0), highest), HALF_WIDTH, 230)
    marks = [chart.line(across.ticks[[0, -1]], np.median(values), _MEDIAN_PEN)]
    for row, volume_cc, value in zip(rows, volumes_cc, values, strict=True):
        title = tag("title", f"{row['case']}, {row['target']}: {number(value, figure.decimals)}")
        marks.append(chart.at(volume_cc, value, title, _dot(row["status"] == "met")))
    return tag("figure", chart.svg(f"{figure.label} against volume", marks))


def _volume_axis(volumes_cc: Floats) -> Axis:
    lowest = np.floor(np.log10(volumes_cc.min()))
    highest = max(np.ceil(np.log10(volumes_cc.max())), lowest + 1)
    return _LogAxis("Target volume, cc", 10.0 ** np.arange(lowest, highest + 1))


def _dot(met: bool) -> Html:
    if met:
        return tag("circle", r=3.5, fill="#1f5fbf", fill_opacity=0.7)
    return tag("path", d="M-4-4l8 8m0-8l-8 8", stroke="#b3261e", stroke_width=2)


def _target_table(rows: list[Row], figures: list[_Figure]) -> Html:
    lines, previous = [], None
    for row in rows:
        first, previous = row["case"] != previous, row["case"]
        values = [number(row[figure.column], figure.decimals) for figure in figures]
        goals = verdict.mark(row["status"] == "met") if first else ""
        lines.append([_link(row["case"]) if first else "", row["target"], *values, goals])
    header = ["Case", "Target", *(heading(figure.title, figure.unit) for figure in figures), "Goals"]
    return table(header, lines, "ll" + "r" * len(figures) + "l")


def _link(name: str) -> Html:
    return tag("a", name, href=f"./{quote(fsencode(name))}/report.html")
