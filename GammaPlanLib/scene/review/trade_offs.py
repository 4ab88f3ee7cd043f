"""A family of plans along one trade-off, and the picking of one."""

from dataclasses import replace
from functools import partial

from GammaPlanLib.jobs import review as review_jobs
from GammaPlanLib.jobs import steps as jobs
from GammaPlanLib.planning.explore import MOST_PLANS, Alternative
from GammaPlanLib.scene.display import charts
from GammaPlanLib.scene.exchange.arrival import Arrival, plan_record
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from GammaPlanLib.scene.nodes.geometry import Node
from GammaPlanLib.scene.review.current_plan import shots_of, show_chart
from GammaPlanLib.scene.review.family_figures import curves_of
from GammaPlanLib.scene.steps import Step, check_isocentres
from GammaPlanLib.scene.storage.fingerprints import change_between
from GammaPlanLib.scene.storage.stored import Family
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError


def explore(workspace: Workspace, along: str, count: int = 5) -> Step:
    """A family of plans to pick from. The present plan stays until one is picked."""
    snapshot = Snapshot.of(workspace).asking(needs_gsp=False)
    check_isocentres(snapshot)
    if not 2 <= count <= MOST_PLANS:
        raise InputError(f"A family cannot have {count} plans. Ask for 2 to {MOST_PLANS}.")

    def apply(answer: tuple[jobs.Outcome, tuple[Alternative, ...]]) -> None:
        arrival = Arrival(workspace, snapshot, answer[0])
        arrival.deliver()
        inputs, plans = arrival.fingerprint, []
        for each in answer[1]:
            protocol = replace(each.result.case.protocol, external=inputs.protocol.external)
            plans.append(plan_record(each.label, each.result, replace(inputs, protocol=protocol)))
        family = Family(along, inputs, tuple(plans))
        show_chart(workspace, "trade-off", lambda: _add_family_chart(workspace, family))
        workspace.store(family=family)

    return Step(partial(review_jobs.trade_offs, snapshot.inputs, along, count), apply)


def pick(workspace: Workspace, index: int) -> Step:
    """Make one of the family the plan, and its protocol the protocol."""
    family, snapshot = workspace.stored.family, Snapshot.of(workspace).asking(needs_gsp=False)
    if family is None or not 0 <= index < len(family.plans):
        raise InputError("No plan of a family is chosen. Explore a trade-off, then choose a row of its table.")
    if change := change_since_family(workspace, family):
        raise InputError(f"These plans are out of date: {change}. Explore again.")
    picked = family.plans[index]
    snapshot = snapshot.with_protocol(picked.inputs.protocol).for_shots_of(picked)

    def apply(outcome: jobs.Outcome) -> None:
        workspace.protocol = replace(picked.inputs.protocol, image_to_leksell=workspace.protocol.image_to_leksell)
        Arrival(workspace, snapshot, outcome).deliver()

    return Step(partial(jobs.recompute, snapshot.inputs, shots_of(picked)), apply)


def change_since_family(workspace: Workspace, family: Family) -> str:
    """Nothing has changed if the protocol is the one that was explored, or that of one of the plans."""
    try:
        now = workspace.fingerprint()
    except InputError:
        return "their inputs can no longer be read"
    changes = [change_between(then, now) for then in (family.inputs, *(plan.inputs for plan in family.plans))]
    return changes[0] if all(changes) else ""


def _add_family_chart(workspace: Workspace, family: Family) -> Node:
    scene, (across, *measures) = workspace.scene, curves_of(family)
    drawn = measures[0]
    x, y = zip(*sorted((x, y) for x, y in zip(across.values, drawn.values, strict=True)), strict=True)
    table = charts.add_table(scene, "trade-off", (across.title, drawn.title), x, y)
    return charts.add_chart(
        scene, "trade-off", (across.title, drawn.title), [charts.Curve("Plans", table, style="points")]
    )
