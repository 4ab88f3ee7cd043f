"""Segments, images and doses of every kind arrive in the library at their place in the world."""

from dataclasses import replace

import numpy as np
import pydicom
import pytest
import slicer
import slicer.util
from hypothesis import given, settings
from hypothesis import strategies as st
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
from vtkmodules.vtkCommonTransforms import vtkThinPlateSplineTransform
from vtkmodules.vtkFiltersSources import vtkSphereSource

from GammaPlanLib.anatomy.contours.assembly import Roi, structures_from_contours
from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.formats.dicom.export.objects import write_dicom
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.physics.frame import leksell_mm
from GammaPlanLib.report.outputs import DICOM_FILES
from GammaPlanLib.scene.nodes.doses import DOSE_UNIT_NAME, add_dose, read_dose
from GammaPlanLib.scene.nodes.identity import source_of
from GammaPlanLib.scene.nodes.new_segments import add_segmentation
from GammaPlanLib.scene.nodes.segments import read_segments
from GammaPlanLib.scene.nodes.volumes import add_volume
from GammaPlanLib.support.errors import InputError
from Testing.scene import cases
from Testing.scene.cases import TARGET_LPS_MM, TARGET_RAS_MM
from Testing.support import ellipsoid, shared

TO_LPS = np.array([-1, -1, 1])


def centre_mm(structure):
    samples = structure.solid.samples(50_000)
    return np.average(samples.points_mm, axis=0, weights=samples.mm3)


def world_lps_mm(matrix, point_ras_mm):
    return (matrix @ (*point_ras_mm, 1))[:3] * TO_LPS


def poly_segmentation(scene, kind, polys):
    node = scene.AddNewNodeByClass("vtkMRMLSegmentationNode", "Drawn")
    node.GetSegmentation().SetSourceRepresentationName(kind)
    for name, poly in polys.items():
        segment = slicer.vtkSegment()
        segment.SetName(name)
        segment.AddRepresentation(kind, poly)
        node.GetSegmentation().AddSegment(segment)
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetAllSegmentsVisibility(False)
    return node


def ball(centre_ras_mm, radius_mm):
    source = vtkSphereSource(center=tuple(centre_ras_mm), radius=radius_mm, theta_resolution=60, phi_resolution=60)
    source.Update()
    return source.GetOutput()


def squares(half_widths_mm, heights_mm):
    """As vtkSlicerDicomRtReader makes them: RAS, and a line a contour that ends on its first point."""
    points, lines, poly = vtkPoints(), vtkCellArray(), vtkPolyData()
    for z_mm in heights_mm:
        for half_mm in half_widths_mm:
            corners = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
            ids = [
                points.InsertNextPoint(*(TARGET_RAS_MM + np.array([a * half_mm, b * half_mm, z_mm])))
                for a, b in corners
            ]
            lines.InsertNextCell(5, [*ids, ids[0]])
    poly.SetPoints(points)
    poly.SetLines(lines)
    return poly


def test_a_file_loaded_by_slicer_gives_the_voxels_that_the_command_reads():
    path, workspace = shared("data/paper-cases/case3/structures.seg.nrrd"), cases.new_workspace()
    node = workspace.core.logics["Segmentations"].LoadSegmentationFromFile(str(path))
    assert node.GetSegmentation().GetNumberOfLayers() < node.GetSegmentation().GetNumberOfSegments()
    for ours, theirs in zip(read_segments(node), read_structures(path).structures, strict=True):
        assert ours.name == theirs.name
        assert np.array_equal(ours.shape.mask, theirs.shape.mask)
        assert ours.shape.grid.origin_mm == pytest.approx(theirs.shape.grid.origin_mm, abs=1e-9)
        assert ours.shape.grid.axes_mm == pytest.approx(theirs.shape.grid.axes_mm, abs=1e-9)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([-1.5, -0.5, 0.4, 1.0])] * 3), st.floats(-0.3, 0.3))
def test_any_axis_order_flip_and_tilt_goes_into_the_scene_and_back(order, steps_mm, turn):
    rotation = np.array([[np.cos(turn), -np.sin(turn), 0], [np.sin(turn), np.cos(turn), 0], [0, 0, 1]])
    grid = Grid((4, 5, 6), TARGET_LPS_MM, np.diag(steps_mm)[list(order)] @ rotation)
    values = np.random.default_rng(1).random(grid.shape).astype(np.float32)
    scene, shape = slicer.vtkMRMLScene(), VoxelShape(values > 0.5, grid)
    points_mm = grid.positions_mm(np.argwhere(values >= 0))

    (back,) = read_segments(add_segmentation(scene, "S", [Structure("A", shape)]))
    assert np.array_equal(back.shape.contains(points_mm), shape.mask.ravel())
    assert back.shape.volume_mm3 == pytest.approx(shape.volume_mm3)
    volume = add_volume(scene, "V", Volume(np.pad(values, 1), grid.cropped((slice(-1, 5), slice(-1, 6), slice(-1, 7)))))
    assert cases.value_at_ras(volume, points_mm * TO_LPS) == pytest.approx(values.ravel(), abs=1e-4)


def test_nested_transforms_count_as_hardened_and_the_node_is_untouched():
    workspace = cases.with_case()
    node = workspace.chosen("segmentation")
    inner, first = cases.add_transform(workspace.scene, (10, -20, 35), (5, 7, -11))
    outer, second = cases.add_transform(workspace.scene, (0, 15, 0), (-40, 0, 3))
    node.SetAndObserveTransformNodeID(inner.GetID())
    inner.SetAndObserveTransformNodeID(outer.GetID())
    image = cases.segment(workspace, "PTV").GetRepresentation("Binary labelmap")
    before = image.GetMTime()

    ptv = workspace.case_inputs()[0].find("PTV")
    assert centre_mm(ptv) == pytest.approx(world_lps_mm(second @ first, TARGET_RAS_MM), abs=1e-6)
    assert ptv.shape.volume_mm3 == pytest.approx(cases.MASKS["PTV"].sum())
    assert (image.GetMTime(), node.GetParentTransformNode()) == (before, inner)


def test_a_warp_is_refused_with_the_remedy():
    workspace, warp, corners = cases.with_case(), vtkThinPlateSplineTransform(), vtkPoints()
    for corner in (*np.eye(3), np.zeros(3)):
        corners.InsertNextPoint(*50 * corner)
    warp.SetSourceLandmarks(corners)
    warp.SetTargetLandmarks(corners)
    transform = workspace.scene.AddNewNodeByClass("vtkMRMLTransformNode", "Warp")
    transform.SetAndObserveTransformToParent(warp)
    workspace.choose("frame", transform)
    with pytest.raises(InputError, match="'Warp' warps"):
        workspace.case_inputs()
    workspace.choose("frame", None)
    dose = add_dose(workspace.scene, "Other", Volume(np.ones(cases.GRID.shape), cases.GRID), None)
    for node, read in ((workspace.chosen("segmentation"), read_segments), (dose, read_dose)):
        node.SetAndObserveTransformNodeID(transform.GetID())
        with pytest.raises(InputError, match=f"'{node.GetName()}' lies under a warping transform. Harden"):
            read(node)


def test_hidden_closed_surfaces_are_filled_on_a_grid_fine_enough_for_each():
    scene = slicer.vtkMRMLScene()
    polys = {"Head": ball((0, 0, 0), 70), "Speck": ball(TARGET_RAS_MM, 1.2), "Empty": vtkPolyData()}
    node = poly_segmentation(scene, "Closed surface", polys)
    transform, matrix = cases.add_transform(scene, (20, 0, 30), (4, 5, 6))
    node.SetAndObserveTransformNodeID(transform.GetID())

    head, speck, empty = read_segments(node)
    assert head.shape.volume_mm3 == pytest.approx(4 / 3 * np.pi * 70**3, rel=0.01)
    assert speck.shape.volume_mm3 == pytest.approx(4 / 3 * np.pi * 1.2**3, rel=0.02)
    assert centre_mm(speck) == pytest.approx(world_lps_mm(matrix, TARGET_RAS_MM), abs=0.03)
    assert empty.shape is None
    assert not node.GetSegmentation().ContainsRepresentation("Binary labelmap")


def test_planar_contours_are_slabs_with_holes():
    scene = slicer.vtkMRMLScene()
    node = poly_segmentation(scene, "Planar contour", {"Tube": squares((5, 2), (-2, 0, 2)), "Empty": vtkPolyData()})
    transform, matrix = cases.add_transform(scene, (20, 0, 30), (4, 5, 6))
    node.SetAndObserveTransformNodeID(transform.GetID())

    tube, empty = read_segments(node)
    assert tube.shape.volume_mm3 == pytest.approx((10**2 - 4**2) * 6, rel=0.01)
    assert centre_mm(tube) == pytest.approx(world_lps_mm(matrix, TARGET_RAS_MM), abs=0.05)
    assert empty.shape is None


def test_contours_from_a_file_stay_contours_through_saving(tmp_path):
    square_mm = np.array([[0, 0, 0], [7.3, 0, 0], [7.3, 4.1, 0], [0, 4.1, 0]]) + TARGET_LPS_MM
    rois = [Roi("Met", 7, [square_mm + np.array([0, 0, z]) for z in (0, 1.5, 3)]), Roi("Met", 40, [])]
    structures = StructureSet(structures_from_contours(rois), dicom={"PatientID": "P1"}, warnings=("Noted.",))
    workspace = cases.with_case(structures, replace(cases.PROTOCOL, targets=(cases.TargetGoals("Met#7", 12.0),)))
    before, other = workspace.fingerprint(), cases.reloaded(workspace, tmp_path)

    back = other.case_inputs()[0]
    assert back.find("Met#7").volume_cc == pytest.approx(structures.structures[0].volume_cc, rel=1e-9)
    assert (back.dicom, back.warnings) == ({"PatientID": "P1"}, ("Noted.",))
    assert other.fingerprint() == before


def test_a_dose_under_a_transform_is_read_where_it_is_shown():
    scene = slicer.vtkMRMLScene()
    node = add_dose(scene, "Other", Volume(9.0 * cases.MASKS["GTV"], cases.GRID), None)
    transform, matrix = cases.add_transform(scene, (30, 10, -50), (20, -9, 4))
    node.SetAndObserveTransformNodeID(transform.GetID())
    dose, warnings = read_dose(node)
    assert dose.at(np.array([world_lps_mm(matrix, TARGET_RAS_MM), TARGET_LPS_MM])) == pytest.approx([9, 0])
    assert warnings == ()


def test_a_volume_that_is_not_gray_is_refused_and_one_without_a_unit_is_flagged():
    scene, ones = slicer.vtkMRMLScene(), Volume(np.ones((3, 3, 3)), Grid((3, 3, 3), np.zeros(3), np.eye(3)))
    tree, relative = scene.GetSubjectHierarchyNode(), add_dose(scene, "Percent", ones, None)
    tree.SetItemAttribute(tree.GetItemParent(tree.GetItemByDataNode(relative)), DOSE_UNIT_NAME, "RELATIVE")
    with pytest.raises(InputError, match="unit 'RELATIVE'"):
        read_dose(relative)
    for value in (-1000.0, np.nan):
        with pytest.raises(InputError, match="negative or undefined"):
            read_dose(add_volume(scene, "CT", replace(ones, values=value * ones.values)))
    assert "taken as Gy" in read_dose(add_volume(scene, "Plain", ones))[1][0]


def imported(workspace, unit):
    """Put the segmentation and the image where Slicer's DICOM import would."""
    tree = workspace.scene.GetSubjectHierarchyNode()
    patient = tree.CreateSubjectItem(tree.GetSceneItemID(), "Patient")
    study = tree.CreateStudyItem(patient, "Study")
    tree.SetItemAttribute(patient, "DICOM.PatientID", "P7")
    tree.SetItemUID(study, "DICOM", "1.2.3")
    tree.SetItemAttribute(study, DOSE_UNIT_NAME, unit)
    tree.CreateItem(study, workspace.chosen("segmentation"))
    tree.SetItemAttribute(tree.CreateItem(study, workspace.chosen("image")), "DICOM.FrameOfReferenceUID", "1.2.4")
    return tree, patient, study


@pytest.mark.parametrize("unit", ["GY", "RELATIVE"])
def test_the_dose_joins_the_patient_s_study_unless_that_counts_in_another_unit(unit):
    workspace = cases.with_case(cases.small_case(with_image=True))
    tree, patient, study = imported(workspace, unit)
    dose = add_dose(
        workspace.scene, "D", Volume(np.ones(cases.GRID.shape), cases.GRID), workspace.chosen("segmentation")
    )
    parent = tree.GetItemParent(tree.GetItemByDataNode(dose))
    assert (parent == study, tree.GetItemParent(parent)) == (unit == "GY", patient)
    assert tree.GetItemAttribute(parent, DOSE_UNIT_NAME).lower() == "gy"
    assert tree.GetItemAttribute(study, DOSE_UNIT_NAME) == unit


def test_exports_keep_the_frame_of_reference_only_while_nothing_is_moved():
    workspace = cases.with_case(cases.small_case(with_image=True))
    imported(workspace, "")
    nodes, identity = (workspace.chosen("segmentation"), workspace.chosen("image")), {"PatientID": "P7"}
    identity["StudyInstanceUID"] = "1.2.3"
    assert source_of(*nodes).dicom == identity | {"FrameOfReferenceUID": "1.2.4"}
    nodes[0].SetAndObserveTransformNodeID(cases.add_transform(workspace.scene)[0].GetID())
    assert source_of(*nodes).dicom == identity


def test_an_exported_structure_set_refers_to_the_images_that_slicer_loaded(tmp_path):
    workspace = cases.with_case(cases.small_case(with_image=True))
    tree, image = imported(workspace, "")[0], workspace.chosen("image")
    tree.SetItemUID(tree.GetItemByDataNode(image), "DICOM", "1.2.5")
    tree.SetItemAttribute(tree.GetItemByDataNode(image), "DICOM.Modality", "CT")
    uids = [f"1.2.5.{k + 1}" for k in range(cases.GRID.shape[0])]
    image.SetAttribute("DICOM.instanceUIDs", " ".join(uids))
    write_dicom(cases.give_plan(workspace), *(tmp_path / name for name in DICOM_FILES))

    written = pydicom.dcmread(tmp_path / "rtstruct.dcm")
    (series,) = written.ReferencedFrameOfReferenceSequence[0].RTReferencedStudySequence[0].RTReferencedSeriesSequence
    assert series.SeriesInstanceUID == "1.2.5"
    assert [item.ReferencedSOPInstanceUID for item in series.ContourImageSequence] == uids
    for contour in written.ROIContourSequence[1].ContourSequence:
        slice_index = round(contour.ContourData[2] - cases.GRID.origin_mm[2])
        assert contour.ContourImageSequence[0].ReferencedSOPInstanceUID == uids[slice_index]

    image.SetAndObserveTransformNodeID(cases.add_transform(workspace.scene)[0].GetID())
    assert "ImageUIDs" not in workspace.case_inputs()[0].dicom


@pytest.mark.parametrize("applied", [False, True])
def test_a_frame_transform_counts_once_whether_or_not_the_anatomy_is_under_it(applied):
    workspace = cases.with_case()
    frame, matrix = cases.add_transform(workspace.scene, (12, 0, 0), (3, -4, 5))
    workspace.choose("frame", frame)
    if applied:
        workspace.chosen("segmentation").SetAndObserveTransformNodeID(frame.GetID())
    structures, protocol = workspace.case_inputs()
    right, anterior, superior, _ = matrix @ (*TARGET_RAS_MM, 1)
    found_mm = leksell_mm(centre_mm(structures.find("PTV")), protocol.image_to_leksell)
    assert found_mm == pytest.approx([100 - right, 100 + anterior, 100 - superior], abs=1e-6)


def test_masks_on_different_grids_are_resampled_to_the_finest_with_a_warning():
    fine, coarse = ellipsoid("Fine", TARGET_LPS_MM, 3, 0.5), ellipsoid("Coarse", (0, 0, 0), 20, 1.5)
    first, second = read_segments(add_segmentation(slicer.vtkMRMLScene(), "S", [coarse, fine]))
    assert first.volume_cc == pytest.approx(coarse.volume_cc, rel=0.01)
    assert first.warnings == ("'Coarse' was resampled to the segmentation's voxels of 0.5 x 0.5 x 0.5 mm.",)
    assert (second.volume_cc, second.warnings) == (pytest.approx(fine.volume_cc), ())


def test_contours_that_slicer_rt_imported_are_those_of_the_structure_set():
    folder, workspace = shared("data/slicerrt-testdata/eclipse-prostate"), cases.new_workspace()
    node = workspace.core.logics["Segmentations"].LoadSegmentationFromFile(
        str(folder / "EclipseProstate_Structures.seg.vtm")
    )
    imported, original = read_segments(node), read_structures(next(folder.glob("RS.*.dcm")))
    assert len(imported) == 6
    for structure in imported:
        assert structure.volume_cc == pytest.approx(original.find(structure.name).volume_cc, rel=1e-6)
        assert structure.shape.bounds_mm == pytest.approx(original.find(structure.name).shape.bounds_mm, abs=1e-3)
