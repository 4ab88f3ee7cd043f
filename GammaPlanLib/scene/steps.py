"""The steps from segments to a plan. Each reads the scene, computes without it, and only then changes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np

from GammaPlanLib.anatomy.region import Isocentre, Region
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.fiducials import finder
from GammaPlanLib.fiducials.found import FrameFit
from GammaPlanLib.jobs import steps as jobs
from GammaPlanLib.jobs import vendor_plan
from GammaPlanLib.jobs.job import Interim, Job
from GammaPlanLib.physics.frame import LEKSELL_AXES_IN_LPS, LEKSELL_CENTRE_MM
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.scene.exchange.arrival import OF_ONE_PLAN, Arrival, add_derived, add_outline, nodes_in_use
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from GammaPlanLib.scene.nodes import points
from GammaPlanLib.scene.nodes.geometry import Scene, add_transform
from GammaPlanLib.scene.nodes.volumes import image_signature, read_volume
from GammaPlanLib.scene.storage.fingerprints import alike, change_between, of_anatomy, of_derived
from GammaPlanLib.scene.storage.stored import PlanRecord
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import Progress, silent

CHANGED_BY_HAND = "the shots have been changed by hand"
_OF_THE_VENDOR_S_PLAN = ("dose_rate_gy_per_min", "calibration_date", "treatment_date", "gamma_angle_deg")


@dataclass(frozen=True)
class Step:
    """The panel gives `job` to the worker and its answer to `apply`; the console and scripts call `run`."""

    job: Job
    apply: Callable[[Any], object]
    take_interim: Callable[[Any], object] = lambda _: None  # for a job that answers in stages

    def run(self, progress: Progress = silent) -> Any:
        answer = self.job(progress)
        if isinstance(answer, Interim):
            self.take_interim(answer.value)
            answer = answer.rest(progress)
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
        workspace.protocol = draft.with_settings(workspace.protocol, external=None)
        workspace.store(outline_from=signature)

    return Step(partial(jobs.outline, read_volume(image)), apply)


def make_regions(workspace: Workspace) -> Step:
    return step_of(workspace, Snapshot.of(workspace).asking(needs_regions=True, needs_gsp=False), jobs.prepare)


def place_isocentres(workspace: Workspace) -> Step:
    """A list that the user has edited stays in the scene, but is no longer the one in use."""
    return step_of(workspace, Snapshot.of(workspace).asking(needs_gsp=True), jobs.prepare)


def add_point(workspace: Workspace, choice: Literal["isocentres", "target points"]) -> None:
    """Let the next click in a view add a point to the chosen list, which is made if there is none."""
    workspace.segmentation()
    if workspace.chosen(choice) is None:
        label_format = "Added %d" if choice == "isocentres" else "Target %d"
        workspace.choose(choice, points.add_own_list(workspace.scene, choice.capitalize(), label_format))
    points.start_placing(workspace.scene, workspace.chosen(choice))


def find_frame(workspace: Workspace) -> Step:
    """From the Leksell box in the image. It becomes a transform node, and the chosen frame."""
    image = workspace.chosen("image")
    if image is None:
        raise InputError("No image is chosen. On the Case tab, choose the CT or MR that shows the Leksell box.")
    signature = image_signature(image)

    def apply(fit: FrameFit) -> None:
        if workspace.chosen("image") is not image or not alike(signature, image_signature(image)):
            raise InputError("The image was moved or changed meanwhile. Look for the box again.")
        to_frame_lps = np.array(fit.image_to_leksell)
        to_frame_lps[:3, 3] -= LEKSELL_CENTRE_MM
        to_frame_lps[:3] = LEKSELL_AXES_IN_LPS @ to_frame_lps[:3]
        frame = add_transform(workspace.scene, workspace.scene.GenerateUniqueName("Leksell frame"), to_frame_lps)
        frame.SetDescription(" ".join(finder.box_warnings(fit)))
        workspace.choose("frame", frame)

    return Step(partial(finder.find_frame, read_volume(image)), apply)


def set_derived(workspace: Workspace, protocol: Protocol) -> Step:
    """Make the derived structures of this protocol, as segments. If that succeeds, it becomes the protocol."""
    made_from = of_derived(workspace.fingerprint(protocol))

    def apply(structures: list[Structure]) -> None:
        workspace.own.replace({"derived": lambda: add_derived(workspace, structures)}, nodes_in_use(workspace))
        workspace.protocol = protocol
        workspace.store(derived_from=made_from)

    return Step(partial(jobs.derived_structures, replace(workspace.drawn_structures(), image=None), protocol), apply)


def apply_remedies(workspace: Workspace) -> Step:
    """Change the limits as the planner proposes, and optimise again. The protocol changes when the plan arrives."""
    record, protocol, snapshot = plan_in(workspace), workspace.protocol, Snapshot.of(workspace)
    check_is_judged(workspace)
    if change := change_between(record.inputs, snapshot.fingerprint):
        raise InputError(f"The remedy is out of date: {change}. Optimise again.")
    remedied = snapshot.fingerprint.protocol
    for remedy in record.summary.remedies:
        protocol, remedied = remedy.applied_to(protocol), remedy.applied_to(remedied)
    start = in_place_of(record, record.plan.shots)
    step = step_of(workspace, snapshot.with_protocol(remedied), jobs.optimise, workspace.stored.method, start, ())

    def apply(outcome: jobs.Outcome) -> None:
        step.apply(outcome)
        workspace.protocol = protocol

    return Step(step.job, apply)


def load_plan(workspace: Workspace, path: str | Path) -> Step:
    return step_of(workspace, Snapshot.of(workspace).asking(needs_gsp=False), jobs.from_file, Path(path).absolute())


def recover_plan(workspace: Workspace, path: str | Path) -> Step:
    """From the vendor's DICOM export. The protocol takes that plan's dose rate and gamma angle when it arrives."""
    if workspace.segmentation().GetParentTransformNode():
        raise InputError(
            "The segmentation lies under a transform, and the vendor's plan does not. "
            "Take the segmentation and its image out of the transform in the Data module."
        )
    snapshot = Snapshot.of(workspace).asking(needs_gsp=False)

    def apply(outcome: jobs.Outcome) -> None:
        delivery = {key: getattr(outcome.case.protocol, key) for key in _OF_THE_VENDOR_S_PLAN}
        adopted = snapshot.with_protocol(draft.with_settings(snapshot.fingerprint.protocol, **delivery))
        Arrival(workspace, adopted, outcome).deliver()
        workspace.protocol = draft.with_settings(workspace.protocol, **delivery)

    return Step(partial(vendor_plan.recover, snapshot.inputs, Path(path).absolute()), apply)


def optimise(
    workspace: Workspace,
    *,
    again: bool = False,
    isocentres: Sequence[Isocentre] | None = None,
    start: Plan | None = None,
) -> Step:
    """Every step that is still missing. The planner begins at `start`, or with `again` at the present shots."""
    first = None if start is None else jobs.Shots(start.shots, left_out=start.earlier)
    if again:
        first = in_place_of(plan_in(workspace), present_shots(workspace))
    snapshot = Snapshot.of(workspace)
    if isocentres is not None:
        snapshot = snapshot.asking(isocentres=tuple(isocentres), needs_gsp=False)
    check_isocentres(snapshot)
    return step_of(workspace, snapshot, jobs.optimise, workspace.stored.method, first, ())


def set_shots(workspace: Workspace, shots: Sequence[Shot]) -> Step:
    """The dose and goals of these shots, under the present protocol."""
    record = plan_in(workspace)
    if not shots:
        raise InputError("A plan needs at least one shot. Add another before you delete this one.")
    snapshot = Snapshot.of(workspace).asking(needs_gsp=False).for_shots_of(record)
    return step_of(workspace, snapshot, jobs.recompute, in_place_of(record, shots))


def plan_in(workspace: Workspace) -> PlanRecord:
    if (plan := workspace.stored.plan) is None:
        raise InputError("There is no plan yet. Optimise first.")
    return plan


def present_shots(workspace: Workspace) -> tuple[Shot, ...]:
    """The plan's, with the changes by hand that have not been judged yet."""
    return workspace.stored.edited or plan_in(workspace).plan.shots


def in_place_of(record: PlanRecord, shots: Sequence[Shot]) -> jobs.Shots:
    """Changed shots inherit what was in doubt about the plan: a change by hand settles none of that."""
    doubted = jobs.Shots(tuple(shots), file_warnings=record.file_warnings, left_out=record.left_out)
    return replace(doubted, gamma_angle_deg=record.plan.gamma_angle_deg)


def check_is_judged(workspace: Workspace) -> None:
    if workspace.stored.edited:
        raise InputError("The changed shots have not been judged yet. Wait for the verdict, or undo the change.")


def check_isocentres(snapshot: Snapshot) -> None:
    if snapshot.inputs.isocentres == ():
        raise InputError("The list of isocentres is empty. Add points, place them anew, or choose no list.")


def step_of(
    workspace: Workspace,
    snapshot: Snapshot,
    job: Callable[..., jobs.Outcome | Interim],
    *arguments: Any,
    in_passing: bool = False,
) -> Step:
    """An outcome that arrives `in_passing`, while the user works in the views, leaves their layout and zoom alone."""

    def apply(outcome: jobs.Outcome) -> None:
        Arrival(workspace, snapshot, outcome).deliver(in_passing)

    return Step(partial(job, snapshot.inputs, *arguments), apply)


def mark_out_of_date(workspace: Workspace) -> str:
    """Mark the nodes whose inputs have changed. Returns what has changed since the plan was made, if anything."""
    stored, own = workspace.stored, workspace.own
    if not (stored.plan or stored.regions_from or stored.derived_from):
        return ""
    try:
        now = workspace.fingerprint()
    except InputError:
        now = None
    own.mark("regions", not (now and alike(stored.regions_from, of_anatomy(now))))
    own.mark("derived", not (now and alike(stored.derived_from, of_derived(now))))
    placed = now and alike(stored.placed_from, of_anatomy(now, with_counts=True))
    own.mark("isocentres", not (placed or workspace.edited_gsp_list()))
    if stored.plan is None:
        return ""
    change = change_between(stored.plan.inputs, now) if now else "its inputs can no longer be read"
    change = change or (CHANGED_BY_HAND if stored.edited else "")
    for group in ("result", "isodoses", *OF_ONE_PLAN):
        own.mark(group, bool(change))
    return change
