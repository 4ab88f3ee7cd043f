from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from GammaPlanLib.case.index_metrics import GradientIndex
from GammaPlanLib.case.metrics import CcAtDose, CcUnderDose, DoseToCc, DoseToPercent, Max, Mean, Min, PercentAtDose
from GammaPlanLib.case.notation import read_goal
from GammaPlanLib.support.errors import InputError

READ = [
    ("Max[Gy] <= 8", "Max[Gy]", Max(), "<=", 8),
    ("Dmax < 8 Gy", "Dmax", Max(), "<=", 8),
    ("Min dose ≥ 1500 cGy", "Min dose", Min(), ">=", 15),
    (" mean [gy]<=4.5 ", "mean [gy]", Mean(), "<=", 4.5),
    ("D0.035cc[Gy] <= 10", "D0.035cc[Gy]", DoseToCc(0.035), "<=", 10),
    ("D0.5 cm³ < 10 Gy", "D0.5 cm³", DoseToCc(0.5), "<=", 10),
    ("D35mm3 < 10Gy", "D35mm3", DoseToCc(0.035), "<=", 10),
    ("D95% >= 1800 cGy", "D95%", DoseToPercent(95), ">=", 18),
    ("D95%[cGy] >= 1800", "D95%[Gy]", DoseToPercent(95), ">=", 18),
    ("D95%[%] > 90", "D95%[Gy]", DoseToPercent(95), ">=", 18),
    ("V12Gy ≤ 5cc", "V12Gy", CcAtDose(12), "<=", 5),
    ("V1200cGy[cc] <= 0", "V1200cGy[cc]", CcAtDose(12), "<=", 0),
    ("V12Gy[%] <= 0.5", "V12Gy[%]", PercentAtDose(12), "<=", 0.5),
    ("V95% > 99 %", "V95%", PercentAtDose(19), ">=", 99),
    ("Dmax =< 8 Gy", "Dmax", Max(), "<=", 8),
    ("D95% ≧ 90% Rx", "D95%", DoseToPercent(95), ">=", 18),
    ("DMax (0.1 cm3) < 8 Gy", "DMax (0.1 cm3)", DoseToCc(0.1), "<=", 8),
    ("V12Gy[cc] ≦ 10 cm3", "V12Gy[cc]", CcAtDose(12), "<=", 10),
    ("CV2Gy[cc] >= 0.1", "CV2Gy[cc]", CcUnderDose(2), ">=", 0.1),
    ("Dmax < 50 Gy EQD2", "Dmax EQD2", Max(), "<=", 50),
    ("Max[Gy] <= 50 (EQD2)", "Max[Gy] EQD2", Max(), "<=", 50),
    ("D0.035cc[EQD2Gy] <= 54", "D0.035cc[EQD2Gy]", DoseToCc(0.035), "<=", 54),
    ("Dmin > 30 Gy EQD2", "Dmin EQD2", Min(), ">=", 30),
    ("Dmin in EQD2 > 30 Gy", "Dmin in EQD2", Min(), ">=", 30),
    ("Dmax[EQD2] < 8 Gy", "Dmax[EQD2]", Max(), "<=", 8),
    ("V12Gy (ml) < 8", "V12Gy[cc]", CcAtDose(12), "<=", 8),
    ("DC1%[Gy] >= 18", "DC1%[Gy]", DoseToPercent(99), ">=", 18),
    ("gradient index < 3", "gradient index", GradientIndex(), "<=", 3),
]


@pytest.mark.parametrize(("text", "measure", "metric", "relation", "limit"), READ)
def test_a_spelling_is_read_and_can_be_given_another_limit(text, measure, metric, relation, limit):
    goal = read_goal(text, 20)
    assert (goal.measure, goal.metric, goal.relation, goal.limit) == (measure, metric, relation, limit)
    changed = read_goal(goal.with_limit(10), 20)
    assert (changed.measure, changed.metric, changed.relation, changed.limit) == (measure, metric, relation, 10)
    assert goal.in_eqd2 == changed.in_eqd2 == ("EQD2" in text)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("D95 >= 18 Gy", "ambiguous.*D95% or D95cc"),
        ("V20 < 5 cc", "ambiguous.*Gy or cGy after the 20"),
        ("V12Gy < 5", "ambiguous.*5 cc or 5 %"),
        ("Dmax < 110", "ambiguous"),
        ("D2Gy < 5 Gy", "ambiguous"),
        ("Max[cc] <= 8", "ambiguous"),
        ("Max[Gy] <= 800 cGy", "two different units"),
        ("Max[Gy] <= 800", "beyond any treatment"),
        ("V95%[%] >= 99", "only a target has a prescription"),
        ("V12Gy[%] >= 0.98", "write 98, not 0.98"),
        ("V12Gy[%] <= 120", "over 100 %"),
        ("V0Gy[cc] <= 1", "above 0"),
        ("D120%[Gy] <= 1", "at most 100 %"),
        ("D95% >= 1,800 cGy", "comma"),
        ("Max[Gy] = 8", "<= or >="),
        ("2 < Max[Gy] < 8", "one limit"),
        ("Max[Gy] <= -8", "0 or more"),
        ("Max[Gy] <= nan", "0 or more"),
        ("HI <= 2", "unknown metric 'HI"),
        ("Paddick >= 0.85", "only a target has"),
        ("Dmax < 17.4 Gy (5.8 Gy/fx)", "totals over all fractions"),
        ("Dmax < 3 x 5.8 Gy", "totals over all fractions"),
        ("Dmax < 100 Gy BED", "Write the limit in EQD2"),
        ("Dmax < 100 Gy2", "Write the limit in EQD2"),
        ("Dmax < 8 rad", "Convert it"),
    ],
)
def test_a_doubtful_goal_of_an_organ_is_refused_with_its_remedy(text, remedy):
    with pytest.raises(InputError, match=remedy):
        read_goal(text)


@pytest.mark.parametrize(
    "text", ["D95%[%] >= 0.95", "V0.95%[%] >= 99", "D0.95%[Gy] >= 18", "Min dose > 0.95 %", "DC0.95% < 30 Gy"]
)
def test_a_fraction_in_place_of_a_percentage_is_no_lower_bound(text):
    with pytest.raises(InputError, match=r"write 95, not 0\.95"):
        read_goal(text, 20)


@given(st.sampled_from([row[0] for row in READ]), st.integers(0, 20), st.text(max_size=2), st.integers(0, 2))
def test_a_mistyped_goal_is_refused_or_has_a_sound_limit(text, place, typed, lost):
    with suppress(InputError):
        assert 0 <= read_goal(text[:place] + typed + text[place + lost :], 20).limit < 1e6
