import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.goals import Scope
from GammaPlanLib.case.limit_change import LimitChange, with_limit
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.formats.text.protocol_file import protocol_from_dict, protocol_to_dict, read_protocol
from GammaPlanLib.support.errors import InputError
from Testing.case.test_preparation import balls
from Testing.support import ROOT, ellipsoid, shared

PTV, GTV, STEM = ellipsoid("PTV", (0, 0, 0), 6), ellipsoid("GTV", (0, 0, 0), 4), ellipsoid("Stem", (8, 0, 0), 5)
METS = balls("Mets", [(0, 20, 0), (0, -20, 0)], 3)
STRUCTURES = StructureSet((PTV, GTV, STEM, METS, Structure("Mark", None, point_mm=(1.0, 2.0, 3.0))))
TARGET = {"ptv": "PTV", "prescription_gy": 20}
POINT = {"ptv": "Nerve", "prescription_gy": 80, "prescribed_to": "maximum", "point_lps_mm": [1, 2, 3]}
EVERYTHING = {
    "style": "homogeneous",
    "max_beam_on_min": 40,
    "max_shots": 9,
    "derived": [{"name": "Rim", "of": ["PTV"], "minus": ["GTV"]}],
    "targets": [
        TARGET | {"ptv": "ptv", "gtv": "GTV", "max_gy": 26, "overlap_coverage_percent": 50, "goals": ["D99% > 95%"]},
        {"ptv": "Mets", "prescription_gy": 18, "split_lesions": True, "max_shots": 2, "collimators_mm": [8, 4]},
    ],
    "organs": [
        {"name": "stem", "max_gy": 15, "mean_gy": 6, "dose_to_volume": [{"volume_cc": 0.1, "max_gy": 12}]},
        {"name": "Rim", "goals": ["V22Gy[cc] <= 0.3", "Dmean < 22 Gy"]},
    ],
}


def case_of(**written):
    protocol = protocol_from_dict({"style": "radiosurgery", "targets": [TARGET]} | written)
    return build_case(STRUCTURES, protocol, need_outline=False)


def test_every_key_becomes_its_goal_in_the_order_of_the_release():
    case = case_of(**EVERYTHING)
    lesions = ["Mets lesion 1", "Mets lesion 2"]
    assert [str(goal) for goal in case.goals] == [
        "GTV V100 >= 99 %",
        "PTV V95 >= 95 %",
        "PTV Overlap coverage >= 50 %",
        "PTV Dmax <= 26 Gy",
        "PTV D99% >= 19 Gy",
        *(f"{name} {goal}" for name in lesions for goal in ("V100 >= 99 %", "V95 >= 95 %")),
        "Stem D1mm³ <= 15 Gy",
        "Stem Dmean <= 6 Gy",
        "Stem D0.1cc <= 12 Gy",
        "Rim V22Gy[cc] <= 0.3 cc",
        "Rim Dmean <= 22 Gy",
        "Plan Shortest shot >= 10 s",
        "Plan Beam-on time <= 40 min",
        "Plan Shots <= 9",
        *(f"{name} {goal}" for name in lesions for goal in ("Shots <= 2", "Sectors of other sizes <= 0")),
    ]
    assert [goal.is_default for goal in case.goals[:5]] == [True, True, False, False, False]
    assert [goal.curve_point.level_gy for goal in case.goals[:5]] == [20, 19, 19, 26, 19]
    assert protocol_from_dict(json.loads(json.dumps(protocol_to_dict(case.protocol)))) == case.protocol


def test_a_goal_holds_the_very_solid_that_is_judged():
    overlap_mm3 = np.count_nonzero(STEM.solid.mask & PTV.solid.mask_on(STEM.solid.grid)) / 8
    asked = case_of(targets=[TARGET | {"overlap_coverage_percent": 50}], organs=[{"name": "Stem"}])
    overlap = next(goal for goal in asked.goals if goal.scope is Scope.OVERLAP)
    case = pickle.loads(pickle.dumps(case_of(organs=[{"name": "Stem", "max_gy": 12, "minus_targets": True}])))
    (limit,) = (goal for goal in case.goals if goal.structure == "Stem")
    assert overlap.shape.volume_mm3 == pytest.approx(overlap_mm3)
    assert limit.shape.volume_mm3 == pytest.approx(STEM.solid.volume_mm3 - overlap_mm3)
    assert case.structure_set.find("Stem without targets").solid is limit.shape


def test_a_changed_limit_changes_that_goal_alone_in_the_case_and_in_its_protocol():
    case = case_of(**EVERYTHING)
    for goal in (goal for goal in case.goals if goal.setting):
        changed = with_limit(case, goal, goal.limit + 1)
        wanted = [other.limit + (other.setting == goal.setting) for other in case.goals]
        rebuilt = build_case(
            STRUCTURES, LimitChange.of(goal, goal.limit + 1).applied_to(case.protocol), need_outline=False
        )
        assert [other.limit for other in changed.goals] == [other.limit for other in rebuilt.goals] == wanted
        assert changed.protocol == rebuilt.protocol


def test_a_change_is_refused_by_a_protocol_that_no_longer_has_its_goal():
    case = case_of(**EVERYTHING)
    change = LimitChange.of(next(goal for goal in case.goals if goal.measure == "V22Gy[cc]"), 1)
    rim = case.protocol.organs[1]
    for organs in [(), (replace(rim, goals=()),), (replace(rim, goals=rim.goals[::-1]),)]:
        with pytest.raises(InputError, match="no longer has"):
            change.applied_to(replace(case.protocol, organs=organs))


@pytest.mark.parametrize(("percent", "limits_gy"), [(50, [50, 2000 / 51, 2000 / 49]), (30, [2000 / 31, 2000 / 29])])
def test_an_isodose_level_bounds_the_maximum_and_a_low_one_lifts_the_limit_of_the_style(percent, limits_gy):
    goals = case_of(targets=[TARGET | {"isodose_percent": percent}]).goals
    assert [goal.limit for goal in goals if goal.scope is Scope.AROUND_TARGET] == pytest.approx(limits_gy)


@pytest.mark.parametrize("target", [POINT, POINT | {"ptv": "mark", "point_lps_mm": None}])
def test_a_point_is_prescribed_to_within_one_percent_and_has_no_goal_of_the_style(target):
    case = case_of(targets=[target])
    assert [(goal.relation, goal.limit) for goal in case.goals if goal.target] == [
        (">=", 79.2),
        ("<=", 80.8),
        ("<=", 0),
    ]
    assert case.targets[0].point_lps_mm == (1, 2, 3)
    assert case.targets[0].ptv.solid.contains(np.array([[1.05, 2, 2.95], [1.2, 2, 3]])).tolist() == [True, False]


def test_derived_structures_are_made_in_any_order_and_serve_as_targets_and_organs():
    derived = [
        {"name": "Shell", "of": ["Made"], "margin_mm": 2, "minus": ["Made"]},
        {"name": "Core", "of": ["PTV", "GTV"], "margin_mm": -3},
    ]
    target = TARGET | {"ptv": "Made", "gtv": "Core", "margin_mm": 1}
    case = case_of(derived=derived, targets=[target], organs=[{"name": "Shell", "mean_gy": 9}])
    volumes_cc = [case.structure_set.find(name).volume_cc for name in ("Core", "Made", "Shell")]
    radii_mm = np.cbrt(750 / np.pi * np.array([*volumes_cc[:2], sum(volumes_cc[1:])]))
    assert radii_mm == pytest.approx([3, 4, 6], abs=0.15)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ({"derived": [{"name": "A", "of": ["B"]}, {"name": "B", "of": ["A"]}]}, "made from itself"),
        ({"derived": [{"name": "A", "of": ["PTV"]}, {"name": "a", "of": ["GTV"]}]}, "two structures called"),
        ({"derived": [{"name": "Stem", "of": ["GTV"]}]}, "another structure of that name"),
        ({"derived": [{"name": "A", "of": ["GTV"], "minus": ["PTV"]}]}, "is empty"),
        ({"derived": [{"name": "A", "of": ["GTV"], "margin_mm": -5}]}, "is empty"),
        ({"derived": [{"name": "A", "of": ["Stme"]}]}, "Did you mean 'Stem'"),
        ({"derived": [{"name": "A", "of": "PTV"}]}, "'of' of derived structure 1"),
        ({"derived": [{"name": "A", "of": ["PTV"], "margin": 1}]}, "Did you mean 'margin_mm'"),
        ({"organs": [{"name": "GTV", "minus_targets": True}]}, "Nothing is left"),
        ({"targets": [POINT | {"prescribed_to": None}]}, "is a point"),
        ({"targets": [TARGET | {"ptv": "Mark"}]}, "is a point"),
        ({"targets": [POINT | {"ptv_v100_percent": 99}]}, "is a point"),
        ({"targets": [POINT | {"goals": ["V100%[%] >= 99"]}]}, "is a point"),
        ({"targets": [POINT | {"ptv": "PTV"}]}, "a structure of that name"),
    ],
)
def test_what_cannot_be_made_is_refused(written, message):
    with pytest.raises(InputError, match=message):
        case_of(**written)


def test_a_goal_that_asks_for_dose_to_an_organ_gets_a_warning():
    (warning,) = case_of(organs=[{"name": "Stem", "goals": ["Max[Gy] >= 8"]}]).warnings
    assert "Check its direction" in warning


@pytest.mark.parametrize("page", ["goals.md", "recipes.md"])
def test_the_protocols_of_the_manual_are_read(page):
    blocks = re.findall(r"```json\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)
    assert len([protocol_from_dict(json.loads(block)) for block in blocks]) > 1


def test_the_brain_without_twelve_lesions_has_the_volume_of_its_voxels():
    folder = shared("data/clinic-cases/fixed-plan")
    structures = read_structures(folder / "structures.seg.nrrd")
    case = build_case(structures, read_protocol(folder / "protocol.json"), need_outline=False)
    brain = case.organs[0]
    samples = [target.ptv.solid.samples() for target in case.targets]
    inside_mm3 = sum(part.mm3[brain.structure.solid.contains(part.points_mm)].sum() for part in samples)
    assert 1000 * (brain.structure.volume_cc - brain.judged.volume_cc) == pytest.approx(inside_mm3)
