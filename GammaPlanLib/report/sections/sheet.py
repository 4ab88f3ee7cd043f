"""The sheet to type from: for each kind of day and each target, the prescription, its isodose and the shots."""

from collections.abc import Iterator, Sequence

import numpy as np

from GammaPlanLib.analysis.weights import (
    DOSE_DECIMALS,
    ISODOSE_DECIMALS,
    WEIGHT_DECIMALS,
    Rounding,
    Sheet,
    TargetSheet,
    Weights,
)
from GammaPlanLib.evaluation.verdict_text import shown_verdict
from GammaPlanLib.physics.frame import leksell_mm
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.report.drawing.markup import (
    Content,
    Html,
    counted,
    day_names,
    grouped_table,
    heading,
    join,
    note,
    number,
    tag,
)
from GammaPlanLib.report.pictures.wheels import sizes, wheel

MOST_FULL_SHEETS = 5  # with more kinds of day, the shots are listed once and each day gets a column of weights
DAY_COLUMNS = 13
MOST_LOST_GOALS = 6  # that are named
_TIMING_HEADER = (heading("Rate", "Gy/min"), heading("Time", "min"), heading("Time", "s"))
_STEP = f"{10**-WEIGHT_DECIMALS:g}"


def sheets(weights: Weights) -> Content:
    if len(weights.sheets) > MOST_FULL_SHEETS:
        return _all_shots(weights), _weights_by_day(weights)
    return [
        (None if weights.plan.is_uniform else tag("h3", day_names(sheet.days)), _full_sheet(weights, sheet))
        for sheet in weights.sheets
    ]


def sheet_notes(plan: Plan) -> Html:
    of_days = (
        " Each kind of day is a plan of its own in the unit's system. Its dose is those days' share of the "
        "prescription, and its isodose and weights are those of its own shots. They only set the times: "
        "the goals are judged on the whole course."
    )
    return note(
        "A shot's weight is its dose at its own focus, over the largest such dose of its target. "
        "The rate is the dose rate of the shot alone, at its focus. Times are those of one fraction. "
        "The unit's system computes its own from the weights, the dose and the isodose, so check them against these. "
        "100 % is the hottest point in or round the target. "
        "Where the prescription has no isodose, that maximum is given in its place.",
        None if plan.is_uniform else of_days,
    )


def rounding_verdict(rounding: Rounding) -> Html:
    times = f"No shot's time changes by more than {np.ceil(10 * rounding.time_change_s) / 10:.1f} s."
    if not rounding.lost:
        return tag("p", f"With weights rounded to {_STEP}, every goal that is met still holds. {times}", id="rounding")
    lost = [shown_verdict(verdict) for verdict in rounding.lost]
    named = [f"{words.subject} {words.goal}, at {words.value}" for words in lost[:MOST_LOST_GOALS]]
    if len(lost) > MOST_LOST_GOALS:
        named.append(f"and {len(lost) - MOST_LOST_GOALS} more")
    text = f"{'; '.join(named)}. {times} shots.csv has the weights with more digits."
    return tag("p", tag("b", f"{rounding_loss(rounding)}: "), text, id="rounding", class_="warnings")


def rounding_loss(rounding: Rounding) -> str:
    count = len(rounding.lost)
    return f"With weights rounded to {_STEP}, {counted(count, 'goal')} no longer {'holds' if count == 1 else 'hold'}"


def _full_sheet(weights: Weights, sheet: Sheet) -> Html:
    def rows(own: TargetSheet) -> Iterator[list[Content]]:
        for shot, weight in zip(own.shots.tolist(), own.weights, strict=True):
            yield [*_setting(weights, shot), tag("b", _weight(weight)), *_timing(weights, shot)]

    days = "" if weights.plan.is_uniform else day_names(sheet.days)  # a printed page repeats the header
    header = [heading("Shot", days), *_setting_header(weights.plan), "Weight", *_TIMING_HEADER]
    groups = [(_prescription(own, sheet), rows(own)) for own in sheet.targets]
    return tag("div", grouped_table(header, groups, "r"), class_="shots")


def _all_shots(weights: Weights) -> Html:
    def rows(shots: Sequence[int]) -> Iterator[list[Content]]:
        for shot in shots:
            days = len(weights.plan.days_of(weights.plan.shots[shot]))
            yield [*_setting(weights, shot), str(days), *_timing(weights, shot)]

    header = ["Shot", *_setting_header(weights.plan), heading("Days", "in all"), *_TIMING_HEADER]
    groups = [
        (weights.result.case.targets[owner].name, rows(np.flatnonzero(weights.owners == owner).tolist()))
        for owner in np.unique(weights.owners)
    ]
    return join(tag("h3", "All shots of the course"), tag("div", grouped_table(header, groups, "r"), class_="shots"))


def _weights_by_day(weights: Weights) -> Iterator[Html]:
    """A column for each kind of day. It is empty where a shot is not given."""
    for first in range(0, len(weights.sheets), DAY_COLUMNS):
        part = weights.sheets[first : first + DAY_COLUMNS]
        header = ["Shot", *(day_names(sheet.days) for sheet in part)]
        groups = []
        for target in weights.result.case.targets:
            columns = [next((own for own in sheet.targets if own.target is target), None) for sheet in part]
            if any(columns):
                groups.append((target.name, _day_rows(columns)))
        yield tag("h3", "Weights, day by day")
        yield note("Type a day's dose and isodose, and the shots that have a weight in its column.")
        yield tag("div", grouped_table(header, groups, "lr"), class_="shots by-day")


def _day_rows(columns: Sequence[TargetSheet | None]) -> Iterator[list[Content]]:
    yield ["Dose, Gy", *(tag("b", number(own.dose_gy, DOSE_DECIMALS)) if own else "" for own in columns)]
    yield ["Isodose, %", *(tag("b", number(own.isodose_percent, ISODOSE_DECIMALS)) if own else "" for own in columns)]
    by_shot = [dict(zip(own.shots.tolist(), own.weights, strict=True)) if own else {} for own in columns]
    for shot in sorted({shot for column in by_shot for shot in column}):
        yield [str(shot + 1), *(_weight(column[shot]) if shot in column else "" for column in by_shot)]


def _prescription(own: TargetSheet, sheet: Sheet) -> Html:
    fractions = len(sheet.days)
    typed = f"{own.target.name}: {own.dose_gy:g} Gy at {number(own.isodose_percent, ISODOSE_DECIMALS)} %"
    each = f" of {own.dose_gy / fractions:.4g} Gy" if fractions > 1 else ""
    return join(typed, tag("small", f"in {counted(fractions, 'fraction')}{each}; maximum {own.max_gy:.2f} Gy"))


def _setting_header(plan: Plan) -> list[Content]:
    header: list[Content] = [heading(axis, "LPS") for axis in "xyz"]
    if plan.image_to_leksell:
        header += [heading(axis, "Leksell") for axis in "XYZ"]
    return [*header, heading("Gamma", "angle"), heading("Collimators", "sectors 1 to 8, mm"), "Sectors"]


def _setting(weights: Weights, place: int) -> list[Content]:
    plan, shot = weights.plan, weights.plan.shots[place]
    lps = "small" if plan.image_to_leksell else "span"  # beside Leksell coordinates, they are not to be typed
    cells: list[Content] = [str(place + 1), *(tag(lps, number(mm, 2)) for mm in shot.position_lps_mm)]
    if plan.image_to_leksell:
        cells += [tag("b", number(mm, 2)) for mm in leksell_mm(np.array(shot.position_lps_mm), plan.image_to_leksell)]
    diagram = wheel(shot.sectors_mm, weights.result.case.machine.sectors_rise_to_left)
    return [*cells, f"{plan.gamma_angle_deg}°", sizes(shot.sectors_mm), diagram]


def _timing(weights: Weights, place: int) -> list[Content]:
    seconds = weights.plan.shots[place].seconds
    return [number(weights.focus_gy_per_min[place], 3), number(seconds / 60, 2), number(seconds, 2)]


def _weight(weight: float) -> str:
    return number(float(np.round(weight, WEIGHT_DECIMALS)), WEIGHT_DECIMALS)
