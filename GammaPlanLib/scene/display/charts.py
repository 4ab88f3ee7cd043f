"""Curves as Slicer's plot nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Literal

import numpy as np
import slicer.util
from numpy.typing import ArrayLike

from GammaPlanLib.anatomy.overlap import OverlapHistogram
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.figures import StructureDose
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.scene.nodes.geometry import Node, Scene
from GammaPlanLib.scene.nodes.new_segments import SPARE_COLOURS

DVH_AXES = ("Dose (Gy)", "Volume (%)")
_DOSE_STEPS = 1000
Style = Literal["solid", "dashed", "dotted", "points"]


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    table: Node  # x in its first column, y in its second
    colour: tuple[float, float, float] | None = None
    style: Style = "solid"


def add_chart(scene: Scene, title: str, axes: tuple[str, str], curves: Sequence[Curve]) -> Node:
    return fill_chart(scene.AddNewNodeByClass("vtkMRMLPlotChartNode", f"GammaPlan {title}"), title, axes, curves)


def fill_chart(chart: Node, title: str, axes: tuple[str, str], curves: Sequence[Curve]) -> Node:
    scene = chart.GetScene()
    chart.SetTitle(title[0].upper() + title[1:])
    chart.SetXAxisTitle(axes[0])
    chart.SetYAxisTitle(axes[1])
    chart.SetTitleFontSize(14)
    chart.SetAxisTitleFontSize(12)
    chart.SetLegendFontSize(11)
    for curve, spare in zip(curves, cycle(SPARE_COLOURS)):
        series = scene.AddNewNodeByClass("vtkMRMLPlotSeriesNode", curve.name)  # the legend shows this name
        series.SetAndObserveTableNodeID(curve.table.GetID())
        series.SetXColumnName(curve.table.GetColumnName(0))
        series.SetYColumnName(curve.table.GetColumnName(1))
        series.SetPlotType(series.PlotTypeScatter)
        series.SetMarkerStyle(series.MarkerStyleCircle if curve.style == "points" else series.MarkerStyleNone)
        broken = {"dashed": series.LineStyleDash, "dotted": series.LineStyleDot}
        series.SetLineStyle(broken.get(curve.style, series.LineStyleSolid))
        series.SetColor(*(curve.colour or spare))
        chart.AddAndObservePlotSeriesNodeID(series.GetID())
    return chart


def add_table(scene: Scene, name: str, axes: tuple[str, str], x: ArrayLike, y: ArrayLike) -> Node:
    table = scene.AddNewNodeByClass("vtkMRMLTableNode", f"GammaPlan {name}")
    slicer.util.updateTableFromArray(table, [np.array(x, float), np.array(y, float)], list(axes))
    return table


def planned_structures(case: Case) -> list[Structure]:
    """Targets and organs, each with a colour that is the same in every chart. A point has no volume to show."""
    drawn = [s for target in case.targets for s in (target.ptv, target.gtv) if s and not target.point_lps_mm]
    structures = dict.fromkeys((*drawn, *(organ.structure for organ in case.organs)))
    return [replace(s, colour=s.colour or spare) for s, spare in zip(structures, cycle(SPARE_COLOURS))]


def dvh_curves(scene: Scene, result: Result, other: str = "") -> list[Curve]:
    """Each structure as its goals are judged. With the name of an `other` plan, the curves are dashed and carry it."""
    rows = {row.name: row for row in result.evaluation.structures}
    judged = {organ.name: organ.judged.name for organ in result.case.organs}
    points = [point for goal in result.case.goals if goal.alpha_beta_gy is None and (point := goal.curve_point)]
    curves = []
    for structure in planned_structures(result.case):
        row = rows[judged.get(structure.name, structure.name)]
        parts: list[tuple[StructureDose | None, str, Style]] = [(row, other, "dashed" if other else "solid")]
        if structure.name in judged and row.summed and other:
            parts = [(row.summed, f"{other} + earlier", "dashed")]
        elif structure.name in judged and row.summed:
            parts = [(row.summed, "new + earlier", "solid"), (row, "new", "dotted"), (row.earlier, "earlier", "dashed")]
        for part, which, style in parts:
            if part and part.dvh is not None:
                name = f"{row.name} ({which})" if which else row.name
                name += ", the part inside the dose grid" if part.outside_percent else ""
                # The goals' own doses are among the curve's points, so the chart reads just as the verdict does.
                levels_gy = np.linspace(0, 1.01 * part.dvh.max_gy, _DOSE_STEPS)
                levels_gy = np.union1d(
                    levels_gy, [point.level_gy for point in points if point.level_gy < levels_gy[-1]]
                )
                table = add_table(scene, f"DVH of {name}", DVH_AXES, levels_gy, part.dvh.curve_percent(levels_gy))
                curves.append(Curve(name, table, structure.colour, style))
    return curves


def add_overlap_chart(scene: Scene, histograms: Sequence[OverlapHistogram]) -> Node:
    axes, curves = ("Distance from the target's surface (mm)", "Organ's volume within it (%)"), []
    for histogram in histograms:
        name = f"{histogram.organ}, overlapping {histogram.target_overlap_percent:.1f} % of {histogram.target}"
        title = f"overlap of {histogram.organ} and {histogram.target}"
        curves.append(Curve(name, add_table(scene, title, axes, histogram.distance_mm, histogram.volume_percent)))
    return add_chart(scene, "overlap volume histogram", axes, curves)
