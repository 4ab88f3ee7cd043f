"""Cases that GammaPlan itself brings into a scene: from the files that the command reads, and the demo."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.demo import demo_protocol, demo_structures
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.scene import views
from GammaPlanLib.scene.geometry import add_transform
from GammaPlanLib.scene.identity import remember_source
from GammaPlanLib.scene.new_segments import add_segmentation
from GammaPlanLib.scene.volumes import add_dose, add_volume
from GammaPlanLib.scene.workspace import Workspace

_DEMO_COLOURS = {"PTV": (1.0, 1.0, 1.0), "Brainstem": (0.0, 0.9, 0.9)}  # seen against the regions and the wash


def load_structures(workspace: Workspace, name: str, structure_set: StructureSet, *, afresh: bool = False) -> None:
    """Add the structures and their image to the scene, and choose them."""
    scene = workspace.scene
    node = add_segmentation(scene, scene.GenerateUniqueName(name), structure_set.structures)
    image = structure_set.image and add_volume(scene, scene.GenerateUniqueName(f"{name} image"), structure_set.image)
    remember_source(node, image, structure_set)
    workspace.open_case(node, afresh=afresh)
    workspace.choose("image", image)
    views.show_layers(scene, image, None)


def load_earlier(workspace: Workspace, treatments: Sequence[EarlierTreatment]) -> None:
    """In the place of those that the case has. Their doses and transforms become nodes."""
    workspace.store(earlier=())
    for treatment in treatments:
        label, source, matrix = treatment.label, treatment.source, treatment.to_present
        transform = matrix and add_transform(workspace.scene, f"{label} to the present", matrix)
        if isinstance(source, Volume):
            dose = add_dose(workspace.scene, label, source, None)
            dose.SetAndObserveTransformNodeID(transform.GetID() if transform else None)
            workspace.add_earlier(label, dose, treatment.weight, warnings=treatment.warnings)
        else:
            plan = replace(source, machine=treatment.machine)
            workspace.add_earlier(label, plan, treatment.weight, transform, warnings=treatment.warnings)


def load_demo(workspace: Workspace) -> None:
    """As a case of its own. The case that was in use keeps its settings and its plan."""
    structures, protocol = demo_structures(), demo_protocol()
    coloured = tuple(replace(s, colour=_DEMO_COLOURS.get(s.name, s.colour)) for s in structures.structures)
    load_structures(workspace, "Demo", StructureSet(coloured, _phantom(structures)), afresh=True)
    if image := workspace.chosen("image"):
        image.GetDisplayNode().AutoWindowLevelOff()
        image.GetDisplayNode().SetWindowLevelMinMax(0, 1300)
    workspace.protocol = protocol
    views.zoom_to(workspace.scene, structures.find(protocol.targets[0].ptv).solid.bounds_mm)


def _phantom(structures: StructureSet) -> Volume:
    """A grey head, so that the slice views have a background."""
    grid = Grid.around(structures.find("Skull").solid.bounds_mm, 1.0, 10.0)
    values = np.zeros(grid.shape, np.int16)
    for name, brightness in (("Skull", 300), ("Brainstem", 400), ("Left eye", 150), ("Right eye", 150), ("GTV", 600)):
        values[structures.find(name).solid.mask_on(grid)] = brightness
    return Volume(values, grid)
