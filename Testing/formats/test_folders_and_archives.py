"""Nothing is left out in silence, nothing is unpacked outside its scratch folder, and other formats are named."""

import gzip
import io
import struct
import tarfile
import tempfile
import zipfile

import numpy as np
import pytest
import SimpleITK

from GammaPlanLib.formats import archives
from GammaPlanLib.formats.images import masks
from GammaPlanLib.formats.inputs import read_dose, read_structures
from GammaPlanLib.support.errors import InputError
from Testing.formats.clinic import (
    TARGET,
    assert_is,
    centres_mm,
    centroid_mm,
    dicom_bytes,
    dose_gy,
    grid_about,
    instance,
    rtstruct,
    save,
    save_nrrd,
    segment_fields,
)
from Testing.support import ROOT

GRID = grid_about(TARGET.centre_mm, 20, 0.8 * np.eye(3))
SET = dicom_bytes(rtstruct({"Target": TARGET.loops()}))


@pytest.fixture(autouse=True)
def temporary(tmp_path, monkeypatch):
    """The system's folder for temporary files, which every test must leave empty."""
    folder = tmp_path / ".temporary"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield
    assert not list(folder.iterdir())


@pytest.fixture(scope="module")
def mask(tmp_path_factory):
    return save_nrrd(tmp_path_factory.mktemp("mask") / "m.nrrd", TARGET.mask(GRID), GRID).read_bytes()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def tarred():
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("empty"))
    return content.getvalue()


def names_in(path):
    return [structure.name for structure in read_structures(path).structures]


OTHER_FORMATS = [
    ("a", b"solid a\nfacet normal 0 0 0\n", "STL mesh.*Slicer"),
    ("a", bytes(80) + struct.pack("<I", 2) + bytes(100), "STL mesh"),
    ("a", b"# mesh\nv 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n", "OBJ mesh"),
    ("a", b"ply\nformat ascii 1.0\n", "PLY mesh"),
    ("a", b"# vtk DataFile Version 3.0\nx\nASCII\nDATASET POLYDATA\n", "VTK mesh"),
    ("a", b'<?xml version="1.0"?>\n<VTKFile type="ImageData">', "VTK image"),
    ("a.seg.vtm", b'<VTKFile type="vtkMultiBlockDataSet">', "Slicer segmentation of contours"),
    ("a.mgz", gzip.compress(b"\0\0\0\1" + bytes(300)), "FreeSurfer"),
    ("a.nrrd", b"\x93NUMPY\1\0", "NumPy"),
    ("a.npz", zipped({"a.npy": b""}), "NumPy"),
    ("a.tar.gz", gzip.compress(tarred()), "tar archive.*Unpack"),
    ("a.dcm.gz", gzip.compress(SET), "compressed with gzip"),
    ("a.nii", struct.pack("<i", 348) + bytes(400), "Analyze"),
    ("a.dcm", dicom_bytes(instance("1.2.840.10008.5.1.4.1.1.66.5", "SEG")), "surface mesh"),
]


@pytest.mark.parametrize(("name", "content", "told"), OTHER_FORMATS, ids=[told for *_, told in OTHER_FORMATS])
def test_another_format_is_named_alone_and_in_a_folder(tmp_path, mask, name, content, told):
    path = save(tmp_path / "sub" / name, content)
    for read, given in ((read_structures, path), (read_dose, path), (read_structures, tmp_path)):
        with pytest.raises(InputError, match=told) as caught:
            read(given)
        assert "damaged" not in str(caught.value).replace(str(tmp_path), "")
    for beside in (mask, SET):
        save(tmp_path / "sound", beside)
        found = read_structures(tmp_path)
        assert name in " ".join([*found.warnings, *(structure.flaw for structure in found.structures)])


def test_linked_folders_are_followed_but_never_in_a_circle(tmp_path, mask):
    case = save(tmp_path / "case/own/PTV.nrrd", mask).parents[1]
    save(tmp_path / "elsewhere/Brainstem.nrrd", mask)
    save(tmp_path / "another patient/GTV.nrrd", mask)
    links = {"organs": tmp_path / "elsewhere", "again": case / "own", "self": case, "up": tmp_path, "lost": case / "x"}
    try:
        for name, place in links.items():
            (case / name).symlink_to(place, target_is_directory=True)
        (tmp_path / "elsewhere/back").symlink_to(case, target_is_directory=True)
        (case / "organs").readlink()  # wine reports success, and makes none
    except OSError:
        pytest.skip("links cannot be made here")
    found = read_structures(case)
    assert list(found.checksums) == ["organs/Brainstem.nrrd", "own/PTV.nrrd"]
    assert ["'lost' is a link that leads nowhere" in warning for warning in found.warnings] == [True]


@pytest.mark.parametrize("name", ["masks/Eye.nrrd", ".Eye.nrrd", "more.zip", "cut.dcm", "Eye.img"])
def test_what_lies_beside_a_structure_set_unread_is_told(tmp_path, mask, name):
    save(tmp_path / "RS", SET)
    save(tmp_path / name, {"more.zip": zipped({"a": mask}), "cut.dcm": SET[:90], "Eye.img": bytes(9)}.get(name, mask))
    assert [name in warning for warning in read_structures(tmp_path).warnings] == [True]


def test_a_zip_of_any_input(tmp_path, mask):
    assert_is(read_structures(save(tmp_path / "a/set", zipped({"x\\RS": SET}))).find("Target"), TARGET)
    assert names_in(tmp_path / "a") == ["Target"]
    inner = zipped({"脑干.nrrd": mask, "m/PTV.nrrd": mask, "__MACOSX/._PTV.nrrd": b"\0\5"})
    assert names_in(save(tmp_path / "b.zip", zipped({"inner.mrb": inner}))) == ["脑干", "PTV"]
    dose = save_nrrd(tmp_path / "total.nrrd", dose_gy(centres_mm(GRID)), GRID).read_bytes()
    volume, _ = read_dose(save(tmp_path / "c.zip", zipped({"total.nrrd": dose})))
    assert volume.at(np.array([TARGET.centre_mm])) == pytest.approx(dose_gy(TARGET.centre_mm))


@pytest.mark.parametrize(
    ("code_page", "names"),
    [
        ("shift-jis", ["脳幹", "脳表", "腫瘍"]),
        ("gbk", ["脑干", "肿瘤"]),
        ("cp850", ["Läsion", "Nerf à droite"]),
        ("cp866", ["Ствол"]),
    ],
)
def test_names_that_are_not_utf_8_are_told_and_lose_no_file(tmp_path, mask, code_page, names):
    """The second byte of 表 is that of a backslash."""
    stored = {chr(65 + n) * len(name.encode(code_page)): name.encode(code_page) for n, name in enumerate(names)}
    content = zipped({f"{stand_in}.nrrd": mask for stand_in in stored})
    for stand_in, name in stored.items():
        content = content.replace(f"{stand_in}.nrrd".encode(), name + b".nrrd")
    found = read_structures(save(tmp_path / "masks.zip", content))
    assert ["are not UTF-8" in warning for warning in found.warnings] == [True]
    assert len(found.structures) == len(names)
    assert code_page == "cp866" or {structure.name for structure in found.structures} == set(names)


def test_a_choice_within_a_zip_is_told_by_a_path_that_can_be_given(tmp_path):
    path = save(tmp_path / "case.zip", zipped({"t1/RS": SET, "t2/RS": dicom_bytes(rtstruct({"Other": []}))}))
    with pytest.raises(InputError, match="2 structure sets") as caught:
        read_structures(path)
    assert f"'{path / 't2' / 'RS'}'" in str(caught.value)
    assert names_in(path / "t2/RS") == ["Other"]


def link_member():
    member = zipfile.ZipInfo("link")
    member.external_attr = 0o120777 << 16
    return member


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"../../escaped": b"x"}), "outside its folder"),
        (zipped({"a\\..\\..\\..\\escaped": b"x"}), "outside its folder"),
        (zipped({link_member(): b".."}), "links are not unpacked"),
        (zipped({"a": b"x", "./a": b"y"}), "two files"),
        (zipped({"a": b"x", "a/b": b"y"}), "two files"),
        (zipped({str(n): b"" for n in range(11)}), "11 files, and the limit is 10"),
        (zipped({"a": bytes(60_000), "b": bytes(60_000)}), "would unpack to"),
        (zipped({"a": zipped({"b": zipped({"RS": SET})})}), "within 2 others"),
        (zipped({"RS": SET}, zipfile.ZIP_BZIP2), "packed with bzip2"),
        (zipped({"RS": SET})[:-30], "damaged"),
        (zipped({"RS": SET}, zipfile.ZIP_STORED).replace(b"Target", b"Tarfet"), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_archive_that_is_unsafe_too_large_or_damaged_is_refused(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(archives, "MAX_FILES", 10)
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 100_000)
    with pytest.raises(InputError, match=cause):
        read_structures(save(tmp_path / "case.zip", content))


def test_a_name_or_a_header_in_an_archive_reaches_no_file_outside_it(tmp_path):
    header = save_nrrd(tmp_path / "m.nhdr", TARGET.mask(GRID), GRID, encoding="raw").read_bytes()
    for members, cause in (
        ({"m.nhdr": header.replace(b"m.raw", bytes(tmp_path / "m.raw"))}, "which is no file"),
        ({str(tmp_path / "escaped"): b"x"}, "outside its folder"),
    ):
        with pytest.raises(InputError, match=cause):
            read_structures(save(tmp_path / "case.zip", zipped(members)))
    assert not (tmp_path / "escaped").exists()


def test_a_bundle_that_slicer_saved_gives_its_segments_and_its_dose_but_not_the_plans_regions():
    path = ROOT / "Testing/scene/fixtures/version-1.mrb"
    found = read_structures(path)
    assert (names_in(path), found.image, found.warnings) == (["Skull", "PTV", "GTV", "Brainstem"], None, ())
    assert read_dose(path, found)[0].at(centroid_mm(found.find("GTV"))[None]) > 10


def bundle(folder, inner):
    """A segmentation under a transform, which lies under a shift of 5 mm to the right."""
    segments = save_nrrd(folder / "s.nrrd", TARGET.mask(GRID), GRID, **segment_fields(("PTV", 0, 1))).read_bytes()
    SimpleITK.WriteTransform(SimpleITK.TranslationTransform(3, (0, 0, -3)), str(folder / "t.h5"))
    scene = f"""<MRML><Segmentation id="s" references="storage:f;transform:t;"/>
        <SegmentationStorage id="f" fileName="Data/My%20case.seg.nrrd"/><TransformStorage id="g" fileName="Data/t.h5"/>
        <{inner} id="t" name="Inner"/>
        <LinearTransform id="u" name="Outer" matrixTransformToParent="1 0 0 5 0 1 0 0 0 0 1 0 0 0 0 1"/></MRML>"""
    files = {"s/s.mrml": scene, "s/Data/My case.seg.nrrd": segments, "s/Data/t.h5": (folder / "t.h5").read_bytes()}
    return save(folder / "s.mrb", zipped(files))


def test_a_transform_that_was_not_hardened_is_applied_or_refused(tmp_path):
    found = read_structures(bundle(tmp_path, 'Transform references="storage:g;transform:u;"')).find("PTV")
    assert centroid_mm(found) == pytest.approx(np.add(TARGET.centre_mm, (-5, 0, 3)), abs=0.1)
    assert "'Inner' and 'Outer'" in found.warnings[0]
    with pytest.raises(InputError, match="Harden the transform"):
        read_structures(bundle(tmp_path, "GridTransform"))


@pytest.mark.parametrize("fault", [NameError, TypeError, ValueError, KeyError, AttributeError, MemoryError])
def test_a_fault_of_our_own_or_a_lack_of_memory_is_never_a_damaged_file(tmp_path, monkeypatch, mask, fault):
    def fail(*_):
        raise fault("ours")

    monkeypatch.setattr(masks, "_cropped_layers", fail)
    for given in (save(tmp_path / "m/m.nrrd", mask), tmp_path / "m", save(tmp_path / "m.zip", zipped({"m": mask}))):
        with pytest.raises(fault) as caught:
            read_structures(given)
        assert not isinstance(caught.value, InputError)
