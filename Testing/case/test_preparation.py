import pickle
from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib.anatomy.contours.assembly import Roi, structures_from_contours
from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.demo import demo_protocol, demo_structures
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import DoseToVolume, OrganLimits, Protocol, TargetGoals
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.support.errors import InputError
from Testing.support import ellipsoid, shared

HEAD = ellipsoid("Skull", (0, 0, 0), (70, 90, 75), 2.0)
PTV, GTV = ellipsoid("PTV", (20, -10, 15), 8), ellipsoid("GTV", (20, -10, 15), 6)
ORGAN = ellipsoid("Cochlea", (5, -10, 15), 3)
TARGET = TargetGoals("PTV", 20.0)


def case_of(*structures, target=TARGET, need_outline=True, image=None, **settings):
    numbered = tuple(replace(structure, number=n) for n, structure in enumerate(structures, 1))
    protocol = Protocol(**{"targets": (target,), "style": "homogeneous", **settings})
    return build_case(StructureSet(numbered, image), protocol, need_outline=need_outline)


def head_where(keep):
    """The part of the head at which `keep(x, y, z)` holds."""
    grid = HEAD.shape.grid
    x, y, z = np.moveaxis(grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1)), -1, 0)
    return Structure("Skull", VoxelShape.from_mask(HEAD.shape.mask & keep(x, y, z), grid))


def balls(name, centres_mm, radius_mm, flipped=False):
    grid = Grid.around(np.array([[-40.0] * 3, [40.0] * 3]), 1.0)
    if flipped:
        grid = Grid(grid.shape, -grid.origin_mm, -grid.axes_mm[::-1])
    masks = [ellipsoid("", centre_mm, radius_mm, 1.0).shape.mask_on(grid) for centre_mm in centres_mm]
    return Structure(name, VoxelShape.from_mask(np.any(masks, axis=0), grid))


def test_the_demo_is_a_clean_case_whose_target_overlaps_the_brainstem():
    case = pickle.loads(pickle.dumps(build_case(demo_structures(), demo_protocol())))
    (target,), (organ,) = case.targets, case.organs
    assert case.warnings == ()
    assert 0.02 < organ.structure.solid.contains(target.ptv.solid.samples().points_mm).mean() < 0.2
    assert np.abs(target.ptv.solid.bounds_mm.mean(axis=0)).min() > 5


def test_each_style_has_its_default_goals_and_the_users_own_win():
    homogeneous = case_of(HEAD, PTV).targets[0].goals
    assert homogeneous == replace(TARGET, gtv_v100_percent=99, ptv_v95_percent=95)
    radiosurgery = case_of(HEAD, PTV, target=replace(TARGET, ptv_v100_percent=99.5), style="radiosurgery")
    assert radiosurgery.targets[0].goals == replace(TARGET, ptv_v100_percent=99.5, max_gy=50)


def test_names_ignore_case_and_namesakes_are_picked_by_number():
    twins = replace(GTV, name="Met"), replace(PTV, name="Met")
    case = case_of(HEAD, *twins, ORGAN, target=TargetGoals("Met#3", 20), organs=(OrganLimits("cochlea ", 4),))
    assert (case.targets[0].name, case.targets[0].ptv.shape, case.organs[0].name) == ("Met#3", PTV.shape, "Cochlea")
    assert case.structure_set.find("Met#3") is case.targets[0].ptv


def test_only_the_structures_in_use_can_warn_or_stop_a_plan():
    unused = Structure("Marker", None, flaw="is a point."), replace(ORGAN, warnings=("Unused.",))
    assert case_of(HEAD, replace(PTV, warnings=("Used.",)), *unused).warnings == ("Used.",)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target": TargetGoals("PVT", 20)}, "No structure is named 'PVT'. Did you mean 'PTV'"),
        ({"target": TargetGoals("Empty", 20)}, "'Empty' is empty"),
        ({"organs": (OrganLimits("Empty", 4),)}, "'Empty' is empty"),
        ({"external": "Empty"}, "'Empty' is empty"),
        ({"external": "PTV"}, "both a target and the head outline"),
        ({"external": "Cochlea"}, "outside the head outline 'Cochlea'"),
        ({"target": TargetGoals("Skull", 20)}, "target volume of 'Skull' is 19.. cc, and the limit is 500"),
        ({"target": TargetGoals("Grown", 20, "Skull", margin_mm=2)}, "target volume of 'Skull'"),
        ({"target": TargetGoals("PTV", 20, "Cochlea")}, "lies outside its PTV"),
        ({"target": TargetGoals("PTV", 20, "GTV", margin_mm=1)}, "input has a structure of that name"),
        ({"target": TargetGoals("GTV", 20, "GTV", margin_mm=0)}, "input has a structure of that name"),
        ({"targets": (TARGET, TargetGoals("ptv", 18))}, "lists the target 'PTV' 2 times"),
        ({"targets": (TARGET,) * 101}, "101 targets"),
        ({"targets": ()}, "no target"),
        ({"organs": (OrganLimits("Cochlea", 4), OrganLimits("cochlea", 9))}, "lists the organ 'Cochlea' 2 times"),
        ({"organs": (OrganLimits("PTV", 40),)}, "both a target and an organ"),
        ({"organs": (OrganLimits("Huge", 40),)}, "3000 mm across"),
    ],
)
def test_what_cannot_be_planned_is_refused(settings, message):
    huge = Structure("Huge", VoxelShape(np.ones((3, 3, 3), bool), Grid((3, 3, 3), np.zeros(3), 1000 * np.eye(3))))
    with pytest.raises(InputError, match=message):
        case_of(HEAD, PTV, GTV, ORGAN, huge, Structure("Empty", None), **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target": TargetGoals("GTV", 20, "PTV")}, "not swapped"),
        ({"organs": (OrganLimits("Cochlea"),)}, "has no limit"),
        ({"organs": (OrganLimits("Cochlea", dose_to_volume=(DoseToVolume(0.5, 4),)),)}, "smaller than 0.5 cc"),
    ],
)
def test_what_is_probably_a_mistake_gets_a_warning(settings, message):
    (warning,) = case_of(HEAD, PTV, GTV, ORGAN, **settings).warnings
    assert message in warning


@pytest.mark.parametrize("margin_mm", [0, 2])
def test_a_margin_makes_a_ptv_once(margin_mm):
    goals = TargetGoals("Grown", 20, "GTV", margin_mm)
    case = case_of(HEAD, GTV, target=goals)
    assert case.targets[0].ptv.volume_cc == pytest.approx(4 / 3 * np.pi * (6 + margin_mm) ** 3 / 1000, rel=0.08)
    again = case_of(*case.structure_set.structures, target=goals)
    assert [structure.name for structure in again.structure_set.structures] == ["Skull", "GTV", "Grown"]


@pytest.mark.parametrize("flipped", [False, True])
def test_lesions_are_numbered_from_the_top_and_keep_their_own_gtv(flipped):
    top, front, pair = (5, 5, 30), (20, -20, 0), [(-20, 10, 0), (-13, 10, 0)]
    ptv, gtv = balls("PTV", [*pair, front, top], 4.2, flipped), balls("GTV", [*pair, top], 2.2, flipped)
    case = case_of(HEAD, ptv, gtv, target=TargetGoals("PTV", 20, "GTV", split_lesions=True))
    assert [target.name for target in case.targets] == ["PTV lesion 1", "PTV lesion 2", "PTV lesion 3"]
    centres_mm = [target.ptv.solid.bounds_mm.mean(axis=0).tolist() for target in case.targets]
    assert centres_mm == [list(top), list(front), [-16.5, 10, 0]]
    gtv_cc = [target.gtv.volume_cc if target.gtv else 0 for target in case.targets]
    assert gtv_cc == pytest.approx([gtv.volume_cc / 3, 0, 2 * gtv.volume_cc / 3])
    assert case.warnings == ("'PTV lesion 2' holds no part of 'GTV', so it is planned without a GTV.",)


def test_contoured_tumours_that_a_margin_joins_are_one_lesion():
    square = np.array([[0, 0, 0], [4, 0, 0], [4, 4, 0], [0, 4, 0]])
    loops = [square + np.array([x, 0, z]) for x in (0, 6, 30) for z in (0, 1, 2)]
    (gtv,) = structures_from_contours([Roi("GTV", 1, loops)])
    case = case_of(HEAD, gtv, target=TargetGoals("PTV", 20, "GTV", margin_mm=2, split_lesions=True))
    assert sorted(target.gtv.volume_cc for target in case.targets) == pytest.approx([0.048, 0.096], rel=0.01)


def test_a_piece_of_gtv_in_no_lesion_is_refused():
    ptv, gtv = balls("PTV", [(0, 0, 0), (20, 0, 0)], 4), balls("GTV", [(0, 0, 0), (0, 30, 0)], 2)
    with pytest.raises(InputError, match=r"at \(0, 30, 0\) mm lies in no piece"):
        case_of(HEAD, ptv, gtv, target=TargetGoals("PTV", 20, "GTV", split_lesions=True))


def test_no_outline_is_refused_unless_a_dose_is_only_judged():
    with pytest.raises(InputError, match=r"no head outline.*'external'.*CT or MR"):
        case_of(PTV)
    assert case_of(PTV, need_outline=False).outline is None
    assert "left out" in case_of(PTV, need_outline=False, external="Skull").warnings[0]


def test_of_two_outlines_the_larger_is_used_with_a_warning():
    case = case_of(ellipsoid("Skull", (0, 0, 0), 60, 2.0), replace(HEAD, name="BODY"), PTV)
    assert case.outline.name == "BODY"
    assert "'BODY' was used" in case.warnings[0]


def test_without_an_outline_the_image_gives_one():
    grid = Grid.around(HEAD.shape.bounds_mm, 2.0, margin_mm=12)
    case = case_of(PTV, image=Volume(np.where(HEAD.shape.mask_on(grid), 30, -1000).astype(np.int16), grid))
    assert case.outline.volume_cc == pytest.approx(HEAD.volume_cc, rel=0.03)
    assert case.outline in case.structure_set.structures
    assert "derived from the image" in case.warnings[0]


@pytest.mark.parametrize("thickness_mm", [2.5, 8])
def test_a_shell_of_bone_that_is_open_below_is_filled(thickness_mm):
    def bone(x, y, z):
        a, b, c = np.array([70, 90, 75]) - thickness_mm
        return ((x / a) ** 2 + (y / b) ** 2 + (z / c) ** 2 > 1) & ((np.hypot(x, y) > 15) | (z > 0))

    case = case_of(head_where(bone), PTV)
    assert case.outline.volume_cc == pytest.approx(HEAD.volume_cc, rel=0.01)
    assert ["hollow" in warning for warning in case.warnings] == [True]


def test_an_outline_from_which_the_target_was_cut_out_is_filled():
    case = case_of(head_where(lambda x, y, z: (x - 20) ** 2 + (y + 10) ** 2 + (z - 15) ** 2 > 9**2), PTV)
    assert case.outline.solid.contains(PTV.shape.samples().points_mm).all()


def test_a_flat_cut_is_told_only_where_beams_pass_through_it():
    (warning,) = case_of(head_where(lambda x, y, z: z < 26), PTV).warnings
    assert "cut flat" in warning
    assert "too short" in warning
    assert case_of(head_where(lambda x, y, z: z > -20), PTV).warnings == ()
    assert case_of(head_where(lambda x, y, z: z < 56), ellipsoid("PTV", (0, 0, -40), 8)).warnings == ()


def test_a_target_outside_the_head_is_refused_and_one_that_sticks_out_a_little_is_told():
    with pytest.raises(InputError, match=r"'PTV' lies outside the head outline 'Skull' \(100.0 %"):
        case_of(HEAD, ellipsoid("PTV", (220, -10, 15), 8))
    (warning,) = case_of(HEAD, ellipsoid("PTV", (62.5, 0, 0), 8)).warnings
    assert "sticks out" in warning


def test_one_lesion_of_three_far_outside_the_head_is_refused():
    lesions = balls("PTV", [(0, 0, 0), (20, 0, 0), (0, 0, -36)], 3)
    with pytest.raises(InputError, match="lies outside"):
        case_of(head_where(lambda x, y, z: z > -15), lesions)


def test_five_metastases_in_one_structure_are_the_five_that_were_drawn_singly():
    given = read_structures(shared("data/srs-5mets/eclipse_PTV"))
    case = build_case(
        given, Protocol((TargetGoals("PTV_ALL", 20, "GTV_ALL", split_lesions=True),), style="radiosurgery")
    )
    drawn = [[given.find(f"{kind}_{n}").volume_cc for kind in ("PTV", "GTV")] for n in range(1, 6)]
    found = [[target.ptv.volume_cc, target.gtv.volume_cc] for target in case.targets]
    assert np.sum(found, axis=0) == pytest.approx([given.find(name).volume_cc for name in ("PTV_ALL", "GTV_ALL")])
    np.testing.assert_allclose(sorted(found), sorted(drawn), atol=0.003)  # by which GTV_ALL is less than its parts
    assert (case.outline.name, case.warnings) == ("BODY", ())
