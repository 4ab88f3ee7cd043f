"""Colour tables, and the legends that name their colours in the views."""

from collections.abc import Sequence

import slicer

from GammaPlanLib.scene.nodes.geometry import Node, Scene


def add_colour_table(scene: Scene, name: str, colours: Sequence[tuple[str, Sequence[float]]]) -> Node:
    table = scene.AddNewNodeByClass("vtkMRMLColorTableNode", name)
    table.SetTypeToUser()
    table.SetNumberOfColors(len(colours))
    for index, (label, colour) in enumerate(colours):
        table.SetColor(index, label or str(index), *colour, 1.0)
    return table


def add_legend(display: Node, title: str, position: tuple[float, float], size: tuple[float, float]) -> Node | None:
    """None in a scene that has no legends, such as one without Slicer's Colors module."""
    if not display.GetScene().IsNodeClassRegistered("vtkMRMLColorLegendDisplayNode"):
        return None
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
