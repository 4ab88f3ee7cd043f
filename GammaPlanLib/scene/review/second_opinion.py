"""SlicerRT's DVH and isodoses of the dose volumes, and its figure for each goal. The verdict never rests on it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from GammaPlanLib.anatomy.grid import in_box
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.case.case import Case, Target
from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.case.metrics import DoseMetric
from GammaPlanLib.evaluation.target_grids import box_round
from GammaPlanLib.jobs import steps as jobs
from GammaPlanLib.scene.display import charts, isodoses
from GammaPlanLib.scene.display.levels import shown_levels, shown_target
from GammaPlanLib.scene.display.result_nodes import target_doses
from GammaPlanLib.scene.nodes.geometry import Node
from GammaPlanLib.scene.nodes.own_nodes import with_role
from GammaPlanLib.scene.nodes.segments import ids_by_label
from GammaPlanLib.scene.review import slicer_rt
from GammaPlanLib.scene.review.current_plan import up_to_date
from GammaPlanLib.scene.steps import Step, plan_in
from GammaPlanLib.scene.storage.stored import SecondOpinion
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError

GROUP, THEIR_ISODOSES = "second-opinion", "their isodoses"
TITLE = "second opinion: SlicerRT's DVH of the dose grid"


def ask(workspace: Workspace) -> Step:
    """SlicerRT works on the thread that draws the window, so Slicer waits for it."""
    if not slicer_rt.is_installed():
        raise InputError("SlicerRT is not installed. Install it in the Extensions Manager, and restart Slicer.")
    snapshot, record = up_to_date(workspace)

    def apply(case: Case) -> None:
        up_to_date(workspace)  # the segments may have been edited meanwhile
        opinion = SecondOpinion(())

        def add_nodes() -> None:
            nonlocal opinion
            opinion = _add_opinion(workspace, case)

        workspace.own.replace({GROUP: add_nodes})
        workspace.store(plan=replace(record, second_opinion=opinion))

    return Step(partial(jobs.case_of, snapshot.inputs), apply)


def show_isodoses(workspace: Workspace, theirs: bool) -> None:
    """SlicerRT's, or the module's own."""
    for model, is_shown in (
        (workspace.own.find(GROUP, THEIR_ISODOSES), theirs),
        (workspace.own.find("isodoses"), not theirs),
    ):
        if model is not None:
            model.SetDisplayVisibility(is_shown)


def _add_opinion(workspace: Workspace, case: Case) -> SecondOpinion:
    scene = workspace.scene
    histograms, excuse = slicer_rt.attempt(scene, lambda: _histograms(workspace, case))
    if histograms is None:
        return SecondOpinion((), excuse)
    curves = []
    for structure in charts.planned_structures(case):
        found = histograms[structure.name]
        table = charts.add_table(
            scene, f"SlicerRT DVH of {structure.name}", charts.DVH_AXES, found.dose_gy, found.percent
        )
        curves.append(charts.Curve(structure.name, table, structure.colour))
    with_role(charts.add_chart(scene, TITLE, charts.DVH_AXES, curves), "second opinion")
    slicer_rt.attempt(scene, lambda: _add_their_isodoses(workspace))
    by_shape = {id(structure.shape): histograms[structure.name] for structure in charts.planned_structures(case)}
    return SecondOpinion(tuple(_figure(goal, by_shape, bool(case.earlier)) for goal in case.goals))


def _histograms(workspace: Workspace, case: Case) -> dict[str, slicer_rt.Histogram]:
    """A target on its own grid if it has one, and all else on the whole dose."""
    own, whole = workspace.own, workspace.own.find("result", "dose")
    if whole is None:
        raise slicer_rt.SlicerRtError("the plan's dose is no longer in the scene")
    fine = target_doses(own)
    doses = {
        s.name: fine[t.name] for t in case.targets for s in (t.ptv, t.gtv) if s and t.name in fine and _is_round(s, t)
    }
    holders = [node for node in (own.find("regions", "made"), own.find("derived"), workspace.segmentation()) if node]
    batches: dict[tuple[Node, Node], dict[str, str]] = {}
    # SlicerRT crops a structure to the dose grid in silence; these are the ones that the grid is sure to hold.
    for name in (structure.name for structure in charts.planned_structures(case)):
        holder = next((node for node in holders if name in ids_by_label(node)), None)
        if holder is None:
            raise slicer_rt.SlicerRtError(f"'{name}' is no longer in the scene as it was planned")
        batches.setdefault((doses.get(name, whole), holder), {})[name] = ids_by_label(holder)[name]
    histograms: dict[str, slicer_rt.Histogram] = {}
    for (dose, holder), ids in batches.items():
        histograms |= slicer_rt.histograms(dose, holder, ids)
    return histograms


def _is_round(structure: Structure, target: Target) -> bool:
    return bool(in_box(structure.solid.bounds_mm, box_round(target)).all())


def _add_their_isodoses(workspace: Workspace) -> None:
    """Round the shown target, and hidden until they are asked for."""
    stored, record = workspace.stored, plan_in(workspace)
    target = record.summary.targets[shown_target(record, stored.shown_target)].name
    dose: Node = target_doses(workspace.own).get(target) or workspace.own.find("result", "dose")
    hottest_gy = dose.GetImageData().GetScalarRange()[1]
    if levels := [level for level in shown_levels(record, stored) if level.gy < hottest_gy]:
        model = slicer_rt.isodose_model(workspace.scene, dose, levels)
        model.SetName("SlicerRT isodoses")
        isodoses.as_lines(with_role(model, THEIR_ISODOSES))
        isodoses.set_surfaces(model, model.GetPolyData(), levels)
        isodoses.colour_by_level(model, levels, "SlicerRT")
        model.SetDisplayVisibility(False)


def _figure(goal: Goal, histograms: Mapping[int, slicer_rt.Histogram], after_earlier: bool) -> float | None:
    """None for a goal that is not on one whole structure in this physical dose alone."""
    comparable = goal.scope is Scope.TARGET or (goal.scope is Scope.ORGAN and not after_earlier)
    histogram = histograms.get(id(goal.shape))
    if comparable and histogram and goal.alpha_beta_gy is None and isinstance(goal.metric, DoseMetric):
        return goal.metric.of(histogram)
    return None
