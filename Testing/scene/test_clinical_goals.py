"""Earlier treatments, derived structures, point targets, a machine and remedies, through a scene and back."""

from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.limit_change import LimitChange
from GammaPlanLib.case.protocol import DerivedStructure, OrganLimits, TargetGoals
from GammaPlanLib.formats.text.json_text import json_text
from GammaPlanLib.formats.text.plan_file import plan_record
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.scene import loading, steps
from GammaPlanLib.scene.drafting import draft, draft_goals
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from GammaPlanLib.scene.nodes.segments import read_segments
from GammaPlanLib.scene.review import current_plan
from GammaPlanLib.support.errors import InputError
from Testing.scene import cases
from Testing.scene.cases import SHOT, TARGET_RAS_MM


def test_an_earlier_dose_and_a_moved_plan_count_for_organs_and_come_back_from_a_saved_scene(tmp_path):
    workspace = cases.with_case()
    alone = cases.give_plan(workspace)
    workspace.add_earlier("Last year", workspace.own.find("result", "dose"), 0.5)
    x, y, z = SHOT.position_lps_mm
    shift = np.eye(4)
    shift[:3, 3] = (7, -3, 2)
    elsewhere = Plan((replace(SHOT, position_lps_mm=(x - 7, y + 3, z - 2)),), 1, 3.5)
    transform = cases.add_transform(workspace.scene, shift_ras_mm=(-7, 3, 2))[0]
    workspace.add_earlier("Before that", elsewhere, 0.25, transform)
    assert steps.mark_out_of_date(workspace) == "the earlier treatments have changed"

    goals = cases.give_plan(workspace).evaluation.goals
    assert [goal.value for goal in goals[:2]] == [goal.value for goal in alone.evaluation.goals[:2]]
    assert goals[2].value == pytest.approx(1.75 * alone.evaluation.goals[2].value, rel=0.01)
    new_gy, summed_gy = (
        cases.value_at_ras(workspace.own.find("result", r), TARGET_RAS_MM) for r in ("dose", "summed dose")
    )
    assert summed_gy == pytest.approx(1.75 * new_gy, rel=0.01)
    assert "Brainstem (new + earlier)" in cases.curves_in(workspace.own.find("result", "dvh"))

    other = cases.reloaded(workspace, tmp_path)
    assert (other.stored, steps.mark_out_of_date(other)) == (workspace.stored, "")
    assert np.array(Snapshot.of(other).inputs.earlier[1].to_present) == pytest.approx(shift)
    assert (
        current_plan.shots_of(other.stored.plan).result_in(Snapshot.of(other).inputs.case()).evaluation.goals == goals
    )
    other.scene.RemoveNode(other.earlier_nodes()[1])
    assert steps.mark_out_of_date(other)
    with pytest.raises(InputError, match="transform of the earlier treatment 'Before that' has been deleted"):
        steps.optimise(other)


def test_a_loaded_plan_that_was_made_after_an_earlier_treatment_meets_no_organ_goal_without_it(tmp_path):
    workspace = cases.with_case(protocol=draft.with_organ(cases.PROTOCOL, "Brainstem", max_gy=50.0))
    workspace.add_earlier("Last year", Plan((SHOT,), 1, 3.5))
    result = cases.give_plan(workspace)
    assert result.evaluation.met
    (tmp_path / "plan.json").write_text(json_text(plan_record(result, result.plan)), encoding="utf-8")
    workspace.remove_earlier(0)
    steps.load_plan(workspace, tmp_path / "plan.json").run()
    assert [goal.structure for goal in workspace.stored.plan.summary.goals if not goal.met] == ["Brainstem"]
    assert (
        not current_plan.shots_of(workspace.stored.plan).result_in(Snapshot.of(workspace).inputs.case()).evaluation.met
    )


def test_an_earlier_dose_from_a_file_lies_in_the_scene_where_its_transform_puts_it():
    workspace, shift = cases.with_case(), np.eye(4)
    shift[:3, 3] = (7, -3, 2)
    dose = cases.Volume(9.0 * cases.MASKS["GTV"], cases.GRID)
    loading.load_earlier(workspace, [EarlierTreatment(dose, 0.5, shift, warnings=("Noted.",))])
    (read,) = Snapshot.of(workspace).inputs.earlier
    assert read.source.at(cases.TARGET_LPS_MM + np.array([(7, -3, 2), (0, 0, 0)])) == pytest.approx([9, 0])
    assert (read.weight, read.to_present, read.warnings) == (0.5, None, ("Noted.",))


def test_a_derived_structure_is_a_segment_that_follows_what_it_is_made_of():
    workspace = cases.with_case()
    shell = DerivedStructure("Shell", ("PTV",), minus=("GTV",))
    with pytest.raises(InputError, match="is empty"):
        steps.set_derived(workspace, draft_goals.with_derived(cases.PROTOCOL, replace(shell, minus=("Skull",)))).run()
    assert workspace.protocol == cases.PROTOCOL
    steps.set_derived(workspace, draft_goals.with_derived(cases.PROTOCOL, shell)).run()
    node = workspace.own.find("derived")
    assert read_segments(node)[0].shape.volume_mm3 == pytest.approx((cases.MASKS["PTV"] & ~cases.MASKS["GTV"]).sum())
    steps.mark_out_of_date(workspace)
    assert node.GetName() == "GammaPlan derived structures"

    cases.erase_a_voxel(cases.segment(workspace, "GTV"))
    steps.mark_out_of_date(workspace)
    assert node.GetName().endswith("(out of date)")
    cases.segment(workspace, "GTV").SetName("Core")
    assert workspace.protocol.derived == (replace(shell, minus=("Core",)),)
    with_goal = draft_goals.with_goal(workspace.protocol, "Shell", "Mean[Gy] <= 9")
    assert draft_goals.without_derived(with_goal, "Shell") == replace(workspace.protocol, derived=())


def test_a_point_target_follows_its_markup_and_goes_with_it():
    workspace = cases.with_case(protocol=replace(cases.PROTOCOL, targets=()))
    steps.add_point(workspace, "target points")
    points = cases.click_in_a_view(workspace.scene, TARGET_RAS_MM)
    workspace.protocol = draft.with_target(workspace.protocol, "Target 1", prescription_gy=15.0)
    points.SetAndObserveTransformNodeID(cases.add_transform(workspace.scene, shift_ras_mm=(1, 0, 0))[0].GetID())
    assert workspace.protocol.targets == (
        TargetGoals("Target 1", 15, prescribed_to="maximum", point_lps_mm=(30, -12, 18)),
    )

    (figures,) = cases.give_plan(workspace).evaluation.targets
    assert workspace.stored.plan.summary.targets == (figures,)
    points.SetNthControlPointPosition(0, 0, 0, 0)
    assert steps.mark_out_of_date(workspace) == "the protocol has changed"
    workspace.scene.RemoveNode(points)
    with pytest.raises(InputError, match="no target"):
        steps.optimise(workspace)


def test_an_isocentre_that_is_added_after_a_plan_goes_to_the_isocentres_and_not_to_the_shots():
    workspace = cases.with_case()
    cases.give_plan(workspace)
    selection, points = workspace.scene.GetNodeByID("vtkMRMLSelectionNodeSingleton"), workspace.chosen("isocentres")
    assert selection.GetActivePlaceNodeID() == points.GetID()
    selection.SetReferenceActivePlaceNodeID(workspace.own.find("shots").GetID())
    steps.add_point(workspace, "isocentres")
    assert cases.click_in_a_view(workspace.scene, (-30.0, 12.0, 18.0)) is points
    assert workspace.user_isocentres()[-1].position_lps_mm == (30, -12, 18)


def test_the_user_s_machine_gives_the_dose_and_a_change_of_machine_puts_the_plan_out_of_date():
    workspace = cases.with_case()
    ours = replace(default_machine(), name="Ours")
    workspace.store(machine=ours)
    assert cases.give_plan(workspace).case.machine == workspace.stored.plan.plan.machine == ours
    workspace.store(machine=None)
    assert steps.mark_out_of_date(workspace) == "the machine's numbers have changed"
    assert steps.set_shots(workspace, [SHOT]).job.args[0].machine is None


def test_remedies_change_the_protocol_together_and_only_when_their_plan_arrives():
    organ = OrganLimits("Brainstem", 5.0, goals=("Mean[Gy] <= 1",))
    workspace = cases.with_case(protocol=replace(cases.PROTOCOL, organs=(organ,)))
    goals = Snapshot.of(workspace).inputs.case().goals
    remedies = (LimitChange.of(goals[2], 20), LimitChange.of(goals[3], 9))
    shots = cases.Shots((SHOT,), remedies=remedies)
    steps.step_of(workspace, Snapshot.of(workspace), cases.recompute, shots).run()
    assert workspace.stored.plan.summary.remedies == remedies

    step = steps.apply_remedies(workspace)
    assert workspace.protocol.organs == (organ,)
    step.apply(cases.recompute(step.job.args[0], cases.Shots((SHOT,)), lambda *_: None))
    assert workspace.protocol.organs == (OrganLimits("Brainstem", 20.0, goals=("Mean[Gy] <= 9",)),)
    assert all(goal.met for goal in workspace.stored.plan.summary.goals)
    assert steps.mark_out_of_date(workspace) == ""
