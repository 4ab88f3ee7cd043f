"""What goes with the structures: their images, a dose, and the registrations between them."""

from copy import deepcopy

import numpy as np
import pytest
from pydicom import uid
from scipy.spatial.transform import Rotation

from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.outline import outline_from_image, outline_warnings
from GammaPlanLib.case.dose_size import dose_size_warnings
from GammaPlanLib.formats.earlier_file import read_earlier
from GammaPlanLib.formats.inputs import read_dose, read_structures
from GammaPlanLib.support.errors import InputError
from Testing.cli.cases import small_case
from Testing.formats.clinic import (
    FRAME,
    HEAD,
    ORGAN,
    SERIES,
    TARGET,
    Ellipsoid,
    assert_is,
    centres_mm,
    decimals,
    dicom_bytes,
    dose_gy,
    grid_about,
    instance,
    item,
    pixel_tags,
    plane_grid,
    rtdose,
    rtstruct,
    save,
    save_nrrd,
    save_series,
    series,
)

SET = dicom_bytes(rtstruct({"Target": TARGET.loops()[::2]}))
PROBES_MM = np.array([TARGET.centre_mm, ORGAN.centre_mm, HEAD.centre_mm], float)
OTHER, THIRD = "1.2.9", "1.2.8"
TO_SET = np.eye(4)
TO_SET[:3] = np.column_stack([Rotation.from_euler("xyz", (10, -5, 20), degrees=True).as_matrix(), (12, -7, 4)])
SHIFT = np.eye(4) + np.outer((5, 0, -9, 0), (0, 0, 0, 1))


@pytest.fixture
def folder(tmp_path):
    return save(tmp_path / "case/RS", SET).parent


def moved(points_mm, matrix):
    return points_mm @ matrix[:3, :3].T + matrix[:3, 3]


def registration(target, *sources):
    """Each source is a frame of reference and its matrices."""

    def entry(frame, *matrices):
        steps = [item(FrameOfReferenceTransformationMatrix=[f"{x:.8f}" for x in one.ravel()]) for one in matrices]
        return item(FrameOfReferenceUID=frame, MatrixRegistrationSequence=[item(MatrixSequence=steps)])

    entries = [entry(*source) for source in sources]
    return instance(uid.SpatialRegistrationStorage, "REG", FrameOfReferenceUID=target, RegistrationSequence=entries)


def dose_in_other_frame():
    return rtdose(dose=lambda points_mm: dose_gy(moved(points_mm, TO_SET)), FrameOfReferenceUID=OTHER)


@pytest.mark.parametrize("beside", ["case", "earlier"])
@pytest.mark.parametrize(
    "registrations",
    [
        [(FRAME, (FRAME, np.eye(4)), (OTHER, TO_SET))],
        [(OTHER, (FRAME, np.linalg.inv(TO_SET)))],
        [(FRAME, (OTHER, SHIFT, TO_SET @ np.linalg.inv(SHIFT)))],
        [(THIRD, (FRAME, SHIFT), (OTHER, SHIFT @ TO_SET))],
        [(THIRD, (FRAME, SHIFT)), (THIRD, (OTHER, SHIFT @ TO_SET))],
    ],
    ids=["forwards", "backwards", "two matrices", "through a third frame", "two files"],
)
def test_a_rigid_registration_beside_either_file_is_applied(folder, registrations, beside):
    path = save(folder.parent / "earlier/RD", dose_in_other_frame())
    for number, given in enumerate(registrations):
        save(folder.parent / beside / f"REG{number}", registration(*given))
    for structures, dose in ((folder, path.parent), (folder / "RS", path)):
        volume, (warning,) = read_dose(dose, read_structures(structures))
        assert volume.at(PROBES_MM) == pytest.approx(dose_gy(PROBES_MM), abs=1e-3)
        assert "'REG0'" in warning


def test_an_earlier_dose_is_registered_too_unless_it_has_a_transform_of_its_own(folder):
    dataset = dose_in_other_frame()
    dataset.PatientID = "P2"
    path = save(folder.parent / "earlier/RD", dataset)
    save(path.with_name("REG"), registration(FRAME, (OTHER, TO_SET)))
    shift = save(folder / "t.tfm", b"Transform: TranslationTransform_double_3_3\nParameters: 1 2 3\nFixedParameters:")
    registered, shifted = (read_earlier(path, read_structures(folder), transform=own) for own in (None, shift))
    assert registered.source.at(PROBES_MM) == pytest.approx(dose_gy(PROBES_MM), abs=1e-3)
    assert shifted.source.at(PROBES_MM) == pytest.approx(dose_gy(moved(PROBES_MM, TO_SET)), abs=1e-3)
    assert all("another patient" in earlier.warnings[0] for earlier in (registered, shifted))


def deformable():
    entries = [item(SourceFrameOfReferenceUID=OTHER)]
    return instance(uid.DeformableSpatialRegistrationStorage, "REG", DeformableRegistrationSequence=entries)


@pytest.mark.parametrize(
    ("registrations", "cause"),
    [
        ([deformable()], "is deformable"),
        ([registration(FRAME, (OTHER, np.diag([1.05, 1, 1, 1])))], "stretches"),
        ([registration(FRAME, (OTHER, np.diag([-1, 1, 1, 1])))], "mirrors"),
        ([registration(FRAME, (OTHER, TO_SET)), registration(FRAME, (OTHER, SHIFT))], "disagree"),
        ([dicom_bytes(registration(FRAME, (OTHER, TO_SET)))[:-20]], "damaged"),
    ],
)
def test_a_registration_that_cannot_be_applied_is_refused_only_if_it_is_needed(folder, registrations, cause):
    save_series(folder, registrations, "REG")
    found = read_structures(folder)
    assert read_dose(save(folder / "RD", rtdose()), found)[1] == ()
    with pytest.raises(InputError, match=cause):
        read_dose(save(folder / "RD", dose_in_other_frame()), found)


def test_an_roi_and_images_of_a_registered_frame_are_moved(tmp_path):
    drawn = [moved(loop, np.linalg.inv(TO_SET)) for loop in ORGAN.loops()]
    dataset = rtstruct({"Target": TARGET.loops(), "Organ": drawn})
    dataset.StructureSetROISequence[1].ReferencedFrameOfReferenceUID = OTHER
    save(tmp_path / "RS", dataset)
    save(tmp_path / "REG", registration(FRAME, (OTHER, TO_SET)))
    save_series(tmp_path, series(SeriesInstanceUID="1.2.7", FrameOfReferenceUID=OTHER))
    found = read_structures(tmp_path)
    assert_is(found.find("Organ"), ORGAN)
    assert list(read_structures(tmp_path / "RS").checksums)[:2] == ["RS", "REG"]
    assert found.image.at(moved(PROBES_MM[:1], TO_SET)) == pytest.approx(300)
    assert ["'REG' was applied" in told for told in found.warnings + found.find("Organ").warnings] == [True, True]


@pytest.mark.parametrize(
    ("tags", "warned"),
    [
        ({"PatientID": "P2"}, True),
        ({"PatientName": "Phantom^Two"}, True),
        ({"PatientID": "", "PatientName": "Other"}, True),
        ({"PatientID": "p1", "PatientName": "PHANTOM^ONE^M^^"}, False),
        ({"PatientID": "", "PatientName": ""}, False),
    ],
)
def test_a_dose_or_images_of_another_patient_are_told(folder, tags, warned):
    save_series(folder, series(**tags)[14:18])
    found = read_structures(folder)
    warnings = found.warnings + read_dose(save(folder / "RD", rtdose(**tags)), found)[1]
    assert ["another patient" in warning for warning in warnings] == [True, True] * warned


@pytest.mark.parametrize(
    ("maximum", "fractions", "told"),
    [
        (2400, 2, "cGy"),
        (100, 2, "percent"),
        (24, 30, "more fractions"),
        (1, 2, "one fraction"),
        (30, 2, ""),
        (13, 30, ""),
    ],
)
def test_a_dose_of_an_unlikely_size_for_12_gy(maximum, fractions, told):
    dose = Volume(np.full((2, 2, 2), maximum, "f4"), Grid((2, 2, 2), np.zeros(3), np.eye(3)))
    assert [told in warning for warning in dose_size_warnings(small_case(fractions=fractions), dose)] == [True] * bool(
        told
    )


def planes_of(dose, form="positions"):
    stored = np.frombuffer(dose.PixelData, "<u4").reshape(-1, dose.Rows, dose.Columns)
    corner_mm, planes = np.array(dose.ImagePositionPatient, float), []
    for number, (values, offset_mm) in enumerate(zip(stored, dose.GridFrameOffsetVector, strict=True)):
        plane = deepcopy(dose)
        plane.SOPInstanceUID, plane.NumberOfFrames = uid.generate_uid(), 1
        plane.PixelData = (values // (1 + number % 2)).tobytes()
        plane.DoseGridScaling = f"{dose.DoseGridScaling * (1 + number % 2):.6e}"
        plane.GridFrameOffsetVector = decimals([offset_mm + corner_mm[2] * (form == "absolute offsets")])
        if "offsets" not in form:
            plane.ImagePositionPatient = decimals(corner_mm + np.array([0, 0, offset_mm]))
            del plane.GridFrameOffsetVector, plane.NumberOfFrames
        if form == "own series":
            plane.SeriesInstanceUID = uid.generate_uid()
        planes.append(plane)
    return planes[::-1]


COARSE = {"spacing_mm": (20, 16), "offsets_mm": range(0, 121, 20)}


@pytest.mark.parametrize("form", ["positions", "own series", "offsets", "absolute offsets"])
def test_a_dose_of_one_file_a_plane(tmp_path, form):
    paths = save_series(tmp_path, planes_of(rtdose(**COARSE), form))
    for given in (tmp_path, paths[2]):
        dose, warnings = read_dose(given)
        assert (dose.at(PROBES_MM), warnings) == (pytest.approx(dose_gy(PROBES_MM), abs=1e-3), ())
    paths[3].unlink()
    assert "no file is missing" in read_dose(tmp_path)[1][0]


def test_two_doses_of_one_file_a_plane_are_never_mixed(tmp_path):
    save_series(tmp_path, planes_of(rtdose(**COARSE)), "A")
    double = save_series(tmp_path, planes_of(rtdose(**COARSE, dose=lambda points_mm: 2 * dose_gy(points_mm))), "B")
    with pytest.raises(InputError, match=r"2 doses.*A0000.*B0000"):
        read_dose(tmp_path)
    assert read_dose(double[0])[0].at(PROBES_MM) == pytest.approx(2 * dose_gy(PROBES_MM), abs=1e-3)


@pytest.mark.parametrize("files", [1, 2])
@pytest.mark.parametrize("modality", ["CT", "MR"])
def test_an_enhanced_image_is_the_same_as_its_slices(folder, tmp_path, modality, files):
    """Its frames are shuffled, and each has a scale of its own."""
    slices = series()
    save_series(tmp_path / "plain", [SET, *slices])
    for number, part in enumerate(np.array_split(np.random.default_rng(0).permutation(len(slices)), files)):
        dataset = deepcopy(slices[0])
        dataset.SOPClassUID = uid.EnhancedCTImageStorage if modality == "CT" else uid.EnhancedMRImageStorage
        dataset.Modality, dataset.NumberOfFrames, dataset.SOPInstanceUID = modality, len(part), uid.generate_uid()
        dataset.PixelData = b"".join((np.frombuffer(slices[n].PixelData, "<u2") + int(n)).tobytes() for n in part)
        shared = item(
            PlaneOrientationSequence=[item(ImageOrientationPatient=dataset.ImageOrientationPatient)],
            PixelMeasuresSequence=[item(PixelSpacing=dataset.PixelSpacing)],
        )
        dataset.SharedFunctionalGroupsSequence = [shared]
        dataset.PerFrameFunctionalGroupsSequence = [
            item(
                PlanePositionSequence=[item(ImagePositionPatient=slices[n].ImagePositionPatient)],
                PixelValueTransformationSequence=[item(RescaleSlope=1, RescaleIntercept=-1024 - int(n))],
            )
            for n in part
        ]
        del dataset.ImagePositionPatient, dataset.ImageOrientationPatient, dataset.PixelSpacing
        save(folder / f"IM{number}", dataset)
    found, plain = read_structures(folder), read_structures(tmp_path / "plain").image
    assert found.warnings == ()
    assert np.array_equal(found.image.values, plain.values)
    assert centres_mm(found.image.grid) == pytest.approx(centres_mm(plain.grid))


ADULT, BRAIN = Ellipsoid(HEAD.centre_mm, (80, 100, 90), 1), Ellipsoid(HEAD.centre_mm, (62, 80, 60), 1)
GRID = grid_about(HEAD.centre_mm, 220, 5 * np.eye(3))
POINTS_MM = centres_mm(GRID)
NOISE = np.random.default_rng(0).rayleigh(20, GRID.shape)
MR = 500 * ADULT.mask(GRID) + NOISE
DISTANCE_MM = np.linalg.norm(POINTS_MM - TARGET.centre_mm, axis=-1)
NO_HEADS = {
    "stripped": MR * BRAIN.mask(GRID),
    "slab": MR * (np.abs(POINTS_MM[..., 2] - 40) < 25),
    "dose": 2400 / (1 + (DISTANCE_MM / 30) ** 2),
    "whole-number dose": (2400 / (1 + (DISTANCE_MM / 15) ** 2)).astype("u2"),
    "dose of one small shot": 20 * np.exp(-((DISTANCE_MM / 12) ** 2)),
    "sloping dose": 20 + dose_gy(POINTS_MM),
    "blurred mask": 255 * np.clip(1.5 - DISTANCE_MM / 12, 0, 1),
    "blurred head mask": 255 * np.clip((95 - np.linalg.norm(POINTS_MM - HEAD.centre_mm, axis=-1)) / 10, 0, 1),
}


def masks_with(folder, **images):
    own = grid_about(TARGET.centre_mm, 20, 2 * np.eye(3))
    save_nrrd(folder / "GTV.nrrd", TARGET.mask(own), own)
    for name, (values, grid) in images.items():
        save_nrrd(folder / f"{name}.nrrd", values.astype("f4") if values.dtype.kind == "f" else values, grid)
    return read_structures(folder)


def all_told(found):
    return " ".join([*found.warnings, *(structure.name for structure in found.structures if structure.flaw)])


@pytest.mark.parametrize("other", NO_HEADS)
def test_the_whole_head_is_chosen_whatever_the_names_and_the_rest_is_named(tmp_path, other):
    found = masks_with(tmp_path, T1=(NO_HEADS[other], GRID), zz=(MR, GRID))
    assert np.allclose(found.image.values, MR.T)
    assert "'zz.nrrd'" in found.image_note
    assert "T1" in all_told(found)


def test_a_ct_of_somebody_else_loses_to_the_mr_that_holds_the_structures(tmp_path):
    elsewhere = Grid(GRID.shape, GRID.origin_mm + 300, GRID.axes_mm)
    assert "'MR.nrrd'" in masks_with(tmp_path, CT=(2 * MR - 1040, elsewhere), MR=(MR, GRID)).image_note
    assert "'CT.nrrd'" in masks_with(tmp_path, CT=(2 * MR - 1040, GRID)).image_note


@pytest.mark.parametrize("other", [name for name in NO_HEADS if "dose" in name or "mask" in name])
def test_no_dose_or_mask_passes_for_the_head(tmp_path, other):
    found = masks_with(tmp_path, image=(NO_HEADS[other], GRID), volume=(ADULT.mask(GRID) * np.uint8(255), GRID))
    assert found.image is None
    assert "image" in all_told(found)
    assert found.find("volume").volume_cc == pytest.approx(ADULT.volume_cc, rel=0.01)


@pytest.mark.parametrize(
    ("values", "warned"),
    [
        (NO_HEADS["stripped"], True),
        (np.where(BRAIN.mask(GRID), NOISE, -1000), True),
        (MR * ADULT.mask(GRID), False),
        (500 * BRAIN.mask(GRID) + NOISE, True),
        (np.where(BRAIN.mask(GRID), 900 * (POINTS_MM[..., 2] > 55), -1000), False),
    ],
    ids=["stripped MR", "stripped CT", "blank background", "stripped, with noise", "CT of a child"],
)
def test_a_stripped_image_alone_is_told(values, warned):
    image = Volume(values, GRID)
    warnings = outline_warnings(image, outline_from_image(image))
    assert ["depths are too short" in warning for warning in warnings] == [False] + [True] * warned


def test_the_whole_head_is_preferred_to_the_slab_on_which_the_target_was_drawn(folder):
    save_series(folder, series("MR")[19:24], "T2")
    whole = []
    for z_mm in range(-75, 120, 12):
        grid = plane_grid((1, 0, 0, 0, 1, 0), (5, 5), np.array([5, -10, z_mm]), 220)
        tags = pixel_tags(ADULT.mask(grid).astype("<u2") * 500, (1, 0, 0, 0, 1, 0), (5, 5), grid.origin_mm)
        whole.append(instance(uid.MRImageStorage, "MR", SeriesInstanceUID="1.2.7", SeriesDescription="T1", **tags))
    save_series(folder, whole, "T1")
    found = read_structures(folder)
    assert "The image is the MR series 'T1'" in found.warnings[0]
    assert found.dicom["ImageSeriesUID"] == SERIES
