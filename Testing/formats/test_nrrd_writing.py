import nrrd
import numpy as np
import pytest
import SimpleITK

from GammaPlanLib.anatomy.contours.assembly import Roi, structures_from_contours
from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.formats.images.nrrd_writer import write_dose_nrrd, write_segmentation
from GammaPlanLib.formats.inputs import read_dose, read_structures
from GammaPlanLib.support.about import DISCLAIMER
from Testing.formats.clinic import ORGAN, TARGET, Ellipsoid, assert_is, centres_mm, dose_gy, grid_about

GRID = grid_about(TARGET.centre_mm, 22, [(0, 0, -0.6), (0.4, 0.3, 0), (-0.3, 0.4, 0)])


def test_three_readers_find_the_dose_where_it_was(tmp_path):
    path, index = tmp_path / "dose.nrrd", (3, 5, 8)
    write_dose_nrrd(path, Volume(dose_gy(centres_mm(GRID)), GRID), {"Plan": "one\nsizes: 1 1 1"})
    point_mm = GRID.positions_mm(index)
    values, header = nrrd.read(str(path))
    assert values[index] == pytest.approx(dose_gy(header["space origin"] + index @ header["space directions"]))
    assert header["Disclaimer"] == DISCLAIMER
    image = SimpleITK.ReadImage(str(path))
    assert image[image.TransformPhysicalPointToIndex(point_mm.tolist())] == pytest.approx(dose_gy(point_mm))
    assert image.GetMetaData("Plan") == "one\nsizes: 1 1 1"
    assert read_dose(path)[0].at(point_mm[None]) == pytest.approx(dose_gy(point_mm))
    assert [file.name for file in tmp_path.iterdir()] == ["dose.nrrd"]


def test_overlapping_segments_come_back_voxel_for_voxel(tmp_path):
    masks = {"脑干: a\\n": TARGET.mask(GRID), "GTV": Ellipsoid((22, -33, 43), (4, 4, 5), 1).mask(GRID)}
    structures = [Structure(name, VoxelShape.from_mask(mask, GRID), colour=(1, 0.5, 0)) for name, mask in masks.items()]
    write_segmentation(tmp_path / "s.seg.nrrd", [*structures, Structure("Empty", None)])
    found = read_structures(tmp_path / "s.seg.nrrd")
    for name, mask in masks.items():
        assert np.array_equal(found.find(name).shape.mask_on(GRID), mask)
        assert found.find(name).colour == (1, 0.5, 0)
    assert found.find("Empty").shape is None
    assert SimpleITK.ReadImage(str(tmp_path / "s.seg.nrrd")).GetNumberOfComponentsPerPixel() == 2


def test_contours_are_written_as_voxels(tmp_path):
    rois = [Roi("Target", 1, TARGET.loops()), Roi("Organ", 2, ORGAN.loops())]
    write_segmentation(tmp_path / "s.seg.nrrd", structures_from_contours(rois))
    found = read_structures(tmp_path / "s.seg.nrrd")
    assert_is(found.find("Target"), TARGET, rel=0.02)
    assert_is(found.find("Organ"), ORGAN, rel=0.02)
