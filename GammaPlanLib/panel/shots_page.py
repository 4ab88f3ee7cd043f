"""The sixth tab: the shots, and an editor for the chosen one."""

from functools import partial

import numpy as np

from GammaPlanLib.panel import dialogs, figures, widgets
from GammaPlanLib.panel.fields import Entry, Menu
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.text import ROUNDED
from GammaPlanLib.panel.wording import Field
from GammaPlanLib.physics.frame import leksell_mm
from GammaPlanLib.physics.shots import COLLIMATORS_MM, SECTORS, Plan, Shot
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.review import showing
from GammaPlanLib.support.about import NOT_MODELLED
from GammaPlanLib.support.errors import InputError

POSITION_TIP = "LPS, as in plan.json. Slicer's own displays are RAS, with the first two signs reversed."
NUMBERS = (
    *(Field(f"{side} (mm)", POSITION_TIP, ROUNDED) for side in ("Left", "Posterior", "Superior")),
    Field("Seconds a fraction", "The shot's beam-on time: 10 s or more.", ROUNDED),
)
SIZES = (("B", 0), *((str(size), size) for size in COLLIMATORS_MM))
SECTOR_TIP = "The sector's collimator in mm; B is blocked."


class ShotsPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._table = widgets.Table("shots", "Choose a shot to see it in the views, and to edit it.", most_rows_shown=7)
        self._goals = widgets.Table("goals of the shots", "The verdict follows each change of a shot.", 5)
        self._table.on_choice(lambda: context.attempt(self._jump))
        self._shown: tuple[int, Shot] | None = None
        self._values = [0.0] * len(NUMBERS)  # unrounded, so that a number that is not retyped does not change
        self._numbers = [
            Entry(field, context.attempt, partial(self._values.__setitem__, n)) for n, field in enumerate(NUMBERS)
        ]
        self._sectors = [
            Menu(Field(f"Sector {n + 1}", SECTOR_TIP), context.attempt, lambda _: None, SIZES) for n in range(SECTORS)
        ]
        self._again = self.step_button(
            "Optimise again from these shots",
            "Start the planner from this plan, and not from nothing.",
            partial(steps.optimise, self.workspace, again=True),
        )
        load = self.button("Load a plan file…", "Make the shots of a plan.json this case's plan.", self._load)
        legend = widgets.label(f"Collimators are in mm; B is blocked. {NOT_MODELLED}")
        self.widget = widgets.column(
            self._table.widget, legend, self._editor_section(), widgets.row(self._again, load), self._goals.widget
        )

    def _editor_section(self) -> widgets.Widget:
        *position, seconds = (entry.widget for entry in self._numbers)
        self._editor = widgets.form(
            ("L, P, S (mm)", widgets.row(*position)),
            ("Sectors 1 to 4", widgets.row(*(menu.widget for menu in self._sectors[:4]))),
            ("Sectors 5 to 8", widgets.row(*(menu.widget for menu in self._sectors[4:]))),
            (NUMBERS[3].title, seconds),
            widgets.row(
                self.step_button("Change the shot", "Put these values in its place.", lambda: self._edit(keep=False)),
                self.step_button("Add as a new shot", "Keep it, and add these values.", lambda: self._edit(keep=True)),
                self.step_button("Delete the shot", "The others stay as they are.", self._delete),
            ),
        )
        self._section = widgets.section("Edit a shot", "The dose and the goals follow each change.", self._editor)
        return self._section

    def refresh(self) -> None:
        stored = self.workspace.stored.plan
        self._table.show(*_table_of(stored.plan) if stored else ((), []))
        self._goals.show(figures.GOAL_HEADER, figures.missed_first(stored.summary) if stored else [])
        index = self._table.current
        chosen = (index, stored.plan.shots[index]) if stored and index >= 0 else None
        self._again.enabled, self._editor.enabled = stored is not None, chosen is not None
        self._section.text = f"Edit shot {index + 1}" if chosen else "Choose a shot to edit"
        if chosen is not None and chosen != self._shown:
            shot = chosen[1]
            self._values[:] = (*shot.position_lps_mm, shot.seconds)
            for entry, value in zip(self._numbers, self._values, strict=True):
                entry.show(value, chosen)
            for menu, size in zip(self._sectors, shot.sectors_mm, strict=True):
                menu.show(size)
        self._shown = chosen

    def _load(self) -> None:
        if path := dialogs.file_to_open("Load a plan.json"):
            self.context.start(partial(steps.load_plan, self.workspace, path), "")

    def _jump(self) -> None:
        if self._table.current >= 0:
            showing.show_shot(self.workspace, self._table.current)

    def _edit(self, keep: bool) -> steps.Step:
        index, shots = self._chosen()
        place = slice(len(shots), None) if keep else slice(index, index + 1)
        shots[place] = [self._typed_shot()]
        return steps.set_shots(self.workspace, shots)

    def _delete(self) -> steps.Step:
        index, shots = self._chosen()
        return steps.set_shots(self.workspace, shots[:index] + shots[index + 1 :])

    def _chosen(self) -> tuple[int, list[Shot]]:
        if self._shown is None:
            raise InputError("No shot is chosen. Choose a row of the table.")
        return self._shown[0], list(steps.plan_in(self.workspace).plan.shots)

    def _typed_shot(self) -> Shot:
        for entry in self._numbers:
            entry.commit()
        left, posterior, superior, seconds = self._values
        return Shot((left, posterior, superior), tuple(menu.value for menu in self._sectors), seconds)


def _table_of(plan: Plan) -> tuple[list[str], figures.Rows]:
    def triple(position_mm: object) -> str:
        return ", ".join(f"{round(value, 1) + 0.0:.1f}" for value in np.asarray(position_mm).tolist())

    frame, rows = plan.image_to_leksell, []
    for number, shot in enumerate(plan.shots, 1):
        leksell = [triple(leksell_mm(np.array(shot.position_lps_mm), frame))] if frame else []
        sectors = " ".join(str(size or "B").rjust(2, "\N{FIGURE SPACE}") for size in shot.sectors_mm)
        rows.append([str(number), f"{shot.seconds:.1f}", sectors, *leksell, triple(shot.position_lps_mm)])
    return ["Shot", "Seconds", "Sectors 1 to 8", *(["Leksell X, Y, Z"] if frame else []), "L, P, S (mm)"], rows
