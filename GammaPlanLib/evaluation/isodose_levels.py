"""Which isodoses to draw, and in which colours: the same in the report and in Slicer."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle

from GammaPlanLib.case.case import Case
from GammaPlanLib.case.goals import Scope

Colour = tuple[float, float, float]

PRESCRIPTION_COLOURS = ((1.0, 1.0, 0.0), (1.0, 0.7, 0.1), (1.0, 0.95, 0.65))
BLUE, GREEN, MAGENTA = (0.25, 0.6, 1.0), (0.3, 1.0, 0.3), (1.0, 0.3, 1.0)
OTHER_COLOURS = ((1.0, 0.3, 0.25), (0.7, 0.5, 1.0), (0.0, 0.85, 0.75), (1.0, 0.65, 0.75))
NECROSIS_LEVEL_GY = 12.0  # in one fraction
_MOST_ORGAN_LEVELS = 3
_APART = 0.03  # two levels that differ by less than this share are drawn on top of each other


@dataclass(frozen=True, order=True)
class Level:
    gy: float
    meaning: str  # such as "prescription" or "Brainstem limit"; empty for a dose that the user chose
    colour: Colour

    @property
    def label(self) -> str:
        return f"{self.gy:.4g} Gy" + (f", {self.meaning}" if self.meaning else "")


def default_levels(case: Case) -> list[Level]:
    """Ascending. The prescriptions, the levels by which the style is judged, and the highest organ limits."""
    kept = _prescriptions(case)
    for level in (*_levels_of_style(case), *_organ_limits(case)):
        if all(abs(level.gy / other.gy - 1) >= _APART for other in kept):
            kept.append(level)
    return sorted(kept)


def with_doses(defaults: Iterable[Level], doses_gy: Iterable[float]) -> list[Level]:
    """The user's own doses, ascending. One that is a default level keeps that level's meaning and colour."""
    known = {round(level.gy, 2): level for level in defaults}
    doses = sorted({round(gy, 2) for gy in doses_gy})
    in_use = [known[gy].colour for gy in doses if gy in known]
    spare = cycle([colour for colour in (*OTHER_COLOURS, GREEN, BLUE, MAGENTA) if colour not in in_use] or [BLUE])
    return [known.get(gy) or Level(gy, "", next(spare)) for gy in doses]


def _prescriptions(case: Case) -> list[Level]:
    doses_gy = sorted({target.prescription_gy for target in case.targets})
    return [Level(gy, "prescription", colour) for gy, colour in zip(doses_gy, cycle(PRESCRIPTION_COLOURS))]


def _levels_of_style(case: Case) -> list[Level]:
    """In radiosurgery the 95 and 110 % isodoses would lie on the prescription's."""
    doses_gy = [target.prescription_gy for target in case.targets]
    lowest_gy, highest_gy = min(doses_gy), max(doses_gy)
    whose = "" if lowest_gy == highest_gy else f" of {lowest_gy:g} Gy"
    half = Level(lowest_gy / 2, f"50 %{whose}", BLUE)
    if case.protocol.style == "radiosurgery":
        return [half, Level(NECROSIS_LEVEL_GY, "", GREEN)] if case.is_single_dose else [half]
    hot = Level(1.1 * highest_gy, "110 %" + (whose and f" of {highest_gy:g} Gy"), MAGENTA)
    return [half, Level(0.95 * lowest_gy, f"95 %{whose}", GREEN), hot]


def _organ_limits(case: Case) -> list[Level]:
    """The highest level of each organ. After an earlier treatment the limits are on a sum, which is not this dose."""
    highest_gy: dict[str, float] = {}
    for goal in () if case.earlier else case.goals:
        is_physical_limit = goal.scope is Scope.ORGAN and goal.is_upper_limit and goal.alpha_beta_gy is None
        if is_physical_limit and (point := goal.curve_point):
            highest_gy[goal.structure] = max(point.level_gy, highest_gy.get(goal.structure, 0.0))
    organs = sorted(highest_gy, key=lambda name: -highest_gy[name])[:_MOST_ORGAN_LEVELS]
    return [
        Level(highest_gy[name], f"{name} limit", colour) for name, colour in zip(organs, OTHER_COLOURS, strict=False)
    ]
