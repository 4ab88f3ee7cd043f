"""A result as nodes: dose, DVH, isodoses and shots."""

from collections.abc import Sequence

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.evaluation.earlier_dose import earlier_on_grid
from GammaPlanLib.evaluation.isodose_levels import Level, with_doses
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.scene.display import charts, isodoses, slicer_rt
from GammaPlanLib.scene.display.second_opinion import add_second_opinion
from GammaPlanLib.scene.nodes.geometry import Node, Scene
from GammaPlanLib.scene.nodes.own_nodes import with_role
from GammaPlanLib.scene.nodes.points import add_shots
from GammaPlanLib.scene.nodes.volumes import add_dose
from GammaPlanLib.scene.storage.stored import PlanRecord, SecondOpinion


def add_result(scene: Scene, result: Result, beside: Node | None) -> Node:
    """Returns the dose. The DVH is made of the same samples as the verdict, so the two agree."""
    case = result.case
    doses = {"dose": result.dose}
    if case.earlier:
        before = earlier_on_grid(case, result.dose.grid)
        doses |= {"earlier dose": before, "summed dose": Volume(before.values + result.dose.values, before.grid)}
    nodes = [with_role(add_dose(scene, f"GammaPlan {role}", dose, beside), role) for role, dose in doses.items()]
    for node in nodes:
        isodoses.style_wash(scene, node, min(target.prescription_gy for target in case.targets))
    curves = charts.dvh_curves(scene, result)
    with_role(charts.add_chart(scene, "dose-volume histogram", charts.DVH_AXES, curves), "dvh")
    if result.plan is not None:
        with_role(add_shots(scene, result.plan), "shots")
    return nodes[0]


def ask_slicer_rt(scene: Scene, result: Result, dose: Node, segmentations: Sequence[Node]) -> SecondOpinion:
    values, excuse = slicer_rt.attempt(scene, lambda: add_second_opinion(scene, result.case, dose, segmentations))
    return SecondOpinion(values or (), excuse)


def add_isodoses(scene: Scene, dose: Node, plan: PlanRecord, chosen_gy: Sequence[float]) -> None:
    isodoses.add_isodoses(scene, dose, levels_of(plan, chosen_gy))


def levels_of(plan: PlanRecord, chosen_gy: Sequence[float]) -> Sequence[Level]:
    return with_doses(plan.levels, chosen_gy) if chosen_gy else plan.levels
