import json
import pickle
from dataclasses import asdict, replace
from datetime import date
from math import inf, nan

import numpy as np
import pytest

from GammaPlanLib.api import DoseToVolume, InputError, OrganLimits, Plan, Protocol, RegionSettings, Shot, TargetGoals
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.formats.text.protocol_file import protocol_from_dict, protocol_to_dict
from GammaPlanLib.support.fields import unchecked
from Testing.cli.cases import TILTED, gammaplan, small_structures, write_small_case

TARGET, ORGAN, SHOT = TargetGoals("PTV", 12), OrganLimits("GTV"), Shot((0, 0, 0), (8,) * 8, 20)
PROTOCOL, PLAN = Protocol((TARGET,), external="Skull"), Plan((SHOT,), 1, 3.5)
MIRRORED = np.diag([-1, -1, -1, 1])
SENSELESS_PROTOCOLS = [
    (TARGET, {"ptv_v100_percent": 0.98}, "write 95, not 0.95"),
    (TARGET, {"prescription_gy": nan}, "'prescription_gy'.*NaN"),
    (TARGET, {"prescription_gy": 1800}, "not cGy"),
    (TARGET, {"max_gy": 10}, "from 12 to"),
    (TARGET, {"isodose_percent": 0.5}, "write 50, not 0.5"),
    (TARGET, {"isodose_percent": 50, "max_gy": 20}, "does not fit its 'isodose_percent'"),
    (TARGET, {"isodose_percent": 50, "prescribed_to": "maximum"}, "left out"),
    (TARGET, {"prescribed_to": "mean"}, '"maximum"'),
    (TARGET, {"collimators_mm": (5,)}, "4, 8 and 16"),
    (TARGET, {"collimators_mm": ()}, "one or more"),
    (TARGET, {"point_lps_mm": (1, 2)}, "3 items"),
    (TARGET, {"max_shots": 0}, "whole number from 1"),
    (TARGET, {"goals": "Max[Gy] <= 30"}, "a list of texts"),
    (ORGAN, {"max_gy": nan}, "'max_gy'.*NaN"),
    (ORGAN, {"goals": ("V12 < 5",)}, "ambiguous"),
    (ORGAN, {"minus_targets": "no"}, "true or false"),
    (PROTOCOL, {"fractions": 0}, "whole number from 1"),
    (PROTOCOL, {"style": "srs"}, "radiosurgery"),
    (PROTOCOL, {"max_beam_on_min": inf}, "Infinity"),
    (PROTOCOL, {"calibration_date": date(2025, 1, 1), "treatment_date": date(2020, 1, 1)}, "on the 'calibration_date'"),
    (PROTOCOL, {"image_to_leksell": MIRRORED.tolist()}, "mirroring"),
]


@pytest.mark.parametrize(("sound", "changes", "message"), SENSELESS_PROTOCOLS)
def test_python_a_draft_and_a_file_refuse_the_same_values(sound, changes, message):
    with pytest.raises(InputError, match=message):
        replace(sound, **changes)
    with unchecked():
        draft = replace(sound, **changes)
        if not isinstance(draft, Protocol):
            draft = replace(PROTOCOL, **{"targets" if sound is TARGET else "organs": (draft,)})
    with pytest.raises(InputError, match=message):
        build_case(small_structures(), draft)
    with pytest.raises(InputError, match=message):
        protocol_from_dict(protocol_to_dict(draft))


@pytest.mark.parametrize(
    ("sound", "changes", "message"),
    [
        (SHOT, {"sectors_mm": (5,) * 8}, "each 4, 8, 16, or 0"),
        (SHOT, {"sectors_mm": (8,) * 7}, "sectors 1 to 8"),
        (SHOT, {"sectors_mm": (0,) * 8}, "blocked"),
        (SHOT, {"seconds": -20}, "'seconds'"),
        (SHOT, {"position_lps_mm": (0, nan, 0)}, "'position_lps_mm'"),
        (PLAN, {"fractions": 0}, "'fractions'"),
        (PLAN, {"dose_rate_gy_per_min": -3}, "'dose_rate_gy_per_min'"),
        (PLAN, {"image_to_leksell": MIRRORED}, "mirroring"),
        (PLAN, {"shots": SHOT}, "a tuple of Shot"),
        (PROTOCOL, {"targets": TARGET}, "a tuple of TargetGoals"),
        (DoseToVolume(1, 10), {"volume_cc": 0}, "'volume_cc'"),
        (RegionSettings(), {"ring_mm": -1}, "'ring_mm'"),
    ],
)
def test_other_senseless_values_are_refused_where_they_are_made(sound, changes, message):
    with pytest.raises(InputError, match=message):
        replace(sound, **changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"targets": ()}, "no target"),
        ({"targets": (TargetGoals("PTV", 0),)}, "'prescription_gy' of target 1"),
        ({"treatment_date": date(2025, 1, 1)}, "Give both"),
    ],
)
def test_a_draft_can_be_kept_but_not_planned(changes, message):
    draft = replace(PROTOCOL, regions=RegionSettings(isocentres=(("OT", 2),)), image_to_leksell=TILTED, **changes)
    as_the_release_kept_it = json.loads(json.dumps(asdict(draft), default=str))
    assert protocol_from_dict(as_the_release_kept_it, draft=True) == draft
    assert protocol_from_dict(protocol_to_dict(draft, draft=True), draft=True) == draft
    with pytest.raises(InputError, match=message):
        build_case(small_structures(), draft)


def test_lists_and_numpy_values_become_plain_ones():
    assert hash(Shot(np.zeros(3, np.float32), np.full(8, 8), np.int64(20))) == hash(SHOT)
    protocol = Protocol([TARGET], fractions=np.int64(1), external="Skull", image_to_leksell=np.array(TILTED))
    assert json.dumps(protocol_to_dict(protocol)) == json.dumps(
        protocol_to_dict(replace(PROTOCOL, image_to_leksell=TILTED))
    )


def is_warned_of_the_style(protocol):
    return any("no style" in warning for warning in build_case(small_structures(), protocol).warnings)


def test_one_fraction_with_no_style_gets_the_homogeneous_one_and_a_warning():
    written = {"targets": [{"ptv": "PTV", "prescription_gy": 12}]}
    kept = protocol_from_dict(protocol_to_dict(PROTOCOL, draft=True), draft=True)
    for protocol in (
        PROTOCOL,
        pickle.loads(pickle.dumps(replace(PROTOCOL, move_seconds=2))),
        protocol_from_dict(written),
        kept,
    ):
        assert protocol.style == "homogeneous"
        assert is_warned_of_the_style(protocol)
    assert not is_warned_of_the_style(replace(PROTOCOL, style="homogeneous"))
    assert not is_warned_of_the_style(protocol_from_dict(written | {"style": "homogeneous"}))
    assert not is_warned_of_the_style(replace(PROTOCOL, fractions=5))


@pytest.mark.parametrize("style", [[], ["--style", "homogeneous"]])
def test_the_options_warn_of_the_style_too(tmp_path, style):
    write_small_case(tmp_path)
    files = [tmp_path / "case.seg.nrrd", "--plan", tmp_path / "shots.json", "--out", tmp_path / "dose.nrrd"]
    run = gammaplan("dose", *files, "--ptv", "PTV", "--prescription", 12, "--fractions", 1, "--spacing", 2, *style)
    assert (run.status, "no style" in run.err) == (0, not style)
