import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from GammaPlanLib.formats.text.machine_file import machine_from_dict, machine_text, machine_to_dict, read_machine
from GammaPlanLib.physics.machine import DEFAULT_MACHINE_FILE, Steps, default_machine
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
        (("collimators", "8", "far_tail"), 0.01, "'far_tail_length_mm' of the 8 mm collimator is missing"),
        (("collimators", "8", "far_tail"), 1.5, "a share, not a percentage"),
        (("steps",), {"position_mm": 0.1, "time_s": 0.01}, "0.01 min is 0.6 s"),
        (("steps",), {"position_mm": 0.1, "time_min": 0.01}, "Did you mean 'time_s'"),
    ],
)
def test_a_slip_is_named(place, value, message):
    with pytest.raises(InputError, match=message):
        machine_from_dict(with_value(NUMBERS, place, value))


def test_the_bundled_file_is_written_as_it_is_read():
    assert machine_text(default_machine()) == DEFAULT_MACHINE_FILE.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: replace(m, attenuation_per_mm=float("nan")), "'attenuation_per_mm' of the machine"),
        (lambda m: replace(m, sectors_rise_to_left="no"), "true or false"),
        (lambda m: replace(m, sources_per_ring=(6, 4, 5, 9)), "list of 4"),
        (lambda m: replace(m, collimators=m.collimators[:2]), "three of"),
        (lambda m: replace(m, collimators=m.collimators[::-1]), "'radius_mm' of the 4 mm collimator"),
        (lambda m: replace(m, steps=0.1), "'steps' of the machine"),
        (lambda m: replace(m.collimators[0], sigma_mm=0), "'sigma_mm' of the collimator"),
        (lambda m: replace(m.collimators[0], far_tail_length_mm=None), "'far_tail_length_mm'"),
        (lambda m: Steps(0, 0.6), "'position_mm'"),
    ],
)
def test_a_machine_made_in_python_is_checked_like_a_file(change, message):
    with pytest.raises(InputError, match=message):
        change(default_machine())


def test_numbers_from_numpy_give_the_same_machine_and_checksum():
    machine = default_machine()
    again = replace(machine, ring_elevation_deg=np.array(machine.ring_elevation_deg), source_distance_mm=np.int64(400))
    assert (again, again.checksum, hash(again)) == (machine, machine.checksum, hash(machine))


def test_every_new_key_changes_the_checksum():
    first = read_machine(SAMPLE)
    far = replace(first.collimators[0], far_tail=0.01, far_tail_length_mm=10)
    changes = [
        {},
        {"steps": Steps(0.1, 0.6)},
        {"sectors_confirmed": True},
        {"collimators": (far, *first.collimators[1:])},
    ]
    assert len({replace(first, **change).checksum for change in changes}) == len(changes)
