"""The steps after a plan: trade-offs, setup error, comparison and export."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path

from GammaPlanLib.analysis.gamma import GammaCriteria, GammaIndex
from GammaPlanLib.analysis.setup_error.simulation import SetupError, SetupErrorResult
from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.jobs import steps as jobs
from GammaPlanLib.planning.explore import Alternative
from GammaPlanLib.report.outputs import PLAN_FILES, check_folder
from GammaPlanLib.scene import application, charts, isodoses
from GammaPlanLib.scene.fingerprints import alike, change_between
from GammaPlanLib.scene.geometry import Node
from GammaPlanLib.scene.identity import other_patient
from GammaPlanLib.scene.new_segments import SPARE_COLOURS
from GammaPlanLib.scene.own_nodes import with_role
from GammaPlanLib.scene.snapshot import Arrival, Snapshot, plan_record
from GammaPlanLib.scene.steps import Step, check_isocentres, plan_in
from GammaPlanLib.scene.stored import Comparison, Family, Gamma, PlanRecord, Robustness, Signature, Summary
from GammaPlanLib.scene.trade_offs import curves_of
from GammaPlanLib.scene.volumes import read_dose, volume_signature
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError

_USUAL_GAMMA = GammaCriteria()


def explore(workspace: Workspace, along: str, count: int = 5) -> Step:
    """A family of plans to pick from. The present plan stays until one is picked."""
    snapshot = Snapshot.of(workspace).asking(needs_gsp=False)
    check_isocentres(snapshot)
    if not 2 <= count <= 12:
        raise InputError(f"A family cannot have {count} plans. Ask for 2 to 12.")

    def apply(answer: tuple[jobs.Outcome, tuple[Alternative, ...]]) -> None:
        arrival = Arrival(workspace, snapshot, answer[0])
        arrival.deliver()
        inputs, plans = arrival.fingerprint, []
        for each in answer[1]:
            protocol = replace(each.result.case.protocol, external=inputs.protocol.external)
            plans.append(plan_record(each.label, each.result, replace(inputs, protocol=protocol)))
        family = Family(along, inputs, tuple(plans))
        _show_chart(workspace, "trade-off", lambda: _add_family_chart(workspace, family))
        workspace.store(family=family)

    return Step(partial(jobs.trade_offs, snapshot.inputs, along, count), apply)


def pick(workspace: Workspace, index: int) -> Step:
    """Make one of the family the plan, and its protocol the protocol."""
    family, snapshot = workspace.stored.family, Snapshot.of(workspace).asking(needs_gsp=False)
    if family is None or not 0 <= index < len(family.plans):
        raise InputError("No plan of a family is chosen. Explore a trade-off, then choose a row of its table.")
    changes = [
        change_between(then, snapshot.fingerprint) for then in (family.inputs, *(p.inputs for p in family.plans))
    ]
    if all(changes):
        raise InputError(f"These plans are out of date: {changes[0]}. Explore again.")
    picked = family.plans[index]
    snapshot = snapshot.with_protocol(picked.inputs.protocol).for_shots_of(picked)

    def apply(outcome: jobs.Outcome) -> None:
        workspace.protocol = replace(picked.inputs.protocol, image_to_leksell=workspace.protocol.image_to_leksell)
        Arrival(workspace, snapshot, outcome).deliver()

    return Step(partial(jobs.recompute, snapshot.inputs, shots_of(picked)), apply)


def setup_error(workspace: Workspace, error: SetupError) -> Step:
    snapshot, plan = up_to_date(workspace)

    def apply(found: SetupErrorResult) -> None:
        _show_chart(workspace, "setup-error", lambda: _add_band_chart(workspace, found))
        robustness = Robustness(error, found.chances, found.all_hold_percent, found.warnings)
        workspace.store(plan=replace(plan, robustness=robustness))

    return Step(partial(jobs.setup_error, snapshot.inputs, shots_of(plan), error), apply)


def keep_plan(workspace: Workspace) -> None:
    """Set the plan aside, to compare later ones with."""
    workspace.store(kept=plan_in(workspace).plan)


def compare_with_kept(workspace: Workspace, criteria: GammaCriteria = _USUAL_GAMMA) -> Step:
    if (kept := workspace.stored.kept) is None:
        raise InputError("No plan has been kept. Keep one, make another, and then compare.")
    return _compare(workspace, jobs.Other("Kept plan", kept), criteria)


def compare_with_file(workspace: Workspace, path: str | Path, criteria: GammaCriteria = _USUAL_GAMMA) -> Step:
    return _compare(workspace, jobs.Other(Path(path).name, Path(path).absolute()), criteria)


def compare_with_dose(workspace: Workspace, criteria: GammaCriteria = _USUAL_GAMMA) -> Step:
    return _compare(workspace, _chosen_dose(workspace), criteria)


def export(workspace: Workspace, folder: str | Path) -> Step:
    """The command's files. The report holds the comparison, the setup error and the BED that the panel shows."""
    snapshot, plan = up_to_date(workspace)
    check_folder(folder)
    other = None
    if comparison := plan.comparison:
        label, source = comparison.summary.label, comparison.plan
        other = _chosen_dose(workspace) if source is None else jobs.Other(label, source, comparison.summary.warnings)
        if source is None and not alike(comparison.dose, _signature(other)):
            raise InputError(f"The plan was compared with '{label}', which has changed. Compare it again.")
    error = plan.robustness.error if plan.robustness else None
    bed = plan.bed.parameters if plan.bed else None
    criteria = comparison.gamma.criteria if comparison and comparison.gamma else _USUAL_GAMMA
    job = partial(jobs.export, snapshot.inputs, shots_of(plan), other, criteria, error, bed, Path(folder).absolute())
    return Step(job, lambda _: None)


def files_replaced_by_export(folder: str | Path) -> list[str]:
    check_folder(folder)
    return [name for name in PLAN_FILES if Path(folder, name).exists()]


def _compare(workspace: Workspace, other: jobs.Other, criteria: GammaCriteria) -> Step:
    (snapshot, plan), signature, scene = up_to_date(workspace), _signature(other), workspace.scene

    def apply(answer: tuple[Result, Result, GammaIndex]) -> None:
        ours, theirs, gamma = answer

        def add_nodes() -> Node:
            with_role(isodoses.add_gamma_map(scene, gamma.map), "gamma")
            curves = [*charts.dvh_curves(scene, ours), *charts.dvh_curves(scene, theirs, other.label)]
            return charts.add_chart(scene, "comparison", charts.DVH_AXES, curves)

        _show_chart(workspace, "comparison", add_nodes)
        their_plan = theirs.plan and replace(theirs.plan, machine=theirs.case.machine)
        passing = Gamma(criteria, gamma.pass_percent, gamma.warnings)
        comparison = Comparison(Summary.of(other.label, theirs), their_plan, signature, passing)
        workspace.store(plan=replace(plan, comparison=comparison))

    return Step(partial(jobs.compare, snapshot.inputs, shots_of(plan), other, criteria), apply)


def _chosen_dose(workspace: Workspace) -> jobs.Other:
    if (node := workspace.chosen("compared")) is None:
        raise InputError("No dose volume is chosen to compare with. Choose one.")
    dose, warnings = read_dose(node)
    return jobs.Other(node.GetName(), dose, (*warnings, *other_patient(workspace.segmentation(), node)))


def _signature(other: jobs.Other) -> Signature | None:
    return volume_signature(other.source) if isinstance(other.source, Volume) else None


def up_to_date(workspace: Workspace) -> tuple[Snapshot, PlanRecord]:
    plan, snapshot = plan_in(workspace), Snapshot.of(workspace)
    if change := change_between(plan.inputs, snapshot.fingerprint):
        raise InputError(f"The plan is out of date: {change}. Optimise again, or recompute the dose of its shots.")
    return snapshot.for_shots_of(plan), plan


def shots_of(record: PlanRecord) -> jobs.Shots:
    advice = (record.summary.conflicts, record.summary.remedies, record.file_warnings, record.plan.earlier)
    return jobs.Shots(record.plan.shots, record.method, record.isocentres, *advice)


def _show_chart(workspace: Workspace, group: str, add_chart: Callable[[], Node]) -> None:
    workspace.own.replace({group: lambda: with_role(add_chart(), group)})
    application.show_chart(workspace.own.find(group))


def _add_family_chart(workspace: Workspace, family: Family) -> Node:
    scene, (across, *measures) = workspace.scene, curves_of(family)
    drawn = measures[0]
    x, y = zip(*sorted((x, y) for x, y in zip(across.values, drawn.values, strict=True)), strict=True)
    table = charts.add_table(scene, "trade-off", (across.title, drawn.title), x, y)
    return charts.add_chart(
        scene, "trade-off", (across.title, drawn.title), [charts.Curve("Plans", table, style="points")]
    )


def _add_band_chart(workspace: Workspace, found: SetupErrorResult) -> Node:
    scene, curves = workspace.scene, []
    for band, colour in zip(found.bands, cycle(SPARE_COLOURS)):
        for edge, percent in (("5th", band.low_percent), ("95th", band.high_percent)):
            name = f"{band.name}, {edge} percentile"
            table = charts.add_table(scene, name, charts.DVH_AXES, band.dose_gy, percent)
            curves.append(charts.Curve(name, table, colour, "dashed" if edge == "5th" else "solid"))
    return charts.add_chart(scene, "setup error", charts.DVH_AXES, curves)
