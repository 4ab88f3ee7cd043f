"""The section of cohort.html that plots our plans against the clinic's."""

from dataclasses import dataclass

import numpy as np

from GammaPlanLib.cohort.outcome import Row
from GammaPlanLib.report.drawing.chart import HALF_WIDTH, Axis, Chart
from GammaPlanLib.report.drawing.markup import Content, Html, note, number, section, table, tag
from GammaPlanLib.report.drawing.pens import GREY, Pen, legend

_EQUAL_PEN = Pen(GREY, "5 3", 1.2)


@dataclass(frozen=True)
class _Pair:
    label: str
    ours: str  # a column of cohort.csv, as is the next
    theirs: str
    decimals: int

    def rows_among(self, rows: list[Row]) -> list[Row]:
        known = [row for row in rows if None not in (row[self.ours], row[self.theirs])]
        return list({row["case"]: row for row in known}.values()) if self.ours.startswith("case_") else known


_PAIRS = (
    _Pair("Paddick index", "paddick_index", "clinic_paddick_index", 3),
    _Pair("Gradient index", "gradient_index", "clinic_gradient_index", 2),
    _Pair("PTV V100, %", "ptv_v100", "clinic_ptv_v100", 1),
    _Pair("V12Gy, cc", "v12gy_cc", "clinic_v12gy_cc", 2),
    _Pair("Beam-on, min", "case_beam_on_min", "clinic_case_beam_on_min_at_our_dose_rate", 1),
    _Pair("Shots", "case_shots", "clinic_case_shots", 0),
)


def against_the_clinic(kind: str, title: str, rows: list[Row], dots: dict[bool, Html]) -> Html:
    """Of one kind of target. `dots` are the marks of a case that meets every goal, and of one that does not."""
    compared = [row for row in rows if row.get("clinic_case_shots")]
    pairs = [pair for pair in _PAIRS if pair.rows_among(compared)]
    if not pairs:
        return Html()
    key: list[tuple[Pen | Html, Content]] = [
        (tag("svg", dots[True], viewBox="-8 -8 16 16"), "Our plan meets every goal"),
        (tag("svg", dots[False], viewBox="-8 -8 16 16"), "It does not"),
        (_EQUAL_PEN, "Equal"),
    ]
    header = ["Figure", "Pairs", "Our median", "The clinic's median", "Median of ours less the clinic's"]
    return section(
        f"clinic-{kind}",
        f"{title}: ours against the clinic's",
        table(header, (_medians(pair, pair.rows_among(compared)) for pair in pairs), "lr"),
        legend(key),
        tag("div", (_plot(pair, pair.rows_among(compared), dots) for pair in pairs), class_="halves"),
        note(
            "Both are judged by our protocol: the clinic's on its exported dose, and ours on the open model's. Times "
            "and shots are of a whole case, and the clinic's time is at our dose rate. The clinic may have had goals "
            "that our protocol lacks."
        ),
    )


def _medians(pair: _Pair, rows: list[Row]) -> list[str]:
    ours, theirs = (np.array([row[column] for row in rows], float) for column in (pair.ours, pair.theirs))
    medians = [number(float(np.median(values)), max(pair.decimals, 1)) for values in (ours, theirs, ours - theirs)]
    return [pair.label, str(len(rows)), *medians]


def _plot(pair: _Pair, rows: list[Row], dots: dict[bool, Html]) -> Html:
    values = np.array([(row[pair.theirs], row[pair.ours]) for row in rows], float)
    room = max(0.06 * np.ptp(values), 5 * 10.0**-pair.decimals)
    low, high = max(values.min() - room, 0), values.max() + room
    high = min(high, 100) if pair.label.endswith("%") else high
    across, up = (Axis.over(f"{whose}: {pair.label}", low, high) for whose in ("The clinic's", "Ours"))
    chart = Chart(across, up, HALF_WIDTH, 280)
    marks = [chart.line(across.ticks[[0, -1]], up.ticks[[0, -1]], _EQUAL_PEN)]
    for row, (theirs, ours) in zip(rows, values, strict=True):
        title = tag("title", f"{row['case']}: {number(ours, pair.decimals)} against {number(theirs, pair.decimals)}")
        marks.append(chart.at(theirs, ours, title, dots[row["status"] == "met"]))
    return tag("figure", chart.svg(f"{pair.label}: ours against the clinic's", marks))
