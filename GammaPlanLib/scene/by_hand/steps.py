"""The slow steps of planning by hand. Like all steps, each changes the scene only when it has succeeded."""

from typing import Literal

from GammaPlanLib.jobs import steps as jobs
from GammaPlanLib.jobs.renormalise import Normalisation
from GammaPlanLib.jobs.renormalise import renormalise as renormalise_job
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.display.levels import shown_target
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from GammaPlanLib.scene.steps import Step
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError


def renormalise(workspace: Workspace, to: Literal["coverage", "isodose"], percent: float) -> Step:
    """Of the target whose isodoses are shown."""
    stored, record = workspace.stored, steps.plan_in(workspace)
    target = record.summary.targets[shown_target(record, stored.shown_target)].name
    snapshot = Snapshot.of(workspace).asking(needs_gsp=False).for_shots_of(record)
    shots = steps.in_place_of(record, steps.present_shots(workspace))
    wanted = Normalisation(target, to, percent)
    return steps.step_of(workspace, snapshot, renormalise_job, shots, stored.locked, wanted, in_passing=True)


def optimise_the_rest(workspace: Workspace, **priorities: float) -> Step:
    """From the present shots, and without changing the locked ones. The priorities hold once the plan arrives."""
    stored, record, shots = workspace.stored, steps.plan_in(workspace), steps.present_shots(workspace)
    locked = tuple(index for index, shot in enumerate(shots) if shot in stored.locked)
    if len(locked) == len(shots):
        raise InputError("Every shot is locked. Unlock those that may change.")
    snapshot = Snapshot.of(workspace)
    steps.check_isocentres(snapshot)
    snapshot = snapshot.with_protocol(draft.with_settings(snapshot.fingerprint.protocol, **priorities))
    start = steps.in_place_of(record, shots)
    step = steps.step_of(workspace, snapshot, jobs.optimise, stored.method, start, locked, in_passing=True)

    def apply(outcome: jobs.Outcome) -> None:
        step.apply(outcome)
        workspace.protocol = draft.with_settings(workspace.protocol, **priorities)

    return Step(step.job, apply)
