"""What a flawed file makes the command do: go on in silence, warn, or refuse with status 2."""

import json

import pytest
from pydicom import uid

from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.formats.inputs import read_structures
from GammaPlanLib.formats.text.protocol_file import read_protocol
from Testing.cli.cases import gammaplan
from Testing.formats.clinic import (
    HEAD,
    TARGET,
    Ellipsoid,
    assert_is,
    circle,
    clean_loops,
    contour,
    dose_gy,
    instance,
    rtdose,
    rtstruct,
    save,
    save_series,
    series,
)

NEAR_TARGET = Ellipsoid(TARGET.centre_mm, (17, 17, 17), 1)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "RD", rtdose(dose=lambda points_mm: dose_gy(points_mm) * NEAR_TARGET.holds(points_mm)))
    return tmp_path


def protocol(here, organ=None, **settings):
    goals = {"fractions": 1, "targets": [{"ptv": "Target", "prescription_gy": 12}], **settings}
    goals["organs"] = [{"name": organ, "max_gy": 60}] if organ else []
    return save(here / "protocol.json", json.dumps(goals).encode())


def flawed_set():
    loops = clean_loops() | {"Empty": [], "Marker": [], "Gappy": TARGET.loops()[:6] + TARGET.loops()[7:]}
    dataset = rtstruct(loops | {"Broken": TARGET.loops()})
    dataset.ROIContourSequence[4].ContourSequence = [contour([(1, 2, 3)], "POINT")]
    dataset.ROIContourSequence[6].ContourSequence[2].NumberOfContourPoints = 7
    return dataset


@pytest.mark.parametrize(
    ("organ", "status", "told"),
    [
        ("Organ", 0, ""),
        ("Gappy", 0, "no contour"),
        ("Empty", 2, "empty"),
        ("Marker", 2, "point"),
        ("Broken", 2, "damaged"),
    ],
)
def test_a_flaw_matters_only_in_a_structure_that_is_used(here, organ, status, told):
    path = save(here / "case/RS", flawed_set())
    run = gammaplan("evaluate", path, "--dose", "RD", "--protocol", protocol(here, organ), "--json", "--out", "out")
    assert run.status == status
    assert told in run.err
    if status == 0:
        assert told in (here / "out/report.html").read_text("utf-8")
        (target,) = (row for row in json.loads(run.out)["structures"] if row["name"] == "Target")
        assert target["mean_gy"] == pytest.approx(dose_gy(TARGET.centre_mm), abs=0.01)


@pytest.mark.parametrize("command", [("structures",), ("evaluate", "--dose", "RD")])
def test_a_damaged_structure_is_never_listed_as_empty_in_silence(here, command):
    run = gammaplan(*command, save(here / "case/RS", flawed_set()), "--json")
    assert run.status == 0
    assert "'Broken' is damaged" in run.err


def test_a_set_of_one_plane_is_refused(here):
    run = gammaplan("structures", save(here / "case/RS", rtstruct({"Disc": [circle((1, 2, 3), 5)]})))
    assert (run.status, run.out) == (2, "")
    assert "'Disc' is drawn on one plane only" in run.err


def test_the_images_stand_in_for_a_missing_outline(here):
    save(here / "case/RS", rtstruct({"Target": TARGET.loops()}))
    save_series(here / "case", series())
    case = build_case(read_structures("case"), read_protocol(protocol(here)))
    assert_is(case.outline, HEAD, rel=0.02, within_mm=0.5)


def test_every_island_of_a_target_is_covered(here):
    balls = [Ellipsoid(centre_mm, (2.5,) * 3, 1.0) for centre_mm in ((21, -33, 12), (15, -20, 42))]
    path = save(here / "case/RS", rtstruct({"Skull": HEAD.loops(), "Target": balls[0].loops() + balls[1].loops()}))
    assert gammaplan("plan", path, "--protocol", protocol(here, style="radiosurgery"), "--out", "out").status == 0
    apart = save(here / "apart/RS", rtstruct({"Lower": balls[0].loops(), "Upper": balls[1].loops()}))
    rows = json.loads(gammaplan("evaluate", apart, "--dose", "out/dose.nrrd", "--json").out)["structures"]
    assert [row["d95_gy"] >= 12 for row in rows] == [True, True]


def test_an_rtplan_is_refused_as_a_plan_and_its_dose_suggested(here):
    path, plan = save(here / "case/RS", rtstruct()), save(here / "RP.dcm", instance(uid.RTPlanStorage, "RTPLAN"))
    run = gammaplan("dose", path, "--protocol", protocol(here, external="Head"), "--plan", plan, "--out", "d.nrrd")
    assert run.status == 2
    assert "RTDOSE" in run.err
