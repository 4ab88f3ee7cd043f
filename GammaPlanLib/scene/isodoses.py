"""The colour wash, and the module's own isodose surfaces (Fig. 5)."""

import colorsys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from vtkmodules.vtkCommonTransforms import vtkTransform
from vtkmodules.vtkFiltersCore import vtkFlyingEdges3D
from vtkmodules.vtkFiltersGeneral import vtkTransformFilter

from GammaPlanLib.case.case import Case
from GammaPlanLib.scene.geometry import Node, Scene, matrix_from, nodes_of
from GammaPlanLib.scene.own_nodes import with_role

COLOUR_BY_PERCENT = {50: (0.25, 0.6, 1.0), 95: (0.3, 1.0, 0.3), 100: (1.0, 1.0, 0.0), 110: (1.0, 0.3, 1.0)}
WASH_FROM = 0.5  # of the lowest prescription: the dose grid is sure to hold all of that, so the wash has no cut edge
WASH_OPACITY = 0.4


@dataclass(frozen=True, order=True)
class Level:
    gy: float
    percent: int

    @property
    def colour(self) -> tuple[float, float, float]:
        return COLOUR_BY_PERCENT[self.percent]


def levels_of(case: Case, max_gy: float) -> list[Level]:
    """The levels of each prescription that the dose reaches, ascending."""
    percents = {
        round(t.prescription_gy * percent / 100, 6): percent for t in case.targets for percent in COLOUR_BY_PERCENT
    }
    return sorted(Level(gy, percent) for gy, percent in percents.items() if gy < max_gy)


def add_isodoses(scene: Scene, dose: Node, levels: Sequence[Level]) -> None:
    ijk_to_ras = vtkTransform()
    ijk_to_ras.SetMatrix(matrix_from(dose.GetIJKToRASMatrix).ravel().tolist())
    for level in levels:
        surface, placed = vtkFlyingEdges3D(), vtkTransformFilter()
        surface.SetInputData(dose.GetImageData())
        surface.SetValue(0, level.gy)
        surface.ComputeScalarsOff()
        placed.SetInputConnection(surface.GetOutputPort())
        placed.SetTransform(ijk_to_ras)
        placed.Update()
        model = scene.AddNewNodeByClass("vtkMRMLModelNode", f"GammaPlan isodose {level.percent} % ({level.gy:g} Gy)")
        model.SetAndObservePolyData(placed.GetOutput())
        model.CreateDefaultDisplayNodes()
        model.GetDisplayNode().SetColor(*level.colour)
        show_as_lines(model)


def show_as_lines(model: Node) -> None:
    """Lines in the slice views, and surfaces in 3D through which the target is seen."""
    display = with_role(model, "isodose").GetDisplayNode()
    display.SetVisibility2D(True)
    display.SetSliceIntersectionThickness(2)
    display.SetOpacity(0.25)
    display.SetBackfaceCulling(False)


def style_wash(scene: Scene, dose: Node, case: Case) -> None:
    low_gy = WASH_FROM * min(target.prescription_gy for target in case.targets)
    high_gy = max(dose.GetImageData().GetScalarRange()[1], *(target.prescription_gy for target in case.targets))
    colours = scene.AddNewNodeByClass("vtkMRMLColorTableNode", "GammaPlan wash")
    colours.SetTypeToUser()
    colours.SetNumberOfColors(256)
    for index, hue in enumerate(np.linspace(2 / 3, 0, 256)):  # blue to red
        colours.SetColor(index, str(index), *colorsys.hsv_to_rgb(hue, 1, 1), 1.0)
    display = dose.GetDisplayNode()
    display.SetAndObserveColorNodeID(colours.GetID())
    display.AutoWindowLevelOff()
    display.SetWindowLevelMinMax(low_gy, high_gy)
    display.AutoThresholdOff()
    display.SetThreshold(low_gy, 2 * high_gy)
    display.ApplyThresholdOn()


def show_in_slices(scene: Scene, image: Node | None, dose: Node | None = None) -> None:
    for view in nodes_of(scene, "vtkMRMLSliceCompositeNode"):
        if image is not None:
            view.SetBackgroundVolumeID(image.GetID())
        if dose is not None:
            view.SetForegroundVolumeID(dose.GetID())
            view.SetForegroundOpacity(WASH_OPACITY)
