"""Doses as volume nodes, and which of a scene's volumes are doses at all."""

import re
from pathlib import Path

import numpy as np
import slicer

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.case.dose_check import is_mask
from GammaPlanLib.scene.nodes.geometry import Node, Scene, matrix_from, nodes_of, to_world_lps
from GammaPlanLib.scene.nodes.memo import remembered, state_of_data
from GammaPlanLib.scene.nodes.own_nodes import role_of
from GammaPlanLib.scene.nodes.signature import Signature
from GammaPlanLib.scene.nodes.volumes import add_volume, read_volume, volume_signature
from GammaPlanLib.support.errors import InputError

# SlicerRT's names, from SlicerRtCommon/vtkSlicerRtCommon.cxx
DOSE_FLAG = "DicomRtImport.DoseVolume"
DOSE_UNIT_NAME = "DicomRtImport.DoseUnitName"
DOSE_UNIT_VALUE = "DicomRtImport.DoseUnitValue"
BED, GAMMA, PART = "biologically effective dose", "a gamma index", "only a part of a dose"
_HOLDS, _OWN_STUDY = "GammaPlan.holds", "GammaPlan.study"
_IMAGE_MODALITIES = ("CT", "MR", "PT")
_NAMED_BED = re.compile(r"(?<![A-Za-z])(BED|EQD2)(?![A-Za-z])|^bed(_\d+)?$")  # but not "tumour bed"
_HEADER_BYTES = 4096


def holding(node: Node, what: str) -> Node:
    """Mark a new volume that looks like a whole physical dose and is none. The mark outlasts a renaming."""
    node.SetAttribute(_HOLDS, what)
    return node


def says_it_is_a_dose(node: Node) -> bool:
    """Slicer keeps no unit of a plain volume, so its name has to do."""
    is_named_so = "dose" in (node.GetName() or "").casefold()
    return bool(node.GetAttribute(DOSE_FLAG) or is_named_so or _unit_in_file(node)) and not _held_instead(node)


def stated_unit(node: Node) -> str:
    """Empty if there is none. A study's unit is that of its doses, and not of its other volumes."""
    tree = node.GetScene().GetSubjectHierarchyNode()
    item = tree.GetItemByDataNode(node)
    of_study = tree.GetAttributeFromItemAncestor(item, DOSE_UNIT_NAME) if item and node.GetAttribute(DOSE_FLAG) else ""
    return of_study or _unit_in_file(node)


def read_dose(node: Node) -> tuple[Volume, tuple[str, ...]]:
    """A dose in Gy, with warnings."""
    name, unit = node.GetName(), stated_unit(node)
    if instead := _held_instead(node):
        raise InputError(f"The volume '{name}' holds {instead}. Choose the whole physical dose, in Gy.")
    if unit and unit.casefold() != "gy":
        raise InputError(f"The dose '{name}' is in the unit '{unit}'. Choose one in Gy.")
    dose = read_volume(node)
    if not (np.isfinite(dose.values).all() and dose.values.min() >= 0):
        raise InputError(f"The volume '{name}' holds negative or undefined values. Choose a dose in Gy.")
    if not unit and _is_a_mask(dose):
        raise InputError(f"The volume '{name}' holds a mask, with no unit. Choose a dose in Gy.")
    warnings = () if unit else (f"The volume '{name}' states no unit; its values are taken as Gy.",)
    return Volume(dose.values.astype(np.float32), dose.grid), warnings


def dose_signature(node: Node) -> Signature:
    """Of what `read_dose` gives, and with its refusals. It is asked for often, and a dose is large."""
    place = (to_world_lps(node) @ matrix_from(node.GetIJKToRASMatrix)).tolist()
    state = (state_of_data(node.GetImageData()), place, stated_unit(node), _held_instead(node))
    return remembered(node, "dose", state, lambda: volume_signature(read_dose(node)[0]))


def add_dose(scene: Scene, name: str, dose: Volume, beside: Node | None, auto_window: bool = True) -> Node:
    """A volume that SlicerRT takes for a dose in Gy, in the study of the node `beside` if that has one."""
    node = add_volume(scene, name, dose, auto_window)
    node.SetAttribute(DOSE_FLAG, "1")
    node.SetVoxelValueUnits(_coded("Gy", "UCUM", "gray"))
    tree = scene.GetSubjectHierarchyNode()
    study = _study_in_gy(tree, beside)
    for key, value in ((DOSE_UNIT_NAME, "Gy"), (DOSE_UNIT_VALUE, "1.0")):
        if not tree.GetItemAttribute(study, key):
            tree.SetItemAttribute(study, key, value)
    tree.CreateItem(study, node)
    return node


def _held_instead(node: Node) -> str:
    """What a volume is known to hold in the place of a whole physical dose; else nothing."""
    if marked := node.GetAttribute(_HOLDS) or {"bed": BED, "gamma": GAMMA}.get(role_of(node) or ""):
        return str(marked)
    if node.IsA("vtkMRMLLabelMapVolumeNode"):
        return "a mask"
    if "BED" in _unit_in_file(node) or _NAMED_BED.search(node.GetName() or ""):
        return BED
    return "an image" if not node.GetAttribute(DOSE_FLAG) and _is_an_image(node) else ""


def _is_an_image(node: Node) -> bool:
    """By its DICOM modality, or because a case of the scene has chosen it as its image."""
    scene = node.GetScene()
    tree = scene.GetSubjectHierarchyNode()
    item = tree.GetItemByDataNode(node)
    if item and tree.GetItemAttribute(item, "DICOM.Modality") in _IMAGE_MODALITIES:
        return True
    return any(case.GetNodeReference("image") is node for case in nodes_of(scene, "vtkMRMLScriptedModuleNode"))


def _is_a_mask(volume: Volume) -> bool:
    values = volume.values
    is_inside = values > 0
    has_two_values = is_inside.any() and not is_inside.all() and np.ptp(values[is_inside]) == 0
    return bool(has_two_values or is_mask(volume))


def _unit_in_file(node: Node) -> str:
    """Slicer's reader drops the keys of an NRRD header, so they are read from the file itself."""
    storage = node.GetStorageNode()
    try:
        with Path((storage and storage.GetFileName()) or "").open("rb") as file:
            found = re.search(rb"^DoseUnits:=(.*?)\r?$", file.read(_HEADER_BYTES), re.MULTILINE)
    except OSError:
        return ""
    return found[1].decode("utf-8", "replace").strip() if found else ""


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
