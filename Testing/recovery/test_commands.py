"""`recover`, `--compare EXPORT` and `structures --write-protocol`, on exports in the vendor's layout."""

import json
import shutil

import numpy as np
import pydicom
import pytest

from GammaPlanLib import api
from Testing.cli.cases import gammaplan
from Testing.formats.clinic import save_series, series
from Testing.recovery.made_up_export import MadeUp, save
from Testing.support import shared

TWO = MadeUp(2, spacing_mm=1.5, margin_mm=16, seed=2)


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def edited(path, edit):
    dataset = pydicom.dcmread(path)
    edit(dataset)
    save(dataset, path)


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """One plan on two images, with each object in a folder of its own, as the public collection has them."""
    folder = tmp_path_factory.mktemp("twins")
    for image, shift_mm in (("T1", (0, 0, 0)), ("T2", (3, -40, 7))):
        for path in list(TWO.write(folder / image, shift_mm=shift_mm).iterdir()):
            (folder / f"{image}-{path.stem}").mkdir()
            path.rename(folder / f"{image}-{path.stem}" / "1-1.dcm")
    return folder


def test_the_shared_export_with_the_chin_down_is_recovered():
    answer = read_json(shared("data/vendor-exports/chin-down-answer.json"))
    plan = api.recover(api.read_export(shared("data/vendor-exports/chin-down"))).result.plan
    found, true = [shot.sectors_mm for shot in plan.shots], [shot["sectors_mm"] for shot in answer["shots"]]
    assert np.equal(found, true).mean() >= 0.97
    true_s = [shot["seconds"] for shot in answer["shots"]]
    assert [shot.seconds for shot in plan.shots] == pytest.approx(true_s, abs=0.01)
    assert plan.dose_rate_gy_per_min == pytest.approx(answer["dose_rate_gy_per_min"], rel=0.02)
    assert plan.gamma_angle_deg == 110


def test_a_recovered_plan_says_that_it_was_inferred_wherever_it_is_used(twins, tmp_path):
    run = gammaplan("recover", twins, "--out", tmp_path / "out")
    assert run.status == 0, run.err
    assert "The same plan is there 2 times" in run.err
    assert "DoseRateSet" in run.out
    record = read_json(tmp_path / "out/plan.json")
    assert TWO.is_right([shot["sectors_mm"] for shot in record["shots"]]).all()
    assert record["method"] == "recovered"
    assert record["protocol"]["targets"][0]["ptv"] == "Met A"
    checks = record["figures"]["recovery"]
    assert checks["gamma_pass_percent"] > 99
    assert [abs(shot["dose_rate_set_difference_percent"]) < 1 for shot in checks["shots"]] == [True, True]
    assert "How the sectors were inferred" in (tmp_path / "out/report.html").read_text(encoding="utf-8")

    again = gammaplan("export", twins, "--plan", tmp_path / "out/plan.json", "--out", tmp_path / "again")
    assert again.status == 0, again.err
    assert any("sectors were inferred" in warning for warning in read_json(tmp_path / "again/plan.json")["warnings"])


def test_the_file_of_a_plan_leads_to_its_own_structures_and_dose(twins):
    export = api.read_export(twins / "T2-RTPLAN/1-1.dcm")
    assert export.structure_set.find("*Skull").shape.bounds_mm.mean(axis=0) == pytest.approx((3, -40, 7), abs=0.1)
    assert [dose.grid.origin_mm - TWO.dose.grid.origin_mm for dose in export.doses] == [pytest.approx((3, -40, 7))]
    assert (export.plan.targets[0].paddick_index, export.plan.targets[0].isodose_percent) == (0.61, 50)


def test_without_structures_the_image_is_the_one_in_the_plans_frame_of_reference(tmp_path):
    folder = TWO.write(tmp_path / "export", dose=False)
    (folder / "RTSS.dcm").unlink()
    save_series(folder, series("MR", PatientID="made-up", FrameOfReferenceUID="1.2.3"), "MR")
    assert any("another frame of reference" in warning for warning in api.read_export(folder).structure_set.warnings)

    frame = pydicom.dcmread(folder / "RTPLAN.dcm").FrameOfReferenceUID
    save_series(folder, series("CT", PatientID="made-up", FrameOfReferenceUID=frame), "CT")
    found = api.read_export(folder).structure_set
    assert ("the CT series" in found.image_note, found.warnings) == (True, ())


def test_shots_keep_the_order_of_their_names(tmp_path):
    plan = api.read_export(MadeUp(22, targets=2).write(tmp_path, dose=False)).plan
    assert [shot.name for shot in plan.shots] == [f"{letter}{number}" for letter in "AB" for number in range(1, 12)]


def test_a_target_that_is_not_drawn_and_a_short_shot_stop_nothing_and_are_not_met(tmp_path):
    folder = MadeUp(1, one_size=True, fractions=25).write(tmp_path / "export", dose=False, names=[None])
    run = gammaplan("recover", folder, "--dose-rate", 2.7, "--out", tmp_path / "out")
    assert run.status == 3
    assert "'A:Met A' is no structure of the export" in run.err
    record = read_json(tmp_path / "out/plan.json")
    assert record["short_shots"]
    assert {goal["measure"]: goal["status"] for goal in record["figures"]["goals"]}["V100"] == "unknown"


def as_dummy(plan):
    plan.BeamSequence = plan.BeamSequence[:1]
    plan.BeamSequence[0].BeamName, plan.BeamSequence[0].PrimaryDosimeterUnit = "bogus name", "MU"


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (as_dummy, "dummy plan of Leksell GammaPlan 10.1"),
        (lambda plan: setattr(plan, "ManufacturerModelName", "Monaco"), "no plan of Leksell GammaPlan"),
        (lambda plan: delattr(plan.BeamSequence[0].ControlPointSequence[0], "IsocenterPosition"), "shot A2 has no"),
        (lambda plan: delattr(plan, "DoseReferenceSequence"), "prescribes no dose"),
    ],
)
def test_a_plan_that_cannot_be_recovered_gets_one_message_and_no_file(tmp_path, edit, cause):
    edited(TWO.write(tmp_path / "export") / "RTPLAN.dcm", edit)
    run = gammaplan("recover", tmp_path / "export", "--out", tmp_path / "out")
    assert (run.status, (tmp_path / "out").exists()) == (2, False)
    assert cause in run.err


def test_different_plans_are_never_chosen_from(tmp_path):
    TWO.write(tmp_path / "first")
    MadeUp(1).write(tmp_path / "second", dose=False)
    with pytest.raises(api.InputError, match="2 different plans"):
        api.read_export(tmp_path)
    with pytest.raises(api.InputError, match="2 structure sets"):
        api.read_structures(tmp_path)


def test_a_first_protocol_takes_the_plans_prescriptions_and_fractions(tmp_path):
    made_up = MadeUp(3, targets=3, fractions=3)
    folder = made_up.write(tmp_path / "export", dose=False, names=["met a", "PTV 2", None])
    for number, given in enumerate((folder, folder / "RTSS.dcm")):
        run = gammaplan("structures", given, "--write-protocol", tmp_path / f"{number}.json")
        first = read_json(tmp_path / f"{number}.json")
        assert (first["style"], first["fractions"]) == ("radiosurgery", 3)
        assert [target["ptv"] for target in first["targets"]] == ["met a", "PTV 2", None]
        assert [own["prescription_gy"] for own in first["targets"]] == [
            t.prescription_gy for t in made_up.vendor.targets
        ]
        assert "'PTV 2' lies there" in run.out


def test_comparing_with_an_export_shows_its_shots_time_and_stored_indices(twins, tmp_path):
    structures = twins / "T2-RTSS/1-1.dcm"
    goals = ("--ptv", "Met A", "--prescription", 5, "--style", "radiosurgery", "--dose-rate", 3.6)
    judged = ("evaluate", structures, "--dose", twins / "T2-RTDOSE", *goals)
    run = gammaplan(*judged, "--compare", twins, "--json", "--out", tmp_path)
    printed = json.loads(run.out)
    assert printed["gamma"]["pass_percent"] == 100
    at_our_rate = TWO.plan.beam_on_min * TWO.gy_per_min / 3.6
    assert printed["clinic"]["beam_on_min_at_our_dose_rate"] == pytest.approx(at_our_rate, rel=0.01)
    assert TWO.is_right([shot["sectors_mm"] for shot in printed["clinic"]["shots"]]).all()
    assert printed["clinic"]["targets"][0]["paddick_index"] == 0.61
    assert "as the vendor stored them" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_dose_beside_a_dummy_plan_is_still_compared(tmp_path):
    folder = TWO.write(tmp_path / "export")
    edited(folder / "RTPLAN.dcm", as_dummy)
    shutil.copy(folder / "RTDOSE.dcm", tmp_path)
    goals = ("--ptv", "Met A", "--prescription", 5, "--no-report", "--json")
    printed = json.loads(
        gammaplan("evaluate", folder, "--dose", tmp_path / "RTDOSE.dcm", "--compare", folder, *goals).out
    )
    assert ("compared" in printed, "clinic" in printed) == (True, False)


def test_the_eqd2_of_an_exported_dose_is_taken_in_its_own_fractions(tmp_path):
    """The export has one fraction, and the protocol five."""
    folder = TWO.write(tmp_path / "export")
    target = {
        "ptv": "Met A",
        "prescription_gy": 5,
        "alpha_beta_gy": 10,
        "goals": ["Max[Gy] <= 99", "Max[EQD2Gy] <= 99"],
    }
    (tmp_path / "protocol.json").write_text(json.dumps({"fractions": 5, "targets": [target]}))
    options = ["--dose", folder / "RTDOSE.dcm", "--compare", folder]
    run = gammaplan("evaluate", folder, *options, "--protocol", tmp_path / "protocol.json", "--json", "--no-report")
    figures = json.loads(run.out)
    for goals in (figures["goals"], figures["compared"]["goals"]):
        values = {goal["measure"]: goal["value"] for goal in goals}
        assert values["Max[EQD2Gy]"] == pytest.approx(values["Max[Gy]"] * (values["Max[Gy]"] + 10) / 12, rel=0.002)
