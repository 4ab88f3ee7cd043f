"""`gammaplan plan` through a Slicer scene, for Resources/Scripts/plan_scene.py. It needs only what Slicer has."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.case import warned
from GammaPlanLib.case.machines import case_for_start
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import Protocol
from GammaPlanLib.cli.arguments import parser
from GammaPlanLib.cli.frame_option import frame_of
from GammaPlanLib.cli.loading import earlier_options, load_review, load_structures, refuse_to_overwrite
from GammaPlanLib.cli.protocol_options import OPTIONS, protocol_of
from GammaPlanLib.cli.status import BAD_INPUT, DONE, GOAL_MISSED, printable, warn
from GammaPlanLib.formats.earlier_file import read_earlier
from GammaPlanLib.formats.text.machine_file import read_machine
from GammaPlanLib.formats.text.stored_plan import StoredPlan
from GammaPlanLib.report.outputs import PLAN_FILES, check_folder, write_outputs
from GammaPlanLib.scene import loading, script, steps
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from GammaPlanLib.scene.nodes.geometry import Scene
from GammaPlanLib.scene.nodes.segments import ids_by_label
from GammaPlanLib.scene.review import bed
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError
from GammaPlanLib.support.progress import silent


def main(arguments: Sequence[str], scene: Scene) -> int:
    try:
        options = parser().parse_args(["plan", *(arguments[1:] if arguments[:1] == ["--"] else arguments)])
        _check_out(options)
        workspace = Workspace(scene)
        _set_up(workspace, options)
        return _plan(workspace, options)
    except SystemExit as usage:  # after --help. Inside Slicer, this must not reach the application
        return int(usage.code or 0)
    except InputError as refusal:
        print(f"gammaplan: error: {printable(str(refusal))}", file=sys.stderr)
        return BAD_INPUT


def _check_out(options: Namespace) -> None:
    check_folder(options.out)
    outputs = [options.out / name for name in PLAN_FILES]
    refuse_to_overwrite(
        outputs, [options.input, options.compare, *(given["path"] for given in earlier_options(options))]
    )


def _set_up(workspace: Workspace, options: Namespace) -> None:
    """A saved scene keeps its earlier treatments, and its protocol and machine where the options give none."""
    if options.input.suffix.lower() == ".mrb":
        script.open_scene(workspace, options.input)
        if options.protocol or options.plan or any(getattr(options, name) is not None for name in OPTIONS):
            workspace.adopt(protocol_of(options, ids_by_label(workspace.segmentation())))
    else:
        frame, structures = frame_of(options.frame, load_structures(options))
        protocol = protocol_of(options, [structure.name for structure in structures.structures], frame)
        build_case(structures, protocol, need_outline=False)  # refuses in the reader's words, which a scene cannot keep
        loading.load_structures(workspace, "Structures", structures)
        workspace.adopt(_with_coordinates(protocol, structures))
    workspace.store(method=options.method)
    if options.machine:
        workspace.store(machine=read_machine(options.machine))
    if given := earlier_options(options):
        present = workspace.drawn_structures()
        loading.load_earlier(workspace, [read_earlier(structure_set=present, **one) for one in given])


def _with_coordinates(protocol: Protocol, structures: StructureSet) -> Protocol:
    """A segmentation cannot hold a point ROI, so a target that names one gets its coordinates."""
    points_mm = {s.name.strip().casefold(): s.point_mm for s in structures.structures if s.point_mm}
    targets = (
        replace(t, point_lps_mm=t.point_lps_mm or points_mm.get(t.ptv.strip().casefold())) for t in protocol.targets
    )
    return replace(protocol, targets=tuple(targets))


def _plan(workspace: Workspace, options: Namespace) -> int:
    case, start, warnings = Snapshot.of(workspace).inputs.case(), None, tuple[str, ...]()
    if options.plan:
        stored = StoredPlan.read(options.plan)
        own = case_for_start(case, stored.machine)
        if own.machine != case.machine:
            workspace.store(machine=own.machine)
        start, warnings = stored.as_start(own)
        case, warnings = own, (*own.warnings, *warnings)
    review = load_review(options, case)

    result = steps.optimise(workspace, start=start).run().result
    if review.bed.reorder:
        result = replace(result, plan=bed.order_shots(workspace, review.bed.parameters).run().result.plan)
    result = replace(result, case=warned(result.case, warnings))
    setup_error, gamma = review.simulated(result, silent), review.gamma(result)
    write_outputs(
        result,
        options.out,
        compared=review.compared,
        setup_error=setup_error,
        extra=partial(script.save_scene, workspace),
        gamma=gamma,
        sections=review.sections,
        bed=review.bed.bed(result, silent),
    )

    warn(review.warnings(result, setup_error, gamma))
    goals = result.evaluation.goals
    unmet = [f"{goal.status.capitalize()}: {goal.structure} {goal.measure}" for goal in goals if not goal.met]
    for line in (*unmet, *result.conflicts):
        print(printable(line), file=sys.stderr)
    return GOAL_MISSED if unmet else DONE
