"""A course whose fractions differ: each day's time and dose, and what the unevenness does to EQD2."""

from collections.abc import Iterator

from GammaPlanLib.case.case import Case
from GammaPlanLib.evaluation.course import LATE_ALPHA_BETA_GY
from GammaPlanLib.evaluation.figures import Course
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.report.drawing.markup import (
    Content,
    Html,
    heading,
    join,
    minutes,
    note,
    number,
    runs,
    signed,
    table,
    tag,
)


def course_tables(result: Result, label: str) -> Content:
    """None where all fractions are alike."""
    course = result.evaluation.course
    if course is None:
        return None
    header = ["Day", "Shots", heading("Beam-on", "min"), heading("With moves", "min"), "Target"]
    header += [heading(title, "Gy that day") for title in ("D98%", "D2%")]
    return join(
        tag("h3", label) if label else None,
        tag("div", table(header, _day_rows(course), "rrrrlr"), class_="days"),
        note("D98% to D2% is the range of that day's physical dose in a target, from all of the day's shots."),
        _eqd2_table(result.case, course),
        note(
            f"EQD2 is summed day by day, with an α/β of {LATE_ALPHA_BETA_GY:g} Gy, at sample points in the target. "
            "It is compared with the same total dose in equal fractions on the target's own days. Uneven days raise "
            "it. It falls where a part of the dose comes from other targets' shots on other days."
        ),
    )


def _day_rows(course: Course) -> Iterator[list[Content]]:
    """A row for each target of each day."""
    for day in course.days:
        totals = [str(day.shots), minutes(day.beam_on_min), minutes(day.treatment_min)]
        doses = [
            [target.name, number(d98_gy, 2), number(d2_gy, 2)]
            for target in course.targets
            for own_day, d98_gy, d2_gy in zip(target.days, target.d98_gy, target.d2_gy, strict=True)
            if own_day == day.day
        ]
        for row, cells in enumerate(doses or [["None", "", ""]]):
            yield [str(day.day), *([""] * len(totals) if row else totals), *cells]


def _eqd2_table(case: Case, course: Course) -> Html:
    prescriptions_gy = {target.name: target.prescription_gy for target in case.targets}
    rows = []
    for target in course.targets:
        percents = [100 * gy / prescriptions_gy[target.name] for gy in target.eqd2_change_gy]
        changes = [" to ".join(map(signed, ends)) if target.days else "" for ends in (target.eqd2_change_gy, percents)]
        rows.append([target.name, runs(target.days) or "None", *changes])
    header = ["Target", "Days", heading("Change in EQD2", "Gy"), heading("Change in EQD2", "% of the prescription")]
    return table(header, rows, "llr")
