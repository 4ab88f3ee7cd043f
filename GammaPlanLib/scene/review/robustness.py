"""The plan under setup error."""

from dataclasses import replace
from functools import partial
from itertools import cycle

from GammaPlanLib.analysis.setup_error.simulation import SetupError, SetupErrorResult
from GammaPlanLib.jobs import review as review_jobs
from GammaPlanLib.scene.display import charts
from GammaPlanLib.scene.nodes.geometry import Node
from GammaPlanLib.scene.nodes.new_segments import SPARE_COLOURS
from GammaPlanLib.scene.review.current_plan import shots_of, show_chart, up_to_date
from GammaPlanLib.scene.steps import Step
from GammaPlanLib.scene.storage.stored import Robustness
from GammaPlanLib.scene.workspace import Workspace


def setup_error(workspace: Workspace, error: SetupError) -> Step:
    snapshot, plan = up_to_date(workspace)

    def apply(found: SetupErrorResult) -> None:
        show_chart(workspace, "setup-error", lambda: _add_band_chart(workspace, found))
        robustness = Robustness(error, found.chances, found.all_hold_percent, found.warnings)
        workspace.store(plan=replace(plan, robustness=robustness))

    return Step(partial(review_jobs.setup_error, snapshot.inputs, shots_of(plan), error), apply)


def _add_band_chart(workspace: Workspace, found: SetupErrorResult) -> Node:
    scene, curves = workspace.scene, []
    for band, colour in zip(found.bands, cycle(SPARE_COLOURS)):
        for edge, percent in (("5th", band.low_percent), ("95th", band.high_percent)):
            name = f"{band.name}, {edge} percentile"
            table = charts.add_table(scene, name, charts.DVH_AXES, band.dose_gy, percent)
            curves.append(charts.Curve(name, table, colour, "dashed" if edge == "5th" else "solid"))
    return charts.add_chart(scene, "setup error", charts.DVH_AXES, curves)
