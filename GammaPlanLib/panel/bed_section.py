"""The biologically effective dose of the plan, and the order of shots that raises it."""

from functools import partial

from GammaPlanLib.analysis.bed.formula import BedParameters
from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.fields import Blank
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.text import figure
from GammaPlanLib.panel.wording import BED_FIELDS
from GammaPlanLib.scene.review import bed, showing

HEADER = ("Structure", "Min", "98 %", "50 %", "Mean", "2 %", "Max")


class BedSection(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        workspace = self.workspace
        self._numbers = {key: Blank(field, getattr(BedParameters(), key)) for key, field in BED_FIELDS.items()}
        compute = self.step_button(
            "Compute the BED", "Of the shots in their order.", lambda: bed.compute(workspace, self._parameters())
        )
        order = self.step_button(
            "Order the shots for BED",
            "Look for the order that gives the targets the highest BED. The physical dose stays as it is.",
            lambda: bed.order_shots(workspace, self._parameters()),
            "The shots are in the best order that was found.",
        )
        self._table = widgets.Table("bed", "In Gy, over all fractions.")
        self._conditions = widgets.label(name="bed conditions")
        wash = partial(showing.show_wash, workspace)
        self._showing = widgets.row(
            self.button("Show the BED", "As the wash of the views.", partial(wash, "bed", "bed")),
            self.button("Show the physical dose", "As the wash of the views.", partial(wash, "result", "dose")),
        )
        numbers = [(BED_FIELDS[key].title, number.widget) for key, number in self._numbers.items()]
        self._form = widgets.form(
            *numbers, widgets.row(compute, order), self._table.widget, self._conditions, self._showing
        )
        tip = "The dose's effect, with repair during the treatment."
        self.widget = widgets.section("Biologically effective dose", tip, self._form)

    def refresh(self) -> None:
        plan = self.workspace.stored.plan
        found = plan.bed if plan else None
        self._form.enabled, self._showing.visible = plan is not None, found is not None
        self._table.show(HEADER, [[name, *map(figure, doses_gy)] for name, doses_gy in (found.rows if found else ())])
        without = " Earlier treatments are not counted." if plan and plan.inputs.earlier else ""
        widgets.say(self._conditions, f"BED in Gy, with {found.conditions}.{without}" if found else "")

    def _parameters(self) -> BedParameters:
        return BedParameters(**{key: number.value for key, number in self._numbers.items()})
