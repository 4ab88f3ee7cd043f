"""A file lies where its Slicer scene shows it, however it is given; or it is refused."""

import shutil
import unicodedata

import numpy as np
import pytest

from GammaPlanLib.formats.earlier_file import read_earlier
from GammaPlanLib.formats.inputs import find_dose, read_structures
from GammaPlanLib.support.errors import InputError
from Testing.formats.clinic import centroid_mm, rtdose, save
from Testing.formats.retreatment import (
    NERVE,
    NOW_S,
    SHIFT_MM,
    YEAR_S,
    old_gy,
    save_dose,
    save_scene,
    save_segments,
    save_shift,
    write_as_scene,
    zip_of,
)

FILE = "Data/Läsion.seg.nrrd"


@pytest.fixture
def folder(tmp_path):
    save_shift(tmp_path / "S/Data/T.tfm")
    save_segments(tmp_path / "S" / FILE)
    return tmp_path / "S"


def is_moved(path):
    shift_mm = centroid_mm(read_structures(path).find("Nerve")) - NERVE.centre_mm
    assert np.allclose(shift_mm, 0, atol=0.5) or np.allclose(shift_mm, SHIFT_MM, atol=0.5)
    return bool(np.abs(shift_mm).max() > 1)


@pytest.mark.parametrize(
    "stated", [FILE, f"../S/./{FILE}", FILE.replace("/", "\\"), FILE.upper(), unicodedata.normalize("NFD", FILE)]
)
def test_a_file_is_moved_however_the_scene_spells_it_and_however_it_is_given(folder, tmp_path, stated):
    save_scene(folder / "S.mrml", moved=[stated])
    bundle = zip_of(tmp_path, tmp_path / "S.mrb")
    for given in (folder, folder / "Data", folder / FILE, bundle, bundle / "S/Data", bundle / "S" / FILE):
        assert is_moved(given)
    assert list(read_structures(folder).checksums) == [FILE, "S.mrml", "T.tfm"]


def test_a_namesake_in_another_folder_is_not_moved(folder):
    save_scene(folder / "S.mrml", moved=[FILE])
    assert not is_moved(save_segments(folder / "other/Läsion.seg.nrrd"))


@pytest.mark.parametrize("stated", ["Data/Old name.seg.nrrd", "Elsewhere/Läsion.seg.nrrd", f"C:/Users/A/{FILE}"])
def test_a_transformed_node_without_its_file_is_refused(folder, stated):
    save_scene(folder / "S.mrml", moved=[stated])
    for given in (folder, folder / FILE, save_segments(folder / "sorted/new/renamed.seg.nrrd")):
        with pytest.raises(InputError, match="under a transform, but its file"):
            read_structures(given)


def test_a_copy_of_a_scene_that_names_the_original_files_is_refused(folder, tmp_path):
    save_scene(folder / "S.mrml", moved=[(folder / FILE).as_posix()])
    assert is_moved(folder)
    for given in (shutil.copytree(folder, tmp_path / "copy"), zip_of(folder, tmp_path / "S.zip")):
        with pytest.raises(InputError, match="under a transform"):
            read_structures(given)


def test_a_lost_image_of_the_scene_does_not_matter_to_the_files_that_it_names(folder):
    save_scene(folder / "S.mrml", moved=[FILE, "Data/MR.nrrd"])
    assert is_moved(folder)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("transform:t;", "transform:gone;", "was not saved"),
        ("T.tfm", "U.tfm", "was not saved"),
        ("</MRML>", "", "damaged"),
    ],
)
def test_a_scene_that_lacks_its_transform_or_its_end_is_refused(folder, old, new, cause):
    scene = save_scene(folder / "S.mrml", moved=[FILE])
    scene.write_text(scene.read_text().replace(old, new))
    for given in (folder, folder / FILE):
        with pytest.raises(InputError, match=cause):
            read_structures(given)


@pytest.mark.parametrize("newer", ["a", "b"])
def test_of_two_scenes_the_newer_holds_in_a_zip_too(folder, tmp_path, newer):
    save_scene(folder / "a.mrml", moved=[FILE], saved_at_s=NOW_S + YEAR_S * (newer == "a"))
    save_scene(folder / "b.mrml", unmoved=[FILE], saved_at_s=NOW_S + YEAR_S * (newer == "b"))
    for given in (folder, zip_of(folder, tmp_path / "S.zip")):
        assert is_moved(given) == (newer == "a")
        assert f"as in the scene '{newer}.mrml'" in read_structures(given).find("Nerve").warnings[0]


def test_two_scenes_of_one_age_or_two_nodes_of_one_file_must_agree(folder):
    save_scene(folder / "a.mrml", moved=[FILE])
    save_scene(folder / "b.mrml", moved=[FILE])
    assert is_moved(folder)
    save_scene(folder / "b.mrml", unmoved=[FILE])
    with pytest.raises(InputError, match="dates do not tell"):
        read_structures(folder)
    save_scene(folder / "b.mrml", moved=[FILE], unmoved=[f"./{FILE}"], saved_at_s=NOW_S + YEAR_S)
    with pytest.raises(InputError, match="twice"):
        read_structures(folder)


def test_the_scene_of_the_structures_moves_a_dose_in_another_folder(folder, tmp_path):
    dose = save_dose(tmp_path / "doses/old.nrrd", old_gy)
    save_scene(folder / "S.mrml", moved=["../doses/old.nrrd"])
    found = find_dose(dose, read_structures(folder))
    assert found.volume.at(np.array([NERVE.centre_mm])) > 10
    assert list(found.checksums) == ["old.nrrd", "S.mrml", "T.tfm"]


def test_a_dicom_file_under_a_transform_is_refused(folder):
    dose = save(folder / "RD.dcm", rtdose())
    save_scene(folder / "S.mrml", moved=["RD.dcm"])
    with pytest.raises(InputError, match="not applied to DICOM"):
        find_dose(dose)


def test_the_scenes_own_transform_given_again_counts_once_and_another_is_refused(tmp_path):
    structures, _, dose = write_as_scene(tmp_path)
    earlier = read_earlier(dose, read_structures(structures), transform=tmp_path / "Data/T.tfm")
    assert (earlier.to_present, earlier.label) == (None, "Öld dose.nrrd with S.mrml, T.tfm")
    assert earlier.source.at(np.array([NERVE.centre_mm])) > 10
    with pytest.raises(InputError, match="is given another"):
        read_earlier(dose, read_structures(structures), transform=save_shift(tmp_path / "U.tfm", (1, 2, 3)))
