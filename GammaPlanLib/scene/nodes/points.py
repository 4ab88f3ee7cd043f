"""Point lists: the isocentres, and the user's own."""

from collections import Counter
from collections.abc import Sequence

from scipy.spatial.distance import pdist

from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.scene.nodes.geometry import Node, Scene, flipped
from GammaPlanLib.support.arrays import Point

_LABEL_ROOM_MM = 4.0  # that a label takes in a view of one target


def add_isocentres(scene: Scene, isocentres: Sequence[Isocentre], targets: Sequence[str]) -> Node:
    """A list has one colour, so each point's label names its region: `Ring 2`. The description has it in full."""
    node = add_point_list(scene, "GammaPlan isocentres", (1.0, 1.0, 1.0))
    seen: Counter[str] = Counter()
    for isocentre in isocentres:
        label = _label(isocentre.region, targets)
        seen[label] += 1
        index = node.AddControlPoint(*flipped(isocentre.position_lps_mm), f"{label} {seen[label]}")
        node.SetNthControlPointDescription(index, isocentre.region)
    node.SetControlPointLabelFormat("Added %d")
    label_unless_crowded(node)
    return node


def add_own_list(scene: Scene, name: str, label_format: str) -> Node:
    """An empty list, which is the user's from the start."""
    node = add_point_list(scene, scene.GenerateUniqueName(name), (1.0, 1.0, 1.0))
    node.SetControlPointLabelFormat(label_format)
    return node


def make_active(scene: Scene, node: Node | None) -> None:
    """The list to which Slicer's toolbar adds points. Left alone, that is the newest list, which may be the shots."""
    if selection := scene.GetNodeByID("vtkMRMLSelectionNodeSingleton"):
        selection.SetReferenceActivePlaceNodeClassName("vtkMRMLMarkupsFiducialNode")
        selection.SetReferenceActivePlaceNodeID(node.GetID() if node else None)


def start_placing(scene: Scene, node: Node) -> None:
    """The next click in a view adds one point to this list."""
    node.SetDisplayVisibility(True)
    make_active(scene, node)
    interaction = scene.GetNodeByID("vtkMRMLInteractionNodeSingleton")
    interaction.SetPlaceModePersistence(0)
    interaction.SetCurrentInteractionMode(interaction.Place)


def is_placing(scene: Scene) -> bool:
    interaction = scene.GetNodeByID("vtkMRMLInteractionNodeSingleton")
    return bool(interaction and interaction.GetCurrentInteractionMode() == interaction.Place)


def read_isocentres(node: Node) -> tuple[Isocentre, ...]:
    return tuple(Isocentre(point, node.GetNthControlPointDescription(n)) for n, point in placed_points(node).items())


def labelled_points(node: Node) -> list[tuple[str, Point]]:
    return [(node.GetNthControlPointLabel(n) or f"Point {n + 1}", point) for n, point in placed_points(node).items()]


def placed_points(node: Node) -> dict[int, Point]:
    """The points that have been placed, by their index, in the world's LPS."""
    points = {}
    for index in range(node.GetNumberOfControlPoints()):
        if node.GetNthControlPointPositionStatus(index) == node.PositionDefined:
            x, y, z = flipped(tuple(node.GetNthControlPointPositionWorld(index))).tolist()
            points[index] = (x, y, z)
    return points


def label_unless_crowded(node: Node) -> None:
    positions_mm = list(placed_points(node).values())
    crowded = len(positions_mm) > 1 and pdist(positions_mm).min() < _LABEL_ROOM_MM
    node.GetDisplayNode().SetPointLabelsVisibility(not crowded)


def _label(region: str, targets: Sequence[str]) -> str:
    """A region is named by its target, its kind and perhaps an organ; the views have room for little of that."""
    target = max((name for name in targets if region.startswith(f"{name} ")), key=len, default="")
    kind = region.removeprefix(f"{target} ").split(" ")[0]
    return kind if len(targets) == 1 else f"{target} {kind}"


def add_point_list(scene: Scene, name: str, colour: tuple[float, float, float]) -> Node:
    node = scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", name)
    node.CreateDefaultDisplayNodes()
    display = node.GetDisplayNode()
    display.SetSelectedColor(*colour)
    display.SetGlyphScale(2.0)
    display.SetTextScale(3.0)
    return node
