"""The way in which a step's outcome gets into the scene."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from GammaPlanLib.anatomy.outline import outline_warnings
from GammaPlanLib.anatomy.region import REGION_COLOURS
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.case.earlier import left_out
from GammaPlanLib.evaluation.isodose_levels import default_levels
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.jobs.steps import Outcome
from GammaPlanLib.scene.cases import earlier, shelf
from GammaPlanLib.scene.display import charts, outlines, result_nodes, views
from GammaPlanLib.scene.display.levels import levels_of_target, shown_levels
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from GammaPlanLib.scene.nodes import application, shot_points
from GammaPlanLib.scene.nodes.geometry import Node
from GammaPlanLib.scene.nodes.new_segments import add_segmentation
from GammaPlanLib.scene.nodes.own_nodes import remove, role_of, with_role
from GammaPlanLib.scene.nodes.points import add_isocentres, is_placing, make_active
from GammaPlanLib.scene.nodes.segments import names_of, signature_of
from GammaPlanLib.scene.storage.fingerprints import of_anatomy, of_derived
from GammaPlanLib.scene.storage.stored import Fingerprint, PlanRecord, Summary
from GammaPlanLib.scene.storage.stored_text import stored_in
from GammaPlanLib.scene.workspace import DERIVED_OUTLINE, Workspace

REGION_OPACITY = 0.45
OF_ONE_PLAN = ("comparison", "setup-error", "bed", "second-opinion")  # the groups of nodes that a new plan clears


def plan_record(label: str, result: Result, fingerprint: Fingerprint) -> PlanRecord:
    assert result.plan is not None
    summary, levels = Summary.of(label, result), tuple(default_levels(result.case))
    plan = replace(result.plan, machine=result.case.machine)
    record = PlanRecord(plan, summary, fingerprint, result.method, result.isocentres, levels=levels)
    targets = {target.name: target for target in result.case.targets}
    target_levels = tuple(levels_of_target(result.case, targets[figures.name]) for figures in summary.targets)
    return replace(record, target_levels=target_levels, left_out=tuple(left_out(plan.earlier, result.case.earlier)))


def shots_node(workspace: Workspace) -> Node:
    """One list serves all plans of a case. Until version 3 of the scene, each result had a locked one of its own."""
    if workspace.own.find("shots") is None:
        remove(workspace.scene, [node for node in workspace.own.members("result") if role_of(node) == "shots"])
        workspace.own.replace({"shots": lambda: with_role(shot_points.add_list(workspace.scene), "shots")})
        if record := workspace.stored.plan:
            shot_points.show_shots(workspace.own.find("shots"), workspace.stored.edited or record.plan.shots)
        make_active(workspace.scene, workspace.chosen("isocentres"))
    return workspace.own.find("shots")


def add_outline(workspace: Workspace, outline: Structure) -> Node:
    """Its warnings stay with it, and come with every plan that it is used for."""
    outline = replace(outline, colour=(0.85, 0.75, 0.6))
    return with_role(add_segmentation(workspace.scene, "GammaPlan head outline", [outline]), "outline")


def add_derived(workspace: Workspace, structures: Sequence[Structure]) -> Node | None:
    if not structures:
        return None
    return with_role(add_segmentation(workspace.scene, "GammaPlan derived structures", structures), "derived")


def nodes_in_use(workspace: Workspace) -> list[Node]:
    """Made here, perhaps, but the user's by now: chosen as an input, edited, or open to editing."""
    nodes = [workspace.chosen("segmentation"), workspace.chosen("compared"), workspace.own.find("outline")]
    for case in (workspace.parameters, *shelf.waiting_cases(workspace.scene)):
        nodes += [case.GetNodeReference(earlier.role_of(entry)) for entry in stored_in(case).earlier]
    return [node for node in (*nodes, workspace.edited_gsp_list()) if node is not None]


class Arrival:
    """Puts an outcome into the scene: all of it, or none if something fails."""

    def __init__(self, workspace: Workspace, snapshot: Snapshot, outcome: Outcome) -> None:
        self.workspace, self.snapshot, self.outcome = workspace, snapshot, outcome
        self.fingerprint = snapshot.fingerprint
        self._scene = workspace.scene
        self._changes: dict[str, Any] = {}
        self._dose: Node = None
        self._made = outcome.case.structure_set.structures[len(snapshot.inputs.structure_set.structures) :]

    def deliver(self, in_passing: bool = False) -> None:
        workspace, outcome, builders = self.workspace, self.outcome, self._builders()
        first_plan = outcome.result is not None and workspace.stored.plan is None
        workspace.own.replace(builders, nodes_in_use(workspace))
        workspace.store(**self._changes)
        if "isocentres" in builders:
            workspace.choose("isocentres", workspace.own.find("isocentres"))
        if outcome.result and outcome.result.plan:
            shot_points.show_shots(shots_node(workspace), outcome.result.plan.shots, workspace.stored.locked)
        self._show()
        if in_passing:
            views.show_in_plot_views(self._scene, workspace.own.find("result", "dvh"))
        else:
            self._lay_out(jump=first_plan or outcome.regions is not None)

    def _builders(self) -> dict[str, Callable[[], object]]:
        builders: dict[str, Callable[[], object]] = {}
        if outline := next((s for s in self._made if s.name == "Head outline"), None):
            builders["outline"] = lambda: self._add_outline(outline)
        if self.outcome.regions is not None:
            builders |= {"regions": self._add_regions, "derived": self._add_derived}
        edited_meanwhile = self.workspace.user_isocentres() not in (None, self.snapshot.inputs.isocentres)
        if self.outcome.placed is not None and not edited_meanwhile:
            builders["isocentres"] = self._add_isocentres
        if result := self.outcome.result:
            builders |= {"result": lambda: self._add_result(result), "isodoses": lambda: self._add_isodoses(result)}
            builders |= dict.fromkeys(OF_ONE_PLAN, tuple)
        return builders

    def _add_outline(self, outline: Structure) -> None:
        """From now on the outline is an input, which the user may edit."""
        image = self.snapshot.inputs.structure_set.image
        assert image is not None
        node = add_outline(self.workspace, replace(outline, warnings=outline_warnings(image, outline.solid)))
        segments = (*self.fingerprint.segments, signature_of(node, names_of(node)[0][0], DERIVED_OUTLINE))
        self.fingerprint = replace(self.fingerprint, segments=segments)
        self._changes["outline_from"] = self.snapshot.image

    def _add_regions(self) -> None:
        regions = [Structure(r.name, r.shape, colour=REGION_COLOURS[r.kind]) for r in self.outcome.regions or ()]
        with_role(add_segmentation(self._scene, "GammaPlan regions", regions, REGION_OPACITY), "regions")
        names = {structure.name for structure in self._made} - {structure.name for structure in self._derived()}
        if made := [s for s in charts.planned_structures(self.outcome.case) if s.name in names]:
            with_role(add_segmentation(self._scene, "GammaPlan made structures", made), "made")
        if self.outcome.overlaps:
            with_role(charts.add_overlap_chart(self._scene, self.outcome.overlaps), "overlap")
        self._changes["regions_from"] = of_anatomy(self.fingerprint)

    def _add_derived(self) -> None:
        add_derived(self.workspace, self._derived())
        self._changes["derived_from"] = of_derived(self.fingerprint)

    def _derived(self) -> list[Structure]:
        case = self.outcome.case
        coloured = {structure.name: structure for structure in charts.planned_structures(case)}
        structures = (case.structure_set.find(derived.name) for derived in case.protocol.derived)
        return [coloured.get(structure.name, structure) for structure in structures]

    def _add_isocentres(self) -> None:
        placed = self.outcome.placed or ()
        targets = [target.name for target in self.outcome.case.targets]
        with_role(add_isocentres(self._scene, placed, targets), "isocentres")
        self._changes["placed_mm"] = tuple(point.position_lps_mm for point in placed)
        self._changes["placed_from"] = of_anatomy(self.fingerprint, with_counts=True)

    def _add_result(self, result: Result) -> None:
        beside = self.workspace.chosen("segmentation")
        self._dose = result_nodes.add_result(self._scene, result, self.outcome.target_grids, beside)
        record = replace(plan_record("This plan", result, self.fingerprint), file_warnings=self.outcome.file_warnings)
        locked = tuple(shot for shot in self.workspace.stored.locked if shot in record.plan.shots)
        self._changes |= {"plan": record, "edited": None, "locked": locked}

    def _add_isodoses(self, result: Result) -> None:
        levels = shown_levels(self._changes["plan"], self.workspace.stored)
        result_nodes.add_isodoses(self._scene, [*self.outcome.target_grids.values(), result.dose], levels)

    def _show(self) -> None:
        own, planned = self.workspace.own, self.outcome.result is not None
        views.show_layers(self._scene, self.workspace.chosen("image"), self._dose)
        if planned:
            outlines.show_as_outlines(self.workspace.chosen("segmentation"))
        if regions := own.find("regions"):  # they would falsify the colours of the wash
            regions.SetDisplayVisibility(not planned)
        if (points := own.find("isocentres")) and self.snapshot.inputs.isocentres is None:
            points.SetDisplayVisibility(not planned)
        if not is_placing(self._scene):
            make_active(self._scene, self.workspace.chosen("isocentres"))

    def _lay_out(self, jump: bool) -> None:
        own = self.workspace.own
        if chart := own.find("result", "dvh") if self.outcome.result else own.find("regions", "overlap"):
            application.show_chart(chart)
        if jump:  # after the chart, which changes the layout
            targets = self.outcome.case.targets
            shown = next((t for t in targets if t.name == self.workspace.stored.shown_target), targets[0])
            views.zoom_to(self._scene, shown.ptv.solid.bounds_mm)
