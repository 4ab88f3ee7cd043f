"""The side on which a target lies, its mark in the head, and the slices along a long one."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import Protocol, TargetGoals
from GammaPlanLib.evaluation.judging import result_of_dose
from GammaPlanLib.report.pages.page import report_html
from GammaPlanLib.report.pictures.overview import overview
from GammaPlanLib.report.pictures.sides import midline_of
from Testing.report.cases import CENTRE_MM, a_case, a_cone, a_dose
from Testing.report.reading import drawn_mm, parsed, part, text
from Testing.support import ellipsoid

HEAD = ellipsoid("Skull", (0, 0, 0), (72, 92, 80), 3.0).solid
LEFT, RIGHT = "on the patient's left", "on the patient's right"


def side(head, centre_mm, radius_mm=2):
    midline = midline_of(SimpleNamespace(outline=Structure("Skull", head)))
    return midline and midline.side_of(ellipsoid("", centre_mm, radius_mm, 1.0).solid)


def moved(turn, shift_mm):
    return VoxelShape(
        HEAD.mask, Grid(HEAD.grid.shape, turn @ HEAD.grid.origin_mm + shift_mm, HEAD.grid.axes_mm @ turn.T)
    )


def test_the_side_is_that_of_the_head_and_not_of_the_coordinates():
    head = moved(np.eye(3), (60, 0, 0))
    assert [side(head, (x, 0, -20)) for x in (45, 62, 75)] == [RIGHT, "", LEFT]
    assert side(head, (60, 0, 0), 15) == "on both sides of the midline"
    assert side(head, (72, 0, 0), 15) == f"mostly {LEFT}"


def test_a_turned_head_or_one_that_is_cut_off_never_gets_the_wrong_side():
    random, named = np.random.default_rng(1), 0
    for trial in range(40):
        turn = Rotation.from_rotvec(random.uniform(-8, 8, 3), degrees=True).as_matrix()
        head = moved(turn, 0)
        if trial % 2:
            head = VoxelShape.from_mask(head.mask & (np.indices(head.mask.shape)[0] > random.integers(25)), head.grid)
        centre_mm = random.uniform((-25, -60, -40), (25, 60, 50))
        found = side(head, turn @ centre_mm) or ""
        assert (RIGHT if centre_mm[0] > 0 else LEFT) not in found
        named += bool(found)
    assert named >= 10


def test_an_outline_that_is_no_whole_head_names_no_side():
    assert side(ellipsoid("", (0, 0, 0), 35, 2.0).solid, (20, 0, 0)) is None
    assert "No side is named" in overview(a_case(), None)


def test_a_speck_is_ringed_where_it_lies_and_its_side_is_in_the_heading():
    structures = (Structure("Skull", HEAD), ellipsoid("Nerve", CENTRE_MM, 0.6))
    case = build_case(StructureSet(structures), Protocol((TargetGoals("Nerve", 12.0),), external="Skull"))
    page = parsed(report_html(result_of_dose(case, a_dose(a_cone))))
    assert LEFT in text(page.find(".//header"))
    assert "On the patient's left: Nerve" in text(part(page, "position"))
    axial = part(page, "position").find(".//svg")
    ring = next(path for path in axial.findall("path") if path.findtext("title") == "Round the target")
    assert float(ring.get("d")[1:].split()[0]) > 116  # its first point, on the side marked L


def test_a_dumbbell_is_cut_through_both_of_its_ends():
    grid = Grid.around(CENTRE_MM + np.array([[-18.0] * 3, [18.0] * 3]), 1.0)
    parts = [((0, -10, 0), 6), ((0, 0, 0), (1.5, 10, 1.5)), ((0, 10, 0), 6)]
    mask = np.any([ellipsoid("", CENTRE_MM + at, radii, 1.0).solid.mask_on(grid) for at, radii in parts], axis=0)
    structure_set = StructureSet((Structure("Long", VoxelShape.from_mask(mask, grid)),))
    case = build_case(structure_set, Protocol((TargetGoals("Long", 12.0),)), need_outline=False)
    series = part(parsed(report_html(result_of_dose(case, a_dose(a_cone)))), "slices")[-1]
    assert series.findtext("h3") == "Long, slice by slice"
    views = series.findall("div/div/svg")
    assert {view.get("aria-label").split()[0] for view in views} == {"Coronal"}
    radii_mm = [np.abs(drawn_mm(view, "Long")).max() for view in views]
    assert [radii_mm[n] for n in (1, 3, 4, 6)] == pytest.approx([6, 1.5, 1.5, 6], abs=0.7)
    assert "slice by slice" not in report_html(result_of_dose(a_case(), a_dose(a_cone)))
