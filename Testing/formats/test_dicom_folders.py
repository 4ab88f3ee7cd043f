import locale

import numpy as np
import pytest
from pydicom import uid
from pydicom.encaps import encapsulate

from GammaPlanLib.formats.inputs import read_dose, read_structures
from GammaPlanLib.support.about import MANUFACTURER
from GammaPlanLib.support.errors import InputError
from Testing.formats.clinic import (
    HEAD,
    TARGET,
    assert_clean,
    centres_mm,
    circle,
    clean_loops,
    dicom_bytes,
    dose_gy,
    grid_about,
    instance,
    item,
    rtdose,
    rtstruct,
    save,
    save_nrrd,
    save_series,
    series,
)

CLEAN = dicom_bytes(rtstruct())
TILT = np.radians(15)


@pytest.fixture
def folder(tmp_path):
    return save(tmp_path / "Müller 脑/RS.dcm", CLEAN).parent


def assert_shows_the_case(image, air=-1000):
    assert image.values.min() == air
    bright_mm = centres_mm(image.grid)[image.values > air + 1150]
    assert bright_mm.mean(axis=0) == pytest.approx(TARGET.centre_mm, abs=1)


def test_a_ct_beside_the_set_is_read_in_hounsfield_units(folder):
    save_series(folder, series(), bare=True)
    for given in (folder, folder / "RS.dcm"):
        found = read_structures(given)
        assert_clean(found)
        assert_shows_the_case(found.image)
        assert found.image.values.dtype == np.int16
        assert len(set(found.dicom["ImageUIDs"].split("\\"))) == 33
        assert list(found.checksums) == ["RS.dcm", "33 CT images, in order of position"]


def test_clutter_and_a_second_copy_make_no_noise(folder):
    slices = series()
    save_series(folder / "images", slices)
    save_series(folder / "backup", slices[:9])
    save(folder / "backup/RS copy.dcm", CLEAN)
    save(folder / "DICOMDIR", item(SOPClassUID=uid.MediaStorageDirectoryStorage, SOPInstanceUID="1.2", FileSetID="X"))
    for name, content in {"README": b"Notes", "a.json": b"{}", "._RS.dcm": b"\0\5\x16\7", "empty": b""}.items():
        save(folder / name, content)
    found = read_structures(folder)
    assert_clean(found)
    assert_shows_the_case(found.image)


def test_a_copy_saved_in_another_syntax_is_the_same_set_but_an_edited_one_is_not(tmp_path):
    dataset = rtstruct()
    save(tmp_path / "a", dataset)
    save(tmp_path / "b", dataset, syntax=uid.ExplicitVRLittleEndian)
    assert_clean(read_structures(tmp_path))
    del dataset.ROIContourSequence[1].ContourSequence[0]
    save(tmp_path / "b", dataset)
    with pytest.raises(InputError, match="2 structure sets"):
        read_structures(tmp_path)


def test_an_earlier_plan_is_input_only_where_there_is_nothing_else(folder):
    save(folder / "out/rtstruct.dcm", rtstruct({"Exported": TARGET.loops()}, Manufacturer=MANUFACTURER))
    save(folder / "out/dose.nrrd", b"NRRD")
    assert_clean(read_structures(folder))
    (folder / "RS.dcm").unlink()
    assert [structure.name for structure in read_structures(folder).structures] == ["Exported"]
    grid = grid_about(TARGET.centre_mm, 20, np.eye(3))
    save_nrrd(folder / "PTV.nrrd", TARGET.mask(grid), grid)
    assert [structure.name for structure in read_structures(folder).structures] == ["PTV"]


def test_references_are_followed_in_a_mixed_folder(folder):
    save_series(folder, series(SeriesInstanceUID="1.2.9"), "CT")
    save_series(folder, series("MR")[2:], "MR")
    save(folder / "MR scout", series("MR", (0, 1, 0, 0, 0, -1))[0])
    save(folder / "RD", rtdose(SeriesInstanceUID="1.2.3.3"))
    save(folder / "RP", instance(uid.RTPlanStorage, "RTPLAN"))
    found = read_structures(folder)
    assert_clean(found)
    assert_shows_the_case(found.image, air=24)
    assert found.image.grid.shape[0] == 31


def test_images_with_new_uids_are_known_by_their_frame_of_reference(folder):
    save_series(folder, series(SeriesInstanceUID="1.2.9"))
    found = read_structures(folder)
    assert_clean(found)
    assert_shows_the_case(found.image)


@pytest.mark.parametrize(("patient", "used"), [("P1", True), ("P2", False)])
def test_images_in_another_frame_are_told_and_never_those_of_another_patient(folder, patient, used):
    save_series(folder, series(SeriesInstanceUID="1.2.9", FrameOfReferenceUID="1.2.8", PatientID=patient))
    found = read_structures(folder)
    assert (found.image is not None, len(found.warnings)) == (used, 1)
    assert read_structures(folder / "RS.dcm").image is None


def test_several_sets_are_listed_so_that_one_can_be_given(folder):
    other = save(folder / "t2/RS.dcm", rtstruct(StructureSetLabel="On T2", PatientID="P2"))
    with pytest.raises(InputError) as caught:
        read_structures(folder)
    assert f"'{folder / 'RS.dcm'}' (Clean of patient 'P1'); '{other}' (On T2 of patient 'P2')" in str(caught.value)
    assert_clean(read_structures(other))


def test_images_only_are_refused(tmp_path):
    paths = save_series(tmp_path, series()[:3])
    with pytest.raises(InputError, match="no structure set"):
        read_structures(tmp_path)
    with pytest.raises(InputError, match="an image"):
        read_structures(paths[0])


def test_a_set_cut_in_half_is_refused(folder):
    save(folder / "RS.dcm", CLEAN[: len(CLEAN) // 2])
    with pytest.raises(InputError, match=r"RS\.dcm' is damaged or cut short"):
        read_structures(folder)


@pytest.mark.parametrize(
    ("orientation", "position"),
    [
        ((1, 0, 0, 0, np.cos(TILT), np.sin(TILT)), "HFS"),
        ((-1, 0, 0, 0, 1, 0), "FFS"),
        ((-1, 0, 0, 0, -1, 0), "HFP"),
        ((0, -1, 0, 1, 0, 0), "HFDL"),
    ],
)
def test_shuffled_slices_with_one_dropped_in_any_position(folder, orientation, position):
    slices = series(orientation=orientation, PatientPosition=position, InstanceNumber=1)
    del slices[12]
    save_series(folder, [slices[n] for n in np.random.default_rng(0).permutation(len(slices))])
    found = read_structures(folder)
    assert_shows_the_case(found.image)
    assert found.image.grid.shape[0] == 33
    assert found.image.at(np.array([HEAD.centre_mm]) - (0, 0, 16)) == pytest.approx(30)
    assert [position in warning for warning in found.warnings] == ([] if position == "HFS" else [True])


def test_images_with_no_decoder_still_give_their_spacing(tmp_path):
    save(tmp_path / "RS", rtstruct(clean_loops() | {"Disc": [circle((0, 0, 21), 10)]}))
    slices = series()
    for dataset in slices:
        dataset.PixelData = encapsulate([b"\xff\xd8 no picture"])
        dataset["PixelData"].VR, dataset["PixelData"].is_undefined_length = "OB", True
    save_series(tmp_path, slices, syntax=uid.JPEGLosslessSV1)
    found = read_structures(tmp_path)
    assert found.image is None
    assert ["without the images" in warning and "uncompressed" in warning for warning in found.warnings] == [True]
    assert found.find("Disc").volume_cc == pytest.approx(np.pi * 100 * 4 / 1000, rel=1e-3)


def test_a_cut_slice_costs_only_the_image(folder):
    path = save_series(folder, series())[5]
    save(path, path.read_bytes()[:-500])
    found = read_structures(folder)
    assert found.image is None
    assert path.name in found.warnings[0]


def test_twelve_signed_bits_with_no_sign_extension(folder):
    slices = series(RescaleIntercept=0, PixelRepresentation=1, BitsStored=12, HighBit=11)
    for dataset in slices:
        dataset.PixelData = ((np.frombuffer(dataset.PixelData, "<i2") - 1024) & 0xFFF).tobytes()
    save_series(folder, slices)
    assert_shows_the_case(read_structures(folder).image)


def test_decimal_commas_in_pixel_spacing(folder):
    save_series(folder, [dicom_bytes(one).replace(b"3.0000\\2.5000", b"3,0000\\2,5000") for one in series()])
    assert read_structures(folder).image.grid.spacing_mm == pytest.approx([4, 3, 2.5])


def test_a_locale_with_decimal_commas(folder):
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        locale.setlocale(locale.LC_NUMERIC, "de_DE.UTF-8")
    except locale.Error:
        pytest.skip("no German locale is installed")
    try:
        assert_clean(read_structures(folder))
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


def test_an_export_of_the_vendors_planning_system(tmp_path):
    dataset = rtstruct({"*Skull": HEAD.loops(), "tv": TARGET.loops()})
    dataset.RTROIObservationsSequence = [item(ReferencedROINumber=n, RTROIInterpretedType="") for n in (1, 2)]
    save(tmp_path / "RTSS.dcm", dataset)
    save_series(tmp_path, series("MR"))
    save(tmp_path / "RTDOSE.dcm", rtdose(offsets_mm=range(0, -151, -5)))
    plan = save(tmp_path / "RTPLAN.dcm", instance(uid.RTPlanStorage, "RTPLAN"))
    found = read_structures(tmp_path)
    dose, warnings = read_dose(tmp_path, found)
    assert [structure.name for structure in found.structures] == ["*Skull", "tv"]
    assert_shows_the_case(found.image, air=24)
    assert dose.at(np.array([TARGET.centre_mm])) == pytest.approx(dose_gy(TARGET.centre_mm), abs=1e-3)
    assert found.warnings + warnings == ()
    with pytest.raises(InputError, match=r"RTPLAN.*Give an RTDOSE"):
        read_dose(plan)


def test_a_series_beside_masks_is_their_image(tmp_path):
    grid = grid_about(TARGET.centre_mm, 20, np.eye(3))
    save_nrrd(tmp_path / "PTV.nrrd", TARGET.mask(grid), grid)
    save_series(tmp_path / "ct", series())
    found = read_structures(tmp_path)
    assert_shows_the_case(found.image)
    assert found.dicom["PatientID"] == "P1"
