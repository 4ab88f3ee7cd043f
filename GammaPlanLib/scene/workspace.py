"""GammaPlan's part of one scene: the case in use, read as the library's structures and protocol."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from GammaPlanLib.anatomy.head import find_outline
from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.anatomy.roles import guess_role
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.protocol import Protocol, check_complete
from GammaPlanLib.formats.text.protocol_file import read_protocol, write_protocol
from GammaPlanLib.physics.frame_transform import image_to_leksell
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.scene.cases import earlier, shelf
from GammaPlanLib.scene.cases.case_in_use import CaseInUse
from GammaPlanLib.scene.cases.choices import Choice
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.scene.nodes.geometry import Node, world_to_frame_lps
from GammaPlanLib.scene.nodes.identity import source_of
from GammaPlanLib.scene.nodes.points import read_isocentres
from GammaPlanLib.scene.nodes.segments import ids_by_label, names_of, read_segments, signature_of, signatures_of
from GammaPlanLib.scene.nodes.signature import Signature
from GammaPlanLib.scene.nodes.volumes import image_signature, read_volume
from GammaPlanLib.scene.storage import fingerprints
from GammaPlanLib.scene.storage.stored import Earlier, Fingerprint
from GammaPlanLib.support.errors import InputError

DERIVED_OUTLINE = "GammaPlan head outline"


class Workspace(CaseInUse):
    def choose(self, choice: Choice, node: Node | None) -> None:
        """A segmentation brings its own protocol, inputs and plan. Nothing passes to it from another."""
        if choice == "segmentation":
            shelf.open_case(self, node)
            self.note_decided(choice)
        else:
            self.refer_to(choice, node)

    def rows(self) -> list[draft.Row]:
        return draft.rows_of(self.protocol, names_of(self.chosen("segmentation"))[1])

    def load_protocol(self, path: str | Path) -> None:
        protocol = read_protocol(path, ids_by_label(self.chosen("segmentation")))
        if self.chosen("segmentation") is None:
            shelf.open_case(self, None)  # what is left of a deleted segmentation's case is put away
        self.adopt(protocol)

    def adopt(self, protocol: Protocol) -> None:
        """A whole protocol from elsewhere. Its own frame and target points take the place of the chosen nodes."""
        self.choose("target points", None)
        self.protocol = protocol
        if protocol.image_to_leksell is not None:
            self.choose("frame", None)

    def add_earlier(
        self,
        label: str,
        source: Node,
        weight: float = 1.0,
        transform: Node | None = None,
        warnings: Sequence[str] = (),
        fractions: int | None = None,
    ) -> None:
        """`source` is a dose volume, which counts where it lies in the scene, or a Plan, which `transform` moves."""
        entries, plan = self.stored.earlier, source if isinstance(source, Plan) else None
        if plan is None and transform not in (None, source.GetParentTransformNode()):
            raise InputError(
                f"The transform '{transform.GetName()}' moves only an earlier plan. A dose counts where the views "
                f"show it, so put '{source.GetName()}' under that transform in the Data module."
            )
        key = max((entry.key for entry in entries), default=0) + 1
        entry = Earlier(key, label, weight, plan, bool(plan and transform), tuple(warnings), fractions=fractions)
        node: Node = transform if plan else source
        self.parameters.SetNodeReferenceID(earlier.role_of(entry), node.GetID() if node else None)
        try:
            entry = earlier.added(entry, self.parameters)
        except InputError:
            self.parameters.RemoveNodeReferenceIDs(earlier.role_of(entry))
            raise
        self.store(earlier=(*entries, entry))

    def remove_earlier(self, index: int) -> None:
        entries = list(self.stored.earlier)
        self.parameters.RemoveNodeReferenceIDs(earlier.role_of(entries.pop(index)))
        self.store(earlier=tuple(entries))

    def earlier_nodes(self) -> list[Node]:
        nodes = (self.parameters.GetNodeReference(earlier.role_of(entry)) for entry in self.stored.earlier)
        return [node for node in nodes if node is not None]

    def save_protocol(self, path: str | Path) -> None:
        write_protocol(path, self.checked_protocol())

    def framed_protocol(self) -> Protocol:
        """With the matrix of the chosen frame transform."""
        frame = self.chosen("frame")
        if frame is None:
            return self.protocol
        matrix = image_to_leksell(world_to_frame_lps(frame, self.chosen("segmentation")))
        return draft.with_settings(self.protocol, image_to_leksell=matrix)

    def checked_protocol(self) -> Protocol:
        protocol = self.framed_protocol()
        if not protocol.targets:
            raise InputError("There is no target. Give a segment the role PTV or GTV.")
        for target in protocol.targets:
            if target.prescription_gy == draft.NO_PRESCRIPTION:
                name = draft.segment_of(target)
                raise InputError(f"'{name}' has no prescription. Enter it, in Gy over all fractions.")
        check_complete(protocol)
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

    def fingerprint(self, protocol: Protocol | None = None) -> Fingerprint:
        protocol, node = protocol or self.framed_protocol(), self.segmentation()
        ids, named = ids_by_label(node), names_of(node)[1]
        used = {draft.label_for(name, named) for name in draft.names_in(protocol)}
        if protocol.external is None:
            used |= {named.label(s) for s in named.structures if guess_role(s.name) == "outline"}
        segments = signatures_of(node, {label: ids[label] for label in sorted(ids) if label in used})
        positions_mm = tuple(point.position_lps_mm for point in self.user_isocentres() or ())
        machine = self.stored.machine.checksum if self.stored.machine else ""
        treatments = tuple(earlier.signature_of(entry, self.parameters) for entry in self.stored.earlier)
        return Fingerprint(protocol, (*segments, *self.outline_signature()), positions_mm, machine, treatments)

    def outline_signature(self) -> tuple[Signature, ...]:
        node = self.outline_node()
        return (signature_of(node, names_of(node)[0][0], DERIVED_OUTLINE),) if node else ()

    def drawn_structures(self) -> StructureSet:
        """A copy of the segments and the image."""
        node, image_node = self.segmentation(), self.chosen("image")
        image = read_volume(image_node) if image_node else None
        structures = read_segments(node, float(image.grid.spacing_mm[0]) if image else None)
        return replace(source_of(node, image_node), structures=structures, image=image)

    def case_inputs(self) -> tuple[StructureSet, Protocol]:
        """A copy of the scene's anatomy, and the protocol for it."""
        self.segmentation()
        protocol, drawn = self.checked_protocol(), self.drawn_structures()
        structures = drawn.structures
        if outline := self.outline_node():
            number = max((structure.number for structure in structures), default=0) + 1
            structures += (replace(read_segments(outline)[0], number=number),)
            protocol = replace(protocol, external=StructureSet(structures).label(structures[-1]))
        if not (drawn.image or protocol.external or find_outline(StructureSet(structures))[0]):
            raise InputError(
                "There is no head outline, and the dose depends on the depth under the skin. "
                "On the Case tab, choose the CT or MR, or give a segment the role Head outline."
            )
        return replace(drawn, structures=structures), protocol
