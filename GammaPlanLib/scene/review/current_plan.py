"""What every question about the present plan needs: its inputs, its shots, and a place for a chart."""

from collections.abc import Callable
from dataclasses import replace

from GammaPlanLib.jobs import steps as jobs
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from GammaPlanLib.scene.nodes import application
from GammaPlanLib.scene.nodes.geometry import Node
from GammaPlanLib.scene.nodes.own_nodes import with_role
from GammaPlanLib.scene.steps import check_is_judged, in_place_of, plan_in
from GammaPlanLib.scene.storage.fingerprints import change_between
from GammaPlanLib.scene.storage.stored import PlanRecord
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError


def up_to_date(workspace: Workspace) -> tuple[Snapshot, PlanRecord]:
    plan, snapshot = plan_in(workspace), Snapshot.of(workspace)
    check_is_judged(workspace)
    if change := change_between(plan.inputs, snapshot.fingerprint):
        raise InputError(f"The plan is out of date: {change}. Optimise again, or recompute the dose of its shots.")
    return snapshot.for_shots_of(plan), plan


def shots_of(record: PlanRecord) -> jobs.Shots:
    """With all that the planner said of them."""
    shots = replace(in_place_of(record, record.plan.shots), method=record.method, isocentres=record.isocentres)
    return replace(shots, conflicts=record.summary.conflicts, remedies=record.summary.remedies)


def show_chart(workspace: Workspace, group: str, add_chart: Callable[[], Node]) -> None:
    workspace.own.replace({group: lambda: with_role(add_chart(), group)})
    application.show_chart(workspace.own.find(group))
