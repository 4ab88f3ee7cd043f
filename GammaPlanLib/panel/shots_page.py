"""The fifth tab: the shots, and an editor for the chosen one."""

from functools import partial

import numpy as np

from GammaPlanLib.panel import figures, widgets
from GammaPlanLib.panel.fields import Entry, Menu
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.text import ROUNDED
from GammaPlanLib.physics.frame import leksell_mm
from GammaPlanLib.physics.shots import COLLIMATORS_MM, SECTORS, Plan, Shot
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.geometry import jump_slices
from GammaPlanLib.support.about import NOT_MODELLED
from GammaPlanLib.support.errors import InputError

NUMBERS = ("Left (mm)", "Posterior (mm)", "Superior (mm)", "Seconds a fraction")
SIZES = (("B", 0), *((str(size), size) for size in COLLIMATORS_MM))


class ShotsPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._table, self._goals = widgets.Table("shots", most_rows_shown=8), widgets.Table("goals of the shots", 5)
        self._table.on_choice(lambda: context.attempt(self._jump))
        self._shown: tuple[int, Shot] | None = None
        self._values: dict[str, float] = {}  # unrounded, so that a number that is not retyped does not change
        self._numbers = {
            name: Entry(name, ROUNDED, context.attempt, partial(self._values.__setitem__, name)) for name in NUMBERS
        }
        self._sectors = [Menu(f"Sector {n + 1}", context.attempt, lambda _: None, SIZES) for n in range(SECTORS)]
        *position, seconds = (entry.widget for entry in self._numbers.values())
        self._editor = widgets.form(
            "",
            ("L, P, S (mm)", widgets.row(*position)),
            ("Sectors 1 to 4", widgets.row(*(menu.widget for menu in self._sectors[:4]))),
            ("Sectors 5 to 8", widgets.row(*(menu.widget for menu in self._sectors[4:]))),
            (NUMBERS[3], seconds),
            widgets.row(
                self.step_button("Change the shot", partial(self._edit, keep=False, add=True)),
                self.step_button("Add as a new shot", partial(self._edit, keep=True, add=True)),
                self.step_button("Delete the shot", partial(self._edit, keep=False, add=False)),
            ),
        )
        self._again = self.step_button(
            "Optimise again from these shots", partial(steps.optimise, self.workspace, again=True)
        )
        legend = widgets.label(f"Collimators are in mm; B is blocked. {NOT_MODELLED}")
        self.widget = widgets.column(self._table.widget, legend, self._editor, self._again, self._goals.widget)

    def refresh(self) -> None:
        stored = self.workspace.stored.plan
        self._table.show(*_table_of(stored.plan) if stored else ((), []))
        self._goals.show(
            ("Structure", "Goal", "Result", "Verdict"), figures.goal_rows(stored.summary) if stored else []
        )
        index = self._table.current
        chosen = (index, stored.plan.shots[index]) if stored and index >= 0 else None
        self._again.enabled, self._editor.enabled = stored is not None, chosen is not None
        self._editor.title = f"Shot {index + 1}" if chosen else "Choose a shot to edit"
        if chosen is not None and chosen != self._shown:
            shot = chosen[1]
            for name, value in zip(NUMBERS, (*shot.position_lps_mm, shot.seconds), strict=True):
                self._values[name] = value
                self._numbers[name].show(value, chosen)
            for menu, size in zip(self._sectors, shot.sectors_mm, strict=True):
                menu.show(size)
        self._shown = chosen

    def _jump(self) -> None:
        if self._table.current >= 0:
            shot = steps.plan_in(self.workspace).plan.shots[self._table.current]
            jump_slices(self.workspace.scene, shot.position_lps_mm)

    def _edit(self, keep: bool, add: bool) -> steps.Step:
        if self._shown is None:
            raise InputError("No shot is chosen. Choose a row of the table.")
        index, shots = self._shown[0], list(steps.plan_in(self.workspace).plan.shots)
        place = slice(len(shots), None) if keep else slice(index, index + 1)
        shots[place] = [self._typed_shot()] if add else []
        return steps.set_shots(self.workspace, shots)

    def _typed_shot(self) -> Shot:
        for entry in self._numbers.values():
            entry.commit()
        left, posterior, superior, seconds = (self._values[name] for name in NUMBERS)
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
