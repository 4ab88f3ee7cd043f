"""The colour wash, the isodose surfaces (Fig. 5), and the legend that names their doses."""

import colorsys
from collections.abc import Sequence

import numpy as np
import slicer
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonTransforms import vtkTransform
from vtkmodules.vtkFiltersCore import vtkFlyingEdges3D
from vtkmodules.vtkFiltersGeneral import vtkTransformFilter

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.evaluation.isodose_levels import Level
from GammaPlanLib.scene.display import slicer_rt
from GammaPlanLib.scene.nodes.geometry import Node, Scene, matrix_from
from GammaPlanLib.scene.nodes.own_nodes import with_role
from GammaPlanLib.scene.nodes.volumes import add_volume

WASH_FROM = 0.5  # of the lowest prescription: the dose grid is sure to hold all of that, so the wash has no cut edge
_BED_WASH_FROM = 0.1  # of the highest BED
_LEVEL_NUMBER = "level"
_LEGEND_ROW, _LEGEND_LETTER = 0.05, 0.026  # shares of the view. Slicer scales a legend's text to fill its box


def add_isodoses(scene: Scene, dose: Node, levels: Sequence[Level]) -> None:
    """Of the levels that the dose reaches. SlicerRT makes the surfaces where it can; they are the same either way."""
    reached = [level for level in levels if level.gy < dose.GetImageData().GetScalarRange()[1]]
    if reached:
        model, _ = slicer_rt.attempt(scene, lambda: slicer_rt.isodose_model(scene, dose, reached))
        model = model or _own_model(scene, dose, reached)
        model.SetName("GammaPlan isodoses")
        _show_as_lines(scene, with_role(model, "isodoses"), reached)


def style_wash(scene: Scene, dose: Node, lowest_prescription_gy: float) -> None:
    low_gy = WASH_FROM * lowest_prescription_gy
    high_gy = max(dose.GetImageData().GetScalarRange()[1], lowest_prescription_gy)
    _wash(dose, _rainbow(scene), low_gy, high_gy, "Gy")


def add_bed(scene: Scene, bed: Volume) -> Node:
    """Not marked as a dose, so that it cannot be taken for a physical one."""
    node, high_gy = add_volume(scene, "GammaPlan BED", bed), float(bed.values.max())
    _wash(node, _rainbow(scene), _BED_WASH_FROM * high_gy, high_gy, "BED (Gy)")
    return node


def add_gamma_map(scene: Scene, gamma: Volume) -> Node:
    """Green where the index passes, and red where it fails. Voxels that are not judged hold -1, and are clear."""
    node = add_volume(scene, "GammaPlan gamma", Volume(np.nan_to_num(gamma.values, nan=-1.0), gamma.grid))
    shares = np.linspace(0, 1, 128)
    passing, failing = ([(0.1, 0.35 + 0.55 * s, 0.3) for s in shares], [(1.0, 0.55 * (1 - s), 0.1) for s in shares])
    colours = _colour_table(scene, "GammaPlan gamma colours", [("", colour) for colour in (*passing, *failing)])
    _wash(node, colours, 0.0, 2.0, "Gamma").SetInterpolate(False)
    return node


def _wash(volume: Node, colours: Node, low: float, high: float, title: str) -> Node:
    display = volume.GetDisplayNode()
    display.SetAndObserveColorNodeID(colours.GetID())
    display.AutoWindowLevelOff()
    display.SetWindowLevelMinMax(low, high)
    display.AutoThresholdOff()
    display.SetThreshold(low, 2 * high)
    display.ApplyThresholdOn()
    legend = _legend(display, title, position=(0.96, 0.04), size=(0.1, 0.24))
    legend.SetLabelFormat("%.1f")
    legend.SetNumberOfLabels(3)
    return display


def _own_model(scene: Scene, dose: Node, levels: Sequence[Level]) -> Node:
    """As SlicerRT makes it: all levels in one model, each point with its dose."""
    surfaces, placed, ijk_to_ras = vtkFlyingEdges3D(), vtkTransformFilter(), vtkTransform()
    surfaces.SetInputData(dose.GetImageData())
    for index, level in enumerate(levels):
        surfaces.SetValue(index, level.gy)
    ijk_to_ras.SetMatrix(matrix_from(dose.GetIJKToRASMatrix).ravel().tolist())
    placed.SetInputConnection(surfaces.GetOutputPort())
    placed.SetTransform(ijk_to_ras)
    placed.Update()
    placed.GetOutput().GetPointData().GetScalars().SetName(slicer_rt.ISODOSE_SCALARS)
    model = scene.AddNewNodeByClass("vtkMRMLModelNode")
    model.SetAndObservePolyData(placed.GetOutput())
    model.CreateDefaultDisplayNodes()
    return model


def _show_as_lines(scene: Scene, model: Node, levels: Sequence[Level]) -> None:
    """Coloured by the level's number: colours that are spread over the doses would give near levels the same one."""
    point_data = model.GetPolyData().GetPointData()
    dose_gy = vtk_to_numpy(point_data.GetArray(slicer_rt.ISODOSE_SCALARS))
    nearest = np.abs(dose_gy[:, None] - [level.gy for level in levels]).argmin(axis=1)
    numbers = numpy_to_vtk(nearest.astype(np.float32), deep=True)
    numbers.SetName(_LEVEL_NUMBER)
    point_data.AddArray(numbers)
    named = [(f"{level.gy:.4g} Gy", level.colour) for level in levels]
    colours = _colour_table(scene, "GammaPlan isodose colours", named)
    display = model.GetDisplayNode()
    display.SetActiveScalarName(_LEVEL_NUMBER)
    display.SetAndObserveColorNodeID(colours.GetID())
    display.SetScalarRangeFlag(display.UseManualScalarRange)
    display.SetScalarRange(-0.5, len(levels) - 0.5)
    display.SetScalarVisibility(True)
    display.SetVisibility2D(True)
    display.SetSliceIntersectionThickness(2)
    display.SetOpacity(0.25)  # in 3D, the target is seen through them
    display.SetBackfaceCulling(False)
    size = (_LEGEND_LETTER * max(len(name) for name, _ in named), _LEGEND_ROW * (len(levels) + 1))
    legend = _legend(display, "Lines", position=(0.02, 0.04), size=size)
    legend.SetUseColorNamesForLabels(True)
    legend.SetMaxNumberOfColors(len(levels))
    legend.SetLabelFormat(legend.GetDefaultTextLabelFormat())


def _rainbow(scene: Scene) -> Node:
    hues = np.linspace(2 / 3, 0, 256)  # blue to red
    return _colour_table(scene, "GammaPlan wash", [("", colorsys.hsv_to_rgb(hue, 1, 1)) for hue in hues])


def _colour_table(scene: Scene, name: str, colours: Sequence[tuple[str, Sequence[float]]]) -> Node:
    table = scene.AddNewNodeByClass("vtkMRMLColorTableNode", name)
    table.SetTypeToUser()
    table.SetNumberOfColors(len(colours))
    for index, (label, colour) in enumerate(colours):
        table.SetColor(index, label or str(index), *colour, 1.0)
    return table


def _legend(display: Node, title: str, position: tuple[float, float], size: tuple[float, float]) -> Node:
    legend = slicer.vtkSlicerColorLogic.AddDefaultColorLegendDisplayNode(display)
    legend.SetTitleText(title)
    legend.SetPosition(*position)
    legend.SetSize(*size)
    for text in (legend.GetTitleTextProperty(), legend.GetLabelTextProperty()):
        text.SetFontFamilyToArial()
        text.SetItalic(False)
        text.SetBold(False)
        text.SetShadow(True)
    return legend
