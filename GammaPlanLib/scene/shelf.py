"""Each segmentation is a case of its own. The one in use lies in the parameter node, and the others wait here.

A waiting case is a hidden node with the same parameters and references, so it is saved with the scene.
"""

from typing import TYPE_CHECKING

from GammaPlanLib.scene import application, choices, draft, views
from GammaPlanLib.scene.geometry import Node, Scene, nodes_of, referenced
from GammaPlanLib.scene.identity import image_for
from GammaPlanLib.scene.segments import ids_by_label, names_of
from GammaPlanLib.scene.stored import Stored
from GammaPlanLib.scene.stored_text import stored_in

if TYPE_CHECKING:
    from GammaPlanLib.scene.workspace import Workspace

_ON_SHELF, _CLAIMED = "GammaPlan.waitingCase", "claimed"


def waiting_cases(scene: Scene) -> list[Node]:
    return [node for node in nodes_of(scene, "vtkMRMLScriptedModuleNode") if node.GetAttribute(_ON_SHELF)]


def open_case(workspace: "Workspace", segmentation: Node | None, *, afresh: bool = False) -> None:
    """One that has no case yet takes the settings that were made for no segmentation, unless `afresh`."""
    if segmentation is not None and segmentation is workspace.chosen("segmentation"):
        return
    _put_away(workspace)
    waiting = waiting_cases(workspace.scene)
    own = [case for case in waiting if segmentation and case.GetNodeReference("segmentation") is segmentation]
    unclaimed = [] if afresh else [case for case in waiting if _is_unclaimed(case)]
    if own or unclaimed:
        case = (own or unclaimed)[-1]
        _move(case, workspace.parameters)
        workspace.scene.RemoveNode(case)
    if segmentation is not None:
        if not own:
            _claim(workspace, segmentation)
        show_case(workspace)


def show_case(workspace: "Workspace") -> None:
    """One patient's outlines are not to lie on another's image."""
    scene, own = workspace.scene, workspace.own
    for case in waiting_cases(scene):
        views.hide(scene, [case.GetNodeReference("image")])
        if other := case.GetNodeReference("segmentation"):
            other.SetDisplayVisibility(False)
    workspace.segmentation().SetDisplayVisibility(True)
    own.bring_back()
    views.show_layers(scene, workspace.chosen("image"), own.find("result", "dose"))
    if chart := own.find("result", "dvh"):
        application.show_chart(chart)


def preselect(workspace: "Workspace") -> None:
    """Choose the segmentation and the image where the scene leaves no doubt, and the user has not decided."""
    if workspace.chosen("segmentation") is None:
        drawn = [node for node in workspace.offered("segmentation") if ids_by_label(node)]
        declined = workspace.has_decided("segmentation") and _is_unclaimed(workspace.parameters)
        if len(drawn) == 1 and not declined:
            open_case(workspace, drawn[0])
    segmentation = workspace.chosen("segmentation")
    if segmentation and not (workspace.has_decided("image") or workspace.chosen("image") or workspace.stored.plan):
        taken = [case.GetNodeReference("image") for case in waiting_cases(workspace.scene)]
        if image := image_for(segmentation, workspace.offered("image"), taken):
            workspace.choose("image", image)


def _put_away(workspace: "Workspace") -> None:
    has_settings = workspace.stored != Stored()  # first, so that those of a newer release are refused untouched
    segmentation = workspace.chosen("segmentation")
    workspace.own.put_aside(segmentation.GetName() if segmentation else "earlier")
    views.hide(workspace.scene, workspace.own.all())
    if has_settings or not _is_unclaimed(workspace.parameters) or any(map(workspace.chosen, choices.KINDS)):
        waiting = workspace.scene.AddNewNodeByClass("vtkMRMLScriptedModuleNode", "GammaPlan waiting case")
        waiting.SetAttribute(_ON_SHELF, "1")
        _move(workspace.parameters, waiting)


def _claim(workspace: "Workspace", segmentation: Node) -> None:
    """Roles are guessed from the names, unless the segmentation has all that the protocol names."""
    protocol, named = workspace.protocol, names_of(segmentation)[1]
    needed = draft.names_in(protocol)
    if not ((needed or protocol.targets) and all(draft.label_for(name, named) for name in needed)):
        protocol = draft.with_guessed_roles(protocol, list(ids_by_label(segmentation)))
    workspace.parameters.SetNodeReferenceID("segmentation", segmentation.GetID())
    workspace.parameters.SetParameter(_CLAIMED, "1")
    workspace.protocol = protocol


def _is_unclaimed(case: Node) -> bool:
    """Settings that have never had a segmentation. A scene of the first release shows that by its labels alone."""
    claimed = case.GetParameter(_CLAIMED) or case.GetNodeReference("segmentation")
    return not (claimed or stored_in(case).labels)


def _move(source: Node, target: Node) -> None:
    for name in source.GetParameterNames():
        target.SetParameter(name, source.GetParameter(name))
    source.UnsetAllParameters()
    roles = [source.GetNthNodeReferenceRole(n) for n in range(source.GetNumberOfNodeReferenceRoles())]
    for role in roles:
        for node in referenced(source, role):
            target.AddNodeReferenceID(role, node.GetID())
        source.RemoveNodeReferenceIDs(role)
