"""The CSV files, read back with an ordinary reader."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib.formats.text.tables import dvh_csv, shots_csv
from GammaPlanLib.physics.frame_transform import image_to_leksell
from GammaPlanLib.physics.machine import GAMMA_ANGLE_UNCONFIRMED
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.physics.steps import on_position_steps, on_time_steps
from GammaPlanLib.planning.planner import result_of_dose
from GammaPlanLib.support.about import DISCLAIMER
from Testing.cli.cases import TILTED
from Testing.report.cases import a_case, a_cone, a_course, a_dose, a_result, thirty_metastases


def rows_of(text):
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    return [dict(zip(header, row, strict=True)) for row in rows]


def shot_targets(result):
    return [row["target"] for row in rows_of(shots_csv(result))]


def test_shots_are_listed_in_both_coordinate_systems():
    first, second = rows_of(shots_csv(a_result(image_to_leksell=image_to_leksell(np.eye(4)))))
    assert [float(second[f"{axis}_lps_mm"]) for axis in "xyz"] == [24, -13, 10]
    assert [float(second[f"{axis}_leksell_mm"]) for axis in "xyz"] == [124, 113, 90]
    assert [int(second[f"sector_{n}_mm"]) for n in range(1, 9)] == [4, 8, 16, 0, 0, 8, 4, 4]
    assert (second["shot"], second["seconds"], second["target"]) == ("2", "20.5", "PTV")
    assert DISCLAIMER in first["notice"]
    assert "leksell" not in shots_csv(a_result())


def test_shots_on_the_machines_steps_are_printed_exactly_as_they_are_to_be_entered():
    frame = image_to_leksell(TILTED)
    result = a_result(image_to_leksell=frame)
    position_mm = on_position_steps((24.03, -13.08, 10.02), result.case.machine, frame)
    shot = Shot(tuple(position_mm), (8,) * 8, float(on_time_steps(73.9, result.case.machine)))
    (row,) = rows_of(shots_csv(replace(result, plan=replace(result.plan, shots=(shot,)))))
    assert [row[f"{axis}_leksell_mm"] for axis in "xyz"] == ["124.0", "110.4", "99.0"]  # of 124.03, 110.362 and 99.043
    assert (row["seconds"], row["minutes"]) == ("73.8", "1.23")


def test_the_sector_numbering_is_called_unconfirmed_until_it_has_been_fitted():
    result = a_result()
    assert "sector numbering is unconfirmed" in rows_of(shots_csv(result))[0]["notice"]
    fitted = replace(result.case, machine=replace(result.case.machine, sectors_confirmed=True))
    assert "confirmed" not in shots_csv(replace(result, case=fitted))


def test_weights_follow_the_columns_that_programs_already_read():
    first, second = rows = rows_of(shots_csv(a_result()))
    assert list(first)[12:] == [
        *("seconds", "target", "minutes", "notice", "weight", "focus_dose_rate_gy_per_min", "gamma_angle_deg")
    ]
    focus_gy = [float(row["minutes"]) * float(row["focus_dose_rate_gy_per_min"]) for row in rows]
    assert (first["weight"], float(second["weight"])) == ("1.0", pytest.approx(focus_gy[1] / focus_gy[0], abs=1e-4))


def test_a_course_lists_each_shots_days_and_each_target_has_a_weight_of_one():
    rows = rows_of(shots_csv(a_course()))
    assert [row["in_fractions"] for row in rows] == ["1 2 3", "1 2 3", "2"]
    assert [row["target"] for row in rows if row["weight"] == "1.0"] == ["PTV", "Met"]


def test_a_turned_gamma_angle_is_called_unconfirmed_until_it_has_been_fitted():
    result = a_result(gamma_angle_deg=70)
    first = rows_of(shots_csv(result))[0]
    assert first["gamma_angle_deg"] == "70"
    assert GAMMA_ANGLE_UNCONFIRMED in first["notice"]
    fitted = replace(result.case, machine=replace(result.case.machine, gamma_angle_confirmed=True))
    assert GAMMA_ANGLE_UNCONFIRMED not in shots_csv(replace(result, case=fitted)) + shots_csv(a_result())


def test_each_shot_is_given_to_its_own_or_the_nearest_target():
    result = thirty_metastases()
    assert shot_targets(result) == [f"Metastasis {1 + n // 7}" for n in range(210)]
    beside = replace(result.plan.shots[70], position_lps_mm=tuple(np.add(result.plan.shots[70].position_lps_mm, 4)))
    assert shot_targets(replace(result, plan=replace(result.plan, shots=(beside,)))) == ["Metastasis 11"]


def test_the_dvh_of_a_ball_in_a_cone_is_a_cube():
    rows = rows_of(dvh_csv(result_of_dose(a_case(), a_dose(a_cone, -20, 41, 0.5 * np.eye(3)))))
    percent = {float(row["dose_gy"]): float(row["PTV (%)"]) for row in rows}
    balls_percent = 100 * 4 / 3 * np.pi * np.array([5, 3]) ** 3 / a_case().targets[0].ptv.solid.volume_mm3
    assert [percent[gy] for gy in (0, 13, 15, 17)] == pytest.approx([100, 100, *balls_percent], abs=1.5)
    assert float(rows[-1]["PTV (%)"]) == 0
    assert "Skull (% of the part inside the dose grid)" in rows[0]
    assert rows[0]["notice"] == DISCLAIMER


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-5 mm", "@SUM(A1)", " =1+1", "3/5", "007"])
def test_a_name_is_never_a_formula_a_number_or_a_date(name):
    result = renamed(name)
    assert rows_of(shots_csv(result))[0]["target"] == f"'{name}"
    assert not any(column.strip()[0] in "=+-@" for column in rows_of(dvh_csv(result))[0])


@pytest.mark.parametrize("name", ['PTV, "boost"; 2', "脑干 ä", "two\nlines", "1 Met"])
def test_other_names_come_back_as_they_are(name):
    result = renamed(name)
    assert rows_of(shots_csv(result))[0]["target"] == name
    assert f"{name} (%)" in rows_of(dvh_csv(result))[0]


def renamed(name):
    result = a_result()
    rows = tuple(replace(row, name=name) if row.name == "PTV" else row for row in result.evaluation.structures)
    target = replace(result.case.targets[0], ptv=replace(result.case.targets[0].ptv, name=name))
    return replace(
        result, case=replace(result.case, targets=(target,)), evaluation=replace(result.evaluation, structures=rows)
    )
