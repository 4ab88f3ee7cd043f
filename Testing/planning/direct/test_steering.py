"""What a user can steer beside the goals on dose: priorities, goals on indices, and locked shots."""

import pytest

from GammaPlanLib.case.protocol import OrganLimits, TargetGoals
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.planning.explore import explore
from GammaPlanLib.planning.figures_of_merit import half_dose_volumes
from GammaPlanLib.planning.planner import plan_case
from GammaPlanLib.support.errors import InputError
from Testing.planning.direct.small_cases import NEARBY, goal, radiosurgery


@pytest.fixture(scope="module")
def by_low_dose():
    return explore(radiosurgery(), "low-dose", 3)


@pytest.fixture(scope="module")
def quick():
    return plan_case(radiosurgery(time_priority=0.9))


def test_the_priority_of_low_dose_shrinks_the_half_dose_volume(by_low_dose):
    results = [alternative.result for alternative in by_low_dose]
    assert [result.case.protocol.low_dose_priority for result in results] == [0.1, 0.5, 0.9]
    assert all(result.evaluation.met for result in results)
    low, usual, high = (half_dose_volumes(result.evaluation) for result in results)
    assert low > usual > high


def test_the_priority_of_time_shortens_the_plan_also_from_a_start(quick):
    slow = plan_case(radiosurgery(time_priority=0.1))
    again = plan_case(quick.case, start=slow.plan)
    for result in (quick, again):
        assert result.evaluation.met
        assert result.plan.beam_on_min < 0.8 * slow.plan.beam_on_min


@pytest.mark.parametrize(("index", "figure"), [("Paddick >=", "paddick_index"), ("GI <=", "gradient_index")])
def test_a_goal_on_an_index_drives_the_plan(quick, by_low_dose, index, figure):
    """The limit lies halfway between a quick plan's index and one that a slower plan has reached."""
    missed, reached = (getattr(one.evaluation.targets[0], figure) for one in (quick, by_low_dose[1].result))
    target = TargetGoals("PTV", 15.0, goals=(f"{index} {(missed + reached) / 2:.3f}",))
    assert (missed < reached) == index.endswith(">=")
    assert plan_case(radiosurgery(targets=(target,), time_priority=0.9)).evaluation.met


def test_locked_shots_stay_as_they_are_and_count_towards_the_limits():
    kept = (Shot((13.123, 11.0, -9.0), (8, 8, 4, 0, 8, 8, 4, 4), 100.01), Shot((21.0, 11.0, -9.0), (8,) * 8, 61.3))
    case = radiosurgery(max_shots=5, max_beam_on_min=12.0)
    start = case.plan_of((kept[0], Shot((17.0, 11.0, -9.0), (4,) * 8, 20.0), kept[1]))
    result = plan_case(case, start=start, locked=[2, 0])
    assert [result.plan.shots.count(shot) for shot in start.shots] == [1, 0, 1]
    assert result.evaluation.met, result.conflicts


def test_a_limit_that_locked_shots_break_does_not_cost_the_target():
    case = radiosurgery(NEARBY, organs=(OrganLimits("Nerve", max_gy=8.0),))
    result = plan_case(case, start=case.plan_of((Shot((17.0, 16.0, -9.0), (8,) * 8, 240.0),)), locked={0})
    assert goal(result, "PTV", "V100").met
    assert not goal(result, "Nerve", "D1mm³").met
    assert "the shots that are locked" in result.conflicts[0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"start": None}, "plan to start from"),
        ({"method": "paper"}, "cannot keep locked shots"),
        ({"locked": [1]}, "no shot 1 to lock"),
        ({"locked": [-1]}, "no shot -1 to lock"),
    ],
)
def test_what_cannot_be_locked_is_refused(settings, cause):
    case = radiosurgery()
    start = case.plan_of((Shot((17.0, 11.0, -9.0), (8,) * 8, 60.0),))
    with pytest.raises(InputError, match=cause):
        plan_case(case, **{"start": start, "locked": [0], **settings})
