"""A plan in the user's hands: its shots as they are now, their preview, and what the judge has still to do."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from GammaPlanLib.evaluation.preview import PreviewFigures
from GammaPlanLib.evaluation.verdicts import Verdict
from GammaPlanLib.jobs import steps as jobs
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.by_hand import edits
from GammaPlanLib.scene.by_hand.dragging import Dragging
from GammaPlanLib.scene.by_hand.history import History, State
from GammaPlanLib.scene.by_hand.judged import Judged
from GammaPlanLib.scene.by_hand.one_day import OneDay
from GammaPlanLib.scene.by_hand.overlays import DoseOverlay, SizeOverlay
from GammaPlanLib.scene.display.levels import shown_levels
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.scene.exchange.arrival import shots_node
from GammaPlanLib.scene.exchange.snapshot import Snapshot, change_since
from GammaPlanLib.scene.nodes import points, shot_points
from GammaPlanLib.scene.review import showing
from GammaPlanLib.scene.review.current_plan import shots_of, up_to_date
from GammaPlanLib.scene.steps import Step
from GammaPlanLib.scene.storage.stored import Fingerprint, PlanRecord
from GammaPlanLib.scene.workspace import Workspace
from GammaPlanLib.support.errors import InputError

MOST_SHOTS_PREVIEWED = 8  # changed at once. Summing more would hold up the window, and the judge is hardly slower
Attempt = Callable[[Callable[[], object]], None]


@dataclass(frozen=True)
class _Verdicts:
    shots: tuple[Shot, ...]
    inputs: Fingerprint
    goals: tuple[Verdict, ...]


class Hand:
    """Changed shots are stored at once, and put the plan out of date until they have been judged.

    What the mouse does in the views is passed through `attempt`, which tells the user of a refusal.
    """

    def __init__(self, workspace: Workspace, attempt: Attempt) -> None:
        self._workspace, self._attempt = workspace, attempt
        self.dragging = Dragging(self._on_picked, self._on_points_changed, lambda: attempt(lambda: None))
        self.preview_overlay, self.size_overlay = DoseOverlay(workspace), SizeOverlay(workspace.scene)
        self.history, self.one_day = History(), OneDay(workspace)
        self.chosen = -1  # the index of a shot
        self.figures: PreviewFigures | None = None
        self._judged: Judged | None = None
        self._previewed: object = None  # what the preview's overlay shows
        self._verdicts: _Verdicts | None = None
        self._doubted: tuple[PlanRecord | None, str] = (None, "")

    @property
    def shots(self) -> tuple[Shot, ...]:
        return steps.present_shots(self._workspace) if self._workspace.stored.plan else ()

    @property
    def shot(self) -> Shot | None:
        """The chosen one."""
        shots = self.shots
        return shots[self.chosen] if 0 <= self.chosen < len(shots) else None

    @property
    def doubt(self) -> str:
        """Why the stored verdict does not hold, where judging its shots again has shown that."""
        record, (doubted, reason) = self._workspace.stored.plan, self._doubted
        is_same = record and doubted and (record.plan, record.summary.goals) == (doubted.plan, doubted.summary.goals)
        return reason if is_same else ""

    @property
    def verdicts(self) -> tuple[Verdict, ...] | None:
        """The judge's on the changed shots, which come before their dose and their other figures."""
        return (
            self._verdicts.goals if self._verdicts and self._verdicts.shots == self._workspace.stored.edited else None
        )

    def choose(self, index: int) -> None:
        self.chosen = index
        if self._judged and (shot := self.shot):
            target = self._judged.target_at(shot.position_lps_mm).name
            showing.choose_target(self._workspace, target)
            self._judged.preview(target)  # now, and not at the first move
        self._show()

    def change(self, **changes: Any) -> None:
        self._edit(edits.changed(self.shots, self._index(), **changes))

    def give_on(self, days: tuple[int, ...] | None) -> None:
        """None for every day."""
        fractions = self._workspace.stored.protocol.fractions
        if outside := [day for day in days or () if not 1 <= day <= fractions]:
            raise InputError(f"Day {outside[0]} lies outside the course. Enter days from 1 to {fractions}.")
        self.change(in_fractions=tuple(sorted(set(days))) if days and len(set(days)) < fractions else None)

    def copy(self) -> None:
        self._edit(edits.with_copy(self.shots, self._index()))
        self.choose(len(self.shots) - 1)

    def delete(self) -> None:
        self._edit(edits.without(self.shots, self._index()))
        self.choose(-1)

    def lock(self, is_locked: bool) -> None:
        shot = self.shots[self._index()]
        others = tuple(other for other in self._workspace.stored.locked if other != shot)
        self._workspace.store(locked=(*others, shot) if is_locked else others)

    def start_placing(self) -> None:
        """The next click in a view adds a shot."""
        steps.plan_in(self._workspace)
        points.start_placing(self._workspace.scene, shots_node(self._workspace))

    def undo(self) -> None:
        self.history.note(self._state())
        self._restore(self.history.undo())

    def redo(self) -> None:
        self.history.note(self._state())
        self._restore(self.history.redo())

    def rest(self, may_drag: bool) -> None:
        """Called whenever no button is held. All that was done since the last rest is undone as one."""
        record = self._workspace.stored.plan
        if record is None:
            self.let_go()
            return
        if self._judged and (not self._judged.belongs_to(record) or change_since(self._workspace, record.inputs)):
            self._judged = None
        if self._verdicts and (not self.verdicts or change_since(self._workspace, self._verdicts.inputs)):
            self._verdicts = None
        self.history.note(self._state())
        node = shots_node(self._workspace) if may_drag else self._workspace.own.find("shots")
        self.dragging.follow(node)
        if node is not None and node.GetLocked() == may_drag:
            node.SetLocked(not may_drag)
        self._show()

    def let_go(self) -> None:
        """Of this case. Shots that have not been judged stay in the scene."""
        self.dragging.follow(None)
        self.one_day.end()
        self.preview_overlay.hide()
        self.size_overlay.hide()
        self._verdicts = self._previewed = None
        self.history, self.chosen, self.figures, self._judged = History(), -1, None, None

    @property
    def is_due(self) -> bool:
        """Changed shots need judging. So does a plan that came with its scene, for previews to start from."""
        stored = self._workspace.stored
        if stored.plan is None or stored.edited:
            return stored.plan is not None
        return not (self._judged or self.doubt or change_since(self._workspace, stored.plan.inputs))

    def judging(self) -> Step:
        """Only that of changed shots changes the scene."""
        if edited := self._workspace.stored.edited:
            return self._judging_of(edited)
        snapshot, record = up_to_date(self._workspace)
        inputs = snapshot.asking(needs_regions=False, needs_gsp=False).inputs
        return Step(partial(jobs.recompute, inputs, shots_of(record)), lambda _: None)

    def take(self, answer: object) -> None:
        """What a step has returned, once that is in the scene. A saved verdict may be that of a faulty judge."""
        record = self._workspace.stored.plan
        result = answer.result if isinstance(answer, jobs.Outcome) else None
        if isinstance(answer, jobs.Outcome) and record and result and result.plan == record.plan:
            self._judged = Judged(answer, record)
            agrees = _statuses(result.evaluation.goals) == _statuses(record.summary.goals)
            self._doubted = (None if agrees else record, "the shots now get another verdict than when they were saved")

    @contextmanager
    def doubting(self) -> Iterator[None]:
        """A plan whose shots can no longer be judged has no verdict."""
        try:
            yield
        except InputError:
            if (record := self._workspace.stored.plan) and not self._workspace.stored.edited:
                self._doubted = (record, "the shots can no longer be judged")
            raise

    def _judging_of(self, shots: tuple[Shot, ...]) -> Step:
        record = steps.plan_in(self._workspace)
        snapshot = Snapshot.of(self._workspace).asking(needs_gsp=False).for_shots_of(record)

        def note(goals: tuple[Verdict, ...]) -> None:
            if not change_since(self._workspace, snapshot.fingerprint):
                self._verdicts = _Verdicts(shots, snapshot.fingerprint, goals)

        in_stages = (jobs.verdicts_first, steps.in_place_of(record, shots))
        return replace(steps.step_of(self._workspace, snapshot, *in_stages, in_passing=True), take_interim=note)

    def _index(self) -> int:
        if self.shot is None:
            raise InputError("No shot is chosen. Click one in a view, or choose a row of the table.")
        return self.chosen

    def _edit(self, shots: tuple[Shot, ...]) -> None:
        edits.check(self.shots, shots, self._workspace.stored.locked)
        self._store(shots)
        self._show()

    def _store(self, shots: tuple[Shot, ...]) -> None:
        is_judged = shots == steps.plan_in(self._workspace).plan.shots
        self._workspace.store(edited=None if is_judged else shots)

    def _state(self) -> State:
        stored = self._workspace.stored
        return State(self.shots, stored.locked, stored.protocol.low_dose_priority, stored.protocol.time_priority)

    def _restore(self, state: State) -> None:
        priorities = {"low_dose_priority": state.low_dose_priority, "time_priority": state.time_priority}
        if len(state.shots) != len(self.shots):
            self.chosen = -1
        protocol = draft.with_settings(self._workspace.stored.protocol, **priorities)
        self._workspace.store(locked=state.locked, protocol=protocol)
        self._store(state.shots)
        self._show()

    def _on_picked(self, index: int) -> None:
        self._attempt(partial(self.choose, index))

    def _on_points_changed(self) -> None:
        """Also called for changes that move nothing, such as that of a label."""
        shots = self.shots
        if shots and self.dragging.node is self._workspace.own.find("shots"):
            found = shot_points.read_points(self.dragging.node, len(shots))
            if (placed := edits.at_points(shots, found)) != shots:
                self._attempt(partial(self._take_points, placed))

    def _take_points(self, placed: tuple[Shot, ...]) -> None:
        before = self.shots
        edits.check(before, placed, self._workspace.stored.locked)
        new = [index for index, shot in enumerate(placed) if shot not in before]
        is_same_shot = len(placed) == len(before) and new == [self.chosen]
        self._store(placed)
        if is_same_shot:
            self._show()
        else:
            self.choose(new[-1] if new else -1)

    def _show(self) -> None:
        stored, shots, judged = self._workspace.stored, self.shots, self._judged
        if self.dragging.is_under_way:
            self.one_day.end()
        self.one_day.follow()
        if node := self._workspace.own.find("shots"):
            shot_points.show_shots(node, shots, stored.locked, self.chosen, self.one_day.day)
        is_in_hand = stored.edited or self.dragging.is_under_way  # so that the first move finds its nodes made
        preview = judged.preview(stored.shown_target) if judged and is_in_hand else None
        if preview and stored.plan and preview.changes_to(shots) <= MOST_SHOTS_PREVIEWED:
            levels = shown_levels(stored.plan, stored)
            if not (self.preview_overlay.is_shown and self._previewed == (preview, shots, levels)):
                preview.follow(shots)
                self.preview_overlay.show([preview.dose], levels, "Preview")
                self.figures, self._previewed = preview.figures(), (preview, shots, levels)
        else:
            self.preview_overlay.hide()
            self.figures = self._previewed = None
        if judged and (shot := self.shot):
            self.size_overlay.show(judged.size_of(shot))
        else:
            self.size_overlay.hide()


def _statuses(verdicts: Sequence[Verdict]) -> list[str]:
    return [verdict.status for verdict in verdicts]
