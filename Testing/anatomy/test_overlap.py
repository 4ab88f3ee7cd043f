import numpy as np
import pytest

from GammaPlanLib.anatomy.overlap import overlap_histogram
from Testing.support import ellipsoid


def lens_mm3(first_mm, second_mm, apart_mm):
    """The volume that two balls share."""
    if apart_mm >= first_mm + second_mm:
        return 0.0
    if apart_mm <= abs(first_mm - second_mm):
        return 4 / 3 * np.pi * min(first_mm, second_mm) ** 3
    total, gap = first_mm + second_mm, first_mm - second_mm
    return np.pi * (total - apart_mm) ** 2 * (apart_mm**2 + 2 * apart_mm * total - 3 * gap**2) / (12 * apart_mm)


@pytest.mark.parametrize("apart_mm", [3, 12, 30])
def test_two_balls_give_the_volumes_of_their_lenses_to_half_a_voxel(apart_mm):
    target, organ = ellipsoid("PTV", (0.1, 0.2, 0.3), 10), ellipsoid("Organ", (0.1 + apart_mm, 0.2, 0.3), 6)
    histogram = overlap_histogram(organ, target)
    for distance_mm, percent in zip(histogram.distance_mm, histogram.volume_percent, strict=True):
        low_mm3, high_mm3 = (lens_mm3(10 + distance_mm + error_mm, 6, apart_mm) for error_mm in (-0.25, 0.25))
        assert low_mm3 - 1 <= percent / 100 * lens_mm3(6, 6, 0) <= high_mm3 + 1
    assert (histogram.volume_percent[0], histogram.volume_percent[-1]) == (0, pytest.approx(100))
    overlap_percent = 100 * lens_mm3(10, 6, apart_mm) / lens_mm3(10, 10, 0)
    assert histogram.target_overlap_percent == pytest.approx(overlap_percent, abs=0.2)
