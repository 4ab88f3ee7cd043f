import copy
import json
import sys
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from GammaPlanLib.case.protocol import DoseToVolume, OrganLimits, Protocol, RegionSettings, TargetGoals
from GammaPlanLib.formats.text.protocol_file import protocol_from_dict, protocol_to_dict, read_protocol, write_protocol
from GammaPlanLib.support.errors import InputError
from Testing.formats.edits import JSON_VALUES, places, with_value

SAMPLE = Path(__file__).with_name("version_1") / "protocol.json"
FULL = json.loads(SAMPLE.read_text(encoding="utf-8"))
SIMPLE = '{\n"fractions": 1,\n"targets": [{"ptv": "PTV", "prescription_gy": 12.5}]\n}'


def saved(folder, data):
    path = folder / "protocol.json"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return path


def test_a_version_1_file_with_every_key_keeps_its_meaning():
    assert read_protocol(SAMPLE) == Protocol(
        targets=(
            TargetGoals("PTV", 21, "GTV", None, 99.5, 99, 97, 40, 50),
            TargetGoals("Mets + 1.5 mm", 24, "Mets", margin_mm=1.5, max_gy=48, split_lesions=True),
        ),
        organs=(OrganLimits("Hypophyse ä", 18, 9, (DoseToVolume(0.2, 15),)),),
        style="radiosurgery",
        fractions=3,
        external="*Skull",
        dose_rate_gy_per_min=3.2,
        calibration_date=date(2024, 1, 15),
        treatment_date=date(2025, 3, 14),
        max_beam_on_min=45,
        move_seconds=5,
        regions=RegionSettings(3, 5, (("OT", 1), ("PTV T'", 12))),
        image_to_leksell=((1, 0, 0, 100), (0, -0.96, 0.28, 95), (0, -0.28, -0.96, 105), (0, 0, 0, 1)),
    )


@pytest.mark.parametrize("written", [FULL, json.loads(SIMPLE)])
def test_what_is_written_is_read_back(tmp_path, written):
    protocol = protocol_from_dict(written)
    write_protocol(tmp_path / "new" / "protocol.json", protocol)
    assert read_protocol(tmp_path / "new" / "protocol.json") == protocol


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
def test_every_encoding_of_notepad_is_read(tmp_path, encoding):
    text = SAMPLE.read_text(encoding="utf-8").replace("\n", "\r\n")
    assert read_protocol(saved(tmp_path, text.encode(encoding))) == read_protocol(SAMPLE)


@pytest.mark.parametrize(
    ("name", "page"), [("脑干", "gbk"), ("Ствол", "cp1251"), ("表示", "cp932"), ("Pień", "cp1250")]
)
def test_the_names_of_the_input_reveal_a_code_page(tmp_path, name, page):
    path = saved(tmp_path, SIMPLE.replace("PTV", name).encode(page))
    assert read_protocol(path, ["Skull", "Hypophyse ä", name]).targets[0].ptv == name


@pytest.mark.skipif(sys.platform == "win32", reason="Windows knows its own code page")
@pytest.mark.parametrize("name", ["Ствол".encode("koi8_r"), "脑干".encode("gbk"), "Dön".encode() + b" \xe4"])
def test_a_code_page_that_fits_no_name_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_protocol(saved(tmp_path, SIMPLE.encode().replace(b"PTV", name)), ["Ствол"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("}]", "}],", "line [34].*comma follows the last item"),
        ("12.5}", "12.5,}", "line 3.*comma follows the last item"),
        ("12.5", "12,5", "line 3.*decimal comma"),
        ("12.5", '"12,5"', "'prescription_gy' of target 1 .*\"12,5\".*decimal point"),
        ("12.5", '12.5, "prescription_gy": 13', "'prescription_gy' is given twice"),
        ("12.5", "1250", "'prescription_gy'.* 1250.*not cGy"),
        ("12.5", "NaN", "'prescription_gy'.* NaN"),
        ("12.5", "1e999", "'prescription_gy'.* Infinity"),
        ("12.5", "9" * 5000, "endless number|'prescription_gy'"),
        ("12.5", "null", "'prescription_gy'.* not filled in"),
        (": 1,", ": 0,", "'fractions'.* 0. .*whole number from 1"),
        (": 1,", ": 1, // one", "line 2.*no comments"),
        ('"PTV"', "“PTV”", "line 3.*plain double quotation marks"),
        (": 1,", ":\u00a01,", r"line 2.*U\+00A0"),
        ("]\n}", "]", "ends too early"),
        ("]\n}", "]\n}}", "follows the closing brace"),
        (SIMPLE, "", "is empty"),
        (SIMPLE, "[" * 100_000, "nested too deeply|ends too early"),
        (SIMPLE, "[]", "Write it as an object"),
    ],
    ids=lambda text: text[:20],
)
def test_a_slip_in_editing_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"protocol.json: .*({message})"):
        read_protocol(saved(tmp_path, SIMPLE.replace(old, new)))


def test_what_is_no_text_file_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent.json", saved(tmp_path, b"\x89PNG\r\n\x1a\n\0\0\0\r")):
        with pytest.raises(InputError, match="Check"):
            read_protocol(path)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (("fraction",), 3, "unknown key 'fraction'. Did you mean 'fractions'"),
        (("organs", 0, "max_Gy"), 3, "Organ 1 .*'max_Gy'. Did you mean 'max_gy'"),
        (("organs", 0, "dose_to_volume", 0, "volume"), 3, "Did you mean 'volume_cc'"),
        (("targets", 0, "perscription_gy"), 3, "Did you mean 'prescription_gy'"),
        (("regions", "ring"), 3, "Did you mean 'ring_mm'"),
        (("targets",), [], "one or more"),
        (("style",), "srs", '"homogeneous" or "radiosurgery"'),
        (("fractions",), 2.5, "whole number"),
        (("fractions",), True, "whole number"),
        (("fractions",), None, "not filled in"),
        (("dose_rate_gy_per_min",), 350, "about 3.5"),
        (("treatment_date",), None, "Give both"),
        (("calibration_date",), None, "Give both"),
        (("treatment_date",), "2023-12-31", "on the 'calibration_date'"),
        (("treatment_date",), "2205-03-14", "at most 15 years"),
        (("treatment_date",), "03/04/2025", "year-month-day"),
        (("treatment_date",), "2025-02-30", "year-month-day"),
        (("targets", 0, "ptv"), None, "the structure to treat"),
        (("targets", 0, "max_gy"), 20, "from 21 to"),
        (("targets", 0, "ptv_v95_percent"), 0.95, "write 95, not 0.95"),
        (("targets", 1, "max_gy"), 50, "sets the same limit"),
        (("targets", 1, "gtv"), None, "'margin_mm' is to grow"),
        (("targets", 1, "margin_mm"), -1, "from 0 to 20 mm"),
        (("targets", 1, "split_lesions"), "no", "true or false"),
        (("organs", 0, "max_gy"), 0, "'max_gy' of organ 1"),
        (("organs", 0, "max_gy"), 5400, "not cGy"),
        (("image_to_leksell", 0, 0), 1.1, "no scaling"),
        (("image_to_leksell", 0, 0), -1, "mirroring"),
        (("image_to_leksell",), [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], "Leksell axes"),
    ],
)
def test_a_senseless_value_is_refused(place, value, message):
    with pytest.raises(InputError, match=message):
        protocol_from_dict(with_value(FULL, place, value))


def test_a_frame_typed_with_three_digits_is_made_exactly_rigid():
    typed = [[0.966, 0.259, 0, 100], [0.259, -0.966, 0, 100], [0, 0, -1, 100], [0, 0, 0, 1]]
    frame = np.array(protocol_from_dict(FULL | {"image_to_leksell": typed}).image_to_leksell)
    np.testing.assert_allclose(frame, typed, atol=1e-3)
    np.testing.assert_allclose(frame[:3, :3] @ frame[:3, :3].T, np.eye(3), atol=1e-12)


@given(st.sampled_from(list(places(FULL))), JSON_VALUES)
def test_any_value_anywhere_is_refused_or_survives_a_round_trip(place, value):
    edited = with_value(FULL, place, value)
    before, protocol = copy.deepcopy(edited), None
    with suppress(InputError):
        protocol = protocol_from_dict(edited)
    assert repr(edited) == repr(before)
    assert protocol is None or protocol_from_dict(json.loads(json.dumps(protocol_to_dict(protocol)))) == protocol
