"""All calls into SlicerRT. Each is checked against the source that its docstring names, at df6ef69."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import slicer

from GammaPlanLib.evaluation.isodose_levels import Level
from GammaPlanLib.scene.nodes.geometry import Node, Scene
from GammaPlanLib.scene.nodes.own_nodes import added_since, node_ids, remove

ISODOSE_SCALARS = "isolevels"
_VOLUME_CC, _MEAN_GY, _MIN_GY, _MAX_GY = 3, 4, 5, 6  # columns of the metrics; titles are translated
_BINS = 4000  # up to the hottest dose; SlicerRT's own bins are 0.2 Gy wide
_FINEST_MM = 0.15
_MOST_SAMPLES = 40e6  # it samples the whole dose grid, on the thread that draws the window
Made = TypeVar("Made")


class SlicerRtError(RuntimeError):
    """SlicerRT reports failure by what it returns, and never raises."""


@dataclass(frozen=True, eq=False)
class DvhTable:
    node: Node  # columns "Dose" (Gy) and "Volume" (%)
    volume_cc: float
    mean_gy: float
    min_gy: float
    max_gy: float


def is_installed() -> bool:
    modules = getattr(slicer, "modules", None)
    return hasattr(modules, "dosevolumehistogram") and hasattr(modules, "isodose")


def attempt(scene: Scene, make: Callable[[], Made]) -> tuple[Made | None, str]:
    """What SlicerRT has made, or else why it has not. A failure leaves no node behind."""
    if not is_installed():
        return None, "SlicerRT is not installed"
    before = node_ids(scene)
    try:
        return make(), ""
    except Exception as error:  # whatever goes wrong in another extension, the user still gets the plan
        logging.exception("SlicerRT could not show GammaPlan's dose")
        remove(scene, added_since(scene, before))
        return None, f"SlicerRT failed ({error})"


def dvh_tables(
    scene: Scene, dose: Node, segmentation: Node, ids: Mapping[str, str]
) -> tuple[dict[str, DvhTable], Node]:
    """A table for each label in `ids`, and the empty chart that comes with them.

    See vtkSlicerDoseVolumeHistogramModuleLogic.cxx.
    """
    dvh = scene.AddNewNodeByClass("vtkMRMLDoseVolumeHistogramNode", f"SlicerRT DVH of {segmentation.GetName()}")
    dvh.SetAndObserveDoseVolumeNode(dose)
    dvh.SetAndObserveSegmentationNode(segmentation)
    dvh.SetSelectedSegmentIDs(list(ids.values()))
    with _sampling_finely(slicer.modules.dosevolumehistogram.logic(), dose) as logic:
        if error := logic.ComputeDvh(dvh):
            raise SlicerRtError(error)
    metrics, tables = dvh.GetMetricsTableNode(), {}
    metrics.SetName(f"SlicerRT metrics of {segmentation.GetName()}")
    for row, (label, segment_id) in enumerate(ids.items()):  # it adds a row for each, in the order given
        node = metrics.GetNodeReference(dvh.AssembleDvhNodeReference(segment_id))
        node.SetName(f"SlicerRT DVH of {label}")
        figures = (metrics.GetTable().GetValue(row, column) for column in (_VOLUME_CC, _MEAN_GY, _MIN_GY, _MAX_GY))
        tables[label] = DvhTable(node, *(figure.ToDouble() for figure in figures))
    return tables, dvh.GetChartNode()


@contextmanager
def _sampling_finely(logic: Node, dose: Node) -> Iterator[Node]:
    """The logic is shared with SlicerRT's own module, so its settings are put back."""
    start_gy, step_gy, factor = (
        logic.GetStartValue(),
        logic.GetStepSize(),
        logic.GetDefaultDoseVolumeOversamplingFactor(),
    )
    image = dose.GetImageData()
    bin_gy = max(image.GetScalarRange()[1], 1.0) / _BINS
    affordable = (_MOST_SAMPLES / image.GetNumberOfPoints()) ** (1 / 3)
    try:
        logic.SetStartValue(bin_gy)
        logic.SetStepSize(bin_gy)
        logic.SetDefaultDoseVolumeOversamplingFactor(max(2, int(min(affordable, min(dose.GetSpacing()) / _FINEST_MM))))
        yield logic
    finally:
        logic.SetStartValue(start_gy)
        logic.SetStepSize(step_gy)
        logic.SetDefaultDoseVolumeOversamplingFactor(factor)


def isodose_model(scene: Scene, dose: Node, levels: Sequence[Level]) -> Node:
    """One model with every level. See vtkSlicerIsodoseModuleLogic.cxx."""
    table = scene.AddNewNodeByClass("vtkMRMLColorTableNode", "GammaPlan isodose levels")
    table.SetTypeToUser()
    table.SetNumberOfColors(len(levels))
    for index, level in enumerate(levels):
        table.SetColor(index, f"{level.gy:g}", *level.colour, 1.0)  # a colour's name is its level
    isodose = scene.AddNewNodeByClass("vtkMRMLIsodoseNode", "GammaPlan isodose settings")
    isodose.SetAndObserveDoseVolumeNode(dose)  # first, because the table is stored on the dose
    isodose.SetAndObserveColorTableNode(table)
    isodose.SetDoseUnits(slicer.vtkMRMLIsodoseNode.Gy)
    with _keeping_the_wash(dose.GetDisplayNode()):
        if not slicer.modules.isodose.logic().CreateIsodoseSurfaces(isodose):
            raise SlicerRtError("it made no isodose surface")
    return isodose.GetIsosurfacesModelNode()


@contextmanager
def _keeping_the_wash(display: Node) -> Iterator[None]:
    """SlicerRT gives the dose the colours, the window and the threshold of the isodoses."""
    colours, window = display.GetColorNodeID(), (display.GetWindowLevelMin(), display.GetWindowLevelMax())
    threshold = (display.GetLowerThreshold(), display.GetUpperThreshold())
    try:
        yield
    finally:
        display.SetAndObserveColorNodeID(colours)
        display.SetWindowLevelMinMax(*window)
        display.SetThreshold(*threshold)
