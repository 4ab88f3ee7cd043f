"""The fourth tab: the verdict on each goal, the targets' figures, and the export."""

from functools import partial
from pathlib import Path

from GammaPlanLib.panel import dialogs, figures, widgets
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.scene import review, steps
from GammaPlanLib.scene.stored import PlanRecord

ISODOSES = "Isodoses: 50 % blue, 95 % green, 100 % yellow, 110 % magenta. The wash starts at 50 %."


class ResultPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._goals, self._targets = widgets.Table("goals"), widgets.Table("targets", most_rows_shown=12)
        self._notes, self._drawn_by = widgets.label(name="notes"), widgets.label(name="drawn by")
        self._report: tuple[PlanRecord, Path] | None = None
        self._open = self.button("Open the report", self._open_report)
        self._buttons = widgets.row(
            self.button("Show the DVH", partial(self.show_chart, "result", "dvh")),
            self.button("Export files and report…", self._export),
            self._open,
        )
        self.widget = widgets.column(
            self._goals.widget, self._notes, self._targets.widget, self._drawn_by, self._buttons
        )

    def refresh(self) -> None:
        plan = self.workspace.stored.plan
        self._buttons.enabled = plan is not None
        self._open.enabled = self._report is not None and self._report[0] == plan
        self._goals.show(("Structure", "Goal", "Result", "Verdict"), figures.goal_rows(plan.summary) if plan else [])
        header = ["", *(target.name for target in (plan.summary.targets if plan else ()))]
        self._targets.show(header, figures.target_rows(plan.summary, plan.inputs.protocol) if plan else [])
        widgets.say(self._notes, figures.notes(plan.summary) if plan else "There is no plan yet.")
        widgets.say(self._drawn_by, f"{ISODOSES} {plan.drawn_by}" if plan else "")

    def _export(self) -> None:
        if folder := dialogs.folder("Export the plan into a folder"):
            self.context.start(partial(self._export_step, Path(folder)), f"The plan and its report are in {folder}.")

    def _export_step(self, folder: Path) -> steps.Step:
        def remember(_: None) -> None:
            self._report = (plan, folder / "report.html")

        plan = steps.plan_in(self.workspace)
        return steps.Step(review.export(self.workspace, folder).job, remember)

    def _open_report(self) -> None:
        if self._report is not None:
            dialogs.open_in_browser(self._report[1])
