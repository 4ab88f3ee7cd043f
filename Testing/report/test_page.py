"""What the report says and draws, read back from its markup."""

import base64
import io
import re
from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from GammaPlanLib.analysis.setup_error.simulation import SetupError, simulate
from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.evaluation.evaluate import evaluate_structures
from GammaPlanLib.evaluation.figures import Verdict
from GammaPlanLib.evaluation.plan_dose import plan_dose
from GammaPlanLib.evaluation.verdict_text import shown_value
from GammaPlanLib.physics.frame_transform import image_to_leksell
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.planning.planner import result_of_dose, result_of_plan
from GammaPlanLib.report.pages.explore_page import explore_html
from GammaPlanLib.report.pages.page import report_html, structures_report_html
from GammaPlanLib.support.about import DISCLAIMER, NOT_MODELLED, VERSION
from GammaPlanLib.support.errors import InputError
from Testing.report.cases import CENTRE_MM, SHOTS, a_case, a_cone, a_dose, a_result, thirty_metastases
from Testing.report.reading import columns, drawn_mm, parsed, part, rows, text

PRESCRIPTION = "12 Gy, prescription"
ODD_NAME = '<script>alert("x")</script> & 脑干 </title></svg>'


def target_views(page):
    """Those of the only target stand on the first page, if it has the room."""
    slices = part(page, "slices")
    return (part(page, "pictures")[0] if slices is None else slices[-1]).findall("div/div/svg")


def test_the_verdict_comes_first_in_words_and_missed_goals_lead():
    page = parsed(report_html(replace(a_result(), conflicts=("The limit is below the prescription.",))))
    assert [section.get("id") for section in page.iter("section")] == [
        *("verdict", "targets", "sectors", "pictures", "review", "organs", "more-figures", "dvh", "position"),
        *("slices", "regions", "overlap", "structures", "shots", "warnings", "record"),
    ]
    verdict = part(page, "verdict")
    assert "1 of 4 goals missed" in text(verdict)
    assert "The limit is below the prescription." in text(verdict)
    assert rows(verdict)[0][:2] == ["Brainstem", "D1mm³ ≤ 8 Gy"]
    assert [row[3] for row in rows(verdict)] == ["✗ MISSED", "✓ Met", "✓ Met", "✓ Met"]


def test_goals_that_read_alike_are_all_listed():
    twice = (TargetGoals("PTV", 12.0, goals=("Min[Gy] >= 5",) * 2),)
    verdict = part(parsed(report_html(result_of_dose(a_case(targets=twice), a_dose(a_cone)))), "verdict")
    assert [row[1] for row in rows(verdict)].count("Min[Gy] ≥ 5 Gy") == 2


def test_a_target_of_one_voxel_beyond_the_dose_grid_is_unknown():
    speck = Structure("Speck", VoxelShape(np.ones((1, 1, 1), bool), Grid((1, 1, 1), CENTRE_MM + 40, np.eye(3) / 2)))
    structure_set = StructureSet((speck, a_case().targets[0].ptv))
    case = build_case(structure_set, Protocol((TargetGoals("Speck", 12.0),)), need_outline=False)
    result = result_of_dose(case, a_dose(a_cone))
    page = parsed(report_html(result, setup_error=simulate(result, SetupError(trials=2))))
    assert {(row[2], row[3][:9]) for row in rows(part(page, "verdict"))} == {("–", "? UNKNOWN")}
    assert {row[-1] for row in rows(part(page, "setup-error"))} == {"unknown"}


def test_the_record_traces_the_plan():
    result = a_result()
    page = parsed(report_html(result))
    for fact in (DISCLAIMER, NOT_MODELLED, VERSION, result.case.machine.checksum, "ab" * 32, "head.seg.nrrd"):
        assert fact in text(page)
    eye = next(row for row in result.evaluation.structures if row.name == "Eye")
    assert next(row for row in rows(part(page, "structures")) if row[0] == "Eye")[5] == f"{eye.mean_gy:.2f}"
    assert report_html(result) == report_html(result)


@pytest.mark.parametrize(
    ("value", "relation", "limit", "unit", "expected"),
    [(98.96, ">=", 99, "%", "98.96 %"), (99.04, ">=", 99, "%", "99.0 %"), (54.0004, "<=", 54, "Gy", "54.0004 Gy")],
)
def test_rounding_never_moves_a_figure_across_its_limit(value, relation, limit, unit, expected):
    assert shown_value(value, Verdict("", "", relation, limit, value, unit, False)) == expected


def test_names_stay_text_and_nothing_is_fetched():
    result = replace(a_result(ODD_NAME, "<b>stem"), conflicts=(ODD_NAME,))
    setup = simulate(result, SetupError(trials=2))
    for html in (
        report_html(result, compared=result, setup_error=setup, labels=(ODD_NAME, "<i>")),
        structures_report_html(result.case.structure_set, result.dose, result.evaluation, [ODD_NAME]),
        explore_html([SimpleNamespace(label=ODD_NAME, result=result)], "overlap", ['a"b #1']),
    ):
        page = parsed(html)
        assert ODD_NAME in text(page)
        assert "<b>stem" in text(page)
        assert not [element for element in page.iter() if element.tag in ("script", "i", "link")]
        assert all(e.get("href", "#").startswith(("#", "./a%22b%20%231/", "data:image/png")) for e in page.iter())
        assert not re.search(r"https?:|url\(|@import", html)


@pytest.mark.parametrize("turn_deg", [(0, 0, 0), (25, -10, 40)])
def test_isodoses_lie_where_the_dose_is_on_any_grid(turn_deg):
    peak_mm = np.array([1.5, -1.0, 0.5])  # left, front and top of the target's centre
    axes = Rotation.from_rotvec(turn_deg, degrees=True).as_matrix() * [[1], [-1], [1]]
    result = result_of_dose(a_case(), a_dose(lambda at: a_cone(at - peak_mm), axes=axes))
    views = target_views(parsed(report_html(result)))
    assert ["".join(t.text for t in view.findall("text")[:4]) for view in views] == ["RLAP", "RLSI", "APSI"]
    for view, centre_mm, depth_mm in zip(views, [(1.5, -1), (1.5, -0.5), (-1, -0.5)], [0.5, 1, 1.5], strict=True):
        for title, radius_mm in (("11.4 Gy, 95 %", 8.6), (PRESCRIPTION, 8.0), ("13.2 Gy, 110 %", 6.8)):
            distance_mm = np.linalg.norm(drawn_mm(view, title) - centre_mm, axis=1)
            assert distance_mm == pytest.approx(np.sqrt(radius_mm**2 - depth_mm**2), abs=0.1)
    assert np.abs(drawn_mm(views[0], "PTV")).max() == pytest.approx(6.5, abs=0.15)
    assert drawn_mm(views[0], "Brainstem")[:, 0].max() == pytest.approx(-3.5, abs=0.15)  # on the side marked R


def test_the_image_lies_the_same_way_as_the_letters():
    image = a_dose(lambda at: 100.0 + 3 * at[..., 0] - at[..., 2])  # bright to the left and to the feet
    page = parsed(report_html(result_of_dose(a_case(image=image), a_dose(a_cone))))
    source = target_views(page)[1].find("image").get("href")
    grey = np.asarray(Image.open(io.BytesIO(base64.b64decode(source.split(",")[1]))), float)
    across, down = grey[:, -9].mean() - grey[:, 8].mean(), grey[-9].mean() - grey[8].mean()
    assert down > 0
    assert across / down == pytest.approx(3, abs=0.2)


def test_no_isodose_is_drawn_beyond_a_given_grid():
    page = parsed(report_html(result_of_dose(a_case(), a_dose(a_cone, -7, 30))))
    axial = target_views(page)[0]
    assert drawn_mm(axial, PRESCRIPTION).min() == pytest.approx(-7.5, abs=0.25)
    assert drawn_mm(axial, "Beyond the dose grid").size
    assert "Dose report" in text(page)
    assert part(page, "shots") is None
    assert "Cannot be judged" in text(part(page, "verdict"))
    assert "beyond the dose grid" in text(part(page, "warnings"))


def test_each_lesion_of_one_structure_gets_views():
    mask = np.zeros((14, 4, 4), bool)
    mask[:4], mask[11:] = True, True
    pair = Structure("Mets", VoxelShape(mask, Grid(mask.shape, CENTRE_MM - 5, np.eye(3))))
    case = build_case(StructureSet((pair,)), Protocol((TargetGoals("Mets", 12.0),)), need_outline=False)
    slices = part(parsed(report_html(result_of_dose(case, a_dose(a_cone)))), "slices")
    assert [title.text for title in slices.iter("h3")] == ["Mets, piece 1 of 2", "Mets, piece 2 of 2"]


def test_delivery_has_leksell_coordinates_decay_and_moves():
    dates = {"calibration_date": date(2020, 1, 1), "treatment_date": date(2025, 4, 9)}
    page = parsed(report_html(a_result(image_to_leksell=image_to_leksell(np.eye(4)), move_seconds=30.0, **dates)))
    shots = part(page, "shots")
    assert rows(shots)[1][1:7] == ["24.00", "-13.00", "10.00", "124.00", "113.00", "90.00"]
    assert "1.750 Gy/min on 2025-04-09, decayed from 3.5" in text(shots)
    assert "5.0 min a fraction: 4.5 min of beam and 1 move of 30 s" in text(shots)


def test_a_sectors_wedge_points_to_its_sources():
    diagram = part(parsed(report_html(a_result())), "shots").findall(".//tbody//svg")[1]
    wedge = diagram.findall("path[@fill]")[-1].get("d")  # the only 16 mm sector is the third
    x0, y0, *_, x1, y1 = map(float, re.findall(r"-?[\d.]+", wedge)[2:])
    left, back, _ = a_case().machine.source_directions()[2, 2].mean(axis=0)
    assert np.arctan2(y0 + y1, x0 + x1) == pytest.approx(np.arctan2(back, left), abs=0.02)


def test_a_target_has_the_figures_of_a_cone_of_dose():
    result = result_of_dose(a_case(style="radiosurgery"), a_dose(a_cone))
    page = parsed(report_html(result))
    figures, volume_mm3 = columns(part(page, "targets")), 1000 * result.case.targets[0].ptv.volume_cc
    radius_mm = (volume_mm3 / (4 / 3 * np.pi)) ** (1 / 3)

    def integral_gy_mm3(radius_mm):
        return 4 * np.pi * (20 * radius_mm**3 / 3 - radius_mm**4 / 4)

    assert figures["Prescription"] == "12 Gy at 60 %"
    assert "12 Gy at 60 % in 1 fraction" in text(page.find(".//header"))
    assert float(figures["V12"]) == pytest.approx(4 / 3 * np.pi * 0.8**3, abs=0.06)
    assert float(figures["Selectivity"]) == pytest.approx((radius_mm / 8) ** 3, abs=0.02)
    assert float(figures["Efficiency"]) == pytest.approx(integral_gy_mm3(radius_mm) / integral_gy_mm3(14), abs=0.01)
    assert float(figures["D50%"]) == pytest.approx(20 - radius_mm / 2 ** (1 / 3), abs=0.15)
    assert float(figures["Near-max"]) == pytest.approx(20 - (35 / (4 / 3 * np.pi)) ** (1 / 3), abs=0.15)
    assert rows(part(page, "more-figures"))[0][-2:] == ["100.0", "100.0"]
    assert float(columns(part(page, "more-figures"))["Conformity"]) == pytest.approx((8 / radius_mm) ** 3, abs=0.05)
    titles = {title.text for title in target_views(page)[0].iter("title")}
    assert {title for title in titles if "Gy" in title} == {"6 Gy, 50 %", "8 Gy, Brainstem limit", PRESCRIPTION}


def test_an_organ_is_cut_at_its_hottest_point_whose_dose_stands_beside_its_goal():
    """The cone's tip lies 3.5 mm to the left of the brainstem's last voxel."""
    page = parsed(report_html(result_of_dose(a_case(), a_dose(a_cone))))
    assert columns(part(page, "verdict"))["Hottest point"] == "16.50 Gy"
    organs = part(page, "organs")
    assert "Brainstem: its hottest point, 16.50 Gy" in text(organs)
    assert all(position in text(organs) for position in ("x = 18.5 mm", "y = -14.0 mm", "z = 9.0 mm"))
    distance_mm = np.linalg.norm(drawn_mm(organs.find(".//svg"), "8 Gy, Brainstem limit") - (3.5, 0), axis=1)
    assert distance_mm == pytest.approx(12, abs=0.2)


def test_after_an_earlier_treatment_an_organ_is_shown_in_the_sum():
    case = replace(a_case(), earlier=(EarlierTreatment(a_dose(lambda at: 0 * at[..., 0] + 3)),))
    page = parsed(report_html(result_of_dose(case, a_dose(a_cone))))
    assert columns(part(page, "verdict"))["Hottest point"] == "19.50 Gy"
    summed = part(page, "organs").find(".//svg")
    distance_mm = np.linalg.norm(drawn_mm(summed, "8 Gy, Brainstem limit") - (3.5, 0), axis=1)
    assert distance_mm == pytest.approx(15, abs=0.2)
    curves = {title.text for title in page.iter("title")}
    assert {"Brainstem, with the earlier dose", "Brainstem, new dose", "Brainstem, earlier dose"} <= curves


def test_the_isodose_of_a_small_shot_is_true_on_a_coarse_grid():
    case = a_case()
    plan = case.plan_of((replace(SHOTS[0], sectors_mm=(4,) * 8, seconds=400.0),))
    result = replace(result_of_plan(case, plan), dose=plan_dose(case, plan, 1.0))
    across_mm, down_mm = drawn_mm(target_views(parsed(report_html(result)))[1], PRESCRIPTION).T
    points_mm = CENTRE_MM + np.column_stack([across_mm, 0 * across_mm, -down_mm])
    assert plain_sum_gy(plan, points_mm, case.outline.solid, case.machine) == pytest.approx(12, abs=0.35)


def test_regions_and_the_overlap_histogram_need_an_overlap():
    page = parsed(report_html(a_result(organs=(OrganLimits("Eye", max_gy=8.0),))))
    assert (part(page, "regions"), part(page, "overlap")) == (None, None)


def test_a_bed_of_other_shots_is_refused():
    with pytest.raises(InputError, match="another order"):
        report_html(a_result(), bed=SimpleNamespace(plan=replace(a_result().plan, shots=SHOTS[::-1])))


def test_two_results_stand_side_by_side():
    other = result_of_dose(a_case(), a_dose(lambda at: a_cone(at) / 2.5))
    page = parsed(report_html(a_result(), compared=other, labels=("Ours", "Theirs")))
    verdicts = {row[0]: row[3::3] for row in rows(part(page, "verdict"))}
    assert verdicts["GTV"] == ["✓ Met", "✗ MISSED"]
    assert verdicts["Brainstem"] == ["✗ MISSED", "✓ Met"]
    assert len(target_views(page)) == 6
    assert [title.text for title in part(page, "dvh").iter("title")].count("GTV") == 2
    assert "Theirs: " in text(part(page, "warnings"))


def test_setup_error_adds_bands_and_chances():
    setup = simulate(a_result(), SetupError(2.0, 0.0, trials=25))
    page = parsed(report_html(a_result(), setup_error=setup))
    assert len(part(page, "pictures").findall("figure/svg/path[@fill-opacity]")) == 3
    assert rows(part(page, "setup-error"))[0][-1] == f"{setup.chances[0].chance_percent:.0f} %"


@pytest.mark.parametrize("scale", [1, 0])
def test_with_no_protocol_nothing_is_called_met(scale):
    structure_set = a_case().structure_set
    structure_set = replace(structure_set, structures=(*structure_set.structures, Structure("Marker", None)))
    dose = a_dose(lambda at: scale * a_cone(at))
    page = parsed(structures_report_html(structure_set, dose, evaluate_structures(structure_set, dose), ["A doubt."]))
    assert "no goal is judged" in text(page)
    assert "✓" not in text(page)
    assert [row[0] for row in rows(part(page, "structures"))][-1] == "Eyewholly beyond the dose grid"
    assert "With no volume: Marker." in text(page)
    assert "A doubt." in text(part(page, "warnings"))


def test_thirty_targets_have_views_and_uncrowded_charts():
    html = report_html(thirty_metastases())
    page = parsed(html)
    assert len(part(page, "slices").findall("figure")) == 30
    assert max(len(chart.findall("path/title")) for chart in part(page, "dvh").iter("svg")) <= 8
    assert len({title.text for title in part(page, "dvh").iter("title")}) == 31
    assert len(rows(part(page, "shots"))) == 210
    assert len(html) < 1_500_000


@pytest.mark.parametrize("along", ["beam-on", "overlap"])
def test_the_explore_page_has_a_point_and_a_row_for_each_plan(along):
    case = a_case(organs=(OrganLimits("Brainstem", max_gy=14.0),))
    results = [result_of_plan(case, case.plan_of((replace(SHOTS[0], seconds=s),))) for s in (180.0, 216.0, 300.0)]
    page = parsed(explore_html([SimpleNamespace(label=f"Plan {n}", result=r) for n, r in enumerate(results)], along))
    table = rows(part(page, "plans"))
    assert [row[-1] for row in table] == ["✗ MISSED", "✓ All met", "✗ MISSED"]
    assert all(minutes in row for minutes, row in zip(["3.0", "3.6", "5.0"], table, strict=True))
    shown_figures, figures = columns(part(page, "plans"), 2), results[2].evaluation.targets[0]
    assert float(shown_figures["V12"]) == round(figures.v12gy_cc, 2)
    assert float(shown_figures["Gradient"]) == round(figures.gradient_index, 2)
    points = part(page, "curves").find("div/figure/svg").findall("g/g/..")
    across = [float(re.findall(r"[\d.]+", point.get("transform"))[0]) for point in points]
    assert [text(point) for point in points] == ["1", "2", "3"]
    assert across[0] < across[1] <= across[2]
    assert {row[0] for row in rows(part(page, "missed"))} == {"1", "3"}


def test_the_explore_page_draws_a_limit_only_if_all_plans_share_it():
    def curves(*limits_gy):
        results = [a_result(organs=(OrganLimits("Brainstem", max_gy=gy),)) for gy in limits_gy]
        page = parsed(explore_html([SimpleNamespace(label="", result=result) for result in results], "overlap"))
        return text(part(page, "curves"))

    assert "limit 8" in curves(8.0, 8.0)
    assert "limit" not in curves(8.0, 14.0)
