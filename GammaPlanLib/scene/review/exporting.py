"""The plan as the command's files."""

from functools import partial
from pathlib import Path

from GammaPlanLib.jobs import review as review_jobs
from GammaPlanLib.report.outputs import check_folder, plan_files_in
from GammaPlanLib.scene.review.comparison import USUAL_GAMMA, compared_with
from GammaPlanLib.scene.review.current_plan import shots_of, up_to_date
from GammaPlanLib.scene.steps import Step
from GammaPlanLib.scene.workspace import Workspace


def export(workspace: Workspace, folder: str | Path) -> Step:
    """The command's files. The report holds the comparison, the setup error and the BED that the panel shows."""
    snapshot, plan = up_to_date(workspace)
    check_folder(folder)
    comparison = plan.comparison
    other = compared_with(workspace, comparison) if comparison else None
    error = plan.robustness.error if plan.robustness else None
    bed = plan.bed.parameters if plan.bed else None
    criteria = comparison.gamma.criteria if comparison and comparison.gamma else USUAL_GAMMA
    job = partial(
        review_jobs.export, snapshot.inputs, shots_of(plan), other, criteria, error, bed, Path(folder).absolute()
    )
    return Step(job, lambda _: None)


def files_replaced_by_export(folder: str | Path) -> list[str]:
    check_folder(folder)
    return plan_files_in(folder)
