"""The plain sum over 192 sources, against the vendor's calculated profiles, measurements and published numbers."""

import numpy as np
import pytest

from GammaPlanLib.physics.depth import depths_mm
from GammaPlanLib.physics.machine import Collimator, default_machine
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.physics.shots import Plan, Shot
from Testing.physics import model_checks as checks
from Testing.support import ellipsoid


@pytest.fixture(scope="module")
def phantom():
    return ellipsoid("Phantom", (0, 0, 0), 80, 1.0).shape


def dose_gy(phantom, sectors_mm, points_mm, at_mm=(0.0, 0.0, 0.0)):
    """Of one minute at 3.5 Gy/min."""
    plan = Plan((Shot(at_mm, sectors_mm, 60.0),), 1, 3.5)
    return plain_sum_gy(plan, np.array(points_mm, float), phantom, default_machine())


@pytest.mark.parametrize(("size_mm", "output_factor"), checks.OUTPUT_FACTORS.items())
def test_the_phantoms_centre_gets_the_calibrated_rate_times_the_output_factor(phantom, size_mm, output_factor):
    assert dose_gy(phantom, (size_mm,) * 8, [(0, 0, 0)])[0] / 3.5 == pytest.approx(output_factor, abs=0.002)


@pytest.mark.parametrize(("size_mm", "axis"), checks.PROFILES)
class TestEachProfile:
    def test_its_width_is_the_vendors(self, size_mm, axis):
        width_mm = checks.centred_profile(default_machine(), size_mm, axis)[2]
        assert width_mm == pytest.approx(checks.WIDTHS_MM[size_mm]["xyz".index(axis)], abs=0.1)

    def test_within_30_mm_it_is_the_vendors(self, size_mm, axis):
        assert checks.near_miss_percent(default_machine(), size_mm, axis) < 3

    def test_beyond_30_mm_it_is_near_the_vendors(self, size_mm, axis):
        assert 0.85 < checks.far_ratio(default_machine(), size_mm, axis) < 1.15


def test_the_checks_own_sphere_gives_the_dose_of_the_plain_sum(phantom):
    at_mm, points_mm = (15.0, -10.0, 20.0), np.random.default_rng(0).normal((15, -10, 20), 8, (50, 3))
    exact = checks.in_phantom(default_machine(), 8, points_mm, at_mm)
    assert dose_gy(phantom, (8,) * 8, points_mm, at_mm) / 3.5 == pytest.approx(exact, rel=0.005)


def test_the_measured_scans_are_met_though_no_fit_has_seen_them():
    scans = [checks.diode_scan(default_machine(), size_mm, axis) for size_mm, axis in checks.PROFILES]
    assert checks.pooled_rms_percent(scans) < 1
    assert min(scan.gamma_percent for scan in scans) >= 99


def test_single_sectors_are_those_of_a_published_instance():
    assert np.sqrt(np.mean(checks.sector_misses_percent(default_machine()) ** 2)) < 2


def test_a_beams_profile_is_the_documented_formula():
    beam = Collimator((1.0,), 0, 4.0, 1.0, tail=0.1, tail_length_mm=5.0, far_tail=0.02, far_tail_length_mm=20.0)
    at_edge, far_out = 0.88 * 0.5 + 0.12, 0.1 * np.exp(-8) + 0.02 * np.exp(-2)
    assert beam.profile(np.array([0.0, 4.0, 44.0])) == pytest.approx([1, at_edge, far_out], rel=1e-4)


@pytest.mark.parametrize(("sector", "towards"), [(0, (0, -1)), (2, (1, 0)), (4, (0, 1)), (6, (-1, 0))])
def test_sector_one_shines_from_the_front_and_numbers_rise_to_the_left(phantom, sector, towards):
    sectors_mm = tuple(16 if number == sector else 0 for number in range(8))
    entry_mm = np.array([*towards, 0.4]) * 40
    entering, leaving, below = dose_gy(phantom, sectors_mm, [entry_mm, -entry_mm, entry_mm * (1, 1, -1)])
    assert entering > 1.5 * leaving > 5 * below


def test_the_depth_is_the_chord_of_a_sphere(phantom):
    directions = default_machine().source_directions().reshape(-1, 3)
    focus_mm = np.array([30.0, -20.0, 45.0])
    along_mm = directions @ focus_mm
    chords_mm = np.sqrt(80**2 - focus_mm @ focus_mm + along_mm**2) - along_mm
    errors_mm = depths_mm(phantom, focus_mm, directions, 400, 1.0) - chords_mm
    assert abs(errors_mm.mean()) < 0.1
    assert np.abs(errors_mm).max() < 1 + np.sqrt(3) / 2  # a step, and half a voxel's diagonal


def test_there_is_no_dose_outside_the_outline(phantom):
    inside, outside = dose_gy(phantom, (16,) * 8, [(78, 0, 0), (82, 0, 0)], at_mm=(77.0, 0.0, 0.0))
    assert inside > 3.5
    assert outside == 0
