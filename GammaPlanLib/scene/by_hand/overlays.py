"""What the views show only while a hand is at work. None of it is saved, exported or offered as an input."""

from collections.abc import Callable, Sequence

from vtkmodules.vtkCommonDataModel import vtkPolyData

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.evaluation.isodose_levels import Level
from GammaPlanLib.scene.display import isodoses, views, washes
from GammaPlanLib.scene.nodes import shot_points
from GammaPlanLib.scene.nodes.geometry import Node, Scene
from GammaPlanLib.scene.nodes.own_nodes import added_since, node_ids, remove
from GammaPlanLib.scene.nodes.volumes import add_volume, set_volume
from GammaPlanLib.scene.workspace import Workspace


class Overlay:
    """Nodes that come and go together."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._nodes: list[Node] = []

    @property
    def is_shown(self) -> bool:
        return bool(self._nodes) and all(map(self._scene.IsNodePresent, self._nodes))

    def hide(self) -> None:
        nodes, self._nodes = self._nodes, []
        remove(self._scene, [node for node in nodes if self._scene.IsNodePresent(node)])

    def _add(self, add_nodes: Callable[[], None]) -> None:
        Overlay.hide(self)
        before = node_ids(self._scene)
        try:
            add_nodes()
        finally:
            self._nodes = added_since(self._scene, before)
            for node in self._nodes:
                node.SetSaveWithScene(False)
                node.SetHideFromEditors(True)


class DoseOverlay(Overlay):
    """The isodoses and the wash of another dose, in the place of the plan's."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace.scene)
        self._workspace = workspace
        self._legend: tuple[Sequence[Level], str] = ((), "")
        self.model: Node = None
        self._wash: Node = None

    def show(self, grids: Sequence[Volume], levels: Sequence[Level], title: str, share: float = 1.0) -> None:
        """The last grid is the wash, whose colours stand for this `share` of the plan's doses."""
        if self.is_shown and (levels, title) == self._legend:
            set_volume(self._wash, grids[-1])
        else:
            self._legend = (levels, title)
            self._add(lambda: self._add_nodes(grids[-1], share))
        isodoses.set_surfaces(self.model, isodoses.surfaces_of(grids, [level.gy for level in levels]), levels)
        if (lines := self._workspace.own.find("isodoses")) and lines.GetDisplayVisibility():
            lines.SetDisplayVisibility(False)

    def hide(self) -> None:
        """The plan's own isodoses and wash come back."""
        if not self._nodes:
            return
        own = self._workspace.own
        views.swap(self._scene, self._wash.GetID(), own.find("result", "dose"))
        super().hide()
        if lines := own.find("isodoses"):
            lines.SetDisplayVisibility(True)

    def _add_nodes(self, dose: Volume, share: float) -> None:
        own = self._workspace.own
        self.model = isodoses.add_model(self._scene, "GammaPlan preview isodoses")
        isodoses.colour_by_level(self.model, *self._legend)
        self._wash = add_volume(self._scene, "GammaPlan preview", dose, auto_window=False)
        if true_dose := own.find("result", "dose"):
            washes.style_like(self._wash, true_dose, share)
            views.show_layers(self._scene, None, self._wash)


class SizeOverlay(Overlay):
    """The size of the chosen shot: the surface on which it gives half of its own maximum."""

    model: Node = None

    def show(self, surface: vtkPolyData) -> None:
        if not self.is_shown:
            self._add(self._add_model)
        self.model.SetAndObservePolyData(surface)

    def _add_model(self) -> None:
        self.model = isodoses.add_model(self._scene, "GammaPlan shot size")
        self.model.GetDisplayNode().SetColor(*shot_points.COLOUR)
        self.model.GetDisplayNode().SetSliceIntersectionThickness(1)
