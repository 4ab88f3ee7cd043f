"""How quickly the panel follows a hand, and how true its preview is.

python -m Testing.benchmarks.by_hand [CASE ...]

Times are CPU seconds, so that other work on the computer hardly counts: those of the thread that draws the window,
and for a step those of the worker process too. Nothing is rendered. It needs Linux, for the
worker's time.
"""

import os
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import vtk  # noqa: F401  # Slicer has imported it at its start

from GammaPlanLib.anatomy.grid import box_corners

from Testing.panel.user import User  # isort: skip  # first, because it provides `qt`
from GammaPlanLib.panel.panel import Panel
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from Testing.benchmarks.table import table
from Testing.panel import python_qt
from Testing.public_data import needed
from Testing.scene import cases

MOVES, STEP_MM, LEASH_MM = 1000, 0.4, 3.0


class Clock:
    def __init__(self, user):
        self.user, self.held_s = user, {}

    def worker_s(self):
        fields = Path(f"/proc/{self.user.panel.runner._processes[-1].processId()}/stat").read_text().split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")

    @contextmanager
    def holding(self, action):
        started_s = time.thread_time()
        yield
        self.held_s.setdefault(action, []).append(time.thread_time() - started_s)

    def until(self, action, is_done):
        """The CPU time of both processes. Each turn of the event loop is one hold."""
        started_s, own_s = self.worker_s(), 0.0
        deadline_s = time.monotonic() + 100
        while not is_done():
            if time.monotonic() > deadline_s or self.user.panel.judge.has_failed:
                raise RuntimeError(f"{action}: {self.user.text('status')}")
            with self.holding(f"{action}, arriving"):
                python_qt.application.processEvents()
            own_s += self.held_s[f"{action}, arriving"][-1]
            time.sleep(0.01)
        return own_s + self.worker_s() - started_s

    def until_quiet(self, action):
        panel = self.user.panel
        return self.until(action, lambda: panel.runner.idle and not panel.workspace.stored.edited)

    def click(self, name):
        self.user.find(name)
        with self.holding(name):
            self.user.click(name)
        return self.held_s[name][-1] + self.until_quiet(name)


def open_case(name):
    """As Slicer loads a segmentation: its segments share layers of the image's size."""
    folder, workspace = needed(f"data/clinic-cases/{name}"), cases.new_workspace()
    node = workspace.scene.AddNewNodeByClass("vtkMRMLSegmentationNode", name)
    node.AddDefaultStorageNode(str(folder / "structures.seg.nrrd"))
    node.GetStorageNode().ReadData(node)
    node.CreateDefaultDisplayNodes()
    workspace.choose("segmentation", node)
    workspace.load_protocol(folder / "protocol.json")
    return workspace


def preview_error_percent(user, random):
    """The largest difference from the plain sum, read linearly between the preview's voxels."""
    hand, case = user.panel.hand, Snapshot.of(user.panel.workspace).inputs.case()
    preview = hand._judged.preview(hand.figures.target).dose
    target = next(target for target in case.targets if target.name == hand.figures.target)
    anywhere_mm = preview.grid.positions_mm(random.uniform(0, np.array(preview.grid.shape) - 1, (1500, 3)))
    near_mm = hand.shot.position_lps_mm + random.uniform(-4, 4, (1500, 3))
    points_mm = np.vstack([anywhere_mm, near_mm[preview.grid.covers(near_mm)]])
    corners_mm = points_mm[:, None] + preview.grid.spacing_mm[0] * box_corners(np.array([[-1] * 3, [1] * 3]))
    points_mm = points_mm[case.outline.solid.contains(corners_mm).all(axis=1)]  # at the skin the dose jumps to zero
    true_gy = plain_sum_gy(case.plan_of(hand.shots), points_mm, case.outline.solid, case.machine)
    return 100 * np.abs(preview.at(points_mm) - true_gy).max() / target.prescription_gy


def drag(clock, index, moves, random):
    """The preview's error after the drag, and the times from its last move to the verdict and the dose."""
    user = clock.user
    points, home_mm = user.panel.workspace.own.find("shots"), np.array(user.panel.hand.shots[index].position_lps_mm)
    with clock.holding("Pick up a shot"):
        cases.pick_up(points, index)
    offset_mm = np.zeros(3)
    for _ in range(moves):
        offset_mm = (offset_mm + random.normal(0, STEP_MM, 3)).clip(-LEASH_MM, LEASH_MM)
        with clock.holding("Move"):
            cases.move_to(points, index, home_mm + offset_mm)
    error_percent = preview_error_percent(user, random)
    with clock.holding("Put it down"):
        cases.put_down(points)
    verdict_s = clock.held_s["Move"][-1] + clock.held_s["Put it down"][-1]
    verdict_s += clock.until("A verdict", lambda: user.panel.hand.verdicts or not user.panel.workspace.stored.edited)
    return error_percent, verdict_s, verdict_s + clock.until_quiet("A verdict's dose")


def figures(name):
    """A column of the table, by the rows' titles."""
    workspace, random = open_case(name), np.random.default_rng(0)
    clock = Clock(user := User(Panel(workspace)))
    try:
        clock.click("Optimise")
        planning_s = np.mean([clock.click("Optimise") for _ in range(2)])  # these have no case or regions to make
        shots = user.panel.hand.shots
        by_time = np.argsort([shot.seconds for shot in shots]).tolist()
        drags = []
        for index, moves in ((by_time[-2], MOVES), (by_time[-1], 1), (by_time[len(shots) // 2], 20), (0, 20)):
            drags.append(drag(clock, index, moves, random))
            clock.click("Undo")
        for button in ("All sectors", "Copy", "Delete", "Undo", "Renormalise", "Lock", "Optimise the rest"):
            with clock.holding("Choose a shot"):
                user.panel._attempt(lambda: user.panel.hand.choose(0))
            clock.click(button)
    finally:
        user.panel.close()

    errors_percent, verdicts_s, doses_s = zip(*drags, strict=True)
    moves_ms = 1000 * np.array(clock.held_s["Move"])
    held_s, action = max((max(held), action) for action, held in clock.held_s.items())
    return {
        "Shots": len(shots),
        "From a move to new isodoses: median, 99th percentile and longest, ms": ", ".join(
            f"{ms:.0f}" for ms in np.percentile(moves_ms, (50, 99, 100))
        ),
        "From the last move to the verdict: median, longest, s": f"{np.median(verdicts_s):.2f}, {max(verdicts_s):.2f}",
        "From the last move to the true dose and all figures, s": f"{np.median(doses_s):.2f}",
        "Planning anew, s": f"{planning_s:.2f}",
        "The median and the longest wait for a verdict, as shares of that": (
            f"{np.median(verdicts_s) / planning_s:.2f}, {max(verdicts_s) / planning_s:.2f}"
        ),
        f"The preview's largest error after {MOVES} moves, % of the prescription": f"{errors_percent[0]:.2f}",
        "The same, of all four drags": f"{max(errors_percent):.2f}",
        "The longest that any action holds the window, s": f"{held_s:.2f} ({action})",
    }


@table
def speed(names=("cavernous", "metastases")):
    yield "", *(f"`{name}`" for name in names)
    with mock.patch.dict(os.environ, GAMMAPLAN_THREADS="1"):  # so that no work of the window's hides in another thread
        columns = [figures(name) for name in names]
    for title in columns[0]:
        yield title, *(column[title] for column in columns)


if __name__ == "__main__":
    print(speed(sys.argv[1:]) if sys.argv[1:] else speed())
