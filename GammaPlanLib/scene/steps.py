"""The steps from segments to a plan. Each reads the scene, computes without it, and only then changes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.text.plan_file import plan_from_dict, plan_to_dict
from GammaPlanLib.jobs import steps as jobs
from GammaPlanLib.jobs.worker import Job
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.scene.fingerprints import alike, change_between, of_anatomy
from GammaPlanLib.scene.geometry import Scene
from GammaPlanLib.scene.snapshot import Arrival, Snapshot, add_outline, nodes_in_use
from GammaPlanLib.scene.stored import PlanRecord
from GammaPlanLib.scene.volumes import image_signature, read_volume
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, silent


@dataclass(frozen=True)
class Step:
    """The panel gives `job` to the worker and its answer to `apply`; the console and scripts call `run`."""

    job: Job
    apply: Callable[[Any], object]

    def run(self, progress: Progress = silent) -> Any:
        answer = self.job(progress)
        self.apply(answer)
        return answer


class GspLogic:
    """Grassfire and sphere packing: regions and isocentres, as nodes and as the return value."""

    def __init__(self, scene: Scene) -> None:
        self.workspace = Workspace(scene)

    def regions(self, progress: Progress = silent) -> tuple[Region, ...]:
        return tuple(make_regions(self.workspace).run(progress).regions)

    def run(self, progress: Progress = silent) -> tuple[Isocentre, ...]:
        return tuple(place_isocentres(self.workspace).run(progress).placed)


class SdoLogic:
    """Sector duration optimisation: shots and their dose, as nodes and as the return value."""

    def __init__(self, scene: Scene) -> None:
        self.workspace = Workspace(scene)

    def run(self, isocentres: Sequence[Isocentre] | None = None, progress: Progress = silent) -> Result:
        """On exactly `isocentres`; without them, as the panel's Optimise does."""
        return cast(Result, optimise(self.workspace, isocentres=isocentres).run(progress).result)


def derive_outline(workspace: Workspace) -> Step:
    image = workspace.chosen("image")
    if image is None:
        raise InputError("No image is chosen. Choose the CT or MR from which to derive the head outline.")
    signature = image_signature(image)

    def apply(outline: Structure) -> None:
        workspace.own.replace({"outline": lambda: add_outline(workspace, outline)}, nodes_in_use(workspace))
        workspace.protocol = replace(workspace.protocol, external=None)
        workspace.store(outline_from=signature)

    return Step(partial(jobs.outline, read_volume(image)), apply)


def make_regions(workspace: Workspace) -> Step:
    return step_of(workspace, Snapshot.of(workspace).asking(needs_regions=True, needs_gsp=False), jobs.prepare)


def place_isocentres(workspace: Workspace) -> Step:
    """A list that the user has edited stays in the scene, but is no longer the one in use."""
    return step_of(workspace, Snapshot.of(workspace).asking(needs_gsp=True), jobs.prepare)


def optimise(workspace: Workspace, *, again: bool = False, isocentres: Sequence[Isocentre] | None = None) -> Step:
    """Every step that is still missing. With `again`, start from the present shots."""
    start = plan_in(workspace).plan.shots if again else None
    snapshot = Snapshot.of(workspace)
    if isocentres is not None:
        snapshot = snapshot.asking(isocentres=tuple(isocentres), needs_gsp=False)
    check_isocentres(snapshot)
    return step_of(workspace, snapshot, jobs.optimise, workspace.stored.method, start)


def set_shots(workspace: Workspace, shots: Sequence[Shot]) -> Step:
    """The dose and goals of these shots, under the present protocol."""
    stored = plan_in(workspace)
    if not shots:
        raise InputError("A plan needs at least one shot. Add another before you delete this one.")
    checked = plan_from_dict(plan_to_dict(replace(stored.plan, shots=tuple(shots))))
    return step_of(workspace, Snapshot.of(workspace).asking(needs_gsp=False), jobs.recompute, jobs.Shots(checked.shots))


def plan_in(workspace: Workspace) -> PlanRecord:
    if (plan := workspace.stored.plan) is None:
        raise InputError("There is no plan yet. Optimise first.")
    return plan


def check_isocentres(snapshot: Snapshot) -> None:
    if snapshot.inputs.isocentres == ():
        raise InputError("The list of isocentres is empty. Add points, place them anew, or choose no list.")


def step_of(workspace: Workspace, snapshot: Snapshot, job: Callable[..., jobs.Outcome], *arguments: Any) -> Step:
    return Step(
        partial(job, snapshot.inputs, *arguments), lambda outcome: Arrival(workspace, snapshot, outcome).deliver()
    )


def mark_out_of_date(workspace: Workspace) -> str:
    """Mark the nodes whose inputs have changed. Returns what has changed since the plan was made, if anything."""
    stored, own = workspace.stored, workspace.own
    if not (stored.plan or stored.regions_from):
        return ""
    try:
        now = workspace.fingerprint()
    except InputError:
        now = None
    own.mark("regions", not (now and alike(stored.regions_from, of_anatomy(now))))
    placed = now and alike(stored.placed_from, of_anatomy(now, with_counts=True))
    own.mark("isocentres", not (placed or workspace.edited_gsp_list()))
    if stored.plan is None:
        return ""
    change = change_between(stored.plan.inputs, now) if now else "its inputs can no longer be read"
    for group in ("result", "comparison", "setup-error"):
        own.mark(group, bool(change))
    return change
