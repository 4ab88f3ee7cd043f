"""All that a case's folder names as an earlier treatment is counted where it lies, or the case fails."""

import json
import shutil

import numpy as np
import pytest

from GammaPlanLib import api
from GammaPlanLib.cohort import task
from GammaPlanLib.cohort.folders import CaseFiles
from Testing.cohort.cases import write_case
from Testing.formats import retreatment as case
from Testing.formats.clinic import HEAD, rtdose, rtstruct, save, save_series, series
from Testing.formats.test_pairing import planes_of

PROTOCOL = api.Protocol((api.TargetGoals("PTV", 12.0),), (api.OrganLimits("Nerve", max_gy=8.0),), external="Head")


@pytest.fixture
def folder(tmp_path):
    loops = {"Head": HEAD.loops(), "PTV": case.TUMOUR.loops(), "Nerve": case.NERVE.loops()}
    return save(tmp_path / "a/RS.dcm", rtstruct(loops)).parent


def read(folder):
    own = task.Task(folder, folder.parent / "out", PROTOCOL, None, "goals", "")
    case, _, warnings = task._case_of(own, CaseFiles.read(folder))
    return case, warnings


def nerve_gy(earlier):
    to_earlier = np.linalg.inv(earlier.to_present or np.eye(4))
    return earlier.source.at((to_earlier @ (*case.NERVE.centre_mm, 1))[None, :3])[0]


def a_file(folder):
    case.save_dose(folder / "Earlier-1.nrrd", case.old_gy)
    case.save_shift(folder / "earlier-1.txt")


def a_detached_header(folder):
    header = case.save_dose(folder / "earlier.nhdr", case.old_gy, encoding="raw")
    header.write_text(header.read_text().replace("earlier.raw", "earlier voxels"))
    (folder / "earlier.raw").rename(folder / "earlier voxels")
    case.save_shift(folder / "earlier.tfm")


def a_folder_with_the_old_structures(folder):
    save(folder / "earlier/RD.dcm", case.old_rtdose())
    save(folder / "earlier/REG.dcm", case.registration())
    save(folder / "earlier/RS.dcm", case.structure_set(case.STALE_NERVE))


def a_folder_and_a_transform(folder):
    case.save_dose(folder / "history/earlier 2.1/dose.nrrd", case.old_gy)
    case.save_shift(folder / "history/earlier 2.1.tfm")


def a_file_for_each_plane(folder):
    save_series(folder, planes_of(case.old_rtdose()), "earlier")
    save(folder / "earlier-fusion.dcm", case.registration())


def a_scene(folder):
    case.save_dose(folder / "earlier.nrrd", case.old_gy)
    case.save_shift(folder / "Data/T.tfm")
    case.save_scene(folder / "S.mrml", moved=["earlier.nrrd"])


def two_archives(folder):
    case.zip_of(folder, folder / "case.zip")
    (folder / "RS.dcm").unlink()
    a_folder_with_the_old_structures(folder.parent)
    case.zip_of(folder.parent / "earlier", folder / "earlier.zip")


@pytest.mark.parametrize(
    ("add", "label", "unused"),
    [
        (a_file, "Earlier-1.nrrd with earlier-1.txt", []),
        (a_detached_header, "earlier.nhdr with earlier.tfm", []),
        (a_folder_with_the_old_structures, "earlier/RD.dcm with REG.dcm", ["Not used: 'earlier/RS.dcm'."]),
        (a_folder_and_a_transform, "earlier 2.1/dose.nrrd with earlier 2.1.tfm", []),
        (a_file_for_each_plane, "earlier0000 with earlier-fusion.dcm", []),
        (a_scene, "earlier.nrrd with S.mrml, T.tfm", []),
        (two_archives, "earlier.zip/RD.dcm with REG.dcm", []),
    ],
)
def test_a_treatment_counts_once_and_where_its_transform_puts_it(folder, add, label, unused):
    add(folder)
    found, warnings = read(folder)
    assert [(earlier.label, nerve_gy(earlier) > 9) for earlier in found.earlier] == [(label, True)]
    assert warnings == unused


def packed(folder):
    case.zip_of(folder, folder / "case.zip")
    for name in ("RS.dcm", "earlier.nrrd"):
        (folder / name).unlink()


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda folder: case.save_shift(folder / "earlier-2.tfm"), "belongs to no earlier treatment"),
        (lambda folder: case.save_shift(folder / "fusion/T.tfm"), "'T.tfm' is not used"),
        (lambda folder: save(folder / "REG", case.registration()), "'REG' is not used"),
        (lambda folder: [case.save_shift(folder / f"earlier.{end}") for end in ("tfm", "txt")], "several transforms"),
        (lambda folder: case.save_segments(folder / "earlier-2.nrrd"), "holds structures"),
        (lambda folder: (folder / "earlier 2019").mkdir(), "holds no dose"),
        (lambda folder: case.save_dose(folder / "dose-earlier.nrrd", case.old_gy), "start its name with"),
        (packed, "lies in an archive"),
    ],
)
def test_what_cannot_be_accounted_for_fails_the_case(folder, add, cause):
    case.save_dose(folder / "earlier.nrrd", case.old_gy)
    add(folder)
    with pytest.raises(api.InputError, match=cause):
        read(folder)


def test_the_slices_of_a_series_count_as_used_and_an_earlier_dose_too_but_no_other_dose(folder):
    save_series(folder / "images", series())
    for name in ("earlier.dcm", "RD.dcm"):
        save(folder / name, rtdose())
    found, warnings = read(folder)
    assert ([treatment.label for treatment in found.earlier], warnings) == (["earlier.dcm"], ["Not used: 'RD.dcm'."])


def test_an_earlier_plan_breaks_a_limit_only_through_its_transform(tmp_path):
    """Where its file has it, the shot is 24 mm from the nerve."""
    folder = write_case(tmp_path / "a")
    shot = {"position_lps_mm": [-4, 24, 0], "sectors_mm": [8] * 8, "seconds": 240}
    plan = {"format": "gammaplan-plan", "version": 1, "fractions": 1, "dose_rate_gy_per_min": 3.0, "shots": [shot]}
    (folder / "earlier.json").write_text(json.dumps(plan))
    case.save_shift(shutil.copytree(folder, tmp_path / "b") / "earlier.tfm")
    outcomes = [task.run_task(task.Task(tmp_path / n, tmp_path / "out" / n, None, None, "goals", "")) for n in "ab"]
    assert [outcome.status for outcome in outcomes] == ["met", "missed"]
