"""What the commands take from their options and their input's folder, beside structures and goals."""

import json
import shutil

import pytest

from GammaPlanLib import api
from GammaPlanLib.formats.input_files import checksum
from Testing.cli.cases import TILTED, gammaplan
from Testing.fiducials.test_box import SMALL, small_image, write_image


def test_the_frame_can_come_from_the_box_in_the_inputs_own_image(here):
    (here / "case").mkdir()
    shutil.copy("case.seg.nrrd", "case")
    export = ("export", "case", "--protocol", "protocol.json", "--plan", "shots.json", "--frame", "fiducials")
    shots = json.loads((here / "shots.json").read_text())
    del shots["image_to_leksell"]
    (here / "shots.json").write_text(json.dumps(shots))
    assert "No image came with the structures" in gammaplan(*export, "--out", "out").err

    write_image(here / "case/mr.nrrd", small_image())
    assert "cannot tell a mirrored image" in gammaplan(*export, "--out", "out").err
    assert SMALL.error_mm(api.read_plan("out/plan.json").image_to_leksell) < 0.1


def test_an_earlier_treatment_in_the_inputs_folder_is_not_passed_over(here):
    (here / "case").mkdir()
    shutil.copy("case.seg.nrrd", "case")
    shutil.copy("shots.json", "case/earlier.json")
    judge = ("evaluate", "case", "--protocol", "protocol.json", "--plan", "shots.json", "--no-report", "--json")
    refused = gammaplan(*judge)
    assert (refused.status, "give it as --earlier" in refused.err) == (2, True)
    assert "earlier_doses" in json.loads(gammaplan(*judge, "--earlier", "case/earlier.json").out)


def test_a_report_names_every_file_that_was_judged_or_set_something(here):
    api.write_frame_transform("frame.tfm", TILTED)
    given = ("case.seg.nrrd", "--protocol", "protocol.json")
    gammaplan("dose", *given, "--plan", "shots.json", "--out", "doses/dose.nrrd")
    gammaplan("evaluate", *given, "--dose", "doses", "--frame", "frame.tfm", "--out", "judged")
    page = (here / "judged/report.html").read_text(encoding="utf-8")
    assert [
        name for name in ("doses/dose.nrrd", "protocol.json", "frame.tfm") if checksum(here / name) not in page
    ] == []


@pytest.mark.parametrize("option", ["--plan", "--dose"])
def test_a_second_file_never_replaces_the_first_in_silence(here, option):
    assert "is given twice" in gammaplan("evaluate", "case.seg.nrrd", option, "one", option, "other").err
