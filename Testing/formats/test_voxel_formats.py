"""The many ways to write one mask. Wherever ITK reads a file, it must put the same voxels in the same places."""

import bz2
import gzip
import json
import struct

import numpy as np
import pytest
import SimpleITK
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from GammaPlanLib.formats.images.raster_files import read_raster
from GammaPlanLib.formats.inputs import read_dose, read_structures
from GammaPlanLib.support.errors import InputError
from Testing.formats.clinic import TARGET, centres_mm, dose_gy, grid_about, save, save_nifti, save_nrrd, segment_fields

VALUES = np.random.default_rng(0).integers(0, 100, (5, 6, 7)).astype("<i2")
RAW = VALUES.tobytes()
FIELDS = {
    "type": "short",
    "dimension": "3",
    "space": "left-posterior-superior",
    "sizes": "7 6 5",
    "space directions": "(0,0.5,0) (-1,0,0) (0,0,2)",
    "space origin": "(10,-20,30)",
    "endian": "little",
    "encoding": "raw",
}
GRID = grid_about(TARGET.centre_mm, 20, np.eye(3))
MASK = TARGET.mask(GRID)
LABELS = np.where(centres_mm(GRID)[..., 0] > 24, 2 * MASK, MASK).astype("u1")
LABELS_CC = [(label == LABELS).sum() / 1000 for label in (1, 2)]


def assert_as_itk_reads(path):
    raster, image = read_raster(path), SimpleITK.ReadImage(str(path))
    assert np.array_equal(raster.values[..., 0], SimpleITK.GetArrayViewFromImage(image))
    for index in np.vstack([np.zeros(3, int), 3 * np.eye(3, dtype=int)]):
        theirs_mm = image.TransformIndexToPhysicalPoint(index[::-1].tolist())
        assert raster.grid.positions_mm(index) == pytest.approx(theirs_mm, abs=1e-3)
    return raster.warnings


def volumes_cc(path):
    return {structure.name: structure.volume_cc for structure in read_structures(path).structures}


def nrrd_header(changes):
    lines = [f"{key}: {value}" for key, value in (FIELDS | changes).items() if value is not None]
    return "\n".join(["NRRD0005", *lines, "", ""]).encode()


@settings(max_examples=60)
@given(
    ending=st.sampled_from([".nrrd", ".nhdr", ".nii", ".nii.gz", ".hdr", ".img.gz", ".mha", ".mhd"]),
    dtype=st.sampled_from(["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]),
    angles=st.tuples(*[st.integers(-180, 180)] * 3),
    mirror=st.sampled_from([1, -1]),
    compressed=st.booleans(),
)
def test_whatever_itk_writes(tmp_path_factory, ending, dtype, angles, mirror, compressed):
    image = SimpleITK.GetImageFromArray(VALUES.astype(dtype))
    image.SetOrigin((10, -20, 30))
    image.SetSpacing((0.5, 1, 2))
    image.SetDirection((mirror * Rotation.from_euler("xyz", angles, degrees=True).as_matrix()).ravel().tolist())
    path = tmp_path_factory.mktemp("itk") / f"m{ending}"
    SimpleITK.WriteImage(image, str(path), compressed)
    assert assert_as_itk_reads(path.with_name("m.hdr.gz") if ending == ".img.gz" else path) == ()
    assert np.array_equal(read_dose(path)[0].values, VALUES)


@pytest.mark.parametrize(
    ("changes", "data"),
    [
        ({"endian": "Big", "type": "Signed Short", "encoding": "RAW"}, VALUES.byteswap().tobytes()),
        ({"space": "Right Anterior Superior"}, RAW),
        ({"space": "lps", "space units": '"millimetres" "mm" "Millimeter"'}, RAW),
        ({"space directions": "( 0, 0.5, 0 )  (-1,0,0) (0,0,2e0)"}, RAW + bytes(37)),
        ({"encoding": "ascii"}, ",\n".join(map(str, VALUES.ravel())).encode()),
        ({"encoding": "hex"}, RAW.hex("\n", 35).encode()),
        ({"encoding": "gz"}, gzip.compress(RAW) + b"\n"),
        ({"encoding": "gzip"}, gzip.compress(RAW[:99]) + gzip.compress(RAW[99:])),
        ({"encoding": "gzip", "byte skip": "3"}, gzip.compress(b"abc" + RAW)),
        ({"encoding": "gzip", "byte skip": "-1"}, gzip.compress(b"abc" + RAW)),
        ({"line skip": "2", "byte skip": "1"}, b"one\ntwo\n!" + RAW),
        ({"byte skip": "-1"}, b"preamble" + RAW),
    ],
    ids=lambda value: " ".join(value.values()) if isinstance(value, dict) else "",
)
def test_forms_of_nrrd(tmp_path, changes, data):
    assert assert_as_itk_reads(save(tmp_path / "m.nrrd", nrrd_header(changes) + data)) == ()


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("m.nhdr", nrrd_header({"data file": "s%02d.raw 1 5 1"})),
        ("m.nhdr", nrrd_header({"data file": "LIST"})[:-1] + b"".join(b"s%02d.raw\n" % n for n in range(1, 6))),
        ("m.mhd", b"NDims = 3\nDimSize = 7 6 5\nPosition = 1 2 3\nElementSize = 1 2 3\nElementType = MET_SHORT\n"),
    ],
    ids=["pattern", "list", "MetaImage"],
)
def test_a_file_for_each_slice(tmp_path, name, header):
    for number, plane in enumerate(VALUES, 1):
        save(tmp_path / f"s{number:02}.raw", plane.tobytes())
    header += b"ElementDataFile = s%02d.raw 1 5 1\n" * name.endswith("mhd")
    assert assert_as_itk_reads(save(tmp_path / name, header)) == ()


@pytest.mark.parametrize(
    ("changes", "data", "told"),
    [
        ({"space origin": None}, RAW, "lacks its origin"),
        ({"space units": '"pixel" "pixel" "pixel"'}, RAW, "taken for millimetres"),
        ({}, RAW + b"remark", "6 bytes more"),
    ],
    ids=["origin", "units", "surplus"],
)
def test_a_doubtful_nrrd_is_read_as_itk_reads_it_and_told(tmp_path, changes, data, told):
    (warning,) = assert_as_itk_reads(save(tmp_path / "m.nrrd", nrrd_header(changes) + data))
    assert told in warning


def test_a_header_that_an_editor_on_windows_saved(tmp_path):
    save(tmp_path / "m.raw", RAW)
    header = b"\xef\xbb\xbf" + nrrd_header({"data file": "m.raw"}).replace(b"\n", b"\r\n")
    assert np.array_equal(read_raster(save(tmp_path / "m.nhdr", header)).values[..., 0], VALUES)


def test_a_wrong_size_is_no_padding(tmp_path):
    with pytest.raises(InputError, match="more voxels"):
        read_raster(save(tmp_path / "m.nrrd", nrrd_header({"sizes": "6 6 5"}) + RAW))


@pytest.mark.parametrize(
    ("patch", "told"),
    [
        ([(40, "h", 5), (48, "2h", 0, 0)], ""),
        ([(112, "2f", np.nan, np.nan)], ""),
        ([(108, "f", 0)], ""),
        ([(252, "h", 0), (80, "f", 0.5)], "by its pixdim"),
        ([(280, "12f", *[0] * 12)], "The qform was used"),
        ([(254, "h", 0), (80, "f", 0)], "lacks a voxel size"),
    ],
)
def test_forms_of_nifti(tmp_path, patch, told):
    content = save_nifti(tmp_path / "m.nii", MASK, GRID, patch).read_bytes() + bytes(512)
    for name, packed in (
        ("m.nii", content),
        ("m.nii.gz", gzip.compress(content)),
        ("m.nii.bz2", bz2.compress(content)),
    ):
        found = read_structures(save(tmp_path / name, packed))
        assert np.array_equal(found.find("m").shape.mask_on(GRID), MASK)
        assert [told in warning for warning in found.warnings] == [True] * bool(told)


def test_a_metaimage_dose_and_a_corrupt_one(tmp_path):
    image = SimpleITK.ReadImage(str(save_nrrd(tmp_path / "d.nrrd", dose_gy(centres_mm(GRID)), GRID)))
    SimpleITK.WriteImage(image, str(tmp_path / "d.mha"), True)
    assert read_dose(tmp_path / "d.mha")[0].at(np.array([TARGET.centre_mm])) == pytest.approx(dose_gy(TARGET.centre_mm))
    content = (tmp_path / "d.mha").read_bytes()
    for spoilt in (content[:-3], content[:-500], content[:-500] + b"x" * 9 + content[-491:]):
        with pytest.raises(InputError, match="damaged"):
            read_dose(save(tmp_path / "d.mha", spoilt))


@pytest.mark.parametrize(
    "values",
    [
        np.where(MASK, 1, np.nan),
        np.where(MASK, 0, np.nan),
        np.where(MASK, 1, -1),
        np.where(MASK, 0, -1),
        np.where(MASK, 255, -32768),
        np.where(MASK, -1, 0),  # 255, as a signed byte
        np.where(MASK, 1, -(centres_mm(GRID)[..., 0] < 15).astype(int)),
        MASK / 255,
        MASK * 2.5,
    ],
)
def test_a_mask_on_any_background_and_of_any_height(tmp_path, values):
    assert volumes_cc(save_nrrd(tmp_path / "m.nrrd", values, GRID)) == pytest.approx({"m": MASK.sum() / 1000})


@pytest.mark.parametrize("labels", [(1, 2), (3, 100), (41, 117)])
def test_labels_that_were_scaled_into_bytes(tmp_path, labels):
    slope = max(labels) / 255
    stored = (np.choose(LABELS, (0, *labels)) / slope).round().astype("u1")
    path = save_nifti(tmp_path / "m.nii", stored, GRID, [(112, "2f", slope, 0)])
    assert volumes_cc(path) == pytest.approx({f"m_{label}": cc for label, cc in zip(labels, LABELS_CC, strict=True)})


def test_labels_on_a_background_of_nan_and_the_votes_of_three(tmp_path):
    path = save_nrrd(tmp_path / "m.nrrd", np.where(MASK, LABELS, np.nan), GRID)
    assert list(volumes_cc(path).values()) == pytest.approx(LABELS_CC)
    with pytest.raises(InputError, match="probabilities"):
        read_structures(save_nrrd(tmp_path / "m.nrrd", LABELS / 3, GRID))


@pytest.mark.parametrize(
    "table",
    [
        '<?xml version="1.0" encoding="UTF-8"?> <CaretExtension><LabelTable><Label Key="0">bg</Label>'
        '<Label Key="2" Red="1" Green="0" Blue="0">Nerv ä</Label><Label Key="1"><![CDATA[GTV]]></Label>'
        "</LabelTable></CaretExtension>",
        json.dumps({"1": "GTV", "2": "Nerv ä"}),
        json.dumps({"labels": {"background": 0, "GTV": 1, "Nerv ä": 2}}),
    ],
    ids=["XML", "JSON", "JSON by name"],
)
def test_names_in_a_nifti_header_beside_the_names_by_file(tmp_path, table):
    texts = [b"a comment", table.encode()]
    padded = [text + bytes(-(len(text) + 8) % 16) for text in texts]
    extensions = b"".join(struct.pack("<2i", len(text) + 8, 0) + text for text in padded)
    content = save_nifti(
        tmp_path / "m.nii", LABELS, GRID, [(108, "f", 352 + len(extensions)), (348, "b", 1)]
    ).read_bytes()
    path = save(tmp_path / "m.nii", content[:352] + extensions + content[352:])
    assert volumes_cc(path) == pytest.approx(dict(zip(["GTV", "Nerv ä"], LABELS_CC, strict=True)))
    assert read_structures(path).find("m_2").name == "Nerv ä"


def test_segments_of_one_layer_with_no_label_values(tmp_path):
    path = save_nrrd(tmp_path / "s.seg.nrrd", LABELS * 3, GRID, **segment_fields(("GTV",), ("Cochlea", 0)))
    assert list(volumes_cc(path).values()) == pytest.approx(LABELS_CC)
    assert "by its order" in read_structures(path).find("GTV").warnings[0].lower()
    with pytest.raises(InputError, match="which is which"):
        read_structures(save_nrrd(path, MASK, GRID, **segment_fields(("GTV",), ("Cochlea",))))


def test_a_label_that_the_header_does_not_list_is_not_lost(tmp_path):
    path = save_nrrd(tmp_path / "s.seg.nrrd", LABELS, GRID, **segment_fields(("GTV", 0, 1)))
    assert volumes_cc(path) == pytest.approx(dict(zip(["GTV", "s_2"], LABELS_CC, strict=True)))


def test_too_many_labels_are_refused_by_the_limit(tmp_path):
    labels = np.kron(np.arange(1, 13**3 + 1, dtype="u2").reshape(13, 13, 13), np.ones((3, 3, 3), "u2"))
    with pytest.raises(InputError, match="2,197 labels, and the limit is 2,000"):
        read_structures(save_nrrd(tmp_path / "atlas.nrrd", labels, grid_about(TARGET.centre_mm, 39, np.eye(3))))
