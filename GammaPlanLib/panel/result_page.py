"""The fifth tab: the verdict on each goal, remedies for those that are missed, and the targets' figures."""

from functools import partial

from GammaPlanLib.evaluation.figures import Course
from GammaPlanLib.panel import figures, widgets
from GammaPlanLib.panel.fields import Menu
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.text import DOSES
from GammaPlanLib.panel.wording import Field, in_panel_words
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.display.levels import shown_levels, shown_target, suitable_levels
from GammaPlanLib.scene.review import second_opinion, showing
from GammaPlanLib.scene.storage.stored import PlanRecord

ISODOSES = Field("Isodoses (Gy)", "The doses of the lines in the views. Empty: those of the chosen target.", DOSES)
DAY = Field("Dose shown", "One day's dose and shots, with the target's isodoses divided among its days.")
SECOND_OPINION = (
    "SlicerRT samples the dose volume, and GammaPlan the dose of the shots themselves, on which the verdict rests. "
    "A dash marks a goal that SlicerRT cannot measure."
)


class ResultPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._goals = widgets.Table("goals", "Each goal, with the plan's figure. Missed goals come first.", 9)
        self._targets = widgets.Table("targets", "Click a target to see it, with its own isodoses.", most_rows_shown=12)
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
            self._days_form(),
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
        self.follow_hand()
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
            suitable = suitable_levels(plan, stored.shown_target)
            self._isodoses.widget.placeholderText = "; ".join(f"{level.gy:.4g}" for level in suitable)
            self._levels.text = figures.meanings_of(shown_levels(plan, stored))
            self._targets.choose(shown_target(plan, stored.shown_target))
            target = plan.summary.targets[self._targets.current]
            self._details.show(("", target.name), figures.target_rows((target,), plan.inputs.protocol))
            self._show_second_opinion(plan)
            self._show_days(plan.summary.course)

    def follow_hand(self) -> None:
        self._goals.show(figures.GOAL_HEADER, figures.missed_first(self.context.verdicts()))

    def _wash_row(self) -> widgets.Widget:
        washes = (("New dose", "dose"), ("Earlier dose", "earlier dose"), ("Summed dose", "summed dose"))
        tip = "Show it as the wash. The isodoses stay those of the new dose."
        show = partial(showing.show_wash, self.workspace, "result")
        self._washes = widgets.row(*(self.button(text, tip, partial(show, role)) for text, role in washes))
        return self._washes

    def _days_form(self) -> widgets.Widget:
        self._day = Menu(DAY, self.context.attempt, self._show_day)
        self._day_table = widgets.Table("days", "What is given on each day of the course.", 5)
        self._days = widgets.form((DAY.title, self._day.widget), self._day_table.widget)
        return self._days

    def _show_days(self, course: Course | None) -> None:
        self._days.visible = course is not None
        self._day_table.show(figures.DAY_HEADER, figures.day_rows(course) if course else [])
        days = [(f"Day {day.day}", day.day) for day in course.days if day.shots] if course else []
        if not self.context.is_busy():
            self._day.show(self.context.hand.one_day.day, [("The whole course", None), *days])

    def _show_day(self, day: int | None) -> None:
        if day is None:
            self.context.hand.one_day.end()
        else:
            self.context.start(partial(self.context.hand.one_day.step, day), "")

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
        tip = "Slicer waits while SlicerRT works, for up to a quarter of a minute."
        ask = self.step_button("Ask SlicerRT", tip, partial(second_opinion.ask, self.workspace))
        self._their_dvh = self.button("Show its DVH", "Its curves of the dose volumes.", self._show_their_dvh)
        tip = "In the place of the module's own, round the target that was chosen when you asked."
        self._their_lines = self.button(
            "Show its isodoses", tip, lambda: second_opinion.show_isodoses(self.workspace, self._their_lines.checked)
        )
        self._their_lines.checkable = True
        buttons = widgets.row(ask, self._their_dvh, self._their_lines)
        tip = "Another program's figures for the same goals."
        return widgets.section("Second opinion: SlicerRT", tip, buttons, self._opinion.widget, self._opinion_note)

    def _show_second_opinion(self, plan: PlanRecord) -> None:
        opinion = plan.second_opinion
        rows = figures.second_opinion_rows(plan.summary, opinion.values) if opinion else []
        self._opinion.show(("Structure", "Goal", "GammaPlan", "SlicerRT", "Difference"), rows)
        self._opinion_note.text = (
            SECOND_OPINION if rows else f"There is none: {opinion.excuse}." if opinion else plan.drawn_by
        )
        lines = self.workspace.own.find(second_opinion.GROUP, second_opinion.THEIR_ISODOSES)
        self._their_dvh.enabled, self._their_lines.enabled = bool(rows), lines is not None
        self._their_lines.checked = bool(lines and lines.GetDisplayVisibility())

    def _show_their_dvh(self) -> None:
        for group in ("result", second_opinion.GROUP):  # a scene of version 2 holds it with the result
            self.show_chart(group, "second opinion")
