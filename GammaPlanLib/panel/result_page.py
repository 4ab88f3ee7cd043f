"""The fifth tab: the verdict on each goal, remedies for those that are missed, and the targets' figures."""

from functools import partial

from GammaPlanLib.panel import figures, widgets
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.text import DOSES
from GammaPlanLib.panel.wording import Field, in_panel_words
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.display.result_nodes import levels_of
from GammaPlanLib.scene.review import showing
from GammaPlanLib.scene.storage.stored import PlanRecord

ISODOSES = Field("Isodoses (Gy)", "The doses of the lines in the views. Empty: those that suit the style.", DOSES)
SECOND_OPINION = (
    "SlicerRT samples the dose volume, and GammaPlan the dose of the shots themselves, on which the verdict rests. "
    "A dash marks a goal that SlicerRT cannot measure."
)


class ResultPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._goals = widgets.Table("goals", "Each goal, with the plan's figure. Missed goals come first.", 9)
        self._targets = widgets.Table("targets", "Click a target to see it in the views.", most_rows_shown=12)
        self._targets.on_click(lambda: context.attempt(self._show_target))
        self._notes, self._dashes = widgets.label(name="notes"), widgets.label(name="dashes")
        self._isodoses = self.setting(ISODOSES, partial(showing.set_isodoses, self.workspace))
        dvh = self.button(
            "Show the DVH", "The curves on which the verdict rests.", partial(self.show_chart, "result", "dvh")
        )
        self._levels = widgets.label(name="levels")
        self._details = widgets.Table("figures", "Of the target that is chosen above.", most_rows_shown=12)
        self._shown = widgets.form(
            (ISODOSES.title, widgets.row(self._isodoses.widget, dvh)),
            self._levels,
            self._wash_row(),
            widgets.section("All figures of the target", "Coverage, hot spot and indices.", self._details.widget),
            self._second_opinion_section(),
        )
        self.widget = widgets.column(
            self._goals.widget, self._remedy_form(), self._notes, self._targets.widget, self._dashes, self._shown
        )

    def refresh(self) -> None:
        stored = self.workspace.stored
        plan = stored.plan
        self._shown.visible, self._washes.visible = plan is not None, bool(plan and plan.inputs.earlier)
        self._goals.show(figures.GOAL_HEADER, figures.missed_first(plan.summary) if plan else [])
        widgets.say(
            self._notes, in_panel_words(figures.plan_notes(plan), self.workspace) if plan else "There is no plan yet."
        )
        remedies = plan.summary.remedies if plan else ()
        self._remedies.show(("Every goal can be met with",), [[figures.remedy_text(remedy)] for remedy in remedies])
        self._remedy_box.visible = bool(remedies)
        self._targets.show(*figures.target_list(plan.summary, plan.inputs.protocol) if plan else ((), []))
        widgets.say(self._dashes, figures.target_notes(plan.summary) if plan else "")
        self._isodoses.show(stored.isodoses_gy)
        if plan is not None:
            self._isodoses.widget.placeholderText = "; ".join(f"{level.gy:.4g}" for level in plan.levels)
            self._levels.text = figures.meanings_of(levels_of(plan, stored.isodoses_gy))
            target = plan.summary.targets[max(self._targets.current, 0)]
            self._details.show(("", target.name), figures.target_rows((target,), plan.inputs.protocol))
            self._show_second_opinion(plan)

    def _wash_row(self) -> widgets.Widget:
        washes = (("New dose", "dose"), ("Earlier dose", "earlier dose"), ("Summed dose", "summed dose"))
        tip = "Show it as the wash. The isodoses stay those of the new dose."
        show = partial(showing.show_wash, self.workspace, "result")
        self._washes = widgets.row(*(self.button(text, tip, partial(show, role)) for text, role in washes))
        return self._washes

    def _show_target(self) -> None:
        showing.show_target(self.workspace, steps.plan_in(self.workspace).summary.targets[self._targets.current].name)

    def _remedy_form(self) -> widgets.Widget:
        self._remedies = widgets.Table("remedies", "With all of these limits, the planner can meet every goal.", 4)
        tip = "Put these limits into the protocol, and optimise again."
        apply = self.step_button("Apply and optimise", tip, partial(steps.apply_remedies, self.workspace))
        self._remedy_box = widgets.form(self._remedies.widget, apply)
        return self._remedy_box

    def _second_opinion_section(self) -> widgets.Widget:
        self._opinion = widgets.Table("second opinion", "The difference is SlicerRT's figure less GammaPlan's.")
        self._opinion_note = widgets.label(name="second opinion note")
        show = partial(self.show_chart, "result", "second opinion")
        self._their_dvh = self.button("Show SlicerRT's DVH", "Its curves of the dose volume.", show)
        tip = "Another program's figures for the same goals."
        return widgets.section(
            "Second opinion: SlicerRT", tip, self._opinion.widget, self._opinion_note, self._their_dvh
        )

    def _show_second_opinion(self, plan: PlanRecord) -> None:
        opinion = plan.second_opinion
        rows = figures.second_opinion_rows(plan.summary, opinion.values) if opinion else []
        self._opinion.show(("Structure", "Goal", "GammaPlan", "SlicerRT", "Difference"), rows)
        self._opinion_note.text = (
            SECOND_OPINION if rows else f"There is none: {opinion.excuse}." if opinion else plan.drawn_by
        )
        self._their_dvh.visible = bool(rows)
