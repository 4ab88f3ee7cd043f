"""The purposes for which the user chooses a node, and the nodes that suit each."""

from typing import Literal

from GammaPlanLib.scene.nodes.doses import DOSE_FLAG, says_it_is_a_dose
from GammaPlanLib.scene.nodes.geometry import Node, Scene, nodes_of
from GammaPlanLib.scene.nodes.own_nodes import OwnNodes, role_of

Choice = Literal[
    "segmentation", "image", "frame", "isocentres", "compared", "target points", "earlier dose", "earlier transform"
]
KINDS: dict[Choice, str] = {
    "segmentation": "vtkMRMLSegmentationNode",
    "image": "vtkMRMLScalarVolumeNode",
    "frame": "vtkMRMLTransformNode",
    "isocentres": "vtkMRMLMarkupsFiducialNode",
    "compared": "vtkMRMLScalarVolumeNode",
    "target points": "vtkMRMLMarkupsFiducialNode",
    "earlier dose": "vtkMRMLScalarVolumeNode",
    "earlier transform": "vtkMRMLTransformNode",
}


def offered(scene: Scene, choice: Choice, own: OwnNodes) -> list[Node]:
    return [node for node in nodes_of(scene, KINDS[choice]) if _suits(node, choice, own)]


def _suits(node: Node, choice: Choice, own: OwnNodes) -> bool:
    if node.GetHideFromEditors() or node.IsA("vtkMRMLLabelMapVolumeNode"):
        return False
    if choice == "image":
        return not (node.GetAttribute(DOSE_FLAG) or role_of(node))
    if choice in ("earlier dose", "compared") and not says_it_is_a_dose(node):
        return False
    if choice == "isocentres" and node is own.find("isocentres"):
        return True
    return role_of(node) in (None, "dose")
