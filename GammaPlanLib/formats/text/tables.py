"""Shots and dose-volume histograms as CSV: one header row, and the disclaimer in a column of its own."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from GammaPlanLib.analysis.weights import Weights
from GammaPlanLib.evaluation.figures import Evaluation
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.physics.frame import LEVEL_DEG, leksell_mm
from GammaPlanLib.physics.machine import GAMMA_ANGLE_UNCONFIRMED, SECTORS_UNCONFIRMED
from GammaPlanLib.physics.shots import SECTORS, Plan, Shot
from GammaPlanLib.support.about import DISCLAIMER, NOT_MODELLED
from GammaPlanLib.support.arrays import Matrix

FEWEST_DOSE_STEPS = 250
_DAYS_DIFFER = "Each shot is given only on the days under in_fractions. The report has each day's own weights."
_NOT_TEXT_TO_A_SPREADSHEET = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]|\d[\d\s.,:/%eE+-]*$")


def shots_csv(result: Result) -> str:
    """One row a shot; times are those of one fraction. Another system's dose gives the header alone."""
    plan = result.plan
    frame = plan.image_to_leksell if plan else None
    header = ["shot", *_shot_header(frame), "target", "minutes"]
    if plan is None:
        return csv_text(header, [], DISCLAIMER)
    weights = Weights(result, plan)
    names = [cell_text(result.case.targets[owner].name) for owner in weights.owners]
    rows = [
        [number, *_shot_cells(shot, frame), name, _decimal(shot.seconds / 60)]
        for number, (shot, name) in enumerate(zip(plan.shots, names, strict=True), 1)
    ]
    notices = [DISCLAIMER, NOT_MODELLED, gamma_angle_doubt(result)]
    if not result.case.machine.sectors_confirmed:
        notices.append(SECTORS_UNCONFIRMED)
    if not plan.is_uniform:
        notices.append(_DAYS_DIFFER)
    return csv_text(header, rows, " ".join(filter(None, notices)), _columns_to_type(weights))


def gamma_angle_doubt(result: Result) -> str:
    """Empty where the sense of the angle does not matter, or is known."""
    is_turned = result.plan is not None and result.plan.gamma_angle_deg != LEVEL_DEG
    return GAMMA_ANGLE_UNCONFIRMED if is_turned and not result.case.machine.gamma_angle_confirmed else ""


def _columns_to_type(weights: Weights) -> dict[str, Sequence[object]]:
    plan = weights.plan
    columns: dict[str, Sequence[object]] = {
        "weight": [_decimal(weight) for weight in weights.of_shots],
        "focus_dose_rate_gy_per_min": [_decimal(rate) for rate in weights.focus_gy_per_min],
        "gamma_angle_deg": [plan.gamma_angle_deg] * len(plan.shots),
    }
    if not plan.is_uniform:
        columns["in_fractions"] = [" ".join(map(str, plan.days_of(shot))) for shot in plan.shots]
    return columns


def shots_to_enter_csv(plans: Sequence[Plan], names: Sequence[str]) -> str:
    """The test shots of commissioning: one plan of one shot in each row."""
    frame = plans[0].image_to_leksell
    rows = [
        [name, *_shot_cells(plan.shots[0], frame), _decimal(plan.shots[0].seconds / 60)]
        for name, plan in zip(names, plans, strict=True)
    ]
    angles = {"gamma_angle_deg": [plan.gamma_angle_deg for plan in plans]}
    return csv_text(
        ["plan", *_shot_header(frame), "minutes"], rows, f"Test shots, for no patient. {DISCLAIMER}", angles
    )


def dvh_csv(result: Result) -> str:
    return structures_dvh_csv(result.evaluation)


def structures_dvh_csv(evaluation: Evaluation) -> str:
    """One column a structure: the share of its volume that gets the row's dose or more."""
    rows = [*evaluation.structures]
    rows += [replace(row.summed, name=f"{row.name}, with the earlier dose") for row in rows if row.summed]
    curves = [(row, row.dvh) for row in rows if row.dvh is not None]
    top_gy = max([1e-3, *(dvh.max_gy for _, dvh in curves)])
    step_gy = 10 ** np.floor(np.log10(top_gy / FEWEST_DOSE_STEPS))
    levels_gy = (step_gy * np.arange(int(top_gy / step_gy) + 2)).round(9)
    header = ["dose_gy"] + [
        cell_text(f"{row.name} (% of the part inside the dose grid)" if row.outside_percent else f"{row.name} (%)")
        for row, _ in curves
    ]
    columns = [levels_gy, *(dvh.curve_percent(levels_gy).round(4) for _, dvh in curves)]
    return csv_text(header, np.column_stack(columns).tolist(), DISCLAIMER)


def _shot_header(frame: Matrix | None) -> list[str]:
    positions = [f"{axis}_{system}_mm" for system in (("lps", "leksell") if frame else ("lps",)) for axis in "xyz"]
    return [*positions, *(f"sector_{number + 1}_mm" for number in range(SECTORS)), "seconds"]


def _shot_cells(shot: Shot, frame: Matrix | None) -> list[float]:
    position_mm = [*shot.position_lps_mm, *(leksell_mm(np.array(shot.position_lps_mm), frame) if frame else ())]
    return [*map(_decimal, position_mm), *shot.sectors_mm, _decimal(shot.seconds)]


def cell_text(name: str) -> str:
    """An apostrophe stops a spreadsheet from reading a name as a formula, a number or a date."""
    name = name.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    return f"'{name}" if _NOT_TEXT_TO_A_SPREADSHEET.match(name) else name


def _decimal(value: float) -> float:
    return round(float(value), 4) + 0.0  # never -0.0


def csv_text(
    header: Sequence[str],
    rows: Sequence[Sequence[object]],
    notice: str,
    later_columns: Mapping[str, Sequence[object]] | None = None,
) -> str:
    """`later_columns` follow the notice, so that adding one moves no other."""
    later, text = later_columns or {}, io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*header, "notice", *later])
    for number, row in enumerate(rows):
        writer.writerow([*row, "" if number else notice, *(column[number] for column in later.values())])
    return text.getvalue()
