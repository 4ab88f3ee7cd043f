"""Overlap volume histograms (Fig. 1), of the targets that overlap an organ."""

from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.overlap import overlap_histogram
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.report.drawing.chart import FULL_WIDTH, HALF_WIDTH, Axis, Chart
from GammaPlanLib.report.drawing.markup import Content, Html, join, note, tag
from GammaPlanLib.report.drawing.pens import legend, nth_pen
from GammaPlanLib.report.pictures.histograms import VOLUME_AXIS

MOST_CHARTS = 4


def overlapping_targets(result: Result) -> list[Target]:
    """The most overlapped first. An organ that is judged without the targets overlaps none."""
    shares = {figures.name: figures.overlap_percent for figures in result.evaluation.targets}
    overlapping = [target for target in result.case.targets if shares.get(target.name)]
    return sorted(overlapping, key=lambda target: -shares[target.name])


def overlap_histograms(case: Case, targets: list[Target]) -> Content:
    if not targets:
        return None
    width = FULL_WIDTH if len(targets) == 1 else HALF_WIDTH
    return join(
        tag("div", (_chart(t, case, width) for t in targets[:MOST_CHARTS]), class_="halves" if targets[1:] else None),
        note(
            "The share of each organ that lies within a distance of the target; inside it, distances are negative.",
            f" Shown for the {MOST_CHARTS} targets that overlap most." if len(targets) > MOST_CHARTS else None,
        ),
    )


def _chart(target: Target, case: Case, width: int) -> Html:
    histograms = [overlap_histogram(organ.judged, target.ptv) for organ in case.organs]
    low_mm = min(0, *(histogram.distance_mm[0] for histogram in histograms))
    high_mm = max(0, *(histogram.distance_mm[-1] for histogram in histograms))
    distance_axis = Axis.over("Distance from the target, mm", low_mm, high_mm, width // 50)
    chart = Chart(distance_axis, replace(VOLUME_AXIS, label="Organ volume, %"), width, 200)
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
