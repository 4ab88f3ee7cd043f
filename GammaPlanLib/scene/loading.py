"""Cases that GammaPlan itself brings into a scene: from the files that the command reads, and the demo."""

from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.demo import demo_protocol, demo_structures
from GammaPlanLib.scene.geometry import jump_slices
from GammaPlanLib.scene.identity import remember_source
from GammaPlanLib.scene.isodoses import show_in_slices
from GammaPlanLib.scene.new_segments import add_segmentation
from GammaPlanLib.scene.volumes import add_volume
from GammaPlanLib.scene.workspace import Workspace

_DEMO_COLOURS = {"PTV": (1.0, 1.0, 1.0), "Brainstem": (0.0, 0.9, 0.9)}  # seen against the regions and the wash


def load_structures(workspace: Workspace, name: str, structure_set: StructureSet) -> None:
    """Add the structures and their image to the scene, and choose them."""
    scene = workspace.scene
    node = add_segmentation(scene, scene.GenerateUniqueName(name), structure_set.structures)
    remember_source(node, structure_set)
    image = structure_set.image and add_volume(scene, scene.GenerateUniqueName(f"{name} image"), structure_set.image)
    workspace.choose("segmentation", node)
    workspace.choose("image", image)
    workspace.choose("frame", None)
    workspace.choose("isocentres", None)
    show_in_slices(scene, image)


def load_demo(workspace: Workspace) -> None:
    structures, protocol = demo_structures(), demo_protocol()
    coloured = tuple(replace(s, colour=_DEMO_COLOURS.get(s.name, s.colour)) for s in structures.structures)
    load_structures(workspace, "Demo", StructureSet(coloured, _phantom(structures)))
    if image := workspace.chosen("image"):
        image.GetDisplayNode().AutoWindowLevelOff()
        image.GetDisplayNode().SetWindowLevelMinMax(0, 1300)
    workspace.protocol = protocol
    jump_slices(workspace.scene, structures.find(protocol.targets[0].ptv).solid.bounds_mm.mean(axis=0))


def _phantom(structures: StructureSet) -> Volume:
    """A grey head, so that the slice views have a background."""
    grid = Grid.around(structures.find("Skull").solid.bounds_mm, 1.0, 10.0)
    values = np.zeros(grid.shape, np.int16)
    for name, brightness in (("Skull", 300), ("Brainstem", 400), ("Left eye", 150), ("Right eye", 150), ("GTV", 600)):
        values[structures.find(name).solid.mask_on(grid)] = brightness
    return Volume(values, grid)
