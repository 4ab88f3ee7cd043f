"""The targets' own dose grids, read as another program would read them."""

import shutil
import subprocess
from dataclasses import replace
from functools import cache

import nrrd
import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import Protocol, TargetGoals
from GammaPlanLib.formats.dose_parts import file_names
from GammaPlanLib.physics.shots import Shot
from GammaPlanLib.planning.planner import result_of_plan
from GammaPlanLib.report.outputs import write_outputs
from GammaPlanLib.support.errors import InputError
from Testing.cli.cases import PLAN, TILTED, contents, small_case
from Testing.support import ellipsoid

CENTRES_MM = {"Speck/1": (-30.3, -36.4, -25.6), "con": (31.2, 35.1, 27.4)}
FILES = {"Speck/1": "Speck_1", "con": "con_2"}


@cache
def two_specks(frame=None):
    """Far apart, so that the whole grid is coarse. The second is only half covered, so all of its isodose counts."""
    specks = [ellipsoid(name, centre_mm, 2.2) for name, centre_mm in CENTRES_MM.items()]
    structures = StructureSet((ellipsoid("Skull", (0, 0, 0), 70, 2.0), *specks))
    targets = tuple(TargetGoals(name, 20.0) for name in CENTRES_MM)
    case = build_case(structures, Protocol(targets, style="radiosurgery", external="Skull", image_to_leksell=frame))
    first_mm, second_mm = CENTRES_MM.values()
    return result_of_plan(case, case.plan_of((Shot(first_mm, (4,) * 8, 520.0), Shot(second_mm, (4,) * 8, 395.0))))


def read_nrrd(path):
    dose_gy, header = nrrd.read(str(path))
    return dose_gy, header["space origin"], header["space directions"]


def read_rtdose(path):
    dose = pydicom.dcmread(path)
    assert list(dose.ImageOrientationPatient) == [1, 0, 0, 0, 1, 0]
    steps_mm = np.array([*dose.PixelSpacing[::-1], dose.GridFrameOffsetVector[1]], float)
    return dose.pixel_array.T * float(dose.DoseGridScaling), np.array(dose.ImagePositionPatient), np.diag(steps_mm)


def coverage_percent(target, dose_gy, origin_mm, axes_mm):
    points_mm = np.random.default_rng(1).uniform(*target.ptv.solid.bounds_mm, (100_000, 3))
    index = (points_mm[target.ptv.solid.contains(points_mm)] - origin_mm) @ np.linalg.inv(axes_mm)
    return 100 * np.mean(ndimage.map_coordinates(dose_gy, index.T, order=1) >= target.prescription_gy)


@pytest.mark.parametrize("frame", [None, TILTED])
def test_read_linearly_a_target_s_files_give_the_verdict_s_coverage_where_the_whole_grid_does_not(frame, tmp_path):
    result = two_specks(frame)
    write_outputs(result, tmp_path)
    assert 30 < result.evaluation.targets[1].ptv_v100 < 70
    for target, figures in zip(result.case.targets, result.evaluation.targets, strict=True):
        path = tmp_path / "targets" / FILES[target.name]
        assert coverage_percent(target, *read_nrrd(tmp_path / "dose.nrrd")) < figures.ptv_v100 - 2
        for dose in (read_nrrd(path.with_suffix(".nrrd")), read_rtdose(path.with_suffix(".dcm"))):
            assert coverage_percent(target, *dose) == pytest.approx(figures.ptv_v100, abs=1)


def test_a_part_says_so_and_goes_with_the_next_run_which_leaves_the_user_s_files(tmp_path):
    write_outputs(two_specks(), tmp_path)
    whole, part = (pydicom.dcmread(tmp_path / name) for name in ("rtdose.dcm", "targets/con_2.dcm"))
    assert part.SeriesDescription == part.DoseComment == "PART OF THE DOSE, round con"
    assert "not a medical device" in part.ImageComments
    assert part.SeriesInstanceUID != whole.SeriesInstanceUID
    assert (part.ReferencedRTPlanSequence, part.FrameOfReferenceUID) == (
        whole.ReferencedRTPlanSequence,
        whole.FrameOfReferenceUID,
    )
    if checker := shutil.which("dciodvfy"):
        assert "Error" not in subprocess.run([checker, part.filename], capture_output=True, text=True).stderr

    (tmp_path / "targets/Speck_1.nrrd").write_text("the user's mask")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"Speck_1\.nrrd' was not written by this program"):
        write_outputs(two_specks(), tmp_path)
    assert contents(tmp_path) == before

    cold = replace(PLAN, shots=(replace(PLAN.shots[0], seconds=10.0),))
    write_outputs(result_of_plan(small_case(), cold), tmp_path)
    assert [path.name for path in (tmp_path / "targets").iterdir()] == ["Speck_1.nrrd"]


def test_file_names_keep_letters_and_number_clashes():
    targets = ["Met 1", "met_1", "Met_1_2", "../é", "NUL", "脑-a"]
    assert file_names(targets) == ["Met_1", "met_1_3", "Met_1_2", "___é", "NUL_2", "脑-a"]


@given(st.lists(st.text("aA_2./ ", min_size=1, max_size=4), max_size=8))
def test_no_two_targets_share_a_file(targets):
    assert len({name.casefold() for name in file_names(targets)}) == len(targets)
