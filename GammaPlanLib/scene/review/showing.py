"""What the user may change in the display of a plan, without computing anything."""

from collections.abc import Sequence

import numpy as np

from GammaPlanLib.anatomy.grid import bounds_of
from GammaPlanLib.scene.display import result_nodes, views
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.scene.nodes.own_nodes import remove, role_of
from GammaPlanLib.scene.nodes.segments import ids_by_label, signature_of
from GammaPlanLib.scene.steps import plan_in
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError

MOST_ISODOSES = 12


def set_isodoses(workspace: Workspace, doses_gy: Sequence[float]) -> None:
    """With no doses, those that suit the plan. The choice is kept for the case's later plans."""
    if len(doses_gy) > MOST_ISODOSES or not all(gy >= 0.01 for gy in doses_gy):
        raise InputError(f"Isodoses: enter at most {MOST_ISODOSES} doses in Gy, each above 0, or nothing.")
    scene, own, plan = workspace.scene, workspace.own, workspace.stored.plan
    if plan and (dose := own.find("result", "dose")):
        own.replace({"isodoses": lambda: result_nodes.add_isodoses(scene, dose, plan, doses_gy)})
        remove(scene, [node for node in own.members("result") if role_of(node) == "isodose"])  # the first release's
    workspace.store(isodoses_gy=tuple(doses_gy))


def show_wash(workspace: Workspace, group: str, role: str) -> None:
    """Lay one of the plan's volumes over the image."""
    views.show_layers(workspace.scene, workspace.chosen("image"), workspace.own.find(group, role))


def show_target(workspace: Workspace, name: str) -> None:
    target = draft.target_of(plan_in(workspace).inputs.protocol, name)
    if target and target.point_lps_mm:
        views.zoom_to(workspace.scene, np.array([target.point_lps_mm] * 2))
        return
    for node in (
        workspace.own.find("regions", "made"),
        workspace.own.find("derived"),
        workspace.chosen("segmentation"),
    ):
        segment_id = ids_by_label(node).get(name)
        if corners_mm := segment_id and signature_of(node, segment_id, name).corners_mm:
            views.zoom_to(workspace.scene, bounds_of(np.array(corners_mm)))
            return
    raise InputError(f"'{name}' is no longer in the scene. Optimise again.")


def show_shot(workspace: Workspace, index: int) -> None:
    views.jump_to(workspace.scene, plan_in(workspace).plan.shots[index].position_lps_mm)
