"""What the panel's tabs have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.fields import Attempt, Entry
from GammaPlanLib.panel.text import Kind
from GammaPlanLib.panel.widgets import Widget
from GammaPlanLib.scene import application
from GammaPlanLib.scene.steps import Step
from GammaPlanLib.scene.workspace import Workspace


@dataclass(frozen=True)
class Context:
    """What a tab may ask of the panel."""

    workspace: Workspace
    attempt: Attempt
    start: Callable[[Callable[[], Step], str], None]  # makes the step and runs it; the text is said when it is done
    settings: list[Entry] = field(default_factory=list)  # all are committed before a step starts

    def commit(self) -> None:
        """On macOS a click on a button does not end the typing in a field."""
        for entry in self.settings:
            entry.commit()


class Page(ABC):
    widget: Widget

    def __init__(self, context: Context) -> None:
        self.context, self.workspace = context, context.workspace

    @abstractmethod
    def refresh(self) -> None:
        """Show the scene. Writes nothing to it."""

    def set_in_protocol(self, key: str, value: Any) -> None:
        self.workspace.protocol = replace(self.workspace.protocol, **{key: value})

    def setting(self, name: str, kind: Kind, write: Callable[[Any], None], hint: str = "") -> Entry:
        self.context.settings.append(Entry(name, kind, self.context.attempt, write, hint))
        return self.context.settings[-1]

    def button(self, text: str, action: Callable[[], object]) -> Widget:
        return widgets.button(text, lambda: self.context.attempt(action))

    def step_button(self, text: str, step: Callable[[], Step], done: str = "") -> Widget:
        return self.button(text, lambda: self.context.start(step, done))

    def show_chart(self, group: str, role: str) -> None:
        if (chart := self.workspace.own.find(group, role)) is not None:
            application.show_chart(chart)
