"""What stays in view on every tab: the buttons that run and cancel, the verdict, and the latest message."""

from collections.abc import Callable

import qt

from GammaPlanLib.evaluation.verdicts import Status
from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.widgets import ALARM, DOUBT, Widget

_VERDICT_LINES = 3
_PADDING_PX = 8
STYLES = {"met": "font-weight: bold; padding: 4px", "missed": ALARM, "unknown": DOUBT}


class RunBar:
    """The part above the tabs never changes its height, and what comes and goes lies below them.

    So nothing moves under the mouse, even when a verdict arrives by itself.
    """

    def __init__(
        self, optimise: Callable[[], None], cancel: Callable[[], None], recompute: Callable[[], None], export: Widget
    ) -> None:
        self._optimise = widgets.button("Optimise", "Make a new plan. Slicer stays usable meanwhile.", optimise)
        self._cancel = widgets.button("Cancel", "Stop, and leave the scene as it was.", cancel)
        tip = "Keep the shots and their times, and judge them on the present anatomy and protocol."
        self._recompute = widgets.button("Recompute the dose of these shots", tip, recompute)
        self._progress, self._export = qt.QProgressBar(), export
        self._progress.objectName = "progress"
        self._status, self._verdict = widgets.label(name="status"), widgets.label(name="verdict")
        self._verdict.setFixedHeight(_VERDICT_LINES * self._verdict.fontMetrics().lineSpacing() + _PADDING_PX)
        buttons = widgets.row(self._optimise, export, self._progress, self._cancel)
        buttons.setFixedHeight(self._optimise.sizeHint.height())
        self.above, self.below = (buttons, self._verdict), (self._status, self._recompute)
        self._message = ("", False)
        self._status.visible = self._recompute.visible = False

    def say(self, text: str, alarm: bool = False) -> None:
        self._message = (text, alarm)
        if not widgets.is_mouse_held():
            self.show_message()

    def show_message(self) -> None:
        text, alarm = self._message
        if (self._status.text, bool(self._status.styleSheet)) == self._message:
            return
        widgets.say(self._status, text)
        self._status.styleSheet = ALARM if alarm else ""
        if alarm:
            qt.QTimer.singleShot(0, lambda: widgets.scroll_to(self._status))  # once it has its place in the layout

    def show_progress(self, share: float, step: str) -> None:
        self._progress.value = round(100 * share)
        self.say(f"{step}…")

    def show_verdict(self, text: str, state: Status) -> None:
        self._verdict.text = text
        if self._verdict.styleSheet != STYLES[state]:
            self._verdict.styleSheet = STYLES[state]

    def offer_to_recompute(self, is_offered: bool) -> None:
        self._recompute.visible = is_offered

    def show_busy(self, is_busy: bool) -> None:
        self._optimise.enabled = self._recompute.enabled = self._export.visible = not is_busy
        self._progress.visible = self._cancel.visible = is_busy
