"""The frame from drawn boxes and from a real MR: within 0.3 mm, or refused with the cause."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import SimpleITK as sitk

from GammaPlanLib import api
from Testing.benchmarks.frame import REAL_MR_FRAME
from Testing.cli.cases import gammaplan
from Testing.fiducials.drawn_boxes import SIDE_RODS, Scan
from Testing.fiducials.test_points import manuals_points
from Testing.support import shared

SMALL = Scan(pixel_mm=1.2, slice_mm=3, half_width_mm=112, z_range_mm=(-36, 36), tilt_deg=(2, -1, 3))
FOUND = {
    "a noisy MR, tilted, with bubbles and a ghost": replace(
        SMALL, tilt_deg=(10, -7, 8), noise=0.1, bubbles=3, ghost_mm=6, half_width_mm=125
    ),
    "a CT off centre, with a third plate and bright spots": replace(
        SMALL, ct=True, pixel_mm=0.9, centre_mm=(9, 12, -14), half_width_mm=120, third_plate=True, spots=100
    ),
    "a CT whose plates are dense": replace(SMALL, ct=True, pixel_mm=0.9, plate_hu=350),
    "coronal": replace(SMALL, plane="coronal", slice_mm=1.5),
    "sagittal": replace(SMALL, plane="sagittal", slice_mm=1.5),
}
REFUSED = {
    "No Leksell box|none does": replace(SMALL, rods=()),
    "both side plates": replace(SMALL, ct=True, rods=SIDE_RODS[:5]),
    "Too few rods": replace(SMALL, z_range_mm=(-9, 9)),
    "too thick": replace(SMALL, ct=True, plane="coronal", tilt_deg=(0, 0, 0), slice_mm=2.5),
    "poorly|left diagonal": replace(SMALL, rods=[*SIDE_RODS[:5], ((198, 40, 40), (198, 160, 160))]),
}


@cache
def small_image():
    return SMALL.image()


@pytest.mark.parametrize("name", FOUND)
def test_a_drawn_box_is_found(name):
    assert FOUND[name].error_mm(api.find_frame(FOUND[name].image()).image_to_leksell) < 0.3


def test_a_ghost_that_runs_into_the_rods_does_not_move_the_frame():
    """Left in, this one moves the diagonals, and with them Z by 0.4 mm."""
    scan = replace(SMALL, pixel_mm=1.0, ghost_mm=3)
    assert scan.error_mm(api.find_frame(scan.image()).image_to_leksell) < 0.15


@pytest.mark.parametrize("cause", REFUSED)
def test_what_fixes_no_frame_is_refused(cause):
    with pytest.raises(api.InputError, match=cause):
        api.find_frame(REFUSED[cause].image())


@pytest.mark.parametrize(
    ("scale", "cause"),
    [((1, 1, -1), "wrong way"), ((1, 1, 1.04), "along Z"), ((1.015, 1.015, 1), "poorly")],
)
def test_an_image_with_wrong_geometry_is_refused(scale, cause):
    image = small_image()
    grid = api.Grid(image.grid.shape, image.grid.origin_mm * scale, image.grid.axes_mm * scale)
    with pytest.raises(api.InputError, match=cause):
        api.find_frame(api.Volume(image.values, grid))


def write_image(path, image):
    written = sitk.GetImageFromArray(image.values)
    written.SetSpacing(image.grid.spacing_mm[::-1].tolist())
    written.SetOrigin(image.grid.origin_mm.tolist())
    sitk.WriteImage(written, path)


def test_the_command_writes_a_transform_that_itk_reads_and_a_page(tmp_path):
    write_image(tmp_path / "mr.nii", small_image())
    run = gammaplan("frame", tmp_path / "mr.nii", "--out", tmp_path / "frame.tfm")
    assert (run.status, run.err) == (0, "")
    assert "mean 0.0" in run.out
    assert "mirrored" in run.out
    assert SMALL.error_mm(api.read_frame_transform(tmp_path / "frame.tfm")) < 0.1
    assert sitk.ReadTransform(tmp_path / "frame.tfm").TransformPoint((0, 0, 0)) == pytest.approx(
        SMALL.centre_mm, abs=0.1
    )
    assert (tmp_path / "frame.html").read_text(encoding="utf-8").count("<image") == 5

    (tmp_path / "points.csv").write_text(manuals_points())
    assert gammaplan("frame", "--points", tmp_path / "points.csv", "--out", tmp_path / "frame.tfm").status == 0
    assert not (tmp_path / "frame.html").exists()


def test_a_refusal_writes_nothing_and_two_images_are_not_chosen_from(tmp_path):
    blank = api.Volume(np.zeros((8, 8, 8), np.int16), replace(small_image().grid, shape=(8, 8, 8)))
    for name, cause in (("one.nrrd", "No Leksell box"), ("two.nrrd", "holds 2 images")):
        write_image(tmp_path / name, blank)
        run = gammaplan("frame", tmp_path, "--out", tmp_path / "out" / "frame.tfm")
        assert run.status == 2
        assert cause in run.err
    assert not (tmp_path / "out").exists()


def test_the_real_mr_agrees_with_a_plain_fit_by_another_program():
    image, _ = api.read_image(shared("data/real-mr/image/1-060.dcm"))
    fit = api.find_frame(image)
    tumour_mm = np.array([22.0, -8.0, -46.0, 1.0])
    assert np.linalg.norm((np.array(fit.image_to_leksell)[:3] - REAL_MR_FRAME) @ tumour_mm) < 0.1
    assert fit.mean_mm == pytest.approx(0.33, abs=0.03)
