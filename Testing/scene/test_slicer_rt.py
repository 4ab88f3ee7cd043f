from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib.case.protocol import TargetGoals
from GammaPlanLib.scene.isodoses import COLOUR_BY_PERCENT
from Testing.scene import cases, slicer_rt


def test_slicer_rt_draws_the_dvh_of_drawn_and_made_structures_and_the_four_isodoses(monkeypatch):
    slicer_rt.install(monkeypatch)
    workspace = cases.with_case(protocol=replace(cases.PROTOCOL, targets=(TargetGoals("Grown", 12.0, "GTV", 2.0),)))
    result = cases.give_plan(workspace)
    assert workspace.stored.plan.drawn_by.startswith("SlicerRT computed")

    curves = cases.curves_in(workspace.own.find("result", "dvh"))
    assert set(curves) == {"Grown", "GTV", "Brainstem"}
    for row in (row for row in result.evaluation.structures if row.name in curves):
        assert np.trapezoid(*curves[row.name][::-1]) / 100 == pytest.approx(row.mean_gy, abs=0.3)
    (model,) = workspace.scene.GetNodesByClass("vtkMRMLModelNode")
    display = model.GetDisplayNode()
    assert display.GetScalarRange() == pytest.approx((6, 13.2))
    for percent, colour in COLOUR_BY_PERCENT.items():
        assert display.GetColorNode().GetScalarsToColors().GetColor(0.12 * percent) == pytest.approx(colour, abs=0.01)
    wash = workspace.own.find("result", "dose").GetDisplayNode()
    assert (wash.GetLowerThreshold(), wash.GetColorNode().GetName()) == (6, "GammaPlan wash")

    count = workspace.scene.GetNumberOfNodes()
    cases.give_plan(workspace)
    assert workspace.scene.GetNumberOfNodes() == count


@pytest.mark.parametrize(
    ("fault", "told"),
    [
        ({"dvh": lambda node: "Dose volume and the structure do not overlap"}, "do not overlap"),
        ({"isodose": lambda node: False}, "no isodose surface"),
        ({"isodose": lambda node: node.RenamedInALaterRelease()}, "RenamedInALaterRelease"),
    ],
)
def test_if_slicer_rt_fails_the_user_gets_the_plan_and_the_module_s_own_displays(monkeypatch, fault, told):
    slicer_rt.install(monkeypatch, **fault)
    workspace = cases.with_case()
    cases.give_plan(workspace)
    assert "GammaPlan's own: SlicerRT failed" in workspace.stored.plan.drawn_by
    assert told in workspace.stored.plan.drawn_by
    assert len(cases.curves_in(workspace.own.find("result", "dvh"))) == 3
    assert len(cases.names(workspace.scene, "vtkMRMLModelNode")) == 4
    assert all(name.startswith("GammaPlan") for name in cases.names(workspace.scene, "vtkMRMLTableNode"))
