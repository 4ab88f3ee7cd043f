"""`gammaplan commission` as a clinic uses it: from the test shots to a machine file, or to a refusal."""

import csv
import json
from dataclasses import replace

import pytest
import SimpleITK as sitk

from GammaPlanLib.formats.images.nrrd_writer import write_segmentation
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.formats.text.machine_file import read_machine
from GammaPlanLib.formats.text.plan_file import plan_to_dict, read_plan
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.report.outputs import write_dose
from Testing.cli.cases import contents, gammaplan
from Testing.commissioning.made_up_unit import exported_dose, head, made_up_unit, single_shot, worst_error_percent


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_segmentation("head.seg.nrrd", [replace(head(), number=1)])
    return tmp_path


def test_three_test_shots_give_the_machine_of_a_made_up_unit(here):
    assert gammaplan("commission", "head.seg.nrrd", "--write-shots", "shots").status == 0
    unit, pairs = made_up_unit(), []
    for number, scale in enumerate((1.0, 12.0, 0.4), 1):
        plan, dose = f"shots/shot-{number}.json", here / f"a&b {number}.nrrd"
        write_dose(dose, exported_dose(read_plan(plan), unit, (0.4, -1.3, 0.6), scale, voxels=21))
        pairs += ["--plan", plan, "--dose", dose]
    run = gammaplan("commission", "head.seg.nrrd", *pairs, "--name", "Our <unit>", "--out", "ours.json")
    assert run.status == 0, run.err

    fitted = read_machine("ours.json")
    assert worst_error_percent(fitted, unit) < 0.5 < 10 < worst_error_percent(default_machine(), unit)
    assert (fitted.sectors_rise_to_left, fitted.sectors_confirmed) == (False, True)
    assert not fitted.gamma_angle_confirmed
    assert fitted.steps == default_machine().steps
    assert "the other way than before" in run.out
    assert "'a&b 2.nrrd' is 12 times the model's dose" in run.err
    assert "'a&b 1.nrrd' lies 1.5 mm from its shots" in run.err
    page = (here / "ours.html").read_text(encoding="utf-8")
    assert (page.count("gamma before"), page.count("gamma after, 100.0 %"), page.count('class="chart"')) == (3, 3, 18)
    assert "Our &lt;unit&gt;" in page
    assert fitted.checksum in page


@pytest.mark.parametrize("chin_down_at_110", [True, False])
def test_a_fourth_test_shot_confirms_the_sense_of_the_gamma_angle(here, chin_down_at_110):
    assert gammaplan("commission", "head.seg.nrrd", "--write-shots", "shots", "--gamma-angle", 110).status == 0
    plan, unit = "shots/shot-4-gamma-110.json", replace(default_machine(), chin_down_at_110=chin_down_at_110)
    write_dose(here / "dose.nrrd", exported_dose(read_plan(plan), unit, voxels=15))
    run = gammaplan("commission", "head.seg.nrrd", "--plan", plan, "--dose", "dose.nrrd", "--out", "ours.json")
    fitted = read_machine("ours.json")
    assert (fitted.chin_down_at_110, fitted.gamma_angle_confirmed) == (chin_down_at_110, True)
    assert not fitted.sectors_confirmed
    assert f"the chin is {'down' if chin_down_at_110 else 'up'}, as fitted" in run.out


def test_a_dose_that_no_fit_explains_leaves_the_earlier_machine_file_alone(here):
    (here / "plan.json").write_text(json.dumps(plan_to_dict(single_shot((8,) * 8))))
    write_dose(here / "dose.nrrd", exported_dose(single_shot((4,) * 8), default_machine(), voxels=11))
    (here / "machine.json").write_text("earlier")
    before = contents(here)
    run = gammaplan(
        "commission", "head.seg.nrrd", "--plan", "plan.json", "--dose", "dose.nrrd", "--out", "machine.json"
    )
    assert (run.status, contents(here)) == (2, before)
    assert "No fit explains 'dose.nrrd'" in run.err


def test_without_an_input_the_test_shots_come_with_a_phantom_and_lie_on_leksell_steps(here):
    sitk.WriteTransform(sitk.Euler3DTransform((0, 0, 0), 0.2, 0.05, 0, (1.234, 2.345, -3.456)), "frame.tfm")
    assert gammaplan("commission", "--write-shots", "shots", "--frame", "frame.tfm", "--dose-rate", "2.5").status == 0
    rows = list(csv.DictReader((here / "shots/shots.csv").read_text().splitlines()))
    assert [row["plan"] for row in rows] == ["shot-1.json", "shot-2.json", "shot-3.json"]
    assert all(len(rows[0][f"{axis}_leksell_mm"].split(".")[1]) == 1 for axis in "xyz")
    assert read_plan("shots/shot-2.json").dose_rate_gy_per_min == 2.5
    assert read_structures("shots/phantom.seg.nrrd").structures[0].volume_cc == pytest.approx(2145, rel=0.005)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("head.seg.nrrd --out m.json", "nothing to fit to"),
        ("head.seg.nrrd --plan plan.json --out m.json", "Give them in pairs"),
        ("--plan plan.json --dose dose.nrrd --out m.json", "Give its structures as INPUT"),
        ("--profiles p.csv --out m.html", "must name a .json file"),
        ("--profiles p.csv --out m.json", "Cannot read 'p.csv'"),
        ("--profiles p.csv --write-shots shots", "fits nothing"),
        ("head.seg.nrrd --plan plan.json --dose dose.nrrd --out plan.json", "would overwrite the input"),
        ("head.seg.nrrd --plan plan.json --dose dose.nrrd --external Skul --out m.json", "Did you mean 'Skull'"),
        ("head.seg.nrrd --write-shots .", "holds a plan"),
    ],
)
def test_a_slip_gets_one_message_and_no_file(here, arguments, message):
    (here / "plan.json").write_text(json.dumps(plan_to_dict(single_shot((8,) * 8))))
    before = contents(here)
    run = gammaplan("commission", *arguments.split())
    assert (run.status, contents(here)) == (2, before)
    assert message in run.err
