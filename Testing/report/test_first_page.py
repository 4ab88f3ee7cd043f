"""What the first page keeps when there is more to say than it can hold."""

from dataclasses import replace

import pytest

from GammaPlanLib.report.pages.first_page import FirstPage
from GammaPlanLib.report.pages.page import report_html
from GammaPlanLib.report.pictures.histograms import DoseCurves
from GammaPlanLib.report.sections.record import shots_checksum
from Testing.report.cases import SHOTS, a_case, a_result, thirty_metastases, twelve_metastases, with_missed
from Testing.report.reading import columns, parsed, part, rows, text


def first_page(result, warnings=()):
    return parsed(FirstPage([result], [""], warnings, DoseCurves(result.evaluation), []).html())


def goals(page):
    return [row[:2] for row in rows(part(page, "verdict"))]


def test_twelve_default_maxima_take_one_row_after_the_users_own_goals():
    page = first_page(twelve_metastases())
    assert goals(page) == [
        ["12 targets", "V100 ≥ 99 %"],
        ["Brainstem", "D1mm³ ≤ 12 Gy"],
        ["12 targets", "Dmax ≤ 45 to 50 Gydefault"],
        ["Plan", "Shortest shot ≥ 10 sdefault"],
    ]
    assert rows(part(page, "verdict"))[2][3].endswith("limit 45")


def test_a_folded_row_shows_its_worst_target():
    result = twelve_metastases()
    verdicts = [replace(v, value=99.25) if v.structure == "Metastasis 5" else v for v in result.evaluation.goals]
    verdicts = [new if old.unit == "%" else old for old, new in zip(result.evaluation.goals, verdicts, strict=True)]
    page = first_page(replace(result, evaluation=replace(result.evaluation, goals=tuple(verdicts))))
    assert rows(part(page, "verdict"))[0][2:4] == ["99.2 %", "✓ Metworst: Metastasis 5"]


def test_a_missed_default_comes_first_and_marks_its_target():
    page = first_page(with_missed(twelve_metastases(), lambda goal: goal.is_default and goal.target == "Metastasis 7"))
    assert goals(page)[0] == ["Metastasis 7", "Dmax ≤ 45 Gydefault"]
    assert goals(page)[-2][0] == "11 targets"
    assert [row[0] for row in rows(part(page, "targets")) if "✗" in row[0]] == ["7. Metastasis 7✗"]


def test_however_many_goals_are_missed_each_is_named():
    result = with_missed(twelve_metastases(), lambda goal: True)
    page = first_page(result, ["A warning that fills many lines. " * 60] * 5)
    named = [name for structures, _ in goals(page) for name in structures.split(", ")]
    assert sorted(named) == sorted(verdict.structure for verdict in result.evaluation.goals)
    assert "2 further warnings" in text(page)


def test_each_lesion_has_its_shots_time_and_v12_and_they_add_up():
    page = first_page(twelve_metastases())
    *lesions, total = (columns(part(page, "targets"), row) for row in range(13))
    assert (total["Shots"], total["Beam-on"]) == ("12", "60.0")
    assert {(row["Shots"], row["Beam-on"]) for row in lesions} == {("1", "5.0")}
    assert float(total["V12"]) == pytest.approx(sum(float(row["V12"]) for row in lesions), abs=0.06)
    healthy_cc = twelve_metastases().evaluation.healthy.v12gy_cc
    assert healthy_cc == pytest.approx(float(total["V12"]) - float(total["Volume"]), abs=0.02)
    assert f"without targets{healthy_cc:.2f} cc" in text(page)


def test_thirty_lesions_are_given_as_a_range():
    targets = part(first_page(thirty_metastases()), "targets")
    assert [(row[0], row[2]) for row in rows(targets)] == [("Lowest", "18 Gy"), ("Highest", "20 Gy"), ("All", "")]


def test_the_checksum_that_is_reviewed_follows_the_shots():
    plan = a_case().plan_of(SHOTS)
    longer = replace(plan, shots=(replace(SHOTS[0], seconds=250.6), SHOTS[1]))
    others = (longer, replace(plan, shots=SHOTS[::-1]), replace(plan, fractions=2))
    assert len({shots_checksum(own) for own in (plan, *others)}) == 4


def test_a_long_name_moves_columns_to_a_later_page_and_loses_none():
    def titles(result, anchor):
        return set(columns(part(parsed(report_html(result)), anchor)))

    short, long = a_result(), a_result("PTV of the left cerebellopontine angle")
    moved = titles(short, "targets") - titles(long, "targets")
    assert "Efficiency" in moved
    assert moved == titles(long, "more-figures") - titles(short, "more-figures")
