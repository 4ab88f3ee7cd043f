import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.support.errors import InputError
from Testing.support import ellipsoid


@st.composite
def shapes(draw):
    """Random voxels on axes that are permuted, flipped, uneven and sometimes tilted."""
    random = np.random.default_rng(draw(st.integers(0, 10_000)))
    axes_mm = np.diag(random.uniform(0.4, 3, 3) * random.choice([-1, 1], 3))[random.permutation(3)]
    if draw(st.booleans()):
        axes_mm = Rotation.from_rotvec(random.normal(size=3)).apply(axes_mm)
    mask = random.random((5, 7, 6)) < 0.4
    return VoxelShape.from_mask(mask, Grid(mask.shape, random.uniform(-90, 90, 3), axes_mm))


@settings(max_examples=40)
@given(shapes(), st.sampled_from([20, 300, 100_000]))
def test_samples_lie_inside_and_add_up_to_the_volume(shape, limit):
    samples = shape.samples(limit)
    assert samples.mm3.sum() == pytest.approx(shape.volume_mm3)
    assert shape.contains(samples.points_mm).all()
    assert (samples.points_mm >= shape.bounds_mm[0]).all()
    assert (samples.points_mm <= shape.bounds_mm[1]).all()


@settings(max_examples=30)
@given(shapes())
def test_the_quick_mask_is_the_point_by_point_one(shape):
    grid = Grid.around(shape.bounds_mm, 0.83, 2.0)
    assert np.array_equal(shape.mask_on(grid), Shape.mask_on(shape, grid))


def test_merged_samples_keep_the_centre_of_mass():
    samples = ellipsoid("Ball", (12, -7, 30), (20, 15, 10)).shape.samples(3000)
    assert len(samples.mm3) < 4500
    assert np.average(samples.points_mm, axis=0, weights=samples.mm3) == pytest.approx((12, -7, 30), abs=0.1)


@pytest.mark.parametrize("typed", ["hypophyse ä", "Hypophyse\u00a0ä ", "Hypophyse a\u0308"])
def test_a_name_that_looks_the_same_is_found(typed):
    assert StructureSet((Structure("Hypophyse ä", None), Structure("Pons", None))).find(typed).name == "Hypophyse ä"


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'Brainstem'"):
        StructureSet((Structure("Brainstem", None),)).find("Brainstme")
