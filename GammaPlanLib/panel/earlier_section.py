"""The treatments that the patient has had before."""

from functools import partial
from pathlib import Path

from GammaPlanLib.formats.text.plan_file import read_plan
from GammaPlanLib.panel import dialogs, widgets
from GammaPlanLib.panel.fields import Blank
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.text import NUMBER, WHOLE
from GammaPlanLib.panel.wording import WHICH_DOSES, Field
from GammaPlanLib.scene.storage.stored import Earlier
from GammaPlanLib.support.errors import InputError

WEIGHT = Field("Weight", "The share of the earlier dose that still counts.", NUMBER.or_blank(1.0), "1")
FRACTIONS = Field("Fractions of the dose", "Needed for goals in EQD2. A plan has its own.", WHOLE.or_blank(), "unknown")
SUM = "Organs are judged on the sum of all treatments, and targets on the new dose alone."


class EarlierSection(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._table = widgets.Table("earlier", "Choose one to remove it.")
        self._table.on_choice(lambda: context.attempt(lambda: None))
        self._weight, self._fractions = Blank(WEIGHT), Blank(FRACTIONS)
        self._dose = self.node_menu(
            "earlier dose", f"It counts where the views show it. {WHICH_DOSES}", "Choose a dose"
        )
        self._transform = self.node_menu("earlier transform", "Moves the plan's shots onto the present anatomy.")
        add_dose = self.button("Add this dose", "Count the dose volume, with the weight above.", self._add_dose)
        add_plan = self.button("Add a plan file…", "Count a plan.json, which the scene then keeps.", self._add_plan)
        self._remove = self.button("Remove the treatment", "Stop counting the chosen one.", self._remove_chosen)
        self.widget = widgets.section(
            "Earlier treatments",
            SUM,
            self._table.widget,
            self._remove,
            (WEIGHT.title, self._weight.widget),
            (FRACTIONS.title, self._fractions.widget),
            ("Dose", widgets.row(self._dose.widget, add_dose)),
            ("Plan moved by", widgets.row(self._transform.widget, add_plan)),
            widgets.label(SUM),
        )

    def refresh(self) -> None:
        entries = self.workspace.stored.earlier
        self._table.show_items(("Treatment", "Kind", "Weight"), [(e.label, _kind(e), f"{e.weight:g}") for e in entries])
        self._remove.visible, self._remove.enabled = bool(entries), self._table.current >= 0
        self.widget.text = "Earlier treatments" + (f" ({len(entries)})" if entries else "")
        self._dose.refresh()
        self._transform.refresh()

    def left_over(self) -> str:
        if dose := self.workspace.chosen("earlier dose"):
            left = f"The earlier dose '{dose.GetName()}' is chosen, but not added."
            return f"{left} Add it on the Goals tab, or choose none."
        return ""

    def _add_dose(self) -> None:
        if (node := self.workspace.chosen("earlier dose")) is None:
            raise InputError("No dose volume is chosen for the earlier treatment. Choose one.")
        transform, fractions = self.workspace.chosen("earlier transform"), self._fractions.value
        self.workspace.add_earlier(node.GetName(), node, self._weight.value, transform, fractions=fractions)
        self._fractions.widget.text = ""
        self.workspace.choose("earlier dose", None)
        self.workspace.choose("earlier transform", None)

    def _add_plan(self) -> None:
        weight, transform = self._weight.value, self.workspace.chosen("earlier transform")
        if path := dialogs.file_to_open("The plan.json of an earlier treatment"):
            plan, name = self.context.read_file(partial(read_plan, path)), Path(path).name
            unmoved = f"The earlier plan '{name}' has no transform, so it is taken to be in this scene's coordinates."
            self.workspace.add_earlier(name, plan, weight, transform, () if transform else (unmoved,))
            self.workspace.choose("earlier transform", None)

    def _remove_chosen(self) -> None:
        self.workspace.remove_earlier(self._table.current)


def _kind(entry: Earlier) -> str:
    if entry.plan is None:
        return f"Dose, fractions: {entry.fractions}" if entry.fractions else "Dose"
    return "Plan, moved" if entry.is_moved else "Plan"
