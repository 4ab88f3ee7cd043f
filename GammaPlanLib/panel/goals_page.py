"""The second tab: goals in the notation of TG-263, derived structures, and earlier treatments."""

from functools import partial

from GammaPlanLib.case.protocol import DerivedStructure, Protocol
from GammaPlanLib.case.published_limits import published_limits
from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.earlier_section import EarlierSection
from GammaPlanLib.panel.fields import Blank, Menu, Names
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.text import NUMBER, TEXT
from GammaPlanLib.panel.wording import FIELDS, Field
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.drafting import draft, draft_goals
from GammaPlanLib.support.errors import InputError

METRICS = (
    "These hold beside the style's goals and the Case tab's limits. Metrics: Max[Gy], Min[Gy], Mean[Gy], "
    "D0.035cc[Gy], D95%[Gy], V12Gy[cc], V12Gy[%], and on a target V95%[%] and Paddick. "
    "With EQD2Gy in place of Gy, set the structure's alpha/beta under More settings."
)
LIMITS_TIP = "For 1, 3 or 5 fractions, and the organs that are known by their names. They become ordinary goals."
GOAL_HEADER = ("Structure", "Goal")
STRUCTURE = Field("Structure of the goal", "A target's goal is on its PTV. A segment with no role becomes an organ.")
GOAL = Field("Goal", "A metric, then <= or >=, then a limit. 'Dmax < 8 Gy' is read too.", TEXT, "D0.035cc[Gy] <= 10")
NAME = Field("Name", "Of the new structure. An existing derived structure of this name is replaced.", TEXT, "Shell")
GROWTH = Field("Grown by (mm)", "A negative number shrinks it.", NUMBER.or_blank(0.0), "0")


class GoalsPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._earlier = EarlierSection(context)
        self.widget = widgets.column(self._goal_form(), self._derived_section(), self._earlier.widget)

    def refresh(self) -> None:
        protocol, rows = self.workspace.protocol, [row for row in self.workspace.rows() if not row.missing]
        self._goals.show_items(GOAL_HEADER, _rows_of(protocol))
        self._editing.enabled = self._goals.current >= 0
        holders = [row.name for row in rows if row.role != "gtv" or draft.target_of(protocol, row.name)]
        self._structure.offer([(name, name) for name in holders])
        recipes = [(derived.name, _recipe(derived)) for derived in protocol.derived]
        self._derived.show_items(("Structure", "Made of"), recipes)
        self._remove_derived.enabled = self._derived.current >= 0
        grown = [target.ptv for target in protocol.targets if target.margin_mm is not None]
        for names in (self._of, self._minus):
            names.offer([*(row.name for row in rows if row.kind != "point"), *grown])
        self._earlier.refresh()

    def left_over(self) -> str:
        typed, goals = self._text.value, draft_goals.written_goals(self.workspace.protocol)
        if typed and not any((goal.segment, goal.text) == (self._structure.value, typed) for goal in goals):
            return f"The goal '{typed}' is typed, but not added. On the Goals tab, add it or clear the field."
        return ""

    def drop_left_over(self) -> None:
        self._text.widget.text = ""

    def _goal_form(self) -> widgets.Widget:
        self._goals = widgets.Table("written goals", "Choose a goal to change it or to remove it.")
        self._goals.on_choice(lambda: self.context.attempt(self._copy_chosen_goal))
        self._structure, self._text = Menu(STRUCTURE, self.context.attempt, lambda _: None), Blank(GOAL)
        self._editing = widgets.row(
            self.button("Change the goal", "Put what is typed in the place of the chosen goal.", self._change_goal),
            self.button("Remove the goal", "Delete the chosen goal.", self._remove_goal),
        )
        self._text.on_enter(lambda: self.context.attempt(self._add_goal))
        add = self.button(
            "Add the goal", "Add what is typed to the structure's goals. Enter does the same.", self._add_goal
        )
        return widgets.form(
            self._goals.widget,
            widgets.row(self._structure.widget, self._text.widget),
            widgets.row(add, self._editing),
            widgets.label(METRICS),
            self.button("Add the limits of TG-101", LIMITS_TIP, self._add_published_limits),
        )

    def _chosen_goal(self) -> draft_goals.Written:
        return draft_goals.written_goals(self.workspace.protocol)[self._goals.current]

    def _copy_chosen_goal(self) -> None:
        if self._goals.current >= 0:
            goal = self._chosen_goal()
            self._structure.show(goal.segment, [(goal.segment, goal.segment)])  # the refresh offers the others again
            self._text.widget.text = goal.text

    def _add_goal(self) -> None:
        self.workspace.segmentation()
        self.edit(draft_goals.with_goal(self.workspace.protocol, self._structure.value, self._text.value))
        self._text.widget.text = ""

    def _change_goal(self) -> None:
        old, segment = self._chosen_goal(), self._structure.value
        protocol = draft_goals.with_goal_changed(self.workspace.protocol, old, segment, self._text.value)
        self.edit(protocol)
        rows = _rows_of(protocol)
        self._goals.show(GOAL_HEADER, rows)
        self._goals.choose(rows.index((segment, self._text.value)))

    def _remove_goal(self) -> None:
        self.edit(draft_goals.without_goal(self.workspace.protocol, self._chosen_goal()))
        self._text.widget.text = ""

    def _add_published_limits(self) -> None:
        self.context.commit()
        protocol = self.workspace.protocol
        limits = published_limits(self.workspace.drawn_structures(), protocol.fractions)
        if not limits.organs:
            raise InputError("No segment has the name of an organ of that table: optic pathway, brainstem or cochlea.")
        unlimited = [name for name in limits.unrecognised if draft.role_of(protocol, name) in (None, "organ")]
        notes = [*limits.notes, f"It has none for {', '.join(unlimited)}." if unlimited else ""]
        limited = draft_goals.with_limits(protocol, limits)
        self.context.start(partial(steps.set_derived, self.workspace, limited), " ".join(notes).strip())

    def _derived_section(self) -> widgets.Widget:
        self._derived = widgets.Table("derived", "They are rows of the Case tab too, where they get their roles.")
        self._derived.on_choice(lambda: self.context.attempt(lambda: None))
        self._name, self._growth = Blank(NAME), Blank(GROWTH)
        self._of, self._minus = Names(FIELDS["of"]), Names(FIELDS["minus"])
        done = "It is a segment of 'GammaPlan derived structures'. Give it a role or a goal."
        add = self.step_button("Make the structure", "Join, then grow or shrink, then take away.", self._derive, done)
        self._remove_derived = self.step_button(
            "Remove the structure", "Delete the chosen one, with its goals.", self._underive
        )
        return widgets.section(
            "Derived structures",
            "New structures made from others: a shell, a margin round an organ, the brain without a target.",
            self._derived.widget,
            (NAME.title, self._name.widget),
            (FIELDS["of"].title, self._of.widget),
            (GROWTH.title, self._growth.widget),
            (FIELDS["minus"].title, self._minus.widget),
            widgets.row(add, self._remove_derived),
        )

    def _derive(self) -> steps.Step:
        if not (self._name.value and self._of.value):
            raise InputError("A derived structure needs a name, and at least one structure under 'Made of'.")
        derived = DerivedStructure(self._name.value, self._of.value, self._growth.value, self._minus.value)
        return steps.set_derived(self.workspace, draft_goals.with_derived(self.workspace.protocol, derived))

    def _underive(self) -> steps.Step:
        protocol = self.workspace.protocol
        name = protocol.derived[self._derived.current].name
        return steps.set_derived(self.workspace, draft_goals.without_derived(protocol, name))


def _rows_of(protocol: Protocol) -> list[tuple[str, str]]:
    return [(goal.segment, goal.text) for goal in draft_goals.written_goals(protocol)]


def _recipe(derived: DerivedStructure) -> str:
    parts = [" and ".join(derived.of)]
    if derived.margin_mm:
        parts.append(f"{'grown' if derived.margin_mm > 0 else 'shrunk'} by {abs(derived.margin_mm):g} mm")
    if derived.minus:
        parts.append(f"without {' and '.join(derived.minus)}")
    return ", ".join(parts)
