"""What the panel's tabs have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.evaluation.verdicts import Verdict
from GammaPlanLib.panel import figures, widgets
from GammaPlanLib.panel.fields import Attempt, Entry, Menu, NodeMenu
from GammaPlanLib.panel.widgets import Widget
from GammaPlanLib.panel.wording import Field
from GammaPlanLib.scene.by_hand.hand import Hand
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
    hand: Hand
    attempt: Attempt
    start: Callable[[Callable[[], Step], str], None]  # makes the step and runs it; the text is said when it is done
    warn: Callable[[str], None]
    doubt: Callable[[], str]  # why the stored verdicts do not hold any more; empty if they do
    is_busy: Callable[[], bool]
    settings: list[Entry] = field(default_factory=list)  # all are committed before a step starts
    pages: list["Page"] = field(default_factory=list)

    def verdicts(self) -> Sequence[Verdict]:
        """Of the shots as they are now."""
        record = self.workspace.stored.plan
        return self.hand.verdicts or figures.as_it_stands(record.summary.goals if record else (), self.doubt())

    def commit(self) -> None:
        """On macOS a click on a button does not end the typing in a field."""
        for entry in self.settings:
            entry.commit()

    def check_nothing_is_left(self) -> None:
        """A limit or a dose that was entered, but never added, must not be passed over in silence."""
        for page in self.pages:
            if left := page.left_over():
                raise InputError(left)

    def drop_typing(self) -> None:
        for entry in self.settings:
            entry.drop_typing()
        for page in self.pages:
            page.drop_left_over()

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
        context.pages.append(self)

    @abstractmethod
    def refresh(self) -> None:
        """Show the scene. Writes nothing to it."""

    def follow_hand(self) -> None:  # noqa: B027
        """While the mouse is held, show what has changed. This is called at every move, and must move nothing."""

    def left_over(self) -> str:
        """What has been entered here and does not count yet, and what to do about it."""
        return ""

    def drop_left_over(self) -> None:  # noqa: B027
        """Another case has been chosen."""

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
