import json
from dataclasses import replace

import pytest

from GammaPlanLib.anatomy.structures import Structure
from GammaPlanLib.formats.images.nrrd_writer import write_segmentation
from Testing.cli.cases import ORGAN, gammaplan, small_structures
from Testing.support import shared


def test_structures_are_listed_under_names_that_a_protocol_accepts(here):
    ptv = small_structures().find("PTV")
    write_segmentation("odd.seg.nrrd", [ptv, ptv, Structure("Empty", None), replace(ptv, name="[/]:eye:\x1b[2J")])
    listed = json.loads(gammaplan("structures", "odd.seg.nrrd", "--json").out)
    assert [row["name"] for row in listed[:3]] == ["PTV#1", "PTV#2", "Empty"]
    assert [row["volume_cc"] for row in listed[:3]] == pytest.approx([ptv.volume_cc, ptv.volume_cc, 0])
    assert "[/]:eye:\\x1b[2J" in gammaplan("structures", "odd.seg.nrrd").out


def test_a_first_protocol_waits_for_its_prescription_and_is_never_overwritten(here):
    write = ("structures", "case.seg.nrrd", "--write-protocol", "first.json")
    assert (gammaplan(*write).status, gammaplan(*write).status) == (0, 2)
    first = json.loads((here / "first.json").read_text(encoding="utf-8"))
    assert first["external"] == "Skull"
    assert first["targets"] == [{"ptv": "PTV", "gtv": "GTV", "prescription_gy": None}]
    assert first["organs"] == [{"name": ORGAN, "max_gy": None}]
    dose = ("dose", "case.seg.nrrd", "--protocol", "first.json", "--plan", "shots.json", "--out", "dose.nrrd")
    assert "'prescription_gy' of target 1 ('PTV') is not filled in" in gammaplan(*dose).err
    assert "has no limit" in gammaplan(*dose, "--prescription", 12).err


def test_a_first_protocol_for_five_metastases_pairs_them_and_leaves_out_their_sum(tmp_path):
    gammaplan("structures", shared("data/srs-5mets/eclipse_PTV"), "--write-protocol", tmp_path / "first.json")
    first = json.loads((tmp_path / "first.json").read_text())
    assert sorted((t["ptv"], t["gtv"]) for t in first["targets"]) == [(f"PTV_{n}", f"GTV_{n}") for n in range(1, 6)]
    assert {organ["name"] for organ in first["organs"]} == {"BRAIN STEM", "OPTIC STRUCTURES"}
    assert first["external"] == "BODY"
