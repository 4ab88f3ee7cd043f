import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from GammaPlanLib import api

GRID = api.Grid((4, 5, 6), np.zeros(3), np.eye(3))
BLOCK = np.ones(GRID.shape, bool)


@pytest.mark.parametrize("seed", range(4))
def test_an_image_of_any_direction_has_its_voxels_where_simpleitk_says(seed):
    random = np.random.default_rng(seed)
    image = sitk.GetImageFromArray((random.random((4, 5, 6)) < 0.4).astype(np.uint8) * 255)
    image.SetOrigin(random.uniform(-50, 50, 3))
    image.SetSpacing((0.5, 0.8, 2.0))
    image.SetDirection((Rotation.from_rotvec(random.normal(size=3)).as_matrix() * (-1) ** seed).ravel())
    found = api.structures_from_masks({"Spot": image}, image=image)
    indices = list(np.ndindex(image.GetSize()))
    points_mm = np.array([image.TransformIndexToPhysicalPoint(index) for index in indices])
    values = np.array([image[index] for index in indices])
    assert found.find("Spot").solid.contains(points_mm).tolist() == (values > 0).tolist()
    assert found.find("Spot").volume_cc == pytest.approx(np.count_nonzero(values) * 0.8 / 1000)
    assert found.image.at(points_mm) == pytest.approx(values, abs=1e-3)


def test_an_array_lies_on_its_grid_and_is_copied():
    mask = np.zeros(GRID.shape)
    mask[1, 2, 3:5] = 1
    grid = api.Grid([4, 5, 6], (10, 20, 30), [[0, 0, 3], [0, -1, 0], [2, 0, 0]])
    spot, empty = api.structures_from_masks({"Spot": mask, "Empty": mask * 0}, grid).structures
    mask[:] = 0
    assert spot.solid.bounds_mm.tolist() == [[15, 17.5, 31.5], [19, 18.5, 34.5]]
    assert (spot.volume_cc, empty.volume_cc) == pytest.approx((0.012, 0))


@pytest.mark.parametrize(
    ("mask", "grid", "words"),
    [
        (BLOCK, None, "where its voxels lie"),
        (BLOCK.T, GRID, "order of the axes"),
        (BLOCK[0], GRID, "no 3D array"),
        ("mask.nrrd", GRID, "read_structures"),
        (BLOCK * np.arange(6), GRID, "Pick one label"),
        (BLOCK * 0.2, GRID, "threshold"),
        (BLOCK * np.nan, GRID, "nan"),
        (BLOCK, api.Grid(GRID.shape, np.zeros(3), np.ones(3)), "3 x 3"),
        (BLOCK, api.Grid(GRID.shape, np.zeros(3), np.eye(3) / 1000), "millimetres"),
        (BLOCK, api.Grid(GRID.shape, np.zeros(3), np.ones((3, 3))), "no scanner"),
        (sitk.Image(4, 4, sitk.sitkUInt8), None, "no 3D image"),
    ],
)
def test_what_is_no_mask_or_has_no_place_is_refused(mask, grid, words):
    with pytest.raises(api.InputError, match=words):
        api.structures_from_masks({"Spot": mask}, grid)
