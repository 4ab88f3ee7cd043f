"""The doses that a view can show, and the lines with which it shows them."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.case.case import Case, Organ
from GammaPlanLib.case.goals import Scope
from GammaPlanLib.evaluation.fields import Dose
from GammaPlanLib.evaluation.isodose_levels import (
    BLUE,
    GREEN,
    MAGENTA,
    OTHER_COLOURS,
    PRESCRIPTION_COLOURS,
    Level,
    default_levels,
)
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.report.drawing.pens import Pen
from GammaPlanLib.report.drawing.view import View
from GammaPlanLib.support.arrays import Floats

SMOOTH_PIXELS = 72  # across a view. The dose of shots has no steps, and needs fewer than a contour
_ON_PAPER = (0.92, 0.68, 0.9)  # the levels' colours are meant for a dark image
_STROKES = {
    BLUE: ("5 2.5", 1.1),
    GREEN: ("", 0.9),
    MAGENTA: ("1.3 1.5", 1.2),
} | dict.fromkeys(PRESCRIPTION_COLOURS, ("", 1.7))
_OTHER_STROKE = ("4 1.5 1 1.5", 1.2)


@dataclass(frozen=True, eq=False)
class ShownDose:
    label: str  # empty where there is only one
    dose: Volume | None
    given: bool  # a dose that was read from a file may end anywhere; a plan's grid holds its isodoses
    earlier: Dose | None = None  # to be added

    @classmethod
    def of(cls, result: Result, label: str = "") -> "ShownDose":
        return cls(label, result.dose, given=result.plan is None)

    def on(self, view: View) -> Floats:
        """NaN where it is unknown. A given grid is read as its figures are, and a plan's as closely as can be."""
        view = view if self.given else replace(view, pixels=SMOOTH_PIXELS)
        dose_gy = np.zeros((view.pixels, view.pixels))
        if self.dose:
            dose_gy += view.values(self.dose) if self.given else view.smooth_values(self.dose)
        if self.earlier:
            dose_gy += self.earlier.at(view.points_mm).reshape(dose_gy.shape)
        return dose_gy


class CaseLevels:
    """The panel's isodoses, without the prescriptions and limits of what lies elsewhere."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._known: dict[frozenset[float], list[Level]] = {}
        self._limits_gy: dict[str, set[float]] = {organ.name: set() for organ in case.organs}
        for goal in case.goals:
            if goal.scope is Scope.ORGAN and goal.alpha_beta_gy is None and (point := goal.curve_point):
                self._limits_gy[goal.structure].add(point.level_gy)

    def among(self, shapes: Collection[Shape], organs_among: Collection[Shape] = ()) -> list[Level]:
        """For the targets among the shapes, or for all if there is none; and the limits of some organs."""
        case = self._case
        targets = tuple(target for target in case.targets if target.ptv.solid in shapes) or case.targets
        doses_gy = frozenset(target.prescription_gy for target in targets)
        if doses_gy not in self._known:
            self._known[doses_gy] = default_levels(replace(case, targets=targets))
        organs = [organ for organ in case.organs if organ.structure.solid in organs_among]
        limits_gy = {gy for organ in organs for gy in self._limits_gy[organ.name]}
        return [level for level in self._known[doses_gy] if level.colour not in OTHER_COLOURS or level.gy in limits_gy]

    def at_organ(self, organ: Organ, hottest_gy: float, shapes: Collection[Shape]) -> list[Level]:
        """With the organ's highest limits. Where the dose stays under all levels, one just under its hottest point."""
        *colours, spare_colour = OTHER_COLOURS
        limits_gy = sorted(self._limits_gy[organ.name], reverse=True)[: len(colours)]
        levels = [Level(gy, f"{organ.name} limit", colour) for gy, colour in zip(limits_gy, colours, strict=False)]
        levels += [level for level in self.among(shapes) if level.gy not in limits_gy]
        if hottest_gy < min(levels).gy:
            levels.append(Level(float(f"{0.8 * hottest_gy:.2g}"), "", spare_colour))
        return sorted(levels)


def levels_of_maximum(max_gy: float) -> list[Level]:
    """For a dose with no prescription."""
    colours = (
        BLUE,
        GREEN,
        PRESCRIPTION_COLOURS[0],
        MAGENTA,
    )
    shares = zip((30, 50, 80, 95), colours, strict=True)
    return [Level(max_gy * percent / 100, f"{percent} % of the maximum", colour) for percent, colour in shares]


def pen_of(level: Level) -> Pen:
    colour = bytes(round(255 * part * share) for part, share in zip(level.colour, _ON_PAPER, strict=True))
    return Pen(f"#{colour.hex()}", *_STROKES.get(level.colour, _OTHER_STROKE))
