"""The sixth tab: planning by hand."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from GammaPlanLib.panel import dialogs, figures, widgets
from GammaPlanLib.panel.fields import Blank, Menu, Slider
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.shot_editor import ShotEditor
from GammaPlanLib.panel.text import DAYS
from GammaPlanLib.panel.wording import FIELDS, Field
from GammaPlanLib.physics.frame import leksell_mm
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.by_hand import steps as hand_steps
from GammaPlanLib.scene.display.levels import shown_target
from GammaPlanLib.scene.review import showing
from GammaPlanLib.support.about import NOT_MODELLED
from GammaPlanLib.support.arrays import Matrix

AIM = Field("Renormalise to", "What the target's shots are scaled to give.")
AIMS = (("a coverage of", "coverage"), ("an isodose of", "isodose"))
PERCENT = Field("Renormalise to (%)", "The share of the target that is covered, or of its maximum that is prescribed.")
TARGET = Field("Target", "Whose isodoses the views show, and whose shots are renormalised.")
PRIORITIES = ("low_dose_priority", "time_priority")
PRIORITY_STEPS = 20


class ShotsPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._hand, self._editor = context.hand, ShotEditor(context)
        self._table = widgets.Table("shots", "Choose a shot to see it in the views, and to change it.", 5)
        self._table.on_choice(lambda: context.attempt(self._choose))
        self._goals = widgets.Table("goals of the shots", "The verdict follows when your hand rests.", 5)
        self.widget = widgets.column(
            self._tools(),
            self._editor.widget,
            self._table.widget,
            self._whole_plan_form(),
            self._goals.widget,
            widgets.label(NOT_MODELLED),
        )

    def refresh(self) -> None:
        stored, hand = self.workspace.stored, self._hand
        record, shot = stored.plan, hand.shot
        self._table.show(*_table_of(hand.shots, record.plan.image_to_leksell, stored.locked) if record else ((), []))
        self._table.choose(hand.chosen if shot else -1)
        self._editor.refresh()
        self._show_goals()
        self._add.enabled = self._renormalising.enabled = self._the_rest.enabled = record is not None
        self._copy.enabled = self._lock.enabled = shot is not None
        self._delete.enabled = shot is not None and shot not in stored.locked
        self._lock.checked = shot in stored.locked
        self._undo.enabled, self._redo.enabled = hand.history.can_undo, hand.history.can_redo
        names = [target.name for target in record.summary.targets] if record else []
        self._target.widget.visible = len(names) > 1
        if record:
            self._target.show(names[shown_target(record, stored.shown_target)], [(name, name) for name in names])
        if not self.context.is_busy():  # or they would jump back until their plan arrives
            for key, slider in self._priorities.items():
                slider.show(round(getattr(stored.protocol, key) * PRIORITY_STEPS))

    def follow_hand(self) -> None:
        self._editor.follow_hand()
        self._show_goals()

    def _show_goals(self) -> None:
        self._goals.show(figures.GOAL_HEADER, figures.missed_first(self.context.verdicts()))

    def _tools(self) -> widgets.Widget:
        hand = self._hand
        self._add = self.button("Add a shot", "Then click in a view. It is like the nearest shot.", hand.start_placing)
        self._copy = self.button("Copy", "Add a shot like the chosen one, 1 mm to its left.", hand.copy)
        self._delete = self.button("Delete", "Delete the chosen shot.", hand.delete)
        tip = "A locked shot is not moved, renormalised or changed by 'Optimise the rest'."
        self._lock = self.button("Lock", tip, lambda: hand.lock(self._lock.checked))
        self._lock.checkable = True
        self._undo = self.button("Undo", "Go back to the shots before the last change or run.", hand.undo)
        self._redo = self.button("Redo", "Make the change again.", hand.redo)
        buttons = (self._add, self._copy, self._delete, self._lock, self._undo, self._redo)
        for button in buttons:
            button.minimumWidth = 1  # in place of a style's own, with which six would not fit
        return widgets.row(*buttons)

    def _whole_plan_form(self) -> widgets.Widget:
        workspace, attempt = self.workspace, self.context.attempt
        self._target = Menu(TARGET, attempt, partial(showing.show_target, workspace))
        aim, percent = Menu(AIM, attempt, lambda _: None, AIMS), Blank(PERCENT, 98)
        renormalise = self.step_button(
            "Renormalise",
            "Scale the times of the target's unlocked shots. None gets less than 10 s.",
            lambda: hand_steps.renormalise(workspace, aim.value, percent.value),
        )
        self._renormalising = widgets.row(
            renormalise, self._target.widget, aim.widget, percent.widget, widgets.label("%")
        )
        self._priorities = {
            key: Slider(FIELDS[key], attempt, partial(self._set_priority, key), PRIORITY_STEPS) for key in PRIORITIES
        }
        self._the_rest = self.step_button(
            "Optimise the rest",
            "Start the planner from these shots, and keep the locked ones as they are.",
            partial(hand_steps.optimise_the_rest, workspace),
        )
        load = self.button("Load a plan file…", "Make the shots of a plan.json this case's plan.", self._load)
        tip = "Infer the sectors of the plan in a folder that Leksell GammaPlan exported, and judge it by these goals."
        recover = self.button("The vendor's plan…", tip, self._recover)
        sliders = [(FIELDS[key].title, slider.widget) for key, slider in self._priorities.items()]
        return widgets.form(self._renormalising, *sliders, widgets.row(self._the_rest, load, recover))

    def _set_priority(self, key: str, step: int) -> None:
        priority = {key: step / PRIORITY_STEPS}
        if self.workspace.stored.plan is None:
            self.set_in_protocol(key, priority[key])
        else:
            self.context.start(partial(hand_steps.optimise_the_rest, self.workspace, **priority), "")

    def _load(self) -> None:
        if path := dialogs.file_to_open("Load a plan.json"):
            self.context.start(partial(steps.load_plan, self.workspace, path), "")

    def _recover(self) -> None:
        if folder := dialogs.folder("The folder of the vendor's DICOM export"):
            done = "The case now has that plan's dose rate and gamma angle. Read the warnings on the Result tab."
            self.context.start(partial(steps.recover_plan, self.workspace, folder), done)

    def _choose(self) -> None:
        index = self._table.current
        self.context.commit()  # what was typed belongs to the shot that is being left
        self._hand.choose(index)
        if index >= 0:
            showing.show_shot(self.workspace, index)


def _table_of(shots: Sequence[Shot], frame: Matrix | None, locked: Sequence[Shot]) -> tuple[list[str], figures.Rows]:
    has_days, rows = any(shot.in_fractions for shot in shots), []
    for number, shot in enumerate(shots, 1):
        position_mm = np.array(shot.position_lps_mm)
        position_mm = leksell_mm(position_mm, frame) if frame else position_mm
        position = ", ".join(f"{round(value, 1) + 0.0:.1f}" for value in position_mm.tolist())
        sectors = " ".join(str(size or "B").rjust(2, "\N{FIGURE SPACE}") for size in shot.sectors_mm)
        days = [DAYS.write(shot.in_fractions) or "all"] if has_days else []
        title = f"{number}, locked" if shot in locked else str(number)
        rows.append([title, f"{shot.seconds:.1f}", *days, sectors, position])
    header = ["Shot", "Seconds", *(["Days"] if has_days else []), "Sectors 1 to 8"]
    return [*header, "Leksell X, Y, Z" if frame else "L, P, S (mm)"], rows
