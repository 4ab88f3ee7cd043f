"""The plan beside another plan or dose."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from GammaPlanLib.analysis.gamma import GammaCriteria, GammaIndex
from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.jobs import review as review_jobs
from GammaPlanLib.scene.display import charts, washes
from GammaPlanLib.scene.nodes.doses import dose_signature, read_dose
from GammaPlanLib.scene.nodes.geometry import Node
from GammaPlanLib.scene.nodes.identity import other_patient
from GammaPlanLib.scene.nodes.own_nodes import with_role
from GammaPlanLib.scene.nodes.signature import Signature
from GammaPlanLib.scene.nodes.volumes import volume_signature
from GammaPlanLib.scene.review.current_plan import shots_of, show_chart, up_to_date
from GammaPlanLib.scene.steps import Step, plan_in, present_shots
from GammaPlanLib.scene.storage.fingerprints import alike
from GammaPlanLib.scene.storage.stored import Comparison, Gamma, Summary
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError

USUAL_GAMMA = GammaCriteria()


def keep_plan(workspace: Workspace) -> None:
    """Set the plan aside, to compare later ones with."""
    workspace.store(kept=replace(plan_in(workspace).plan, shots=present_shots(workspace)))


def compare_with_kept(workspace: Workspace, criteria: GammaCriteria = USUAL_GAMMA) -> Step:
    if (kept := workspace.stored.kept) is None:
        raise InputError("No plan has been kept. Keep one, make another, and then compare.")
    return _compare(workspace, review_jobs.Other("Kept plan", kept), criteria)


def compare_with_file(workspace: Workspace, path: str | Path, criteria: GammaCriteria = USUAL_GAMMA) -> Step:
    return _compare(workspace, review_jobs.Other(Path(path).name, Path(path).absolute()), criteria)


def compare_with_dose(workspace: Workspace, criteria: GammaCriteria = USUAL_GAMMA) -> Step:
    return _compare(workspace, _chosen_dose(workspace), criteria)


def change_in_compared(workspace: Workspace, comparison: Comparison) -> str:
    """A dose volume must be as it was when it was compared."""
    node = workspace.chosen("compared")
    with suppress(InputError):
        if comparison.plan is not None or (node and alike(comparison.dose, dose_signature(node))):
            return ""
    return f"The plan was compared with '{comparison.summary.label}', which has changed."


def compared_with(workspace: Workspace, comparison: Comparison) -> review_jobs.Other:
    """The other side of a stored comparison."""
    if change := change_in_compared(workspace, comparison):
        raise InputError(f"{change} Compare it again.")
    if comparison.plan is None:
        return _chosen_dose(workspace)
    return review_jobs.Other(comparison.summary.label, comparison.plan, comparison.summary.warnings)


def _compare(workspace: Workspace, other: review_jobs.Other, criteria: GammaCriteria) -> Step:
    (snapshot, plan), signature, scene = up_to_date(workspace), _signature(other), workspace.scene

    def apply(answer: tuple[Result, Result, GammaIndex]) -> None:
        ours, theirs, gamma = answer

        def add_nodes() -> Node:
            with_role(washes.add_gamma_map(scene, gamma.map), "gamma")
            curves = [*charts.dvh_curves(scene, ours), *charts.dvh_curves(scene, theirs, other.label)]
            return charts.add_chart(scene, "comparison", charts.DVH_AXES, curves)

        show_chart(workspace, "comparison", add_nodes)
        their_plan = theirs.plan and replace(theirs.plan, machine=theirs.case.machine)
        passing = Gamma(criteria, gamma.pass_percent, gamma.warnings)
        comparison = Comparison(Summary.of(other.label, theirs), their_plan, signature, passing)
        workspace.store(plan=replace(plan, comparison=comparison))

    return Step(partial(review_jobs.compare, snapshot.inputs, shots_of(plan), other, criteria), apply)


def _chosen_dose(workspace: Workspace) -> review_jobs.Other:
    if (node := workspace.chosen("compared")) is None:
        raise InputError("No dose volume is chosen to compare with. Choose one.")
    dose, warnings = read_dose(node)
    return review_jobs.Other(node.GetName(), dose, (*warnings, *other_patient(workspace.segmentation(), node)))


def _signature(other: review_jobs.Other) -> Signature | None:
    return volume_signature(other.source) if isinstance(other.source, Volume) else None
