"""A shot's sectors as a wheel, seen from the feet as in an axial view, with the patient's front and left marked."""

from functools import cache

import numpy as np

from GammaPlanLib.physics.machine import SECTORS_UNCONFIRMED, Machine
from GammaPlanLib.physics.shots import SECTORS, Plan
from GammaPlanLib.report.drawing.markup import Html, day_names, join, note, number, tag
from GammaPlanLib.report.drawing.pens import legend

_WEDGES = {4: (5.6, "#f0a020"), 8: (7.8, "#2f86c9"), 16: (10.0, "#12355b")}  # radius and colour
_ORIENTATION = "Seen from the feet: A is the patient's front, and L the left."


@cache
def wheel(sectors_mm: tuple[int, ...], rise_to_left: bool) -> Html:
    """The larger and darker the wedge, the larger the collimator."""
    label = "Sectors: " + ", ".join(str(size or "blocked") for size in sectors_mm)
    letters = tag("text", "A", y=-11), tag("text", "L", x=13.5, y=2.6)
    wedges = _sectors(sectors_mm, rise_to_left)
    return tag("svg", wedges, letters, viewBox="-11 -17.5 28 28", class_="sectors", role="img", aria_label=label)


def sizes(sectors_mm: tuple[int, ...]) -> Html:
    """The collimators in figures, from sector 1 on."""
    return tag("code", " ".join(f"{size or '–':>2}" for size in sectors_mm))


def wheels_in_a_row(plan: Plan, machine: Machine, label: str) -> Html:
    """Large, each with its shot's time and days."""
    cells = []
    for count, shot in enumerate(plan.shots, 1):
        days = "" if plan.is_uniform else f" on {day_names(plan.days_of(shot)).lower()}"
        time = tag("div", f"{number(shot.seconds / 60, 2)} min{days}")
        lines = tag("b", f"Shot {count}"), time, sizes(shot.sectors_mm)
        cells.append(tag("div", wheel(shot.sectors_mm, machine.sectors_rise_to_left), tag("div", lines)))
    key = tag("div", _size_legend(), note(f"{label}. " if label else None, _ORIENTATION), class_="sector-key")
    return tag("div", cells, key, class_="wheels")


def _size_legend() -> Html:
    def filled(size_mm: int) -> Html:
        return tag("svg", _sectors((size_mm,) * SECTORS, True), viewBox="-11 -11 22 22", class_="sectors")

    return legend((filled(size_mm), f"{size_mm} mm" if size_mm else "blocked") for size_mm in (*_WEDGES, 0))


def sector_key(machine: Machine) -> Html:
    rise_to_left = machine.sectors_rise_to_left
    numbers = [
        tag("text", str(sector + 1), x=x, y=y + 2.2)
        for sector in range(SECTORS)
        for x, y in [_towards(sector, 14.5, rise_to_left)]
    ]
    key = tag("svg", _sectors((0,) * SECTORS, rise_to_left), numbers, viewBox="-19 -19 38 38", class_="numbered")
    side = "left" if rise_to_left else "right"
    standing = f"{SECTORS_UNCONFIRMED} Match each wheel by A and L, not by its numbers."
    if machine.sectors_confirmed:
        standing = "This direction was fitted to the dose of sectors."
    text = f"{_ORIENTATION} Sector 1 is at the front, and numbers rise towards the patient's {side}. {standing}"
    return tag("div", key, tag("div", _size_legend(), note(text)), class_="sector-key")


def _sectors(sectors_mm: tuple[int, ...], rise_to_left: bool) -> Html:
    wedges = [
        tag("path", d=outline, fill=colour)
        for size, (radius, colour) in _WEDGES.items()
        if (outline := "".join(_wedge(n, radius, rise_to_left) for n, own in enumerate(sectors_mm) if own == size))
    ]
    spokes = "".join("M{:g} {:g}L0 0".format(*_towards(sector + 0.5, 10, True)) for sector in range(SECTORS))
    return join(tag("circle", r=10, fill="#fff"), wedges, tag("path", d=spokes))


@cache
def _wedge(sector: int, radius: float, rise_to_left: bool) -> str:
    (x0, y0), (x1, y1) = (_towards(sector + edge, radius, rise_to_left) for edge in (-0.5, 0.5))
    return f"M0 0L{x0:g} {y0:g}A{radius:g} {radius:g} 0 0 {rise_to_left:d} {x1:g} {y1:g}z"


@cache
def _towards(sector: float, radius: float, rise_to_left: bool) -> tuple[float, float]:
    """As in an axial view, the patient's front is up and the left is to the right."""
    angle = (1 if rise_to_left else -1) * 2 * np.pi * sector / SECTORS
    return round(radius * float(np.sin(angle)), 1), round(-radius * float(np.cos(angle)), 1)
