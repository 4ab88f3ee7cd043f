"""Dose-volume histograms (Fig. 5) with their setup-error bands, and overlap volume histograms (Fig. 1)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.anatomy.overlap import overlap_histogram
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.evaluation.dvh import Dvh
from GammaPlanLib.evaluation.figures import Evaluation
from GammaPlanLib.evaluation.setup_error.simulation import BAND_PERCENTILES, DvhBand
from GammaPlanLib.report.chart import FULL_WIDTH, HALF_WIDTH, Axis, Chart
from GammaPlanLib.report.markup import Content, Html, join, note, tag
from GammaPlanLib.report.pens import DASHES, GREY, INK, TARGET_COLOURS, Pen, legend, nth_pen

MOST_CURVES = 8  # in one chart
MOST_OVERLAP_CHARTS = 4
_VOLUME_AXIS = Axis.over("Volume, %", 0, 100, 5)
_DOSE_STEPS = 500
_AT_LEAST, _AT_MOST = "M0 0l4 7h-8z", "M0 0l4-7h-8z"


@dataclass(frozen=True)
class DoseCurves:
    """All that can be drawn for a structure, by its name."""

    evaluation: Evaluation
    compared: Evaluation | None = None
    bands: Sequence[DvhBand] = ()
    labels: tuple[str, str] = ("", "")


def case_histograms(case: Case, curves: DoseCurves) -> Html:
    """One chart, or for many structures one for the organs and a small one for every four targets."""
    organs = {organ.name: replace(nth_pen(n), dashes=DASHES[(n + 1) % 4]) for n, organ in enumerate(case.organs)}
    size = len(TARGET_COLOURS)
    groups = [case.targets[start : start + size] for start in range(0, len(case.targets), size)]
    pens = _target_pens(groups[0]) | organs
    if len(groups) == 1 and len(pens) <= MOST_CURVES + 2:
        return join(_histogram(pens, curves, FULL_WIDTH, case), _key(curves))
    small = [_histogram(_target_pens(group), curves, HALF_WIDTH, case) for group in groups]
    small += [_histogram(part, curves, HALF_WIDTH, case) for part in _chunks(organs)]
    return join(_key(curves), tag("div", small, class_="halves"))


def structure_histograms(names: Sequence[str], curves: DoseCurves) -> Html:
    """For structures that have no goals."""
    drawn = [name for name in names if _dvh_of(curves.evaluation, name)]
    parts = _chunks({name: nth_pen(number % MOST_CURVES) for number, name in enumerate(drawn)})
    if len(parts) <= 1:
        return join(_histogram(part, curves, FULL_WIDTH, None) for part in parts)
    return tag("div", (_histogram(part, curves, HALF_WIDTH, None) for part in parts), class_="halves")


def overlap_histograms(case: Case) -> Content:
    if not case.organs:
        return note("The protocol names no organ, so there is no overlap to show.")
    nearest = sorted(case.targets, key=lambda target: _gap_to_organs_mm(target, case))[:MOST_OVERLAP_CHARTS]
    charts = [_overlap_chart(target, case) for target in case.targets if target in nearest]
    return join(
        tag("div", charts, class_="halves" if len(charts) > 1 else None),
        note(
            "The share of each organ that lies within a distance of the target; inside it, distances are negative.",
            f" Shown for the {len(nearest)} targets nearest an organ." if len(nearest) < len(case.targets) else None,
        ),
    )


def _histogram(pens: dict[str, Pen], curves: DoseCurves, width: int, case: Case | None) -> Html:
    own = {name: dvh for name in pens if (dvh := _dvh_of(curves.evaluation, name))}
    other = {name: dvh for name in pens if curves.compared and (dvh := _dvh_of(curves.compared, name))}
    bands = [band for band in curves.bands if band.name in pens]
    prescriptions_gy = sorted({t.prescription_gy for t in (case.targets if case else ()) if t.name in pens})
    top_gy = max([0.1, *prescriptions_gy, *(dvh.max_gy for dvh in (*own.values(), *other.values()))])
    top_gy = max([top_gy, *(band.dose_gy[-1] for band in bands)])
    dose_axis = Axis.over("Dose, Gy", 0, 1.01 * top_gy, 14 if width == FULL_WIDTH else 7)
    chart = Chart(dose_axis, _VOLUME_AXIS, width, 300 if width == FULL_WIDTH and case else 220)
    svg = chart.svg(
        "Dose-volume histogram",
        (chart.band(band.dose_gy, band.low_percent, band.high_percent, pens[band.name].colour) for band in bands),
        (chart.upright(gy, f"{gy:g} Gy" if len(prescriptions_gy) == 1 else "") for gy in prescriptions_gy),
        tag("g", (_curve(chart, name, dvh, replace(pens[name], width=4)) for name, dvh in other.items()), opacity=0.3),
        (_curve(chart, name, dvh, pens[name]) for name, dvh in own.items()),
        (
            chart.at(gy, percent, tag("path", d=arrow, fill=pens[name].colour, stroke="#fff", stroke_width=0.6))
            for name, gy, percent, arrow in (_goal_points(case) if case else ())
            if name in pens and gy <= dose_axis.ticks[-1]
        ),
    )
    rows = (*curves.evaluation.structures, *(curves.compared.structures if curves.compared else ()))
    partial = {row.name for row in rows if row.outside_percent and row.dvh}
    names = {name: f"{name} (the part inside the dose grid)" if name in partial else name for name in own | other}
    return tag("figure", svg, legend((pens[name], shown) for name, shown in names.items()))


def _curve(chart: Chart, name: str, dvh: Dvh, pen: Pen) -> Html:
    levels_gy = np.r_[0, np.linspace(dvh.min_gy, dvh.max_gy, _DOSE_STEPS * chart.width // FULL_WIDTH)]
    return chart.line(np.r_[levels_gy, dvh.max_gy], np.r_[dvh.curve_percent(levels_gy), 0], pen, name)


def _goal_points(case: Case) -> Iterator[tuple[str, float, float, str]]:
    for target in case.targets:
        goals, gy = target.goals, target.prescription_gy
        for name, level_gy, percent in (
            ((target.gtv or target.ptv).name, gy, goals.gtv_v100_percent),
            (target.name, 0.95 * gy, goals.ptv_v95_percent),
            (target.name, gy, goals.ptv_v100_percent),
        ):
            yield from [(name, level_gy, percent, _AT_LEAST)] if percent else []
        yield from [(target.name, goals.max_gy, 0, _AT_MOST)] if goals.max_gy else []
    for organ in case.organs:
        yield from [(organ.name, organ.limits.max_gy, 0, _AT_MOST)] if organ.limits.max_gy else []
        for limit in organ.limits.dose_to_volume:
            yield organ.name, limit.max_gy, min(100 * limit.volume_cc / organ.structure.volume_cc, 100), _AT_MOST


def _key(curves: DoseCurves) -> Html:
    def arrow(outline: str, tip: int) -> Html:
        return tag("svg", tag("path", d=outline, fill=INK, transform=f"translate(22 {tip})"), viewBox="0 0 30 12")

    keys: list[tuple[Pen | Html, Content]] = [(Pen(INK, "1.5 3", 1), "Prescription")]
    keys += [(arrow(_AT_LEAST, 2), "Goal: at least"), (arrow(_AT_MOST, 10), "Goal: at most")]
    if curves.compared:
        keys += [(Pen(INK), curves.labels[0]), (Pen("#bbbec1", width=4), curves.labels[1])]
    if curves.bands:
        low, high = BAND_PERCENTILES
        keys.append((Pen(GREY, "", 0, 0.3), f"Setup error: {low}th to {high}th percentile"))
    return legend(keys)


def _target_pens(targets: Sequence[Target]) -> dict[str, Pen]:
    pens = {}
    for target, colour in zip(targets, TARGET_COLOURS, strict=False):
        pens[target.name] = Pen(colour)
        if target.gtv:
            pens.setdefault(target.gtv.name, Pen(colour, "2 2.5"))
    return pens


def _chunks(pens: dict[str, Pen]) -> list[dict[str, Pen]]:
    items = list(pens.items())
    return [dict(items[start : start + MOST_CURVES]) for start in range(0, len(items), MOST_CURVES)]


def _dvh_of(evaluation: Evaluation, name: str) -> Dvh | None:
    return next((row.dvh for row in evaluation.structures if row.name == name), None)


def _overlap_chart(target: Target, case: Case) -> Html:
    histograms = [overlap_histogram(organ.structure, target.ptv) for organ in case.organs]
    low_mm = min(0, *(histogram.distance_mm[0] for histogram in histograms))
    high_mm = max(0, *(histogram.distance_mm[-1] for histogram in histograms))
    width = FULL_WIDTH if len(case.targets) == 1 else HALF_WIDTH
    distance_axis = Axis.over("Distance from the target, mm", low_mm, high_mm, 14 if width == FULL_WIDTH else 7)
    chart = Chart(distance_axis, replace(_VOLUME_AXIS, label="Organ volume, %"), width, 200)
    lines, keys = [], []
    for number, histogram in enumerate(histograms):
        lines.append(chart.line(histogram.distance_mm, histogram.volume_percent, nth_pen(number), histogram.organ))
        inside_percent = np.interp(0, histogram.distance_mm, histogram.volume_percent)
        finding = (
            f"{inside_percent:.1f} % of it is inside, and fills {histogram.target_overlap_percent:.1f} % of the target"
            if inside_percent or histogram.target_overlap_percent
            else f"no overlap, about {histogram.distance_mm[0]:.0f} mm away"
        )
        keys.append((nth_pen(number), f"{histogram.organ}: {finding}"))
    svg = chart.svg("Overlap volume histogram", chart.upright(0, "surface"), lines)
    return tag("figure", tag("h3", target.name), svg, legend(keys))


def _gap_to_organs_mm(target: Target, case: Case) -> float:
    """Roughly, to choose the targets worth a chart."""
    if len(case.targets) <= MOST_OVERLAP_CHARTS:
        return 0.0
    own_mm = target.ptv.solid.samples(100).points_mm
    organs_mm = np.vstack([organ.structure.solid.samples(300).points_mm for organ in case.organs])
    return float(np.linalg.norm(own_mm[:, None] - organs_mm, axis=2).min())
