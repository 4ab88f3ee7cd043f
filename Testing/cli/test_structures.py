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


def test_published_limits_fill_in_the_organs_that_they_know_and_name_the_others(here):
    small = small_structures()
    organs = [replace(small.find(ORGAN), name=name) for name in ("Brainstem", "Lens_L")]
    write_segmentation("organs.seg.nrrd", [small.find("Skull"), small.find("PTV"), *organs])
    write = ("structures", "organs.seg.nrrd", "--write-protocol", "first.json", "--limits", "tg101")
    assert "Add --fractions N" in gammaplan(*write).err
    assert "Add --write-protocol" in gammaplan("structures", "organs.seg.nrrd", "--fractions", 3).err

    run = gammaplan(*write, "--fractions", 3, "--json")
    assert len(json.loads(run.out)) == 4
    assert "give them your own: 'Lens_L'." in run.err
    first = json.loads((here / "first.json").read_text(encoding="utf-8"))
    brainstem, lens = first["organs"]
    assert (first["fractions"], lens) == (3, {"name": "Lens_L", "max_gy": None})
    assert "D0.035cc[Gy] <= 23.1" in str(brainstem["goals"])
    assert "TG-101" in brainstem["source"]
