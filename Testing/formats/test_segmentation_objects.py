"""DICOM segmentations, as highdicom writes them."""

import numpy as np
import pydicom
import pytest
from pydicom import uid

from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.support.errors import InputError
from Testing.formats.clinic import (
    AXIAL,
    SERIES,
    TARGET,
    Ellipsoid,
    centres_mm,
    instance,
    pixel_tags,
    plane_grid,
    rtstruct,
    save,
    save_series,
)

highdicom = pytest.importorskip("highdicom")
pytestmark = pytest.mark.filterwarnings("ignore")
CORE = Ellipsoid((22, -33, 43), (4, 4, 5), 1)
SPACING_MM = (1.0, 0.8)  # with the size below, frames do not end on a byte
TILT = np.radians(20)


def images(offsets_mm=range(-10, 11, 2), orientation=AXIAL, direction=None, thickness_mm=2, **tags):
    """The slices, and the centres of their pixels."""
    direction = np.cross(orientation[:3], orientation[3:]) if direction is None else np.array(direction)
    grids = [plane_grid(orientation, SPACING_MM, TARGET.centre_mm + mm * direction, 23) for mm in offsets_mm]
    required = dict.fromkeys(("PatientBirthDate", "PatientSex", "StudyID", "StudyDate", "StudyTime", "AccessionNumber"))
    slices = []
    for grid in grids:
        own = pixel_tags(np.zeros(grid.shape, "<u2"), orientation, SPACING_MM, grid.origin_mm)
        own |= required | {"SeriesInstanceUID": SERIES, "SliceThickness": thickness_mm} | tags
        slices.append(instance(uid.MRImageStorage, "MR", **own))
        slices[-1].file_meta = pydicom.dataset.FileMetaDataset()
        slices[-1].file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    return slices, np.vstack([centres_mm(grid) for grid in grids])


def write(path, slices, voxels, names, kind="BINARY", **options):
    tissue = pydicom.sr.coding.Code("85756007", "SCT", "Tissue")
    red = highdicom.color.CIELabColor(54.29, 80.81, 69.89)
    segments = [
        highdicom.seg.SegmentDescription(number, name, tissue, tissue, "MANUAL", display_color=red)
        for number, name in enumerate(names, 1)
    ]
    made_by = dict.fromkeys(
        ("manufacturer", "manufacturer_model_name", "software_versions", "device_serial_number"), "T"
    )
    identity = (uid.generate_uid(), 2, uid.generate_uid(), 1)
    path.parent.mkdir(exist_ok=True)
    highdicom.seg.Segmentation(slices, voxels, kind, segments, *identity, **made_by, **options).save_as(path)
    return path


def assert_holds(structure, mask, points_mm, thickness_mm=2):
    assert np.array_equal(structure.shape.contains(points_mm), mask)
    volume_mm3 = (mask.sum(axis=(1, 2)) * thickness_mm).sum() * np.prod(SPACING_MM)
    assert structure.shape.volume_mm3 == pytest.approx(volume_mm3, rel=1e-3)


@pytest.mark.parametrize("orientation", [AXIAL, (0, 1, 0, 0, 0, -1), (1, 0, 0, 0, np.cos(TILT), np.sin(TILT))])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("BINARY", {}),
        ("BINARY", {"omit_empty_frames": False, "transfer_syntax_uid": uid.ImplicitVRLittleEndian}),
        ("FRACTIONAL", {"transfer_syntax_uid": uid.RLELossless}),
    ],
)
def test_segments_that_overlap_and_an_empty_one(tmp_path, orientation, kind, options):
    slices, points_mm = images(orientation=orientation)
    masks = np.stack([TARGET.holds(points_mm), CORE.holds(points_mm), points_mm[..., 0] > 999], axis=-1)
    found = read_structures(write(tmp_path / "SEG", slices, masks, ["PTV", "GTV", "None"], kind, **options))
    assert_holds(found.find("PTV"), masks[..., 0], points_mm)
    assert_holds(found.find("GTV"), masks[..., 1], points_mm)
    assert found.find("None").volume_cc == 0
    assert found.find("GTV").colour == pytest.approx((1, 0, 0), abs=0.02)
    assert found.warnings + found.find("PTV").warnings == ()


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.JPEGLSLossless])
def test_a_label_map_has_no_structure_for_its_background(tmp_path, syntax):
    slices, points_mm = images()
    labels = np.where(CORE.holds(points_mm), 2, TARGET.holds(points_mm)).astype("u1")
    path = write(tmp_path / "SEG", slices, labels, ["Rim", "Core"], "LABELMAP", transfer_syntax_uid=syntax)
    rim, core = read_structures(path).structures
    assert_holds(rim, labels == 1, points_mm)
    assert_holds(core, labels == 2, points_mm)


def test_fractions_count_from_one_half(tmp_path):
    slices, points_mm = images()
    fractions = np.where(CORE.holds(points_mm), 0.6, 0.4 * TARGET.holds(points_mm))
    path = write(tmp_path / "SEG", slices, fractions, ["GTV"], "FRACTIONAL", max_fractional_value=100)
    (found,) = read_structures(path).structures
    assert_holds(found, fractions > 0.5, points_mm)
    assert "one half" in found.warnings[0]


def test_a_named_label_0_is_told_to_be_background(tmp_path):
    slices, points_mm = images()
    path = write(tmp_path / "SEG", slices, TARGET.holds(points_mm).astype("u1"), ["GTV"], "LABELMAP")
    assert read_structures(path).warnings == ()
    (warning,) = read_structures(save(path, path.read_bytes().replace(b"Background", b"Brain stem"))).warnings
    assert "'Brain stem' has the label 0" in warning


def test_one_low_fraction_is_a_mask_and_several_are_a_flaw(tmp_path):
    slices, points_mm = images()
    core, target = CORE.holds(points_mm), TARGET.holds(points_mm)
    fractions = np.stack([core / 255, 0.2 * core + 0.1 * target], axis=-1)
    mask, faint = read_structures(write(tmp_path / "SEG", slices, fractions, ["A", "B"], "FRACTIONAL")).structures
    assert_holds(mask, core, points_mm)
    assert "read as a mask" in mask.warnings[0]
    assert "under one half" in faint.flaw


@pytest.mark.parametrize("drawn", [[1, 3, 5, 7], [2, 5, 8]])
def test_lesions_of_one_slice_at_even_steps_lie_on_the_images_planes(tmp_path, drawn):
    slices, points_mm = images()
    mask = np.zeros(points_mm.shape[:3], bool)
    mask[drawn, 3:9, 5:20] = True
    save_series(tmp_path, slices)
    write(tmp_path / "SEG", slices, mask, ["Mets"])
    assert_holds(read_structures(tmp_path).find("Mets"), mask, points_mm)


@pytest.mark.parametrize("with_images", [False, True])
@pytest.mark.parametrize("drawn", [[4], [2, 8], [2, 3, 7], [1, 2, 4, 5, 6]])
def test_frames_that_were_left_out_stay_empty(tmp_path, drawn, with_images):
    slices, points_mm = images()
    mask = np.zeros(points_mm.shape[:3], bool)
    mask[drawn, 3:9, 5:20] = True
    save_series(tmp_path, slices * with_images)
    write(tmp_path / "SEG", slices, mask, ["Mets"])
    found = read_structures(tmp_path)
    assert_holds(found.find("Mets"), mask, points_mm)
    assert (found.image is not None, found.warnings, found.dicom["ImageSeriesUID"]) == (with_images, (), SERIES)


@pytest.mark.parametrize("with_images", [False, True])
@pytest.mark.parametrize(
    ("options", "thickness_mm"),
    [
        ({"thickness_mm": 1}, 2),
        ({"thickness_mm": 3}, 2),
        ({"orientation": (1, 0, 0, 0, np.cos(TILT), np.sin(TILT)), "direction": (0, 0, 1)}, 2 * np.cos(TILT)),
        ({"offsets_mm": [-8, -7, -6, -5, -4, -2, 0, 2, 4, 6, 8], "thickness_mm": 1}, [1] * 4 + [1.5] + [2] * 6),
    ],
    ids=["thin slices", "thick slices", "tilted gantry", "uneven"],
)
def test_a_frame_reaches_halfway_to_the_next_slice(tmp_path, options, thickness_mm, with_images):
    slices, points_mm = images(**options)
    mask = TARGET.holds(points_mm)
    save_series(tmp_path, slices * with_images)
    write(tmp_path / "SEG", slices, mask, ["GTV"])
    assert_holds(read_structures(tmp_path).find("GTV"), mask, points_mm, np.array(thickness_mm))


def test_a_file_for_each_organ_is_read_together_but_not_across_patients(tmp_path):
    slices, points_mm = images()
    write(tmp_path / "a/SEG", slices, TARGET.holds(points_mm), ["PTV"])
    write(tmp_path / "b/SEG", slices, CORE.holds(points_mm), ["GTV"])
    assert [(one.name, one.number) for one in read_structures(tmp_path).structures] == [("PTV", 1), ("GTV", 2)]
    write(tmp_path / "c/SEG", images(PatientID="P2")[0], CORE.holds(points_mm), ["GTV"])
    with pytest.raises(InputError, match="several patients"):
        read_structures(tmp_path)
    save(tmp_path / "RS", rtstruct({"Eye": CORE.loops(), "ptv": TARGET.loops()}))
    assert ["drawn again in 'a/SEG'" in one.flaw for one in read_structures(tmp_path).structures] == [False, True]
    assert "'a/SEG'; 'b/SEG'; 'c/SEG' beside it" in read_structures(tmp_path).warnings[0]


def test_a_cut_file_is_refused(tmp_path):
    slices, points_mm = images()
    content = write(tmp_path / "SEG", slices, TARGET.holds(points_mm), ["PTV"]).read_bytes()
    for length in range(400, len(content), 397):
        with pytest.raises(InputError, match="SEG"):
            read_structures(save(tmp_path / "SEG", content[:length]))
