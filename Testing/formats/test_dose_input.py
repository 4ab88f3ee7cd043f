import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydicom import uid
from scipy.spatial.transform import Rotation

from GammaPlanLib.anatomy.contours.assembly import Roi, structures_from_contours
from GammaPlanLib.anatomy.grid import Grid
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.evaluation.evaluate import evaluate, evaluate_structures
from GammaPlanLib.formats.inputs import read_dose
from GammaPlanLib.formats.text.protocol_file import protocol_from_dict
from GammaPlanLib.support.errors import InputError
from Testing.formats.clinic import (
    FRAME,
    HEAD,
    ORGAN,
    SPACES,
    TARGET,
    Ellipsoid,
    centres_mm,
    decimals,
    dicom_bytes,
    dose_gy,
    grid_about,
    item,
    rtdose,
    save,
    save_nifti,
    save_nrrd,
    segment_fields,
)

PROBES_MM = np.random.default_rng(0).uniform(-40, 40, (200, 3)) + HEAD.centre_mm
GRID = grid_about(HEAD.centre_mm, 150, np.diag([5, 6, 7]))


def structure_set(**ellipsoids):
    rois = [Roi(name, number, one.loops()) for number, (name, one) in enumerate(ellipsoids.items())]
    return StructureSet(structures_from_contours(rois), dicom={"FrameOfReferenceUID": FRAME})


STRUCTURES = structure_set(Target=TARGET, Organ=ORGAN)


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: read_dose(save(tmp_path / "IM0001", content, **options), STRUCTURES)


def assert_clean_dose(dose, warnings):
    assert dose.grid.covers(PROBES_MM).all()
    assert dose.at(PROBES_MM) == pytest.approx(dose_gy(PROBES_MM), abs=2e-3)
    assert warnings == ()


@pytest.mark.parametrize(
    "variant",
    [
        {},
        {"offsets_mm": range(0, -151, -5)},
        {"offsets_mm": [0, 10, 20, 40, 60, 100, 150]},
        {"offsets_mm": [0, 13.7, 20.1, 47.3, 99.9, 150]},
        {"orientation": (-1, 0, 0, 0, 1, 0)},
        {"orientation": (0, -1, 0, 1, 0, 0)},
        {"orientation": (1, 0, 0, 0, 0, -1)},
        {"spacing_mm": (2, 4)},
        {"bits": 16, "DVHSequence": [item(DVHMeanDose=99, DVHData=[1, 2])]},
    ],
    ids=str,
)
def test_any_layout_gives_the_same_dose(read, variant):
    assert_clean_dose(*read(rtdose(**variant)))


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian])
def test_no_preamble(read, syntax):
    assert_clean_dose(*read(rtdose(), syntax=syntax, bare=True))


def test_big_endian_is_read_in_16_bits_and_refused_in_32(read):
    dataset = rtdose(bits=16)
    dataset.PixelData = np.frombuffer(dataset.PixelData, "<u2").byteswap().tobytes()
    assert_clean_dose(*read(dataset, syntax=uid.ExplicitVRBigEndian))
    with pytest.raises(InputError, match="big endian"):
        read(rtdose(), syntax=uid.ExplicitVRBigEndian)


def test_decimal_commas(read):
    dataset = rtdose(spacing_mm=(4.5, 3.5))
    content = dicom_bytes(dataset)
    for text in (b"4.5000\\3.5000", str(dataset.DoseGridScaling).encode()):
        assert text in content
        content = content.replace(text, text.replace(b".", b","))
    assert_clean_dose(*read(content))


@pytest.mark.parametrize("sign", [1, -1])
def test_absolute_offsets(read, sign):
    dataset = rtdose((sign, 0, 0, 0, 1, 0))
    dataset.GridFrameOffsetVector = decimals(dataset.ImagePositionPatient[2] + sign * np.arange(0, 151, 5))
    assert_clean_dose(*read(dataset))


def test_uneven_frames_are_interpolated_at_their_true_positions(read):
    offsets_mm = np.array([0, 1, 2, 4, 6]) * 10
    dose, _ = read(rtdose(offsets_mm=offsets_mm, dose=lambda points_mm: (points_mm[..., 2] / 10) ** 2))
    frames_mm, z_mm = offsets_mm - 30 + HEAD.centre_mm[2], np.linspace(-9, 51, 41)
    points_mm = np.column_stack([0 * z_mm, 0 * z_mm, z_mm])
    assert dose.at(points_mm) == pytest.approx(np.interp(z_mm, frames_mm, (frames_mm / 10) ** 2), abs=1e-3)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    angles=st.tuples(*[st.sampled_from([0, 90, 180, 270, 17])] * 3),
    steps_mm=st.tuples(*[st.floats(5, 9)] * 3),
    sign=st.sampled_from([1, -1]),
    kind=st.sampled_from(["dicom", "nifti", *SPACES]),
)
def test_any_axes_spacing_and_format_give_the_same_dose(tmp_path_factory, angles, steps_mm, sign, kind):
    folder, axes = tmp_path_factory.mktemp("dose"), Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    steps_mm = np.round(steps_mm, 2)
    grid = grid_about(HEAD.centre_mm, 160, axes * (steps_mm * (1, 1, sign))[:, None])
    values_gy = dose_gy(centres_mm(grid)).clip(0)
    if kind == "dicom":
        path = save(folder / "RD", rtdose(axes[:2].ravel(), steps_mm[:2], sign * np.arange(0, 160, steps_mm[2])))
    elif kind == "nifti":
        path = save_nifti(folder / "d.nii.gz", values_gy, grid)
    else:
        path = save_nrrd(folder / "d.nrrd", values_gy, grid, kind)
    assert_clean_dose(*read_dose(path, STRUCTURES))


@pytest.mark.parametrize(
    ("keyword", "value", "cause"),
    [
        ("DoseUnits", "RELATIVE", "not in gray"),
        ("DoseUnits", None, "not in gray"),
        ("DoseGridScaling", None, "DoseGridScaling"),
        ("DoseGridScaling", 0, "DoseGridScaling"),
        ("PixelData", None, "no dose grid"),
        ("DoseType", "ERROR", "difference"),
        ("GridFrameOffsetVector", None, "GridFrameOffsetVector"),
        ("GridFrameOffsetVector", list(range(7, 38)), "GridFrameOffsetVector"),
        ("GridFrameOffsetVector", [0] * 31, "one position"),
        ("ImageOrientationPatient", [1, 0, 0, 1, 0, 0], "ImageOrientationPatient"),
        ("PixelSpacing", [0, 1], "PixelSpacing"),
        ("Rows", 31, "do not fit"),
        ("NumberOfFrames", 2_000_000_000, "the limit is"),
    ],
)
def test_what_is_not_a_grid_in_gray_is_refused(read, keyword, value, cause):
    dataset = rtdose()
    delattr(dataset, keyword) if value is None else setattr(dataset, keyword, value)
    with pytest.raises(InputError, match=f"IM0001.*{cause}"):
        read(dataset)


@pytest.mark.parametrize(
    ("value", "fields", "cause"),
    [
        (np.nan, {}, "NaN"),
        (np.inf, {}, "NaN"),
        (-1000, {}, "no dose in Gy"),
        (1, {"DoseUnits": "%"}, "not in gray"),
        (1, segment_fields(("PTV", 0, 1)), "segmentation"),
    ],
)
def test_a_nrrd_that_is_no_dose_is_refused(tmp_path, value, fields, cause):
    values_gy = dose_gy(centres_mm(GRID))
    values_gy[3, 4, 5] = value
    with pytest.raises(InputError, match=cause):
        read_dose(save_nrrd(tmp_path / "dose.nrrd", values_gy, GRID, **fields))


@pytest.mark.parametrize(
    ("variant", "told"),
    [
        ({"DoseSummationType": "BEAM"}, "not the total"),
        ({"DoseType": "EFFECTIVE"}, "effective"),
        ({"FrameOfReferenceUID": "1.2.9"}, "frame of reference"),
        ({"dose": lambda points_mm: 100 * dose_gy(points_mm)}, "cGy"),
    ],
)
def test_a_doubtful_dose_is_read_with_one_warning(read, variant, told):
    _, (warning,) = read(rtdose(**variant))
    assert told in warning


def test_a_grid_that_overlaps_nothing_is_refused(read):
    dataset = rtdose(FrameOfReferenceUID="1.2.9")
    dataset.ImagePositionPatient = decimals(np.add(dataset.ImagePositionPatient, (0, 500, 0)))
    with pytest.raises(InputError, match="overlaps none"):
        read(dataset)


def test_several_doses_in_a_folder_are_listed_and_never_added(tmp_path):
    with pytest.raises(InputError, match="holds no dose"):
        read_dose(tmp_path)
    first = save(tmp_path / "beam1", rtdose())
    save(tmp_path / "copy", first.read_bytes())
    assert_clean_dose(*read_dose(tmp_path))
    save(tmp_path / "beam2", rtdose(DoseSummationType="BEAM"))
    with pytest.raises(InputError, match=r"2 doses.*beam1' \(PLAN\).*beam2' \(BEAM\)"):
        read_dose(tmp_path)


def test_a_grid_that_cuts_an_organ_leaves_its_volume_whole_and_its_goal_unmet(tmp_path):
    grid = Grid((30, 40, 30), np.array([-11.0, -50, 10]), 2 * np.eye(3))  # its face passes through the organ's centre
    dose, _ = read_dose(save_nrrd(tmp_path / "dose.nrrd", dose_gy(centres_mm(grid)), grid), STRUCTURES)
    goals = {"targets": [{"ptv": "Target", "prescription_gy": 20}], "organs": [{"name": "Organ", "max_gy": 60}]}
    evaluation = evaluate(
        build_case(STRUCTURES, protocol_from_dict({"fractions": 1, **goals}), need_outline=False), dose
    )
    organ = evaluation.structures[1]
    assert organ.volume_cc == pytest.approx(ORGAN.volume_cc, rel=0.01)
    assert organ.min_gy > 20
    assert any("50 % of 'Organ'" in warning for warning in evaluation.warnings)
    assert [goal.met for goal in evaluation.goals if goal.structure == "Organ"] == [False]


@pytest.mark.parametrize("radius_mm", [1.5, 1.7], ids=["3 mm ball", "0.02 cc"])
def test_a_tiny_structure_between_the_points_of_a_coarse_grid(tmp_path, radius_mm):
    ball = Ellipsoid((1.25, 1.25, 1.25), (radius_mm,) * 3, radius_mm / 5)
    grid = Grid((5, 5, 5), np.full(3, -5.0), 2.5 * np.eye(3))
    dose, _ = read_dose(save_nrrd(tmp_path / "dose.nrrd", dose_gy(centres_mm(grid)), grid))
    (row,) = evaluate_structures(structure_set(Ball=ball), dose).structures
    assert row.volume_cc == pytest.approx(ball.volume_cc, rel=0.01)
    assert row.mean_gy == pytest.approx(dose_gy(ball.centre_mm), abs=0.005)
    assert 19 < row.min_gy <= row.d99_gy <= row.d95_gy <= row.d5_gy <= row.d1_gy <= row.max_gy
    assert row.d003cc_gy is None
