"""Volumes as a wash of colour over the image: the dose, the BED and the gamma index."""

import colorsys

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.scene.display.legends import add_colour_table, add_legend
from GammaPlanLib.scene.nodes import doses
from GammaPlanLib.scene.nodes.geometry import Node, Scene
from GammaPlanLib.scene.nodes.volumes import add_volume

WASH_FROM = 0.5  # of the lowest prescription: the dose grid is sure to hold all of that, so the wash has no cut edge
_BED_WASH_FROM = 0.1  # of the highest BED


def style_wash(scene: Scene, dose: Node, lowest_prescription_gy: float) -> None:
    low_gy = WASH_FROM * lowest_prescription_gy
    high_gy = max(dose.GetImageData().GetScalarRange()[1], lowest_prescription_gy)
    _wash(dose, _rainbow(scene), low_gy, high_gy, "Gy")


def style_like(dose: Node, other: Node, share: float = 1.0) -> None:
    """So that a colour stands for the same dose in both, or for a share of the other's."""
    theirs = other.GetDisplayNode()
    _colour(dose, theirs.GetColorNode(), share * theirs.GetWindowLevelMin(), share * theirs.GetWindowLevelMax())


def add_bed(scene: Scene, bed: Volume) -> Node:
    node, high_gy = add_volume(scene, "GammaPlan BED", bed), float(bed.values.max())
    _wash(node, _rainbow(scene), _BED_WASH_FROM * high_gy, high_gy, "BED (Gy)")
    return doses.holding(node, doses.BED)


def add_gamma_map(scene: Scene, gamma: Volume) -> Node:
    """Green where the index passes, and red where it fails. Voxels that are not judged hold -1, and are clear."""
    node = add_volume(scene, "GammaPlan gamma", Volume(np.nan_to_num(gamma.values, nan=-1.0), gamma.grid))
    shares = np.linspace(0, 1, 128)
    passing = [(0.1, 0.35 + 0.55 * share, 0.3) for share in shares]
    failing = [(1.0, 0.55 * (1 - share), 0.1) for share in shares]
    colours = add_colour_table(scene, "GammaPlan gamma colours", [("", colour) for colour in (*passing, *failing)])
    _wash(node, colours, 0.0, 2.0, "Gamma")
    node.GetDisplayNode().SetInterpolate(False)
    return doses.holding(node, doses.GAMMA)


def _wash(volume: Node, colours: Node, low: float, high: float, title: str) -> None:
    _colour(volume, colours, low, high)
    if legend := add_legend(volume.GetDisplayNode(), title, position=(0.96, 0.04), size=(0.1, 0.24)):
        legend.SetLabelFormat("%.1f")
        legend.SetNumberOfLabels(3)


def _colour(volume: Node, colours: Node | None, low: float, high: float) -> None:
    display = volume.GetDisplayNode()
    if colours is not None:
        display.SetAndObserveColorNodeID(colours.GetID())
    display.AutoWindowLevelOff()
    display.SetWindowLevelMinMax(low, high)
    display.AutoThresholdOff()
    display.SetThreshold(low, 100 * high)
    display.ApplyThresholdOn()


def _rainbow(scene: Scene) -> Node:
    hues = np.linspace(2 / 3, 0, 256)  # blue to red
    return add_colour_table(scene, "GammaPlan wash", [("", colorsys.hsv_to_rgb(hue, 1, 1)) for hue in hues])
