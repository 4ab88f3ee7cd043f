"""Dose-volume histograms (Fig. 5), with their goals, their setup-error bands and any earlier dose."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from GammaPlanLib.analysis.setup_error.simulation import BAND_PERCENTILES, DvhBand
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.case.goals import Scope
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.figures import Evaluation, StructureDose
from GammaPlanLib.report.drawing.chart import FULL_WIDTH, HALF_WIDTH, Axis, Chart
from GammaPlanLib.report.drawing.markup import Content, Html, join, tag
from GammaPlanLib.report.drawing.pens import DASHES, GREY, INK, TARGET_COLOURS, Pen, legend, nth_pen

MOST_CURVES = 8  # in one chart
VOLUME_AXIS = Axis.over("Volume, %", 0, 100, 5)
_DOSE_STEPS = 500
_ARROWS = {">=": "M0 0l4 7h-8z", "<=": "M0 0l4-7h-8z"}


class GoalMark(NamedTuple):
    gy: float
    percent: float
    relation: str


@dataclass(frozen=True)
class Series:
    """All that is drawn for one entry of a chart's legend."""

    label: str
    pen: Pen
    dvh: Dvh | None
    compared: Dvh | None = None
    band: DvhBand | None = None
    goals: Sequence[GoalMark] = ()
    prescription_gy: float | None = None


@dataclass(frozen=True)
class DoseCurves:
    """All that can be drawn for a structure, by its name."""

    evaluation: Evaluation
    compared: Evaluation | None = None
    bands: Sequence[DvhBand] = ()
    labels: tuple[str, str] = ("", "")

    def series(self, name: str, pen: Pen, *, summed: bool = False) -> Series:
        """`summed`: with the earlier treatments."""
        own, other = (rows.get(name) for rows in self._rows)
        own, other = (own and own.summed, other and other.summed) if summed else (own, other)
        is_cut = any(row and row.dvh and row.outside_percent for row in (own, other))
        label = f"{name}, with the earlier dose" if summed else name
        return Series(
            f"{label} (the part inside the dose grid)" if is_cut else label,
            pen,
            own.dvh if own else None,
            other.dvh if other else None,
            next((band for band in self.bands if band.name == name), None),
        )

    def earlier(self, name: str) -> Dvh | None:
        row = self._rows[0].get(name)
        return row.earlier.dvh if row and row.earlier else None

    @cached_property
    def _rows(self) -> list[dict[str, StructureDose]]:
        return [{row.name: row for row in own.structures} if own else {} for own in (self.evaluation, self.compared)]


def case_histograms(case: Case, curves: DoseCurves, height: int = 280) -> Html:
    """One chart, or for many structures a small one for every four targets, and others for the organs."""
    marks = _goal_marks(case)
    targets = [[*_target_series(group, curves, marks)] for group in _target_groups(case)]
    organs = [*_organ_series(case, curves, marks)]
    return _charts(targets, organs, _dose_label(case), height, _key(curves, bool(marks)))


def summary_histogram(case: Case, curves: DoseCurves, width: int, height: int) -> Html:
    """Always one chart. Many targets share a colour, and then have no marks for their goals."""
    marks = _goal_marks(case)
    targets = [*_target_series(case.targets, curves, marks)]
    if len(case.targets) > len(TARGET_COLOURS):
        targets = [*_by_prescription(case.targets, curves)]
    organs = [*_organ_series(case, curves, marks)]
    return _chart([*targets, *organs], _dose_label(case), width, height, _key_entries(curves, bool(marks)))


def structure_histograms(names: Sequence[str], curves: DoseCurves) -> Html:
    """For structures that have no goals."""
    drawn = [series for name in names if (series := curves.series(name, Pen(INK))).dvh]
    drawn = [replace(series, pen=nth_pen(number % MOST_CURVES)) for number, series in enumerate(drawn)]
    return _charts([], drawn, "Dose, Gy", 220)


def bed_histograms(case: Case, histograms: Mapping[str, Dvh]) -> Html:
    def series(pens: Mapping[str, Pen]) -> list[Series]:
        return [Series(name, pen, histograms.get(name)) for name, pen in pens.items()]

    targets = [series(_target_pens(group)) for group in _target_groups(case)]
    return _charts(targets, series(_organ_pens(case)), "Biologically effective dose, Gy", 240)


def _dose_label(case: Case) -> str:
    """Goals in EQD2 have no place on these curves."""
    return "Physical dose, Gy" if any(goal.alpha_beta_gy for goal in case.goals) else "Dose, Gy"


def _target_groups(case: Case) -> list[Sequence[Target]]:
    size = len(TARGET_COLOURS)
    return [case.targets[start : start + size] for start in range(0, len(case.targets), size)]


def _target_pens(targets: Sequence[Target]) -> dict[str, Pen]:
    pens = {}
    for target, colour in zip(targets, TARGET_COLOURS, strict=False):
        pens[target.name] = Pen(colour)
        if target.gtv:
            pens.setdefault(target.gtv.name, Pen(colour, "2 2.5"))
    return pens


def _organ_pens(case: Case) -> dict[str, Pen]:
    return {organ.judged.name: replace(nth_pen(n), dashes=DASHES[(n + 1) % 4]) for n, organ in enumerate(case.organs)}


def _target_series(
    targets: Sequence[Target], curves: DoseCurves, marks: Mapping[str, Sequence[GoalMark]]
) -> Iterator[Series]:
    prescriptions_gy = {target.name: target.prescription_gy for target in targets}
    for name, pen in _target_pens(targets).items():
        yield replace(curves.series(name, pen), goals=marks.get(name, ()), prescription_gy=prescriptions_gy.get(name))


def _by_prescription(targets: Sequence[Target], curves: DoseCurves) -> Iterator[Series]:
    doses_gy = sorted({target.prescription_gy for target in targets})
    for target in sorted(targets, key=lambda target: target.prescription_gy):
        gy = target.prescription_gy
        pen = Pen(TARGET_COLOURS[doses_gy.index(gy) % len(TARGET_COLOURS)], width=1)
        yield Series(f"Targets of {gy:g} Gy", pen, curves.series(target.name, pen).dvh, prescription_gy=gy)


def _organ_series(case: Case, curves: DoseCurves, marks: Mapping[str, Sequence[GoalMark]]) -> Iterator[Series]:
    """After an earlier treatment, the goals and the setup error's band belong to the sum."""
    for name, pen in _organ_pens(case).items():
        yield replace(curves.series(name, pen, summed=bool(case.earlier)), goals=marks.get(name, ()))
        if case.earlier:
            new = curves.series(name, replace(pen, dashes="", width=0.8))
            yield replace(new, label=f"{new.label}, new dose", compared=None, band=None)
            yield Series(f"{name}, earlier dose", replace(pen, dashes="1 2", width=1), curves.earlier(name))


def _goal_marks(case: Case) -> dict[str, list[GoalMark]]:
    """By the name of the curve on which they lie. A default maximum far above its curve would only squeeze it."""
    judged = {organ.name: organ.judged.name for organ in case.organs}
    marks: dict[str, list[GoalMark]] = {}
    for goal in case.goals:
        point, is_default_maximum = goal.curve_point, goal.is_default and goal.scope is Scope.AROUND_TARGET
        is_on_a_curve = goal.scope is not Scope.OVERLAP and goal.alpha_beta_gy is None
        if point and goal.shape and is_on_a_curve and not is_default_maximum:
            name = judged[goal.structure] if goal.scope is Scope.ORGAN else goal.structure
            percent = 100 * point.hot_mm3 / goal.shape.volume_mm3
            marks.setdefault(name, []).append(GoalMark(point.level_gy, percent, "<=" if goal.is_upper_limit else ">="))
    return marks


def _charts(
    groups: Sequence[Sequence[Series]], others: Sequence[Series], axis_label: str, height: int, key: Content = None
) -> Html:
    """The groups stay together."""
    if len(groups) <= 1 and len(together := [*(groups[0] if groups else ()), *others]) <= MOST_CURVES + 2 * len(groups):
        return join(_chart(together, axis_label, FULL_WIDTH, height) if together else None, key)
    parts = [*groups, *(others[start : start + MOST_CURVES] for start in range(0, len(others), MOST_CURVES))]
    return join(key, tag("div", (_chart(part, axis_label, HALF_WIDTH, 220) for part in parts), class_="halves"))


def _chart(
    all_series: Sequence[Series], axis_label: str, width: int, height: int, keys: Sequence[tuple[Pen | Html, str]] = ()
) -> Html:
    drawn = [series for series in all_series if series.dvh or series.compared]
    prescriptions_gy = sorted({series.prescription_gy for series in all_series if series.prescription_gy})
    ends_gy = [dvh.max_gy for series in drawn for dvh in (series.dvh, series.compared) if dvh]
    ends_gy += [series.band.dose_gy[-1] for series in drawn if series.band]
    dose_axis = Axis.over(axis_label, 0, 1.01 * max([0.1, *prescriptions_gy, *ends_gy]), width // 50)
    chart = Chart(dose_axis, VOLUME_AXIS, width, height)
    svg = chart.svg(
        f"Histogram: volume against {axis_label}",
        (chart.band(s.band.dose_gy, s.band.low_percent, s.band.high_percent, s.pen.colour) for s in drawn if s.band),
        (chart.upright(gy, f"{gy:g} Gy" if len(prescriptions_gy) == 1 else "") for gy in prescriptions_gy),
        tag("g", (_curve(chart, s.label, s.compared, replace(s.pen, width=4)) for s in drawn), opacity=0.3),
        (_curve(chart, series.label, series.dvh, series.pen) for series in drawn),
        (
            chart.at(gy, percent, tag("path", d=_ARROWS[relation], fill=s.pen.colour, stroke="#fff", stroke_width=0.6))
            for s in drawn
            for gy, percent, relation in s.goals
            if gy <= dose_axis.ticks[-1]
        ),
    )
    return tag("figure", svg, legend([*dict.fromkeys((series.pen, series.label) for series in drawn), *keys]))


def _curve(chart: Chart, label: str, dvh: Dvh | None, pen: Pen) -> Content:
    if dvh is None:
        return None
    levels_gy = np.r_[0, np.linspace(dvh.min_gy, dvh.max_gy, _DOSE_STEPS * chart.width // FULL_WIDTH)]
    return chart.line(np.r_[levels_gy, dvh.max_gy], np.r_[dvh.curve_percent(levels_gy), 0], pen, label)


def _key(curves: DoseCurves, with_goals: bool) -> Html:
    return legend(_key_entries(curves, with_goals))


def _key_entries(curves: DoseCurves, with_goals: bool) -> list[tuple[Pen | Html, str]]:
    def arrow(relation: str, tip: int) -> Html:
        outline = tag("path", d=_ARROWS[relation], fill=INK, transform=f"translate(22 {tip})")
        return tag("svg", outline, viewBox="0 0 30 12")

    keys: list[tuple[Pen | Html, str]] = [(Pen(INK, "1.5 3", 1), "Prescription")]
    keys += [(arrow(">=", 2), "Goal: at least"), (arrow("<=", 10), "Goal: at most")] if with_goals else []
    if curves.compared:
        keys += [(Pen(INK), curves.labels[0]), (Pen("#bbbec1", width=4), curves.labels[1])]
    if curves.bands:
        low, high = BAND_PERCENTILES
        keys.append((Pen(GREY, "", 0, 0.3), f"Setup error: {low}th to {high}th percentile"))
    return keys
