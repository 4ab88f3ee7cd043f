"""The plain sum over 192 sources, against the vendor's calculated profiles and published numbers."""

import numpy as np
import pytest

from GammaPlanLib.physics.depth import depths_mm
from GammaPlanLib.physics.machine import default_machine
from GammaPlanLib.physics.plain_sum import plain_sum_gy
from GammaPlanLib.physics.shots import Plan, Shot
from Testing.support import ellipsoid, shared

PUBLISHED_WIDTHS_MM = {4: (6.12, 6.12, 5.04), 8: (11.02, 11.02, 9.77), 16: (21.71, 21.71, 17.36)}


@pytest.fixture(scope="module")
def phantom():
    return ellipsoid("Phantom", (0, 0, 0), 80, 1.0).shape


def dose_gy(phantom, sectors_mm, points_mm, at_mm=(0.0, 0.0, 0.0)):
    """Of one minute at 3.5 Gy/min."""
    plan = Plan((Shot(at_mm, sectors_mm, 60.0),), 1, 3.5)
    return plain_sum_gy(plan, np.array(points_mm, float), phantom, default_machine())


def half_maximum_mm(offsets_mm, profile):
    top = profile.argmax()
    rising = np.interp(0.5, profile[:top], offsets_mm[:top])
    return rising, np.interp(0.5, profile[:top:-1], offsets_mm[:top:-1])


@pytest.mark.parametrize(("size_mm", "output_factor"), [(4, 0.814), (8, 0.900), (16, 1.0)])
def test_the_phantoms_centre_gets_the_calibrated_rate_times_the_output_factor(phantom, size_mm, output_factor):
    assert dose_gy(phantom, (size_mm,) * 8, [(0, 0, 0)])[0] / 3.5 == pytest.approx(output_factor, abs=0.002)


@pytest.mark.parametrize("size_mm", [4, 8, 16])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_profiles_and_widths_are_the_vendors(phantom, size_mm, axis):
    table = np.genfromtxt(shared("data/gk-profiles/profiles.csv"), delimiter=",", names=True)
    offsets_mm = np.arange(-32, 32, 0.1)
    profile = dose_gy(phantom, (size_mm,) * 8, np.outer(offsets_mm, np.eye(3)[axis]))
    profile /= profile.max()
    low_mm, high_mm = half_maximum_mm(offsets_mm, profile)
    centred = np.interp(table["offset_mm"], offsets_mm - (low_mm + high_mm) / 2, profile)
    assert np.abs(centred - table[f"{'xyz'[axis]}_{size_mm}mm"]).max() < 0.03
    assert high_mm - low_mm == pytest.approx(PUBLISHED_WIDTHS_MM[size_mm][axis], abs=0.2)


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
