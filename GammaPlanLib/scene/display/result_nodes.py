"""A result as nodes: its doses, its DVH and its isodoses."""

from collections.abc import Mapping, Sequence
from functools import partial

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.evaluation.earlier_dose import earlier_on_grid
from GammaPlanLib.evaluation.isodose_levels import Level
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.scene.display import charts, isodoses, washes
from GammaPlanLib.scene.nodes import doses
from GammaPlanLib.scene.nodes.geometry import Node, Scene
from GammaPlanLib.scene.nodes.own_nodes import OwnNodes, role_of, with_role
from GammaPlanLib.scene.nodes.volumes import read_volume

_TARGET = "GammaPlan.target"


def add_result(scene: Scene, result: Result, target_grids: Mapping[str, Volume], beside: Node | None) -> Node:
    """Returns the dose. The DVH is made of the same samples as the verdict, so the two agree."""
    case, add_dose = result.case, partial(doses.add_dose, scene, beside=beside, auto_window=False)
    wholes = {"dose": result.dose}
    if case.earlier:
        before = earlier_on_grid(case, result.dose.grid)
        wholes |= {"earlier dose": before, "summed dose": Volume(before.values + result.dose.values, before.grid)}
    nodes = [with_role(add_dose(f"GammaPlan {role}", dose), role) for role, dose in wholes.items()]
    for node in nodes:
        washes.style_wash(scene, node, min(target.prescription_gy for target in case.targets))
    for name, dose in target_grids.items():
        part = with_role(add_dose(f"GammaPlan dose round {name}", dose), "target dose")
        doses.holding(part, doses.PART).SetAttribute(_TARGET, name)
        washes.style_like(part, nodes[0])
    curves = charts.dvh_curves(scene, result)
    with_role(charts.add_chart(scene, "dose-volume histogram", charts.DVH_AXES, curves), "dvh")
    return nodes[0]


def target_doses(own: OwnNodes) -> dict[str, Node]:
    """By the name of each target that has a fine grid."""
    return {node.GetAttribute(_TARGET): node for node in own.members("result") if role_of(node) == "target dose"}


def grids_in(own: OwnNodes) -> list[Volume]:
    """Those of the plan's dose that are still in the scene, the whole one last."""
    return [read_volume(node) for node in (*target_doses(own).values(), own.find("result", "dose")) if node]


def add_isodoses(scene: Scene, grids: Sequence[Volume], levels: Sequence[Level]) -> None:
    """Of the levels that the dose reaches."""
    hottest_gy = max(float(dose.values.max()) for dose in grids)
    if reached := [level for level in levels if level.gy < hottest_gy]:
        model = with_role(isodoses.add_model(scene, "GammaPlan isodoses"), "isodoses")
        isodoses.set_surfaces(model, isodoses.surfaces_of(grids, [level.gy for level in reached]), reached)
        isodoses.colour_by_level(model, reached, "Lines")
