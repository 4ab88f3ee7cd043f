"""The decisions of a search, without any dose."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.planning.direct.constraints.base import Rank
from GammaPlanLib.planning.direct.remedies import lowest_rung
from GammaPlanLib.planning.direct.search.policy import Action, Standing, State, after, next_action
from GammaPlanLib.planning.direct.search.scaling import Bound, best_factor, scaled

FRESH = State(Standing.MISSED, checks_left=16, tries_left=3, polishes_left=3)


@pytest.mark.parametrize(
    ("standing", "state", "action"),
    [
        ("REACHED", {}, "STOP"),
        ("REACHED", {"has_given_way": True}, "USE_ROOM"),
        ("REACHED", {"has_given_way": True, "polishes_left": 0}, "STOP"),
        ("UNEVEN", {}, "SWEEP"),
        ("UNEVEN", {"polishes_left": 0}, "STOP"),
        ("SLIPPED", {}, "RETIME"),
        ("MISSED", {}, "SWEEP"),
        ("MISSED", {"checks_left": 0}, "STOP"),
        ("TIGHT", {}, "USE_ROOM"),
        ("TIGHT", {"polishes_left": 0, "tries_left": 0}, "STOP"),  # a goal that holds never gives way
        ("STUCK", {}, "TRY_HARDER"),
        ("STUCK", {"may_give_way": False}, "TRY_HARDER"),
        ("STUCK", {"tries_left": 0}, "GIVE_WAY"),
        ("HOPELESS", {}, "GIVE_WAY"),
        ("HOPELESS", {"may_give_way": False}, "STOP"),
    ],
    ids=str,
)
def test_the_next_action(standing, state, action):
    assert next_action(replace(FRESH, standing=Standing[standing], **state)) is Action[action]


@given(st.lists(st.sampled_from(Standing), min_size=17, max_size=17))
@settings(max_examples=50)
def test_a_search_ends_whatever_its_checks_find(standings):
    state, actions = FRESH, []
    for standing in standings:
        state = replace(state, standing=standing)
        actions.append(next_action(state))
        if actions[-1] is Action.STOP:
            break
        state = after(state, actions[-1])
    assert actions[-1] is Action.STOP
    assert actions.count(Action.TRY_HARDER) <= 3


@pytest.mark.parametrize(
    ("limit", "coverage", "maximum", "factor"),
    [
        (1.2, 0.9, 1.3, 1.0),  # all hold
        (1.2, 1.1, 1.3, 1.1),  # no longer than coverage needs
        (1.02, 1.1, 1.3, 1.02),  # the room is used up
        (0.8, 1.1, 1.3, 0.8),  # the limit wins
        (1.2, 1.1, 1.05, 1.1),  # the maximum gives way to coverage that can be met,
        (1.08, 1.1, 1.05, 1.05),  # but not to one that cannot
    ],
)
def test_the_factor_on_all_times_follows_the_ranks(limit, coverage, maximum, factor):
    bounds = [Bound(Rank.MAXIMUM, 1, maximum), Bound(Rank.COVERAGE, -1, coverage), Bound(Rank.LIMIT, 1, limit)]
    assert best_factor(bounds) == factor


@given(st.lists(st.integers(17, 400), min_size=1, max_size=30), st.floats(0.3, 1.2))
@settings(max_examples=60)
def test_scaled_shots_are_deliverable_and_never_longer_than_asked_for(steps, factor):
    shots = [Shot((0.0, 0.0, float(n)), (8,) * 8, 0.6 * count) for n, count in enumerate(steps)]
    seconds = [shot.seconds for shot in scaled(shots, factor, default_machine())]
    asked_s = factor * 0.6 * sum(steps)
    assert asked_s - 10.8 < sum(seconds) <= asked_s + 1e-6
    assert all(time_s >= 10 and time_s / 0.6 == pytest.approx(round(time_s / 0.6)) for time_s in seconds)


@given(st.integers(-60, 3))
def test_the_lowest_rung_that_works_is_found_in_few_searches(lowest_working):
    asked = []
    assert lowest_rung(lambda rung: asked.append(rung) or rung >= lowest_working, 3, -60) == lowest_working
    assert len(asked) <= 12
