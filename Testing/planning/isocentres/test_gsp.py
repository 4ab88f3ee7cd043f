from collections import Counter

import numpy as np
import pytest

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.region import Region
from GammaPlanLib.anatomy.regions import artificial_regions
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.protocol import RegionSettings
from GammaPlanLib.planning.isocentres.gsp import place_isocentres
from GammaPlanLib.support.errors import InputError
from Testing.support import ellipsoid


@pytest.fixture(scope="module")
def five_regions():
    return artificial_regions([ellipsoid("PTV", (0, 0, 0), 16, 1)], [ellipsoid("Stem", (22, 0, 0), 10, 1)], 4, 4) + (
        artificial_regions([ellipsoid("Small", (0, 40, 0), 2.1)], [], 4, 4)
    )


def positions_of(regions, **counts):
    isocentres = place_isocentres(regions, RegionSettings(isocentres=tuple(counts.items())))
    return np.array([isocentre.position_lps_mm for isocentre in isocentres])


@pytest.mark.parametrize(("kind", "depth_mm"), [("OT", 14), ("Ring", 8), ("T'", 14), ("CV", 14), ("BR", 8)])
def test_placing_starts_at_the_deepest_point_or_one_radius_deep_as_table_2_says(kind, depth_mm):
    ball = ellipsoid("PTV", (0, 0, 0), 14).solid
    (position_mm,) = positions_of([Region(kind, "PTV", None, ball)], **{kind: 1})
    assert 14 - np.linalg.norm(position_mm) == pytest.approx(depth_mm, abs=0.6)


def test_a_rod_is_packed_with_spheres_that_do_not_overlap():
    rod = VoxelShape(np.ones((17, 17, 81), bool), Grid((17, 17, 81), np.array([-4.0, -4, 0]), np.eye(3) / 2))
    positions_mm = positions_of([Region("CV", "PTV", None, rod)], CV=3)
    assert np.abs(positions_mm[:, :2]).max() <= 0.5
    assert np.diff(np.sort(positions_mm[:, 2])).min() >= 8 * 0.85


def test_isocentres_lie_in_their_regions_in_the_papers_order(five_regions):
    isocentres = place_isocentres(five_regions, RegionSettings())
    shapes = {region.name: region.shape for region in five_regions}
    assert list(Counter(i.region for i in isocentres)) == [
        "PTV OT Stem",
        "PTV Ring Stem",
        "PTV CV",
        "PTV BR",
        "Small T'",
    ]
    assert all(shapes[i.region].contains(np.array([i.position_lps_mm]))[0] for i in isocentres)
    assert len({i.position_lps_mm for i in isocentres}) == len(isocentres)
    assert isocentres == place_isocentres(five_regions, RegionSettings())


def test_the_users_numbers_are_kept_and_a_name_beats_a_kind(five_regions):
    counts = (("OT", 0), ("Ring", 18), ("CV", 1), ("BR", 9), ("PTV BR", 35), ("T'", 40))
    placed = Counter(i.region for i in place_isocentres(five_regions, RegionSettings(isocentres=counts)))
    assert placed == {"PTV Ring Stem": 18, "PTV CV": 1, "PTV BR": 35, "Small T'": 40}


@pytest.mark.parametrize(("counts", "cause"), [({"PTV Rign": 3}, "no region has that name"), ({"T'": 500}, "room for")])
def test_a_number_that_cannot_be_kept_is_refused(five_regions, counts, cause):
    with pytest.raises(InputError, match=cause):
        positions_of(five_regions, **counts)


@pytest.mark.parametrize("counts", [{}, {"T'": 2}])
def test_every_lesion_of_one_structure_gets_an_isocentre(counts):
    grid = Grid.around(np.array([[-12, -12, -12], [45, 12, 12]]), 0.75)
    mask = ellipsoid("", (0, 0, 0), 11).solid.mask_on(grid) | ellipsoid("", (40, 0, 0), 1.5).solid.mask_on(grid)
    regions = artificial_regions([Structure("Mets", VoxelShape.from_mask(mask, grid))], [], 4, 4)
    assert set(positions_of(regions, **counts)[:, 0] > 30) == {False, True}


def test_targets_that_coincide_get_different_isocentres():
    positions_mm = positions_of(artificial_regions([ellipsoid(name, (0, 0, 0), 5) for name in "AB"], [], 4, 4))
    assert len(np.unique(positions_mm, axis=0)) == len(positions_mm)
