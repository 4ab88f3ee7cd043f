"""The shots as a list of points, which the user can drag, add to and delete from."""

from collections.abc import Collection, Sequence

import numpy as np

from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.scene.nodes.geometry import Node, Scene, flipped
from GammaPlanLib.scene.nodes.points import add_point_list, label_unless_crowded, placed_points
from GammaPlanLib.support.arrays import Point

COLOUR, CHOSEN_COLOUR = (1.0, 0.3, 0.8), (1.0, 1.0, 1.0)
SAME_PLACE_MM = 1e-4  # a saved scene rounds its points


def add_list(scene: Scene) -> Node:
    """Locked, until the panel is there to let the dose follow."""
    node = add_point_list(scene, "GammaPlan shots", CHOSEN_COLOUR)
    node.SetLocked(True)
    display = node.GetDisplayNode()
    display.SetColor(*COLOUR)
    display.SetGlyphScale(2.5)
    return node


def show_shots(
    node: Node, shots: Sequence[Shot], locked: Collection[Shot] = (), chosen: int = -1, day: int | None = None
) -> None:
    """In place, so that a point under the mouse stays there. Observers hear of it only when all is done."""
    was_modifying = node.StartModify()
    if len(placed_points(node)) != len(shots):
        node.RemoveAllControlPoints()
        for shot in shots:
            node.AddControlPointWorld(flipped(shot.position_lps_mm))
    for number, (index, position_mm) in enumerate(placed_points(node).items()):
        shot = shots[number]
        if not is_same_place(position_mm, shot.position_lps_mm):
            node.SetNthControlPointPositionWorld(index, *flipped(shot.position_lps_mm))
        settings = {
            "Label": str(number + 1),
            "Description": _description(number),
            "Locked": shot in locked,
            "Visibility": day is None or day in (shot.in_fractions or (day,)),
            "Selected": number == chosen,
        }
        for setting, value in settings.items():
            if getattr(node, f"GetNthControlPoint{setting}")(index) != value:
                getattr(node, f"SetNthControlPoint{setting}")(index, value)
    node.EndModify(was_modifying)
    label_unless_crowded(node)


def read_points(node: Node, count: int) -> list[tuple[int | None, Point]]:
    """For each point, which of the `count` shots it stood for, or None if it is new; and where it is now."""
    numbers = {_description(number): number for number in range(count)}
    points = placed_points(node).items()
    return [(numbers.get(node.GetNthControlPointDescription(index)), position_mm) for index, position_mm in points]


def is_same_place(one_mm: Point, other_mm: Point) -> bool:
    return bool(np.abs(np.subtract(one_mm, other_mm)).max() <= SAME_PLACE_MM)


def _description(number: int) -> str:
    return f"Shot {number + 1}"
