"""Tells the panel when something that it shows may have changed, and keeps its case through an import."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import slicer
from vtkmodules.vtkCommonCore import vtkCommand

from GammaPlanLib.scene.cases import shelf
from GammaPlanLib.scene.cases.choices import KINDS
from GammaPlanLib.scene.nodes import memo
from GammaPlanLib.scene.nodes.geometry import Node
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError

_SCENE_EVENTS = ("NodeAddedEvent", "NodeRemovedEvent", "EndCloseEvent", "EndImportEvent", "EndBatchProcessEvent")
_NODE_EVENTS = (
    vtkCommand.ModifiedEvent,
    slicer.vtkMRMLTransformableNode.TransformModifiedEvent,
    slicer.vtkMRMLMarkupsNode.PointModifiedEvent,
    slicer.vtkMRMLMarkupsNode.PointAddedEvent,
    slicer.vtkMRMLMarkupsNode.PointRemovedEvent,
    slicer.vtkSegmentation.SourceRepresentationModified,
    slicer.vtkSegmentation.SegmentAdded,
    slicer.vtkSegmentation.SegmentRemoved,
    slicer.vtkSegmentation.SegmentModified,
)


class Watcher:
    def __init__(self, workspace: Workspace, changed: Callable[[], None], closing: Callable[[], None]) -> None:
        self._workspace, self._changed, self._closing = workspace, changed, closing
        scene = workspace.scene
        self._on_scene = [(scene, scene.AddObserver(getattr(scene, name), self._on_change)) for name in _SCENE_EVENTS]
        for event, handler in (
            (scene.StartCloseEvent, self._on_closing),
            (scene.StartImportEvent, self._before_import),
            (scene.EndImportEvent, self._after_import),
        ):
            self._on_scene.append((scene, scene.AddObserver(event, handler)))
        self._set_aside: Node | None = None
        self._on_nodes: list[tuple[Any, int]] = []

    def follow_inputs(self) -> None:
        workspace = self._workspace
        _forget(self._on_nodes)
        self._follow(workspace.parameters)  # first, because reading the rest may be refused
        nodes = [workspace.own.find("outline"), *map(workspace.chosen, KINDS)]
        nodes += workspace.earlier_nodes()
        for node in filter(None, nodes):
            self._follow(node)

    def _follow(self, node: Any) -> None:
        self._on_nodes += [(node, node.AddObserver(event, self._on_change)) for event in _NODE_EVENTS]

    def close(self) -> None:
        _forget(self._on_nodes)
        _forget(self._on_scene)

    def _on_change(self, *_: object) -> None:
        self._changed()

    def _before_import(self, *_: object) -> None:
        """A scene that is added to this one overwrites the parameter node, and with it the case in use."""
        self._set_aside = self._workspace.chosen("segmentation")
        if self._set_aside is not None:
            with suppress(InputError):  # settings that cannot be read are not worth keeping
                shelf.open_case(self._workspace, None, afresh=True)

    def _after_import(self, *_: object) -> None:
        before, self._set_aside = self._set_aside, None
        if before is None:
            return
        with suppress(InputError):  # the panel tells of it when it refreshes
            if self._workspace.chosen("segmentation") is None:
                shelf.open_case(self._workspace, before)
            else:
                shelf.show_case(self._workspace)

    def _on_closing(self, *_: object) -> None:
        _forget(self._on_nodes)
        memo.forget_all()
        self._closing()


def _forget(observers: list[tuple[Any, int]]) -> None:
    for observed, tag in observers:
        observed.RemoveObserver(tag)
    observers.clear()
