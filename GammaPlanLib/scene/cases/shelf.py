"""Each segmentation is a case of its own. The one in use lies in the parameter node, and the others wait here.

A waiting case is a hidden node with the same parameters and references, so it is saved with the scene.
"""

from GammaPlanLib.scene.cases import choices
from GammaPlanLib.scene.cases.case_in_use import CaseInUse
from GammaPlanLib.scene.display import outlines, views
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.scene.nodes import application
from GammaPlanLib.scene.nodes.geometry import Node, Scene, nodes_of, referenced
from GammaPlanLib.scene.nodes.identity import image_for
from GammaPlanLib.scene.nodes.segments import ids_by_label, names_of
from GammaPlanLib.scene.storage.stored import Stored
from GammaPlanLib.scene.storage.stored_text import stored_in

_ON_SHELF, _CLAIMED = "GammaPlan.waitingCase", "claimed"


def waiting_cases(scene: Scene) -> list[Node]:
    return [node for node in nodes_of(scene, "vtkMRMLScriptedModuleNode") if node.GetAttribute(_ON_SHELF)]


def open_case(in_use: CaseInUse, segmentation: Node | None, *, afresh: bool = False) -> None:
    """One that has no case yet takes the settings that were made for no segmentation, unless `afresh`."""
    if segmentation is not None and segmentation is in_use.chosen("segmentation"):
        return
    _put_away(in_use)
    waiting = waiting_cases(in_use.scene)
    own = [case for case in waiting if segmentation and case.GetNodeReference("segmentation") is segmentation]
    unclaimed = [] if afresh else [case for case in waiting if _is_unclaimed(case)]
    if own or unclaimed:
        case = (own or unclaimed)[-1]
        _move(case, in_use.parameters)
        in_use.scene.RemoveNode(case)
    if segmentation is not None:
        if not own:
            _claim(in_use, segmentation)
        show_case(in_use)


def show_case(in_use: CaseInUse) -> None:
    """One patient's outlines are not to lie on another's image."""
    scene, own = in_use.scene, in_use.own
    for case in waiting_cases(scene):
        views.hide(scene, [case.GetNodeReference("image")])
        if other := case.GetNodeReference("segmentation"):
            other.SetDisplayVisibility(False)
    in_use.segmentation().SetDisplayVisibility(True)
    own.bring_back()
    views.show_layers(scene, in_use.chosen("image"), own.find("result", "dose"))
    if own.find("result", "dose"):
        outlines.show_as_outlines(in_use.segmentation())
    if chart := own.find("result", "dvh"):
        application.show_chart(chart)


def preselect(in_use: CaseInUse) -> None:
    """Choose the segmentation and the image where the scene leaves no doubt, and the user has not decided."""
    if in_use.chosen("segmentation") is None:
        drawn = [node for node in in_use.offered("segmentation") if ids_by_label(node)]
        declined = in_use.has_decided("segmentation") and _is_unclaimed(in_use.parameters)
        if len(drawn) == 1 and not declined:
            open_case(in_use, drawn[0])
    segmentation = in_use.chosen("segmentation")
    if segmentation and not (in_use.has_decided("image") or in_use.chosen("image") or in_use.stored.plan):
        taken = [case.GetNodeReference("image") for case in waiting_cases(in_use.scene)]
        if image := image_for(segmentation, in_use.offered("image"), taken):
            in_use.refer_to("image", image)


def _put_away(in_use: CaseInUse) -> None:
    has_settings = in_use.stored != Stored()  # first, so that those of a newer release are refused untouched
    segmentation = in_use.chosen("segmentation")
    in_use.own.put_aside(segmentation.GetName() if segmentation else "earlier")
    views.hide(in_use.scene, in_use.own.all())
    outlines.restore(segmentation)
    if has_settings or not _is_unclaimed(in_use.parameters) or any(map(in_use.chosen, choices.KINDS)):
        waiting = in_use.scene.AddNewNodeByClass("vtkMRMLScriptedModuleNode", "GammaPlan waiting case")
        waiting.SetAttribute(_ON_SHELF, "1")
        _move(in_use.parameters, waiting)


def _claim(in_use: CaseInUse, segmentation: Node) -> None:
    """Roles are guessed from the names, unless the protocol names some. The rest are then listed as missing."""
    protocol, named = in_use.protocol, names_of(segmentation)[1]
    needed = draft.names_in(protocol)
    fits = any(draft.label_for(name, named) for name in needed) if needed else bool(protocol.targets)
    if not fits:
        protocol = draft.with_guessed_roles(protocol, list(ids_by_label(segmentation)))
    in_use.parameters.SetNodeReferenceID("segmentation", segmentation.GetID())
    in_use.parameters.SetParameter(_CLAIMED, "1")
    in_use.protocol = protocol


def _is_unclaimed(case: Node) -> bool:
    """Settings that have never had a segmentation. A scene of version 0.1.0 shows that by its labels alone."""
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
