import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.margins import grown
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.support.errors import InputError
from Testing.formats.clinic import (
    HEAD,
    ORGAN,
    SPACES,
    TARGET,
    Ellipsoid,
    assert_is,
    centres_mm,
    centroid_mm,
    grid_about,
    hounsfield,
    save,
    save_nifti,
    save_nrrd,
    segment_fields,
)

GRID = grid_about(TARGET.centre_mm, 22, np.diag([0.5, 0.4, 0.6]))
MASK = TARGET.mask(GRID)
CORE = Ellipsoid((22, -33, 43), (4, 4, 5), 1)
LAYERS = np.stack([MASK, CORE.mask(GRID)])
QFORM_CODE, SFORM_CODE, SROW_X = 252, 254, 280


def only(path):
    (structure,) = read_structures(path).structures
    return structure


@pytest.mark.parametrize(
    "fields",
    [
        segment_fields(("PTV", 0, 1), ("GTV", 1, 1)),
        segment_fields(("PTV",), ("GTV",)),
        dict(reversed(segment_fields(("GTV", 1, 1), ("PTV", 0, 1)).items())),
        segment_fields(("PTV", 0, 1), ("GTV", 1, 1))
        | {"Segment0_Extent": "0 1 0 1 0 1", "Segmentation_ReferenceImageExtentOffset": "-40 -7 12"},
    ],
    ids=["layers", "old header", "reordered", "stale extent and negative offset"],
)
def test_a_segment_is_a_layer_and_a_label(tmp_path, fields):
    found = read_structures(save_nrrd(tmp_path / "Müller 脑/case 1/s.seg.nrrd", LAYERS, GRID, **fields))
    assert_is(found.find("PTV"), TARGET)
    assert_is(found.find("GTV"), CORE)


def test_labels_of_one_layer_and_segments_with_no_voxels(tmp_path):
    fields = segment_fields(("Rim", 0, 1), ("Core", 0, 7), ("Unused", 0, 2), ("Lost", 3, 1))
    found = read_structures(save_nrrd(tmp_path / "s.nrrd", np.where(LAYERS[1], 7, MASK).astype("i2"), GRID, **fields))
    assert_is(found.find("Core"), CORE)
    for name in ("Unused", "Lost"):
        with pytest.raises(InputError, match=name):
            _ = found.find(name).solid


def test_the_one_voxel_file_of_an_empty_segmentation(tmp_path):
    grid = Grid((1, 1, 1), np.zeros(3), np.eye(3))
    path = save_nrrd(tmp_path / "s.seg.nrrd", np.zeros((1, 1, 1), "u1"), grid, **segment_fields(("PTV", 0, 1)))
    assert (only(path).name, only(path).volume_cc) == ("PTV", 0)


def test_a_margin_grows_past_the_edge_of_a_cropped_file(tmp_path):
    grid = grid_about(TARGET.centre_mm, 22, np.diag([0.4, 0.4, 3]))
    whole = only(save_nrrd(tmp_path / "whole.nrrd", TARGET.mask(grid), grid)).shape
    cropped = only(save_nrrd(tmp_path / "cropped.nrrd", whole.mask, whole.grid)).shape
    assert cropped.bounds_mm == pytest.approx(whole.bounds_mm)
    assert grown(cropped, 6).bounds_mm == pytest.approx(whole.bounds_mm + np.array([[-6], [6]]), abs=1)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    order=st.permutations(range(3)),
    signs=st.tuples(*[st.sampled_from([1, -1])] * 3),
    steps_mm=st.one_of(st.just((0.4, 0.4, 3.0)), st.tuples(*[st.floats(0.5, 1.5)] * 3)),
    angles=st.one_of(st.just((0, 0, 0)), st.tuples(*[st.floats(-45, 45)] * 3)),
    kind=st.sampled_from(["sform", "qform", *SPACES]),
)
def test_any_flip_order_spacing_and_format_give_the_same_anatomy(
    tmp_path_factory, order, signs, steps_mm, angles, kind
):
    axes_mm = Rotation.from_euler("xyz", angles, degrees=True).apply(np.diag(np.multiply(steps_mm, signs))[list(order)])
    grid, folder = grid_about(TARGET.centre_mm, 22, axes_mm), tmp_path_factory.mktemp("mask")
    mask = TARGET.mask(grid)
    if kind in SPACES:
        path = save_nrrd(folder / "m.nrrd", mask, grid, kind)
    else:
        path = save_nifti(folder / "m.nii.gz", mask, grid, [(SFORM_CODE, "h", 0)] if kind == "qform" else [])
    found = read_structures(path)
    assert_is(found.find("m"), TARGET, rel=0.05, within_mm=0.4)
    assert np.array_equal(found.find("m").shape.mask_on(grid), mask)
    assert found.warnings == ()


@pytest.mark.parametrize(
    ("values", "fields"),
    [
        (MASK * np.uint8(255), {"encoding": "raw"}),
        (MASK.astype("f4"), {"encoding": "bzip2"}),
        (MASK.astype(">i2") * np.array(300, ">i2"), {}),
        (MASK.astype(">f8"), {}),
        (MASK * np.uint32(600_000_000), {}),
        (MASK * np.float32(0.99999994) - np.float32(1e-8), {}),
        (MASK[None], {}),
        (MASK, {"encoding": "ascii"}),
    ],
)
def test_any_storage_of_a_mask(tmp_path, values, fields):
    assert_is(only(save_nrrd(tmp_path / "m.nrrd", values, GRID, **fields)), TARGET)


def test_a_detached_header_and_centimetres(tmp_path):
    grid = Grid(GRID.shape, GRID.origin_mm / 10, GRID.axes_mm / 10)
    assert_is(only(save_nrrd(tmp_path / "m.nhdr", MASK, grid, **{"space units": ["cm"] * 3})), TARGET)


def test_nifti_with_a_last_axis_of_one_and_a_slope(tmp_path):
    patch = [(40, "h", 4), (48, "h", 1), (112, "2f", 1 / 255, 0)]
    assert_is(only(save_nifti(tmp_path / "m.nii", MASK * np.uint8(255), GRID, patch)), TARGET)


def test_big_endian_nifti_2(tmp_path):
    header = bytearray(544)
    to_ras = np.column_stack([GRID.axes_mm.T, GRID.origin_mm]) * np.array([[-1], [-1], [1]])
    struct.pack_into(">i8shh8q", header, 0, 540, b"n+2\0\r\n\x1a\n", 4, 16, 3, *GRID.shape, 1, 1, 1, 1)
    struct.pack_into(">q", header, 168, 544)
    struct.pack_into(">2i", header, 344, 0, 1)
    struct.pack_into(">12d", header, 400, *to_ras.ravel())
    assert_is(only(save(tmp_path / "m.nii", bytes(header) + MASK.T.astype(">i2").tobytes())), TARGET)


def test_doubtful_nifti_geometry(tmp_path):
    skewed = read_structures(save_nifti(tmp_path / "m.nii", MASK, GRID, [(SROW_X + 4, "f", 1e-4)]))
    assert_is(skewed.find("m"), TARGET)
    assert skewed.warnings == ()
    moved = read_structures(save_nifti(tmp_path / "m.nii", MASK, GRID, [(SROW_X + 12, "f", -GRID.origin_mm[0] - 10)]))
    assert centroid_mm(moved.find("m")) == pytest.approx(np.add(TARGET.centre_mm, (10, 0, 0)), abs=0.1)
    assert "The sform was used" in moved.warnings[0]
    with pytest.raises(InputError, match="left and right are unknown"):
        read_structures(save_nifti(tmp_path / "m.nii", MASK, GRID, [(QFORM_CODE, "2h", 0, 0)]))


def test_a_nrrd_with_no_anatomical_space_is_refused(tmp_path):
    content = save_nrrd(tmp_path / "m.nrrd", MASK, GRID).read_bytes()
    with pytest.raises(InputError, match="left and right are unknown"):
        read_structures(
            save(tmp_path / "m.nrrd", content.replace(b"space: left-posterior-superior", b"space dimension: 3"))
        )


SOFT = ndimage.gaussian_filter(MASK.astype("f4"), 1.5)
NOISE = np.random.default_rng(0).rayleigh(8, GRID.shape)


@pytest.mark.parametrize(
    "values",
    [SOFT, (SOFT * 255).astype("u1"), (MASK * 100 + NOISE).astype("u1"), MASK * 400.0 + NOISE, MASK * 1000 - 1000],
    ids=["probabilities", "probabilities as bytes", "MR as bytes", "MR", "CT"],
)
def test_what_is_no_mask_is_refused(tmp_path, values):
    with pytest.raises(InputError, match="is not a mask"):
        read_structures(save_nrrd(tmp_path / "m.nrrd", values, GRID))


def test_a_label_map_without_names(tmp_path):
    labels = np.where(LAYERS[1], 5, 2 * MASK).astype("i2")
    labels[0, 0, 0] = 1
    found = read_structures(save_nifti(tmp_path / "seg.nii.gz", labels, GRID))
    assert [structure.name for structure in found.structures] == ["seg_1", "seg_2", "seg_5"]
    assert_is(found.find("seg_5"), CORE)


@pytest.mark.parametrize(("name", "offset"), [("scan 1.nii.gz", 0), ("T1.nii", 1000)])
def test_a_folder_of_masks_beside_their_image(tmp_path, name, offset):
    coarse, own = (
        grid_about(HEAD.centre_mm, 150, 3 * np.eye(3)),
        grid_about(ORGAN.centre_mm, 22, -0.5 * np.eye(3)[::-1]),
    )
    save_nifti(tmp_path / name, (hounsfield(centres_mm(coarse)) + offset).astype("i2"), coarse)
    save_nifti(tmp_path / "PTV.nii.gz", MASK, GRID)
    save_nrrd(tmp_path / "masks/Brain stem.nrrd", ORGAN.mask(own), own)
    save_nrrd(tmp_path / "dose.nrrd", NOISE, GRID)
    save_nrrd(tmp_path / "soft.nrrd", SOFT, GRID)
    save(tmp_path / "cut.nii.gz", b"\x1f\x8b")
    save(tmp_path / "._PTV.nii.gz", b"\0\5\x16\7")
    found = read_structures(tmp_path)
    assert {s.name: bool(s.shape) for s in found.structures} == {"PTV": 1, "Brain stem": 1, "soft": 0, "cut": 0}
    assert_is(found.find("PTV"), TARGET)
    assert_is(found.find("Brain stem"), ORGAN)
    assert found.image.at(np.array([TARGET.centre_mm])) == pytest.approx(300 + offset)
    assert {name, "PTV.nii.gz", "masks/Brain stem.nrrd"} <= set(found.checksums)
    assert found.warnings == ()
    with pytest.raises(InputError, match=r"cut\.nii\.gz' is damaged"):
        _ = found.find("cut").solid


def test_a_folder_with_only_a_damaged_mask_is_refused(tmp_path):
    save(tmp_path / "PTV.nrrd", b"NRRD0004\n")
    with pytest.raises(InputError, match="no usable mask"):
        read_structures(tmp_path)
