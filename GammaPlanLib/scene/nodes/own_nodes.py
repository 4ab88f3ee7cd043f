"""The nodes that GammaPlan makes, in groups that are replaced whole. A group with a renamed node is the user's."""

from collections.abc import Callable, Collection, Mapping

from GammaPlanLib.scene.nodes.geometry import Node, Scene, referenced

OUT_OF_DATE = " (out of date)"
_ROLE, _GIVEN_NAME, _WAS_SHOWN = "GammaPlan.role", "GammaPlan.name", "GammaPlan.wasShown"


def with_role(node: Node, role: str) -> Node:
    """Mark a new node as one that the user sees, and that `OwnNodes.find` finds."""
    node.SetAttribute(_ROLE, role)
    node.SetAttribute(_GIVEN_NAME, node.GetName())
    return node


def role_of(node: Node) -> str | None:
    role: str | None = node.GetAttribute(_ROLE)
    return role


class OwnNodes:
    def __init__(self, scene: Scene, parameters: Node) -> None:
        self._scene, self._parameters = scene, parameters

    def members(self, group: str) -> list[Node]:
        return referenced(self._parameters, _key(group))

    def find(self, group: str, role: str | None = None) -> Node | None:
        return next((node for node in self.members(group) if role_of(node) == (role or group)), None)

    def replace(self, builders: Mapping[str, Callable[[], object]], in_use: Collection[Node] = ()) -> None:
        """Build each group anew. If a builder fails, the scene is as it was. Old nodes `in_use` are never deleted."""
        at_first, made = node_ids(self._scene), {}
        try:
            for group, build in builders.items():
                before = node_ids(self._scene)
                build()
                made[group] = added_since(self._scene, before)
        except BaseException:
            remove(self._scene, added_since(self._scene, at_first))
            raise
        for group, nodes in made.items():
            self._retire(self.members(group), in_use)
            self._parameters.RemoveNodeReferenceIDs(_key(group))
            for node in nodes:
                self._parameters.AddNodeReferenceID(_key(group), node.GetID())

    def mark(self, group: str, out_of_date: bool) -> None:
        """Put the mark in the names, where it is seen in every module."""
        for node in self.members(group):
            if role_of(node) and not _renamed(node):
                node.SetName(node.GetAttribute(_GIVEN_NAME) + (OUT_OF_DATE if out_of_date else ""))

    def put_aside(self, owner: str) -> None:
        """While another case is in use, these nodes are hidden, and their names say whose they are."""
        for node in filter(role_of, self.all()):
            if not _renamed(node):
                given = node.GetAttribute(_GIVEN_NAME)
                mark = node.GetName().removeprefix(given)
                node.SetAttribute(_GIVEN_NAME, given.removesuffix(f" ({owner})") + f" ({owner})")
                node.SetName(node.GetAttribute(_GIVEN_NAME) + mark)
            if _is_drawn(node) and node.GetDisplayVisibility():
                node.SetAttribute(_WAS_SHOWN, "1")
                node.SetDisplayVisibility(False)

    def bring_back(self) -> None:
        for node in self.all():
            if node.GetAttribute(_WAS_SHOWN):
                node.RemoveAttribute(_WAS_SHOWN)
                node.SetDisplayVisibility(True)

    def all(self) -> list[Node]:
        roles = map(self._parameters.GetNthNodeReferenceRole, range(self._parameters.GetNumberOfNodeReferenceRoles()))
        return [node for role in roles if role.startswith(_key("")) for node in referenced(self._parameters, role)]

    def _retire(self, nodes: list[Node], in_use: Collection[Node]) -> None:
        if not any(node in in_use or _renamed(node) for node in nodes):
            remove(self._scene, nodes)
            return
        for node in nodes:
            if role_of(node) and not _renamed(node):
                node.SetName(self._scene.GenerateUniqueName(f"{node.GetAttribute(_GIVEN_NAME)} (earlier)"))
            node.RemoveAttribute(_ROLE)
            if _is_drawn(node):
                node.SetDisplayVisibility(False)


def node_ids(scene: Scene) -> set[str]:
    return {node.GetID() for node in scene.GetNodes()}


def added_since(scene: Scene, before: set[str]) -> list[Node]:
    """Without the nodes that Slicer makes on first use and then shares."""
    new = (node for node in scene.GetNodes() if node.GetID() not in before)
    return [node for node in new if not node.GetSingletonTag() and not node.IsA("vtkMRMLSubjectHierarchyNode")]


def remove(scene: Scene, nodes: list[Node]) -> None:
    tree = scene.GetSubjectHierarchyNode()
    for node in nodes:
        if item := tree.GetItemByDataNode(node):  # only the desktop application does this by itself
            tree.RemoveItem(item, False, False)
        helpers = [node.GetStorageNode()] if node.IsA("vtkMRMLStorableNode") else []
        if node.IsA("vtkMRMLDisplayableNode"):
            helpers += [node.GetNthDisplayNode(n) for n in range(node.GetNumberOfDisplayNodes())]
        for leaving in (node, *helpers):
            if leaving is not None and scene.IsNodePresent(leaving):
                scene.RemoveNode(leaving)


def _is_drawn(node: Node) -> bool:
    """A volume is shown by the views' choice of layers, and not by a switch of its own."""
    return bool(node.IsA("vtkMRMLDisplayableNode") and not node.IsA("vtkMRMLVolumeNode"))


def _key(group: str) -> str:
    return f"made-{group}"


def _renamed(node: Node) -> bool:
    return bool(role_of(node)) and node.GetName().removesuffix(OUT_OF_DATE) != node.GetAttribute(_GIVEN_NAME)
