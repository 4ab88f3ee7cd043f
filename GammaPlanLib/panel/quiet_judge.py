"""Has the shots judged by themselves whenever the hand rests, while the panel stays usable."""

from collections.abc import Callable
from functools import partial
from typing import Any

from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.fields import Attempt
from GammaPlanLib.panel.runner import Runner
from GammaPlanLib.scene.by_hand.hand import Hand
from GammaPlanLib.scene.steps import Step
from GammaPlanLib.scene.storage.stored import Stored
from GammaPlanLib.scene.workspace import Workspace

REST_MS = 250  # after a click, in case another follows


class QuietJudge:
    def __init__(
        self, workspace: Workspace, hand: Hand, runner: Runner, attempt: Attempt, show_verdicts: Callable[[], None]
    ) -> None:
        self._workspace, self._hand, self._runner, self._attempt = workspace, hand, runner, attempt
        self._show_verdicts = show_verdicts
        self.timer = widgets.timer(self._on_rest)
        self._asked: Stored | None = None  # the case as it was when the last job began, unless that has succeeded

    @property
    def has_failed(self) -> bool:
        """It is not tried again until something has changed."""
        return self._runner.idle and self._asked == self._workspace.stored

    def wake(self, at_once: bool) -> None:
        self.timer.start(0 if at_once else REST_MS)

    def give_way(self) -> None:
        """To a step of the user's, which takes the worker."""
        self._asked = None

    def drop_if_overtaken(self) -> None:
        asked = self._asked
        if asked and asked.edited and asked.edited != self._workspace.stored.edited:
            self._runner.cancel()
            self._asked = None

    def _on_rest(self) -> None:
        is_held = self._hand.dragging.is_under_way or widgets.is_mouse_held()  # letting go wakes it again
        if self._runner.idle and not is_held and self._hand.is_due and not self.has_failed:
            self._attempt(self._start)

    def _start(self) -> None:
        self._asked = asked = self._workspace.stored
        with self._hand.doubting():
            step = self._hand.judging()
        finish = partial(self._finish, step, asked, self._workspace.chosen("segmentation"))

        def told(interim: Any) -> None:
            step.take_interim(interim)
            self._show_verdicts()

        self._runner.start(step.job, lambda answer: self._attempt(partial(finish, answer)), quietly=True, told=told)

    def _finish(self, step: Step, asked: Stored, case: object, answer: Callable[[], Any]) -> None:
        now = self._workspace.stored
        is_overtaken = now.plan != asked.plan or (asked.edited and now.edited != asked.edited)
        if self._workspace.chosen("segmentation") is case and not is_overtaken:
            with self._hand.doubting():
                outcome = answer()
            step.apply(outcome)
            self._hand.take(outcome)
        self._asked = None
