"""SlicerRT's DVH of the dose volume, and what it says of each goal. The verdict never rests on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import slicer.util

from GammaPlanLib.case.case import Case
from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.case.metrics import DoseMetric
from GammaPlanLib.scene.display import charts, slicer_rt
from GammaPlanLib.scene.nodes.geometry import Node, Scene
from GammaPlanLib.scene.nodes.own_nodes import with_role
from GammaPlanLib.scene.nodes.segments import ids_by_label
from GammaPlanLib.support.arrays import Floats

TITLE = "second opinion: SlicerRT's DVH of the dose grid"


@dataclass(frozen=True, eq=False)
class TabledHistogram:
    """SlicerRT's table, as the histogram that a metric reads."""

    volume_mm3: float
    min_gy: float
    max_gy: float
    mean_gy: float
    dose_gy: Floats
    percent: Floats

    @classmethod
    def of(cls, table: slicer_rt.DvhTable) -> "TabledHistogram":
        dose_gy, percent = (slicer.util.arrayFromTableColumn(table.node, name) for name in ("Dose", "Volume"))
        return cls(1000 * table.volume_cc, table.min_gy, table.max_gy, table.mean_gy, dose_gy, percent)

    def percent_at(self, dose_gy: float) -> float:
        return float(np.interp(dose_gy, self.dose_gy, self.percent, right=0.0))

    def dose_to_mm3(self, volume_mm3: float) -> float:
        covering = self.percent >= min(100.0, 100 * volume_mm3 / self.volume_mm3)
        return min(float(self.dose_gy[covering].max()), self.max_gy)


def add_second_opinion(scene: Scene, case: Case, dose: Node, segmentations: Sequence[Node]) -> tuple[float | None, ...]:
    """Adds SlicerRT's tables and chart, and returns its figure for each goal. `segmentations` hold the structures."""
    # SlicerRT crops a structure to the dose grid in silence; these are the ones that the grid is sure to hold.
    structures = charts.planned_structures(case)
    tables: dict[str, slicer_rt.DvhTable] = {}
    empty_charts = {}
    for node in segmentations:
        ids = ids_by_label(node)
        if wanted := {s.name: ids[s.name] for s in structures if s.name in ids and s.name not in tables}:
            found, empty_charts[node] = slicer_rt.dvh_tables(scene, dose, node, wanted)
            tables |= found
    if missing := [s.name for s in structures if s.name not in tables]:
        raise slicer_rt.SlicerRtError(f"'{missing[0]}' is no longer in the scene as it was planned")
    curves = [charts.Curve(s.name, tables[s.name].node, s.colour) for s in structures]
    for node, chart in empty_charts.items():  # SlicerRT would make a deleted one anew, so each is filled
        chart.SetName(f"SlicerRT DVH chart of {node.GetName()}")
        charts.fill_chart(with_role(chart, "second opinion"), TITLE, charts.DVH_AXES, curves)
    histograms = {id(s.shape): TabledHistogram.of(tables[s.name]) for s in structures}
    return tuple(_figure(goal, histograms, bool(case.earlier)) for goal in case.goals)


def _figure(goal: Goal, histograms: Mapping[int, TabledHistogram], after_earlier: bool) -> float | None:
    """None for a goal that is not on one whole structure in this dose alone."""
    comparable = goal.scope is Scope.TARGET or (goal.scope is Scope.ORGAN and not after_earlier)
    histogram = histograms.get(id(goal.shape))
    if comparable and histogram and isinstance(goal.metric, DoseMetric):
        return goal.metric.of(histogram)
    return None
