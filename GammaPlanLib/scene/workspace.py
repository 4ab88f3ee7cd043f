"""GammaPlan's part of one scene: the chosen nodes, the protocol, and what has been made from them."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import slicer

from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.anatomy.roles import guess_role
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.formats.text.protocol_file import protocol_from_dict, protocol_to_dict, read_protocol, write_protocol
from GammaPlanLib.physics.frame_transform import image_to_leksell
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.scene import draft, fingerprints
from GammaPlanLib.scene.geometry import Node, Scene, world_to_frame_lps
from GammaPlanLib.scene.identity import source_of
from GammaPlanLib.scene.own_nodes import OwnNodes
from GammaPlanLib.scene.points import read_isocentres
from GammaPlanLib.scene.segments import ids_by_label, names_of, read_segments, signature_of
from GammaPlanLib.scene.stored import Fingerprint, Signature, Stored, from_text, to_text
from GammaPlanLib.scene.volumes import image_signature, read_volume
from GammaPlanLib.support.errors import InputError

Choice = Literal["segmentation", "image", "frame", "isocentres", "compared"]
MODULE = "GammaPlan"
DERIVED_OUTLINE = "GammaPlan head outline"
_STORED = "stored"


class Workspace:
    """Holds nothing itself: all is in the scene's parameter node, so it is saved, loaded and closed with the scene."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    @property
    def parameters(self) -> Node:
        """The node that Slicer's `getParameterNode` would give."""
        node = self.scene.GetSingletonNode(MODULE, "vtkMRMLScriptedModuleNode")
        if node is None:
            node = slicer.vtkMRMLScriptedModuleNode()
            node.SetSingletonTag(MODULE)
            node.SetName(MODULE)
            node.SetAttribute("ModuleName", MODULE)
            node = self.scene.AddNode(node)
        return node

    @property
    def own(self) -> OwnNodes:
        return OwnNodes(self.scene, self.parameters)

    @property
    def stored(self) -> Stored:
        return from_text(self.parameters.GetParameter(_STORED))

    def store(self, **changes: Any) -> None:
        self.parameters.SetParameter(_STORED, to_text(replace(self.stored, **changes)))

    def chosen(self, choice: Choice) -> Node | None:
        return self.parameters.GetNodeReference(choice)

    def choose(self, choice: Choice, node: Node | None) -> None:
        """A new segmentation gets roles guessed from its names, unless it has all that the protocol names."""
        protocol, before = self.protocol, self.chosen(choice)
        self.parameters.SetNodeReferenceID(choice, node.GetID() if node else None)
        if choice == "segmentation" and node is not before:
            named = names_of(node)[1]
            needed = draft.names_in(protocol)
            if node is not None and not (needed and all(draft.label_for(name, named) for name in needed)):
                protocol = draft.with_guessed_roles(protocol, list(ids_by_label(node)))
            self.protocol = protocol

    @property
    def protocol(self) -> Protocol:
        """As the user has set it so far. It follows segments that have been renamed."""
        return draft.following(self.stored.protocol, dict(self.stored.labels), *names_of(self.chosen("segmentation")))

    @protocol.setter
    def protocol(self, protocol: Protocol) -> None:
        labels = tuple((id_, label) for label, id_ in ids_by_label(self.chosen("segmentation")).items())
        self.store(protocol=protocol, labels=labels)

    def rows(self) -> list[draft.Row]:
        return draft.rows_of(self.protocol, names_of(self.chosen("segmentation"))[1])

    def load_protocol(self, path: str | Path) -> None:
        self.protocol = protocol = read_protocol(path, ids_by_label(self.chosen("segmentation")))
        if protocol.image_to_leksell is not None:
            self.choose("frame", None)

    def save_protocol(self, path: str | Path) -> None:
        write_protocol(path, self.checked_protocol())

    def framed_protocol(self) -> Protocol:
        """With the matrix of the chosen frame transform."""
        frame = self.chosen("frame")
        if frame is None:
            return self.protocol
        matrix = image_to_leksell(world_to_frame_lps(frame, self.chosen("segmentation")))
        return replace(self.protocol, image_to_leksell=matrix)

    def checked_protocol(self) -> Protocol:
        protocol = self.framed_protocol()
        if not protocol.targets:
            raise InputError("There is no target. Give a segment the role PTV or GTV.")
        for target in protocol.targets:
            if target.prescription_gy == draft.NO_PRESCRIPTION:
                name = target.ptv if target.margin_mm is None else target.gtv
                raise InputError(f"'{name}' has no prescription. Enter it, in Gy over all fractions.")
        protocol_from_dict(protocol_to_dict(protocol))  # the command's checks
        return protocol

    def outline_node(self) -> Node | None:
        """The head outline that was derived from the image, while that image is chosen and has not moved."""
        node, image = self.own.find("outline"), self.chosen("image")
        if node is None or image is None or self.protocol.external or not ids_by_label(node):
            return None
        return node if fingerprints.alike(self.stored.outline_from, image_signature(image)) else None

    def user_isocentres(self) -> tuple[Isocentre, ...] | None:
        """The points, unless there is no list or it is just as GSP left it."""
        node = self.chosen("isocentres")
        if node is None or (node is self.own.find("isocentres") and self.edited_gsp_list() is None):
            return None
        return read_isocentres(node)

    def edited_gsp_list(self) -> Node | None:
        node = self.own.find("isocentres")
        positions_mm = tuple(point.position_lps_mm for point in read_isocentres(node)) if node else ()
        return None if fingerprints.alike(positions_mm, self.stored.placed_mm) else node

    def fingerprint(self) -> Fingerprint:
        protocol, node = self.framed_protocol(), self.segmentation()
        ids, named = ids_by_label(node), names_of(node)[1]
        used = {draft.label_for(name, named) for name in draft.names_in(protocol)}
        if protocol.external is None:
            used |= {named.label(s) for s in named.structures if guess_role(s.name) == "outline"}
        segments = [signature_of(node, ids[label], label) for label in sorted(ids) if label in used]
        positions_mm = tuple(point.position_lps_mm for point in self.user_isocentres() or ())
        return Fingerprint(protocol, (*segments, *self.outline_signature()), positions_mm, default_machine().checksum)

    def outline_signature(self) -> tuple[Signature, ...]:
        node = self.outline_node()
        return (signature_of(node, names_of(node)[0][0], DERIVED_OUTLINE),) if node else ()

    def segmentation(self) -> Node:
        if (node := self.chosen("segmentation")) is None:
            raise InputError("No segmentation is chosen. Load or draw one, or load the demo case.")
        return node

    def case_inputs(self) -> tuple[StructureSet, Protocol]:
        """A copy of the scene's anatomy, and the protocol for it."""
        node, protocol, image_node = self.segmentation(), self.checked_protocol(), self.chosen("image")
        image = read_volume(image_node) if image_node else None
        structures = read_segments(node, float(image.grid.spacing_mm[0]) if image else None)
        if outline := self.outline_node():
            number = max((structure.number for structure in structures), default=0) + 1
            structures += (replace(read_segments(outline)[0], number=number),)
            protocol = replace(protocol, external=StructureSet(structures).label(structures[-1]))
        return replace(source_of(node, image_node), structures=structures, image=image), protocol
