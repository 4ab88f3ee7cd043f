"""The eight sectors on a wheel, as they lie round the head in an axial view."""

import math
from collections.abc import Callable
from functools import partial

import qt

from GammaPlanLib.panel import widgets
from GammaPlanLib.panel.fields import Attempt
from GammaPlanLib.physics.machine import Machine
from GammaPlanLib.physics.shots import COLLIMATORS_MM, SECTORS

Sectors = tuple[int, ...]
_COLOURS = {4: "#bfe3ff", 8: "#b9efb4", 16: "#ffd79a", 0: "#555555", None: "#e4e4e4"}
_SIDE_IN_BUTTONS, _NUMBERS_RADIUS, _BUTTONS_RADIUS = 5.0, 2.25, 1.4  # in diameters of a button
_BUTTON_IN_LINES = 1.9


class SectorWheel:
    """A click gives a sector the next size, and after 16 mm blocks it. The hub gives all sectors one size."""

    def __init__(self, attempt: Attempt, write: Callable[[Sectors], None]) -> None:
        self.widget = qt.QWidget()
        self._attempt, self._write = attempt, write
        self._sectors: Sectors = (0,) * SECTORS
        self._button_px = round(_BUTTON_IN_LINES * self.widget.fontMetrics().height())
        self._side_px = round(_SIDE_IN_BUTTONS * self._button_px)
        self.widget.setFixedSize(self._side_px, self._side_px)
        tip = "Its collimator in mm; B is blocked. Click for the next. The patient's front is at the top."
        self._buttons = [self._add_button(f"Sector {n + 1}", tip, partial(self._turn, n)) for n in range(SECTORS)]
        self._numbers = [widgets.label(str(n + 1)) for n in range(SECTORS)]
        for number in self._numbers:
            number.setParent(self.widget)
            number.setAlignment(qt.Qt.AlignCenter)
        self._hub = self._add_button("All sectors", "Give all sectors the next size.", self._turn_all)
        self._hub.text = "all"
        self._paint(self._hub, None)
        self._place(self._hub, 0.0, 0.0, self._button_px)

    def show(self, sectors: Sectors | None) -> None:
        self._sectors = sectors or (0,) * SECTORS
        for button, size_mm in zip(self._buttons, self._sectors, strict=True):
            text = str(size_mm or "B") if sectors else ""
            if button.text != text or not button.styleSheet:
                button.text = text
                self._paint(button, size_mm if sectors else None)

    def arrange_as(self, machine: Machine) -> None:
        """The patient's left is to the right, and the back below."""
        towards_sectors = machine.source_directions()[0].mean(axis=1)
        for button, number, (left, back, _) in zip(self._buttons, self._numbers, towards_sectors, strict=True):
            angle = math.atan2(back, left)
            self._place(button, angle, _BUTTONS_RADIUS, self._button_px)
            self._place(number, angle, _NUMBERS_RADIUS, self._button_px // 2)

    def _turn(self, sector: int) -> None:
        others = (*self._sectors[:sector], *self._sectors[sector + 1 :])
        sizes_mm = (*COLLIMATORS_MM, 0) if any(others) else COLLIMATORS_MM  # the last open one cannot be blocked
        self._write((*others[:sector], _next(self._sectors[sector], sizes_mm), *others[sector:]))

    def _turn_all(self) -> None:
        largest_mm = max(self._sectors)
        is_even = len(set(self._sectors)) == 1
        self._write((_next(largest_mm, COLLIMATORS_MM) if is_even else largest_mm,) * SECTORS)

    def _add_button(self, name: str, tip: str, action: Callable[[], None]) -> widgets.Widget:
        button = widgets.button(name, tip, lambda: self._attempt(action))
        button.setParent(self.widget)
        return button

    def _paint(self, button: widgets.Widget, size_mm: int | None) -> None:
        look = f"background: {_COLOURS[size_mm]}; color: {'white' if size_mm == 0 else 'black'}; padding: 0"
        button.styleSheet = f"QPushButton {{ {look}; border: 1px solid #777; border-radius: {self._button_px // 2}px }}"

    def _place(self, widget: widgets.Widget, angle: float, radius: float, side_px: int) -> None:
        corner_px, radius_px = (self._side_px - side_px) / 2, radius * self._button_px
        x_px, y_px = corner_px + radius_px * math.cos(angle), corner_px + radius_px * math.sin(angle)
        widget.setGeometry(round(x_px), round(y_px), side_px, side_px)


def _next(size_mm: int, sizes_mm: tuple[int, ...]) -> int:
    return sizes_mm[(sizes_mm.index(size_mm) + 1) % len(sizes_mm)]
