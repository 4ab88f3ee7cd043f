"""The last tab: trade-offs, setup error, the comparison with another plan or dose, and BED."""

from dataclasses import replace
from functools import partial
from typing import Any

from GammaPlanLib.analysis.setup_error.simulation import SetupError
from GammaPlanLib.evaluation.verdict_text import shown_value, shown_verdict
from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.bed_section import BedSection
from GammaPlanLib.panel.compare_section import CompareSection
from GammaPlanLib.panel.fields import Blank, Menu
from GammaPlanLib.panel.figures import outcome_of
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.text import WHOLE, figure
from GammaPlanLib.panel.wording import Field
from GammaPlanLib.scene.review import robustness, trade_offs
from GammaPlanLib.scene.review.family_figures import curves_of
from GammaPlanLib.scene.storage.stored import Family, Robustness

TRADE_OFFS = (
    ("Beam-on time against quality", "beam-on"),
    ("Steep fall-off against beam-on time", "low-dose"),
    ("Overlap coverage against organ dose", "overlap"),
)
TRADE_OFF = Field("Trade-off", "What the plans of the family differ in.")
COUNT = Field("Plans", "How many plans to make: 2 to 12.", WHOLE)
ERRORS = {
    "systematic_mm": Field(
        "Systematic (mm)", "The standard deviation on each axis of a shift that every fraction has."
    ),
    "daily_mm": Field("Daily (mm)", "The standard deviation on each axis of each fraction's own shift."),
    "trials": Field("Courses simulated", "More courses give a steadier chance, and take longer.", WHOLE),
    "seed": Field("Seed", "The same seed gives the same shifts.", WHOLE),
}


class ReviewPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._error = SetupError()
        self._simulated: Robustness | None = None
        self._compare, self._bed = CompareSection(context), BedSection(context)
        self.widget = widgets.column(
            self._trade_off_form(), self._setup_error_form(), self._compare.widget, self._bed.widget
        )

    def refresh(self) -> None:
        stored = self.workspace.stored
        self._show_family(stored.family)
        self._show_robustness(stored.plan.robustness if stored.plan and not self.context.doubt() else None)
        self._compare.refresh()
        self._bed.refresh()
        self._errors.enabled = stored.plan is not None

    def _trade_off_form(self) -> widgets.Widget:
        along = Menu(TRADE_OFF, self.context.attempt, lambda _: None, TRADE_OFFS)
        count = Blank(COUNT, 5)
        self._family = widgets.Table("family", "One row a plan. Of several targets, the worst figure is given.")
        use = self.step_button(
            "Use the chosen plan",
            "It becomes the plan, and the protocol becomes the one that it was planned to.",
            lambda: trade_offs.pick(self.workspace, self._family.current),
        )
        curve = self.button(
            "Show the curve", "The family as a chart.", partial(self.show_chart, "trade-off", "trade-off")
        )
        self._picking = widgets.row(use, curve)
        explore = self.step_button(
            "Explore",
            "Make a family of plans. The present plan stays until you pick one.",
            lambda: trade_offs.explore(self.workspace, along.value, count.value),
            "Pick a plan.",
        )
        rows = (along.widget, (COUNT.title, widgets.row(count.widget, explore)), self._family.widget, self._picking)
        return widgets.section("Trade-offs", "What more time or a looser limit would buy.", *rows, collapsed=False)

    def _show_family(self, family: Family | None) -> None:
        measures = curves_of(family) if family else []
        change = trade_offs.change_since_family(self.workspace, family) if family else ""
        rows = [
            [
                plan.summary.label,
                outcome_of(plan.summary, change),
                *(figure(measure.values[index], measure.decimals) for measure in measures),
            ]
            for index, plan in enumerate(family.plans if family else ())
        ]
        self._family.show(["Plan", "Goals", *(measure.title.replace(" (", "\n(") for measure in measures)], rows)
        self._picking.visible = family is not None

    def _setup_error_form(self) -> widgets.Widget:
        self._sigmas = {key: self.setting(field, partial(self._set_error, key)) for key, field in ERRORS.items()}
        self._chances = widgets.Table("chances", "The share of the simulated courses in which each goal holds.")
        self._error_notes = widgets.label(name="setup error notes")
        show_bands = partial(self.show_chart, "setup-error", "setup-error")
        self._bands = self.button("Show the DVH bands", "The 5th and 95th percentiles over the courses.", show_bands)
        systematic, daily, trials, seed = (entry.widget for entry in self._sigmas.values())
        simulate = self.step_button(
            "Simulate", "Shift the patient at random.", lambda: robustness.setup_error(self.workspace, self._error)
        )
        self._errors = widgets.form(
            ("SD an axis: systematic, daily (mm)", widgets.row(systematic, daily)),
            ("Courses simulated, seed", widgets.row(trials, seed)),
            widgets.row(simulate, self._bands),
            self._chances.widget,
            self._error_notes,
        )
        return widgets.section(
            "Setup error", "The chance that each goal still holds when the head is off.", self._errors
        )

    def _set_error(self, key: str, value: Any) -> None:
        self._error = replace(self._error, **{key: value})

    def _show_robustness(self, found: Robustness | None) -> None:
        if found is not None and found != self._simulated:  # as after loading a scene
            self._error = found.error
        self._simulated = found
        for key, entry in self._sigmas.items():
            entry.show(getattr(self._error, key))
        rows = [
            [*shown_verdict(c.goal)[:2], figure(c.chance_percent), shown_value(c.pessimistic, c.goal)]
            for c in (found.chances if found else ())
        ]
        self._chances.show(("Structure", "Goal", "Holds in (%)", "95 % do as well as"), rows)
        self._bands.enabled = found is not None
        widgets.say(self._error_notes, "\n".join((_all_hold(found), *found.warnings)) if found else "")


def _all_hold(found: Robustness) -> str:
    error = found.error
    return (
        f"With {error.systematic_mm:g} mm systematic and {error.daily_mm:g} mm daily error, all of these hold in "
        f"{figure(found.all_hold_percent)} % of {error.trials} courses. Rotations are not simulated."
    )
