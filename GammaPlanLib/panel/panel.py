"""The module's panel: tabs over a workspace, and one bar that runs, shows progress and cancels. It plans nothing."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import qt

from GammaPlanLib.jobs.worker import WorkerFailure
from GammaPlanLib.panel import figures, widgets
from GammaPlanLib.panel.case_page import CasePage
from GammaPlanLib.panel.delivery_page import DeliveryPage
from GammaPlanLib.panel.export import Export
from GammaPlanLib.panel.goals_page import GoalsPage
from GammaPlanLib.panel.page import Context, FileRefusal, Page
from GammaPlanLib.panel.quiet_judge import QuietJudge
from GammaPlanLib.panel.regions_page import RegionsPage
from GammaPlanLib.panel.result_page import ResultPage
from GammaPlanLib.panel.review_page import ReviewPage
from GammaPlanLib.panel.run_bar import RunBar
from GammaPlanLib.panel.runner import Runner
from GammaPlanLib.panel.shots_page import ShotsPage
from GammaPlanLib.panel.wording import in_panel_words
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.by_hand.hand import Hand
from GammaPlanLib.scene.cases import shelf
from GammaPlanLib.scene.review import showing
from GammaPlanLib.scene.storage.stored import Stored
from GammaPlanLib.scene.watching import Watcher
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.about import DISCLAIMER
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress

PAGES: dict[str, Callable[[Context], Page]] = {
    "Case": CasePage,
    "Goals": GoalsPage,
    "Delivery": DeliveryPage,
    "Regions": RegionsPage,
    "Result": ResultPage,
    "Shots": ShotsPage,
    "Review": ReviewPage,
}
_WITH_VERDICTS = ("Result", "Shots", "Review")
_LEAST_TABS_PX = 200
_SETTLE_MS = 200  # a dragged point or slider sends many events
_HELD_MS = 20  # between looks at whether the mouse has been let go


class Panel:
    def __init__(self, workspace: Workspace, make_runner: Callable[[Progress], Runner] = Runner) -> None:
        self.workspace, self.hand = workspace, Hand(workspace, self._attempt_in_views)
        self._change = ""  # of the plan's inputs, as the last refresh found it
        self._context = Context(
            workspace, self.hand, self._attempt, self._start, self._warn, self._doubt, lambda: self.runner.busy
        )
        self._pages = [make(self._context) for make in PAGES.values()]
        self._export = Export(self._context)
        self._bar = RunBar(
            self.optimise,
            lambda: self._attempt(self._stop),
            lambda: self._attempt(self._start_dose),
            self._export.widget,
        )
        self.runner = make_runner(self._bar.show_progress)
        self.judge = QuietJudge(workspace, self.hand, self.runner, self._attempt_quietly, self._show_verdicts)
        self._tabs = self._make_tabs()
        disclaimer = widgets.label(DISCLAIMER, "disclaimer")
        self.widget = widgets.column(disclaimer, *self._bar.above, self._tabs, *self._bar.below, filled_by=self._tabs)
        self._entered = self._refreshing = self._was_dragged = False
        self._case = workspace.chosen("segmentation")
        self._timer = widgets.timer(self.refresh)
        self._watcher = Watcher(workspace, self._on_scene_changed, self._on_scene_closing)

    def enter(self) -> None:
        self._entered = True
        self.refresh()
        self.runner.warm_up()

    def exit(self) -> None:
        self._entered = False
        self.hand.chosen, self.hand.dragging.is_under_way = -1, False
        self.refresh()

    def close(self) -> None:
        self._timer.stop()
        self.judge.timer.stop()
        self._watcher.close()
        self.runner.close()
        self.hand.let_go()
        showing.follow_plan(self.workspace, is_shown=False)

    def optimise(self) -> None:
        self._attempt(lambda: self._start(partial(steps.optimise, self.workspace), "", "Result"))

    def refresh(self) -> None:
        if self._refreshing or self.workspace.scene.IsBatchProcessing():  # the end of the batch brings another call
            return
        if self._is_held():  # a control that moved now would lose the click
            self._timer.start(_HELD_MS)
            return
        self._timer.stop()
        self._refreshing, is_readable = True, False
        try:
            self._follow_scene()
            self._show_verdict()
            for page in (*self._pages, self._export):
                page.refresh()
            is_readable = True
            if self._entered or self.workspace.stored.edited:
                self.judge.wake(at_once=self._was_dragged)
        except InputError as refusal:
            self._warn(str(refusal))
            self._bar.show_verdict("The verdict is unknown: the scene's settings cannot be read.", "unknown")
        finally:
            self._refreshing = self._was_dragged = False
            for title in _WITH_VERDICTS:  # what they showed last must not stand
                self._pages[list(PAGES).index(title)].widget.visible = is_readable
            self._tabs.enabled = not self.runner.busy
            self._bar.show_busy(self.runner.busy)
            self._bar.show_message()

    def _make_tabs(self) -> widgets.Widget:
        tabs = qt.QTabWidget()
        tabs.objectName = "tabs"
        for title, page in zip(PAGES, self._pages, strict=True):
            tabs.addTab(widgets.scrolling(page.widget), title)
        # The tabs take the height that is left and scroll by themselves, so the bar stays in view.
        tabs.setSizePolicy(qt.QSizePolicy.Preferred, qt.QSizePolicy.Ignored)
        tabs.minimumHeight = _LEAST_TABS_PX
        return tabs

    def _follow_scene(self) -> None:
        is_free = self._entered and not self.runner.busy
        if is_free:
            shelf.preselect(self.workspace)
        self._watcher.follow_inputs()
        self._notice_another_case()
        self._change = steps.mark_out_of_date(self.workspace)
        self.hand.rest(may_drag=is_free)
        showing.follow_plan(self.workspace, is_shown=self._entered)

    def _notice_another_case(self) -> None:
        """What was typed or begun for one patient must not be taken for the next."""
        if (case := self.workspace.chosen("segmentation")) is not self._case:
            self._case = case
            self.hand.let_go()
            self._context.drop_typing()

    def _is_held(self) -> bool:
        return self.hand.dragging.is_under_way or widgets.is_mouse_held()

    def _attempt(self, action: Callable[[], object]) -> None:
        if not self._refreshing:
            self.hand.dragging.is_under_way = False  # the mouse is here, even if the view has not told of its leaving
            self._bar.say("")
            self._attempt_quietly(action)

    def _attempt_in_views(self, action: Callable[[], object]) -> None:
        if not self._refreshing:
            self._tabs.currentIndex = list(PAGES).index("Shots")
            self._was_dragged = True
            self._bar.say("")
            self._attempt_quietly(action)

    def _attempt_quietly(self, action: Callable[[], object]) -> None:
        """PythonQt would only print what a slot raises."""
        try:
            action()
            self._follow_hand()
        except FileRefusal as refusal:
            self._bar.say(str(refusal), alarm=True)
        except InputError as refusal:
            self._warn(str(refusal))
        except WorkerFailure as failure:
            self._bar.say(f"The step failed, and the scene is as it was. {failure}", alarm=True)
        except Exception as error:
            logging.exception("GammaPlan failed")
            self._bar.say(f"GammaPlan failed: {error!r}. Slicer's error log has the details.", alarm=True)
        self.refresh()

    def _follow_hand(self) -> None:
        if self._is_held():
            self._show_verdicts()
        self.judge.drop_if_overtaken()

    def _show_verdicts(self) -> None:
        """What cannot wait for a refresh. None of it changes the layout."""
        self._show_verdict()
        for page in self._pages:
            page.follow_hand()

    def _start(self, make_step: Callable[[], steps.Step], done: str, tab: str | None = None) -> None:
        self._notice_another_case()
        self._context.commit()
        self._context.check_nothing_is_left()
        step, case = make_step(), self.workspace.chosen("segmentation")

        def finish(answer: Callable[[], Any]) -> None:
            if self.workspace.chosen("segmentation") is not case:
                raise InputError("The segmentation was changed or deleted meanwhile, so the result was dropped.")
            outcome = answer()
            step.apply(outcome)
            self.hand.take(outcome)
            self._bar.say(done)
            if tab:
                self._tabs.currentIndex = list(PAGES).index(tab)

        self.judge.give_way()
        self._bar.show_progress(0.0, "Starting")
        self.runner.start(step.job, lambda answer: self._attempt(partial(finish, answer)))

    def _start_dose(self) -> None:
        self._start(lambda: steps.set_shots(self.workspace, steps.present_shots(self.workspace)), "")

    def _stop(self) -> None:
        self.runner.cancel()
        self.runner.warm_up()
        self._bar.say("Cancelled. The scene is as it was.")

    def _warn(self, refusal: str) -> None:
        self._bar.say(in_panel_words(refusal, self.workspace), alarm=bool(refusal))

    def _doubt(self) -> str:
        """Why the stored verdict says nothing of the plan as it is now; empty if it does."""
        change = "" if self._change == steps.CHANGED_BY_HAND else self._change
        return change or (steps.CHANGED_BY_HAND if self.workspace.stored.edited else self.hand.doubt)

    def _show_verdict(self) -> None:
        stored, doubt = self.workspace.stored, self._doubt()
        if stored.plan is None:
            self._bar.show_verdict("", "met")
        elif verdicts := self.hand.verdicts:
            self._bar.show_verdict(*figures.headline(verdicts, None))
        elif stored.edited:
            self._bar.show_verdict(figures.preview_line(self.hand.figures, bool(stored.earlier)), "unknown")
        elif doubt:
            self._bar.show_verdict(f"OUT OF DATE: {doubt}. The verdict is unknown.", "unknown")
        else:
            self._bar.show_verdict(*figures.headline(stored.plan.summary.goals, stored.plan.summary))
        if not self._is_held():
            self._bar.offer_to_recompute(self._needs_recomputing(stored, doubt))

    def _needs_recomputing(self, stored: Stored, doubt: str) -> bool:
        if stored.plan is None:
            return False
        if stored.edited:  # that is done by itself, unless it has failed
            return self.judge.has_failed
        return bool(doubt or stored.plan.drawn_by or not self.workspace.own.find("result", "dose"))

    def _on_scene_changed(self) -> None:
        """Outside the module too, so that the dose's name tells when a segment has been edited."""
        if not self._refreshing:
            self._timer.start(_SETTLE_MS if self._entered else 10 * _SETTLE_MS)

    def _on_scene_closing(self) -> None:
        self.runner.cancel()
        self.judge.give_way()
        self.hand.let_go()
        self._bar.say("")
