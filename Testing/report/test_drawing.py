"""Isolines and axes, on any input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from GammaPlanLib.report.drawing.chart import Axis
from GammaPlanLib.report.drawing.isolines import isolines


def signed_area(line):
    return (line[:-1, 1] * line[1:, 0] - line[1:, 1] * line[:-1, 0]).sum() / 2


def test_a_ring_gives_two_loops_that_wind_against_each_other():
    radius = np.hypot(*(np.indices((60, 70)) - np.array([28.3, 33.1])[:, None, None]))
    areas = sorted(map(signed_area, isolines(-np.abs(radius - 15), -5)), key=abs)
    assert np.abs(areas) == pytest.approx([np.pi * 100, np.pi * 400], rel=0.005)
    assert areas[0] * areas[1] < 0


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 10_000))
def test_every_crossing_is_on_one_closed_line_at_the_level(seed):
    values = np.pad(np.random.default_rng(seed).random((9, 12)), 1)
    lines = isolines(values, 0.5)
    assert all((line[0] == line[-1]).all() for line in lines)
    crossings = sum(np.diff(values >= 0.5, axis=axis).sum() for axis in (0, 1))
    assert sum(len(line) - 1 for line in lines) == crossings
    assert ndimage.map_coordinates(values, np.vstack(lines).T, order=1) == pytest.approx(0.5)


@settings(derandomize=True, max_examples=100)
@given(st.floats(-500, 500), st.floats(0, 5000))
def test_an_axis_holds_its_range_with_few_ticks(low, span):
    ticks = Axis.over("", low, low + span).ticks
    assert ticks[0] <= low + 1e-5
    assert ticks[-1] >= low + span - 1e-5
    assert 2 <= len(ticks) <= 8
