"""The case that lies in the module's parameter node: its chosen nodes, its protocol, and what is stored of it."""

from typing import Any

import slicer

from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.scene.cases import choices
from GammaPlanLib.scene.cases.choices import Choice
from GammaPlanLib.scene.display import views
from GammaPlanLib.scene.drafting import draft, draft_goals
from GammaPlanLib.scene.nodes.geometry import Node, Scene
from GammaPlanLib.scene.nodes.own_nodes import OwnNodes
from GammaPlanLib.scene.nodes.points import labelled_points
from GammaPlanLib.scene.nodes.segments import ids_by_label, names_of
from GammaPlanLib.scene.storage.stored import Stored
from GammaPlanLib.scene.storage.stored_text import store_in, stored_in
from GammaPlanLib.support.errors import InputError

MODULE = "GammaPlan"
_DECIDED, _FOLLOWS_POINTS = "decided-", "follows-points"


class CaseInUse:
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
        return stored_in(self.parameters)

    def store(self, **changes: Any) -> None:
        store_in(self.parameters, **changes)

    def chosen(self, choice: Choice) -> Node | None:
        return self.parameters.GetNodeReference(choice)

    def refer_to(self, choice: Choice, node: Node | None) -> None:
        """Choose an input other than the segmentation."""
        if choice == "target points":
            self._follow_points(node is not None)
        self.parameters.SetNodeReferenceID(choice, node.GetID() if node else None)
        self.note_decided(choice)
        if choice == "image":
            views.show_layers(self.scene, node, None)

    def note_decided(self, choice: Choice) -> None:
        self.parameters.SetParameter(_DECIDED + choice, "1")

    def has_decided(self, choice: Choice) -> bool:
        """Also for no node."""
        return bool(self.parameters.GetParameter(_DECIDED + choice))

    def offered(self, choice: Choice) -> list[Node]:
        return choices.offered(self.scene, choice, self.own)

    def segmentation(self) -> Node:
        if (node := self.chosen("segmentation")) is None:
            raise InputError("No segmentation is chosen. Load or draw one, or load the demo case.")
        return node

    @property
    def protocol(self) -> Protocol:
        """As the user has set it so far. It follows segments that have been renamed, and target points."""
        stored, points = self.stored, self.chosen("target points")
        protocol = draft.following(stored.protocol, dict(stored.labels), *names_of(self.chosen("segmentation")))
        if points or self.parameters.GetParameter(_FOLLOWS_POINTS):  # a deleted list takes its targets with it
            return draft_goals.with_points(protocol, labelled_points(points) if points else ())
        return protocol

    @protocol.setter
    def protocol(self, protocol: Protocol) -> None:
        labels = tuple((id_, label) for label, id_ in ids_by_label(self.chosen("segmentation")).items())
        self.store(protocol=protocol, labels=labels)

    def _follow_points(self, follows: bool) -> None:
        """The targets that a list gave do not outlast it."""
        if not follows and (self.chosen("target points") or self.parameters.GetParameter(_FOLLOWS_POINTS)):
            self.protocol = draft_goals.with_points(self.protocol, ())
        self.parameters.SetParameter(_FOLLOWS_POINTS, "1" if follows else "")
