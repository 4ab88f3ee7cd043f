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
from GammaPlanLib.panel.regions_page import RegionsPage
from GammaPlanLib.panel.result_page import ResultPage
from GammaPlanLib.panel.review_page import ReviewPage
from GammaPlanLib.panel.runner import Runner
from GammaPlanLib.panel.shots_page import ShotsPage
from GammaPlanLib.panel.widgets import ALARM
from GammaPlanLib.panel.wording import in_panel_words
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.cases import shelf
from GammaPlanLib.scene.watching import Watcher
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.about import DISCLAIMER
from GammaPlanLib.support.errors import InputError

PAGES: dict[str, Callable[[Context], Page]] = {
    "Case": CasePage,
    "Goals": GoalsPage,
    "Delivery": DeliveryPage,
    "Regions": RegionsPage,
    "Result": ResultPage,
    "Shots": ShotsPage,
    "Review": ReviewPage,
}
_LEAST_TABS_PX = 200
_SETTLE_MS = 200  # a dragged point or slider sends many events


class Panel:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.runner = workspace, Runner(self._show_progress)
        self._context = Context(workspace, self._attempt, self._start, self._warn)
        self._pages = [make(self._context) for make in PAGES.values()]
        self._tabs = qt.QTabWidget()
        self._tabs.objectName = "tabs"
        for title, page in zip(PAGES, self._pages, strict=True):
            self._tabs.addTab(widgets.scrolling(page.widget), title)
        # The tabs take the height that is left and scroll by themselves, so the bar above them stays in view.
        self._tabs.setSizePolicy(qt.QSizePolicy.Preferred, qt.QSizePolicy.Ignored)
        self._tabs.minimumHeight = _LEAST_TABS_PX
        self._export = Export(self._context)
        disclaimer = widgets.label(DISCLAIMER, "disclaimer")
        self.widget = widgets.column(disclaimer, *self._run_bar(), self._tabs, filled_by_last=True)
        self._entered = self._refreshing = False
        self._case = workspace.chosen("segmentation")
        self._timer = qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.connect("timeout()", self.refresh)
        self._watcher = Watcher(workspace, self._on_scene_changed, self._on_scene_closing)

    def enter(self) -> None:
        self._entered = True
        self.refresh()

    def exit(self) -> None:
        self._entered = False

    def close(self) -> None:
        self._timer.stop()
        self._watcher.close()
        self.runner.close()

    def optimise(self) -> None:
        self._attempt(lambda: self._start(partial(steps.optimise, self.workspace), "", "Result"))

    def refresh(self) -> None:
        scene = self.workspace.scene
        if self._refreshing or scene.IsBatchProcessing():  # the end of the batch brings another call
            return
        self._refreshing = True
        try:
            if self._entered and not self.runner.busy:
                shelf.preselect(self.workspace)
            self._watcher.follow_inputs()
            self._notice_another_case()
            self._show_verdict(steps.mark_out_of_date(self.workspace))
            for page in (*self._pages, self._export):
                page.refresh()
        except InputError as refusal:
            self._warn(str(refusal))
        finally:
            self._refreshing = False
            busy = self.runner.busy
            self._tabs.enabled = self._optimise.enabled = self._recompute.enabled = not busy
            self._export.widget.visible = not busy
            self._progress.visible = self._cancel.visible = busy

    def _notice_another_case(self) -> None:
        """What was typed for one patient, and not yet taken, must not be taken for the next."""
        if (case := self.workspace.chosen("segmentation")) is not self._case:
            self._case = case
            for entry in self._context.settings:
                entry.drop_typing()

    def _run_bar(self) -> list[widgets.Widget]:
        self._optimise = widgets.button("Optimise", "Make a plan. Slicer stays usable meanwhile.", self.optimise)
        self._cancel = widgets.button(
            "Cancel", "Stop, and leave the scene as it was.", lambda: self._attempt(self._stop)
        )
        self._recompute = widgets.button(
            "Recompute the dose of these shots",
            "Keep the shots and their times, and judge them on the present anatomy and protocol.",
            lambda: self._attempt(self._start_dose),
        )
        self._progress = qt.QProgressBar()
        self._progress.objectName = "progress"
        self._status, self._verdict = widgets.label(name="status"), widgets.label(name="verdict")
        self._say("")
        buttons = widgets.row(self._optimise, self._export.widget, self._progress, self._cancel)
        return [buttons, self._status, self._verdict, self._recompute]

    def _attempt(self, action: Callable[[], object]) -> None:
        """PythonQt would only print what a slot raises."""
        if self._refreshing:
            return
        self._say("")
        try:
            action()
        except FileRefusal as refusal:
            self._say(str(refusal), alarm=True)
        except InputError as refusal:
            self._warn(str(refusal))
        except WorkerFailure as failure:
            self._say(f"The step failed, and the scene is as it was. {failure}", alarm=True)
        except Exception as error:
            logging.exception("GammaPlan failed")
            self._say(f"GammaPlan failed: {error!r}. Slicer's error log has the details.", alarm=True)
        self.refresh()

    def _start(self, make_step: Callable[[], steps.Step], done: str, tab: str | None = None) -> None:
        self._notice_another_case()
        self._context.commit()
        step, case = make_step(), self.workspace.chosen("segmentation")

        def finish(answer: Callable[[], Any]) -> None:
            if self.workspace.chosen("segmentation") is not case:
                raise InputError("The segmentation was changed or deleted meanwhile, so the result was dropped.")
            step.apply(answer())
            self._say(done)
            if tab:
                self._tabs.currentIndex = list(PAGES).index(tab)

        self._show_progress(0.0, "Starting")
        self.runner.start(step.job, lambda answer: self._attempt(partial(finish, answer)))

    def _start_dose(self) -> None:
        self._start(lambda: steps.set_shots(self.workspace, steps.plan_in(self.workspace).plan.shots), "")

    def _stop(self) -> None:
        self.runner.cancel()
        self._say("Cancelled. The scene is as it was.")

    def _show_progress(self, share: float, step: str) -> None:
        self._progress.value = round(100 * share)
        self._say(f"{step}…")

    def _say(self, text: str, alarm: bool = False) -> None:
        widgets.say(self._status, text)
        self._status.styleSheet = ALARM if alarm else ""
        if alarm:
            qt.QTimer.singleShot(0, lambda: widgets.scroll_to(self._status))  # once it has its place in the layout

    def _warn(self, refusal: str) -> None:
        self._say(in_panel_words(refusal, self.workspace), alarm=bool(refusal))

    def _show_verdict(self, change: str) -> None:
        plan = self.workspace.stored.plan
        text = f"OUT OF DATE: {change} since this plan was made." if change else ""
        widgets.say(self._verdict, text or (figures.headline(plan.summary) if plan else ""))
        alarming = change or (plan and not all(goal.met for goal in plan.summary.goals))
        self._verdict.styleSheet = ALARM if alarming else "font-weight: bold"
        has_own_dose = plan and self.workspace.own.find("result", "dose") and not plan.drawn_by
        self._recompute.visible = plan is not None and (bool(change) or not has_own_dose)

    def _on_scene_changed(self) -> None:
        """Outside the module too, so that the dose's name tells when a segment has been edited."""
        if not self._refreshing:
            self._timer.start(_SETTLE_MS if self._entered else 10 * _SETTLE_MS)

    def _on_scene_closing(self) -> None:
        self.runner.cancel()
        self._say("")
