"""Controls that each show one value, and write back that value alone, so nothing else is rounded or lost."""

from collections.abc import Callable, Sequence
from typing import Any

import qt

from GammaPlanLib.panel.text import Kind
from GammaPlanLib.panel.widgets import Widget
from GammaPlanLib.scene.geometry import Node, nodes_of
from GammaPlanLib.scene.own_nodes import role_of
from GammaPlanLib.scene.workspace import Choice, Workspace
from GammaPlanLib.support.errors import InputError

Attempt = Callable[[Callable[[], object]], None]
"""Does something, tells the user if it fails, and refreshes the panel."""
Options = Sequence[tuple[str, Any]]


class Entry:
    """Text that cannot be read stays where it is, and stops every run until it is mended."""

    def __init__(self, name: str, kind: Kind, attempt: Attempt, write: Callable[[Any], None], hint: str = "") -> None:
        self.widget = qt.QLineEdit()
        self.widget.objectName, self.widget.placeholderText = name, hint
        self._name, self._kind, self._write = name, kind, write
        self._shown: tuple[str, object] = ("", None)
        self.widget.connect("editingFinished()", lambda: attempt(self.commit) if self.pending else None)

    @property
    def pending(self) -> bool:
        return bool(self.widget.text != self._shown[0])

    def show(self, value: Any, owner: object = None) -> None:
        """Typing is kept, unless the value or whose value it is has changed."""
        self._set(self._kind.write(value), owner)
        self.widget.enabled = True

    def disable(self) -> None:
        self._set("", "nobody")
        self.widget.enabled = False

    def commit(self) -> None:
        if not self.pending:
            return
        try:
            value = self._kind.value_of(self.widget.text, self._name)
        except InputError:
            self.widget.styleSheet = "border: 2px solid #c00"
            raise
        self._write(value)
        self._set(self._kind.write(value), self._shown[1], always=True)

    def _set(self, text: str, owner: object, always: bool = False) -> None:
        if always or (text, owner) != self._shown:
            self._shown = (text, owner)
            self.widget.text = text
        if not self.pending:
            self.widget.styleSheet = ""


class Menu:
    """It writes only when the user picks, never when the panel or the scene changes it."""

    def __init__(self, name: str, attempt: Attempt, write: Callable[[Any], None], options: Options = ()) -> None:
        self.widget = qt.QComboBox()
        self.widget.objectName = name
        # Fixed options are never cut short; users' names may be, or they would widen the panel.
        policy = qt.QComboBox.AdjustToContents if options else qt.QComboBox.AdjustToMinimumContentsLengthWithIcon
        self.widget.setSizeAdjustPolicy(policy)
        self._options: list[tuple[str, Any]] = []
        self._offer(options)
        self.widget.connect("activated(int)", lambda index: attempt(lambda: write(self._options[index][1])))

    @property
    def value(self) -> Any:
        return self._options[self.widget.currentIndex][1]

    def show(self, value: Any, options: Options | None = None) -> None:
        if options is not None:
            self._offer(options)
        self.widget.currentIndex = [option for _, option in self._options].index(value)

    def _offer(self, options: Options) -> None:
        if list(options) != self._options:
            self._options = list(options)
            self.widget.clear()
            self.widget.addItems([text for text, _ in options])


class NodeMenu:
    """Chooses a node for one purpose. Nodes that GammaPlan has made are offered only with one of `own_roles`."""

    def __init__(
        self,
        workspace: Workspace,
        attempt: Attempt,
        choice: Choice,
        kind: str,
        none: str,
        own_roles: Sequence[str] = (),
    ) -> None:
        self._workspace, self._choice, self._kind, self._none, self._own_roles = (
            workspace,
            choice,
            kind,
            none,
            own_roles,
        )
        self._menu = Menu(
            choice, attempt, lambda id_: workspace.choose(choice, id_ and workspace.scene.GetNodeByID(id_))
        )
        self.widget: Widget = self._menu.widget

    def refresh(self) -> None:
        chosen = self._workspace.chosen(self._choice)
        nodes = [node for node in nodes_of(self._workspace.scene, self._kind) if self._offers(node)]
        nodes += [chosen] if chosen is not None and chosen not in nodes else []
        options = [(self._none, None), *((node.GetName(), node.GetID()) for node in nodes)]
        self._menu.show(chosen.GetID() if chosen else None, options)

    def _offers(self, node: Node) -> bool:
        ordinary = not node.GetHideFromEditors() and not node.IsA("vtkMRMLLabelMapVolumeNode")
        return ordinary and role_of(node) in (None, *self._own_roles)
