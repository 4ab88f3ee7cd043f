"""Whose anatomy a segmentation is, so that exports land in the same patient and study."""

import json
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.formats.dicom.references import IMAGE_CLASS_UIDS, references_to_images
from GammaPlanLib.scene.nodes import application
from GammaPlanLib.scene.nodes.geometry import Node
from GammaPlanLib.scene.nodes.volumes import read_volume

_SOURCE, _LOADED_AS = "GammaPlan.source", "GammaPlan.loadedAs"
_WHOSE = (
    *("PatientName", "PatientID", "PatientSex", "PatientBirthDate"),
    *("StudyInstanceUID", "StudyID", "StudyDescription", "StudyDate", "StudyTime"),
)
_KEYWORDS = (*_WHOSE, "FrameOfReferenceUID")
_CLASS_UID_TAG = "0008,0016"


def remember_source(node: Node, image: Node | None, source: StructureSet) -> None:
    """Keep with a segmentation what was read from its files beside the shapes, and with the image whose it is."""
    fields = {"dicom": dict(source.dicom), "checksums": dict(source.checksums), "warnings": source.warnings}
    node.SetAttribute(_SOURCE, json.dumps(fields))
    if image is not None:
        for loaded in (node, image):
            loaded.SetAttribute(_LOADED_AS, node.GetName())


def source_of(segmentation: Node, image: Node | None) -> StructureSet:
    """All that goes with the structures, without them."""
    known = _remembered(segmentation)
    warnings, of_image = tuple(known.get("warnings", ())), _imported(image) if image else {}
    if warning := mismatch(segmentation, image):
        warnings, of_image = (*warnings, warning), {}
    dicom = known.get("dicom") or of_image | _imported(segmentation)
    if any(node and node.GetParentTransformNode() for node in (segmentation, image)):
        dicom = {key: dicom[key] for key in dicom.keys() & _WHOSE}  # world coordinates are no longer the files'
    elif of_image.get("FrameOfReferenceUID", "unknown") == dicom.get("FrameOfReferenceUID"):
        dicom = _references(image) | dicom
    return StructureSet((), None, dicom, known.get("checksums", {}), warnings)


def mismatch(segmentation: Node | None, image: Node | None) -> str:
    """A warning if the two are known not to belong together; else nothing."""
    if segmentation is None or image is None:
        return ""
    names = f"'{segmentation.GetName()}' and '{image.GetName()}'"
    if warnings := other_patient(segmentation, image):
        return warnings[0]
    if "StudyInstanceUID" in _differences(segmentation, image):
        return f"{names} belong to different studies. Check that they are registered."
    if image.GetAttribute(_LOADED_AS) not in (None, segmentation.GetAttribute(_LOADED_AS)):
        return f"{names} belong to different cases."
    return ""


def other_patient(segmentation: Node | None, volume: Node) -> tuple[str, ...]:
    """A warning if an image or a dose is known to be another patient's."""
    if segmentation is None or not _differences(segmentation, volume) & {"PatientID", "PatientName"}:
        return ()
    return (f"'{segmentation.GetName()}' and '{volume.GetName()}' belong to different patients.",)


def image_for(segmentation: Node, images: Sequence[Node], taken: Collection[Node]) -> Node | None:
    """The image that it was drawn on, or else the only one that may be its own. Other cases have `taken` theirs."""
    drawn_on = segmentation.GetNodeReference(segmentation.GetReferenceImageGeometryReferenceRole())
    fitting = [image for image in images if not mismatch(segmentation, image)]
    if drawn_on in fitting:
        return drawn_on
    free = [image for image in fitting if image not in taken]
    return free[0] if len(free) == 1 else None


def _differences(segmentation: Node, volume: Node) -> set[str]:
    """The keywords that both have, with different values."""
    ours, theirs = _remembered(segmentation).get("dicom") or _imported(segmentation), _imported(volume)
    return {key for key in ours.keys() & theirs.keys() if ours[key] != theirs[key]}


def _remembered(segmentation: Node) -> dict[str, Any]:
    return dict(json.loads(segmentation.GetAttribute(_SOURCE) or "{}"))


def _imported(node: Node) -> dict[str, str]:
    """What Slicer's DICOM import notes in the subject hierarchy."""
    tree = node.GetScene().GetSubjectHierarchyNode()
    found: dict[str, str] = {}
    item = tree.GetItemByDataNode(node)
    while item and item != tree.GetSceneItemID():
        found |= {key: value for key in _KEYWORDS if (value := tree.GetItemAttribute(item, f"DICOM.{key}"))}
        if tree.GetItemLevel(item) == "Study" and (uid := tree.GetItemUID(item, "DICOM")):
            found["StudyInstanceUID"] = uid
        item = tree.GetItemParent(item)
    return found


def _image_uids(image: Node) -> list[str]:
    """One a slice, in the volume's order. Slicer writes "Unknown" for an image that has none."""
    uids = (image.GetAttribute("DICOM.instanceUIDs") or "").split()
    return [] if "Unknown" in uids else uids


def _references(image: Node) -> dict[str, str]:
    """So that an exported structure set refers to the images."""
    tree, uids = image.GetScene().GetSubjectHierarchyNode(), _image_uids(image)
    if not (uids and (series := tree.GetItemByDataNode(image))):
        return {}
    modality = tree.GetItemAttribute(series, "DICOM.Modality")
    class_uid = application.dicom_value(uids[0], _CLASS_UID_TAG) or IMAGE_CLASS_UIDS.get(modality, "")
    grid = read_volume(image).grid
    slices_mm = grid.origin_mm + np.arange(grid.shape[0])[:, None] * grid.axes_mm[0]
    normal = np.cross(grid.axes_mm[2], grid.axes_mm[1])
    return references_to_images(tree.GetItemUID(series, "DICOM"), class_uid, uids, slices_mm, normal)
