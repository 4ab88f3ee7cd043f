"""The chosen shot's sectors, place and time. Each change shows in the views at once."""

import math
from functools import partial

from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.fields import Slider
from GammaPlanLib.panel.page import Context, Page
from GammaPlanLib.panel.sector_wheel import SectorWheel
from GammaPlanLib.panel.text import DAYS, ROUNDED
from GammaPlanLib.panel.wording import Field
from GammaPlanLib.physics.machine import Machine, default_machine
from GammaPlanLib.physics.shots import MIN_SHOT_SECONDS

POSITION_TIP = "LPS, as in plan.json. Slicer's own displays are RAS, with the first two signs reversed."
POSITION = tuple(Field(f"{side} (mm)", POSITION_TIP, ROUNDED) for side in ("Left", "Posterior", "Superior"))
SECONDS = Field("Seconds a fraction", "The shot's beam-on time: 10 s or more.", ROUNDED)
GIVEN_ON = Field("Days of the shot", "The days of the course on which it is given, from 1.", DAYS, "every day")
WEIGHT = Field("Weight of the shot", "Its time, from 10 s to two hours. Each step is 1 %.")
_PER_STEP, _LONGEST_S = 1.01, 7200.0


class ShotEditor(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._hand = hand = context.hand
        self._machine: Machine | None = None
        self._wheel = SectorWheel(context.attempt, lambda sectors: hand.change(sectors_mm=sectors))
        self._position = [self.setting(field, partial(self._move, axis)) for axis, field in enumerate(POSITION)]
        self._seconds = self.setting(SECONDS, lambda seconds: hand.change(seconds=seconds))
        self._weight = Slider(WEIGHT, context.attempt, self._weigh, _step_of(_LONGEST_S), at_once=True)
        self._days = self.setting(GIVEN_ON, hand.give_on)
        self._title = widgets.label(name="chosen shot")
        numbers = widgets.form(
            self._title,
            ("L, P, S (mm)", widgets.row(*(entry.widget for entry in self._position))),
            ("Seconds", widgets.row(self._seconds.widget, self._days.widget)),
            ("Weight", self._weight.widget),
        )
        self.widget = widgets.row(self._wheel.widget, numbers)

    def refresh(self) -> None:
        stored, shot = self.workspace.stored, self._hand.shot
        machine = (stored.plan and stored.plan.plan.machine) or default_machine()
        if machine != self._machine:
            self._machine = machine
            self._wheel.arrange_as(machine)
        self.widget.enabled = shot is not None and shot not in stored.locked
        self._days.widget.visible = stored.protocol.fractions > 1
        if shot is not None:
            self._weight.show(_step_of(max(shot.seconds, MIN_SHOT_SECONDS)))
        self.follow_hand()

    def follow_hand(self) -> None:
        shot, number = self._hand.shot, self._hand.chosen + 1
        self._wheel.show(shot.sectors_mm if shot else None)
        entries = (*self._position, self._seconds, self._days)
        if shot is None:
            self._title.text = "Click a shot in a view or in the table."
            for entry in entries:
                entry.disable()
            return
        self._title.text = f"Shot {number}" + (" is locked" if shot in self.workspace.stored.locked else "")
        for entry, value in zip(entries, (*shot.position_lps_mm, shot.seconds, shot.in_fractions), strict=True):
            entry.show(value, number)

    def _move(self, axis: int, value_mm: float) -> None:
        """The other two stay as they are, and are not rounded as they are shown."""
        if shot := self._hand.shot:
            position_mm = list(shot.position_lps_mm)
            position_mm[axis] = value_mm
            self._hand.change(position_lps_mm=tuple(position_mm))

    def _weigh(self, step: int) -> None:
        self._hand.change(seconds=round(MIN_SHOT_SECONDS * _PER_STEP**step, 1))


def _step_of(seconds: float) -> int:
    return round(math.log(seconds / MIN_SHOT_SECONDS, _PER_STEP))
