"""Planning by hand: in the views as the markups' widget does it, and in the panel by clicks."""

from dataclasses import replace

import numpy as np
import pytest
import slicer.util

from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.scene import steps
from GammaPlanLib.scene.drafting import draft
from GammaPlanLib.scene.exchange.snapshot import Snapshot
from Testing.scene import cases
from Testing.scene.cases import SHOT

SECOND = replace(SHOT, position_lps_mm=(33.004, -11.0, 17.0), sectors_mm=(4,) * 8, seconds=20.0)


@pytest.fixture
def user(user_of):
    """With a plan that meets every goal."""
    workspace = cases.with_case(protocol=draft.with_organ(cases.PROTOCOL, "Brainstem", max_gy=20.0))
    workspace.view = workspace.scene.AddNewNodeByClass("vtkMRMLSliceCompositeNode")
    snapshot = Snapshot.of(workspace).asking(needs_gsp=False)
    outcome = steps.step_of(workspace, snapshot, cases.recompute, cases.Shots((SHOT, SECOND))).run()
    user = user_of(workspace)
    user.panel.hand.take(outcome)
    assert user.text("verdict").startswith("✓")
    return user


def shots_of(user):
    return steps.present_shots(user.panel.workspace)


def points_of(user):
    return user.panel.workspace.own.find("shots")


def verdicts(user, table="goals of the shots"):
    return {row[3] for row in user.rows(table)}


def test_the_isodoses_follow_a_drag_which_is_never_called_met_saved_as_a_dose_or_exported(user, tmp_path):
    workspace, hand, points = user.panel.workspace, user.panel.hand, points_of(user)
    judged = workspace.stored.plan
    cases.pick_up(points, 0)
    for left_mm in (32.0, 34.5):
        cases.move_to(points, 0, (left_mm, -12.0, 18.0))
    assert shots_of(user) == (replace(SHOT, position_lps_mm=(34.5, -12, 18)), SECOND)
    assert user.text("verdict").startswith("PREVIEW")
    assert f"PTV: V95 {hand.figures.coverage_percent:.1f} %" in user.text("verdict")
    assert (verdicts(user), user.text("Left (mm)")) == ({"? UNKNOWN"}, "34.50")
    assert not workspace.own.find("isodoses").GetDisplayVisibility()

    model, case = hand.preview_overlay.model, Snapshot.of(workspace).inputs.case()
    on_lines_mm = slicer.util.arrayFromModelPoints(model)[::300] * (-1, -1, 1)
    true_gy = plain_sum_gy(case.plan_of(shots_of(user)), on_lines_mm, case.outline.solid, case.machine)
    assert true_gy == pytest.approx(slicer.util.arrayFromModelPointData(model, "isolevels")[::300], abs=0.02 * 12)
    size_mm = slicer.util.arrayFromModelPoints(hand.size_overlay.model) * (-1, -1, 1)
    assert size_mm.mean(axis=0) == pytest.approx((34.5, -12, 18), abs=0.2)
    assert np.ptp(size_mm, axis=0) == pytest.approx((11.0, 11.0, 9.8), abs=0.4)  # the published widths of 8 mm
    assert user.panel.runner.idle

    saved = cases.reloaded(workspace, tmp_path)
    assert not [name for name in cases.names(saved.scene) if "preview" in name or "size" in name]
    assert (steps.present_shots(saved), steps.mark_out_of_date(saved)) == (shots_of(user), steps.CHANGED_BY_HAND)

    cases.put_down(points)
    assert (workspace.stored.plan, verdicts(user, "goals")) == (judged, {"? UNKNOWN"})
    user.click("Export files and report…", tmp_path / "out")
    assert "have not been judged yet" in user.text("status")
    preview = hand.figures
    user.wait(lambda: not user.panel.runner.idle)
    job, ended, told = user.panel.runner._waiting
    first = []
    user.panel.runner._waiting = (job, ended, lambda goals: (told(goals), first.append(user.rows("goals"))))
    user.rest()
    assert first == [user.rows("goals")]  # the verdicts that come before the dose are the same
    assert (workspace.stored.edited, workspace.stored.plan.plan.shots[0].position_lps_mm) == (None, (34.5, -12, 18))
    assert user.text("verdict").startswith("✗")
    assert preview.coverage_percent == pytest.approx(workspace.stored.plan.summary.targets[0].ptv_v95, abs=1.5)
    assert (points_of(user), hand.preview_overlay.is_shown) == (points, False)
    assert workspace.view.GetForegroundVolumeID() == workspace.own.find("result", "dose").GetID()


def test_shots_are_added_copied_changed_and_deleted_and_each_change_is_undone_and_redone(user):
    states = [shots_of(user)]

    def done(*shots):
        user.settle()
        assert shots_of(user) == shots
        in_views_mm = slicer.util.arrayFromMarkupsControlPoints(points_of(user)) * (-1, -1, 1)
        assert in_views_mm.tolist() == [list(shot.position_lps_mm) for shot in shots]
        states.append(shots)

    user.click("Add a shot")
    cases.click_in_a_view(user.panel.workspace.scene, (-34.0, 11.0, 17.0))
    added = replace(SECOND, position_lps_mm=(34, -11, 17))
    done(SHOT, SECOND, added)
    assert user.text("chosen shot") == "Shot 3"
    user.choose_row("shots", 1)
    user.click("Sector 3")
    done(SHOT, changed := replace(SECOND, sectors_mm=(4, 4, 8, 4, 4, 4, 4, 4)), added)
    user.click("All sectors")
    done(SHOT, changed := replace(changed, sectors_mm=(8,) * 8), added)
    user.type("Superior (mm)", "19")
    done(SHOT, changed := replace(changed, position_lps_mm=(33.004, -11, 19)), added)
    user.slide("Weight of the shot", 0.2, 0.1, 0.0)
    done(SHOT, changed := replace(changed, seconds=10.0), added)
    user.click("Copy")
    done(SHOT, changed, added, replace(changed, position_lps_mm=(34.004, -11, 19)))
    user.click("Delete")
    done(SHOT, changed, added)
    points_of(user).RemoveNthControlPoint(0)  # as the menu of a point does
    done(changed, added)

    for button, expected in (("Undo", states[-2::-1]), ("Redo", states[1:]), ("Undo", states[-2::-1])):
        for shots in expected:
            user.click(button)
            assert shots_of(user) == shots
        assert not user.find(button).isEnabled()
    assert user.text("verdict").startswith("✓")
    assert user.panel.workspace.own.find("isodoses").GetDisplayVisibility()


def test_a_locked_shot_the_last_shot_and_the_shortest_time_are_kept_and_a_refused_plan_has_no_verdict(user):
    user.choose_row("shots", 1)
    user.type("Seconds a fraction", "9")
    assert "too short" in user.text("status")
    user.type("Seconds a fraction", "20.00")
    user.click("Lock")
    assert points_of(user).GetNthControlPointLocked(1)
    assert not any(user.find(name).isEnabled() for name in ("Delete", "Sector 1", "Weight of the shot"))
    for change in (lambda points: cases.move_to(points, 1, (0, 0, 0)), lambda points: points.RemoveAllControlPoints()):
        change(points_of(user))
        assert user.find("status").styleSheet()
        assert shots_of(user) == (SHOT, SECOND)
        assert tuple(points_of(user).GetNthControlPointPositionWorld(1)) == (-33.004, 11, 17)

    cases.move_to(points_of(user), 0, (310.0, -12.0, 18.0))
    user.rest()
    assert "Shot 1 lies outside the head" in user.text("status")
    assert "verdict is unknown" in user.text("verdict")
    user.rest()
    assert user.find("Recompute the dose of these shots").isVisible()


def test_a_verdict_on_shots_that_have_moved_on_is_never_shown(user):
    points, runner = points_of(user), user.panel.runner
    cases.move_to(points, 0, (31.01, -12.0, 18.0))
    user.wait(lambda: not runner.idle)
    overtaken = runner._waiting
    cases.move_to(points, 0, (40.0, -12.0, 18.0))
    assert runner.idle
    runner._waiting = overtaken  # as if its answer were on the way already
    runner.work()
    assert (shots_of(user)[0].position_lps_mm[0], verdicts(user)) == (40, {"? UNKNOWN"})


def test_a_verdict_on_goals_that_have_changed_meanwhile_is_never_shown(user):
    cases.move_to(points_of(user), 0, (31.01, -12.0, 18.0))
    user.wait(lambda: not user.panel.runner.idle)
    user.type("Maximum in row 4", "2")
    job, ended, told = user.panel.runner._waiting
    shown = []
    user.panel.runner._waiting = (job, ended, lambda goals: (told(goals), shown.append(verdicts(user))))
    user.panel.runner.work()
    assert [*shown, verdicts(user)] == [{"? UNKNOWN"}] * 2


def test_renormalising_gives_the_coverage_or_the_isodose_and_leaves_a_locked_shot(user):
    user.choose_row("shots", 1)
    user.click("Lock")
    user.type("Renormalise to (%)", "90")
    user.run("Renormalise")
    assert 90 <= user.panel.workspace.stored.plan.summary.targets[0].ptv_v95 < 90.5
    user.pick("Renormalise to", "an isodose of")
    user.type("Renormalise to (%)", "50")
    user.run("Renormalise")
    assert user.panel.workspace.stored.plan.summary.targets[0].max_gy == pytest.approx(24, abs=0.02)
    assert shots_of(user) == (replace(SHOT, seconds=shots_of(user)[0].seconds), SECOND)
    user.click("Undo")
    user.click("Undo")
    assert shots_of(user) == (SHOT, SECOND)


def test_a_slider_plans_again_round_a_locked_shot_and_undo_takes_back_both(user):
    workspace = user.panel.workspace
    user.choose_row("shots", 1)
    user.click("Lock")
    user.slide("Short time", 0.7, 0.9)
    assert user.panel.runner.busy
    assert (workspace.protocol.time_priority, points_of(user).GetLocked()) == (0.5, True)
    user.wait()
    assert (user.text("status"), workspace.protocol.time_priority, steps.mark_out_of_date(workspace)) == ("", 0.9, "")
    assert SHOT not in shots_of(user)
    assert SECOND in shots_of(user)
    assert workspace.stored.locked == (SECOND,)
    user.click("Undo")
    assert (workspace.protocol.time_priority, shots_of(user)) == (0.5, (SHOT, SECOND))


@pytest.mark.usefixtures("worker")
def test_with_the_real_worker_a_saved_plan_gets_a_preview_and_a_verdict_by_itself(user_of, tmp_path):
    planned = cases.with_case()
    cases.give_plan(planned)
    user = user_of(workspace := cases.reloaded(planned, tmp_path))
    saved = workspace.stored
    user.rest()
    assert workspace.stored == saved
    cases.move_to(points_of(user), 0, (30.0, -12.0, 18.0))
    assert user.text("verdict").startswith("PREVIEW")
    user.wait(lambda: not user.panel.runner.idle)
    assert user.find("tabs").isEnabled()
    cases.move_to(points_of(user), 0, (33.0, -12.0, 18.0))
    user.rest()
    assert workspace.stored.plan.plan.shots == (replace(SHOT, position_lps_mm=(33, -12, 18)),)
    assert len(user.panel.runner._processes) == 1


def test_a_shot_is_given_on_some_days_whose_dose_can_be_shown_and_a_course_keeps_its_angle(user_of, tmp_path):
    workspace = cases.with_case(protocol=replace(cases.PROTOCOL, fractions=3, gamma_angle_deg="best"))
    snapshot = Snapshot.of(workspace).asking(needs_regions=False, needs_gsp=False)
    shots = cases.Shots((replace(SHOT, seconds=80.0), SECOND), gamma_angle_deg=110)
    steps.step_of(workspace, snapshot, cases.recompute, shots).run()
    user = user_of(workspace)
    user.choose_row("shots", 0)
    user.type("Days of the shot", "4")
    assert "outside the course" in user.text("status")
    user.type("Days of the shot", "3; 1")
    user.rest()
    plan = workspace.stored.plan.plan
    assert ([shot.in_fractions for shot in plan.shots], plan.gamma_angle_deg) == ([(1, 3), None], 110)
    assert [row[:2] for row in user.rows("days")] == [["1", "2"], ["2", "1"], ["3", "2"]]

    user.pick("Dose shown", "Day 2")
    user.wait()
    assert [points_of(user).GetNthControlPointVisibility(index) for index in (0, 1)] == [False, True]
    case, wash = snapshot.inputs.case(), workspace.scene.GetFirstNodeByName("GammaPlan preview")
    day_2 = replace(plan, shots=plan.shots[1:], fractions=1)
    true_gy = plain_sum_gy(day_2, np.array([SECOND.position_lps_mm]), case.outline.solid, case.machine)
    assert cases.value_at_ras(wash, np.multiply(SECOND.position_lps_mm, (-1, -1, 1))) == pytest.approx(
        true_gy, rel=0.02
    )
    user.pick("Dose shown", "The whole course")
    assert workspace.own.find("isodoses").GetDisplayVisibility()
    assert cases.reloaded(workspace, tmp_path).stored == workspace.stored
