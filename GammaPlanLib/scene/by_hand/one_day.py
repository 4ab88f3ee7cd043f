"""The dose of one day of a course, in the place of the whole."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.jobs import review as review_jobs
from GammaPlanLib.scene.by_hand.overlays import DoseOverlay
from GammaPlanLib.scene.display.levels import shown_levels, shown_target
from GammaPlanLib.scene.review.current_plan import shots_of, up_to_date
from GammaPlanLib.scene.steps import Step
from GammaPlanLib.scene.storage.stored import PlanRecord, Stored
from GammaPlanLib.scene.workspace import Workspace


class OneDay:
    """Only to look at: it ends with any change of the plan."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self.overlay = workspace, DoseOverlay(workspace)
        self.day: int | None = None
        self._record: PlanRecord | None = None
        self._grids: Sequence[Volume] = ()
        self._drawn_for: Stored | None = None

    def step(self, day: int) -> Step:
        snapshot, record = up_to_date(self._workspace)

        def apply(grids: Sequence[Volume]) -> None:
            self.day, self._record, self._grids, self._drawn_for = day, record, grids, None

        return Step(partial(review_jobs.day_dose, snapshot.inputs, shots_of(record), day), apply)

    def end(self) -> None:
        self.day, self._record, self._grids, self._drawn_for = None, None, (), None
        self.overlay.hide()

    def follow(self) -> None:
        """The isodoses are the shown target's, divided among its days."""
        stored = self._workspace.stored
        record = stored.plan
        if self.day is None or stored.edited or not (record and self._record and record.plan == self._record.plan):
            self.end()
        elif stored != self._drawn_for:
            share = 1 / _days_of_shown_target(record, stored)
            levels = [replace(level, gy=share * level.gy) for level in shown_levels(record, stored)]
            self.overlay.show(self._grids, levels, f"Day {self.day}", share)
            self._drawn_for = stored


def _days_of_shown_target(record: PlanRecord, stored: Stored) -> int:
    name, course = record.summary.targets[shown_target(record, stored.shown_target)].name, record.summary.course
    days = next((target.days for target in (course.targets if course else ()) if target.name == name), ())
    return len(days) or record.plan.fractions
