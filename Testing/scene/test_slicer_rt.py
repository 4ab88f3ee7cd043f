from dataclasses import replace

import numpy as np
import pytest
import slicer.util

from GammaPlanLib.case.limit_change import LimitChange
from GammaPlanLib.case.protocol import OrganLimits, TargetGoals
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from GammaPlanLib.scene.nodes.geometry import nodes_of
from GammaPlanLib.scene.review import second_opinion, showing
from Testing.evaluation.test_target_grids import two_specks
from Testing.scene import cases, slicer_rt

GOALS = ("Mean[Gy] <= 9", "D0.035cc[Gy] <= 12", "V5Gy[cc] <= 1", "Min[Gy] <= 1")


def test_the_chart_agrees_with_the_verdict_and_slicer_rt_gives_a_second_opinion_on_each_goal(monkeypatch, capfd):
    logic = slicer_rt.install(monkeypatch)
    targets, organs = (TargetGoals("Grown", 12.0, "GTV", 2.0),), (OrganLimits("Brainstem", goals=GOALS),)
    workspace = cases.with_case(protocol=replace(cases.PROTOCOL, targets=targets, organs=organs))
    cases.give_plan(workspace, [replace(cases.SHOT, seconds=215.0)])
    assert workspace.stored.plan.second_opinion is None
    second_opinion.ask(workspace).run()
    assert "FindPath failed" not in capfd.readouterr().err
    goals, opinion = workspace.stored.plan.summary.goals, workspace.stored.plan.second_opinion
    ours, theirs = map(
        cases.curves_in, (workspace.own.find("result", "dvh"), workspace.own.find("second-opinion", "second opinion"))
    )
    assert set(ours) == set(theirs) == {"Grown", "GTV", "Brainstem"}
    assert 50 < goals[1].value < 99
    assert np.interp(0.95 * 12, *ours["Grown"]) == pytest.approx(goals[1].value, abs=0.05)

    assert opinion.values[:-1] == pytest.approx([goal.value for goal in goals[:-1]], rel=0.02, abs=0.1)
    assert opinion.values[-1] is None  # the shortest shot
    assert np.diff(theirs["GTV"][0]).max() < 0.01
    assert (logic.start_gy, logic.step_gy, logic.factor) == (0.1, 0.2, 2.0)
    assert all(chart.GetNumberOfPlotSeriesNodes() for chart in nodes_of(workspace.scene, "vtkMRMLPlotChartNode"))
    tables = cases.names(workspace.scene, "vtkMRMLTableNode")
    assert "GammaPlan SlicerRT DVH of Brainstem" in tables
    assert all(name.startswith("GammaPlan ") for name in tables)
    assert not [name for name in cases.names(workspace.scene) if "copy" in name]

    assert cases.isodose_colours(workspace) == {
        round(level.gy, 3): level.colour for level in workspace.stored.plan.levels
    }
    second_opinion.show_isodoses(workspace, theirs=True)
    models = nodes_of(workspace.scene, "vtkMRMLModelNode")
    assert [model.GetName() for model in models if model.GetDisplayVisibility()] == ["SlicerRT isodoses"]
    wash = workspace.own.find("result", "dose").GetDisplayNode()
    assert (wash.GetLowerThreshold(), wash.GetColorNode().GetName()) == (6, "GammaPlan wash")
    count = workspace.scene.GetNumberOfNodes()
    showing.set_isodoses(workspace, (5, 9))
    assert workspace.scene.GetNumberOfNodes() == count
    assert sorted(cases.isodose_colours(workspace)) == [5, 9]


@pytest.mark.parametrize(
    ("dvh", "told"),
    [
        (lambda logic, node: "Dose volume and the structure do not overlap", "do not overlap"),
        (lambda logic, node: node.RenamedInALaterRelease(), "RenamedInALaterRelease"),
    ],
)
def test_if_slicer_rt_fails_the_user_gets_the_plan_and_the_module_s_own_displays(monkeypatch, dvh, told):
    logic = slicer_rt.install(monkeypatch, dvh, isodose=lambda node: False)
    workspace = cases.with_case()
    cases.give_plan(workspace)
    second_opinion.ask(workspace).run()
    assert told in workspace.stored.plan.second_opinion.excuse
    assert (logic.start_gy, logic.step_gy, logic.factor) == (0.1, 0.2, 2.0)
    assert len(cases.curves_in(workspace.own.find("result", "dvh"))) == 3
    assert cases.names(workspace.scene, "vtkMRMLModelNode") == ["GammaPlan isodoses"]
    assert all(name.startswith("GammaPlan") for name in cases.names(workspace.scene, "vtkMRMLTableNode"))


def test_after_a_remedy_a_small_target_gets_its_second_opinion_and_its_isodoses_from_its_own_grid(monkeypatch):
    slicer_rt.install(monkeypatch)
    specks = two_specks()
    limited = replace(specks.case.protocol, max_beam_on_min=1.0)
    workspace = cases.with_case(specks.case.structure_set, limited)
    snapshot = Snapshot.of(workspace).asking(needs_regions=False, needs_gsp=False)
    remedy = LimitChange.of(next(goal for goal in snapshot.inputs.case().goals if goal.limit == 1), 60)
    steps.step_of(workspace, snapshot, cases.recompute, cases.Shots(specks.plan.shots, remedies=(remedy,))).run()
    step = steps.apply_remedies(workspace)
    inputs = replace(step.job.args[0], needs_regions=False, needs_gsp=False)
    step.apply(cases.recompute(inputs, cases.Shots(specks.plan.shots), lambda *_: None))

    second_opinion.ask(workspace).run()
    record = workspace.stored.plan
    coverages = [
        pair for pair in zip(record.summary.goals, record.second_opinion.values, strict=True) if pair[0].unit == "%"
    ]
    assert [theirs for _, theirs in coverages] == pytest.approx([ours.value for ours, _ in coverages], abs=1)
    assert len(coverages) == 2

    model = workspace.own.find("isodoses")
    on_line = slicer.util.arrayFromModelPointData(model, "isolevels") == 20
    points_mm = slicer.util.arrayFromModelPoints(model)[on_line][::40] * (-1, -1, 1)
    true_gy = plain_sum_gy(specks.plan, points_mm, specks.case.outline.solid, specks.case.machine)
    assert true_gy == pytest.approx(20, rel=0.01)
