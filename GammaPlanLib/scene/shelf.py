"""Each segmentation is a case of its own. The one in use lies in the parameter node, and the others wait here.

A waiting case is a hidden node with the same parameters and references, so it is saved with the scene.
"""

from GammaPlanLib.scene.geometry import Node, Scene, nodes_of, referenced

_ON_SHELF = "GammaPlan.waitingCase"


def waiting_cases(scene: Scene) -> list[Node]:
    return [node for node in nodes_of(scene, "vtkMRMLScriptedModuleNode") if node.GetAttribute(_ON_SHELF)]


def put_away(parameters: Node) -> None:
    """Leaves the parameter node empty."""
    waiting = parameters.GetScene().AddNewNodeByClass("vtkMRMLScriptedModuleNode", "GammaPlan waiting case")
    waiting.SetAttribute(_ON_SHELF, "1")
    _move(parameters, waiting)


def take_out(waiting: Node, parameters: Node) -> None:
    _move(waiting, parameters)
    parameters.GetScene().RemoveNode(waiting)


def _move(source: Node, target: Node) -> None:
    for name in source.GetParameterNames():
        target.SetParameter(name, source.GetParameter(name))
    source.UnsetAllParameters()
    roles = [source.GetNthNodeReferenceRole(n) for n in range(source.GetNumberOfNodeReferenceRoles())]
    for role in roles:
        for node in referenced(source, role):
            target.AddNodeReferenceID(role, node.GetID())
        source.RemoveNodeReferenceIDs(role)
