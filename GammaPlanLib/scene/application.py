"""The scene logic's calls into SlicerRT and the desktop application: all of them.

They cannot run where this project is tested. Each is checked against the source that its docstring names
(Slicer 5.12.3, SlicerRT df6ef69), and whoever calls them has a way to go on without.
"""

from collections.abc import Mapping, Sequence

import slicer

from GammaPlanLib.scene.geometry import Node, Scene
from GammaPlanLib.scene.isodoses import Level, show_as_lines


class SlicerRtError(RuntimeError):
    """SlicerRT reports failure by what it returns, and never raises."""


def has_slicer_rt() -> bool:
    modules = getattr(slicer, "modules", None)
    return hasattr(modules, "dosevolumehistogram") and hasattr(modules, "isodose")


def rt_dvh_tables(scene: Scene, dose: Node, segmentation: Node, ids: Mapping[str, str]) -> dict[str, Node]:
    """A table of dose and volume for each label in `ids`. See vtkSlicerDoseVolumeHistogramModuleLogic.cxx."""
    dvh = scene.AddNewNodeByClass("vtkMRMLDoseVolumeHistogramNode", "GammaPlan DVH")
    dvh.SetAndObserveDoseVolumeNode(dose)
    dvh.SetAndObserveSegmentationNode(segmentation)
    dvh.SetSelectedSegmentIDs(list(ids.values()))
    if error := slicer.modules.dosevolumehistogram.logic().ComputeDvh(dvh):
        raise SlicerRtError(error)
    metrics = dvh.GetMetricsTableNode()
    return {label: metrics.GetNodeReference(dvh.AssembleDvhNodeReference(id_)) for label, id_ in ids.items()}


def rt_isodoses(scene: Scene, dose: Node, levels: Sequence[Level]) -> None:
    """One model with every level. It restyles the dose's wash. See vtkSlicerIsodoseModuleLogic.cxx."""
    table = scene.AddNewNodeByClass("vtkMRMLColorTableNode", "GammaPlan isodose levels")
    table.SetTypeToUser()
    table.SetNumberOfColors(len(levels))
    for index, level in enumerate(levels):
        table.SetColor(index, f"{level.gy:g}", *level.colour, 1.0)  # a colour's name is its level
    isodose = scene.AddNewNodeByClass("vtkMRMLIsodoseNode", "GammaPlan isodoses")
    isodose.SetAndObserveDoseVolumeNode(dose)  # first, because the table is stored on the dose
    isodose.SetAndObserveColorTableNode(table)
    isodose.SetDoseUnits(slicer.vtkMRMLIsodoseNode.Gy)
    if not slicer.modules.isodose.logic().CreateIsodoseSurfaces(isodose):
        raise SlicerRtError("it made no isodose surface")
    model = isodose.GetIsosurfacesModelNode()
    show_as_lines(model)
    _colour_by_level(scene, model.GetDisplayNode(), levels)


def show_chart(chart: Node) -> None:
    """Switch to a layout with a plot view, if there is a window. See vtkSlicerPlotsLogic.cxx."""
    if hasattr(slicer, "app") and slicer.app.layoutManager() is not None:
        slicer.modules.plots.logic().ShowChartInLayout(chart)


def _colour_by_level(scene: Scene, display: Node, levels: Sequence[Level]) -> None:
    """SlicerRT spreads the colours evenly over the doses, which would give 95 and 100 % the colour of 110 %."""
    colours = scene.AddNewNodeByClass("vtkMRMLProceduralColorNode", "GammaPlan isodose colours")
    colours.SetType(colours.User)
    for level in levels:
        colours.GetColorTransferFunction().AddRGBPoint(level.gy, *level.colour)
    display.SetAndObserveColorNodeID(colours.GetID())
    display.SetScalarRangeFlag(display.UseColorNodeScalarRange)
