"""Roles, names and protocol files."""

import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.support.errors import InputError
from Testing.scene import cases

NAMES = ["PTV_a", "GTV a", "PTV_b", "GTV b", "Stem"]
ROLES = [None, "ptv", "gtv", "organ", "outline"]


def test_roles_are_guessed_and_each_gtv_finds_its_own_ptv():
    labels = ["GTV b", "*Skull", "PTV_a", "Brainstem", "PTV_b", "GTV a", "Met 3", "Couch"]
    protocol = draft.with_guessed_roles(Protocol((), fractions=3), labels)
    pairs = [(t.ptv, t.gtv, t.margin_mm) for t in protocol.targets]
    assert pairs == [("PTV_a", "GTV a", None), ("PTV_b", "GTV b", None), ("Met 3 PTV", "Met 3", 0)]
    assert (protocol.external, protocol.organs, protocol.fractions) == ("*Skull", (OrganLimits("Brainstem"),), 3)


def test_a_gtv_keeps_the_prescription_when_its_ptv_goes_and_comes_back():
    alone = draft.with_role(cases.PROTOCOL, "PTV", None)
    assert alone.targets == (TargetGoals("GTV PTV", 12.0, "GTV", 0.0),)
    assert draft.with_role(alone, "PTV", "ptv") == cases.PROTOCOL


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from(NAMES), st.sampled_from(ROLES)), max_size=12))
def test_setting_a_role_changes_no_other_but_a_former_outline(clicks):
    protocol, expected = Protocol(()), dict.fromkeys(NAMES)
    for name, role in clicks:
        protocol = draft.with_role(protocol, name, role)
        expected = {other: None if held == role == "outline" else held for other, held in expected.items()}
        expected[name] = role
        assert {other: draft.role_of(protocol, other) for other in NAMES} == expected


def test_goals_follow_a_renamed_segment_even_when_two_swap_names():
    workspace = cases.with_case()
    ptv, brainstem = cases.segment(workspace, "PTV"), cases.segment(workspace, "Brainstem")
    ptv.SetName("Brainstem")
    brainstem.SetName("PTV")
    assert (workspace.protocol.targets[0].ptv, workspace.protocol.organs[0].name) == ("Brainstem", "PTV")
    brainstem.SetName("Brainstem")
    structures, protocol = workspace.case_inputs()
    assert structures.find(protocol.targets[0].ptv).shape.volume_mm3 == cases.MASKS["PTV"].sum()
    assert structures.find(protocol.organs[0].name).shape.volume_mm3 == cases.MASKS["Brainstem"].sum()


def test_a_deleted_segment_s_goals_do_not_pass_to_a_namesake():
    protocol = Protocol((TargetGoals("Met#1", 20.0), TargetGoals("Met#3", 15.0)))
    then = {"a": "Met#1", "b": "Met#2", "c": "Met#3"}
    for ids, expected in (("bc", "Met#2"), ("c", "Met")):
        left = StructureSet(tuple(Structure("Met", None, number) for number in range(1, len(ids) + 1)))
        after = draft.following(protocol, then, ids, left)
        assert [target.ptv for target in after.targets] == ["Met#1 (deleted)", expected]
        assert draft.rows_of(after, left)[-1].missing


def test_a_draft_is_refused_in_the_panel_s_words_and_then_by_the_command_s_rules(tmp_path):
    workspace = cases.with_case(protocol=None)
    with pytest.raises(InputError, match="'PTV' has no prescription"):
        workspace.case_inputs()
    workspace.protocol = draft.with_target(workspace.protocol, "PTV", prescription_gy=1250.0)
    with pytest.raises(InputError, match="cGy"):
        workspace.save_protocol(tmp_path / "protocol.json")
    workspace.protocol = replace(workspace.protocol, targets=())
    with pytest.raises(InputError, match="no target"):
        workspace.case_inputs()
    assert list(tmp_path.iterdir()) == []


def test_a_protocol_loaded_before_the_segmentation_is_kept(tmp_path):
    path = tmp_path / "protocol.json"
    path.write_text(json.dumps({"targets": [{"ptv": "ptv ", "prescription_gy": 13}]}))
    workspace = cases.new_workspace()
    workspace.load_protocol(path)
    cases.load_structures(workspace, "Case", cases.small_case())
    assert workspace.protocol.targets == (TargetGoals("ptv ", 13),)
    assert [row.role for row in workspace.rows()] == [None, "ptv", None, None]
