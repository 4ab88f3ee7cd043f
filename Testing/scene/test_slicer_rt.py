from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib.case.protocol import OrganLimits, TargetGoals
from GammaPlanLib.scene.nodes.geometry import nodes_of
from GammaPlanLib.scene.review import showing
from Testing.scene import cases, slicer_rt

GOALS = ("Mean[Gy] <= 9", "D0.035cc[Gy] <= 12", "V5Gy[cc] <= 1", "Min[Gy] <= 1")


def test_the_chart_agrees_with_the_verdict_and_slicer_rt_gives_a_second_opinion_on_each_goal(monkeypatch):
    logic = slicer_rt.install(monkeypatch)
    targets, organs = (TargetGoals("Grown", 12.0, "GTV", 2.0),), (OrganLimits("Brainstem", goals=GOALS),)
    workspace = cases.with_case(protocol=replace(cases.PROTOCOL, targets=targets, organs=organs))
    cases.give_plan(workspace, [replace(cases.SHOT, seconds=215.0)])
    goals, opinion = workspace.stored.plan.summary.goals, workspace.stored.plan.second_opinion
    ours, theirs = (cases.curves_in(workspace.own.find("result", role)) for role in ("dvh", "second opinion"))
    assert set(ours) == set(theirs) == {"Grown", "GTV", "Brainstem"}
    assert 50 < goals[1].value < 99
    assert np.interp(0.95 * 12, *ours["Grown"]) == pytest.approx(goals[1].value, abs=0.05)

    assert opinion.values[:-1] == pytest.approx([goal.value for goal in goals[:-1]], rel=0.02, abs=0.1)
    assert opinion.values[-1] is None  # the shortest shot
    assert np.diff(theirs["GTV"][0]).max() < 0.01
    assert (logic.start_gy, logic.step_gy, logic.factor) == (0.1, 0.2, 2.0)
    assert all(chart.GetNumberOfPlotSeriesNodes() for chart in nodes_of(workspace.scene, "vtkMRMLPlotChartNode"))
    tables = cases.names(workspace.scene, "vtkMRMLTableNode")
    assert "SlicerRT DVH of Brainstem" in tables
    assert all(name.startswith(("GammaPlan ", "SlicerRT ")) for name in tables)

    assert cases.isodose_colours(workspace) == {
        round(level.gy, 3): level.colour for level in workspace.stored.plan.levels
    }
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
    assert told in workspace.stored.plan.second_opinion.excuse
    assert (logic.start_gy, logic.step_gy, logic.factor) == (0.1, 0.2, 2.0)
    assert len(cases.curves_in(workspace.own.find("result", "dvh"))) == 3
    assert cases.names(workspace.scene, "vtkMRMLModelNode") == ["GammaPlan isodoses"]
    assert all(name.startswith("GammaPlan") for name in cases.names(workspace.scene, "vtkMRMLTableNode"))
