"""Images and doses, into and out of the scene."""

import hashlib

import numpy as np
import slicer
import slicer.util

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.scene.nodes.geometry import Node, Scene, grid_of, ijk_to_ras, matrix_from, to_world_lps, vtk_matrix
from GammaPlanLib.scene.nodes.signature import Signature, corners_of
from GammaPlanLib.support.errors import InputError

# SlicerRT's names, from SlicerRtCommon/vtkSlicerRtCommon.cxx
DOSE_FLAG = "DicomRtImport.DoseVolume"
DOSE_UNIT_NAME = "DicomRtImport.DoseUnitName"
DOSE_UNIT_VALUE = "DicomRtImport.DoseUnitValue"
_OWN_STUDY = "GammaPlan.study"


def read_volume(node: Node) -> Volume:
    """A view of the node's voxels, placed in world space."""
    image = node.GetImageData()
    if image is None or not image.GetNumberOfPoints() or image.GetNumberOfScalarComponents() != 1:
        raise InputError(f"The volume '{node.GetName()}' is empty or in colour. Choose a CT, an MR or a dose.")
    values = slicer.util.arrayFromVolume(node)
    return Volume(values, grid_of(values.shape, to_world_lps(node) @ matrix_from(node.GetIJKToRASMatrix)))


def image_signature(node: Node) -> Signature:
    """Enough to tell that the image has been moved or swapped: its place and one of its slices."""
    image = read_volume(node)
    return volume_signature(Volume(image.values[len(image.values) // 2], image.grid))


def volume_signature(volume: Volume) -> Signature:
    return Signature("volume", hashlib.sha256(volume.values.tobytes()).hexdigest(), corners_of(volume.grid))


def read_dose(node: Node) -> tuple[Volume, tuple[str, ...]]:
    """A dose in Gy, with warnings."""
    name, dose = node.GetName(), read_volume(node)
    tree = node.GetScene().GetSubjectHierarchyNode()
    item = tree.GetItemByDataNode(node)
    unit = tree.GetAttributeFromItemAncestor(item, DOSE_UNIT_NAME) if item else ""
    if unit and unit.casefold() != "gy":
        raise InputError(f"The dose '{name}' is in the unit '{unit}'. Export it again in Gy.")
    if not (np.isfinite(dose.values).all() and dose.values.min() >= 0):
        raise InputError(f"The volume '{name}' holds negative or undefined values. Choose a dose in Gy.")
    warnings = () if unit else (f"The volume '{name}' states no unit; its values are taken as Gy.",)
    return Volume(dose.values.astype(np.float32), dose.grid), warnings


def add_volume(scene: Scene, name: str, volume: Volume) -> Node:
    values, grid = volume.values, volume.grid
    steps = np.abs(grid.axes_mm).argmax(axis=1).tolist()
    if steps == [0, 1, 2]:  # x runs along i in a scene, which is where Slicer's other modules expect it
        values = values.T
        grid = Grid(grid.shape[::-1], grid.origin_mm, grid.axes_mm[::-1])
    node = scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", name)
    node.SetIJKToRASMatrix(vtk_matrix(ijk_to_ras(grid)))
    slicer.util.updateVolumeFromArray(node, values.astype(np.float32) if values.dtype.itemsize == 8 else values)
    node.CreateDefaultDisplayNodes()
    return node


def add_dose(scene: Scene, name: str, dose: Volume, beside: Node | None) -> Node:
    """A volume that SlicerRT takes for a dose in Gy, in the study of the node `beside` if that has one."""
    node = add_volume(scene, name, dose)
    node.SetAttribute(DOSE_FLAG, "1")
    node.SetVoxelValueUnits(_coded("Gy", "UCUM", "gray"))
    tree = scene.GetSubjectHierarchyNode()
    study = _study_in_gy(tree, beside)
    for key, value in ((DOSE_UNIT_NAME, "Gy"), (DOSE_UNIT_VALUE, "1.0")):
        if not tree.GetItemAttribute(study, key):
            tree.SetItemAttribute(study, key, value)
    tree.CreateItem(study, node)
    return node


def _coded(value: str, scheme: str, meaning: str) -> Node:
    entry = slicer.vtkCodedEntry()
    entry.SetValueSchemeMeaning(value, scheme, meaning)
    return entry


def _study_in_gy(tree: Node, beside: Node | None) -> int:
    """The unit is kept on the study, so one that holds doses in another unit will not do."""
    item = tree.GetItemByDataNode(beside) if beside else 0
    study, patient = (tree.GetItemAncestorAtLevel(item, level) if item else 0 for level in ("Study", "Patient"))
    if study and tree.GetItemAttribute(study, DOSE_UNIT_NAME).casefold() in ("", "gy"):
        return int(study)
    patient = patient or _own_child(tree, tree.GetSceneItemID(), tree.CreateSubjectItem, "GammaPlan")
    return _own_child(tree, patient, tree.CreateStudyItem, "GammaPlan doses")


def _own_child(tree: Node, parent: int, create: Node, name: str) -> int:
    children = (tree.GetItemByPositionUnderParent(parent, n) for n in range(tree.GetNumberOfItemChildren(parent)))
    child = next((child for child in children if tree.GetItemAttribute(child, _OWN_STUDY)), None)
    if child is None:
        child = create(parent, name)
        tree.SetItemAttribute(child, _OWN_STUDY, "1")
    return int(child)
