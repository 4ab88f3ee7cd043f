import io
import re
import shutil
import subprocess
from dataclasses import replace

import nrrd
import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_dataset
from scipy.spatial.transform import Rotation

from GammaPlanLib.anatomy.contours.assembly import Roi, structures_from_contours
from GammaPlanLib.anatomy.grid import Grid, Volume
from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.anatomy.voxels import VoxelShape
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.evaluation.evaluate import evaluate
from GammaPlanLib.evaluation.result import Result
from GammaPlanLib.formats.dicom.export.contours import contours_of, region_contours
from GammaPlanLib.formats.dicom.export.objects import write_dicom
from GammaPlanLib.formats.dicom.export.structures import _drawing, _Roi
from GammaPlanLib.formats.dicom.export.tracing import traced
from GammaPlanLib.formats.dicom.references import IMAGE_CLASS_UIDS, references_to_images
from GammaPlanLib.formats.inputs import read_dose, read_structures
from GammaPlanLib.formats.text.protocol_file import read_protocol
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.planning.isocentres.gsp import regions_of
from GammaPlanLib.planning.planner import result_of_plan
from Testing.cli.cases import CENTRE_MM, PLAN, PROTOCOL, TILTED, small_case, small_structures
from Testing.support import ellipsoid, shared

FILES = ("rtdose.dcm", "rtstruct.dcm", "rtplan.dcm")
TURN = Rotation.from_euler("xyz", [12, -7, 20], degrees=True).as_matrix()
SLOPE_GY_PER_MM = np.array([0.3, -0.2, 0.1])
IDENTITY = {
    "PatientName": "Müller^脑",
    "PatientID": "P-17",
    "PatientBirthDate": "19500102",
    "PatientSex": "F",
    "StudyInstanceUID": "1.2.826.0.1.3680043.10.1.1",
    "StudyDate": "20250314",
    "FrameOfReferenceUID": "1.2.826.0.1.3680043.10.1.2",
}
IMAGES = {"ImageSeriesUID": "1.2.3.4", "ImageClassUID": pydicom.uid.MRImageStorage, "ImageUIDs": "1.2.3.5\\1.2.3.6"}


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def sloping_dose(centre_mm=CENTRE_MM):
    axes_mm = np.diag([0.5, 0.75, 1.0])
    grid = Grid((81, 55, 39), np.array(centre_mm) - np.array([40, 27, 19]) @ axes_mm, axes_mm)
    offsets_mm = grid.positions_mm(np.moveaxis(np.indices(grid.shape), 0, -1)) - centre_mm
    return Volume((20 + offsets_mm @ SLOPE_GY_PER_MM).astype(np.float32), grid)


def exported(folder, case, dose):
    result = Result(case, PLAN, dose, evaluate(case, dose, all_structures=False), regions=regions_of(case))
    write_dicom(result, *(folder / name for name in FILES))
    return result


def with_hollow_ball(structure_set):
    ball = ellipsoid("", (20, -5, 10), 7.2, 1.0).shape
    hollow = VoxelShape(ball.mask & ~ellipsoid("", (21, -5, 10), 4.2, 1.0).shape.mask_on(ball.grid), ball.grid)
    return replace(structure_set, structures=(*structure_set.structures, Structure("Hollow", hollow, 9)))


@pytest.fixture(scope="module")
def from_masks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("masks")
    return folder, exported(folder, build_case(with_hollow_ball(small_structures()), PROTOCOL), sloping_dose())


@pytest.fixture(scope="module")
def from_dicom(tmp_path_factory):
    """With awkward names, a flawed study time, and a contour of over 64 kB."""
    angles = np.linspace(0, 2 * np.pi, 2800, endpoint=False)
    circle_mm = np.column_stack([9 * np.cos(angles), 7 * np.sin(angles), 0 * angles]) - 120.123
    loops = [circle_mm[::100], circle_mm[::100] + np.array([0, 0, 1])]
    rois = [Roi("脑干" * 20, 5, loops), Roi("脑干" * 21, 6, loops), Roi("a\\b\n", 7, [circle_mm, loops[1]])]
    drawn = structures_from_contours(rois)
    given = StructureSet((*small_structures().structures, *drawn), dicom=IDENTITY | IMAGES | {"StudyTime": "9:30"})
    folder = tmp_path_factory.mktemp("dicom")
    return folder, exported(folder, build_case(given, PROTOCOL), sloping_dose())


@pytest.fixture(params=["from_masks", "from_dicom"])
def export(request):
    return request.getfixturevalue(request.param)


def assert_no_dicom_errors(folder):
    for command in (*([program("dciodvfy"), name] for name in FILES), [program("dcentvfy"), *FILES]):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        assert (done.returncode, re.findall(r"Error.*", done.stderr)) == (0, [])


def plastimatch_masks(folder, scratch, *geometry):
    """Each structure's volume in cc and centre, as plastimatch rasterises it."""
    command = [program("plastimatch"), "convert", "--input", folder / "rtstruct.dcm", *geometry]
    subprocess.run([*command, "--output-prefix", scratch, "--prefix-format", "nrrd"], check=True, capture_output=True)
    found = {}
    for path in scratch.glob("*.nrrd"):
        mask, header = nrrd.read(str(path))
        axes_mm = header["space directions"]
        centre_mm = np.argwhere(mask).mean(axis=0) @ axes_mm + header["space origin"]
        found[path.stem] = np.count_nonzero(mask) * abs(np.linalg.det(axes_mm)) / 1000, centre_mm
    return found


def test_dciodvfy_finds_no_error(export):
    assert_no_dicom_errors(export[0])


def test_every_value_passes_strict_validation(from_dicom, monkeypatch):
    monkeypatch.setattr(pydicom.config.settings, "reading_validation_mode", pydicom.config.RAISE)
    for name in FILES:
        dataset = pydicom.dcmread(from_dicom[0] / name)
        decimals = [np.ravel(np.array(e.value, object)) for e in dataset.iterall() if e.VR == "DS"]
        assert max(len(str(value)) for values in decimals for value in values) <= 16
        assert dataset.SpecificCharacterSet == "ISO_IR 192"


def test_the_objects_are_the_patients_new_linked_and_unapproved(from_dicom, tmp_path):
    dose, structures, plan = (pydicom.dcmread(from_dicom[0] / name) for name in FILES)
    for dataset in (dose, structures, plan):
        assert {key: str(dataset.get(key)) for key in IDENTITY} == IDENTITY
        assert dataset.Manufacturer == dataset.ManufacturerModelName == "GammaPlan research software"
        assert "not a medical device" in dataset.SeriesDescription
    assert (structures.ApprovalStatus, plan.ApprovalStatus, plan.PlanIntent) == ("UNAPPROVED",) * 2 + ("RESEARCH",)
    assert dose.ReferencedRTPlanSequence[0].ReferencedSOPInstanceUID == plan.SOPInstanceUID
    assert plan.ReferencedStructureSetSequence[0].ReferencedSOPInstanceUID == structures.SOPInstanceUID
    (series,) = structures.ReferencedFrameOfReferenceSequence[0].RTReferencedStudySequence[0].RTReferencedSeriesSequence
    assert [image.ReferencedSOPInstanceUID for image in series.ContourImageSequence] == ["1.2.3.5", "1.2.3.6"]
    names = [roi.ROIName for roi in structures.StructureSetROISequence]
    assert len(set(names)) == len(names)

    write_dicom(from_dicom[1], *(tmp_path / name for name in FILES))
    both = [pydicom.dcmread(folder / name) for folder in (from_dicom[0], tmp_path) for name in FILES]
    assert len({uid for dataset in both for uid in (dataset.SOPInstanceUID, dataset.SeriesInstanceUID)}) == 12


def test_plans_from_the_same_masks_share_a_frame_of_reference(from_masks, tmp_path):
    def frame_of(checksum):
        case = build_case(replace(small_structures(), checksums={"case.nrrd": checksum}), PROTOCOL)
        write_dicom(replace(from_masks[1], case=case), *(tmp_path / name for name in FILES))
        return pydicom.dcmread(tmp_path / "rtdose.dcm").FrameOfReferenceUID

    assert frame_of("a") == frame_of("a") != frame_of("b")


def test_the_written_dose_on_the_written_structures_gives_the_same_figures(export):
    folder, result = export
    structure_set = read_structures(folder / "rtstruct.dcm")
    dose, warnings = read_dose(folder / "rtdose.dcm", structure_set)
    assert warnings == ()
    assert dose.values.max() == pytest.approx(result.dose.values.max(), abs=1e-3)
    shapes = [s.shape for s in result.case.structure_set.structures] + [region.shape for region in result.regions]
    assert [s.shape.volume_mm3 for s in structure_set.structures] == pytest.approx(
        [shape.volume_mm3 for shape in shapes], rel=0.005
    )
    again = evaluate(build_case(structure_set, PROTOCOL), dose, all_structures=False)
    for before, after in zip(result.evaluation.structures, again.structures, strict=True):
        assert after.mean_gy == pytest.approx(before.mean_gy, abs=0.005)  # half a voxel would be 0.05 Gy or more
        assert after.d95_gy == pytest.approx(before.d95_gy, abs=0.03)


def plastimatch_dose(folder, scratch):
    command = ["convert", "--input", folder / "rtdose.dcm", "--output-dose-img", scratch / "dose.nrrd"]
    subprocess.run([program("plastimatch"), *command], check=True, capture_output=True)
    return nrrd.read(str(scratch / "dose.nrrd"))


def test_plastimatch_reads_the_dose_of_a_tilted_frame_in_its_place(tmp_path):
    case, plan = small_case(image_to_leksell=TILTED), replace(PLAN, image_to_leksell=TILTED)
    result = result_of_plan(case, plan)
    write_dicom(result, *(tmp_path / name for name in FILES))
    dose_gy, header = plastimatch_dose(tmp_path, tmp_path)
    grid = Grid(dose_gy.shape, header["space origin"], header["space directions"])
    index = np.vstack([np.argwhere(dose_gy > 3)[::500], [[0, 0, 0], np.array(grid.shape) - 1]])
    truth_gy = plain_sum_gy(plan, grid.positions_mm(index), case.outline.solid, case.machine)
    np.testing.assert_allclose(dose_gy[tuple(index.T)], truth_gy, atol=0.015 * 12)
    assert dose_gy[0, 0, 0] > 0
    (planned,), (read,) = result.evaluation.targets, evaluate(case, Volume(dose_gy, grid)).targets
    assert (read.max_gy, read.paddick_index) == pytest.approx((planned.max_gy, planned.paddick_index), rel=0.005)


def test_plastimatch_reads_the_same_dose(from_masks, tmp_path):
    folder, result = from_masks
    dose_gy, header = plastimatch_dose(folder, tmp_path)
    np.testing.assert_allclose(dose_gy, result.dose.values, atol=1e-3)
    assert header["space origin"] == pytest.approx(result.dose.grid.origin_mm, abs=1e-3)
    assert header["space directions"] == pytest.approx(result.dose.grid.axes_mm, abs=1e-4)


def test_plastimatch_reads_the_same_volumes_holes_included(from_masks, tmp_path):
    folder, result = from_masks
    found = plastimatch_masks(folder, tmp_path, "--origin", "-45 -52 -46", "--spacing", "1 1 1", "--dim", "91 105 93")
    shapes = {s.name: s.shape for s in (*result.case.structure_set.structures, *result.regions)}
    assert len(found) == len(shapes) == 8
    for name in found.keys() & shapes.keys():
        assert found[name][0] == pytest.approx(shapes[name].volume_mm3 / 1000)
        assert found[name][1] == pytest.approx(shapes[name].grid.positions_mm(np.argwhere(shapes[name].mask).mean(0)))
    assert {"Hollow", "PTV", "PTV T'"} <= found.keys() & shapes.keys()


def test_a_clinical_set_comes_back_as_it_went_in(tmp_path):
    source = shared("data/vs-cohort/vs002")
    case = build_case(read_structures(source / "RTSS.dcm"), read_protocol(source / "protocol.json"))
    target = case.targets[0].ptv
    exported(tmp_path, case, sloping_dose(target.solid.bounds_mm.mean(axis=0)))
    assert_no_dicom_errors(tmp_path)
    back, drawn = read_structures(tmp_path / "rtstruct.dcm"), [s for s in case.structure_set.structures if s.shape]
    assert [back.find(s.name).volume_cc for s in drawn] == pytest.approx([s.volume_cc for s in drawn], rel=1e-3)
    assert sum(s.volume_cc for s in back.structures[len(drawn) :]) == pytest.approx(target.volume_cc, rel=0.02)
    for key in ("PatientID", "PatientName", "StudyInstanceUID", "FrameOfReferenceUID"):
        assert back.dicom[key] == case.structure_set.dicom[key]


@given(arrays(bool, (2, 7, 8), fill=None))
def test_traced_loops_wind_once_round_each_pixel_inside_and_never_round_another(masks):
    winding = np.zeros(masks.shape, int)
    rows, columns = np.indices(masks.shape[1:])
    for plane, loop in traced(masks, masks.shape[1:]):
        own = np.zeros(masks.shape[1:], int)
        for (row, column), (next_row, _) in zip(loop, np.roll(loop, -1, axis=0), strict=True):
            own += (columns > column) * ((rows > row).astype(int) - (rows > next_row))
        assert own.min() >= 0  # a hole as a loop of its own would be filled by many readers
        winding[plane] += own
    assert (winding == masks).all()


def test_a_contour_names_the_image_on_which_it_lies():
    positions_mm, normal = np.array([(0, 0, z) for z in (4.0, 2, 0)]), np.array([0, 0, -2.0])
    given = references_to_images("1.2", IMAGE_CLASS_UIDS["CT"], ["1.4", "1.22", "1.0"], positions_mm, normal)
    square = np.array([[0, 0, 0], [8, 0, 0], [8, 6, 0.0]])
    loops_mm = [square + np.array([0, 0, z]) for z in (2, 3, 4)] + [square[:, ::-1], square[:1]]
    file = DicomBytesIO()
    file.is_little_endian = file.is_implicit_VR = True
    write_dataset(file, _drawing(1, _Roi("", "", (0, 0, 0), loops_mm), given))
    contours = pydicom.dcmread(io.BytesIO(file.getvalue()), force=True).ContourSequence
    named = [[image.ReferencedSOPInstanceUID for image in one.get("ContourImageSequence", ())] for one in contours]
    assert named == [["1.22"], [], ["1.4"], [], ["1.0"]]
    assert contours[-1].ContourGeometricType == "POINT"


@pytest.mark.parametrize("other_mm", [(30, 0, 0.5), (5, 3, 0)], ids=["interleaved", "crossing"])
def test_lesions_on_planes_of_their_own_and_loops_that_cross_come_back_whole(other_mm):
    square = np.array([[0, 0, 0], [8, 0, 0], [8, 6, 0], [0, 6, 0.0]])
    shape = read_back([square + np.add(shift_mm, (0, 0, z)) for shift_mm in ((0, 0, 0), other_mm) for z in range(4)])
    (back,) = structures_from_contours([Roi("", 1, contours_of(shape), even_odd=True)])
    assert back.shape.volume_mm3 == pytest.approx(shape.volume_mm3, rel=0.02)


def read_back(loops_mm):
    return structures_from_contours([Roi("", 1, loops_mm)])[0].solid


@pytest.mark.parametrize("slices", [[0], [0, 2], [0, 1, 3, 5], [0, 1, 2, 6, 7]])
@pytest.mark.parametrize("axes_mm", [np.diag([0.4, 0.6, 3]), np.diag([3, -0.6, 0.4])[::-1], np.diag([1, 1, 2]) @ TURN])
def test_voxels_keep_their_volume_and_place_on_any_grid_and_across_gaps(slices, axes_mm):
    mask = np.zeros((9, 9, 9), bool)
    mask[1:8, 2:7, slices], mask[3:5, 4] = True, False
    shape = VoxelShape.from_mask(mask, Grid(mask.shape, np.array([5.0, -20, 30]), np.asarray(axes_mm, float)))
    back = read_back(contours_of(shape))
    assert back.volume_mm3 == pytest.approx(shape.volume_mm3, rel=0.02)
    assert (back.mask_on(shape.grid) == shape.mask).all()


def test_a_lesion_and_a_region_lie_on_the_planes_of_their_contoured_structure():
    heights_mm = [0.0, 1.5, 3.0, 4.5]
    square = np.array([[0, 0, 0], [8, 0, 0], [8, 6, 0], [0, 6, 0]])
    whole = read_back([square + np.array([x, 0, z]) for x in (0, 20) for z in heights_mm])
    lesion = min(whole.islands(), key=lambda piece: piece.bounds_mm[0, 0])
    region = VoxelShape(np.ones((10, 15, 15), bool), Grid((10, 15, 15), np.array([0.2, 0.2, -0.55]), 0.4 * np.eye(3)))
    for loops_mm, volume_mm3 in ((contours_of(lesion), 288), (region_contours(region, lesion), 144)):
        assert [loop[0, 2] for loop in loops_mm] == pytest.approx(heights_mm)
        assert read_back(loops_mm).volume_mm3 == pytest.approx(volume_mm3, rel=0.01)


def test_a_course_has_a_fraction_group_for_each_kind_of_day_and_states_its_gamma_angle(tmp_path):
    shots = (PLAN.shots[0], replace(PLAN.shots[1], in_fractions=(2,)))
    result = result_of_plan(small_case(fractions=3), replace(PLAN, shots=shots, fractions=3, gamma_angle_deg=70))
    write_dicom(result, *(tmp_path / name for name in FILES))
    plan = pydicom.dcmread(tmp_path / "rtplan.dcm")
    groups = [(group.NumberOfFractionsPlanned, group.FractionGroupDescription) for group in plan.FractionGroupSequence]
    assert groups == [(2, "Days of the course: 1, 3"), (1, "Days of the course: 2")]
    assert "gamma angle is 70 degrees" in plan.RTPlanDescription
    assert_no_dicom_errors(tmp_path)
