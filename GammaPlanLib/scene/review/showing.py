"""What the user may change in the display of a plan, without computing anything."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from GammaPlanLib.anatomy.grid import bounds_of
from GammaPlanLib.scene.display import outlines, result_nodes, views
from GammaPlanLib.scene.display.levels import shown_levels
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.scene.nodes.own_nodes import remove, role_of
from GammaPlanLib.scene.nodes.segments import ids_by_label, signature_of
from GammaPlanLib.scene.steps import plan_in, present_shots
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError

MOST_ISODOSES = 12


def set_isodoses(workspace: Workspace, doses_gy: Sequence[float]) -> None:
    """With no doses, those that suit the plan. The choice is kept for the case's later plans."""
    if len(doses_gy) > MOST_ISODOSES or not all(gy >= 0.01 for gy in doses_gy):
        raise InputError(f"Isodoses: enter at most {MOST_ISODOSES} doses in Gy, each above 0, or nothing.")
    _redraw_with(workspace, isodoses_gy=tuple(doses_gy))


def choose_target(workspace: Workspace, name: str) -> None:
    """Let the views show its isodoses."""
    stored, plan = workspace.stored, plan_in(workspace)
    if shown_levels(plan, stored) != shown_levels(plan, replace(stored, shown_target=name)):
        _redraw_with(workspace, shown_target=name)
    elif name != stored.shown_target:
        workspace.store(shown_target=name)


def _redraw_with(workspace: Workspace, **changes: Any) -> None:
    scene, own, stored = workspace.scene, workspace.own, replace(workspace.stored, **changes)
    if stored.plan and (grids := result_nodes.grids_in(own)):
        levels = shown_levels(stored.plan, stored)
        own.replace({"isodoses": lambda: result_nodes.add_isodoses(scene, grids, levels)})
        remove(scene, [node for node in own.members("result") if role_of(node) == "isodose"])  # of version 0.1.0
    workspace.store(**changes)


def follow_plan(workspace: Workspace, is_shown: bool) -> None:
    """The user's segments are outlines for as long as the module shows a dose."""
    has_dose = is_shown and workspace.own.find("result", "dose")
    (outlines.show_as_outlines if has_dose else outlines.restore)(workspace.chosen("segmentation"))


def show_wash(workspace: Workspace, group: str, role: str) -> None:
    """Lay one of the plan's volumes over the image."""
    views.show_layers(workspace.scene, workspace.chosen("image"), workspace.own.find(group, role))


def show_target(workspace: Workspace, name: str) -> None:
    choose_target(workspace, name)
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
    views.jump_to(workspace.scene, present_shots(workspace)[index].position_lps_mm)
