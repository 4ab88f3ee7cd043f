"""What the slice views show, and where they look."""

from collections.abc import Sequence

import numpy as np
import slicer
from numpy.typing import ArrayLike

from GammaPlanLib.scene.nodes.geometry import Node, Scene, flipped, nodes_of
from GammaPlanLib.support.arrays import Floats

WASH_OPACITY = 0.3
_FIELD_PER_TARGET_WIDTH = 2.2  # holds the half-prescription isodose, and leaves room for the legend
_LEAST_FIELD_MM = 30.0


def show_layers(scene: Scene, image: Node | None, dose: Node | None) -> None:
    for view in nodes_of(scene, "vtkMRMLSliceCompositeNode"):
        if image is not None:
            view.SetBackgroundVolumeID(image.GetID())
        if dose is not None:
            view.SetForegroundVolumeID(dose.GetID())
            view.SetForegroundOpacity(WASH_OPACITY)
    _update_legends(scene)


def hide(scene: Scene, nodes: Sequence[Node]) -> None:
    """Take these volumes and charts out of the views."""
    ids = {node.GetID() for node in nodes if node is not None}
    for view in nodes_of(scene, "vtkMRMLSliceCompositeNode"):
        if view.GetBackgroundVolumeID() in ids:
            view.SetBackgroundVolumeID(None)
        if view.GetForegroundVolumeID() in ids:
            view.SetForegroundVolumeID(None)
    for view in nodes_of(scene, "vtkMRMLPlotViewNode"):
        if view.GetPlotChartNodeID() in ids:
            view.SetPlotChartNodeID(None)
    _update_legends(scene)


def swap(scene: Scene, old_id: str | None, new: Node | None) -> None:
    """Wherever a view shows a wash, let it show another."""
    new_id = new.GetID() if new else None
    for view in nodes_of(scene, "vtkMRMLSliceCompositeNode"):
        if old_id and view.GetForegroundVolumeID() == old_id:
            view.SetForegroundVolumeID(new_id)
    _update_legends(scene)


def show_in_plot_views(scene: Scene, chart: Node | None) -> None:
    """In those that have lost their chart. The layout stays as it is."""
    for view in nodes_of(scene, "vtkMRMLPlotViewNode"):
        if chart and view.GetPlotChartNode() is None:
            view.SetPlotChartNodeID(chart.GetID())


def _update_legends(scene: Scene) -> None:
    """By itself, a volume's legend follows only those changes of layer that are made with the mouse."""
    for legend in nodes_of(scene, "vtkMRMLColorLegendDisplayNode"):
        legend.Modified()


def jump_to(scene: Scene, position_lps_mm: ArrayLike) -> None:
    slicer.vtkMRMLSliceNode.JumpAllSlices(scene, *flipped(position_lps_mm), slicer.vtkMRMLSliceNode.CenteredJumpSlice)


def zoom_to(scene: Scene, bounds_lps_mm: Floats) -> None:
    """Centre each slice view on a box, and fit its shorter side to the box's surroundings."""
    field_mm = max(_LEAST_FIELD_MM, _FIELD_PER_TARGET_WIDTH * float(np.ptp(bounds_lps_mm, axis=0).max()))
    for view in nodes_of(scene, "vtkMRMLSliceNode"):
        width_mm, height_mm, depth_mm = view.GetFieldOfView()
        scale = field_mm / min(width_mm, height_mm)
        view.SetFieldOfView(scale * width_mm, scale * height_mm, depth_mm)
        view.SetXYZOrigin(0, 0, 0)  # undoes the user's panning
    jump_to(scene, np.mean(bounds_lps_mm, axis=0))
