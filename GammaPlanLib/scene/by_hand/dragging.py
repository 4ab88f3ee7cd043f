"""Hears what the mouse does to the shots' points in the views. See vtkSlicerMarkupsWidget.cxx."""

from collections.abc import Callable

import slicer

from GammaPlanLib.scene.nodes.geometry import Node

_MARKUPS = slicer.vtkMRMLMarkupsNode
_CHANGES = (
    _MARKUPS.PointModifiedEvent,
    _MARKUPS.PointPositionDefinedEvent,
    _MARKUPS.PointRemovedEvent,
    slicer.vtkMRMLTransformableNode.TransformModifiedEvent,
)
_PICKED_INDEX = "Markups.MovingMarkupIndex"


class Dragging:
    def __init__(self, picked: Callable[[int], None], changed: Callable[[], None], dropped: Callable[[], None]) -> None:
        self._picked, self._changed, self._dropped = picked, changed, dropped
        self.node: Node | None = None
        self.is_under_way = False
        self._tags: list[int] = []

    def follow(self, node: Node | None) -> None:
        if node is self.node:
            return
        if self.node is not None:
            self.node.SetLocked(True)
            for tag in self._tags:
                self.node.RemoveObserver(tag)
        self.node, self.is_under_way, self._tags = node, False, []
        if node is not None:
            self._tags = [node.AddObserver(event, lambda *_: self._changed()) for event in _CHANGES]
            self._tags.append(node.AddObserver(_MARKUPS.PointStartInteractionEvent, self._on_start))
            self._tags.append(node.AddObserver(_MARKUPS.PointEndInteractionEvent, self._on_end))

    def _on_start(self, node: Node, _: object) -> None:
        self.is_under_way = True
        if (index := node.GetAttribute(_PICKED_INDEX) or "").isdecimal():
            self._picked(int(index))

    def _on_end(self, *_: object) -> None:
        self.is_under_way = False
        self._dropped()
