import hashlib

import numpy as np
import pytest
from pydicom import uid

from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.support.errors import InputError
from Testing.formats.clinic import (
    FRAME,
    ORGAN,
    SERIES,
    STUDY,
    TARGET,
    assert_clean,
    assert_is,
    circle,
    clean_loops,
    contour,
    dicom_bytes,
    item,
    rtstruct,
    save,
)


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: read_structures(save(tmp_path / "RS.dcm", content, **options))


def refusal(found, name):
    assert found.find(name).volume_cc == 0
    with pytest.raises(InputError, match=f"'{name}'") as caught:
        _ = found.find(name).solid
    return str(caught.value)


def test_the_clean_set_with_its_identity_and_checksum(read):
    content = dicom_bytes(rtstruct())
    found = read(content)
    assert_clean(found)
    assert found.find("Target").colour == (1, 0, 0.2)
    assert found.checksums == {"RS.dcm": hashlib.sha256(content).hexdigest()}
    identity = {
        "PatientName": "Phantom^One",
        "PatientID": "P1",
        "StudyInstanceUID": STUDY,
        "FrameOfReferenceUID": FRAME,
    }
    assert found.dicom == identity | {"ImageSeriesUID": SERIES}


@pytest.mark.filterwarnings("ignore:The value length")
@pytest.mark.parametrize("kind", ["CLOSED_PLANAR", "CLOSEDPLANAR_XOR", "INTERPOLATED_PLANAR"])
def test_every_closed_type_counts_and_makes_holes(read, kind):
    dataset = rtstruct({"Ring": [circle((7, 1, z), radius) for z in (0, 2, 4) for radius in (10, 5)]})
    for loop in dataset.ROIContourSequence[0].ContourSequence[1:]:
        loop.ContourGeometricType = kind
    assert read(dataset).find("Ring").volume_cc == pytest.approx(np.pi * 75 * 6 / 1000, rel=1e-3)


def test_points_and_lines_are_listed_with_no_volume(read):
    dataset = rtstruct(clean_loops() | {"Marker": [], "Wire": []})
    dataset.ROIContourSequence[3].ContourSequence = [contour([(1, 2, 3)], "POINT")]
    dataset.ROIContourSequence[4].ContourSequence = [contour(loop, "OPEN_NONPLANAR") for loop in TARGET.loops()]
    found = read(dataset)
    assert_clean(found)
    assert "prescribed to the maximum" in refusal(found, "Marker")
    assert "is a line" in refusal(found, "Wire")
    assert [structure.point_mm for structure in found.structures] == [None, None, None, (1, 2, 3), None]


def test_an_open_contour_in_a_solid_is_left_out_and_told(read):
    dataset = rtstruct()
    dataset.ROIContourSequence[1].ContourSequence.append(contour(circle((0, 0, 41.5), 9), "OPEN_PLANAR"))
    target = read(dataset).find("Target")
    assert_is(target, TARGET)
    assert "open" in target.warnings[0]


def test_empty_rois_are_listed_and_refused_when_used(read):
    dataset = rtstruct()
    del dataset.ROIContourSequence[2].ContourSequence
    del dataset.ROIContourSequence[0]
    found = read(dataset)
    assert_is(found.find("Target"), TARGET)
    assert "is empty" in refusal(found, "Organ")
    assert "is empty" in refusal(found, "Head")


def test_lists_are_joined_by_number(read):
    dataset = rtstruct(numbers=[7, 2, 40])
    dataset.ROIContourSequence = list(dataset.ROIContourSequence)[::-1]
    assert_clean(read(dataset))


def test_namesakes_are_told_apart_by_number(read):
    dataset = rtstruct(numbers=[1, 7, 9])
    dataset.StructureSetROISequence[1].ROIName = dataset.StructureSetROISequence[2].ROIName = "Met"
    found = read(dataset)
    with pytest.raises(InputError, match="'Met#7' or 'Met#9'"):
        found.find("Met")
    assert_is(found.find("Met#9"), ORGAN)


def test_an_exact_name_wins_over_one_that_differs_in_case(read):
    found = read(rtstruct({"cochlea ": ORGAN.loops(), "TV": TARGET.loops(), "tv": ORGAN.loops()}))
    assert_is(found.find("Cochlea"), ORGAN)
    assert_is(found.find("TV"), TARGET)
    with pytest.raises(InputError, match="'TV' or 'tv'"):
        found.find("Tv")
    with pytest.raises(InputError, match="'cochlea', 'TV', 'tv'"):
        found.find("Brainstem")


@pytest.mark.parametrize(
    ("character_set", "names"),
    [("ISO_IR 100", ["*Skull", "GTV 3/5", "Hypophyse ä"]), ("ISO_IR 192", ["PTV<2mm>", "脑干", "a\\b"])],
)
def test_odd_characters_are_kept(read, character_set, names):
    dataset = rtstruct(dict.fromkeys(names, ORGAN.loops()), SpecificCharacterSet=character_set)
    assert [structure.name for structure in read(dataset).structures] == names


@pytest.mark.parametrize(("name", "encoding"), [("脑干", "utf-8"), ("Hypoä.", "latin-1")])
def test_text_with_no_declared_character_set(read, name, encoding):
    assert_is(read(dicom_bytes(rtstruct()).replace(b"Target", name.encode(encoding))).find(name), TARGET)


def test_the_coordinates_are_enough(read):
    dataset = rtstruct()
    del dataset.ReferencedFrameOfReferenceSequence, dataset.StudyInstanceUID, dataset.StructureSetLabel
    for listed, drawn in zip(dataset.StructureSetROISequence, dataset.ROIContourSequence, strict=True):
        del listed.ReferencedFrameOfReferenceUID, drawn.ROIDisplayColor
        del drawn.ContourSequence[0].NumberOfContourPoints, drawn.ContourSequence[0].ContourGeometricType
    dataset.RTROIObservationsSequence = [item(ReferencedROINumber=1, RTROIInterpretedType="")]
    assert_clean(read(dataset))


def test_a_contour_so_long_that_it_is_stored_as_un(read):
    dataset = rtstruct({"Long": [circle((7, 1, z), 10, 5000) for z in (0, 2)]})
    content = dicom_bytes(dataset, uid.ExplicitVRLittleEndian)
    assert b"\x06\x30\x50\x00UN" in content
    assert read(content).find("Long").volume_cc == pytest.approx(np.pi * 100 * 4 / 1000, rel=1e-3)


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian])
def test_no_preamble_and_no_extension(tmp_path, syntax):
    assert_clean(read_structures(save(tmp_path / "Müller 脑/case 1/IM0001", rtstruct(), syntax=syntax, bare=True)))


def test_decimal_commas(read):
    content = dicom_bytes(rtstruct())
    start = content.index(b"\x06\x30\x39\x00")
    assert_clean(read(content[:start] + content[start:].replace(b".", b",")))


@pytest.mark.parametrize("damage", [b"1,5,", b"nan ", b"1\\2\\"])
def test_a_damaged_contour_spoils_only_its_own_roi(read, damage):
    content = dicom_bytes(rtstruct())
    at = content.rindex(b"\x06\x30\x50\x00") + 8
    found = read(content[:at] + damage + content[at + 4 :])
    assert_is(found.find("Target"), TARGET)
    assert "ContourData" in refusal(found, "Organ")


def test_a_number_used_twice_is_never_guessed_at(read):
    found = read(rtstruct(numbers=[1, 2, 2]))
    assert "shares its number" in refusal(found, "Target")


def test_an_roi_in_another_frame_of_reference_is_told(read):
    dataset = rtstruct()
    dataset.StructureSetROISequence[2].ReferencedFrameOfReferenceUID = "1.2.9"
    assert [bool(structure.warnings) for structure in read(dataset).structures] == [False, False, True]
