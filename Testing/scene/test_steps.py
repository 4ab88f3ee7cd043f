"""From segments to nodes, on Slicer's real MRML classes."""

from dataclasses import replace

import numpy as np
import pytest
import slicer
import slicer.util

from GammaPlanLib.analysis.gamma import GammaCriteria
from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.protocol import TargetGoals
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.jobs.steps import Shots, recompute
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.display import washes
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from GammaPlanLib.scene.nodes.doses import DOSE_FLAG, DOSE_UNIT_NAME
from GammaPlanLib.scene.nodes.segments import read_segments
from GammaPlanLib.scene.review import comparison, exporting
from GammaPlanLib.support.errors import InputError
from Testing.scene import cases
from Testing.scene.cases import SHOT, TARGET_RAS_MM


@pytest.fixture
def planned():
    workspace = cases.with_case()
    cases.give_plan(workspace)
    return workspace


def test_an_oblique_off_centre_case_under_a_transform_has_its_dose_on_its_target():
    tilt = cases.Rotation.from_euler("xz", (20, 30), degrees=True).as_matrix()
    axes_mm = np.diag([1.2, -0.9, 0.8]) @ tilt
    grid = Grid((90, 110, 120), np.array([20, -5, 10]) - np.array([45, 55, 60]) @ axes_mm, axes_mm)
    solids = {"Skull": ((20, -5, 10), (38, 42, 38)), "PTV": (cases.TARGET_LPS_MM, (4, 3, 3))}
    structures = [Structure(n, VoxelShape.from_mask(cases.ellipsoid_mask(*s, grid), grid)) for n, s in solids.items()]
    workspace = cases.with_case(StructureSet(tuple(structures)), cases.Protocol((TargetGoals("PTV", 12.0),)))
    transform, matrix = cases.add_transform(workspace.scene, (10, -15, 25), (-60, 35, 90))
    workspace.chosen("segmentation").SetAndObserveTransformNodeID(transform.GetID())

    result = steps.SdoLogic(workspace.scene).run()
    dose = workspace.own.find("result", "dose")
    inside_ras_mm = grid.positions_mm(np.argwhere(cases.ellipsoid_mask(*solids["PTV"], grid))) * (-1, -1, 1)
    assert result.evaluation.met
    assert np.mean(cases.value_at_ras(dose, inside_ras_mm @ matrix[:3, :3].T + matrix[:3, 3]) >= 0.95 * 12) > 0.95
    assert dose.GetParentTransformNode() is None
    centre_ras_mm = (matrix @ (*TARGET_RAS_MM, 1))[:3]
    for group, role in (("isocentres", None), ("shots", None)):
        points_ras_mm = slicer.util.arrayFromMarkupsControlPoints(workspace.own.find(group, role), world=True)
        assert np.linalg.norm(points_ras_mm - centre_ras_mm, axis=1).max() < 6


def test_gsp_by_itself_gives_coloured_regions_a_histogram_and_labelled_points():
    workspace = cases.with_case()
    isocentres = steps.GspLogic(workspace.scene).run()

    regions = read_segments(workspace.own.find("regions"))
    assert [region.name for region in regions] == ["PTV OT Brainstem", "PTV Ring Brainstem", "PTV T'"]
    assert len({region.colour for region in regions}) == 3
    assert sum(region.shape.volume_mm3 for region in regions) == pytest.approx(cases.MASKS["PTV"].sum(), rel=0.02)
    overlap_mm3 = (cases.MASKS["PTV"] & cases.MASKS["Brainstem"]).sum()
    assert regions[0].shape.volume_mm3 == pytest.approx(overlap_mm3, rel=0.05)
    ((distance_mm, percent),) = cases.curves_in(workspace.own.find("regions", "overlap")).values()
    assert np.interp(0, distance_mm, percent) == pytest.approx(
        100 * overlap_mm3 / cases.MASKS["Brainstem"].sum(), abs=0.3
    )
    points = workspace.chosen("isocentres")
    for index, isocentre in enumerate(isocentres):
        assert points.GetNthControlPointLabel(index).split()[0] == isocentre.region.split()[1]
        assert np.multiply(points.GetNthControlPointPosition(index), (-1, -1, 1)) == pytest.approx(
            isocentre.position_lps_mm
        )
    assert workspace.stored.plan is None


def test_points_that_the_user_has_edited_are_used_exactly_and_never_replaced():
    workspace = cases.with_case()
    steps.GspLogic(workspace.scene).run()
    points = workspace.chosen("isocentres")
    assert Snapshot.of(workspace).inputs.isocentres is None
    points.SetNthControlPointPosition(0, -31.123, 12.2, 18.3)
    while points.GetNumberOfControlPoints() > 2:
        points.RemoveNthControlPoint(2)
    points.AddControlPoint(-33.0, 11.7, 17.9)
    wanted = {tuple(point) for point in (slicer.util.arrayFromMarkupsControlPoints(points) * (-1, -1, 1)).tolist()}

    used = {shot.position_lps_mm for shot in steps.SdoLogic(workspace.scene).run().plan.shots}
    assert len(used) > 1
    assert used <= wanted
    steps.GspLogic(workspace.scene).run()
    assert workspace.chosen("isocentres") is not points
    assert workspace.scene.IsNodePresent(points)
    assert points.GetNumberOfControlPoints() == 3
    assert steps.mark_out_of_date(workspace) == "the isocentres have changed"


def test_an_empty_list_and_a_point_far_outside_the_head_are_refused():
    workspace = cases.with_case()
    points = workspace.scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    workspace.choose("isocentres", points)
    with pytest.raises(InputError, match="empty"):
        steps.optimise(workspace)
    points.AddControlPoint(310, 12, 18)
    with pytest.raises(InputError, match="Isocentre 1 lies outside the head"):
        steps.optimise(workspace).run()


def test_the_dose_is_one_for_slicer_rt_and_the_own_displays_agree_with_it():
    workspace = cases.with_case()
    views = [workspace.scene.AddNewNodeByClass("vtkMRMLSliceCompositeNode") for _ in range(3)]
    cases.give_plan(workspace)
    dose, tree = workspace.own.find("result", "dose"), workspace.scene.GetSubjectHierarchyNode()
    assert dose.GetAttribute(DOSE_FLAG) == "1"
    assert tree.GetAttributeFromItemAncestor(tree.GetItemByDataNode(dose), DOSE_UNIT_NAME, "Study") == "Gy"
    assert {view.GetForegroundVolumeID() for view in views} == {dose.GetID()}
    assert (dose.GetDisplayNode().GetApplyThreshold(), dose.GetDisplayNode().GetLowerThreshold()) == (1, 6)

    model = workspace.own.find("isodoses")
    on_lines_gy = cases.value_at_ras(dose, slicer.util.arrayFromModelPoints(model))
    assert on_lines_gy == pytest.approx(slicer.util.arrayFromModelPointData(model, "isolevels"), abs=0.01)
    assert sorted(cases.isodose_colours(workspace)) == [6, 11.4, 12, 13.2, 14]
    curves = cases.curves_in(workspace.own.find("result", "dvh"))
    assert set(curves) == {"PTV", "GTV", "Brainstem"}
    stem_gy = cases.value_at_ras(dose, cases.GRID.positions_mm(np.argwhere(cases.MASKS["Brainstem"])) * (-1, -1, 1))
    assert np.interp(5, *curves["Brainstem"]) == pytest.approx(100 * np.mean(stem_gy >= 5), abs=1.5)


def test_a_second_run_replaces_its_own_nodes_and_nothing_of_the_user_s(planned):
    namesake = planned.scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", "GammaPlan dose")
    count = planned.scene.GetNumberOfNodes()
    cases.give_plan(planned)
    assert planned.scene.GetNumberOfNodes() == count
    assert planned.scene.IsNodePresent(namesake)

    kept = planned.own.find("result", "dose")
    kept.SetName("Plan A")
    before = slicer.util.arrayFromVolume(kept).copy()
    cases.give_plan(planned, [replace(SHOT, seconds=100.0)])
    assert planned.scene.IsNodePresent(kept)
    assert kept.GetDisplayNode().GetColorNode() is not None
    assert np.array_equal(slicer.util.arrayFromVolume(kept), before)
    assert slicer.util.arrayFromVolume(planned.own.find("result", "dose")).max() == pytest.approx(
        before.max() / 2.5, rel=0.01
    )


def test_a_failure_while_the_nodes_are_made_leaves_the_scene_as_it_was(planned, monkeypatch):
    before = cases.state_of(planned)
    monkeypatch.setattr(washes, "style_wash", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        steps.step_of(planned, Snapshot.of(planned).asking(needs_regions=True), recompute, Shots((SHOT,))).run()
    assert cases.state_of(planned) == before


def move_anatomy(workspace):
    workspace.chosen("segmentation").SetAndObserveTransformNodeID(
        cases.add_transform(workspace.scene, (0, 0, 0), (0.01, 0, 0))[0].GetID()
    )


def test_each_kind_of_change_marks_the_result_and_undoing_it_clears_the_mark(planned, tmp_path):
    dose, regions, points = (
        planned.own.find("result", "dose"),
        planned.own.find("regions"),
        planned.chosen("isocentres"),
    )
    planned.protocol = replace(cases.PROTOCOL, fractions=2)
    assert steps.mark_out_of_date(planned) == "the protocol has changed"
    assert (dose.GetName(), regions.GetName()) == ("GammaPlan dose (out of date)", "GammaPlan regions")
    with pytest.raises(InputError, match="out of date"):
        exporting.export(planned, tmp_path)
    planned.protocol = cases.PROTOCOL
    assert (steps.mark_out_of_date(planned), dose.GetName()) == ("", "GammaPlan dose")

    points.AddControlPoint(*TARGET_RAS_MM)
    assert steps.mark_out_of_date(planned) == "the isocentres have changed"
    points.RemoveNthControlPoint(points.GetNumberOfControlPoints() - 1)
    move_anatomy(planned)
    assert steps.mark_out_of_date(planned) == "'Brainstem' has changed"
    planned.chosen("segmentation").SetAndObserveTransformNodeID(None)
    assert steps.mark_out_of_date(planned) == ""
    cases.erase_a_voxel(cases.segment(planned, "GTV"))
    assert steps.mark_out_of_date(planned) == "'GTV' has changed"
    assert regions.GetName() == "GammaPlan regions (out of date)"


@pytest.mark.parametrize("meanwhile", [move_anatomy, lambda w: w.scene.RemoveNode(w.chosen("segmentation"))])
def test_inputs_changed_during_a_run_give_a_result_that_is_out_of_date(meanwhile):
    workspace = cases.with_case()
    step = steps.step_of(workspace, Snapshot.of(workspace), recompute, Shots((SHOT,)))
    meanwhile(workspace)
    step.run()
    assert steps.mark_out_of_date(workspace)
    assert workspace.own.find("result", "dose").GetName() == "GammaPlan dose (out of date)"


def test_a_margin_and_a_missing_outline_become_segments_in_nodes_of_their_own(tmp_path):
    protocol = cases.Protocol((TargetGoals("GTV PTV", 12.0, "GTV", 2.0),))
    workspace = cases.with_case(cases.small_case(["GTV"], with_image=True), protocol)
    first = cases.give_plan(workspace)
    (ptv,), (outline,) = (read_segments(workspace.own.find(*key)) for key in (("regions", "made"), ("outline",)))
    assert (ptv.name, ptv.volume_cc) == ("GTV PTV", pytest.approx(first.case.targets[0].ptv.volume_cc))
    assert outline.shape.volume_mm3 == pytest.approx(cases.MASKS["Skull"].sum(), rel=0.03)
    assert workspace.chosen("segmentation").GetSegmentation().GetNumberOfSegments() == 1

    other = cases.reloaded(workspace, tmp_path)
    assert steps.mark_out_of_date(other) == ""
    assert cases.give_plan(other).dose.values.max() == pytest.approx(first.dose.values.max(), rel=1e-5)
    assert len([name for name in cases.names(other.scene) if "head outline" in name]) == 1
    cases.erase_a_voxel(other.own.find("outline").GetSegmentation().GetNthSegment(0))
    assert steps.mark_out_of_date(other) == "'GammaPlan head outline' has changed"
    other.chosen("image").SetOrigin(0, 0, 0)
    assert other.outline_node() is None


def test_the_outline_can_replace_a_drawn_one_and_needs_an_image():
    with pytest.raises(InputError, match="No image"):
        steps.derive_outline(cases.with_case())
    workspace = cases.with_case(cases.small_case(with_image=True))
    steps.derive_outline(workspace).run()
    assert workspace.case_inputs()[1].external == "Head outline"
    workspace.protocol = draft.with_role(workspace.protocol, "Skull", "outline")
    assert workspace.case_inputs()[1].external == "Skull"


def test_a_comparison_with_a_dose_node_is_judged_by_the_same_goals_and_exported(planned, tmp_path):
    half = planned.own.find("result", "dose")
    planned.choose("compared", half)
    cases.give_plan(planned, [replace(SHOT, seconds=2 * SHOT.seconds)])
    comparison.compare_with_dose(planned, GammaCriteria(threshold_percent=90)).run()
    plan = planned.stored.plan
    assert plan.comparison.summary.targets[0].max_gy == pytest.approx(plan.summary.targets[0].max_gy / 2, rel=0.01)
    assert len(cases.curves_in(planned.own.find("comparison"))) == 6

    exporting.export(planned, tmp_path).run()
    assert plan.comparison.summary.label in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert read_structures(tmp_path / "rtstruct.dcm").find("PTV OT Brainstem").volume_cc > 0
    slicer.util.arrayFromVolume(half)[:] *= 2
    with pytest.raises(InputError, match="Compare it again"):
        exporting.export(planned, tmp_path)
