"""What the panel's tabs have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.fields import Attempt, Entry, Menu, NodeMenu
from GammaPlanLib.panel.widgets import Widget
from GammaPlanLib.panel.wording import Field
from GammaPlanLib.scene.cases.choices import Choice
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.scene.nodes import application
from GammaPlanLib.scene.steps import Step
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError

Read = TypeVar("Read")


class FileRefusal(InputError):
    """It speaks of a file's keys, and is not to be put into the panel's words."""


@dataclass(frozen=True)
class Context:
    """What a tab may ask of the panel."""

    workspace: Workspace
    attempt: Attempt
    start: Callable[[Callable[[], Step], str], None]  # makes the step and runs it; the text is said when it is done
    warn: Callable[[str], None]
    settings: list[Entry] = field(default_factory=list)  # all are committed before a step starts

    def commit(self) -> None:
        """On macOS a click on a button does not end the typing in a field."""
        for entry in self.settings:
            entry.commit()

    @staticmethod
    def read_file(read: Callable[[], Read]) -> Read:
        try:
            return read()
        except InputError as refusal:
            raise FileRefusal(str(refusal)) from None


class Page(ABC):
    widget: Widget

    def __init__(self, context: Context) -> None:
        self.context, self.workspace = context, context.workspace

    @abstractmethod
    def refresh(self) -> None:
        """Show the scene. Writes nothing to it."""

    def set_in_protocol(self, key: str, value: Any) -> None:
        self.edit(draft.with_settings(self.workspace.protocol, **{key: value}))

    def edit(self, protocol: Protocol) -> None:
        """A senseless value is kept, so that it can be mended after another one, and the user is told at once."""
        self.workspace.protocol = protocol
        self.context.warn(draft.fault_of(protocol))

    def setting(self, field: Field, write: Callable[[Any], None]) -> Entry:
        self.context.settings.append(Entry(field, self.context.attempt, write))
        return self.context.settings[-1]

    def node_menu(self, choice: Choice, tip: str, none: str = "None") -> NodeMenu:
        return NodeMenu(self.workspace, self.context.attempt, choice, tip, none)

    def button(self, text: str, tip: str, action: Callable[[], object]) -> Widget:
        return widgets.button(text, tip, lambda: self.context.attempt(action))

    def step_button(self, text: str, tip: str, step: Callable[[], Step], done: str = "") -> Widget:
        return self.button(text, tip, lambda: self.context.start(step, done))

    def show_chart(self, group: str, role: str) -> None:
        if (chart := self.workspace.own.find(group, role)) is not None:
            application.show_chart(chart)


def labelled(*controls: Entry | Menu) -> list[tuple[str, Widget]]:
    """As rows of a form."""
    return [(control.widget.objectName, control.widget) for control in controls]
