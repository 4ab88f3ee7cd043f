"""The steps that concern the biologically effective dose."""

from dataclasses import replace
from functools import partial

from GammaPlanLib.analysis.bed.figures import StructureBed
from GammaPlanLib.analysis.bed.formula import BedParameters
from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.jobs import review as review_jobs
from GammaPlanLib.scene.display import washes
from GammaPlanLib.scene.nodes.own_nodes import with_role
from GammaPlanLib.scene.review.current_plan import shots_of, up_to_date
from GammaPlanLib.scene.steps import Step, step_of
from GammaPlanLib.scene.storage.stored import BedFigures
from GammaPlanLib.scene.workspace import Workspace


def compute(workspace: Workspace, parameters: BedParameters) -> Step:
    snapshot, plan = up_to_date(workspace)

    def apply(answer: tuple[Volume, tuple[StructureBed, ...], str]) -> None:
        volume, structures, conditions = answer
        workspace.own.replace({"bed": lambda: with_role(washes.add_bed(workspace.scene, volume), "bed")})
        rows = tuple((row.name, tuple(row[1:])) for row in structures)
        workspace.store(plan=replace(plan, bed=BedFigures(parameters, conditions, rows)))

    return Step(partial(review_jobs.bed, snapshot.inputs, shots_of(plan), parameters), apply)


def order_shots(workspace: Workspace, parameters: BedParameters) -> Step:
    snapshot, plan = up_to_date(workspace)
    return step_of(workspace, snapshot, review_jobs.order_for_bed, shots_of(plan), parameters)
