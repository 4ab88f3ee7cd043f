import json
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from GammaPlanLib.formats.text.json_text import json_text
from GammaPlanLib.formats.text.machine_file import read_machine
from GammaPlanLib.formats.text.plan_file import plan_from_dict, plan_to_dict, read_plan
from GammaPlanLib.formats.text.protocol_file import read_protocol
from GammaPlanLib.formats.text.stored_plan import StoredPlan
from GammaPlanLib.physics.shots import Plan, Shot
from GammaPlanLib.support.errors import InputError
from Testing.cli.cases import PLAN, TILTED, small_case
from Testing.formats.edits import JSON_VALUES, places, with_value

SAMPLES = Path(__file__).with_name("version_1")
WRITTEN = json.loads((SAMPLES / "plan.json").read_text(encoding="utf-8"))


def stored(folder, record):
    (folder / "plan.json").write_text(json.dumps(record))
    return StoredPlan.read(folder / "plan.json")


def test_a_version_1_plan_written_by_hand_is_read():
    shot = Shot((21.0, -3.5, -40.25), (8, 8, 4, 0, 16, 16, 8, 8), 14.2)
    assert read_plan(SAMPLES / "plan_by_hand.json") == Plan((shot,), 25, 3.5)


def test_a_version_1_plan_gives_its_shots_its_protocol_and_its_machine():
    assert read_plan(SAMPLES / "plan.json") == replace(PLAN, image_to_leksell=TILTED)
    assert read_protocol(SAMPLES / "plan.json") == small_case(image_to_leksell=TILTED).protocol
    assert read_machine(SAMPLES / "plan.json") == read_machine(SAMPLES / "machine.json")


@given(st.tuples(*[st.floats(-300, 300)] * 3), st.floats(10, 1000), st.sampled_from([None, TILTED]))
def test_no_digit_is_lost(position_mm, seconds, frame):
    plan = Plan((Shot(position_mm, (4, 0, 8, 16, 0, 0, 0, 4), seconds),), 3, 2.0 / 3, frame)
    assert plan_from_dict(json.loads(json_text(plan_to_dict(plan)))) == plan


def test_leksell_axes_run_to_the_left_the_front_and_the_feet():
    untilted = ((1, 0, 0, 100), (0, -1, 0, 100), (0, 0, -1, 100), (0, 0, 0, 1))
    plan = Plan((Shot((10, 20, 30), (4,) * 8, 10),), 1, 3.5, untilted)
    assert plan_to_dict(plan)["shots"][0]["position_leksell_mm"] == [110, 80, 70]


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (("format",), None, "Check that this is a plan.json"),
        (("version",), 3, "newer than this program"),
        (("fractions",), None, "'fractions' of the plan"),
        (("dose_rate",), 3, "Did you mean 'dose_rate_gy_per_min'"),
        (("shots",), [], "one or more"),
        (("shots", 1, "second"), 20, "Shot 2 .*Did you mean 'seconds'"),
        (("shots", 1, "seconds"), 9.9, "'seconds' of shot 2 is 9.9.*too short to deliver"),
        (("shots", 1, "seconds"), "20 s", "without quotation marks or a unit"),
        (("shots", 0, "position_lps_mm"), [21, 0, -3, 5, -40, 25], "list of 3"),
        (("shots", 0, "position_lps_mm", 1), float("nan"), "'position_lps_mm' of shot 1"),
        (("shots", 0, "sectors_mm"), [8] * 7, "sectors 1 to 8"),
        (("shots", 0, "sectors_mm", 2), 14, "each 4, 8, 16"),
        (("shots", 0, "sectors_mm"), [0] * 8, "Every sector of shot 1 is blocked"),
    ],
)
def test_a_bad_edit_is_named(place, value, message):
    with pytest.raises(InputError, match=message):
        plan_from_dict(with_value(WRITTEN, place, value))


@given(st.sampled_from([place for place in places(WRITTEN) if place[0] != "figures"]), JSON_VALUES)
def test_any_value_anywhere_is_refused_or_gives_deliverable_shots(tmp_path_factory, place, value):
    with suppress(InputError):
        edited = stored(tmp_path_factory.getbasetemp(), with_value(WRITTEN, place, value))
        plan, _ = edited.as_stored(small_case(image_to_leksell=TILTED))
        assert all(shot.seconds > 9.999 and {0} != set(shot.sectors_mm) <= {0, 4, 8, 16} for shot in plan.shots)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fractions": 4}, "has fractions = 2, but the protocol has 4"),
        ({"dose_rate_gy_per_min": 3.0}, "3.5000 Gy/min, but the protocol gives 3.0000"),
        ({"calibration_date": date(2025, 1, 1), "treatment_date": date(2025, 1, 2)}, "protocol gives 3.4987"),
        ({"image_to_leksell": TILTED}, "differ in the frame"),
    ],
)
def test_a_difference_from_the_protocol_is_told_and_the_plan_stands(tmp_path, changes, message):
    plan, (warning,) = stored(tmp_path, plan_to_dict(PLAN)).as_stored(small_case(**changes))
    assert plan == PLAN
    assert message in warning


def test_another_machine_another_input_and_a_stale_leksell_position_are_told(tmp_path):
    case = small_case(image_to_leksell=TILTED)
    case = replace(case, machine=read_machine(SAMPLES / "machine.json"))
    assert stored(tmp_path, WRITTEN).as_stored(case)[1] == ()
    other_input = replace(case, structure_set=replace(case.structure_set, checksums={"a.nrrd": "0"}))
    for record, used_with, message in (
        (with_value(WRITTEN, ("machine", "attenuation_per_mm"), 0.007), case, "other machine numbers"),
        (WRITTEN, other_input, "other input files"),
        (with_value(WRITTEN, ("shots", 1, "position_leksell_mm", 0), 90), case, "disagree (shot 2)"),
    ):
        (warning,) = stored(tmp_path, record).as_stored(used_with)[1]
        assert message in warning


def test_a_plan_that_says_nothing_of_a_frame_takes_the_protocols(tmp_path):
    record = {key: value for key, value in plan_to_dict(PLAN).items() if key != "image_to_leksell"}
    plan, warnings = stored(tmp_path, record).as_stored(small_case(image_to_leksell=TILTED))
    assert (plan.image_to_leksell, warnings) == (TILTED, ())


def test_a_start_keeps_its_total_dose_in_new_fractions_and_dose_rate(tmp_path):
    start, warnings = stored(tmp_path, plan_to_dict(PLAN)).as_start(small_case(fractions=1, dose_rate_gy_per_min=1.75))
    assert (start.fractions, start.dose_rate_gy_per_min, len(warnings)) == (1, 1.75, 2)
    assert start.beam_on_min == pytest.approx(4 * PLAN.beam_on_min)


def test_a_shot_far_outside_the_head_is_refused(tmp_path):
    in_leksell = with_value(plan_to_dict(PLAN), ("shots", 1, "position_lps_mm"), [120, 90, 110])
    with pytest.raises(InputError, match=r"Shot 2 lies .* outside the head"):
        stored(tmp_path, in_leksell).as_stored(small_case())
