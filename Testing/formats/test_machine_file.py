import json
from pathlib import Path

import pytest

from GammaPlanLib.formats.text.machine_file import machine_from_dict, machine_to_dict, read_machine
from GammaPlanLib.physics.machine import DEFAULT_MACHINE_FILE, default_machine
from GammaPlanLib.support.errors import InputError
from Testing.formats.edits import places, with_value

SAMPLE = Path(__file__).with_name("version_1") / "machine.json"
NUMBERS = json.loads(SAMPLE.read_text())


def test_the_bundled_file_passes_the_checks_unchanged():
    assert read_machine(DEFAULT_MACHINE_FILE).checksum == default_machine().checksum


def test_a_version_1_file_is_read_and_written_alike():
    assert json.loads(json.dumps(machine_to_dict(read_machine(SAMPLE)))) == NUMBERS


def test_the_checksum_follows_the_numbers_and_not_their_spelling():
    checksums = [machine_from_dict(NUMBERS | {"source_distance_mm": mm}).checksum for mm in (400.0, 400, 401)]
    assert checksums[0] == checksums[1] != checksums[2]


@pytest.mark.parametrize("value", [None, float("nan"), -1000, []])
def test_no_number_may_be_missing_or_senseless(value):
    for place in places(NUMBERS):
        with pytest.raises(InputError):
            machine_from_dict(with_value(NUMBERS, place, value))


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (("attenuation_per_mm",), 0.0633, "water has about"),
        (("source_distance_mm",), 40, "from 300 to 1000 mm"),
        (("half_life",), 5.27, "Did you mean 'half_life_years'"),
        (("ring_elevation_deg",), [30, 20], "list of 5"),
        (("collimators", "8", "ring_output"), [0.9] * 4, "'ring_output' of the 8 mm collimator"),
        (("collimators", "8", "radius_mm"), 8, "half the field's width"),
        (("collimators", "8", "radius_mm"), 2.1, "must rise"),
        (("collimators", "14"), {}, "unknown key '14'"),
    ],
)
def test_a_slip_is_named(place, value, message):
    with pytest.raises(InputError, match=message):
        machine_from_dict(with_value(NUMBERS, place, value))
