"""The sheet to type from, a course, the gamma angle and goals in EQD2, read back from the page."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.protocol import OrganLimits
from GammaPlanLib.evaluation.judging import result_of_dose, result_of_plan
from GammaPlanLib.physics.machine import GAMMA_ANGLE_UNCONFIRMED
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.report.drawing.markup import runs
from GammaPlanLib.report.pages.page import report_html
from GammaPlanLib.report.sections.record import result_record
from Testing.report.cases import ANGLES, SHOTS, a_case, a_cone, a_course, a_dose, a_result
from Testing.report.reading import columns, parsed, part, rows, text


@cache
def page_of(result):
    return parsed(report_html(result))


def first_page(page):
    return page.find(".//main/div")


def titles(section):
    return [text(row) for row in section.findall(".//tr[@class='group']")]


def test_the_sheet_has_what_the_unit_asks_for():
    result = a_result()
    case, shots = result.case, part(page_of(result), "shots")
    rates = [
        plain_sum_gy(
            Plan((replace(shot, seconds=60.0),), 1, 3.5),
            np.array([shot.position_lps_mm]),
            case.outline.solid,
            case.machine,
        )[0]
        for shot in SHOTS
    ]
    second = columns(shots, 1)
    assert float(second["Rate"]) == pytest.approx(rates[1], rel=0.002)
    assert (second["Weight"], second["Gamma"]) == (f"{20.5 * rates[1] / (250 * rates[0]):.2f}", "90°")
    assert titles(shots)[0].startswith(f"PTV: 12 Gy at {result.evaluation.targets[0].isodose_percent:.1f} %")
    assert "With weights rounded to 0.01, every goal that is met still holds" in text(shots)


def test_a_goal_that_rounding_breaks_is_named_and_page_one_says_so():
    case = a_case()
    page = page_of(result_of_plan(case, case.plan_of(tuple(replace(SHOTS[0], seconds=s) for s in (300.0, 10.2)))))
    assert "1 goal no longer holds: Plan Shortest shot ≥ 10 s, at 9.0 s" in text(part(page, "shots"))
    assert "1 goal no longer holds" in text(first_page(page))


def test_every_wheel_has_the_front_up_and_the_left_to_the_right():
    page = page_of(a_result())
    wheels = [svg for svg in page.iter("svg") if svg.get("aria-label", "").startswith("Sectors")]
    assert len(wheels) == 4  # on the first page, and in the sheet
    for front, left in (wheel.findall("text") for wheel in wheels):
        assert (front.text, left.text) == ("A", "L")
        assert float(front.get("y")) < -10
        assert float(left.get("x")) > 10


def test_page_one_shows_the_sectors_of_up_to_four_shots():
    case = a_case()
    four, five = (page_of(result_of_plan(case, case.plan_of((SHOTS * 3)[:count]))) for count in (4, 5))
    assert len(part(four, "sectors").findall(".//svg[@role='img']")) == 4
    assert part(five, "sectors") is None


def test_equal_fractions_have_no_word_of_days():
    page = page_of(a_result(fractions=3))
    assert part(page, "course") is None
    assert "day" not in text(page.find("body")).lower()
    assert "in 3 fractions of 4 Gy" in titles(part(page, "shots"))[0]


def test_page_one_of_a_course_says_whose_fractions_and_which_day():
    page = page_of(a_course())
    assert "18 to 24 Gy in 1 to 3 fractions a target, over 3 days" in text(page.find(".//header"))
    assert [columns(part(page, "targets"), row)["Fractions"] for row in (0, 1)] == ["3", "1"]
    tiles = {tile.findtext("dt"): tile.findtext("dd") for tile in part(page, "targets").findall("dl/div")}
    assert (tiles["Beam-on a day"], tiles["Beam-on, all days"]) == ("up to 11.0 min", "17.0 min")
    assert "8.00 min on day 2" in text(part(page, "sectors"))
    assert "a fraction" not in text(first_page(page))


def test_each_kind_of_day_has_a_sheet_with_its_own_shots_and_share_of_the_dose():
    shots = part(page_of(a_course()), "shots")
    assert [title.text for title in shots.findall("h3")] == ["Days 1, 3", "Day 2"]
    assert [[row[0] for row in rows(table)] for table in shots.iter("table")] == [["1", "2"], ["1", "2", "3"]]
    assert [title.partition(" at ")[0] for title in titles(shots)] == ["PTV: 16 Gy", "PTV: 8 Gy", "Met: 18 Gy"]


def test_each_day_has_its_time_and_its_dose_in_the_targets():
    days, eqd2 = part(page_of(a_course()), "course").iter("table")
    assert [row[:5] for row in rows(days)] == [
        ["1", "2", "3.0", "3.5", "PTV"],
        ["2", "3", "11.0", "12.0", "PTV"],
        ["2", "", "", "", "Met"],
        ["3", "2", "3.0", "3.5", "PTV"],
    ]
    met = a_course().evaluation.course.targets[1]
    assert rows(days)[2][5:] == [f"{met.d98_gy[0]:.2f}", f"{met.d2_gy[0]:.2f}"]
    assert rows(eqd2)[1][:3] == ["Met", "2", "{:+.2f} to {:+.2f}".format(*met.eqd2_change_gy)]


def test_many_unlike_days_get_one_list_of_shots_and_a_column_each():
    page = page_of(a_course(vary=True))
    assert "6 fractions that differ" in text(page.find(".//header"))
    listed, by_day = part(page, "shots").iter("table")
    assert len(rows(listed)) == 7
    doses, _, broad, *weak = (row[1:] for row in rows(by_day))
    assert (doses, broad) == (["4.00"] * 6, ["1.00"] * 6)
    assert (np.array(weak) != "").tolist() == np.eye(6, dtype=bool).tolist()
    assert np.diag(weak).astype(float) == pytest.approx(float(weak[5][5]) * np.arange(1, 7) / 6, abs=0.01)


def test_days_are_written_as_runs():
    assert [runs(days) for days in ((), (2,), (1, 2, 3, 5, 7, 8))] == ["", "2", "1–3, 5, 7–8"]


def test_a_turned_gamma_angle_is_on_page_one_with_its_doubt_and_the_others_follow():
    result = replace(a_result(gamma_angle_deg=110), angles=ANGLES)
    page = page_of(result)
    assert "Gamma angle110°" in text(first_page(page))
    assert GAMMA_ANGLE_UNCONFIRMED in text(first_page(page))
    assert rows(part(page, "angles"))[2] == ["110°, kept", "0", "0.85", "2.90", "2", "4.5"]
    fitted = replace(result.case, machine=replace(result.case.machine, gamma_angle_confirmed=True))
    assert GAMMA_ANGLE_UNCONFIRMED not in text(page_of(replace(result, case=fitted))) + text(page_of(a_result()))


def test_a_goal_in_eqd2_is_neither_drawn_nor_worded_as_a_physical_one():
    """The hottest point gets 16.5 Gy in one fraction, which is 76.3 Gy in EQD2."""
    organ = OrganLimits("Brainstem", goals=("Max[EQD2Gy] <= 15",), alpha_beta_gy=2.0)
    page = page_of(result_of_dose(a_case(organs=(organ,)), a_dose(a_cone)))
    verdict = part(page, "verdict")
    assert rows(verdict)[0][1].endswith("EQD2, α/β 2 Gy")
    assert float(rows(verdict)[0][2].split()[0]) == pytest.approx(76.3, abs=0.2)
    assert (text(verdict.find(".//thead/tr")[-1]), rows(verdict)[0][-1]) == ("Hottest pointphysical dose", "16.50 Gy")
    assert "16.50 Gy of physical dose" in text(part(page, "organs"))
    assert "Brainstem limit" not in text(page)
    chart = part(page, "pictures").find("figure/svg")
    assert "Physical dose, Gy" in text(chart)
    assert len(chart.findall("g[@transform]/path")) == 2  # the marks of the target's goals alone


def test_the_record_has_each_earlier_treatment_and_any_that_is_left_out():
    shift = np.eye(4)
    shift[0, 3] = 2.5
    dose = EarlierTreatment(a_dose(a_cone), 0.5, shift, label="old.nrrd", fractions=10)
    plan = EarlierTreatment(a_case().plan_of(SHOTS), label="old.json")
    organs = (OrganLimits("Brainstem", max_gy=8.0, source="A table"),)
    result = a_result(organs=organs)
    case = replace(result.case, earlier=(dose,))
    record = result_record(
        replace(result, case=case, plan=replace(result.plan, earlier=(dose.record, plan.record))), ""
    )
    facts = {fact.findtext("dt"): text(fact.find("dd")) for fact in parsed(record)}
    wanted = ("old.nrrd", "weight of 0.5", "2.5000", "10 fractions", dose.record.sha256)
    assert [words for words in wanted if words not in facts["Earlier treatment"]] == []
    assert plan.record.sha256 in facts["NOT counted"]
    assert (facts["Limits"], facts["Frame"], facts["Head outline"]) == ("Brainstem: A table", "None given", "Skull")
