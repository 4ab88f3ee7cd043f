"""The first printed page, which holds all that a review starts from.

The verdict, the missed goals and the reviewer's lines are always on it. Pictures take the room that is left.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from GammaPlanLib.evaluation.figures import Delivery
from GammaPlanLib.evaluation.isodose_levels import Level
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.physics.frame import LEVEL_DEG
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.report.drawing.chart import FULL_WIDTH, HALF_WIDTH
from GammaPlanLib.report.drawing.markup import Content, Html, counted, facts, join, minutes, note, number, tag
from GammaPlanLib.report.drawing.pens import Pen, legend
from GammaPlanLib.report.drawing.view import SIDE
from GammaPlanLib.report.pictures.histograms import MOST_CURVES, DoseCurves, summary_histogram
from GammaPlanLib.report.pictures.isodoses import pen_of
from GammaPlanLib.report.pictures.slice_figure import SliceFigure, view_cell
from GammaPlanLib.report.pictures.slices import GTV_PEN, PTV_PEN
from GammaPlanLib.report.pictures.wheels import wheels_in_a_row
from GammaPlanLib.report.sections import record, target_tables, verdict
from GammaPlanLib.report.sections.goal_rows import GoalRow, folded, goal_rows

# Room is counted in rows of a table, on Letter paper, which is shorter than A4, and in a wide font.
PAGE_ROWS = 39  # beside the headings, the tiles and the reviewer's lines
LETTERS_A_ROW, SUBJECT_LETTERS = 120, 50  # of a sentence, and of the structures of a goal
PAGE_WIDTH_ROWS, HISTOGRAM_ROWS, LARGE_PICTURES_ROWS = 43, 13, 29
VIEW_COLUMNS = range(3, 7)
MOST_TARGET_ROWS, MOST_WARNINGS = 15, 3
FEWEST_GOAL_ROWS = 5
MOST_WHEELS, WHEEL_ROWS = 4, 5


@dataclass(frozen=True, eq=False)
class FirstPage:
    results: Sequence[Result]  # the one that is reviewed, and perhaps one to compare it with
    labels: Sequence[str]
    warnings: Sequence[str]
    curves: DoseCurves
    figures: Sequence[SliceFigure]  # through the targets
    notices: Sequence[str] = ()  # that are no warnings of the result, but must be seen

    def html(self) -> Html:
        shown, result = list(zip(self.results, self.labels, strict=True)), self.results[0]
        left_out, pictures = len(self._folded_rows) - len(self._goal_rows), self._pictures()
        return tag(
            "div",
            tag(
                "section",
                (verdict.banner(own, label, len(self.warnings) if own is result else 0) for own, label in shown),
                (verdict.conflicts(own, label) for own, label in shown),
                tag("ul", (tag("li", text) for text in self._cautions), class_="warnings") if self._cautions else None,
                verdict.table_of(self._goal_rows, self.results, self.labels),
                note(f"{counted(left_out, 'more row')}, all met, under “All goals”.") if left_out else None,
                id="verdict",
            ),
            tag(
                "section",
                target_tables.main_table(self.results, self._target_rows),
                (_tiles(own, label) for own, label in shown),
                id="targets",
            ),
            self._wheels,
            tag("section", pictures, id="pictures"),
            _review(result),
            class_="first-page with-pictures" if pictures else "first-page",
        )

    @property
    def has_every_goal(self) -> bool:
        return self._goal_rows == self._all_rows

    @property
    def has_every_target(self) -> bool:
        return len(self.results[0].case.targets) * len(self.results) <= MOST_TARGET_ROWS

    @property
    def has_full_pictures(self) -> bool:
        """The views through the only target and the whole histogram, which then need not be repeated."""
        is_simple = len(self.figures) == len(self.results) == 1 and len(self.results[0].case.organs) <= MOST_CURVES
        return is_simple and self._free_rows >= LARGE_PICTURES_ROWS

    @cached_property
    def _cautions(self) -> list[str]:
        result, warnings = self.results[0], self.warnings
        cautions = [*warnings[:MOST_WARNINGS], *filter(None, [record.earlier_model(result), *self.notices])]
        if len(warnings) > MOST_WARNINGS:
            cautions.append(f"Read the {counted(len(warnings) - MOST_WARNINGS, 'further warning')} at the end.")
        return cautions

    @cached_property
    def _wheels(self) -> Content:
        """Of a plan with few shots, whose blocked sectors are much of what there is to review."""
        result = self.results[0]
        if result.plan is None or not 0 < len(result.plan.shots) <= MOST_WHEELS:
            return None
        return tag("section", wheels_in_a_row(result.plan, result.case.machine, self.labels[0]), id="sectors")

    @cached_property
    def _all_rows(self) -> list[GoalRow]:
        return goal_rows(self.results)

    @cached_property
    def _folded_rows(self) -> list[GoalRow]:
        return folded(self._all_rows)

    @cached_property
    def _goal_rows(self) -> list[GoalRow]:
        missed = sum(not row.met for row in self._folded_rows)
        return self._folded_rows[: max(missed, FEWEST_GOAL_ROWS, self._rows_for_goals)]

    @cached_property
    def _target_rows(self) -> list[list[Content]]:
        return target_tables.main_rows(self.results, self.labels, one_each=self.has_every_target)

    @cached_property
    def _rows_for_goals(self) -> int:
        conflicts = [text for result in self.results for text in result.conflicts]
        text_rows = _rows_of([*conflicts, *self._cautions, *target_tables.main_notes(self.results)])
        second_result_rows = 6 * (len(self.results) - 1)
        names = [target.name for target in self.results[0].case.targets] if self.has_every_target else []
        letters = target_tables.name_letters(target_tables.main_columns(self.results))
        target_rows = len(self._target_rows) + _rows_of(names, letters) - len(names)
        wheel_rows = WHEEL_ROWS if self._wheels else 0
        tile_rows = 2 if self.results[0].evaluation.course else 0  # those of a course may take a second line
        return PAGE_ROWS - text_rows - target_rows - second_result_rows - wheel_rows - tile_rows

    @property
    def _free_rows(self) -> int:
        case, letters = self.results[0].case, SUBJECT_LETTERS // len(self.results)
        table_rows = _rows_of(map(_longest_cell, self._goal_rows), letters)
        legend_rows = len(case.organs) if case.earlier else 0  # each organ then has three curves
        return self._rows_for_goals - table_rows - legend_rows

    def _pictures(self) -> Content:
        """As large as the room allows: views over the histogram, views beside it, the histogram alone, or none."""
        histogram, room = partial(summary_histogram, self.results[0].case, self.curves), self._free_rows
        if self.has_full_pictures:
            return self.figures[0].html(), histogram(FULL_WIDTH, 170)
        if views := _small_views(self.figures, PAGE_WIDTH_ROWS, room - HISTOGRAM_ROWS):
            return views, histogram(FULL_WIDTH, 170)
        if room < HISTOGRAM_ROWS:
            return None
        if views := _small_views(self.figures, 0.6 * PAGE_WIDTH_ROWS, room):
            return tag("div", views, histogram(HALF_WIDTH, 190), class_="beside")
        return histogram(FULL_WIDTH, 170)


def _rows_of(texts: Iterable[str], letters: int = LETTERS_A_ROW) -> int:
    return sum(math.ceil(len(text) / letters) for text in texts)


def _longest_cell(row: GoalRow) -> str:
    """Of those that may take several lines."""
    notes = [own.note for verdicts in row.verdicts for own in verdicts]
    return max(f"{verdict.subjects(row)} {row.stated[0].basis}".rstrip(), *notes, key=len)


def _small_views(figures: Sequence[SliceFigure], width_rows: float, height_rows: float) -> Content:
    """An axial view of each target, or all three of the only one. None if they do not fit."""
    shown = [(figure, 0, figure.title) for figure in figures]
    if len(figures) == 1:
        shown = [(figures[0], number, view.plane.name) for number, view in enumerate(figures[0].views)]
    # Each view has a caption, and all have a legend of two rows.
    fitting = [n for n in VIEW_COLUMNS if math.ceil(len(shown) / n) * (width_rows / n + 1) + 2 <= height_rows]
    if not (shown and fitting):
        return None
    letters_px = 0.5 * SIDE * fitting[0] / width_rows  # half a row high
    cells = [view_cell(figure.svgs[number], caption) for figure, number, caption in shown]
    views = tag("div", cells, class_="views small", style=f"--columns: {fitting[0]}; --letters: {letters_px:.0f}px")
    alike: dict[Pen, list[Level]] = {}
    for level in dict.fromkeys(level for figure in figures for level in figure.levels):
        alike.setdefault(pen_of(level), []).append(level)
    names = {layer.pen: layer.name for figure, number, _ in shown for layer, _ in figure.sections[number]}
    names |= {pen: name for pen, name in ((PTV_PEN, "Target"), (GTV_PEN, "GTV")) if pen in names}
    return tag("figure", views, legend([*((pen, _common_label(own)) for pen, own in alike.items()), *names.items()]))


def _common_label(levels: Sequence[Level]) -> str:
    """The prescription, for one, has one colour whatever its dose."""
    meanings = dict.fromkeys(level.meaning or level.label for level in levels)
    return levels[0].label if len(levels) == 1 else " or ".join(meanings)


def _tiles(result: Result, label: str) -> Content:
    delivery, healthy, plan = result.evaluation.delivery, result.evaluation.healthy, result.plan
    tiles = _delivery_tiles(plan, delivery) if delivery and plan else []
    new = ", new dose" if result.case.earlier else ""
    if healthy and healthy.v12gy_cc is not None:
        tiles.append((f"V12 in the head without targets{new}", f"{number(healthy.v12gy_cc, 2)} cc"))
    if healthy and healthy.mean_gy is not None:
        tiles.append((f"Mean in {healthy.structure} without targets{new}", f"{number(healthy.mean_gy, 2)} Gy"))
    return join(tag("h3", label) if label else None, facts(tiles, "tiles")) if tiles else None


def _delivery_tiles(plan: Plan, delivery: Delivery) -> list[tuple[str, str]]:
    beam_on, with_moves = (f"{minutes(time_min)} min" for time_min in (delivery.beam_on_min, delivery.treatment_min))
    if plan.is_uniform:
        when = ", a fraction" if plan.fractions > 1 else ""
        tiles = [("Shots", str(delivery.shots)), (f"Beam-on{when}", beam_on), (f"With moves{when}", with_moves)]
    else:
        tiles = [
            ("Shots a day", f"up to {delivery.shots}"),
            ("Beam-on a day", f"up to {beam_on}"),
            ("With moves", f"up to {with_moves}"),
            ("Beam-on, all days", f"{minutes(plan.course_min)} min"),
        ]
    tiles.append(("Dose rate", f"{plan.dose_rate_gy_per_min:.3f} Gy/min"))
    if plan.gamma_angle_deg != LEVEL_DEG:
        tiles.append(("Gamma angle", f"{plan.gamma_angle_deg}°"))
    return tiles


def _review(result: Result) -> Html:
    def line(title: str, *blanks: str) -> Html:
        return tag("p", tag("b", title), (tag("span", blank, class_="blank") for blank in blanks))

    lines = line("Reviewed by", "Name", "Date"), line("Remarks", "")
    return tag("section", lines, note(record.what_is_reviewed(result)), id="review")
