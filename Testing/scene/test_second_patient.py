"""Each segmentation is a case of its own, and nothing passes from one to another."""

from dataclasses import replace

import numpy as np
import pytest

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.scene import loading, steps
from GammaPlanLib.scene.cases import earlier, shelf
from GammaPlanLib.scene.cases.choices import KINDS
from GammaPlanLib.scene.nodes.doses import add_dose
from GammaPlanLib.scene.nodes.identity import mismatch
from GammaPlanLib.scene.nodes.new_segments import add_segmentation
from GammaPlanLib.scene.nodes.volumes import add_volume
from GammaPlanLib.scene.storage.stored import Stored
from GammaPlanLib.support.errors import InputError
from Testing.scene import cases

NO_OUTLINE = ("PTV", "GTV", "Brainstem")
FIRST = replace(cases.PROTOCOL, external=None, fractions=5, dose_rate_gy_per_min=2.0)


def drawn(workspace, name="Second"):
    return add_segmentation(workspace.scene, name, cases.small_case(NO_OUTLINE).structures)


def image_in(workspace, name):
    return add_volume(workspace.scene, name, cases.small_case(with_image=True).image)


def assert_is_untouched(workspace):
    assert [choice for choice in KINDS if workspace.chosen(choice)] == ["segmentation"]
    assert replace(workspace.stored, protocol=Protocol(()), labels=()) == Stored()
    assert replace(workspace.protocol, targets=(), organs=()) == Protocol(())
    assert (workspace.protocol.targets[0].prescription_gy, workspace.protocol.organs[0].max_gy) == (0, None)
    assert workspace.own.all() == []


def test_a_second_segmentation_inherits_nothing_and_the_first_comes_back_whole_from_a_saved_scene(tmp_path):
    workspace = cases.with_case(cases.small_case(NO_OUTLINE, with_image=True), FIRST)
    scene, view = workspace.scene, workspace.scene.AddNewNodeByClass("vtkMRMLSliceCompositeNode")
    workspace.choose("frame", cases.add_transform(scene)[0])
    workspace.store(machine=replace(default_machine(), name="Ours"))
    cases.give_plan(workspace, [replace(cases.SHOT, seconds=80.0)])
    stored, isodoses = workspace.stored, workspace.own.find("isodoses")

    workspace.choose("segmentation", drawn(workspace))
    shelf.preselect(workspace)
    assert_is_untouched(workspace)
    assert (view.GetBackgroundVolumeID(), view.GetForegroundVolumeID(), isodoses.GetDisplayVisibility()) == (
        None,
        None,
        0,
    )
    assert not scene.GetFirstNodeByName("Case").GetDisplayVisibility()
    assert "GammaPlan dose (Case)" in cases.names(scene)
    workspace.protocol = FIRST
    with pytest.raises(InputError, match=r"no head outline.*Case tab, choose the CT or MR"):
        steps.optimise(workspace)

    other = cases.reloaded(workspace, tmp_path)
    other.choose("segmentation", other.scene.GetFirstNodeByName("Case"))
    assert (other.stored, steps.mark_out_of_date(other)) == (stored, "")
    assert all((other.chosen("frame"), other.chosen("isocentres"), other.outline_node()))
    assert other.own.find("isodoses").GetDisplayVisibility()
    other.choose("segmentation", other.scene.GetFirstNodeByName("Second"))
    assert (other.protocol, other.stored.plan) == (FIRST, None)


@pytest.mark.parametrize(
    "leave", [lambda w: w.choose("segmentation", None), lambda w: w.scene.RemoveNode(w.segmentation())]
)
def test_nothing_is_inherited_by_way_of_no_segmentation(leave):
    workspace = cases.with_case(cases.small_case(NO_OUTLINE, with_image=True), FIRST)
    leave(workspace)
    workspace.choose("segmentation", drawn(workspace))
    shelf.preselect(workspace)
    assert_is_untouched(workspace)


@pytest.mark.parametrize("has_segmentation", [True, False])
def test_the_demo_case_leaves_the_user_s_protocol_for_the_user_s_segmentation(monkeypatch, has_segmentation):
    monkeypatch.setattr(loading, "demo_structures", lambda _: cases.small_case())
    monkeypatch.setattr(loading, "_phantom", lambda *_: cases.small_case(with_image=True).image)
    workspace = cases.new_workspace()
    own = drawn(workspace)
    workspace.choose("segmentation", own if has_segmentation else None)
    workspace.protocol = FIRST
    loading.load_demo(workspace)
    assert workspace.protocol.targets[0].prescription_gy == 25

    demo_image = workspace.chosen("image")
    workspace.choose("segmentation", own)
    shelf.preselect(workspace)
    assert (workspace.protocol, workspace.chosen("image")) == (FIRST, None)
    assert "different cases" in mismatch(own, demo_image)


def test_the_only_segmentation_and_image_are_preselected_unless_the_user_has_said_none():
    workspace = cases.new_workspace()
    segmentation = drawn(workspace)
    shelf.preselect(workspace)
    image = image_in(workspace, "MR")
    add_dose(workspace.scene, "Some dose", cases.small_case(with_image=True).image, None)
    shelf.preselect(workspace)
    assert (workspace.chosen("segmentation"), workspace.chosen("image")) == (segmentation, image)
    for choice in ("image", "segmentation"):
        workspace.choose(choice, None)
        shelf.preselect(workspace)
        assert workspace.chosen(choice) is None


def test_among_several_only_the_image_that_was_drawn_on_is_preselected():
    workspace = cases.new_workspace()
    first, _, images = drawn(workspace, "A"), drawn(workspace, "B"), [image_in(workspace, name) for name in "12"]
    shelf.preselect(workspace)
    assert workspace.chosen("segmentation") is None
    workspace.choose("segmentation", first)
    shelf.preselect(workspace)
    assert workspace.chosen("image") is None
    first.SetReferenceImageGeometryParameterFromVolumeNode(images[1])
    shelf.preselect(workspace)
    assert workspace.chosen("image") is images[1]


@pytest.mark.parametrize(("patient", "told"), [("P2", "different patients"), ("P1", "different studies")])
def test_an_image_of_another_patient_or_study_is_not_preselected_and_gives_a_warning(patient, told):
    workspace = cases.new_workspace()
    nodes, tree = (drawn(workspace), image_in(workspace, "MR")), workspace.scene.GetSubjectHierarchyNode()
    for node, patient_id, study_uid in zip(nodes, ("P1", patient), ("1.1", "1.2"), strict=True):
        subject = tree.CreateSubjectItem(tree.GetSceneItemID(), patient_id)
        tree.SetItemAttribute(subject, "DICOM.PatientID", patient_id)
        tree.SetItemUID(study := tree.CreateStudyItem(subject, "Study"), "DICOM", study_uid)
        tree.CreateItem(study, node)
    shelf.preselect(workspace)
    assert workspace.chosen("image") is None
    workspace.choose("image", nodes[1])
    structures = workspace.drawn_structures()
    assert told in structures.warnings[0]
    assert structures.dicom == {"PatientID": "P1", "StudyInstanceUID": "1.1"}

    dose = add_dose(workspace.scene, "Old dose", Volume(np.full(cases.GRID.shape, 5.0), cases.GRID), beside=nodes[1])
    workspace.add_earlier("Old dose", dose)
    warnings = earlier.read(workspace.stored.earlier[0], workspace.parameters).warnings
    assert warnings == ("'Second' and 'Old dose' belong to different patients.",) * (patient == "P2")
