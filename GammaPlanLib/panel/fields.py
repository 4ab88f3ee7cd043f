"""Controls that each show one value, and write back that value alone, so nothing else is rounded or lost."""

from collections.abc import Callable, Sequence
from typing import Any

import qt
import slicer

from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.widgets import Widget
from GammaPlanLib.panel.wording import Field
from GammaPlanLib.scene.cases.choices import KINDS, Choice
from GammaPlanLib.scene.nodes.geometry import nodes_of
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError

Attempt = Callable[[Callable[[], object]], None]
"""Does something, tells the user if it fails, and refreshes the panel."""
Options = Sequence[tuple[str, Any]]
_LET_GO_MS = 150


class Entry:
    """Text that cannot be read stays where it is, and stops every run until it is mended."""

    def __init__(self, field: Field, attempt: Attempt, write: Callable[[Any], None]) -> None:
        self.widget = qt.QLineEdit()
        self.widget.objectName, self.widget.toolTip, self.widget.placeholderText = field.title, field.tip, field.hint
        self._name, self._kind, self._write = field.title, field.kind, write
        self._shown: tuple[str, object] = ("", None)
        self.widget.connect("editingFinished()", lambda: attempt(self.commit) if self.pending else None)

    @property
    def pending(self) -> bool:
        return bool(self.widget.text != self._shown[0])

    def show(self, value: Any, owner: object = None) -> None:
        """Typing is kept, unless the value or whose value it is has changed."""
        self._set(self._kind.write(value), owner)
        self.widget.enabled = True

    def drop_typing(self) -> None:
        self._set(*self._shown, always=True)

    def disable(self) -> None:
        self._set("", "nobody")
        self.widget.enabled = False

    def commit(self) -> None:
        if not self.pending:
            return
        try:
            value = self._kind.value_of(self.widget.text, self._name)
            self._write(value)
        except InputError:
            self.widget.styleSheet = "border: 2px solid #c00"
            raise
        self._set(self._kind.write(value), self._shown[1], always=True)

    def _set(self, text: str, owner: object, always: bool = False) -> None:
        if always or (text, owner) != self._shown:
            self._shown = (text, owner)
            self.widget.text = text
        if not self.pending:
            self.widget.styleSheet = ""


class Blank:
    """Text that is read only when a button is pressed."""

    def __init__(self, field: Field, value: Any = None) -> None:
        self.widget = qt.QLineEdit("" if value is None else field.kind.write(value))
        self.widget.objectName, self.widget.toolTip, self.widget.placeholderText = field.title, field.tip, field.hint
        self._field = field

    @property
    def value(self) -> Any:
        return self._field.kind.value_of(self.widget.text, self._field.title)

    def on_enter(self, action: Callable[[], None]) -> None:
        self.widget.connect("returnPressed()", action)


class Menu:
    """It writes only when the user picks, never when the panel or the scene changes it."""

    def __init__(self, field: Field, attempt: Attempt, write: Callable[[Any], None], options: Options = ()) -> None:
        self.widget = qt.QComboBox()
        self.widget.objectName, self.widget.toolTip = field.title, field.tip
        # Fixed options are never cut short; users' names may be, or they would widen the panel.
        policy = qt.QComboBox.AdjustToContents if options else qt.QComboBox.AdjustToMinimumContentsLengthWithIcon
        self.widget.setSizeAdjustPolicy(policy)
        self.widget.minimumContentsLength = 0 if options else 12
        self._options: list[tuple[str, Any]] = []
        self._offer(options)
        self.widget.connect("activated(int)", lambda index: attempt(lambda: write(self._options[index][1])))

    @property
    def value(self) -> Any:
        return self._options[self.widget.currentIndex][1] if self._options else None

    def offer(self, options: Options) -> None:
        """The present choice stays, if it is among them."""
        value = self.value
        self._offer(options)
        if value in [option for _, option in options]:
            self.show(value)

    def show(self, value: Any, options: Options | None = None) -> None:
        if options is not None:
            self._offer(options)
        self.widget.currentIndex = [option for _, option in self._options].index(value)

    def _offer(self, options: Options) -> None:
        if list(options) != self._options:
            self._options = list(options)
            self.widget.clear()
            self.widget.addItems([text for text, _ in options])


class Slider:
    """Whole steps from 0. It writes each step `at_once`, or else only the one at which it is let go."""

    def __init__(
        self, field: Field, attempt: Attempt, write: Callable[[int], None], steps: int, at_once: bool = False
    ) -> None:
        self.widget = qt.QSlider(qt.Qt.Horizontal)
        self.widget.objectName, self.widget.toolTip, self.widget.maximum = field.title, field.tip, steps
        self.widget.pageStep = max(steps // 60, 2)
        self._write = lambda: attempt(lambda: write(self.widget.value))
        self._timer = widgets.timer(self._write_if_let_go)
        self.widget.connect("valueChanged(int)", self._write if at_once else lambda: self._timer.start(_LET_GO_MS))

    def show(self, step: int) -> None:
        if not self._timer.isActive():
            blocked = self.widget.blockSignals(True)
            self.widget.value = step
            self.widget.blockSignals(blocked)

    def _write_if_let_go(self) -> None:
        if widgets.is_mouse_held():
            self._timer.start(_LET_GO_MS)
        else:
            self._write()


class Names:
    """A list from which several names are chosen."""

    def __init__(self, field: Field) -> None:
        self.widget = qt.QListWidget()
        self.widget.objectName, self.widget.toolTip = field.title, field.tip
        self.widget.setSelectionMode(qt.QAbstractItemView.MultiSelection)
        self.widget.setFixedHeight(5 * self.widget.fontMetrics().height())
        self._names: list[str] = []

    @property
    def value(self) -> tuple[str, ...]:
        return tuple(name for index, name in enumerate(self._names) if self.widget.item(index).isSelected())

    def offer(self, names: Sequence[str]) -> None:
        if list(names) != self._names:
            self._names = list(names)
            self.widget.clear()
            self.widget.addItems(self._names)


class NodeMenu:
    """Slicer's node selector, for one purpose. It writes only when the user picks. See qMRMLNodeComboBox.cxx."""

    def __init__(self, workspace: Workspace, attempt: Attempt, choice: Choice, tip: str, none: str = "None") -> None:
        self._workspace, self._choice = workspace, choice
        self._hidden: list[str] = []
        self.widget: Widget = slicer.qMRMLNodeComboBox()
        self.widget.objectName, self.widget.toolTip = choice, tip
        self.widget.nodeTypes = [KINDS[choice]]
        self.widget.addEnabled = self.widget.removeEnabled = False
        self.widget.noneEnabled, self.widget.noneDisplay = True, none
        self.widget.setMRMLScene(workspace.scene)
        # Not currentNodeChanged, which is also sent when the selector moves on from a deleted node by itself.
        self.widget.connect("nodeActivated(vtkMRMLNode*)", lambda node: attempt(lambda: workspace.choose(choice, node)))

    def refresh(self) -> None:
        workspace, chosen = self._workspace, self._workspace.chosen(self._choice)
        offered = [*workspace.offered(self._choice), chosen]
        hidden = [node.GetID() for node in nodes_of(workspace.scene, KINDS[self._choice]) if node not in offered]
        blocked = self.widget.blockSignals(True)  # setting a node also sends nodeActivated
        if hidden != self._hidden:
            self.widget.sortFilterProxyModel().hiddenNodeIDs = self._hidden = hidden
        self.widget.setCurrentNodeID(chosen.GetID() if chosen else "")
        self.widget.blockSignals(blocked)
