"""Whose anatomy a segmentation is, so that exports land in the same patient and study."""

import json

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.scene.geometry import Node

_SOURCE = "GammaPlan.source"
_KEYWORDS = (
    *("PatientName", "PatientID", "PatientSex", "PatientBirthDate"),
    *("StudyInstanceUID", "StudyID", "StudyDescription", "StudyDate", "StudyTime", "FrameOfReferenceUID"),
)


def remember_source(node: Node, source: StructureSet) -> None:
    """Keep with a segmentation what was read from its files beside the shapes."""
    fields = {"dicom": dict(source.dicom), "checksums": dict(source.checksums), "warnings": source.warnings}
    node.SetAttribute(_SOURCE, json.dumps(fields))


def source_of(segmentation: Node, image: Node | None) -> StructureSet:
    """All that goes with the structures, without them."""
    known = json.loads(segmentation.GetAttribute(_SOURCE) or "{}")
    own, of_image = _imported(segmentation), _imported(image) if image else {}
    warnings = tuple(known.get("warnings", ()))
    if image and len({tags["PatientID"] for tags in (own, of_image) if "PatientID" in tags}) > 1:
        warnings += (f"'{segmentation.GetName()}' and '{image.GetName()}' belong to different patients.",)
        of_image = {}
    dicom = known.get("dicom") or of_image | own
    if any(node and node.GetParentTransformNode() for node in (segmentation, image)):
        dicom.pop("FrameOfReferenceUID", None)  # world coordinates are no longer those of the files
    return StructureSet((), None, dicom, known.get("checksums", {}), warnings)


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
