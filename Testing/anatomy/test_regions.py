import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.regions import artificial_regions
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.support.errors import InputError
from Testing.support import ellipsoid, shared


def a_box(name, low_mm, size, voxel_mm=(1, 1, 1)):
    grid = Grid(size, np.array(low_mm) + np.array(voxel_mm) / 2, np.diag(voxel_mm).astype(float))
    return Structure(name, VoxelShape(np.ones(size, bool), grid))


def volumes_of(regions):
    return {region.name: region.shape.volume_mm3 for region in regions}


@pytest.mark.parametrize("voxel_mm", [(1, 1, 1), (0.5, 0.5, 2), (1, 0.5, 0.5)])
def test_a_box_against_a_wall_gives_slabs_of_the_set_thickness(voxel_mm):
    size = tuple(int(20 / mm) for mm in voxel_mm)
    target, wall = a_box("PTV", (0, 0, 0), size, voxel_mm), a_box("Wall", (-5, -5, -5), (8, 30, 30))
    regions = artificial_regions([target], [wall], ring_mm=5, boundary_mm=4)
    assert volumes_of(regions) == pytest.approx({"PTV OT Wall": 3 * 400, "PTV Ring Wall": 5 * 400, "PTV T'": 12 * 400})


@pytest.mark.parametrize("voxel_mm", [0.3, 0.75])
def test_a_large_target_is_cropped_even_without_an_overlap(voxel_mm):
    volumes = volumes_of(artificial_regions([ellipsoid("PTV", (0.1, 0.2, 0.3), 16, voxel_mm)], [], 4, 5))
    assert list(volumes) == ["PTV CV", "PTV BR"]
    assert (3 * volumes["PTV CV"] / (4 * np.pi)) ** (1 / 3) == pytest.approx(11, abs=0.4)


def test_cropping_starts_at_ten_cc():
    kinds = [[r.kind for r in artificial_regions([a_box("T", (0, 0, 0), (20, 20, n))], [], 4, 4)] for n in (24, 26)]
    assert kinds == [["T'"], ["CV", "BR"]]


balls = st.tuples(st.tuples(*[st.floats(-10, 10)] * 3), st.floats(2, 15), st.sampled_from([0.75, 1.0, 1.5]))


@settings(max_examples=20)
@given(st.lists(balls, min_size=1, max_size=2), st.lists(balls, max_size=3), st.floats(0, 6), st.floats(0, 6))
def test_regions_partition_each_target(target_balls, organ_balls, ring_mm, boundary_mm):
    targets = [ellipsoid(f"T{n}", *ball) for n, ball in enumerate(target_balls)]
    organs = [ellipsoid(f"O{n}", *ball) for n, ball in enumerate(organ_balls)]
    regions = artificial_regions(targets, organs, ring_mm, boundary_mm)
    assert len(volumes_of(regions)) == len(regions)
    points_mm = np.random.default_rng(0).uniform(-25, 25, (20_000, 3))
    for target in targets:
        own = [region for region in regions if region.target == target.name]
        assert (sum(region.shape.contains(points_mm) for region in own) == target.solid.contains(points_mm)).all()
        assert sum(volumes_of(own).values()) == pytest.approx(target.solid.volume_mm3)


def test_the_earlier_organ_has_the_overlap_and_the_nearer_one_the_ring():
    target = a_box("T", (0, 0, 0), (10, 10, 10))
    walls = [a_box(name, (x, 0, 0), (width, 10, 10)) for name, x, width in (("A", 0, 2), ("B", 0, 1), ("C", 8, 2))]
    assert volumes_of(artificial_regions([target], walls, 5, 4)) == pytest.approx(
        {"T OT A": 200, "T OT C": 200, "T Ring A": 300, "T Ring C": 300}
    )


def test_names_that_would_clash_are_refused():
    targets = [ellipsoid("A", (0, 0, 0), 3), ellipsoid("A OT B", (20, 0, 0), 3)]
    with pytest.raises(InputError, match="Rename"):
        artificial_regions(targets, [ellipsoid("B T'", (0, 0, 0), 2)], 4, 4)


def test_the_overlap_of_a_public_case_is_its_published_share():
    found = read_structures(shared("data/paper-cases/case1/structures.seg.nrrd"))
    regions = artificial_regions([found.find("PTV")], [found.find("Brainstem")], 4, 4)
    assert 100 * regions[0].shape.volume_mm3 / found.find("PTV").solid.volume_mm3 == pytest.approx(10.2, abs=0.06)


def test_contoured_regions_keep_the_targets_volume():
    target = read_structures(shared("data/vs-cohort/vs002/RTSS.dcm")).find("TV")
    regions = artificial_regions([target], [], 4, 4)
    assert sum(volumes_of(regions).values()) == pytest.approx(target.solid.volume_mm3, rel=0.02)
