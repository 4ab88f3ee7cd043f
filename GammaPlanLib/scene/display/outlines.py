"""The user's segments as outlines while a plan is shown: filled, the head and the brain would hide its dose."""

import json

from GammaPlanLib.scene.nodes.geometry import Node

_OWN_DISPLAY = "GammaPlan.ownDisplay"  # on the display node, so that it is saved with the scene
_AS_OUTLINES = {"Visibility2DFill": False, "Visibility2DOutline": True, "SliceIntersectionThickness": 2}


def show_as_outlines(segmentation: Node | None) -> None:
    """Only once, so the user can turn the fill on again."""
    display = segmentation.GetDisplayNode() if segmentation else None
    if display is None or display.GetAttribute(_OWN_DISPLAY):
        return
    own = {setting: getattr(display, f"Get{setting}")() for setting in _AS_OUTLINES}
    display.SetAttribute(_OWN_DISPLAY, json.dumps(own))
    for setting, value in _AS_OUTLINES.items():
        getattr(display, f"Set{setting}")(value)


def restore(segmentation: Node | None) -> None:
    """A setting that the user has changed meanwhile stays."""
    display = segmentation.GetDisplayNode() if segmentation else None
    if display is None or not display.GetAttribute(_OWN_DISPLAY):
        return
    own = json.loads(display.GetAttribute(_OWN_DISPLAY))
    display.RemoveAttribute(_OWN_DISPLAY)
    for setting, value in _AS_OUTLINES.items():
        if getattr(display, f"Get{setting}")() == value:
            getattr(display, f"Set{setting}")(own[setting])
