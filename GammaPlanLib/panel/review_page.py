"""The last tab: trade-offs, setup error, and the comparison with another plan or dose."""

from dataclasses import replace
from functools import partial
from typing import Any

from GammaPlanLib.evaluation.setup_error.simulation import SetupError
from GammaPlanLib.panel import dialogs, figures, widgets
from GammaPlanLib.panel.fields import Menu, NodeMenu
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.text import NUMBER, WHOLE, figure, verdict
from GammaPlanLib.report.verdict import shown, wording
from GammaPlanLib.scene import review
from GammaPlanLib.scene.stored import Family, PlanRecord, Robustness
from GammaPlanLib.scene.trade_offs import curves_of

TRADE_OFFS = (("Beam-on time against quality", "beam-on"), ("Overlap coverage against organ dose", "overlap"))
ERRORS = {
    "systematic_mm": ("Systematic (mm)", NUMBER),
    "daily_mm": ("Daily (mm)", NUMBER),
    "trials": ("Courses simulated", WHOLE),
    "seed": ("Seed", WHOLE),
}


class ReviewPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._error = SetupError()
        self._simulated: Robustness | None = None
        self.widget = widgets.column(self._trade_off_form(), self._setup_error_form(), self._comparison_form())

    def refresh(self) -> None:
        stored = self.workspace.stored
        self._show_family(stored.family)
        self._show_robustness(stored.plan.robustness if stored.plan else None)
        self._show_comparison(stored.plan)
        self._dose.refresh()
        self._with_kept.enabled = stored.kept is not None
        self._errors.enabled = self._comparing.enabled = stored.plan is not None

    def _trade_off_form(self) -> widgets.Widget:
        along = Menu("Trade-off", self.context.attempt, lambda _: None, TRADE_OFFS)
        self._family = widgets.Table("family")
        self._picking = widgets.row(
            self.step_button("Use the chosen plan", lambda: review.pick(self.workspace, self._family.current)),
            self.button("Show the curve", partial(self.show_chart, "trade-off", "trade-off")),
        )
        explore = self.step_button("Explore", lambda: review.explore(self.workspace, along.value), "Pick a plan.")
        return widgets.form("Trade-offs", widgets.row(along.widget, explore), self._family.widget, self._picking)

    def _show_family(self, family: Family | None) -> None:
        measures = curves_of(family) if family else []
        rows = [
            [
                plan.summary.label,
                verdict(all(goal.met for goal in plan.summary.goals)),
                *(figure(measure.values[index], measure.decimals) for measure in measures),
            ]
            for index, plan in enumerate(family.plans if family else ())
        ]
        self._family.show(["Plan", "Goals", *(measure.title.replace(" (", "\n(") for measure in measures)], rows)
        self._picking.visible = family is not None

    def _setup_error_form(self) -> widgets.Widget:
        self._sigmas = {
            key: self.setting(name, kind, partial(self._set_error, key)) for key, (name, kind) in ERRORS.items()
        }
        self._chances, self._error_notes = widgets.Table("chances"), widgets.label(name="setup error notes")
        self._bands = self.button("Show the DVH bands", partial(self.show_chart, "setup-error", "setup-error"))
        systematic, daily, trials, seed = (entry.widget for entry in self._sigmas.values())
        simulate = self.step_button("Simulate", lambda: review.setup_error(self.workspace, self._error))
        self._errors = widgets.form(
            "Setup error",
            ("SD an axis: systematic, daily (mm)", widgets.row(systematic, daily)),
            ("Courses simulated, seed", widgets.row(trials, seed)),
            widgets.row(simulate, self._bands),
            self._chances.widget,
            self._error_notes,
        )
        return self._errors

    def _set_error(self, key: str, value: Any) -> None:
        self._error = replace(self._error, **{key: value})

    def _show_robustness(self, found: Robustness | None) -> None:
        if found is not None and found != self._simulated:  # as after loading a scene
            self._error = found.error
        self._simulated = found
        for key, entry in self._sigmas.items():
            entry.show(getattr(self._error, key))
        rows = [
            [c.goal.structure, wording(c.goal), figure(c.chance_percent), shown(c.pessimistic, c.goal)]
            for c in (found.chances if found else ())
        ]
        self._chances.show(("Structure", "Goal", "Holds in (%)", "95 % do as well as"), rows)
        self._bands.enabled = found is not None
        widgets.say(self._error_notes, "\n".join((_all_hold(found), *found.warnings)) if found else "")

    def _comparison_form(self) -> widgets.Widget:
        workspace = self.workspace
        self._dose = NodeMenu(workspace, self.context.attempt, "compared", "vtkMRMLScalarVolumeNode", "Choose a dose")
        self._with_kept = self.step_button("With the kept plan", partial(review.compare_with_kept, workspace))
        self._compared, self._other_notes = widgets.Table("comparison"), widgets.label(name="comparison notes")
        self._both = self.button("Show both DVHs", partial(self.show_chart, "comparison", "comparison"))
        keep = self.button("Keep this plan", partial(review.keep_plan, workspace))
        with_dose = self.step_button("With this dose volume", partial(review.compare_with_dose, workspace))
        self._comparing = widgets.form(
            "Compare",
            widgets.row(keep, self._with_kept, self.button("With a plan file…", self._compare_with_file)),
            widgets.row(self._dose.widget, with_dose),
            self._compared.widget,
            self._other_notes,
            self._both,
        )
        return self._comparing

    def _compare_with_file(self) -> None:
        if path := dialogs.file_to_open("Compare with a plan.json"):
            self.context.start(partial(review.compare_with_file, self.workspace, path), "")

    def _show_comparison(self, plan: PlanRecord | None) -> None:
        header, rows, notes = [""], [], ""
        if plan and plan.comparison:
            other = plan.comparison.summary
            header += [plan.summary.label, other.label]
            rows = figures.compared_rows((plan.summary, other), plan.inputs.protocol)
            notes = figures.notes(
                replace(other, warnings=tuple(w for w in other.warnings if w not in plan.summary.warnings))
            )
        self._compared.show(header, rows)
        widgets.say(self._other_notes, notes)
        self._both.visible = bool(rows)


def _all_hold(found: Robustness) -> str:
    error = found.error
    return (
        f"With {error.systematic_mm:g} mm systematic and {error.daily_mm:g} mm daily error, all of these hold in "
        f"{figure(found.all_hold_percent)} % of {error.trials} courses. Rotations are not simulated."
    )
