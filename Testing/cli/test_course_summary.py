"""The terminal's words on delivery."""

from dataclasses import replace

from GammaPlanLib.cli.course_summary import delivery_lines, show_angles, show_course
from Testing.report.cases import ANGLES, a_course, a_result


def test_equal_fractions_have_one_line_and_no_table(capsys):
    show_course(a_result())
    show_angles(a_result())
    assert capsys.readouterr().out == ""
    assert delivery_lines(a_result(move_seconds=30.0)) == [
        "2 shots, 1 x 4.5 min beam-on (0.38 min/Gy) at 3.500 Gy/min; 5.0 min a fraction with moves."
    ]


def test_a_course_has_its_total_its_longest_day_and_each_day(capsys):
    assert delivery_lines(a_course()) == [
        "3 shots over 3 days that differ, 17.0 min beam-on in all (0.71 min/Gy) at 3.500 Gy/min.",
        "A day has at most 3 shots, 11.0 min beam-on and 12.0 min with moves.",
    ]
    show_course(a_course())
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert all(day in lines for day in (["1", "2", "3.0", "3.5"], ["2", "3", "11.0", "12.0"]))
    assert [line[:2] for line in lines if line[:1] in (["PTV"], ["Met"])] == [["PTV", "1-3"], ["Met", "2"]]


def test_a_turned_angle_is_named_with_its_doubt_and_the_other_angles(capsys):
    result = replace(a_result(gamma_angle_deg=110), angles=ANGLES)
    assert delivery_lines(result)[1].startswith("Gamma angle 110 degrees. The sense of the gamma angle is unconfirmed")
    show_angles(result)
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["110,", "kept", "0", "0.85", "2.90", "2", "4.5"] in lines
    assert ["70", "1", "-", "-", "3", "6.0"] in lines
