import numpy as np
import pytest

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.outline import outline_from_image
from GammaPlanLib.formats.dicom.selection import dicom_files
from GammaPlanLib.formats.dicom.series import series_among
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.support.errors import InputError
from Testing.formats.clinic import HEAD, Ellipsoid, centres_mm, grid_about
from Testing.support import shared

AXES_MM = {"axial": [(0, 0, 2), (0, 2, 0), (1.5, 0, 0)], "sagittal": [(-2, 0, 0), (0, 0, -2), (0, 1.5, 0)]}


def layer(points_mm, depth_mm):
    return Ellipsoid(HEAD.centre_mm, np.subtract(HEAD.radii_mm, depth_mm), 1).holds(points_mm)


def assert_is_the_head(outline, points_mm, grid):
    mask = outline.mask_on(grid)
    assert mask[layer(points_mm, 2)].all()
    on_couch = np.linalg.norm(points_mm - np.add(HEAD.centre_mm, (0, HEAD.radii_mm[1], 0)), axis=-1) < 25
    assert not mask[~layer(points_mm, -4) & ~on_couch].any()
    assert not mask[~layer(points_mm, -12)].any()  # a little of a solid couch stays where the head lies on it
    assert outline.volume_mm3 / 1000 == pytest.approx(HEAD.volume_cc, rel=0.03)


@pytest.mark.parametrize("axes", AXES_MM)
def test_ct_loses_couch_mask_and_frame_and_keeps_its_sinus(axes):
    grid = grid_about(HEAD.centre_mm, 200, AXES_MM[axes])
    points_mm = centres_mm(grid)
    x, y, z = np.moveaxis(points_mm - HEAD.centre_mm, -1, 0)
    values = np.random.default_rng(0).normal(-1000, 15, grid.shape)
    values[(y > 69) & (y < 89)] = 200  # a solid couch top that touches the head
    values[layer(points_mm, -7) & ~layer(points_mm, -4.5)] = 100  # the mask
    values[(np.hypot(y, z) < 2.5) & (np.abs(x) < 80)] = 3000  # two pins
    values[(np.abs(np.abs(x) - 82) < 8) & (np.abs(y) < 8) & (z < 10)] = 2000  # and their posts
    values[layer(points_mm, 0)] = 30
    values[(np.hypot(x, y + 20) < 8) & (z < 0) & layer(points_mm, 6)] = -1000
    assert_is_the_head(outline_from_image(Volume(values, grid)), points_mm, grid)


@pytest.mark.parametrize(("scalp", "brain"), [(900, 400), (350, 700)], ids=["T1", "T2"])
def test_mr_keeps_the_scalp_beyond_dark_bone_and_loses_the_fiducials(scalp, brain):
    grid = grid_about(HEAD.centre_mm, 180, AXES_MM["sagittal"])
    points_mm = centres_mm(grid)
    x, y, _ = np.moveaxis(points_mm - HEAD.centre_mm, -1, 0)
    signal = np.select([layer(points_mm, 12), layer(points_mm, 5), layer(points_mm, 0)], [brain, 10, scalp])
    signal[np.hypot(np.abs(x) - 80, y) < 2.5] = 2000
    noise = np.random.default_rng(0).normal(0, 30, (2, *grid.shape))
    values = np.hypot(signal * (1 + x / 300) + noise[0], noise[1])
    assert_is_the_head(outline_from_image(Volume(values, grid)), points_mm, grid)


@pytest.mark.parametrize("value", [-1000, 0, 40])
def test_an_image_with_no_head_is_refused(value):
    with pytest.raises(InputError, match="No head"):
        outline_from_image(Volume(np.full((20, 20, 20), value, np.int16), Grid((20, 20, 20), np.zeros(3), np.eye(3))))


def test_a_real_head_shape_comes_back_from_an_image_of_it():
    skin = read_structures(shared("data/spl-brain-atlas/skin.nrrd")).structures[0].shape
    grid = Grid.around(skin.bounds_mm, 2.0, 10)
    outline = outline_from_image(Volume(skin.mask_on(grid) * np.int16(500), grid))
    assert outline.volume_mm3 == pytest.approx(skin.volume_mm3, rel=0.02)


def test_a_planning_ct_loses_its_couch_and_head_rest():
    files, _ = dicom_files(sorted(shared("data/head-ct").glob("*.dcm")))
    image, warnings = series_among(files)[0].image()
    assert warnings == ()
    assert (image.values.min(), image.values.max()) == (-1024, 3844)
    mask = outline_from_image(image).mask_on(image.grid)
    y_mm, z_mm = np.arange(511) - 511, np.arange(90) * 3 - 267
    head, couch = z_mm > -130, y_mm > -156
    assert (image.values[head][:, couch] > 0).sum() > 10_000
    assert not mask[head][:, couch].any()
    assert 3000 < mask[z_mm > -180].sum() * 3 / 1000 < 4500
    assert mask[-1].any()
    assert (mask & (image.values < -900)).sum() > 1000  # the airways
