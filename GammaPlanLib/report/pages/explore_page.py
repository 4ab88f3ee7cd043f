"""A family of plans as curves and a table, from which the user picks one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol
from urllib.parse import quote

import numpy as np

from GammaPlanLib.case.goals import Scope
from GammaPlanLib.evaluation.figures import Verdict
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.evaluation.verdict_text import SIGNS, WORDS, shown_verdict
from GammaPlanLib.evaluation.verdicts import status_of
from GammaPlanLib.planning import figures_of_merit as merit
from GammaPlanLib.report.drawing.chart import HALF_WIDTH, Axis, Chart
from GammaPlanLib.report.drawing.markup import Content, Html, document, heading, join, note, number, section, table, tag
from GammaPlanLib.report.drawing.pens import GREY, Pen, legend
from GammaPlanLib.report.sections import record
from GammaPlanLib.support.about import NOT_MODELLED
from GammaPlanLib.support.arrays import Floats

MOST_ORGANS = 3
_TITLES = {
    "beam-on": "Beam-on time against quality",
    "low-dose": "Low dose against beam-on time",
    "overlap": "Overlap coverage against organ dose",
}
_POINTS = {True: "Meets every goal that it was planned to", False: "Does not"}


class Labelled(Protocol):
    """What this page needs of an alternative."""

    @property
    def label(self) -> str: ...

    @property
    def result(self) -> Result: ...


@dataclass(frozen=True)
class _Measure:
    title: str
    unit: str
    decimals: int
    of: Callable[[Result], float | None]
    limit: float | None = None
    better: str = "higher"

    @property
    def label(self) -> str:
        return f"{self.title}{' ' if self.unit.startswith('index') else ', '}{self.unit}"


def explore_html(alternatives: Sequence[Labelled], along: str, folders: Sequence[str] | None = None) -> str:
    """`folders` names, relative to the page, the folder that holds each alternative's report."""
    results = [alternative.result for alternative in alternatives]
    x, curves, extra = _measures(results, along)
    columns = [own for own in (x, *curves, *extra) if any(own.of(result) is not None for result in results)]
    rows = [
        [
            tag("b", str(count)),
            _name(alternative, folders[count - 1] if folders else None),
            *(number(measure.of(alternative.result), measure.decimals) for measure in columns),
            _outcome(alternative.result),
        ]
        for count, alternative in enumerate(alternatives, 1)
    ]
    header = ["", "Plan", *(heading(measure.title, measure.unit) for measure in columns), "Goals"]
    key = [(tag("svg", _point("", met), viewBox="-10 -10 20 20"), text) for met, text in _POINTS.items()]
    return document(
        _TITLES[along],
        record.case_line(results[0].case),
        section(
            "curves",
            "The trade-off",
            legend(key),
            tag("div", (_curve(results, x, y) for y in curves), class_="halves"),
        ),
        section(
            "plans",
            "The plans",
            tag("div", table(header, rows, "ll" + "r" * len(columns) + "l"), class_="targets"),
            note(
                "Each point is a whole plan, judged by the protocol that it was planned to; the line only joins them. "
                "A plan that another beats on every count is left out, so there may be fewer than were asked for. "
                "V12 is the volume of targets and tissue that gets 12 Gy in one fraction. "
                f"Times are those of one fraction. {NOT_MODELLED}",
                " To pick a plan, take the plan.json in its folder; 'gammaplan export' writes its dose and DICOM files."
                if folders
                else None,
            ),
        ),
        section("missed", "Goals that are not met", _missed(results)),
        record.warnings_section(_warnings(results)),
        section("record", "Record", record.result_record(results[0], "")),
    )


def _measures(results: Sequence[Result], along: str) -> tuple[_Measure, list[_Measure], list[_Measure]]:
    """The horizontal axis, the measures drawn against it, and those only listed."""
    case = results[0].case
    several, radiosurgery = len(case.targets) > 1, case.protocol.style == "radiosurgery"

    def over_targets(title: str, unit: str, decimals: int, field: str, worst: Callable[..., float]) -> _Measure:
        def of(result: Result) -> float | None:
            values = [getattr(figures, field) for figures in result.evaluation.targets]
            return worst((value for value in values if value is not None), default=None)

        return _Measure(title, f"{unit}, worst" if several else unit, decimals, of)

    beam_on = _Measure("Beam-on", "min", 1, lambda result: result.plan.beam_on_min if result.plan else None)
    shots = _Measure("Shots", "", 0, lambda result: len(result.plan.shots) if result.plan else None)
    treatment = _Measure("Treatment", "min", 1, lambda r: getattr(r.evaluation.delivery, "treatment_min", None))
    level = round(100 * case.protocol.coverage_level)
    coverage = over_targets(f"PTV V{level}", "%", 1, f"ptv_v{level}", min)
    index = "index, mean" if several else "index"
    paddick = _Measure("Paddick", index, 3, lambda result: merit.mean_paddick_index(result.evaluation))
    gradient = _Measure("Gradient", index, 2, lambda r: merit.mean_gradient_index(r.evaluation), better="lower")
    v12 = _Measure("V12", "cc", 2, lambda result: merit.total_v12_cc(result.evaluation), better="lower")
    homogeneity = replace(over_targets("Homogeneity", "index", 3, "homogeneity_index", max), better="lower")
    organs = list(_organ_measures(results))[:MOST_ORGANS]
    if along == "overlap":
        inside = over_targets("Overlap coverage", "%", 1, "coverage_in_overlap", min)
        has_gtv = any(target.gtv for target in case.targets)
        gtv = [over_targets("GTV V100", "%", 1, "gtv_v100", min)] if has_gtv else []
        drawn = [*organs[:1], inside, coverage]
        return drawn[0], drawn[1:], [*gtv, *organs[1:], paddick, gradient, v12, beam_on]
    if along == "low-dose":
        half = _Measure("Half-dose volume", "target volumes", 2, lambda r: merit.half_dose_volumes(r.evaluation))
        return half, [replace(beam_on, better="lower"), gradient, paddick, v12], [coverage, *organs[:1], shots]
    curves = [paddick, gradient, v12] if radiosurgery else [paddick, gradient, v12, homogeneity]
    return beam_on, curves, [coverage, *organs[:1], treatment, shots]


def _organ_measures(results: Sequence[Result]) -> Iterator[_Measure]:
    """Each organ limit: first those that differ between the plans, which have no one line, then the tightest."""
    goals = [goal for result in results for goal in _organ_limits(result)]
    limits: dict[tuple[str, str, str], list[float]] = {}
    for goal in sorted(goals, key=lambda goal: -(goal.value or 0) / max(goal.limit, 1e-9)):
        limits.setdefault((goal.structure, goal.measure, goal.unit), []).append(goal.limit)
    shared = {key: own[0] for key, own in limits.items() if own == own[:1] * len(results)}
    for key in sorted(limits, key=lambda key: key in shared):
        structure, measure, unit = key
        value = partial(_goal_value, structure, measure)
        yield _Measure(f"{structure} {measure}", unit, 2, value, shared.get(key), "lower")


def _organ_limits(result: Result) -> list[Verdict]:
    return [one for one in result.evaluation.goals if one.goal.scope is Scope.ORGAN and one.goal.is_upper_limit]


def _goal_value(structure: str, measure: str, result: Result) -> float | None:
    return next((g.value for g in _organ_limits(result) if (g.structure, g.measure) == (structure, measure)), None)


def _warnings(results: Sequence[Result]) -> Iterator[str]:
    for warning in dict.fromkeys(warning for result in results for warning in result.warnings):
        plans = [str(count) for count, result in enumerate(results, 1) if warning in result.warnings]
        yield warning if len(plans) == len(results) else f"Plan {', '.join(plans)}: {warning}"


def _curve(results: Sequence[Result], x: _Measure, y: _Measure) -> Content:
    values = np.array([[x.of(result), y.of(result)] for result in results], float)
    known = np.flatnonzero(np.isfinite(values).all(axis=1))
    if not len(known):
        return None
    xs, ys = values[known[np.argsort(values[known, 0], kind="stable")]].T
    chart = Chart(_axis(x, xs if x.limit is None else np.r_[xs, x.limit]), _axis(y, ys), HALF_WIDTH, 250)
    marks = [chart.line(xs, ys, Pen(GREY))]
    marks += [] if x.limit is None else [chart.upright(x.limit, f"limit {x.limit:g}")]
    marks += [chart.at(*values[n], _point(str(n + 1), results[n].evaluation.met)) for n in known.tolist()]
    return tag(
        "figure",
        tag("h3", y.title, tag("small", f"{y.better} is better")),
        chart.svg(f"{y.label} against {x.label}", marks),
    )


def _axis(measure: _Measure, values: Floats) -> Axis:
    """Never so narrow that differences in the last digit look large."""
    room = max(0.06 * np.ptp(values), 5 * 10.0**-measure.decimals)
    high = min(values.max() + room, 100) if measure.unit.startswith("%") else values.max() + room
    return Axis.over(measure.label, max(values.min() - room, 0), high, 6)


def _point(text: str, met: bool) -> Html:
    shape = tag("circle", r=8) if met else tag("rect", x=-7.5, y=-7.5, width=15, height=15)
    return tag("g", shape, tag("text", text, y=3.8), class_="point" if met else "point off")


def _outcome(result: Result) -> Html:
    status = status_of(result.evaluation.goals)
    words = "All met" if status == "met" else WORDS[status]
    return tag("span", f"{SIGNS[status]} {words}", class_="met" if status == "met" else "missed")


def _name(alternative: Labelled, folder: str | None) -> Content:
    if folder is None:
        return alternative.label
    return join(tag("a", alternative.label, href=f"./{quote(folder)}/report.html"), tag("small", folder))


def _missed(results: Sequence[Result]) -> Content:
    rows = [
        [str(count), *shown_verdict(goal)]
        for count, result in enumerate(results, 1)
        for goal in result.evaluation.goals
        if not goal.met
    ]
    return table(["Plan", "Structure", "Goal", "Result", ""], rows, "lllrl") if rows else None
