"""The plan beside another plan or dose: their figures, and the gamma index."""

from dataclasses import replace
from functools import partial

from GammaPlanLib.analysis.gamma import GammaCriteria
from GammaPlanLib.panel import dialogs, figures, widgets
from GammaPlanLib.panel.fields import Blank, Menu
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.wording import WHICH_DOSES, Field
from GammaPlanLib.report.sections.gamma import pass_rate
from GammaPlanLib.scene.review import comparison, showing
from GammaPlanLib.scene.storage.stored import Comparison, PlanRecord

CRITERIA = {
    "dose_percent": Field("Gamma: dose (%)", "The difference in dose that passes."),
    "distance_mm": Field("Gamma: distance (mm)", "The distance to agreement that passes."),
    "threshold_percent": Field("Gamma: threshold (%)", "Points under this share of the other's maximum are left out."),
}
SCALE = Field("Gamma: scale", "The dose criterion is a share of the other's maximum, or of its dose at the point.")


class CompareSection(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._numbers = {key: Blank(field, getattr(GammaCriteria(), key)) for key, field in CRITERIA.items()}
        self._local = Menu(SCALE, context.attempt, lambda _: None, (("global", False), ("local", True)))
        criteria = widgets.row(*(number.widget for number in self._numbers.values()), self._local.widget)
        self._table = widgets.Table("comparison", "Both are judged by the present goals.")
        self._gamma, self._notes = widgets.label(name="gamma"), widgets.label(name="comparison notes")
        self._form = widgets.form(
            ("Gamma: %, mm, above %", criteria),
            *self._comparing_rows(),
            self._gamma,
            self._table.widget,
            self._notes,
            self._showing_row(),
        )
        self.widget = widgets.section("Compare", "This plan beside another plan or dose.", self._form)

    def refresh(self) -> None:
        stored = self.workspace.stored
        plan = stored.plan
        self._dose.refresh()
        self._form.enabled, self._with_kept.enabled = plan is not None, stored.kept is not None
        self._showing.visible = bool(plan and plan.comparison)
        if plan and plan.comparison:
            self._show(plan, plan.comparison)
        else:
            self._table.show((), [])
            self._gamma.visible = self._notes.visible = False

    def _comparing_rows(self) -> list[widgets.Widget]:
        workspace, criteria = self.workspace, self._criteria
        keep = self.button("Keep this plan", "Set it aside for later.", partial(comparison.keep_plan, workspace))
        self._with_kept = self.step_button(
            "With the kept plan",
            "Compare with the plan that you set aside.",
            lambda: comparison.compare_with_kept(workspace, criteria()),
        )
        with_file = self.button("With a plan file…", "Compare with a plan.json.", self._compare_with_file)
        self._dose = self.node_menu("compared", f"A total dose in Gy, from any system. {WHICH_DOSES}", "Choose a dose")
        with_dose = self.step_button(
            "With this dose volume",
            "Compare with the chosen dose.",
            lambda: comparison.compare_with_dose(workspace, criteria()),
        )
        return [widgets.row(keep, self._with_kept, with_file), widgets.row(self._dose.widget, with_dose)]

    def _showing_row(self) -> widgets.Widget:
        wash, both = partial(showing.show_wash, self.workspace), partial(self.show_chart, "comparison", "comparison")
        self._showing = widgets.row(
            self.button("Show both DVHs", "The other's curves are dashed.", both),
            self.button("Show gamma", "Green passes, and red fails.", partial(wash, "comparison", "gamma")),
            self.button("Show the dose", "Put the plan's wash back into the views.", partial(wash, "result", "dose")),
        )
        return self._showing

    def _criteria(self) -> GammaCriteria:
        return GammaCriteria(**{key: number.value for key, number in self._numbers.items()}, local=self._local.value)

    def _compare_with_file(self) -> None:
        if path := dialogs.file_to_open("Compare with a plan.json"):
            self.context.start(partial(comparison.compare_with_file, self.workspace, path, self._criteria()), "")

    def _show(self, plan: PlanRecord, compared: Comparison) -> None:
        other, gamma = compared.summary, compared.gamma
        doubt = self.context.doubt() or comparison.change_in_compared(self.workspace, compared)
        rows = figures.compared_rows((plan.summary, other), plan.inputs.protocol, doubt)
        self._table.show(("", plan.summary.label, other.label), rows)
        widgets.say(
            self._gamma, f"Gamma pass rate: {pass_rate(gamma.pass_percent)} ({gamma.criteria})." if gamma else ""
        )
        warnings = [warning for warning in other.warnings if warning not in plan.summary.warnings]
        widgets.say(
            self._notes, figures.notes(replace(other, warnings=(*warnings, *(gamma.warnings if gamma else ()))))
        )
