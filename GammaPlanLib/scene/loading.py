"""Cases that GammaPlan itself brings into a scene: from the files that the command reads, and the demo."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.demo import demo_protocol, demo_structures
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.scene.cases import earlier, shelf
from GammaPlanLib.scene.display import views
from GammaPlanLib.scene.nodes.doses import add_dose
from GammaPlanLib.scene.nodes.geometry import add_transform
from GammaPlanLib.scene.nodes.identity import remember_source
from GammaPlanLib.scene.nodes.new_segments import add_segmentation
from GammaPlanLib.scene.nodes.segments import ids_by_label
from GammaPlanLib.scene.nodes.volumes import add_volume
from GammaPlanLib.scene.workspace import Workspace

# To be seen against the regions and the wash, and not to be taken for isodoses.
_TARGET_COLOUR = (1.0, 1.0, 1.0)
_DEMO_COLOURS = {"Brainstem": (0.0, 0.9, 0.9), "Optic pathway": (1.0, 0.6, 0.1)}
_FILLING_THE_VIEWS = ("Skull", "Brain")  # their outlines would only frame a zoomed view


def load_structures(workspace: Workspace, name: str, structure_set: StructureSet, *, afresh: bool = False) -> None:
    """Add the structures and their image to the scene, and choose them."""
    scene = workspace.scene
    node = add_segmentation(scene, scene.GenerateUniqueName(name), structure_set.structures)
    image = structure_set.image and add_volume(scene, scene.GenerateUniqueName(f"{name} image"), structure_set.image)
    remember_source(node, image, structure_set)
    shelf.open_case(workspace, node, afresh=afresh)
    workspace.choose("image", image)


def load_earlier(workspace: Workspace, treatments: Sequence[EarlierTreatment]) -> None:
    """Beside those that the case has. One that it has already is replaced. Doses and transforms become nodes."""
    had = len(workspace.stored.earlier)
    for treatment in treatments:
        label, source, matrix = treatment.label, treatment.source, treatment.to_present
        known = [earlier.read(entry, workspace.parameters) for entry in workspace.stored.earlier]
        transform = matrix and add_transform(workspace.scene, f"{label} to the present", matrix)
        if isinstance(source, Volume):
            dose = add_dose(workspace.scene, label, source, None)
            dose.SetAndObserveTransformNodeID(transform.GetID() if transform else None)
            workspace.add_earlier(label, dose, treatment.weight, None, treatment.warnings, treatment.fractions)
        else:
            plan = replace(source, machine=treatment.machine)
            workspace.add_earlier(label, plan, treatment.weight, transform, warnings=treatment.warnings)
        digests = [one.record.sha256 for one in known]
        new = earlier.read(workspace.stored.earlier[-1], workspace.parameters).record.sha256
        if new in digests[:had]:
            workspace.remove_earlier(digests.index(new))
            had -= 1


def load_demo(workspace: Workspace, name: str = "tumour") -> None:
    """As a case of its own. The case that was in use keeps its settings and its plan."""
    structures, protocol = demo_structures(name), demo_protocol(name)
    colours = {target.ptv: _TARGET_COLOUR for target in protocol.targets} | _DEMO_COLOURS
    coloured = tuple(replace(s, colour=colours.get(s.name, s.colour)) for s in structures.structures)
    title = "Demo" if name == "tumour" else f"Demo {name}"
    load_structures(workspace, title, StructureSet(coloured, _phantom(structures, protocol)), afresh=True)
    workspace.protocol = protocol
    node, image = workspace.segmentation(), workspace.chosen("image")
    assert image is not None
    image.GetDisplayNode().AutoWindowLevelOff()
    image.GetDisplayNode().SetWindowLevelMinMax(0, 1100)
    for label, segment_id in ids_by_label(node).items():
        node.GetDisplayNode().SetSegmentVisibility(segment_id, label not in _FILLING_THE_VIEWS)
    views.zoom_to(workspace.scene, structures.find(protocol.targets[0].ptv).solid.bounds_mm)


def _phantom(structures: StructureSet, protocol: Protocol) -> Volume:
    """A grey head with bright lesions, so that the slice views have a background."""
    grid = Grid.around(structures.find("Skull").solid.bounds_mm, 1.0, 10.0)
    lesions = {target.gtv or target.ptv for target in protocol.targets}
    margins = {target.ptv for target in protocol.targets} - lesions
    values = np.zeros(grid.shape, np.int16)
    for structure in sorted(structures.structures, key=lambda structure: -structure.volume_cc):
        if structure.name not in margins:
            brightness = 600 if structure.name in lesions else 220 if structure.name in _FILLING_THE_VIEWS else 360
            values[structure.solid.mask_on(grid)] = brightness
    return Volume(ndimage.gaussian_filter(values, 0.7), grid)
