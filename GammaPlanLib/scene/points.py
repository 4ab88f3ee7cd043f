"""Isocentres and shots as point lists."""

from collections import Counter
from collections.abc import Sequence

from GammaPlanLib.anatomy.region import Isocentre
from GammaPlanLib.physics.shots import Plan
from GammaPlanLib.scene.geometry import Node, Scene, flipped


def add_isocentres(scene: Scene, isocentres: Sequence[Isocentre], targets: Sequence[str]) -> Node:
    """A list has one colour, so each point's label names its region: `Ring 2`. The description has it in full."""
    node = _point_list(scene, "GammaPlan isocentres", (1.0, 1.0, 1.0))
    seen: Counter[str] = Counter()
    for isocentre in isocentres:
        label = _label(isocentre.region, targets)
        seen[label] += 1
        index = node.AddControlPoint(*flipped(isocentre.position_lps_mm), f"{label} {seen[label]}")
        node.SetNthControlPointDescription(index, isocentre.region)
    node.SetControlPointLabelFormat("Added %d")
    return node


def add_shots(scene: Scene, plan: Plan) -> Node:
    node = _point_list(scene, "GammaPlan shots", (1.0, 0.55, 0.85))
    for number, shot in enumerate(plan.shots, 1):
        node.AddControlPoint(*flipped(shot.position_lps_mm), str(number))
    node.GetDisplayNode().SetGlyphTypeFromString("Cross2D")
    node.GetDisplayNode().SetGlyphScale(3.5)
    node.SetLocked(True)  # a shot is changed in the panel, where its dose follows
    node.SetFixedNumberOfControlPoints(True)
    return node


def read_isocentres(node: Node) -> tuple[Isocentre, ...]:
    """The points that have been placed, in world space."""
    isocentres = []
    for index in range(node.GetNumberOfControlPoints()):
        if node.GetNthControlPointPositionStatus(index) == node.PositionDefined:
            x, y, z = flipped(tuple(node.GetNthControlPointPositionWorld(index))).tolist()
            isocentres.append(Isocentre((x, y, z), node.GetNthControlPointDescription(index)))
    return tuple(isocentres)


def _label(region: str, targets: Sequence[str]) -> str:
    """A region is named by its target, its kind and perhaps an organ; the views have room for little of that."""
    target = max((name for name in targets if region.startswith(f"{name} ")), key=len, default="")
    kind = region.removeprefix(f"{target} ").split(" ")[0]
    return kind if len(targets) == 1 else f"{target} {kind}"


def _point_list(scene: Scene, name: str, colour: tuple[float, float, float]) -> Node:
    node = scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", name)
    node.CreateDefaultDisplayNodes()
    display = node.GetDisplayNode()
    display.SetSelectedColor(*colour)
    display.SetGlyphScale(2.0)
    display.SetTextScale(3.0)
    return node
