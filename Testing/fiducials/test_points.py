"""The frame of a patient in a mask, from points."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from GammaPlanLib import api
from Testing.cli.cases import gammaplan
from Testing.fiducials.drawn_boxes import Scan
from Testing.support import ROOT

LPS_MM = np.array([(5.0, -105, 20), (-30, -15, -5), (40, -15, -5), (5, 5, 45)])
LEKSELL_MM = LPS_MM * (1, -1, -1) + (95, 80, 130)


def triples(reach):
    return st.tuples(*[st.floats(-reach, reach)] * 3)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(triples(25), triples(300), st.sampled_from([3, 4]))
def test_exact_points_give_their_frame(tilt_deg, centre_mm, count):
    scan = Scan(tilt_deg=tilt_deg, centre_mm=centre_mm)
    leksell_mm = LPS_MM @ scan.image_to_leksell[:3, :3].T + scan.image_to_leksell[:3, 3]
    fit = api.frame_from_points(LPS_MM[:count], leksell_mm[:count])
    assert scan.error_mm(fit.image_to_leksell) < 1e-5
    assert any("mirrored" in warning for warning in fit.warnings) == (count == 3)


@pytest.mark.parametrize(
    ("lps_mm", "leksell_mm", "cause"),
    [
        (LPS_MM[:2], LEKSELL_MM[:2], "3 or more"),
        (LPS_MM, LEKSELL_MM[:3], "each in both"),
        (LPS_MM * (1, 0, 0), LEKSELL_MM * (1, 0, 0), "one line"),
        (LPS_MM * (-1, -1, 1), LEKSELL_MM, "RAS"),
        (LPS_MM * (-1, 1, 1), LEKSELL_MM, "No rigid frame"),
        (LPS_MM * (1, 1, np.nan), LEKSELL_MM, "three numbers"),
    ],
)
def test_points_that_fix_no_frame_are_refused(lps_mm, leksell_mm, cause):
    with pytest.raises(api.InputError, match=cause):
        api.frame_from_points(lps_mm, leksell_mm)


def manuals_points():
    return re.search(r"name,x_lps_mm.*?(?=```)", (ROOT / "docs/frame.md").read_text(encoding="utf-8"), re.DOTALL)[0]


def test_the_manuals_points_give_the_frame_of_its_worked_example(tmp_path):
    table = manuals_points()
    (tmp_path / "points.csv").write_text(table)
    run = gammaplan("frame", "--points", tmp_path / "points.csv", "--out", tmp_path / "frame.tfm")
    assert (run.status, run.err) == (0, "")
    assert "worst 0.00 mm" in run.out
    expected = [[1, 0, 0, 95], [0, -1, 0, 80], [0, 0, -1, 130], [0, 0, 0, 1]]
    assert np.allclose(api.read_frame_transform(tmp_path / "frame.tfm"), expected)

    (tmp_path / "points.csv").write_text(table.replace("185.0", ""))
    run = gammaplan("frame", "--points", tmp_path / "points.csv", "--out", tmp_path / "frame.tfm")
    assert run.status == 2
    assert "Line 2" in run.err
