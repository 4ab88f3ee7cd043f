"""The buttons that write a plan's files, and open its report."""

from functools import partial
from pathlib import Path

from GammaPlanLib.panel import dialogs, widgets
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.review import exporting
from GammaPlanLib.scene.storage.stored import PlanRecord


class Export(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._report: tuple[PlanRecord, Path] | None = None
        tip = "Write plan.json, the dose, the report, CSV and DICOM into a folder."
        self._open = self.button(
            "Open the report", "The one that you have exported, in the browser.", self._open_report
        )
        self.widget = widgets.row(self.button("Export files and report…", tip, self._export), self._open)

    def refresh(self) -> None:
        plan = self.workspace.stored.plan
        self.widget.enabled = plan is not None
        self._open.enabled = self._report is not None and self._report[0] == plan and not self.context.doubt()

    def _export(self) -> None:
        folder = dialogs.folder("Export the plan into a folder")
        if folder and _may_write_into(folder):
            self.context.start(partial(self._export_step, Path(folder)), f"The plan and its report are in {folder}.")

    def _export_step(self, folder: Path) -> steps.Step:
        def remember(_: None) -> None:
            self._report = (plan, folder / "report.html")

        plan = steps.plan_in(self.workspace)
        return steps.Step(exporting.export(self.workspace, folder).job, remember)

    def _open_report(self) -> None:
        if self._report is not None:
            dialogs.open_in_browser(self._report[1])


def _may_write_into(folder: str) -> bool:
    replaced = exporting.files_replaced_by_export(folder)
    question = f"{folder} holds the files of a plan, which may be another patient's: {', '.join(replaced)}."
    return not replaced or dialogs.confirm("Replace a plan?", f"{question}\n\nReplace them?")
