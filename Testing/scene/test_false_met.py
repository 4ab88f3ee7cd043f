"""Ways in which a scene could have a goal met that is not: each ends in a refusal, or in an unknown verdict."""

import json
from dataclasses import replace

import numpy as np
import pytest
import slicer
import slicer.util
from vtkmodules.util.numpy_support import vtk_to_numpy

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.case.earlier import EarlierTreatment
from GammaPlanLib.case.protocol import DerivedStructure, OrganLimits, TargetGoals
from GammaPlanLib.formats.images.nrrd_writer import write_dose_nrrd
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.scene import loading, steps
from GammaPlanLib.scene.display import washes
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from GammaPlanLib.scene.nodes.doses import add_dose
from GammaPlanLib.scene.nodes.new_segments import add_segmentation
from GammaPlanLib.scene.nodes.volumes import add_volume
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError
from Testing.scene import cases

RAMP = Volume(np.linspace(0, 9, np.prod(cases.GRID.shape)).reshape(cases.GRID.shape), cases.GRID)
EARLIER_PLAN = Plan((cases.SHOT,), 1, 3.5)


def own_image(workspace, _):
    """In a study whose unit is Gy, as it is once a plan has been made."""
    image, tree = add_volume(workspace.scene, "MR", RAMP), workspace.scene.GetSubjectHierarchyNode()
    tree.CreateItem(tree.GetItemParent(tree.GetItemByDataNode(add_dose(workspace.scene, "Dose", RAMP, None))), image)
    workspace.choose("image", image)
    return image


def mask(workspace, _):
    return add_volume(workspace.scene, "Dose", Volume(255.0 * cases.MASKS["PTV"], cases.GRID))


def renamed_bed(workspace, _):
    node = washes.add_bed(workspace.scene, RAMP)
    node.SetName("Dose")
    return node


def bed_file(workspace, folder):
    write_dose_nrrd(folder / "dose.nrrd", RAMP, {"DoseUnits": "Gy (BED)"})
    node = workspace.scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", "dose")
    node.AddDefaultStorageNode(str(folder / "dose.nrrd"))
    assert node.GetStorageNode().ReadData(node)
    return node


@pytest.mark.parametrize(
    ("make", "told"), [(own_image, "an image"), (mask, "a mask"), (renamed_bed, "effective"), (bed_file, "effective")]
)
def test_an_image_a_mask_and_a_bed_are_no_earlier_dose(make, told, tmp_path):
    workspace = cases.with_case()
    with pytest.raises(InputError, match=told):
        workspace.add_earlier("Last year", make(workspace, tmp_path))
    assert workspace.stored.earlier == ()


def test_an_earlier_dose_that_has_lost_its_transform_is_refused():
    workspace = cases.with_case()
    dose, transform = add_dose(workspace.scene, "Old", RAMP, None), cases.add_transform(workspace.scene, (0, 0, 9))[0]
    dose.SetAndObserveTransformNodeID(transform.GetID())
    workspace.add_earlier("Old", dose)
    workspace.scene.RemoveNode(transform)
    with pytest.raises(InputError, match="no longer lies under its transform"):
        steps.optimise(workspace)


def test_an_earlier_treatment_that_the_anatomy_has_left_behind_is_refused():
    workspace = cases.with_case()
    workspace.add_earlier("Old", dose := add_dose(workspace.scene, "Old", RAMP, None))
    frame = cases.add_transform(workspace.scene, shift_ras_mm=(100, 100, 100))[0]
    workspace.segmentation().SetAndObserveTransformNodeID(frame.GetID())
    with pytest.raises(InputError, match="has not moved with it"):
        steps.optimise(workspace)
    dose.SetAndObserveTransformNodeID(frame.GetID())
    with pytest.raises(InputError, match="'Older' has none"):
        workspace.add_earlier("Older", EARLIER_PLAN)
    workspace.add_earlier("Older", EARLIER_PLAN, 1.0, frame)
    assert len(Snapshot.of(workspace).inputs.earlier) == 2


def test_a_script_s_earlier_treatments_join_those_of_the_scene_and_none_counts_twice():
    workspace = cases.with_case()
    workspace.add_earlier("Plan", EARLIER_PLAN)
    for weight in (0.5, 0.7):
        loading.load_earlier(workspace, [EarlierTreatment(RAMP, weight, label="Dose")])
    assert [(entry.label, entry.weight) for entry in workspace.stored.earlier] == [("Plan", 1), ("Dose", 0.7)]


def test_a_protocol_that_was_loaded_first_keeps_the_limit_of_an_organ_that_the_segmentation_lacks():
    workspace, protocol = cases.new_workspace(), replace(cases.PROTOCOL, organs=(OrganLimits("Lens", 2.0),))
    workspace.protocol = protocol
    workspace.choose("segmentation", add_segmentation(workspace.scene, "Case", cases.small_case().structures))
    assert workspace.protocol == protocol
    with pytest.raises(InputError, match="Lens"):
        Snapshot.of(workspace).inputs.case()


@pytest.mark.parametrize(
    "namesake",
    [
        {"derived": (DerivedStructure("brainstem", ("GTV",), -1.0),)},
        {"targets": (TargetGoals("Brainstem", 12.0, "GTV", 1.0),)},
        {"targets": (TargetGoals("Brainstem", 12.0, prescribed_to="maximum", point_lps_mm=(40, 0, 10)),)},
    ],
)
def test_what_the_protocol_makes_never_stands_in_for_a_segment_of_the_same_name(namesake):
    workspace = cases.with_case(protocol=replace(cases.PROTOCOL, **namesake))
    with pytest.raises(InputError, match=r"(?i)brainstem"):
        Snapshot.of(workspace).inputs.case()


def test_an_organ_s_limit_stays_on_its_segment_when_another_takes_its_name():
    workspace = cases.with_case()
    organ_cc = Snapshot.of(workspace).inputs.case().organs[0].structure.volume_cc
    cases.segment(workspace, "GTV").SetName("Brainstem")
    assert Snapshot.of(workspace).inputs.case().organs[0].structure.volume_cc == organ_cc


def test_a_segment_that_a_script_has_changed_without_a_word_is_read_anew():
    workspace = cases.with_case()
    before = workspace.fingerprint()
    voxels = vtk_to_numpy(
        cases.segment(workspace, "PTV").GetRepresentation("Binary labelmap").GetPointData().GetScalars()
    )
    voxels[np.flatnonzero(voxels)[0]] = 0
    assert workspace.fingerprint() != before
    assert workspace.drawn_structures().find("PTV").shape.volume_mm3 == cases.MASKS["PTV"].sum() - 1


def test_a_scene_of_version_2_opens_with_a_goal_that_is_now_refused_and_that_goal_is_unknown():
    workspace = cases.with_case(protocol=draft.with_target(cases.PROTOCOL, "PTV", goals=("Min >= 0.2 Gy",)))
    cases.give_plan(workspace)
    text = workspace.parameters.GetParameter("stored").replace("Min >= 0.2 Gy", "Min >= 20 cGy")
    workspace.parameters.SetParameter("stored", json.dumps(json.loads(text) | {"version": 2}))
    assert steps.mark_out_of_date(workspace) == ""
    for _ in ("as it was saved", "judged anew"):
        (slip,) = [goal for goal in workspace.stored.plan.summary.goals if goal.status == "unknown"]
        assert (slip.limit, "1 Gy is 100 cGy" in slip.note) == (0.2, True)
        steps.set_shots(workspace, [cases.SHOT]).run()


def test_a_scene_without_legends_gets_its_plan():
    workspace = Workspace(slicer.vtkMRMLScene())
    workspace.logic = slicer.vtkSlicerMarkupsLogic()
    workspace.logic.SetMRMLScene(workspace.scene)
    loading.load_structures(workspace, "Case", cases.small_case())
    workspace.protocol = cases.PROTOCOL
    cases.give_plan(workspace)
    assert workspace.own.find("isodoses").GetPolyData().GetNumberOfPoints()
