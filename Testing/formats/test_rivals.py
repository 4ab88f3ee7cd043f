"""Where two files might each be what was meant, neither is taken in silence; and all of an earlier treatment counts."""

import json
import shutil

import numpy as np
import pytest
from pydicom import uid

from GammaPlanLib.api import result_of_plan, write_outputs
from GammaPlanLib.formats.earlier_file import read_earlier
from GammaPlanLib.formats.inputs import find_dose, read_structures
from GammaPlanLib.formats.text.plan_file import plan_to_dict
from GammaPlanLib.support.about import MANUFACTURER
from GammaPlanLib.support.errors import InputError
from Testing.cli.cases import PLAN, gammaplan, small_case
from Testing.formats import retreatment as case
from Testing.formats.clinic import FRAME, assert_is, instance, item, rtdose, save, save_nrrd

AT_NERVE_MM = np.array([case.NERVE.centre_mm], float)


@pytest.fixture(scope="module")
def present(tmp_path_factory):
    return read_structures(save(tmp_path_factory.mktemp("now") / "RS.dcm", case.structure_set()))


def test_a_structure_of_the_set_that_a_mask_draws_again_cannot_be_used_but_the_others_can(tmp_path):
    save(tmp_path / "RS.dcm", case.structure_set(case.STALE_NERVE))
    save_nrrd(tmp_path / "nerve.nrrd", case.NERVE.mask(case.MASK_GRID), case.MASK_GRID)
    found = read_structures(tmp_path)
    assert "is drawn again" in found.find("Nerve").flaw
    assert_is(found.find("PTV"), case.TUMOUR, rel=0.02)


@pytest.mark.parametrize("name", ["new.seg.nrrd", "old.seg.vtm"])
def test_an_old_segmentation_never_stands_in_for_one_that_cannot_be_read(tmp_path, name):
    content = case.save_segments(tmp_path / "old.seg.nrrd", case.STALE_NERVE).read_bytes()
    for length in (20, len(content) - 20):
        save(tmp_path / name, content[:length] if "nrrd" in name else b"<VTKFile>")
        with pytest.raises(InputError, match=f"{name}|Several structures"):
            read_structures(tmp_path).find("Nerve")


def test_an_archive_beside_its_unpacked_copy_is_harmless_until_they_differ(tmp_path):
    case.write_as_dicom(tmp_path / "case")
    shutil.rmtree(tmp_path / "case/old")
    case.zip_of(tmp_path / "case", tmp_path / "case/all.zip")
    assert_is(read_structures(tmp_path / "case").find("Nerve"), case.NERVE, rel=0.02)
    assert find_dose(tmp_path / "case").path.name == "RD.dcm"
    save(tmp_path / "case/now/RS.dcm", case.structure_set(case.STALE_NERVE))
    save(tmp_path / "case/now/RD.dcm", rtdose())
    assert "is drawn again in 'all.zip'" in read_structures(tmp_path / "case").find("Nerve").flaw
    with pytest.raises(InputError, match="2 doses"):
        find_dose(tmp_path / "case")


def test_an_archive_wins_over_our_own_export_and_keeps_the_registration_beside_it(tmp_path):
    case.zip_of(save(tmp_path / "packed/RS.dcm", case.structure_set()).parent, tmp_path / "case/case.zip")
    export = case.structure_set(case.STALE_NERVE)
    export.Manufacturer = MANUFACTURER
    save(tmp_path / "case/out/rtstruct.dcm", export)
    save(tmp_path / "case/REG.dcm", case.registration())
    found = read_structures(tmp_path / "case")
    assert_is(found.find("Nerve"), case.NERVE, rel=0.02)
    assert find_dose(save(tmp_path / "RD.dcm", case.old_rtdose()), found).volume.at(AT_NERVE_MM) > 9


@pytest.mark.parametrize("name", ["dose.nrrd", "total.nrrd"])
def test_a_dose_in_another_format_is_a_second_dose(tmp_path, name):
    save(tmp_path / "RD.dcm", rtdose())
    case.save_segments(tmp_path / "s.seg.nrrd")
    assert find_dose(tmp_path).path.name == "RD.dcm"
    case.save_dose(tmp_path / name, case.new_gy)
    with pytest.raises(InputError, match=f"2 doses.*RD.dcm.*{name}"):
        find_dose(tmp_path)


def test_the_fine_grids_of_a_plans_folder_are_no_doses_and_no_structures(tmp_path):
    case.save_dose(tmp_path / "dose.nrrd", case.new_gy)
    case.save_dose(tmp_path / "targets/Low dose.nrrd", case.new_gy, DosePart="Low dose")
    save(tmp_path / "targets/PTV.dcm", rtdose(Manufacturer=MANUFACTURER, DoseComment="PART OF THE DOSE: PTV"))
    case.save_segments(tmp_path / "s.seg.nrrd")
    found = read_structures(tmp_path)
    assert (find_dose(tmp_path).path.name, len(found.structures), found.warnings) == ("dose.nrrd", 2, ())


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda folder: case.save_shift(folder / "fusion.txt"), "transform that nothing applies"),
        (lambda folder: save(folder / "REG", case.registration()), "transform that nothing applies"),
        (lambda folder: save(folder / "2019.json", json.dumps(plan_to_dict(PLAN)).encode()), "another treatment"),
        (lambda folder: save(folder / "boost.dcm", b""), "boost.dcm"),
    ],
)
def test_all_that_an_earlier_folder_holds_is_used_or_refused(tmp_path, present, add, cause):
    case.save_dose(tmp_path / "old/dose.nrrd", case.old_gy)
    assert read_earlier(tmp_path / "old", present).label == "old/dose.nrrd"
    add(tmp_path / "old")
    with pytest.raises(InputError, match=cause):
        read_earlier(tmp_path / "old", present)


def test_a_transform_beside_a_packed_earlier_dose_is_not_lost(tmp_path, present):
    case.zip_of(case.save_dose(tmp_path / "packed/dose.nrrd", case.old_gy).parent, tmp_path / "old/dose.zip")
    transform = case.save_shift(tmp_path / "old/T.tfm")
    with pytest.raises(InputError, match="transform that nothing applies"):
        read_earlier(tmp_path / "old", present)
    assert read_earlier(tmp_path / "old", present, transform=transform).label == "old/dose.zip/dose.nrrd with T.tfm"


def test_the_folder_of_a_plan_holds_one_dose_until_one_of_its_two_files_is_changed(tmp_path):
    write_outputs(result_of_plan(small_case(), PLAN), tmp_path)
    assert read_earlier(tmp_path, small_case().structure_set).fractions == PLAN.fractions
    case.save_dose(tmp_path / "dose.nrrd", case.new_gy)
    with pytest.raises(InputError, match="2 doses"):
        find_dose(tmp_path)


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(("dose_is_dicom", "set_is_dicom"), [(True, True), (True, False), (False, True)])
def test_a_dicom_registration_is_a_transform_if_one_frame_is_known(
    tmp_path, present, dose_is_dicom, set_is_dicom, backwards
):
    dose = (
        save(tmp_path / "RD", case.old_rtdose()) if dose_is_dicom else case.save_dose(tmp_path / "d.nrrd", case.old_gy)
    )
    structures = present if set_is_dicom else read_structures(case.save_segments(tmp_path / "s.seg.nrrd"))
    frames = (FRAME, case.OLD_FRAME) if backwards else (case.OLD_FRAME, FRAME)
    earlier = read_earlier(dose, structures, transform=save(tmp_path / "REG", case.registration(*frames)))
    assert np.array(earlier.to_present)[:3, 3] == pytest.approx(-case.SHIFT_MM if backwards else case.SHIFT_MM)
    assert (earlier.label, earlier.warnings) == (f"{dose.name} with REG", ())


def test_a_registration_that_may_be_meant_but_cannot_be_applied_is_refused(tmp_path, present):
    masks, dose = read_structures(case.save_segments(tmp_path / "s.seg.nrrd")), save(tmp_path / "RD", case.old_rtdose())
    registration = save(tmp_path / "REG", case.registration(target="1.2.8"))
    for structures in (masks, present):
        with pytest.raises(InputError, match="may be meant for the dose"):
            read_earlier(dose, structures)
    with pytest.raises(InputError, match="does not lead"):
        read_earlier(dose, present, transform=registration)
    with pytest.raises(InputError, match="are not known"):
        read_earlier(case.save_dose(tmp_path / "d.nrrd", case.old_gy), masks, transform=registration)


@pytest.mark.parametrize(
    ("maximum", "kind", "fields", "told"),
    [
        (1, "f4", {}, None),
        (3, "u1", {}, None),
        (1, "f4", {"DoseUnits": "Gy"}, "relative dose"),
        (1.6, "f4", {}, "relative dose"),
        (107, "f4", {}, "percent"),
        (1800, "u2", {}, "cGy"),
        (18, "f4", {}, ""),
    ],
)
def test_an_earlier_dose_that_may_not_be_gy_is_refused_or_doubted(tmp_path, present, maximum, kind, fields, told):
    values = np.linspace(0, maximum, np.prod(case.DOSE_GRID.shape)).reshape(case.DOSE_GRID.shape).astype(kind)
    path = save_nrrd(tmp_path / "old.nrrd", values, case.DOSE_GRID, **fields)
    assert read_earlier(path, present, unit="gy").warnings == ()
    if told is None:
        with pytest.raises(InputError, match="--earlier-unit gy"):
            read_earlier(path, present)
    else:
        assert [told in warning for warning in read_earlier(path, present).warnings] == [True] * bool(told)


@pytest.mark.parametrize(
    ("groups", "summation", "fractions"), [([5], "PLAN", 5), ([2, 3], "PLAN", None), ([5], "BEAM", None)]
)
def test_an_earlier_dose_has_the_fractions_of_the_plan_that_it_refers_to(
    tmp_path, present, groups, summation, fractions
):
    plan = instance(
        uid.RTPlanStorage, "RTPLAN", FractionGroupSequence=[item(NumberOfFractionsPlanned=n) for n in groups]
    )
    referred = [item(ReferencedSOPInstanceUID=plan.SOPInstanceUID)]
    dose = save(tmp_path / "old/RD", rtdose(ReferencedRTPlanSequence=referred, DoseSummationType=summation))
    assert read_earlier(dose, present, fractions=3).fractions == 3
    save(tmp_path / "old/RP", plan)
    for given in (dose, dose.parent, case.zip_of(tmp_path, tmp_path / "old.zip")):
        earlier = read_earlier(given, present)
        assert (earlier.fractions, earlier.label.endswith("with RP")) == (fractions, bool(fractions))
    if fractions:
        with pytest.raises(InputError, match="has 5 fractions by its plan, not 3"):
            read_earlier(dose, present, fractions=3)
    save(tmp_path / "old/boost", instance(uid.RTPlanStorage, "RTPLAN"))
    with pytest.raises(InputError, match="'boost' is a plan"):
        read_earlier(dose.parent, present)


@pytest.mark.parametrize("option", ["--protocol", "--frame", "--machine", "--max-beam-on"])
def test_a_second_goal_or_file_never_replaces_the_first(option):
    run = gammaplan("evaluate", "case", "--dose", "dose", option, 1, option, 2)
    assert (run.status, f"{option} is given twice" in run.err) == (2, True)
