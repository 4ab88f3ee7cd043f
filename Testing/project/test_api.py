"""The released interface. Add to these lists; never change or remove an entry."""

import inspect

import pytest

from GammaPlanLib import api
from Testing.support import ROOT

RELEASED = {
    "read_structures": "path",
    "read_dose": "path structure_set",
    "read_protocol": "path",
    "write_protocol": "path protocol",
    "read_plan": "path",
    "read_machine": "path",
    "read_frame_transform": "path",
    "build_case": "structure_set protocol machine need_outline",
    "plan_case": "case method isocentres start progress",
    "explore": "case along count progress isocentres",
    "result_of_plan": "case plan",
    "result_of_dose": "case dose",
    "overlap_histogram": "organ target",
    "simulate_setup_error": "result error progress",
    "write_outputs": "result folder compared setup_error",
    "Shot": "position_lps_mm sectors_mm seconds",
    "Plan": "shots fractions dose_rate_gy_per_min image_to_leksell",
    "Isocentre": "position_lps_mm region",
    "SetupError": "systematic_mm daily_mm trials seed",
    "Grid": "shape origin_mm axes_mm",
    "Volume": "values grid",
    "DoseToVolume": "volume_cc max_gy",
    "OrganLimits": "name max_gy mean_gy dose_to_volume",
    "RegionSettings": "ring_mm boundary_mm isocentres",
    "TargetGoals": "ptv prescription_gy gtv margin_mm gtv_v100_percent ptv_v95_percent ptv_v100_percent max_gy "
    "overlap_coverage_percent split_lesions",
    "Protocol": "targets organs style fractions external dose_rate_gy_per_min calibration_date treatment_date "
    "max_beam_on_min move_seconds regions image_to_leksell",
}


@pytest.mark.parametrize("name", RELEASED)
def test_released_arguments_keep_their_names_and_places(name):
    released, now = RELEASED[name].split(), list(inspect.signature(getattr(api, name)).parameters.values())
    assert [parameter.name for parameter in now[: len(released)]] == released
    assert all(parameter.default is not parameter.empty for parameter in now[len(released) :])


def test_the_manual_lists_every_public_name():
    manual = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in api.__all__ if f"`{name}" not in manual] == []
